"""What control knows of a site's past. It is made from measurements, and is stored with each decision."""

from typing import NamedTuple

from pydantic import Field

from app.forecasting.signals import Signal
from app.model.setpoints import Record


class Reading(Record):
    time_s: int
    value: float


class Run(NamedTuple):
    running: bool
    kw: float
    since_s: int | None
    """None for longer than any timer."""
    commanded_s: int | None = None
    """When it was told to start, while it has not yet."""
    tripped_s: int | None = None
    """When it last stopped without being told to."""
    late_s: int = 0
    """For how long its meter has shown that the start under way is overdue."""
    failed_s: int | None = None
    """When a start was last given up, if it has not run since."""


class Outage(NamedTuple):
    since_s: int
    opened: bool
    """Whether the plant has reported the tie open in it."""


class Today(Record):
    """Totals since the local midnight at `start_s`."""

    start_s: int = 0
    cost: float = 0.0
    served_kwh: float = 0.0
    renewable_kwh: float = 0.0
    shed_kwh: float = 0.0
    shifted_kwh: dict[str, float] = Field(default_factory=dict)
    emitted_kg: dict[str, float] = Field(default_factory=dict)


class Peak(NamedTuple):
    period: str
    kw: float


class Memory(Record):
    time_s: int | None = None
    latest: dict[str, Reading] = Field(default_factory=dict)
    """Each point's newest reading. Only readings after it are new."""
    runs: dict[str, Run] = Field(default_factory=dict)
    soc: dict[str, float] = Field(default_factory=dict)
    """The last reading, moved on by the power since."""
    soc_turns: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    signals: dict[str, Signal] = Field(default_factory=dict)
    prices: dict[str, float] = Field(default_factory=dict)
    """The last that were supplied, which hold until there are others."""
    peak: Peak | None = None
    outage: Outage | None = None
    """The planned outage of the grid that is under way."""
    today: Today = Today()
