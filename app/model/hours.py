"""Hours by season, day and local time, as tariffs and daily needs give them."""

import re
from collections.abc import Collection
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import AfterValidator, Field

from app.model.base import Part
from app.model.series import Flags, Ints
from app.model.times import DAY_S

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)
DAY_MINUTES = 24 * 60
OFFSET_S = 15 * 60
"""Every zone's offset is a multiple of this, and changes only at such a multiple."""
_SATURDAY, _SUNDAY = 5, 6
_EPOCH = date(1970, 1, 1)
_GROUPS = {"all": DAYS, "weekdays": DAYS[:_SATURDAY], "weekends": DAYS[_SATURDAY:]}


def _minutes(clock: str) -> int:
    hour, minute = clock.split(":")
    return 60 * int(hour) + int(minute)


def _time_of_day(clock: str) -> str:
    if not re.fullmatch(r"[0-9]{1,2}:[0-5][0-9]", clock) or _minutes(clock) > DAY_MINUTES:
        raise ValueError(f"must be a time of day from 00:00 to 24:00 (got {clock[:20]!r})")
    return clock


TimeOfDay = Annotated[str, AfterValidator(_time_of_day)]


class LocalTimes(NamedTuple):
    month: Ints
    weekday: Ints
    """From 0 for Monday. A holiday that falls on a weekday counts as a Sunday."""
    minute: Ints

    @classmethod
    def of(cls, times_s: Ints, zone: tzinfo, holidays: Collection[date] = ()) -> Self:
        local_s = local_seconds(times_s, zone)
        dates = (local_s // DAY_S).astype("datetime64[D]")
        weekday = (local_s // DAY_S + 3) % 7  # the epoch was a Thursday
        if holidays:
            is_holiday = np.isin(local_s // DAY_S, [(day - _EPOCH).days for day in holidays])
            weekday = np.where(is_holiday & (weekday < _SATURDAY), _SUNDAY, weekday)
        month = dates.astype("datetime64[M]").astype(np.int64) % 12 + 1
        return cls(month, weekday, local_s % DAY_S // 60)


def local_seconds(times_s: Ints, zone: tzinfo) -> Ints:
    """What the local clock shows, in seconds since it showed the epoch."""
    slots, places = np.unique(times_s // OFFSET_S, return_inverse=True)
    offsets = (datetime.fromtimestamp(slot * OFFSET_S, zone).utcoffset() or timedelta() for slot in slots.tolist())
    return times_s + np.array([offset.total_seconds() for offset in offsets], np.int64)[places]


def _among(values: Ints, chosen: Collection[int]) -> Flags:
    """`np.isin` for small numbers, without the set-up that would cost live control more than the work."""
    return (sum(1 << each for each in set(chosen)) >> values & 1).astype(bool)


class Hours(Part):
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(default=tuple(range(1, 13)), min_length=1)
    days: Literal["all", "weekdays", "weekends"] | Annotated[tuple[Day, ...], Field(min_length=1)] = "all"
    from_time: TimeOfDay = Field(default="00:00", alias="from")
    to_time: TimeOfDay = Field(default="24:00", alias="to")
    """One that is not after `from` is on the next day."""

    @cached_property
    def minutes(self) -> tuple[int, int]:
        """When they begin and end, from the midnight before they begin."""
        first, stop = _minutes(self.from_time) % DAY_MINUTES, _minutes(self.to_time)
        return first, stop if stop > first else stop + DAY_MINUTES

    @property
    def weekdays(self) -> list[int]:
        return [DAYS.index(day) for day in (_GROUPS[self.days] if isinstance(self.days, str) else self.days)]

    def cover(self, local: LocalTimes) -> Flags:
        """As a tariff reads them: each moment goes by its own date, after midnight too."""
        first, stop = self.minutes
        within = (local.minute - first) % DAY_MINUTES < stop - first
        return within & _among(local.month, self.months) & _among(local.weekday, self.weekdays)

    def windows_s(self, zone: tzinfo, from_s: int, to_s: int) -> list[tuple[int, int]]:
        """As a daily need reads them: those that open on one of these days, and reach into the span."""
        first_day, last_day = (datetime.fromtimestamp(time_s, zone).date() for time_s in (from_s, to_s))
        days = (first_day + timedelta(days=ahead) for ahead in range(-1, (last_day - first_day).days + 1))
        opening = (day for day in days if day.month in self.months and day.weekday() in self.weekdays)
        windows = (
            [int((datetime.combine(day, time(), zone) + timedelta(minutes=m)).timestamp()) for m in self.minutes]
            for day in opening
        )
        # A clock change may skip a whole window, which then keeps its end and its length.
        length_s = 60 * (self.minutes[1] - self.minutes[0])
        spans_s = ((start_s if start_s < end_s else end_s - length_s, end_s) for start_s, end_s in windows)
        return [(start_s, end_s) for start_s, end_s in spans_s if start_s < to_s and end_s > from_s]
