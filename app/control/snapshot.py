"""The frozen inputs of a decision, and what the two stages make of them."""

from dataclasses import dataclass

from app.estimation.availability import is_down
from app.forecasting.memory import Memory
from app.model.plan import Plan
from app.model.series import Series
from app.model.setpoints import Alarm, Override, Setpoints
from app.model.site import Site


@dataclass(frozen=True, eq=False)
class Schedule:
    """The plan in force: the commitment up to `until_s`, and the look-ahead in longer steps after it."""

    plan: Plan
    made_s: int
    until_s: int
    cause: str
    basis: str
    """The outages and overrides that it was made for, a line for each. A change in them calls for a new one."""
    fallback: bool = False
    forecasts: Series | None = None
    """The supplied forecasts that it was made from."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    site: Site
    time_s: int
    memory: Memory
    forecasts: Series
    """The supplied forecasts on the steps of `forecast_edges`, NaN where there is none."""
    overrides: tuple[Override, ...] = ()
    schedule: Schedule | None = None
    previous: Setpoints | None = None

    @property
    def active_overrides(self) -> list[Override]:
        """The last one given for each unit."""
        units = {unit.id for unit in self.site.units}
        return list({o.asset: o for o in self.overrides if o.until_s > self.time_s and o.asset in units}.values())

    def is_down(self, point: str) -> bool:
        return is_down(self.memory, point, self.time_s)


@dataclass(frozen=True)
class Decision:
    setpoints: Setpoints
    alarms: tuple[Alarm, ...]
    look_ahead: Series | None = None
    """The planned points and the inputs that it expects from now on, with the inputs' P10 and P90 where known."""
