"""Finds the header among titles, preambles and rows of units."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby, islice, pairwise, zip_longest
from pathlib import PurePath
from typing import NamedTuple

from app.formats.clock.stamps import has_date, is_clock, looks_like_time, tidy
from app.formats.limits import MAX_CELLS, MAX_COLUMNS, check_count
from app.formats.tables.day_rows import DayHeader, find_day_header, step_rows
from app.formats.tables.remarks import facts_in
from app.formats.tables.table import Knows, Origin, Row, Table
from app.formats.values.measurement_units import parse_unit, split_heading

HEAD_ROWS = 300
"""The header is looked for this far down."""
_NUMBER = re.compile(r"[-+−]?[\d.,' ]*\d([eE][-+]?\d+)?")
_TIME_HEADING = re.compile("time|date|zeit|datum", re.IGNORECASE)
_HEADER_ROWS = 6
_ROWS_SEARCHED = 5_000
"""Past HEAD_ROWS, for a header to name in the refusal."""


class HeaderMatch(NamedTuple):
    known: int
    """How many of the site's names it has; 0 if this is merely what looks most like a header."""
    fit: float
    """The share of the rows beneath it that have as many cells."""
    width: int
    header: int
    """Its position among the rows, or -1 for a long table without one."""
    body: int


def texts_of(rows: Iterable[Row]) -> list[list[str]]:
    return [[_plain(cell) for cell in cells[: MAX_COLUMNS + 1]] for _, cells in rows]


def _plain(cell: object) -> str:
    return tidy(cell) if isinstance(cell, float) else " ".join(str(cell).split())


def _is_data(row: list[str], knows: Knows) -> bool:
    others = [cell for cell in row[:40] if cell and not knows(cell)]
    if any(map(has_date, others)):
        return len(row) > 1
    if len(others) < sum(map(bool, row[:40])) and any(map(_TIME_HEADING.match, others)):
        return False  # a header in which some columns are called by numbers
    is_timed = sum(map(bool, row)) > 1 and any(map(looks_like_time, others))
    return is_timed or sum(bool(_NUMBER.fullmatch(cell)) for cell in others) > 1


def find_header(rows: list[list[str]], knows: Knows) -> HeaderMatch:
    """The first run of data that has the site's names above it (a wide table) or in it (a long one)."""
    best = HeaderMatch(0, 0, 0, -1, 0)
    above: list[int] = []
    for is_data, run in groupby(range(len(rows)), key=lambda index: _is_data(rows[index], knows)):
        indexes = list(run)
        if not is_data:
            above = indexes[-_HEADER_ROWS:]
            continue
        found = _header_of(rows, above, indexes, knows)
        if found.known:
            return found
        best = max(best, found, key=lambda each: (each.fit * each.width > 1, each.fit, each.width))
    named = [(sum(map(knows, row)), index) for index, row in enumerate(rows) if not _is_data(row, knows)]
    known, index = max(named, key=lambda pair: pair[0], default=(0, 0))
    is_only_header = not best.width or (best.header < 0 and index == len(rows) - 1 < HEAD_ROWS - 1)
    return HeaderMatch(known, 0, len(rows[index]), index, index + 1) if known and is_only_header else best


def _header_of(rows: list[list[str]], above: list[int], run: list[int], knows: Knows) -> HeaderMatch:
    data = [rows[index] for index in run]
    known, header = max(((_names_over_values(rows[index], data, knows), index) for index in above), default=(0, -1))
    if not known:
        # In a long table the rows with names are data, and dated lines above them are a preamble.
        named = [row for row in data if any(map(knows, row)) and sum(map(bool, row)) > 2]
        known = min(len(named), 1)
        header = max(
            above, key=lambda index: (sum(map(bool, rows[index])), not _has_units(rows[index]), index), default=-1
        )
        if header >= 0 and named and 2 * sum(map(bool, rows[header])) <= sum(map(bool, named[0])):
            header = -1
    width = len(rows[header] if header >= 0 else data[-1])
    fit = sum(len(row) >= width and not any(row[width:]) for row in data) / len(data)
    return HeaderMatch(known, fit * min(len(data), 3) / 3, width, header, run[0])


def _names_over_values(row: list[str], data: list[list[str]], knows: Knows) -> int:
    columns = [index for index, cell in enumerate(row) if knows(cell)]
    is_fact = len(data) < 4 and all(has_date(cells[index]) for cells in data for index in columns if index < len(cells))
    return 0 if is_fact or len(row) < 2 else len(columns)


def _unit_in(cell: str) -> str:
    return cell.strip("[]() ") if parse_unit(cell.strip("[]() ")) else split_heading(cell).unit


def _has_units(row: Sequence[str]) -> bool:
    return any(parse_unit(cell.strip("[]() ")) for cell in row)


def _merged(header: list[str], beneath: list[list[str]], knows: Knows) -> list[str]:
    """The header, with the units, zones and names that stand on rows of their own beneath it."""
    header = [header[0] if knows(header[0]) else header[0].lstrip("# "), *header[1:]]
    for row in beneath:
        if sum(map(bool, row)) == 1 and row[0] and not re.search("UTC|GMT", row[0]):
            continue  # a remark
        for index, (name, cell) in enumerate(zip(header, row, strict=False)):
            if not name:
                header[index] = cell
            elif (unit := _unit_in(cell)) and not name.endswith(("]", f"({unit})")):
                header[index] = f"{name} [{unit}]"
            elif cell.strip("-: ") and not knows(name):
                header[index] = f"{name} ({cell})"
    return header


def _row_of_times(rows: list[list[str]], knows: Knows) -> int | None:
    """The index of the row of times, if the table has times across the top and names down the side."""
    for index, (row, beneath) in enumerate(pairwise(rows[:20])):
        if (
            len(row) > 3 - is_clock(beneath[0])
            and not has_date(row[0])
            and all(map(has_date, row[1:4]))
            and not any(map(has_date, beneath[:4]))
        ):
            return index if is_clock(beneath[0]) or any(knows(other[0]) for other in rows[index:]) else None
    return None


def filled_rows(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if row[1] and (str(row[1][0]).strip() or any(str(cell).strip() for cell in row[1])))


def read_table(rows: Iterable[Row], origin: Origin, knows: Knows, facts: Sequence[list[str]] = ()) -> Table:
    """`facts` are keys and values that the file holds apart from its rows."""
    rest = filled_rows(rows)
    head = list(islice(rest, HEAD_ROWS))
    texts = texts_of(head)
    if len(head) < HEAD_ROWS and (top := _row_of_times(texts, knows)) is not None:
        check_count(max(len(cells) for _, cells in head) * len(head), MAX_CELLS // 10, origin.file, "cells")
        head = list(enumerate(zip_longest(*(cells for _, cells in head[top:]), fillvalue=""), 1))
        facts, texts = [*facts, *texts[:top]], texts_of(head[:HEAD_ROWS])
        origin = replace(origin, across=True)
    if days := find_day_header(texts, knows):
        header, above = texts[days.row], [*facts, *texts[: days.row]]
        name = _name_of_days(days, above, texts[days.row :], origin, knows)
        steps = step_rows(days, header, name, chain(head[days.row + 1 :], rest))
        table = Table(replace(origin, by_day=True), [*map(str, next(steps)[1])], above)
        table.fill(steps, knows)
        return table
    found = find_header(texts, knows)
    body = found.body
    # A row whose time is mistyped does not look like data, but must not vanish with the rows of units.
    while body - 1 > found.header >= 0 and any(_NUMBER.fullmatch(cell) for cell in texts[body - 1]):
        body -= 1
    if found.header >= 0:
        header = _merged(texts[found.header], texts[found.header + 1 : body], knows)
        table = Table(origin, header, [*facts, *texts[: found.header]])
    else:
        table = Table(origin, [""] * max(found.width, 1), [*facts, *texts[:body]])
    if len(head) == HEAD_ROWS and not (found.known and found.fit):
        further = list(islice(rest, _ROWS_SEARCHED))
        table.late_header_line, rest = _late_header_line([*head[-2:], *further], knows), chain(further, rest)
    table.fill(() if table.late_header_line else chain(head[body:], rest), knows)
    return table


def _name_of_days(days: DayHeader, above: list[list[str]], below: list[list[str]], origin: Origin, knows: Knows) -> str:
    """The values have no heading, so unless their rows are named, they go by a name from around the table."""
    if any(knows(cell) for row in below[1:] for at, cell in enumerate(row[:20]) if at not in days.steps):
        return "value"
    around = [days.words, *(cell for row in above[::-1] for cell in row), *(value for _, value in facts_in(above))]
    return next(filter(knows, [*around, origin.sheet or "", PurePath(origin.file).stem]), "value")


def _late_header_line(rows: list[Row], knows: Knows) -> int:
    """The line of a row with one of the site's names over a row with a time. The separator may be the wrong one."""
    for (line, cells), (_, beneath) in pairwise(rows):
        if not str(cells[0])[:1].isdigit() and str(beneath[0]).lstrip('"')[:1].isdigit():
            row = [cell.strip('" ') for text in texts_of([(line, cells)])[0] for cell in re.split("[,;\t|]", text)]
            if len(row) > 1 and any(map(knows, row)) and not _is_data(row, knows):
                return line
    return 0
