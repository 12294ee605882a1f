"""What the readers of standard formats share: names to choose from, and tables of intervals."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta, timezone
from functools import lru_cache
from math import isfinite, isnan

from app.formats.clock.dates import days_since_1970
from app.formats.limits import MAX_COLUMNS, MAX_RECORDS, check_count
from app.formats.tables.table import Cell, Knows, Origin, Row, Table
from app.formats.text import folded, listed, shown
from app.model.errors import InputError
from app.model.times import DAY_S

_SPACED_NAMES = (
    ("GHI", "Global Horizontal Radiation", "Global Horizontal Irradiance", "GloHorzRad", "G(h)"),
    ("DNI", "Direct Normal Radiation", "Direct Normal Irradiance", "DirNormRad", "Gb(n)"),
    ("DHI", "Diffuse Horizontal Radiation", "Diffuse Horizontal Irradiance", "DifHorzRad", "Gd(h)"),
    ("temp_air", "Dry-bulb", "Dry Bulb", "DryBulb", "Dry Bulb Temperature", "Temperature", "Tdry", "T2m"),
    ("wind_speed", "Wspd", "Wind Speed", "WindSpeed", "WindSpd", "WS10m"),
)
WEATHER_NAMES = [[*names, *(name.replace(" ", "_") for name in names if " " in name)] for names in _SPACED_NAMES]
"""As the specifications, pvlib, SAM and PVGIS call the fields that a site can use."""

_UNUSED_LISTED = 20


def records(text: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and fields. A spreadsheet may have changed the separator, and added quotes and commas."""
    check_count(text.count("\n"), MAX_RECORDS, name, "lines")
    separator = max(",;\t", key=text[:5000].count)
    for line, record in enumerate(text.split("\n"), 1):
        if record := record.replace('"', "").rstrip(f"{separator} ").lstrip(" "):
            yield line, record.split(separator, MAX_COLUMNS)


def number(text: str) -> Cell:
    """A float, so that no decimal mark is guessed or taken from an option; otherwise the text, to be refused."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return text
    return value if isfinite(value) and "_" not in text else text


def whole(text: str) -> int:
    """-1 for what is no count."""
    value = number(text)
    return int(value) if isinstance(value, float) and value.is_integer() and value >= 0 else -1


def midnight_s(year: int, month: int, day: int) -> int | None:
    """Seconds since 1970 on the file's own clock. None if there is no such day."""
    days = days_since_1970(year, month, day)
    return None if isnan(days) else int(days) * DAY_S


def utc_offset_s(hours: str, place: str) -> int:
    value = number(hours)
    if isinstance(value, str) or not -12 <= value <= 14:
        raise InputError.at(place, f"its time zone, {shown(hours)}, is not a number of hours from -12 to 14")
    return round(value * 60) * 60


@lru_cache(2)  # a step's end is the next one's start
def stamp(wall_s: float, offset_s: int | None) -> str:
    zone = None if offset_s is None else timezone(timedelta(seconds=offset_s))
    return (datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=wall_s)).isoformat()


def choose(columns: Sequence[tuple[Sequence[str], str]], knows: Knows, name: str) -> tuple[list[list[str]], list[str]]:
    """From each column's names and unit: its headings that the site knows; and a heading for each column with none.

    A name that fits several columns stands for none of them, so that two meters are never mixed.
    """
    uses = Counter(key for names, _ in columns for key in set(map(folded, names)))
    known: list[list[str]] = []
    usual, shared = [], []
    for names, unit in columns:
        headings: dict[str, str] = {}
        for each in names:
            headings.setdefault(folded(each), f"{each} [{unit}]")
        own = [heading for key, heading in headings.items() if uses[key] == 1]
        known.append([*filter(knows, own)])
        usual.append(own[0] if own else f"{names[0]} [{unit}]")
        shared.append({key for key, heading in headings.items() if uses[key] > 1 and knows(heading)})
    settled = {key for keys, headings in zip(shared, known, strict=True) if headings for key in keys}
    for key in sorted(set().union(*shared) - settled):
        choice = [
            shown(heading.rpartition(" [")[0]) for heading, keys in zip(usual, shared, strict=True) if key in keys
        ]
        tag = next(each for names, _ in columns for each in names if folded(each) == key)
        raise InputError.at(name, f"{shown(tag)} could be any of {listed(choice)}; call its tag after one of them")
    return known, [heading for heading, headings in zip(usual, known, strict=True) if not headings]


def interval_table(origin: Origin, headings: Sequence[str], rows: Iterable[Row], unused: Sequence[str]) -> Table:
    """Each row has a start, an end and a cell for each heading. `unused` are left blank, to be reported as ignored."""
    if not headings:
        return Table(origin, list(unused), [])
    blanks = [""] * len(unused[:_UNUSED_LISTED])
    table = Table(origin, ["start", "end", *headings, *unused[:_UNUSED_LISTED]], [])
    table.fill(((line, [*cells, *blanks]) for line, cells in rows), lambda _: False)
    return table
