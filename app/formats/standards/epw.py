"""EnergyPlus weather files: eight lines about the place, then a record for each hour or part of one."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from app.formats.standards.intervals import (
    WEATHER_NAMES,
    choose,
    interval_table,
    midnight_s,
    number,
    records,
    stamp,
    utc_offset_s,
    whole,
)
from app.formats.tables.table import FAULTY, Cell, Knows, Origin, Row, Table
from app.model.errors import InputError
from app.model.times import DAY_S, EARLIEST_YEAR, HOUR_S, LATEST_YEAR

_START = re.compile(r'\s*"?LOCATION"? *[,;\t]', re.IGNORECASE)
_HEADER = re.compile(r'^"?(DESIGN CONDITIONS|DATA PERIODS)"? *[,;\t]', re.IGNORECASE | re.MULTILINE)
_FIELDS = ((13, 9999), (14, 9999), (15, 9999), (6, 99.9), (21, 999), (11, 9999))
"""The position of each of WEATHER_NAMES and of the radiation above the air, and the least value that means none."""
_SUN_W_M2 = 1500
"""More than the sun gives, even above the air."""


class _Weather(NamedTuple):
    line: int
    hour_s: int | str
    """The start of its hour on the file's clock, or what stands in place of a time."""
    minute: int
    width: int
    values: tuple[Cell, ...]
    is_moved: bool


def is_epw(text: str) -> bool:
    return bool(_START.match(text) and _HEADER.search(text, 0, 100_000))


def read_epw(text: str, name: str, knows: Knows) -> list[Table]:
    lines = records(text, name)
    first, location = next(lines)
    # A comma in the place's name moves the numbers along.
    _, longitude, zone = location[-4:-1] if len(location) > 10 else [*location, *[""] * 9][6:9]
    offset_s = utc_offset_s(zone, f"{name}, line {first}")
    weather, stated = list[_Weather](), 1
    for line, fields in lines:
        if fields[0].strip().upper() == "DATA PERIODS":
            stated = whole([*fields, "", ""][2])
            if stated < 1 or 60 % stated:
                raise InputError.at(f"{name}, line {line}", "the number of records in an hour must divide 60")
        elif fields[0][:1].isdigit() if weather else whole(fields[0]) >= 0:
            weather.append(_record(line, fields))
        elif weather and fields[0].upper() == "LOCATION":
            raise InputError.at(f"{name}, line {line}", "starts a second EPW file; give each as a file of its own")
    _check_hours(weather, name)
    step_s, warnings = _step_s(weather, stated), list[str]()
    if moved := next((record for record in weather if record.is_moved), None):
        warnings.append(
            f"line {moved.line}: a year outside {EARLIEST_YEAR} to {LATEST_YEAR} is read as one within them"
        )
    if "ECMWF/ERA" in location and "unknown" in location:
        offset_s = _by_the_sun(weather, number(longitude), offset_s, warnings)
    units = [_radiation_unit(weather, step_s, warnings)] * 3 + ["°C", "m/s"]
    known, unused = choose(list(zip(WEATHER_NAMES, units, strict=True)), knows, name)
    columns = [index for index, headings in enumerate(known) for _ in headings]
    usual = Counter(record.width for record in weather).most_common(1)
    rows = _rows(weather, step_s, offset_s, columns, usual[0][0] if usual else 0)
    table = interval_table(Origin(name, "epw"), [each for headings in known for each in headings], rows, unused)
    table.short = [row for row, record in enumerate(weather) if record.width < min(usual[0][0], 32)]
    table.warnings += warnings
    return [table]


def _record(line: int, fields: list[str]) -> _Weather:
    year, month, day, hour, minute = map(whole, [*fields, *[""] * 4][:5])
    year += 0 if not 0 <= year < 100 else 2000 if year < 50 else 1900
    # Typical years draw on the 1950s too. The calendar repeats after 28 years.
    is_moved = year >= 0 and not EARLIEST_YEAR <= year <= LATEST_YEAR
    day_s = midnight_s(EARLIEST_YEAR + (year - EARLIEST_YEAR) % 28 if is_moved else year, month, day)
    hour_s = day_s + (hour - 1) * HOUR_S if day_s is not None and 1 <= hour <= 24 else ",".join(fields[:5])
    cells = [(number(fields[at]) if at < len(fields) else "", missing) for at, missing in _FIELDS]
    values = tuple("" if isinstance(cell, float) and cell >= missing else cell for cell, missing in cells)
    return _Weather(line, hour_s, minute, len(fields), values, is_moved)


def _check_hours(weather: list[_Weather], name: str) -> None:
    """Hours from 0 to 23 would put every record an hour out, and not only those of hour 0."""
    zero = next((each for each in weather if re.fullmatch(r"(\d+,){3} *0+,.*", str(each.hour_s))), None)
    if zero and not any(isinstance(each.hour_s, int) and each.hour_s % DAY_S == DAY_S - HOUR_S for each in weather):
        raise InputError.at(f"{name}, line {zero.line}", "has hour 0, but an EPW file numbers its hours from 1 to 24")


def _step_s(weather: list[_Weather], stated: int) -> int:
    """Files that were made finer by a script often still state one record an hour."""
    counts = Counter(len({each.minute for each in hour}) for _, hour in groupby(weather, lambda each: each.hour_s))
    found = max(counts, key=counts.__getitem__, default=1)
    return HOUR_S // (found if stated == 1 and 60 % found == 0 else stated)


def _rows(weather: list[_Weather], step_s: int, offset_s: int, columns: list[int], width: int) -> Iterator[Row]:
    """As in EnergyPlus, a whole hour's records count in their order. In a part of one, the minute places them."""
    minutes = {record.minute for record in weather}
    marks_start = 0 in minutes and 60 not in minutes and (len(minutes) == 1 or weather[0].minute == 0)
    for hour_s, group in groupby(weather, lambda each: each.hour_s):
        hour = list(group)
        for index, record in enumerate(hour):
            values = [record.values[column] for column in columns]
            if record.width > max(width, 35):
                values = [f"{FAULTY}has {record.width} fields, where the other records have {width}"] * len(columns)
            elif record.width < width:  # cut short, perhaps inside its last number
                values = [record.values[each] if _FIELDS[each][0] < record.width - 1 else "" for each in columns]
            if isinstance(hour_s, str):
                yield record.line, [hour_s, "", *values]
                continue
            by_minute_s = (60 * record.minute - (0 if marks_start else step_s)) % HOUR_S // step_s * step_s
            start_s = hour_s + (index * step_s if len(hour) * step_s == HOUR_S else by_minute_s)
            yield record.line, [stamp(start_s, offset_s), stamp(start_s + step_s, offset_s), *values]


def _radiation_unit(weather: list[_Weather], step_s: int, warnings: list[str]) -> str:
    """The specification says Wh/m² in a record's time, but EnergyPlus takes it as W/m², and most files suit that."""
    if step_s == HOUR_S:
        return "W/m²"
    ground, above = (
        max((value for each in weather for value in each.values[part] if isinstance(value, float)), default=0)
        for part in (slice(3), slice(5, 6))
    )
    if not 0 < max(ground, above) <= _SUN_W_M2 * step_s / HOUR_S:
        return "W/m²"
    if above > 0 or len(weather) * step_s > 300 * DAY_S:
        warnings.append("its radiation is too weak to be in W/m², so it is read as the Wh/m² of each record's time")
        return "Wh/m²"
    warnings.append("its radiation is read as W/m², as in EnergyPlus; if it is not, give its tag unit: Wh/m2")
    return "W/m²"


def _by_the_sun(weather: list[_Weather], longitude: Cell, offset_s: int, warnings: list[str]) -> int:
    """PVGIS states the local zone above records that are in UTC. The middle of the day's light tells the clock."""
    lit = [(each.hour_s, each.values[0]) for each in weather if type(each.hour_s) is int and each.values[0]]
    light = np.array([pair for pair in lit if isinstance(pair[1], float)]).reshape(-1, 2)
    if isinstance(longitude, str) or len(light) < 100:
        return offset_s
    turn = (light[:, 1] * np.exp(2j * np.pi * (light[:, 0] + HOUR_S / 2) / DAY_S)).sum()
    # Satellite values are those of about ten minutes into their hour, which makes noon seem up to 20 minutes late.
    found_s = np.angle(-turn) / (2 * np.pi) * DAY_S + longitude / 360 * DAY_S - 600
    error_s, error_in_utc_s = (abs((found_s - each + DAY_S / 2) % DAY_S - DAY_S / 2) for each in (offset_s, 0))
    if error_in_utc_s >= error_s:
        return offset_s
    warnings.append("its times are read as UTC, since the sun shows that PVGIS did not write them in the stated zone")
    return 0
