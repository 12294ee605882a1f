"""Typical years, and dates with no year, laid onto the year that the user names."""

import re
from calendar import isleap

import numpy as np

from app.formats.clock.dates import YEAR_FOR_NONE
from app.formats.tables.remarks import lines_of
from app.formats.tables.table import Table
from app.model.series import Floats, Ints

_TYPICAL = re.compile(r"(?<![a-z])(tmy|epw|typical[ _-](\w+[ _-])?year)", re.IGNORECASE)
_YEAR_HOURS = 8760
_LAST_DAY = 31 * 11 + 30
"""31 December, in months of 31 days from 0."""


def _calendar(days: Floats) -> tuple[Ints, Ints, Ints]:
    """The year, and the month and the day from 0."""
    dates = days.astype(np.int64).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    count = months.astype(np.int64)
    return count // 12 + 1970, count % 12, (dates - months).astype(np.int64)


def is_typical(table: Table, days: Floats) -> bool:
    """Whether it says so, or its months follow each other but come from different years. `days` count from 1970."""
    if any(
        map(_TYPICAL.search, (table.origin.format, table.origin.file.rpartition("/")[2], *lines_of(table.preamble)))
    ):
        return True
    known = days[~np.isnan(days)]
    years, months, of_month = _calendar(known[np.diff(known, prepend=-1) != 0])
    joints = np.flatnonzero((np.diff(years) != 0) & (np.diff(months) == 1))
    if not ((years[joints + 1] < years[joints]) | (of_month[joints] >= 27)).any():
        return False
    inner = of_month > 0  # the end of a month's last step is dated by that month's year
    return len(np.unique(months[inner])) == len(np.unique((12 * years + months)[inner]))


def laid_onto(days: Floats, year: int) -> Floats:
    """The same dates in `year`, or past a New Year in the next. A 29 February that it lacks is -1."""
    known = ~np.isnan(days)
    _, months, of_month = _calendar(days[known])
    years, order = np.full(len(months), year - 1970), 31 * months + of_month
    dated, moves = np.unique(order), np.diff(order)
    holes = np.diff(dated, prepend=dated[:1])
    passes_new_year = (moves == -_LAST_DAY).any() or ((moves == _LAST_DAY).any() and (moves < 0).any())
    if passes_new_year and holes.max() > 31:
        years += order < dated[holes.argmax()]
    elif passes_new_year:
        years[-1] += moves[-1] == -_LAST_DAY  # the end of a whole year's last step
    firsts = (12 * years + months).astype("datetime64[M]")
    dates = firsts.astype("datetime64[D]") + of_month.astype("timedelta64[D]")
    laid = days.copy()
    laid[known] = np.where(dates.astype("datetime64[M]") == firsts, dates.astype(np.int64), -1)
    return laid


def absent_leap_day(days: Floats) -> int | None:
    """The 29 February that lies between two of these days, and is not among them."""
    for year in np.unique(_calendar(days[days > 0])[0]).tolist():
        day = int(np.datetime64(f"{year}-02-28").astype(np.int64)) + 1
        if isleap(year) and day - 1 in days and day + 1 in days and np.count_nonzero(days == day) <= 1:
            return day
    return None


def times_of_a_year(rows: int) -> list[str] | None:
    """For a table with no times, if its rows are the steps of a year of 365 days."""
    per_hour, left = divmod(rows, _YEAR_HOURS)
    if left or per_hour not in (1, 2, 4, 6, 12, 60):
        return None
    times = np.datetime64("2001-01-01T00:00") + np.arange(rows) * np.timedelta64(60 // per_hour, "m")
    return [f"{YEAR_FOR_NONE}{text[4:]}" for text in np.datetime_as_string(times).tolist()]
