"""One control step as the meters saw it, beside what the plant had been told. The checks work on this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, wraps
from math import inf, isnan, nan
from typing import NamedTuple, TypeVar, cast

import numpy as np

from app.estimation.availability import availability_points
from app.estimation.meters.intake import Intake
from app.estimation.meters.pacing import LATE_SHARE
from app.estimation.state import Imbalance, MeterFault, MeterRecord, Orders, PlantState, Reading, UnitRecord
from app.model.assets.units import Battery, Generator, Unit
from app.model.points import GRID, SITE
from app.model.setpoints import Setpoints
from app.model.site import Site
from app.model.times import HOUR_S

# A step is checked only with meters that covered this much of it, and are read at least about once a step.
LEAST_COVERAGE, MOST_STEPS_A_READING = 0.5, 1.5
# A unit that follows its orders stays within these shares of its rating and of its output.
FOLLOWING_SHARES = (0.03, 0.02)
# The highest of many noisy samples lies about this far above the truth.
NOISE_SHARE = 0.02
# A load, and a renewable, swing by about these shares of their power within a step.
UNSEEN_SWING_SHARES = (0.01, 0.08)
# Within this much charge of either end, a battery may have run full or empty.
END_SOC = 0.015
# A meter that has been wrong is believed again after it has been right for this many steps.
STEPS_TO_CLEAR = 3
# A motor's start or a governor's swing is over by then.
LOW_FREQUENCY_S = 20


class StepMean(NamedTuple):
    mean: float
    low: float
    high: float
    positive: float
    doubt: float = 0.0
    """What rounding, and samples that are missing, could have made of the mean."""

    @classmethod
    def of(cls, value: float, doubt: float = 0.0) -> "StepMean":
        return cls(value, value, value, max(value, 0.0), doubt)


_NOTHING = StepMean.of(0.0)
_Finder = TypeVar("_Finder", bound=Callable[..., object])


def remembered(find: _Finder) -> _Finder:
    """For what many checks ask of a step, or of one unit in it. It must not rest on `faults` or `confirmed`."""

    @wraps(find)
    def kept(step: "MeteredStep", unit: Unit | None = None) -> object:
        if (found := step.found.get(key := (find, id(unit)))) is None:
            found = step.found[key] = find(step) if unit is None else find(step, unit)
        return found

    return cast(_Finder, kept)


@dataclass(eq=False)
class MeteredStep:
    """The checks change it as they go: `means`, `soc` and `state` only by its methods, which drop what was `found`."""

    site: Site
    end_s: int
    means: dict[str, StepMean]
    meters: Mapping[str, MeterRecord]
    state: PlantState
    """As it was before the step."""
    statuses: Mapping[str, float]
    """The flags and limit points at its end, as measured or forecast."""
    orders: Orders | None
    faults: dict[str, MeterFault]
    bases: dict[str, str] = field(default_factory=dict)
    confirmed: set[str] = field(default_factory=set)
    """The points that other meters bear out."""
    residual_kw: float = 0.0
    """What is fed above what is drawn, unless a meter is plainly to blame for that."""
    imbalance: Imbalance | None = None
    is_contradictory: bool = False
    """Whether its powers do not add up, and nothing tells which is wrong."""
    soc: dict[str, float] = field(default_factory=dict)
    found: dict[object, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.step_s = self.site.control.step_minutes * 60
        self.hours = self.step_s / HOUR_S
        self.told: Mapping[str, float] = self.orders.told if self.orders else {}
        self.expected: Mapping[str, float] = self.orders.expected if self.orders else {}
        self.in_shadow = self.orders is not None and self.orders.shadow
        self.is_connected = bool(self.site.grid) and self.statuses.get(GRID.connected, 1.0) > 0.5
        last = self.state.step
        self.before: Mapping[str, float] = last.values if last and last.end_s == self.end_s - self.step_s else {}
        """What was believed of the step before. Empty after a silence, in which set-points may not have arrived."""

    def told_kw(self, point: str) -> float:
        """A controllable load's order. It is off before the first, and NaN where the plant runs itself."""
        return nan if self.in_shadow else self.told.get(point, 0.0)

    def value(self, point: str) -> float:
        """NaN if it is not known."""
        read = self.means.get(point)
        return read.mean if read else nan

    @property
    def is_dark(self) -> bool:
        return self.value(SITE.frequency_hz) < self.site.frequency_hz / 2

    @cached_property
    def is_steady(self) -> bool:
        """Whether one set of orders held throughout, on the plant that they were made for."""
        flags = availability_points(self.site)
        as_planned = all(self.statuses.get(flag, 1.0) >= self.expected.get(flag, 1.0) for flag in flags)
        same_tie = self.expected.get(GRID.connected, 0.0) == self.is_connected
        was_heard = self.before or self.state.step is None
        return bool(self.orders and self.orders.is_whole and was_heard and as_planned and same_tie)

    @remembered
    def is_planned_on(self, unit: Unit) -> bool:
        return all(self.expected.get(flag, 0.0) > 0.5 and self.statuses.get(flag, 1.0) for flag in unit.status_points)

    @remembered
    def is_local(self, unit: Unit) -> bool:
        """Whether it had no orders, says that it takes none, or said so when the step began."""
        return self.in_shadow or self.statuses.get(unit.points.remote, 1.0) < 0.5 or self.state.reports_local(unit)

    @remembered
    def tolerance_kw(self, unit: Unit) -> float:
        read = self.means.get(unit.points.kw, _NOTHING)
        return FOLLOWING_SHARES[0] * unit.rating_kw + FOLLOWING_SHARES[1] * abs(read.mean) + read.doubt

    @cached_property
    def unseen_swing_kw(self) -> float:
        """How far demand less renewables may have swung about its mean, where the meters send only means."""
        shares = [(each, UNSEEN_SWING_SHARES[0]) for each in self.site.loads]
        flows = [*shares, *((each, UNSEEN_SWING_SHARES[1]) for each in self.site.renewables)]
        means = ((self.means.get(each.points.kw), share) for each, share in flows)
        return sum(share * read.mean for read, share in means if read and read.low == read.high)

    def unrest(self, unit: Unit) -> float:
        """How much it moved, within the step or since the last, as a share of its rating."""
        read = self.means[unit.points.kw]
        within_kw = read.high - read.low - 2 * NOISE_SHARE * abs(read.mean)
        return max(within_kw, abs(read.mean - self.before.get(unit.points.kw, read.mean))) / unit.rating_kw

    def limit_kw(self, point: str, in_file: float | None) -> float:
        """The lowest that it may have been in the step."""
        was = self.state.latest.get(point)
        return min(inf if in_file is None else in_file, self.statuses.get(point, inf), was.value if was else inf)

    def range_kw(self, unit: Unit) -> tuple[float, float]:
        """What it could surely give throughout the step, if its file and its limit points are right."""
        if isinstance(unit, Generator):
            return self._generator_range_kw(unit)
        assert isinstance(unit, Battery)
        socs = (self.state.soc.get(unit.id, unit.initial_soc), self.soc.get(unit.id, unit.initial_soc))
        charge_kw = self.limit_kw(unit.points.max_charge_kw, float(unit.limits_kw(max(socs))[0]))
        discharge_kw = self.limit_kw(unit.points.max_discharge_kw, float(unit.limits_kw(min(socs))[1]))
        record, kw = self.state.charges.get(unit.id), self.means.get(unit.points.kw, _NOTHING).mean
        margin = END_SOC + (2 * record.noise if record else 0.0)
        return (
            -min(charge_kw, max(-kw, 0.0) if socs[1] >= unit.max_soc - margin else inf),
            min(discharge_kw, max(kw, 0.0) if socs[1] <= unit.floor_soc + margin else inf),
        )

    def _generator_range_kw(self, unit: Generator) -> tuple[float, float]:
        minutes, was_kw = self.step_s / 60, self.before.get(unit.points.kw, self.told.get(unit.points.kw, 0.0))
        low_kw = max(unit.min_kw, was_kw - (unit.ramp_down_kw_per_minute or inf) * minutes)
        high_kw = max(unit.min_kw, was_kw + (unit.ramp_up_kw_per_minute or inf) * minutes)
        high_kw = min(high_kw, self.limit_kw(unit.points.max_kw, unit.max_kw))
        return min(low_kw, high_kw), high_kw

    @property
    def tie_range_kw(self) -> tuple[float, float]:
        if (grid := self.site.grid) is None or not self.is_connected:
            return 0.0, 0.0
        export_kw = self.limit_kw(GRID.max_export_kw, grid.max_export_kw)
        return -export_kw, self.limit_kw(GRID.max_import_kw, grid.max_import_kw)

    def estimate(self, point: str, value: float, basis: str, doubt: float = 0.0) -> None:
        self.means[point], self.bases[point] = StepMean.of(value, doubt), basis
        self.found.clear()

    def believe_soc(self, battery_id: str, soc: float | None) -> None:
        """None for a charge that is not known."""
        if soc != self.soc.get(battery_id):
            self.found.clear()
        if soc is None:
            del self.soc[battery_id]
        else:
            self.soc[battery_id] = soc

    def learn(self, units: dict[str, UnitRecord]) -> None:
        if units or self.state.units:
            self.state = self.state.changed(units=units)
            self.found.clear()

    def blame(self, point: str, estimate: float, basis: str, is_certain: bool = False, doubt: float = 0.0) -> None:
        """Puts the estimate in the place of the meter's reading, and keeps the evidence."""
        read, fault, meter = self.value(point), self.faults.get(point), self.meters.get(point)
        found = MeterFault("wrong", self.end_s, read, estimate, basis, is_certain=is_certain)
        should_move = fault is None or fault.kind == "frozen" or abs(estimate - fault.estimate) > 0.01 * abs(estimate)
        if meter and meter.unchanged_steps and should_move:
            found = found._replace(kind="frozen")
        elif abs(read + estimate) < 0.2 * abs(estimate):
            found = found._replace(kind="reversed")
        if fault:
            found = found._replace(since_s=fault.since_s, steps=fault.steps + 1, is_certain=True)
        self.faults[point] = found
        self.confirmed.discard(point)
        self.estimate(point, estimate, basis, doubt)

    def absolve(self, point: str) -> None:
        """The meter was right in this step. That counts only if it would not have been with its fault."""
        if (fault := self.faults.get(point)) is None:
            return
        value = self.value(point)
        is_telling = value != fault.read if fault.kind == "frozen" else not abs(value) < abs(fault.estimate) / 2
        if not fault.is_certain or (is_telling and fault.agreed_steps + 1 >= STEPS_TO_CLEAR):
            del self.faults[point]
        elif fault.steps == 1 and fault.kind == "wrong":
            self.faults[point] = fault._replace(kind="spike")
        elif is_telling:
            self.faults[point] = fault._replace(agreed_steps=fault.agreed_steps + 1)


def orders_of(previous: Setpoints | None, state: PlantState) -> Orders | None:
    """Set-points that came a little late held for the whole step, unless they answered a shortage in it."""
    if previous is None or state.time_s is None:
        return None
    slack_s = LATE_SHARE * (previous.valid_until_s - previous.valid_from_s)
    slack_s = slack_s if state.frequency.short_since_s is None else min(slack_s, LOW_FREQUENCY_S - 1)
    is_whole = state.time_s - previous.valid_from_s <= slack_s and not previous.shadow
    return Orders(previous.valid_until_s, previous.values, previous.expected, is_whole, previous.shadow)


def low_frequency_spell(
    site: Site, state: PlantState, intake: Intake, statuses: Mapping[str, float], orders: Orders | None
) -> MeteredStep | None:
    """The samples of the open step since its frequency fell below the band, if it is still there."""
    meter = intake.meters.get(SITE.frequency_hz)
    if orders is None or meter is None or meter.waiting is None:
        return None
    spell_s = meter.waiting.times_s[
        np.flatnonzero(meter.waiting.values >= site.frequency_range_hz[0]).max(initial=-1) + 1 :
    ]
    if not len(spell_s) or spell_s[-1] - spell_s[0] < LOW_FREQUENCY_S:
        return None
    found = {}
    for point, each in intake.meters.items():
        if (
            each.waiting
            and not state.is_doubted(point)
            and len(kw := each.waiting.values[each.waiting.times_s >= spell_s[0]])
        ):
            found[point] = StepMean(float(kw.mean()), float(kw.min()), float(kw.max()), float(kw.clip(0).mean()))
    return MeteredStep(site, orders.end_s, found, intake.meters, state, statuses, orders, dict(state.faults))


def newest_step(
    site: Site, state: PlantState, intake: Intake, statuses: Mapping[str, float], orders: Orders | None
) -> MeteredStep | None:
    """None if the readings close no step that has not been checked."""
    step_s = site.control.step_minutes * 60
    usable = {
        point: means[-1]
        for point, means in intake.means.items()
        if means[-1].coverage >= LEAST_COVERAGE and intake.meters[point].interval_s <= MOST_STEPS_A_READING * step_s
    }
    end_s = max([last.end_s for last in usable.values()], default=None)
    if end_s is None or (state.step and state.step.end_s == end_s):
        return None
    found = {}
    for point, (own_end_s, _, mean, low, high, positive, coverage) in usable.items():
        if own_end_s == end_s:
            total = state.latest.get(source) if (source := intake.meters[point].source).endswith("kwh") else None
            doubt = max(1 - coverage, 0.0) * (high - low) + _rounding(total, low, high, step_s)
            found[point] = StepMean(mean, low, high, positive, doubt)
    orders = next((each for each in (orders, state.orders) if each and each.end_s == end_s), None)
    return MeteredStep(site, end_s, found, intake.meters, state, statuses, orders, dict(state.faults))


def _rounding(total: Reading | None, low: float, high: float, step_s: int) -> float:
    """By the decimals that a meter shows: its own, or those of the running total that it comes from."""
    if isnan(low):
        return 0.0
    return HOUR_S / step_s * _last_digit(total.value, total.value) if total else _last_digit(low, high) / 2


def _last_digit(first: float, second: float) -> float:
    """1 or 0.1 if both are whole numbers of that, and not both 0; or else 0."""
    if not (first or second) or 1e-4 < first * 10 % 1 < 1 - 1e-4:  # most show more digits, which is quick to see
        return 0.0
    return next((unit for unit in (1, 0.1) if round(first / unit, 6) % 1 == round(second / unit, 6) % 1 == 0), 0.0)
