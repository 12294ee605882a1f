"""The plant's state as its readings show it. It is stored with each decision, so a new field needs a default."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import Field

from app.model.setpoints import Record


class Reading(Record):
    time_s: int
    value: float


class GeneratorState(NamedTuple):
    running: bool
    kw: float
    since_s: int | None
    """When it last started or stopped; None if that is longer ago than any timer."""
    commanded_s: int | None = None
    """When it was told to start, while it has not yet done so."""
    tripped_s: int | None = None
    """When it last stopped without being told to."""
    late_s: int = 0
    """For how long its meter has shown that the start under way is overdue."""
    failed_s: int | None = None
    """When a start was last given up, if it has not run since."""


class PlannedOutage(NamedTuple):
    since_s: int
    opened: bool
    """Whether the plant has reported the tie open since the outage began."""


class DayTotals(Record):
    """Totals since the local midnight at `start_s`."""

    start_s: int = 0
    cost: float = 0.0
    served_kwh: float = 0.0
    renewable_kwh: float = 0.0
    shed_kwh: float = 0.0
    shifted_kwh: dict[str, float] = Field(default_factory=dict)
    emitted_kg: dict[str, float] = Field(default_factory=dict)


class BillingPeak(NamedTuple):
    period: str
    kw: float


@dataclass(frozen=True, eq=False)
class PlantState:
    time_s: int | None = None
    latest: dict[str, Reading] = field(default_factory=dict)
    """Each point's newest reading. Only readings after it are new."""
    runs: dict[str, GeneratorState] = field(default_factory=dict)
    soc: dict[str, float] = field(default_factory=dict)
    """Each battery's state of charge: its last reading, moved on by its power since then."""
    soc_turns: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """The turning points of each battery's open cycles, for pricing its wear."""
    peak: BillingPeak | None = None
    outage: PlannedOutage | None = None
    """The planned outage of the grid that is under way."""
    today: DayTotals = field(default_factory=DayTotals)
