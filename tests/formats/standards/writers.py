"""Series in, the bytes of a standard format out. `start_s` is the first step's start, and NaN is a missing value."""

import io
import zipfile
from datetime import datetime, timedelta, timezone
from itertools import groupby
from math import isnan

EPW_RECORD = "9.0,9.0,70,101000,9999,9999,330,0,0,0,0,0,0,0,200,4.0,5,5,20.0,900,9,999999999,0,0.1,0,88,0.0,0.0,0.0"
EPW_FIELDS = {"temp_air": (0, 99.9), "GHI": (7, 9999), "DNI": (8, 9999), "DHI": (9, 9999), "wind_speed": (15, 999)}
TMY3_FIELDS = {
    "ETR": "ETR (W/m^2)",
    **{name: f"{name} (W/m^2)" for name in ("GHI", "DNI", "DHI")},
    "temp_air": "Dry-bulb (C)",
    "wind_speed": "Wspd (m/s)",
}


def local(time_s, offset_hours):
    return datetime.fromtimestamp(int(time_s), timezone(timedelta(hours=offset_hours)))


def epw(start_s, step_minutes, columns, offset_hours=1):
    """`columns` maps names of EPW_FIELDS to values. The step divides an hour, and starts on the file's clock."""
    lines = [
        f"LOCATION,Example,-,NLD,Made up,000000,52.0,5.0,{offset_hours},0.0",
        *("DESIGN CONDITIONS,0", "TYPICAL/EXTREME PERIODS,0", "GROUND TEMPERATURES,0"),
        *("HOLIDAYS/DAYLIGHT SAVINGS,Yes,0,0,0", "COMMENTS 1,", "COMMENTS 2,"),
        f"DATA PERIODS,1,{60 // step_minutes},Data,Sunday, 1/ 1,12/31",
    ]
    for step, values in enumerate(zip(*columns.values(), strict=True)):
        at, fields = local(start_s + 60 * step_minutes * step, offset_hours), EPW_RECORD.split(",")
        for name, value in zip(columns, values, strict=True):
            index, missing = EPW_FIELDS[name]
            fields[index] = str(missing if isnan(value) else value)
        lines.append(f"{at.year},{at.month},{at.day},{at.hour + 1},{at.minute + step_minutes},?9?9,{','.join(fields)}")
    return "\r\n".join([*lines, ""]).encode()


def tmy3(start_s, columns, offset_hours=-5):
    """`columns` maps names of TMY3_FIELDS to hourly values."""
    header = [f"{heading},{heading.split()[0]} source" for heading in TMY3_FIELDS.values()]
    lines = [
        f'999999,"EXAMPLE, FIELD",NC,{offset_hours:.1f},36.100,-79.950,273',
        ",".join(["Date (MM/DD/YYYY),Time (HH:MM)", *header]),
    ]
    for step, values in enumerate(zip(*columns.values(), strict=True)):
        at, given = local(start_s + 3600 * step, offset_hours), dict(zip(columns, values, strict=True))
        fields = [f"{-9900 if isnan(value := given.get(name, 0)) else value},A" for name in TMY3_FIELDS]
        lines.append(f"{at:%m/%d/%Y},{at.hour + 1:02}:00,{','.join(fields)}")
    return "\r\n".join([*lines, ""]).encode()


def nem12_block(start_s, step_minutes, energies, suffix="E1", nmi="4000000001", unit="kWh"):
    """A 200 record and its days. Intervals without a value, as before and after the series, are null data."""
    count = 1440 // step_minutes
    before = int(start_s + 36_000) % 86_400 // (60 * step_minutes)
    values = [*[float("nan")] * before, *energies, *[float("nan")] * (-(before + len(energies)) % count)]
    lines = [f"200,{nmi},{suffix},1,{suffix},N1,METER1,{unit},{step_minutes},"]
    for first in range(0, len(values), count):
        day, at = values[first : first + count], local(start_s + 86_400 * (first // count), 10)
        cells = ",".join("0" if isnan(value) else str(value) for value in day)
        lines.append(f"300,{at:%Y%m%d},{cells},{'V' if any(map(isnan, day)) else 'A'},,,{at:%Y%m%d}235900,")
        runs = [(null, list(run)) for null, run in groupby(range(count), lambda index, day=day: isnan(day[index]))]
        lines += [
            f"400,{run[0] + 1},{run[-1] + 1},{'N' if null else 'A'},," for null, run in runs if ",V," in lines[-1]
        ]
    return lines


def nem12(start_s, step_minutes, columns, unit="kWh"):
    """`columns` maps suffixes, such as E1, to the energy of each step of 5, 15 or 30 minutes."""
    blocks = [nem12_block(start_s, step_minutes, values, suffix, unit=unit) for suffix, values in columns.items()]
    lines = ["100,NEM12,202601010000,MDP,RETAILER", *(line for block in blocks for line in block), "900", ""]
    return "\r\n".join(lines).encode()


def entry(content, href, *related, title=""):
    links = [("self", href), ("up", href.rpartition("/")[0]), *(("related", each) for each in related)]
    tags = "".join(f'<link rel="{rel}" href="https://utility.example/espi/{to}"/>' for rel, to in links)
    content = content.replace(">", ' xmlns="http://naesb.org/espi">', 1)
    return f"<entry>{tags}<title>{title}</title>\n<content>{content}</content></entry>"


def usage_point(point=1, title="Home", kind=0):
    content = f"<UsagePoint><ServiceCategory><kind>{kind}</kind></ServiceCategory></UsagePoint>"
    return entry(content, f"UsagePoint/{point}", f"UsagePoint/{point}/MeterReading", title=title)


def meter_reading(start_s, step_minutes, values, number=1, point=1, title="", **reading_type):
    """The entries of a MeterReading, its ReadingType and its IntervalBlock."""
    step_s, href = 60 * step_minutes, f"UsagePoint/{point}/MeterReading/{number}"
    fields = {"accumulationBehaviour": 4, "flowDirection": 1, "intervalLength": step_s, "uom": 72, **reading_type}
    kind = "".join(f"<{field}>{value}</{field}>" for field, value in fields.items())
    readings = "".join(
        f"\n<IntervalReading><timePeriod><duration>{step_s}</duration><start>{int(start_s) + step_s * step}</start>"
        f"</timePeriod><value>{value}</value></IntervalReading>"
        for step, value in enumerate(values)
        if not isnan(value)
    )
    related = (f"{href}/IntervalBlock", f"ReadingType/{point}{number}")
    return [
        entry("<MeterReading></MeterReading>", href, *related, title=title),
        entry(f"<ReadingType>{kind}</ReadingType>", related[1]),
        entry(f"<IntervalBlock>{readings}</IntervalBlock>", f"{related[0]}/1"),
    ]


def feed(*entries):
    head = '<?xml version="1.0" encoding="UTF-8"?>\n<feed xmlns="http://www.w3.org/2005/Atom">'
    return "\n".join([head, *entries, "</feed>\n"]).encode()


def green_button(start_s, step_minutes, columns):
    """`columns` maps `delivered`, `received` or `net` to the kWh of each step, which are written as whole mWh."""
    entries = [usage_point()]
    for name, energies in columns.items():
        flow = {"delivered": 1, "net": 4, "received": 19}[name]
        values = [kwh if isnan(kwh) else round(kwh * 1e6) for kwh in energies]
        entries += meter_reading(start_s, step_minutes, values, flow, flowDirection=flow, powerOfTenMultiplier=-3)
    return feed(*entries)


def zipped(**files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return data.getvalue()
