"""Tables with a row for each day and a column for each step, rewritten with a row for each step."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from app.formats.clock.stamps import has_date, tidy, time_of_day_s
from app.formats.tables.table import Cell, Knows, Row
from app.formats.values.measurement_units import parse_unit
from app.model.times import DAY_S

_STEP_HEADING = re.compile(
    r"(?P<before>\D{0,40}?)(?P<step>\d{1,4}(?:[:.h]\d\d){0,2}(?: ?[ap]m\b)?)"
    r"(?: ?(?:-|–|to|bis) ?(?P<end>\d{1,4}(?:[:.h]\d\d){0,2}(?: ?[ap]m\b)?))?(?P<after>\D{0,40})",
    re.IGNORECASE,
)
_STEPS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)
_FEWEST_CLOCKS = 6
_OTHER_SUBJECT = re.compile(r"total|gesamt|totaal|\b(sum|mean|average|avg|max|min\b|minim)", re.IGNORECASE)


class DayHeader(NamedTuple):
    row: int
    steps: dict[int, str]
    """By column: its time of day or range of times, or its number from 1."""
    per_day: int
    """How many steps an ordinary day has, where they are numbered; otherwise 0."""
    words: str
    """What the steps' headings say besides, such as a unit."""


def find_day_header(rows: list[list[str]], knows: Knows) -> DayHeader | None:
    for index, row in enumerate(rows[:-1]):
        if len(row) <= _FEWEST_CLOCKS or any(map(has_date, row[:8])) or any(map(knows, row)):
            continue
        series = _longest_series(row)
        if len(series) < _FEWEST_CLOCKS or not (found := _ranges(series) or _numbers(series)):
            continue
        beside = [cell for each in rows[index + 1 : index + 4] for at, cell in enumerate(each) if at not in series]
        named = " ".join(cell for at, cell in enumerate(row) if at not in series).lower()
        is_dated = any(map(has_date, beside)) or re.search(r"\b(date|day|datum|tag|jour)\b", named)
        # Channels may be numbered too, but their rows have a time of day.
        if is_dated and not any(re.search(r"\d:\d\d", re.sub(r"(00?|12):00(:00)?", "", cell)) for cell in beside):
            first = next(iter(series.values()))
            return DayHeader(index, *found, f"{first['before']} {first['after']}".strip(" _-"))
    return None


def _longest_series(row: list[str]) -> dict[int, re.Match[str]]:
    """The headings that differ only in a number or a time, by column. Columns of quality may stand between them."""

    def wording(item: tuple[int, re.Match[str]]) -> str:
        return f"{item[1]['before']}|{re.sub('^[abAB*]$', '', item[1]['after'].strip())}"  # 2A and 2B, in autumn

    matches = [(at, match) for at, cell in enumerate(row) if (match := _STEP_HEADING.fullmatch(cell))]
    return max((dict(group) for _, group in groupby(sorted(matches, key=wording), wording)), key=len, default={})


def _ranges(series: dict[int, re.Match[str]]) -> tuple[dict[int, str], int] | None:
    """Headings start their steps, unless they run from the first step's end to midnight."""
    first = next(iter(series.values()))
    if not (first["end"] or re.search(r"\D|\d{4}", first["step"])):
        return None
    clocks_s = [time_of_day_s(match["step"]) for match in series.values()]
    if not all(clock_s >= 0 for clock_s in clocks_s):
        return None
    step_s = (clocks_s[2] - clocks_s[1]) % DAY_S
    if not 0 < step_s <= DAY_S / _FEWEST_CLOCKS or any((clock_s - clocks_s[0]) % step_s for clock_s in clocks_s[:-1]):
        return None
    says_end = re.search(r"(?i)\b(he|end\w*|to|bis)\b", first["before"] + " " + first["after"])
    ends = not first["end"] and (says_end or (clocks_s[0] == step_s and clocks_s[-1] % DAY_S in (0, DAY_S - 60)))
    starts_s = [(round(clock_s / step_s) * step_s - step_s) % DAY_S if ends else clock_s for clock_s in clocks_s]
    if any(start_s >= DAY_S for start_s in starts_s) or starts_s[-1] < starts_s[0]:
        return None
    if not (ends or first["end"]):  # left as they are, so that an option or a preamble may say what they mark
        return dict(zip(series, map(_clock, starts_s), strict=True)), 0
    return {at: f"{_clock(s)} - {_clock(s + step_s)}" for at, s in zip(series, starts_s, strict=True)}, 0


def _clock(seconds: float) -> str:
    return f"{int(seconds) // 3600:02}:{int(seconds) // 60 % 60:02}"


def _numbers(series: dict[int, re.Match[str]]) -> tuple[dict[int, str], int] | None:
    numbers = [int(match["step"]) if match["step"].isdecimal() else -1 for match in series.values()]
    distinct = list(dict.fromkeys(numbers))
    count = next((count for count in _STEPS_IN_A_DAY if 0 <= len(distinct) - count <= count / 24), 0)
    if not count or distinct not in (list(range(len(distinct))), list(range(1, len(distinct) + 1))):
        return None
    return {at: str(number + 1 - numbers[0]) for at, number in zip(series, numbers, strict=True)}, count


def step_rows(found: DayHeader, header: list[str], name: str, days: Iterable[Row]) -> Iterator[Row]:
    """The header, with `name` over the values, and then a row for each cell, under its day's line number."""
    first, last = min(found.steps), max(found.steps)
    last += last - first >= 2 * len(found.steps) - 2  # each step has a column of quality after it
    kept = [at for at, text in enumerate(header) if not (first <= at <= last or _OTHER_SUBJECT.search(text))]
    unit = next((word for word in re.split(r"[\s_()\[\]]+", found.words) if parse_unit(word) and len(word) > 1), "")
    yield 0, [*(header[at] for at in kept), "Period" if found.per_day else "Time", f"{name} [{unit}]" if unit else name]
    for line, cells in days:
        if [*map(tidy, cells)][: len(header)] != header:
            surplus = [cell for cell in cells[len(header) :] if str(cell).strip()][:1]  # it makes each step overlong
            steps = _steps_of(found, kept, [*cells, *[""] * (len(header) - len(cells))])
            yield from ((line, [*row, *surplus]) for row in steps)


def _steps_of(found: DayHeader, kept: list[int], cells: Sequence[Cell]) -> list[list[Cell]]:
    """Blanks are left out, as are the steps that only a long day has. A numbered day keeps its length."""
    own = [cells[at] for at in kept]
    steps = [
        [*own, step, cells[at]]
        for at, step in found.steps.items()
        if str(cells[at]).strip() or (found.per_day and int(step) <= found.per_day * 23 / 24)
    ]
    return steps if any(str(row[-1]).strip() for row in steps) else [[*own, "", ""]]
