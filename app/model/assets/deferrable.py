"""Loads that need some energy by a deadline, and may take it at any time before."""

from collections import defaultdict
from datetime import tzinfo
from functools import cached_property
from typing import NamedTuple

from pydantic import Field

from app.model.assets.asset import Asset
from app.model.base import Conflicts, NonNegative, Number, Part, Positive, Text
from app.model.errors import InputError
from app.model.hours import Hours
from app.model.points import DeferrableLoadPoints
from app.model.times import parse_time

MET_SHARE = 1e-3
"""A need counts as met once no more than this share of it is left."""


class Need(NamedTuple):
    """Energy that a load is to draw between two times."""

    id: str
    asset: str
    from_s: int
    until_s: int
    kwh: float

    def left_kwh(self, delivered_kwh: float) -> float:
        return left_kwh if (left_kwh := self.kwh - delivered_kwh) > MET_SHARE * self.kwh else 0.0


class DailyNeed(Hours):
    energy_kwh: Positive


class FiledTask(Part):
    energy_kwh: Positive
    from_time: Text | None = Field(default=None, alias="from")
    """With `until`, an ISO 8601 time. One with no offset is local."""
    until: Text

    def window_s(self, zone: tzinfo) -> tuple[int, int]:
        """Raises InputError, with the field's name as its place."""
        from_s = 0 if self.from_time is None else parse_time(self.from_time, zone, "from")
        if (until_s := parse_time(self.until, zone, "until")) <= from_s:
            raise InputError.at("until", "must be after from")
        return from_s, until_s


class DeferrableLoad(Asset):
    min_kw: NonNegative = 0
    """The least that it draws while it runs. An on/off load has its `max_kw` here too."""
    max_kw: Positive
    min_up_minutes: NonNegative = 0
    """Its least run, which gives way only to keep other load on."""
    kvar_per_kw: Number = 0
    daily: tuple[DailyNeed, ...] = Field(default=(), max_length=48)
    tasks: tuple[FiledTask, ...] = Field(default=(), max_length=1000)
    """Needs that come once. In live control they can also be posted."""

    @cached_property
    def points(self) -> DeferrableLoadPoints:
        return DeferrableLoadPoints.of(self.id)

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    def needs(self, zone: tzinfo, from_s: int, to_s: int) -> list[Need]:
        """Those of the site's file that reach into the span. A need keeps its id for as long as it keeps its times."""
        windows = [(span, need.energy_kwh) for need in self.daily for span in need.windows_s(zone, from_s, to_s)]
        windows += [(task.window_s(zone), task.energy_kwh) for task in self.tasks]
        kwh: defaultdict[tuple[int, int], float] = defaultdict(float)
        for (start_s, end_s), energy_kwh in windows:
            if start_s < to_s and end_s > from_s:
                kwh[start_s, end_s] += energy_kwh
        return [Need(f"{self.id} {span[0]} {span[1]}", self.id, *span, kwh[span]) for span in sorted(kwh)]

    def conflicts(self) -> Conflicts:
        yield from self.out_of_order("min_kw", "max_kw")
        if self.min_up_minutes and not self.min_kw:
            yield ("min_up_minutes",), "needs a min_kw above 0, which is what it draws at least while it runs"
