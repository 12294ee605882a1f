"""The trade-off study's options."""

from typing import Annotated, Literal

from pydantic import Field

from app.model.base import Conflicts, Gas, Id, NonNegative, Positive, PositiveShare, Share
from app.studies.cases import PlanningOptions
from app.studies.options import Count

TradeoffPart = Literal["emissions", "battery-life", "battery-size"]
_NEEDS = {
    "replay": ("foresight", "stored_value_per_kwh"),
    "solar_sizes_kw": ("solar", "solar_capital_cost_per_kw", "solar_upkeep_per_kw_year", "solar_lifetime_years"),
}
"""Each option that widens the sweep, and those that mean nothing without it."""


class TradeoffOptions(PlanningOptions):
    parts: Annotated[tuple[TradeoffPart, ...], Field(min_length=1, max_length=3)] | None = None
    """By default, all that the site has the assets for; with `replay` or `solar_sizes_kw`, only `battery-size`."""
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
    solar_sizes_kw: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=200)] | None = None
    """The ratings to try, each with every battery size. Left out, solar stays as it is."""
    solar: Id | None = None
    """By default the largest solar array."""
    solar_capital_cost_per_kw: NonNegative | None = None
    """By default 1000."""
    solar_upkeep_per_kw_year: NonNegative = 0
    solar_lifetime_years: Positive = Field(default=25, ge=0.1, le=200)
    replay: bool = Field(default=False, strict=True)
    """Cost each size by a closed-loop simulation under the site's control, in place of a plan."""
    foresight: bool = True
    """Whether each replay has the cost of perfect foresight beside it."""
    stored_value_per_kwh: NonNegative | None = None
    """What a kWh gained by a battery over a replay is worth; by default, the fuel or imports that it would save."""

    @property
    def is_sizing(self) -> bool:
        """Whether it asks for more than the plain sweep of a battery."""
        return self.replay or self.solar_sizes_kw is not None

    def conflicts(self) -> Conflicts:
        for name, dependents in _NEEDS.items():
            if not getattr(self, name):
                given = (field for field in dependents if field in self.model_fields_set)
                yield from (((field,), f"has no effect without {name}") for field in given)
            elif self.parts and "battery-size" not in self.parts:
                yield (name,), "is for the part battery-size, which parts leaves out"
