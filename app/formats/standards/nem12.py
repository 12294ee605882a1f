"""Australia's interval meter data: a 200 record names a channel, and each 300 record holds one of its days."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from app.formats.limits import MAX_COLUMNS, MAX_INTERVALS, check_count
from app.formats.standards.intervals import choose, interval_table, midnight_s, number, records, stamp, whole
from app.formats.tables.table import FAULTY, Cell, Knows, Origin, Row, Table
from app.formats.text import listed, shown
from app.formats.values.measurement_units import parse_unit
from app.model.errors import InputError
from app.model.times import DAY_S, HOUR_S

_MARKET_OFFSET_S = 10 * HOUR_S
_START = re.compile(r'(?im)^ *"?(100"?[,;\t] *"?NEM1[23]\b|200"?[,;\t].{20,}\n[\s,;]*"?300"?[,;\t]"?\d{8}"?[,;\t])')
_QUALITY = re.compile(r"[AEFNSV](\d\d)?", re.IGNORECASE)
_NEM13 = "is NEM13, which has a meter's readings months apart; ask for NEM12, which has intervals"


@dataclass
class _MeterDay:
    line: int
    unit: str
    count: int
    """How many intervals its 200 record gives a day."""
    text: str
    """The record's fields from the date on. They are parsed only if the site uses the channel."""
    events: list[list[str]] = field(default_factory=list)


def is_nem(text: str) -> bool:
    return bool(_START.search(text, 0, 5000))


def read_nem12(text: str, name: str, knows: Knows) -> list[Table]:
    """A table for each channel that the site knows."""
    channels = _channels(text, name)
    if not channels:
        raise InputError.at(name, "is NEM12, but has no 300 record, which would hold a day's values")
    check_count(len(channels), MAX_COLUMNS, name, "channels")
    names = [
        ([suffix, *(f"{nmi}{joint}{suffix}" for joint in " _-./:"), nmi + suffix, nmi], days[0].unit)
        for (nmi, suffix), days in channels.items()
    ]
    known, unused = choose(names, knows, name)
    wanted = [(headings, days) for headings, days in zip(known, channels.values(), strict=True) if headings]
    check_count(sum(day.count for _, days in wanted for day in days), MAX_INTERVALS, name, "intervals to read")
    tables: list[Table] = []
    for headings, days in wanted:
        warnings: list[str] = []
        rows = _rows(_latest(days, warnings), days[0].unit, len(headings), warnings)
        tables.append(interval_table(Origin(name, "nem12"), headings, rows, [] if tables else unused))
        tables[-1].warnings += [f"{shown(headings[0])} {warning}" for warning in warnings]
    return tables or [interval_table(Origin(name, "nem12"), [], [], unused)]


def _channels(text: str, name: str) -> dict[tuple[str, str], list[_MeterDay]]:
    """The days of each NMI and suffix."""
    channels: dict[tuple[str, str], list[_MeterDay]] = {}
    key, unit, count, day = None, "", 0, None
    for line, fields in records(text, name):
        kind = fields[0].strip()
        if kind == "300" and key:
            channels.setdefault(key, []).append(day := _MeterDay(line, unit, count, "\n".join(fields[1:])))
        elif kind == "400" and day:
            day.events.append([*fields, "", "", ""][1:4])
        elif kind == "200":
            _, nmi, _, _, suffix, _, _, unit, minutes = (each.strip() for each in [*fields, *[""] * 8][:9])
            if not (nmi and suffix) or whole(minutes) < 1 or 1440 % whole(minutes):
                cause = "a 200 record needs an NMI, a suffix and an interval length such as 5, 15 or 30"
                raise InputError.at(f"{name}, line {line}", f"{cause}, in its fields 2, 5 and 9")
            key, count, day = (nmi.upper(), suffix.upper()), 1440 // whole(minutes), None
        elif kind == "250" or (kind == "100" and "NEM13" in "".join(fields[1:2]).upper()):
            raise InputError.at(name, _NEM13)
        elif kind in ("100", "900"):
            key = day = None
        elif kind in ("300", "400"):
            raise InputError.at(f"{name}, line {line}", f"a {kind} record needs a {int(kind) - 100} record before it")
        elif day and len(day.text) < 10_000 and not re.search("[A-Za-z]", day.text):  # wrapped before its quality
            day.text += "\n" + "\n".join(fields)
        elif kind != "500" and key:
            # It may be a damaged 200 record, and the days after it would then go to the wrong meter.
            cause = f"starts with {shown(kind)}, but a NEM12 record starts with 100, 200, 300, 400, 500 or 900"
            raise InputError.at(f"{name}, line {line}", cause)
    return channels


def _latest(days: list[_MeterDay], warnings: list[str]) -> list[_MeterDay]:
    """Of the records for one day, those that were updated last. If they then disagree, their values are refused."""
    stated = []
    for day in days:
        date, *fields = day.text.split("\n")
        updated = "".join(fields[day.count + 3 : day.count + 4]).strip()
        stated.append((date.strip(), updated.ljust(14, "0") if updated.isdecimal() else ""))
    newest = dict(sorted(stated))
    is_kept = [updated in ("", newest[date]) for date, updated in stated]
    if replaced := [f"line {day.line}" for day, kept in zip(days, is_kept, strict=True) if not kept]:
        warnings.append(f"has days that a later update replaces: {listed(replaced)}")
    return [day for day, kept in zip(days, is_kept, strict=True) if kept]


def _rows(days: list[_MeterDay], unit: str, copies: int, warnings: list[str]) -> Iterator[Row]:
    estimated = []
    for day in days:
        date, *fields = (each.strip() for each in day.text.split("\n"))
        day_s = midnight_s(whole(date[:4]), whole(date[4:6]), whole(date[6:])) if len(date) == 8 else None
        if day_s is None:
            yield day.line, [date, "", *[0.0] * copies]
            continue
        values, qualities = _values(day, fields, unit)
        estimated += [day.line for quality in qualities if quality in "EFS"]
        step_s = DAY_S // day.count
        for start_s, value in zip(range(day_s, day_s + DAY_S, step_s), values, strict=True):
            times = stamp(start_s, _MARKET_OFFSET_S), stamp(start_s + step_s, _MARKET_OFFSET_S)
            yield day.line, [*times, *[value] * copies]
    if estimated:
        warnings.append(f"has {len(estimated):,} substituted or estimated values, the first on line {estimated[0]}")


def _values(day: _MeterDay, fields: list[str], unit: str) -> tuple[list[Cell], list[str]]:
    """Each interval's value in the channel's first unit, and its quality."""

    def faulty(cause: str) -> tuple[list[Cell], list[str]]:
        return [FAULTY + cause] * day.count, []

    if not day.unit:
        return faulty("its 200 record gives no unit")
    if len(fields) <= day.count or not _QUALITY.fullmatch(fields[day.count]):
        found = next((index for index, text in enumerate(fields) if _QUALITY.fullmatch(text)), None)
        if found is None:
            return faulty(f"the 300 record does not have {day.count} values and then a quality, such as A")
        return faulty(f"the 300 record has {found} values, but its 200 record's interval length needs {day.count}")
    qualities = [fields[day.count][0].upper()] * day.count
    for first, last, quality in day.events:
        if not (1 <= whole(first) <= whole(last) <= day.count and _QUALITY.fullmatch(quality.strip())):
            return faulty(f"a 400 record after it needs two intervals from 1 to {day.count}, and a quality")
        qualities[whole(first) - 1 : whole(last)] = quality.strip()[0].upper() * (whole(last) - whole(first) + 1)
    values = [number(text) for text in fields[: day.count]]
    if day.unit.lower() != unit.lower():
        own, wanted = parse_unit(day.unit), parse_unit(unit)
        if not own or not wanted or own.dimension != wanted.dimension:
            return faulty(f"is in {shown(day.unit)}, but the channel began in {shown(unit)}")
        values = [value * own.factor / wanted.factor if isinstance(value, float) else value for value in values]
    # Portals leave the 400 records out, and then any interval of a variable day may be an estimate.
    qualities = ["E" if quality == "V" else quality for quality in qualities]
    return ["" if quality == "N" else value for value, quality in zip(values, qualities, strict=True)], qualities
