"""Loads and dump loads."""

from functools import cached_property

from pydantic import Field

from app.model.assets.asset import Asset
from app.model.base import Conflicts, Id, NonNegative, Number, Part, Positive, Share
from app.model.points import ConsumerPoints, LoadPoints


class Spread(Part):
    bus: Id
    kw: NonNegative
    kvar: Number = 0


class Elasticity(Part):
    """Demand changes by `coefficient` × (price - reference_price) / reference_price, as a share of itself."""

    coefficient: float = Field(ge=-5, le=0)
    reference_price: Positive
    max_share: Share = 0.5
    """The most by which price moves demand, either way."""


class Load(Asset):
    shed_cost_per_kwh: Positive | None = None
    """Also its rank: the cheapest load is shed first."""
    shift_share: Share = 0
    max_kw: Positive | None = None
    """The most that it could ever draw, used only to refuse implausible readings."""
    kvar_per_kw: Number = 0
    """Reactive demand of a load on one `bus`."""
    spread: tuple[Spread, ...] = ()
    elasticity: Elasticity | None = None
    """Response to the load's `price` series, or without one to the import price."""

    @cached_property
    def points(self) -> LoadPoints:
        return LoadPoints.of(self.id)

    def conflicts(self) -> Conflicts:
        if self.spread and self.bus is not None:
            yield ("bus",), "give either bus or spread"
        if self.spread and not any(part.kw for part in self.spread):
            yield ("spread",), "at least one kw must be above 0"


class DumpLoad(Asset):
    max_kw: Positive
    value_per_kwh: Number = 0
    kvar_per_kw: Number = 0

    @cached_property
    def points(self) -> ConsumerPoints:
        return ConsumerPoints.of(self.id)

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    def hourly_cost(self, kw: float) -> float:
        return -kw * self.value_per_kwh
