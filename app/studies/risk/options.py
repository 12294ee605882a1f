"""The risk study's options."""

from typing import Annotated, Literal

from pydantic import Field

from app.model.base import Conflicts, NonNegative, Positive, Text
from app.studies.cases import PlanningOptions
from app.studies.options import Count, Seed


class RiskOptions(PlanningOptions):
    method: Literal["point-estimate", "monte-carlo"] = "point-estimate"
    std: dict[Text, Annotated[NonNegative, Field(le=3)]] | None = None
    """Each uncertain point's deviation, as a share of its forecast. `grid.price` moves both of the grid's prices."""
    distributions: dict[Text, Literal["normal", "weibull", "lognormal"]] = Field(default_factory=dict)
    """For the points in `std` that are not normal."""
    hold_minutes: Positive | None = None
    """How long an error lasts before a new one is drawn: by default one step, or an hour where `std` is left out."""
    samples: Count = Field(default=1000, ge=10, le=1_000_000)
    """For Monte Carlo."""
    seed: Seed = 0
    quantiles: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(
        default=(0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99), min_length=1, max_length=200
    )

    def conflicts(self) -> Conflicts:
        for point in self.distributions:
            if point not in (self.std or {}):
                yield ("distributions", point), "has no entry in std"
