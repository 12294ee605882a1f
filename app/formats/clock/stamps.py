"""Parses a column of timestamps, text or numeric, into date, time of day and UTC offset."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import nan
from typing import NamedTuple

import numpy as np

from app.formats.clock.dates import DATE, SERIAL_OF_1970, YEARLESS, day_number, with_a_year
from app.formats.clock.zones import offset_s
from app.model.series import Floats, Ints
from app.model.times import DAY_S, HOUR_S

_CLOCK = re.compile(
    r"(?:t|at |um |[\s_:,-])*(?P<hour>\d\d?)"
    r"(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,:]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)?\s*"
)
_RANGE = re.compile(r"\s+(?:-|to|bis|à)\s+|\s*[–—~]\s*|/(?=\d)")
_BARE_CLOCK = re.compile(r"\d\d?(:\d\d|h\d\d| ?[ap]m\b| ?[-–] ?\d\d?$)", re.IGNORECASE)
LABEL = re.compile(r"(?i)\b(sub|grand )?(total|sum|gesamt|totaal|average|mean|maxim|minim|export|generat|creat|print)")
"""Words of a row that sums up or remarks, and is no measurement."""
_FIRST_S, _LAST_S = 6e8, 4.2e9
"""Bare numbers are taken for times only from 1989 to 2103."""
_LONGEST_STAMP = 120


class _Clock(NamedTuple):
    clock_s: float = nan
    offset_s: float = nan
    end_clock_s: float = nan


@dataclass(frozen=True)
class Stamps:
    """One entry for each row. A cell that is no time has NaN for its clock."""

    dates: list[str]
    """The distinct dates, as written."""
    date_index: Ints
    clock_s: Floats
    offset_s: Floats
    """From UTC, where the cell gives it."""
    end_clock_s: Floats
    """The time of day at which the row ends, where the cell is a range such as 12:00 - 13:00."""

    def days(self, order: str | None) -> Floats:
        """Each row's date, in days since 1970; NaN where it has none, as with a time that is a number."""
        return np.array([*(day_number(text, order or "day-first") for text in self.dates), nan])[self.date_index]

    def wall_s(self, order: str | None) -> Floats:
        """Seconds since 1970 on the clock that the file was written by."""
        return self.days(order) * DAY_S + self.clock_s if self.dates else self.clock_s.copy()


def tidy(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return " ".join(str(cell).split()).strip("'=\"")


def has_date(text: str) -> bool:
    match = DATE.match(text[:_LONGEST_STAMP])
    if match is None or (match["date"].isdigit() and _read_clock(text[match.end() :]).clock_s is nan):
        return False
    return any(day_number(match["date"], order) >= 0 for order in ("day-first", "month-first"))


def is_clock(text: str) -> bool:
    return bool(_BARE_CLOCK.match(text)) and not has_date(text)


def counted_time(text: str) -> tuple[float, float]:
    """The seconds and offset of a spreadsheet serial, or of an epoch time in s, ms, µs or ns. NaN for neither."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return nan, nan
    if _FIRST_S < (wall_s := (number - SERIAL_OF_1970) * DAY_S) < _LAST_S:
        # A serial with few decimals misses its minute by up to half of its last digit.
        error_s = min(5.0, DAY_S * 0.51 / 10 ** len(re.split("[.,]", text)[-1]))
        minute_s = round(wall_s / 60) * 60
        return (minute_s if abs(minute_s - wall_s) <= error_s else wall_s), nan
    return next(
        ((number / per_s, 0.0) for per_s in (1, 1e3, 1e6, 1e9) if _FIRST_S < number / per_s < _LAST_S), (nan, nan)
    )


def lacks_a_year(text: str) -> bool:
    """Whether it is a date such as `06/15 13:00` or `Jun 15`."""
    return bool(YEARLESS.match(text)) and has_date(with_a_year(text))


def looks_like_time(text: str) -> bool:
    return has_date(text) or is_clock(text) or counted_time(text)[0] > 0 or (":" in text and lacks_a_year(text))


def time_of_day_s(text: str) -> float:
    """NaN for what is none."""
    return _one_clock(text.lower()).clock_s


def read_stamps(cells: Sequence[object]) -> Stamps:
    distinct: dict[object, int] = {}
    rows = np.array([distinct.setdefault(cell, len(distinct)) for cell in cells], dtype=np.int64)
    texts = [tidy(cell) for cell in distinct]
    if _are_counted(texts):
        parts = np.array([(*counted_time(text), nan) for text in texts])
        return Stamps([], np.full(len(rows), -1), *parts[rows].T)
    dates, date_index, parts = _written(texts)
    return Stamps(dates, date_index[rows], *parts[rows].T)


def _are_counted(texts: list[str]) -> bool:
    """2026060112 is a date and an hour, but also an epoch time: it is a date only if all of its column could be."""
    numbers = [text for text in texts[:500] if counted_time(text)[0] > 0]
    return 2 * len(numbers) > sum(map(has_date, texts[:500])) and not all(map(has_date, numbers))


def _written(texts: list[str]) -> tuple[list[str], Ints, Floats]:
    """A year of minutes has only 365 dates and 1,440 clock times, so each is read once."""
    dates: dict[str, int] = {}
    rests = {"?": 0}
    date_index, rest_index = [], []
    has_weekdays = 2 * sum(_follows_a_word(DATE.match(text[:_LONGEST_STAMP])) for text in texts[:50]) > len(texts[:50])
    for text in texts:
        match = DATE.match(text) if len(text) <= _LONGEST_STAMP else None
        if match and match.start("date") and (not has_weekdays or LABEL.match(text)):
            match = None  # the word before the date is no weekday, as in "Total 15.06.2026"
        date_index.append(dates.setdefault(match["date"], len(dates)) if match else -1)
        rest_index.append(rests.setdefault(text[match.end() :], len(rests)) if match else 0)
    parts = np.array([_read_clock(rest) for rest in rests])
    if _offsets_are_ends(parts):
        parts = np.column_stack([parts[:, 0], parts[:, 2], -parts[:, 1]])
    return list(dates), np.array(date_index, dtype=np.int64), parts[np.array(rest_index, dtype=np.int64)]


def _follows_a_word(date: re.Match[str] | None) -> bool:
    return bool(date and date.start("date"))


def _offsets_are_ends(parts: Floats) -> bool:
    """`00:00-01:00` is an offset or a range. A range's end moves along with its start."""
    clock_s, minus_s = parts[parts[:, 1] <= 0, :2].T
    _, counts = np.unique((minus_s + clock_s) % DAY_S, return_counts=True)
    moves_along = len(counts) and counts.max() > max(1, 0.8 * len(clock_s))
    return bool(moves_along or (minus_s < -14 * HOUR_S).any())


def _read_clock(text: str) -> _Clock:
    """What follows a date: nothing, or a time of day with perhaps a zone and the end of a range."""
    start, *ends = _RANGE.split(text.lower(), maxsplit=1)
    if ends and not start.strip() and not has_date(ends[0]):
        return _read_clock(ends[0])  # a dash between the date and the time
    clock = _one_clock(start)
    if not ends:
        return clock
    date = DATE.match(ends[0])
    return clock._replace(end_clock_s=_one_clock(ends[0][date.end() :] if date else ends[0]).clock_s)


def _one_clock(text: str) -> _Clock:
    if not text.strip():
        return _Clock(0.0)
    if (match := _CLOCK.match(text)) is None:
        return _Clock()
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float(re.sub("[,:]", ".", match["second"] or "0"))
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    clock_s = hour * HOUR_S + minute * 60 + second
    zone = text[match.end() :]
    offset = offset_s(zone) if zone else nan
    return _Clock() if minute > 59 or second >= 61 or clock_s > DAY_S or offset is None else _Clock(clock_s, offset)
