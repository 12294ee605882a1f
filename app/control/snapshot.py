"""The frozen inputs of a decision, and what the two stages make of them."""

from dataclasses import dataclass, field
from functools import cached_property

from app.estimation.availability import is_down
from app.estimation.units.capability import learned_site, local_outputs_kw
from app.forecasting.memory import Memory
from app.model.assets.deferrable import Need
from app.model.plan import Plan
from app.model.series import Series
from app.model.setpoints import Alarm, Override, Setpoints
from app.model.site import Site
from app.planning.value.worth import StoredWorth


@dataclass(frozen=True, eq=False)
class Schedule:
    """The plan in force: the commitment up to `until_s`, and the look-ahead in longer steps after it."""

    plan: Plan
    made_s: int
    until_s: int
    cause: str
    basis: str
    """The outages, overrides and tasks that it was made for, a line for each. A change in them calls for a new one."""
    fallback: bool = False
    forecasts: Series | None = None
    """The supplied forecasts that it was made from."""
    worths: dict[str, StoredWorth] = field(default_factory=dict)
    """By the demand charge whose peak each one goes by, or under "" where there is none."""
    peaks_kw: dict[str, float] = field(default_factory=dict)
    """By demand charge: the peak that is likely to be reached anyway, or that the peak-shaving rule holds."""
    paid_peaks_kw: dict[str, float] = field(default_factory=dict)
    """The peaks that were already paid for then."""

    def covers(self, time_s: int) -> bool:
        return self.plan.series.start_s <= time_s < self.until_s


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
    tasks: tuple[Need, ...] = ()
    """The needs that have been posted, and have not been ended."""

    @cached_property
    def plant(self) -> Site:
        """The site as it has shown itself to be. Plans are made for this one."""
        return learned_site(self.site, self.memory)

    @cached_property
    def local_kw(self) -> dict[str, float]:
        """The output of each unit that takes no orders."""
        return local_outputs_kw(self.site, self.memory)

    @property
    def active_overrides(self) -> list[Override]:
        """The last one given for each unit that takes orders."""
        units = {unit.id for unit in self.site.units} - self.local_kw.keys()
        return list({o.asset: o for o in self.overrides if o.until_s > self.time_s and o.asset in units}.values())

    @property
    def active_tasks(self) -> list[Need]:
        loads = {load.id for load in self.site.deferrable_loads}
        return [task for task in self.tasks if task.until_s > self.time_s and task.asset in loads]

    def is_down(self, point: str) -> bool:
        return is_down(self.memory, point, self.time_s)


@dataclass(frozen=True)
class Decision:
    setpoints: Setpoints
    alarms: tuple[Alarm, ...]
    look_ahead: Series | None = None
    """The planned points and the inputs that it expects from now on, with the inputs' P10 and P90 where known."""
