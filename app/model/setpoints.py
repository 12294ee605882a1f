"""What the service tells a plant to do, and what an operator tells the service."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from app.model.base import Id, LongText, Part

NEXT_STEPS = 6
"""How many later steps a dispatch serves, for a plant that loses its link."""

Source = Literal["optimizer", "fallback", "override"]
DeviceAlarmCode = Literal["device-offline", "write-failed", "write-budget"]


class Record(BaseModel):
    """A frozen value that is stored as JSON."""

    model_config = ConfigDict(frozen=True)


class Step(Record):
    """Set-points for a later step, for a plant that has lost its link by then."""

    valid_from_s: int
    valid_until_s: int
    values: dict[str, float]


class Shed(Record):
    load: str
    kw: float


class Contingency(Record):
    """If `lost` (the grid or a unit) goes, shed in this order. `kw` is what the units left could not pick up."""

    lost: str
    shed: tuple[Shed, ...]


class Setpoints(Step):
    source: Source
    reasons: dict[str, str]
    """A sentence for each asset id, and for `site`."""
    next_steps: tuple[Step, ...] = ()
    shed_order: tuple[Contingency, ...] = ()
    expected: dict[str, float] = {}
    """What should follow from these set-points, under the planned points' names, with the inputs assumed."""
    shadow: bool = False
    """Whether they were decided in shadow mode. They are then advice, and stay so if the site goes live."""


class Override(Record):
    """An operator holds a generator or battery on, off or at a power."""

    asset: str
    mode: Literal["on", "off", "power"]
    kw: float | None = None
    until_s: int


class Alarm(Record):
    """A condition that holds now. It is the same alarm for as long as `code` and `subject` are."""

    code: str
    subject: str
    severity: Literal["info", "warning", "critical"]
    message: str


class DeviceAlarm(Part):
    """An alarm that the plant reports, of a device that serves an asset."""

    code: DeviceAlarmCode
    subject: Id
    """An asset, a converter or a transformer of the site, `grid` or `site`."""
    message: LongText


DEVICE_SEVERITIES: dict[str, Literal["info", "warning"]] = {
    "device-offline": "warning",
    "write-failed": "warning",
    "write-budget": "info",
}
"""By code. Only the plant opens and clears these."""
OLD_WEATHER = "old-weather"
OUTSIDE_RUNS = frozenset({*DEVICE_SEVERITIES, OLD_WEATHER})
"""A site's runs open and clear the alarms of all other codes."""
