"""Which of a table's columns hold its time."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from app.formats.clock.dates import DATE, YEAR_FOR_NONE, with_a_year
from app.formats.clock.stamps import counted_time, has_date, is_clock, lacks_a_year, tidy
from app.formats.clock.years import times_of_a_year
from app.formats.clock.zones import offset_s, zones_in
from app.formats.tables.table import Table
from app.formats.text import folded, listed, setting, shown, words_of
from app.model.errors import InputError
from app.model.times import DAY_S

_TIME_WORDS = re.compile(r"time|date|stamp|epoch|unix|zeit|datum|fecha|\b(ts|t|dt|utc|index|start|end|tid|data)\b")
_END_WORDS = re.compile(r"\b(end|ending|ended|endtime|enddate|ende|to|until|till|bis|fin|fine|hasta|eind|tot|til|he)\b")
_START_WORDS = re.compile(r"\b(start|starting|begin|beginning|from|von|debut|début)\b")
_ISSUE_WORDS = re.compile(
    r"issue|creat|publi|updat|revis|modif|generat|export|receiv|insert|\b(run|init|reference|made)\b"
)
_PERIOD_WORDS = re.compile(r"\b(period|periodo|période|interval|sp|slot|ptu|isp|block|quarter)\b")
_PART_WORDS = {
    "year": r"year|yr|yyyy|jahr|année|año|anno",
    "month": r"month|mo|mon|monat|mois|mes|mese",
    "day": r"day|dy|dd|tag|jour|día|dia|giorno",
    "day of year": r"doy|day of (the )?year|jday|julian( day)?|day|dy",
    "hour": r"(\w+ )?(hours?|hr|hh|he|stunde|heure|hora|ora|uur|time|uhrzeit|zeit|hhmm)( \w+){0,2}",
    "minute": r"minutes?|min|mi|mn",
    "second": r"seconds?|sec|ss",
}
_NUMBER = re.compile(r"\d+([.,]\d+)?")


@dataclass
class TimeColumns:
    used: list[int]
    cells: Sequence[object]
    """Each row's date, time of day and zone, as one cell."""
    end_cells: Sequence[object] | None = None
    marks_end: bool = False
    ordinals: list[str] | None = None
    """Where the rows of a day are numbered from 1, and `cells` holds only the date."""
    alternatives: list[int] = field(default_factory=list)
    """Other columns that hold dates."""
    has_year: bool = True
    """If not, its dates are in YEAR_FOR_NONE."""


@dataclass
class _Candidate:
    index: int
    heading: str
    sample: list[str]

    @cached_property
    def words(self) -> str:
        return words_of(self.heading)

    def mostly(self, test: Callable[[str], object]) -> bool:
        """A short table may have a longer footer, so its first rows decide too."""
        passed = [bool(test(text)) for text in self.sample]
        return 2 * sum(passed) >= len(passed) > 0 or sum(passed[:3]) == 3

    @cached_property
    def is_dated(self) -> bool:
        return self.mostly(has_date)

    @cached_property
    def is_counted(self) -> bool:
        return self.mostly(lambda text: counted_time(text)[0] > 0)

    @cached_property
    def has_clock(self) -> bool:
        """Whether it tells more than the day."""
        if not self.is_dated:
            return any(counted_time(text)[0] % DAY_S > 0 or counted_time(text)[1] == 0 for text in self.sample)
        return any(re.search("[1-9]", text[date.end() :]) for text in self.sample if (date := DATE.match(text)))

    @property
    def is_yearless(self) -> bool:
        """Without a time of day, `15.06` could be a number, so the heading must speak of dates."""
        is_named = bool(re.search("date|day|datum|tag|jour|fecha", self.words))
        return self.mostly(lambda text: lacks_a_year(text) and (is_named or not _NUMBER.fullmatch(text)))

    @cached_property
    def is_fixed(self) -> bool:
        """Whether every row has the same instant, as with the start of the range that was exported."""
        return self.has_clock and len(set(self.sample)) == 1

    @property
    def marks_end(self) -> bool:
        return bool(_END_WORDS.search(self.words)) and not says_start(self.heading)

    @property
    def rank(self) -> tuple[bool, ...]:
        """Orders the columns that could hold the rows' times; the lowest is taken."""
        has_zone = zones_in(self.heading) or re.search(r":\d\d(\.\d+)? ?(Z|[-+]\d\d:?\d\d)$", self.sample[0])
        is_issue = bool(_ISSUE_WORDS.search(self.words))
        return is_issue, self.is_fixed, not self.is_dated, self.marks_end, not self.has_clock, not has_zone


def says_start(heading: str) -> bool:
    return bool(_START_WORDS.search(words_of(heading)))


def find_time(table: Table, taken: Collection[int], wanted: str | None) -> TimeColumns:
    """`taken` are the columns that hold something else; `wanted` is the user's choice."""
    free = [
        _Candidate(index, heading, [tidy(cell) for cell in table.sample(index)])
        for index, heading in enumerate(table.header)
        if index not in taken
    ]
    yearless = [c for c in free if c.is_yearless]
    dated = [c for c in free if c.is_dated or (c.is_counted and (c is free[0] or _TIME_WORDS.search(c.words)))]
    dated = [c for c in dated if c not in yearless]
    chosen = [c for c in free if folded(c.heading) == folded(wanted)] if wanted else sorted(dated, key=lambda c: c.rank)
    parts = {part: c for part, words in _PART_WORDS.items() for c in free[::-1] if _is_part(c, words)}
    has_date_parts = {"month", "day"} <= parts.keys() and ("year" in parts or not dated)
    has_months = any(re.fullmatch(_PART_WORDS["month"], c.words) for c in free)
    has_date_parts |= "day of year" in parts and not (dated or yearless or has_months)
    if not wanted and has_date_parts and not any(c.is_dated and c.has_clock for c in dated):
        return _with_clock(table, _from_parts(table, parts), free, parts)
    if (main := next(iter(chosen or yearless * (not wanted)), None)) is None or not main.sample:
        return _by_row_number(table, free, wanted)
    found = TimeColumns([main.index], table.cells(main.index), marks_end=main.marks_end)
    if main in yearless:
        found.cells, found.has_year = [with_a_year(tidy(cell)) for cell in found.cells], False
        main = replace(main, sample=[*map(with_a_year, main.sample)])
    if not main.has_clock:
        found = _with_clock(table, found, free, parts)
    ends = (c for c in dated if c.marks_end and (not c.is_fixed or len(set(main.sample)) == 1))
    if found.end_cells is None and not found.marks_end and (end := next(ends, None)):
        found.used.append(end.index)
        found.end_cells = table.cells(end.index) if end.has_clock else None
    found.alternatives = [
        c.index for c in dated if c.index not in found.used and c.is_dated and c.has_clock and not wanted
    ]
    return _with_zone(table, found, free)


def _from_parts(table: Table, parts: dict[str, _Candidate]) -> TimeColumns:
    names = ("year", "month", "day") if {"month", "day"} <= parts.keys() else ("year", "day of year")
    used, has_year = [parts[part].index for part in names if part in parts], "year" in parts
    rows = [tuple(map(tidy, row)) for row in zip(*map(table.cells, used), strict=True)]
    dates = {}
    for row in set(rows):
        year, *rest = (re.sub(r"[.,]0+$", "", part) for part in (*[str(YEAR_FOR_NONE)] * (not has_year), *row))
        dates[row] = "-".join([year, *rest] if row[0][:1].isdigit() else row)
        if len(rest) == 1 and re.fullmatch(r"\d{4} \d{1,3}", f"{year} {rest[0]}", re.ASCII):
            new_year = np.datetime64(year if has_year else "2001", "D")  # a typical year has 365 days
            day = new_year + np.timedelta64(int(rest[0]) - 1, "D")
            dates[row] = str(day) if has_year else f"{year}{str(day)[4:]}"
    return TimeColumns(used, [dates[row] for row in rows], has_year=has_year)


def _by_row_number(table: Table, free: list[_Candidate], wanted: str | None) -> TimeColumns:
    """With no column of times, only a whole year can be read."""
    if not wanted and (times := times_of_a_year(len(table.lines))):
        return TimeColumns([], times, has_year=False)
    what = (
        f"has no column {shown(wanted)} of times" if wanted else "has no column of dates and times that is understood"
    )
    seen = listed([f"{shown(c.heading)} (such as {shown(c.sample[0])})" for c in free if c.sample], 3) or "none"
    raise InputError.at(table.name, f"{what}; its other columns are: {seen}. Write times such as 2026-06-01 12:00")


def _is_part(candidate: _Candidate, words: str) -> bool:
    return (
        bool(re.fullmatch(words, candidate.words)) and candidate.mostly(_NUMBER.fullmatch) and not candidate.is_counted
    )


def _with_clock(table: Table, found: TimeColumns, free: list[_Candidate], parts: dict[str, _Candidate]) -> TimeColumns:
    """Join a column of dates to the column that holds the time of day, if there is one."""
    free = [c for c in free if c.index not in found.used]
    clocks = sorted((c for c in free if c.mostly(is_clock)), key=lambda c: c.marks_end)
    periods = [c for c in free if _PERIOD_WORDS.search(c.words) and c.mostly(str.isdigit) and len(set(c.sample)) > 1]
    if (main := next(iter([*clocks, *filter(None, [parts.get("hour")]), *periods]), None)) is None:
        return found
    cells = [tidy(cell) for cell in table.cells(main.index)]
    dates = _dates_of(found.cells, cells)
    joined = TimeColumns([*found.used, main.index], dates, marks_end=main.marks_end, has_year=found.has_year)
    if not clocks:
        finer = [parts[part].index for part in ("minute", "second") if part in parts]
        if not finer and _are_ordinals(table, main, cells, main in periods):
            joined.ordinals, joined.marks_end = cells, False
            return joined
        joined.used += finer
        cells = _clocks_of(cells, [table.cells(index) for index in finer])
    joined.cells = [f"{date} {clock or '?'}".strip(" ?" * (not date)) for date, clock in zip(dates, cells, strict=True)]
    if len(clocks) > 1 and clocks[-1].marks_end and not main.marks_end:
        joined.used.append(clocks[-1].index)
        joined.end_cells = [f"2000-01-01 {tidy(cell)}" for cell in table.cells(clocks[-1].index)]
    return joined


def _dates_of(cells: Sequence[object], clocks: list[str]) -> list[str]:
    """Each row's date alone. Spreadsheets often give it only on the first row of each day."""
    plain: dict[object, str] = {}
    for cell in set(cells):
        text = tidy(cell)
        if date := DATE.match(text):
            text = date["date"]
        elif (wall_s := counted_time(text)[0]) > 0:
            text = str(np.datetime64(int(wall_s // DAY_S), "D"))
        plain[cell] = text
    dates, last = [], ""
    for cell, clock in zip(cells, clocks, strict=True):
        last = plain[cell] or last
        dates.append(last if clock[:1].isdigit() else plain[cell])
    return dates


def _are_ordinals(table: Table, column: _Candidate, cells: list[str], is_period: bool) -> bool:
    numbers = {int(cell) for cell in cells if cell.isdecimal() and len(cell) < 5}
    if not numbers or 0 in numbers or any(not cell.isdigit() for cell in column.sample[:3]):
        return False
    if is_period or (max(numbers) <= 25 and (column.marks_end or max(numbers) >= 24)):
        return True
    if min(numbers) == 1 and not says_start(column.heading):
        table.warnings.append(f"hour 1 is read as 01:00; if it is the day's first hour, {setting('stamps: end')}")
    return False


def _clocks_of(hours: list[str], finer: list[Sequence[object]]) -> list[str]:
    """Times of day from numbers: hours with their minutes, 1330, a fraction of a day, or decimal hours."""
    if finer:
        return [":".join(tidy(part).zfill(2) for part in row) for row in zip(hours, *finer, strict=True)]
    numbers = {text: float(text.replace(",", ".")) for text in set(hours) if _NUMBER.fullmatch(text)}
    largest = max(numbers.values(), default=0)
    if largest > 25:
        return [text.zfill(4 if largest <= 2400 else 6) for text in hours]
    if all(re.fullmatch(r"\d\d?\.[0-5]\d", text) for text in numbers) and largest > 1:
        return hours
    unit_s = DAY_S if largest <= 1 and any(number % 1 for number in numbers.values()) else 3600
    seconds = {text: round(number * unit_s) for text, number in numbers.items()}
    clocks = {text: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for text, s in seconds.items()}
    return [clocks.get(text, text) for text in hours]


def _with_zone(table: Table, found: TimeColumns, free: list[_Candidate]) -> TimeColumns:
    named = [
        c for c in free if re.search(r"zone|offset|\btz\b", c.words) and c.mostly(lambda t: offset_s(t) is not None)
    ]
    if named and found.ordinals is None and not re.search(r"(Z|[-+]\d\d:\d\d)$", tidy(found.cells[0])):
        zones = table.cells(named[0].index)
        found.used.append(named[0].index)
        found.cells = [f"{tidy(cell)} {tidy(zone)}" for cell, zone in zip(found.cells, zones, strict=True)]
    return found
