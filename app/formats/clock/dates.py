"""Dates as people write them, and the order of day and month that a whole column implies."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from app.formats.text import setting, shown
from app.model.errors import InputError
from app.model.series import Floats
from app.model.times import EARLIEST_YEAR, LATEST_YEAR

SERIAL_OF_1970 = 25_569
"""Spreadsheets count days from the end of 1899."""

_WORD = r"[^\W\d_]{3,10}"
DATE = re.compile(
    r"(?:[^\W\d_]{2,10}\.?,? +)??"  # a weekday
    r"(?P<date>\d{4}(?:[-/]|\. ?)\d\d?(?:[-/]|\. ?)\d\d?\.?"
    r"|\d\d?(?:[-/]|\. ?)\d\d?(?:[-/]|\. ?)(?:\d{4}|\d\d)(?![\d])"
    r"|(?:19|2[01])\d\d[01]\d[0-3]\d"
    rf"|\d{{4}}[-/ ]{_WORD}[-/ ]\d\d?"
    rf"|\d\d?(?:st|nd|rd|th|er|\.)?[-/ ]?(?:de )?{_WORD}\.?[-/ ,]*(?:de )?(?:\d{{4}}|\d\d(?![\d:]))"
    rf"|{_WORD}\.?[-/ ]\d\d?(?:st|nd|rd|th)?[-/ ,]+\d{{4}}"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일])"
)
YEARLESS = re.compile(
    rf"(?P<date>\d\d?[-/.]\d\d?\.?|{_WORD}\.?[-/ ]\d\d?|\d\d?\.?[-/ ]{_WORD}\.?)(?:,? +(?=\d\d?(:\d\d| ?[apAP][mM]))|$)"
)
YEAR_FOR_NONE = 2000
"""Stands in where dates have no year. It has a 29 February."""
# How each month's name starts in English, German, French, Spanish, Italian, Portuguese, Dutch and the Nordic languages.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei|maj", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic|des"),
)
_FIELD_ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
_OPEN_ORDER = re.compile(r"\d\d?\W+\d\d?\W+\d+")
_EPOCH = date(1970, 1, 1).toordinal()


def _month_number(word: str) -> int:
    plain = unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()
    return next((number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, plain)), 0)


def _year_month_day(text: str, order: str) -> tuple[int, int, int]:
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1:
        return int(text[:4]), int(text[4:6]), int(text[6:])
    if len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return int(year), max(map(_month_number, re.findall(_WORD, text))), int(day)
    year, month, day = (numbers[index] for index in _FIELD_ORDERS["year-first" if len(numbers[0]) == 4 else order])
    return int(year), int(month), int(day)


def day_number(text: str, order: str = "day-first") -> float:
    """Days since 1970 for a match of DATE; NaN if there is no such day."""
    year, month, day = _year_month_day(text, order)
    if year < 100:
        year += 2000 if year < 70 else 1900
    return days_since_1970(year, month, day)


def days_since_1970(year: int, month: int, day: int) -> float:
    """NaN if there is no such day, or its year is out of range."""
    try:
        return date(year, month, day).toordinal() - _EPOCH if EARLIEST_YEAR <= year <= LATEST_YEAR else np.nan
    except (ValueError, OverflowError):
        return np.nan


def with_a_year(text: str) -> str:
    """A match of YEARLESS, in YEAR_FOR_NONE. Other text stays as it is."""
    if (match := YEARLESS.match(text)) is None:
        return text
    numeric = re.fullmatch(r"\d+(\W)\d+\.?", match["date"])
    return f"{match['date'].rstrip('.')}{numeric[1] if numeric else ' '}{YEAR_FOR_NONE} {text[match.end() :]}".strip()


def order_in(heading: str) -> str | None:
    """The order that a header such as `Date (MM/DD/YYYY)` states."""
    patterns = {"year-first": r"(yy|jj|aa)\Wmm\W", "day-first": r"(dd|tt|jj|gg)\Wmm\b", "month-first": r"mm\Wdd\b"}
    return next((order for order, pattern in patterns.items() if re.search(pattern, heading.lower())), None)


def settle_order(texts: Sequence[str], agrees: Callable[[str], bool], place: str) -> str | None:
    """The one order that suits a column's distinct dates, or None if they need none.

    `agrees` tells whether another column of the file confirms an order.
    """
    texts = [text for text in texts if _OPEN_ORDER.fullmatch(text)]
    if not texts:
        return None
    days = {order: np.array([day_number(text, order) for text in texts]) for order in _FIELD_ORDERS}
    fewest = min(np.isnan(each).sum() for each in days.values())
    orders = [order for order in days if np.isnan(days[order]).sum() == fewest]
    orders = [order for order in orders if _is_unbroken(days[order])] or orders
    if len(orders) > 1:
        orders = [order for order in orders if agrees(order)] or orders
    if len(orders) > 1:
        orders = [order for order in orders if order != "year-first"]
    # No country writes the month first with dots.
    if len(orders) == 1 or "." in texts[0] or np.array_equal(days["day-first"], days["month-first"], equal_nan=True):
        return orders[0]
    cause = f"the date {shown(texts[0])} is ambiguous: no row tells whether the day or the month comes first"
    raise InputError.at(place, f"{cause}; {setting('date_order: day-first or month-first')}")


def _is_unbroken(days: Floats) -> bool:
    """Whether the dates follow each other, but for a few days. With day and month swapped they leap by months."""
    leaps = np.diff(np.unique(days[~np.isnan(days)]))
    return bool(len(leaps) and leaps.min() == 1 and leaps.max() < 10)
