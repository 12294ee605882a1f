"""The trade-off study's options."""

from typing import Annotated, Literal

from pydantic import Field

from app.model.base import Gas, Id, NonNegative, Positive, PositiveShare, Share
from app.studies.cases import PlanningOptions
from app.studies.options import Count

TradeoffPart = Literal["emissions", "battery-life", "battery-size"]


class TradeoffOptions(PlanningOptions):
    parts: Annotated[tuple[TradeoffPart, ...], Field(min_length=1, max_length=3)] | None = None
    """By default, all that the site has the assets for."""
    points: Count = Field(default=9, ge=2, le=200)
    """How many plans trace a front."""
    gas: Gas | None = None
    """By default the first of co2, so2 and nox that the site emits."""
    battery: Id | None = None
    """By default the largest."""
    cycle_life: Literal["lead-acid", "nicd", "nas"] | None = None
    """For a battery with no `wear` of its own; by default lead-acid."""
    depths: tuple[PositiveShare, ...] = Field(default=(0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0), max_length=100)
    """The caps on depth of discharge to try."""
    capacities_kwh: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=200)] | None = None
    """The sizes to try, with power in proportion. By default from none to three times the present one."""
    capital_cost_per_kwh: NonNegative | None = None
    """By default the battery's `replacement_cost` over its capacity, or else 400."""
    upkeep_per_kwh_year: NonNegative = 0
    lifetime_years: Positive = Field(default=10, ge=0.1, le=200)
    interest_rate: Share = 0.06
