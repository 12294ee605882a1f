"""Time inside the product is whole seconds since the epoch; the site's zone matters only for days and quarters."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

from app.model.errors import InputError

HOUR_S = 3600
DAY_S = 24 * HOUR_S
QUARTER_HOURS = (0, 6, 12, 18)
EARLIEST_YEAR, LATEST_YEAR = 1971, 2199


def to_iso(time_s: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(int(time_s), zone).isoformat()


@lru_cache(maxsize=64)
def to_clock(time_s: float, zone: tzinfo) -> str:
    """The local hour and minute, for sentences."""
    return f"{datetime.fromtimestamp(int(time_s), zone):%H:%M}"


def parse_time(text: str, zone: tzinfo, place: str = "time") -> int:
    """Read an ISO 8601 time. One with no offset is in `zone`, and must exist there exactly once."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError.at(place, f"{text[:60]!r} is not an ISO 8601 time such as 2026-06-01T12:00+02:00") from None
    if not EARLIEST_YEAR <= moment.year <= LATEST_YEAR:
        raise InputError.at(place, f"{text!r} is not between the years {EARLIEST_YEAR} and {LATEST_YEAR}")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError.at(place, f"the clock change in {zone} skips or repeats {text!r}; give its offset")
    return int(moment.astimezone(UTC).timestamp())


def _local_hours_s(time_s: int, zone: tzinfo, hours: tuple[int, ...]) -> list[int]:
    return _strikes_s(datetime.fromtimestamp(time_s, zone).date(), zone, hours)


@lru_cache(maxsize=256)
def _strikes_s(today: date, zone: tzinfo, hours: tuple[int, ...]) -> list[int]:
    """When the local clock strikes these hours, from the day before to two days after."""
    days = (today + timedelta(days=ahead) for ahead in (-1, 0, 1, 2))
    return sorted(int(datetime.combine(day, time(hour), zone).timestamp()) for day in days for hour in hours)


def _span(time_s: int, marks_s: list[int]) -> tuple[int, int]:
    place = bisect_right(marks_s, time_s)
    return marks_s[place - 1], marks_s[place]


@lru_cache(maxsize=64)
def day_span(time_s: int, zone: tzinfo) -> tuple[int, int]:
    """The local midnights around a time."""
    return _span(time_s, _local_hours_s(time_s, zone, (0,)))


@lru_cache(maxsize=64)
def quarter_span(time_s: int, zone: tzinfo) -> tuple[int, int]:
    """The start and end of the quarter of the day: 5, 6 or 7 hours, as the clocks change."""
    return _span(time_s, _local_hours_s(time_s, zone, QUARTER_HOURS))


@lru_cache(maxsize=64)
def step_span(time_s: int, zone: tzinfo, step_minutes: int) -> tuple[int, int]:
    """The start and end of the control step. Steps keep in line with the local hour."""
    offset = datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()
    start_s = time_s - (time_s + int(offset.total_seconds())) % (step_minutes * 60)
    return start_s, start_s + step_minutes * 60


@lru_cache(maxsize=64)
def month_span(time_s: int, zone: tzinfo) -> tuple[int, int]:
    """The local midnights at which a time's month begins and ends."""
    first = datetime.fromtimestamp(time_s, zone).date().replace(day=1)
    following = (first + timedelta(days=31)).replace(day=1)
    start_s, end_s = (int(datetime.combine(day, time(), zone).timestamp()) for day in (first, following))
    return start_s, end_s


@lru_cache(maxsize=64)
def billing_period(time_s: int, zone: tzinfo, period: str) -> str:
    """A label that is the same all through one local `month` or `day`."""
    return datetime.fromtimestamp(time_s, zone).strftime("%Y-%m" if period == "month" else "%Y-%m-%d")


def billing_periods(from_s: int, to_s: int, zone: tzinfo, period: str) -> Iterator[tuple[str, int, int]]:
    """The label, the start and the end of each local `month` or `day` that a span touches."""
    while from_s < to_s:
        start_s, from_s = (month_span if period == "month" else day_span)(from_s, zone)
        yield billing_period(start_s, zone, period), start_s, from_s
