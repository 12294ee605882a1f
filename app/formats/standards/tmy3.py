"""NREL's typical meteorological years: a line about the station, a header, and a row for each hour's end."""

import re
from dataclasses import replace

import numpy as np

from app.formats.clock.stamps import read_stamps, tidy
from app.formats.clock.timeline import usual_step_s
from app.formats.standards.intervals import WEATHER_NAMES, choose, interval_table, number, stamp, utc_offset_s
from app.formats.tables.table import Cell, Knows, Table
from app.formats.text import folded, setting
from app.formats.values.measurement_units import split_heading
from app.model.series import Floats
from app.model.times import DAY_S, HOUR_S

TMY3_TIME = ["date (mm/dd/yyyy)", "time (hh:mm)"]
_FIELDS = dict(zip(("ghi", "dni", "dhi", "dry-bulb", "wspd"), WEATHER_NAMES, strict=True))
_MISSING = re.compile(r"\s*-9900([.,]0*)?\s*")


def is_tmy3(table: Table) -> bool:
    """Loggers use the same two headings, so the station or one of the format's own columns must be there too."""
    headings = set(map(folded, table.header))
    return headings.issuperset(TMY3_TIME) and (bool(_station(table)) or "ghi source" in headings)


def read_tmy3(table: Table, knows: Knows, stamps: str | None) -> Table:
    """`table` is the file as any table is read, so that whatever a spreadsheet did to it is undone."""
    warnings, station = list(table.warnings), _station(table)
    offset_s = utc_offset_s(station[3], f"{table.name}, the line about the station") if station else None
    if not station:
        warnings.append(f"has no line about its station; if its times are not the site's, {setting('timezone')}")
    days, clocks = (table.cells([*map(folded, table.header)].index(heading)) for heading in TMY3_TIME)
    written = [f"{tidy(day).split('T')[0]} {tidy(clock)}" for day, clock in zip(days, clocks, strict=True)]
    times_s, step_s = _times_s(written)
    if stamps is None and len(times_s) > 1 and times_s[0] % DAY_S == 0:
        warnings.append(f"starts at 00:00, which in TMY3 ends an hour; if it starts one, {setting('stamps: start')}")
    times = [
        [text.strip(), ""] if np.isnan(start_s) else [stamp(start_s, offset_s), stamp(start_s + step_s, offset_s)]
        for text, start_s in zip(written, (times_s - step_s * (stamps != "start")).tolist(), strict=True)
    ]
    chosen, unused = _columns(table, knows)
    columns = [[_value(cell) for cell in table.cells(index)] for index, _ in chosen]
    rows = ((line, [*time, *cells]) for line, time, *cells in zip(table.lines.tolist(), times, *columns, strict=True))
    result = interval_table(replace(table.origin, format="tmy3"), [heading for _, heading in chosen], rows, unused)
    result.warnings, result.overlong, result.short = warnings, table.overlong, table.short
    return result


def _station(table: Table) -> list[str]:
    """Its number, name, state, time zone, latitude, longitude and height."""
    rows = (row for row in table.preamble[::-1] if len(row) >= 7)
    return next((row for row in rows if all(isinstance(number(cell), float) for cell in row[4:6])), [])


def _times_s(written: list[str]) -> tuple[Floats, float]:
    """Each row's time on the station's clock, and their step."""
    times_s = read_stamps(written).wall_s("month-first") if written else np.empty(0)
    step_s = min(usual_step_s(times_s), HOUR_S)
    # A spreadsheet turns 24:00 into 0:00 and leaves the date as it was.
    midnights = np.flatnonzero((times_s[1:] % DAY_S == 0) & ((times_s[:-1] + step_s) % DAY_S == 0))
    times_s[midnights + 1] = times_s[midnights] + step_s
    return times_s, step_s


def _columns(table: Table, knows: Knows) -> tuple[list[tuple[int, str]], list[str]]:
    """The position and heading of each column that the site knows by any name, and the main fields that it does not."""
    chosen, unused = [], []
    for index, heading in enumerate(table.header):
        field, unit = folded(heading.partition("(")[0]), split_heading(heading).unit
        chosen += [(index, heading)] * knows(heading)
        if field in _FIELDS and unit:
            others = [name for name in _FIELDS[field] if folded(name) != field]
            known = choose([(others, unit)], knows, table.name)[0][0]
            chosen += [(index, each) for each in known]
            unused += [heading] * (not known and not knows(heading))
    return chosen, unused


def _value(cell: Cell) -> Cell:
    return "" if _MISSING.fullmatch(str(cell)) else cell
