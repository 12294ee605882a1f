"""The committed units as the rules walk through the steps: what each may do next, and which sets are worth trying."""

from functools import cache
from itertools import product
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from app.model.series import Flags, Floats
from app.planning.couplings import UNNEEDED_SHARE
from app.planning.offers import UnitColumns
from app.planning.primitives import SLACK_MINUTES, Primitives
from app.planning.rules.policies import NUDGE, RELIED_ON_SHARE

MOST_ENUMERATED = 6
MOST_SWAPPED = 12
# A start or a stop has to pay for itself within this time.
PAYBACK_HOURS = 1.0
_NUMBERS = (
    *("most_reserve_kw", "min_up_minutes", "min_down_minutes", "start_cost", "stop_cost"),
    *("cold_start_cost", "cold_after_minutes", "need_price", "cost_per_kw2h", "emission_price"),
)
_numbers_of = attrgetter(*_NUMBERS)


class UnitOptions(NamedTuple):
    """By unit, should it run in this step."""

    low_kw: Floats
    high_kw: Floats
    need_value: Floats
    """What a kWh that it draws is worth to its needs."""


class Fleet:
    """Arrays are by unit, or [step, unit]. A need that can wait takes only the room under a guarded peak."""

    def __init__(self, primitives: Primitives, columns: UnitColumns, guards_peak: bool) -> None:
        self.units, self.columns, self._hours, units = (
            primitives.committed,
            columns,
            primitives.hours,
            primitives.committed,
        )
        rows = [(*unit.initial[:3], unit.grid_forming, unit.sign, *_numbers_of(unit)) for unit in units]
        numbers = np.array(rows, float).reshape(-1, 5 + len(_NUMBERS)).T.copy()
        self.running, self.kw, self.for_minutes = numbers[0] > 0, numbers[1], numbers[2]
        self.grid_forming, self.generates, self.most_reserve_kw = numbers[3], numbers[4] > 0, numbers[5]
        self._up_minutes, self._down_minutes, self._start_cost, self._stop_cost = numbers[6:10]
        self._cold_cost, self._cold_minutes, self._need_price, self._per_kw2h, self._emission_price = numbers[10:]
        arrays = [(unit.low_kw, unit.high_kw, unit.ramp_up_kw, unit.ramp_down_kw, unit.feed_price) for unit in units]
        by_step = np.array(arrays).reshape(-1, 5, primitives.steps).transpose(1, 2, 0).copy()
        self._low_kw, self._high_kw, self._rise_kw, self._fall_kw, self._feed_price = by_step
        self._has_ramps, self._unforced = bool(np.isfinite(by_step[2:4]).any()), ~(columns.must_on | columns.must_off)
        self._held = [(at, unit.held_kw) for at, unit in enumerate(units) if unit.held_kw is not None]
        self._needy = [at for at, unit in enumerate(units) if unit.need_price]
        self.has_loads = any(unit.sign < 0 for unit in units)
        self._patient_price = np.full(primitives.steps, np.inf)
        for tie in primitives.ties if guards_peak and self._needy else ():
            self._patient_price = np.where(tie.available, tie.feed_price + tie.emission_price + 0.9 * NUDGE, np.inf)
        needs = sorted((need.stop, need.first, need.kwh, at) for at, unit in enumerate(units) for need in unit.needs)
        self._needs = [(range(first, stop), at) for stop, first, _, at in needs]
        self._left_kwh = [kwh for _, _, kwh, _ in needs]

    def ramp_range_kw(self, step: int) -> tuple[Floats, Floats]:
        """As `CommittedUnit.ramp_range_kw`, for all units."""
        low_kw, high_kw = self._low_kw[step], self._high_kw[step]
        least_kw = np.minimum(np.maximum(low_kw, self.kw - self._fall_kw[step]), high_kw)
        return least_kw, np.minimum(high_kw, np.maximum(self.kw + self._rise_kw[step], low_kw))

    def options(self, step: int, always: bool) -> UnitOptions | None:
        """None if the units have no ramps and no needs, so that their offers stand as they are listed.

        A need is met as early as it can be, since the rules do not look ahead to see whether there is time later.
        """
        if not (always or self._has_ramps or self._needy):
            return None
        (low_kw, high_kw), need_value = self.ramp_range_kw(step), np.zeros(len(self.units))
        due_kwh = self._due_kwh(step) if self._needy else need_value
        for at in self._needy:
            low_kw[at] = min(max(low_kw[at], -due_kwh[at] / self._hours[step]), high_kw[at])
            price = self._need_price[at] if due_kwh[at] > 1e-6 else -UNNEEDED_SHARE * self._need_price[at]
            need_value[at] = min(price, self._patient_price[step]) if price > 0 and self._can_wait(step, at) else price
        for at, held_kw in self._held:
            if not np.isnan(held_kw[step]):
                low_kw[at] = high_kw[at] = held_kw[step]
        return UnitOptions(low_kw, high_kw, need_value)

    def running_rates(self, step: int, kw: Floats) -> Floats:
        """What an hour of running at these powers adds to the objective."""
        on_kw = self.columns.on_kw[step]
        price = self._feed_price[step] + self._emission_price + self._per_kw2h * (kw + on_kw)
        return np.asarray(self.columns.on_rate[step] + (kw - on_kw) * price)

    def choices(self, step: int) -> tuple[Flags, Flags]:
        """The set that runs if nothing is switched by choice, and the units that may be."""
        served = self.for_minutes + SLACK_MINUTES >= np.where(self.running, self._up_minutes, self._down_minutes)
        # `switching_rates` prices the early stop of a unit that draws.
        free = (served | self.running & ~self.generates if self.has_loads else served) & self._unforced[step]
        unswitched = np.where(self._unforced[step], self.running, ~self.columns.must_off[step])
        if self._has_ramps:
            free &= self.kw <= np.maximum(self._low_kw[step], self._fall_kw[step]) + 1e-6
        if not self._needy:
            return unswitched, free
        # A load with nothing due is no outlet for a surplus, so it stops once its least run is over.
        idle = (self._need_price > 0) & (self._due_kwh(step) <= 1e-6) & ~(self.running & ~served)
        idle &= ~self.columns.must_on[step]
        return unswitched & ~idle, free & ~idle

    def _can_wait(self, step: int, at: int) -> bool:
        """Whether all its open needs would still fit well into the steps after this one."""
        unit, lacking_kwh = self.units[at], 0.0
        for (steps, owner), left_kwh in zip(self._needs, self._left_kwh, strict=True):
            if owner == at and step in steps:
                lacking_kwh += left_kwh
                if lacking_kwh > RELIED_ON_SHARE * -unit.low_kw[step] * self._hours[step + 1 : steps.stop].sum():
                    return False
        return unit.scheduled_kwh is None

    def _due_kwh(self, step: int) -> Floats:
        """By unit: what its open needs lack, less what a schedule that is followed will still give them later."""
        due_kwh, lacking_kwh = np.zeros((2, len(self.units)))
        for (steps, at), left_kwh in zip(self._needs, self._left_kwh, strict=True):
            if step in steps:
                lacking_kwh[at] += left_kwh
                planned_kwh = self.units[at].scheduled_kwh
                now_kwh, later_kwh = (
                    (0.0, 0.0) if planned_kwh is None else (planned_kwh[step], planned_kwh[step + 1 : steps.stop].sum())
                )
                due_kwh[at] = max(due_kwh[at], lacking_kwh[at] - later_kwh, min(now_kwh, lacking_kwh[at]))
        return np.asarray(due_kwh)

    def switching_rates(self, step: int) -> Floats:
        """What switching each unit costs, as an hourly rate."""
        cold_cost = self._cold_cost * (self.for_minutes > self._cold_minutes)
        rates: Floats = np.where(self.running, self._stop_cost, np.maximum(self._start_cost, cold_cost)) / PAYBACK_HOURS
        for at in self._needy:
            if self.running[at] and self.for_minutes[at] + SLACK_MINUTES < self._up_minutes[at]:
                rates[at] += self.units[at].early_stop_price[step]
        return rates

    def advance(self, step: int, running: Flags, kw: Floats) -> None:
        self.for_minutes = np.where(running == self.running, self.for_minutes, 0.0) + self._hours[step] * 60
        self.running, self.kw = running, kw
        drawn_kwh = -kw * self._hours[step]
        for index, (steps, at) in enumerate(self._needs):  # the nearest deadline is served first
            given_kwh = min(drawn_kwh[at], self._left_kwh[index]) * (step in steps)
            drawn_kwh[at] -= given_kwh
            self._left_kwh[index] -= given_kwh


@cache
def _flips(count: int) -> Flags:
    if count <= MOST_ENUMERATED:
        return np.array(list(product((False, True), repeat=count)), bool)
    single = np.vstack((np.zeros(count, bool), np.eye(count, dtype=bool)))
    first, second = np.triu_indices(len(single), 1)
    return np.vstack((single[:1], single[first] | single[second])) if count <= MOST_SWAPPED else single


def sets_near(running: Flags, free: Flags) -> Flags:
    """[set, unit], `running` first: every set if few are free, else those one or two switches away."""
    flips = _flips(np.count_nonzero(free))
    sets = running[None].repeat(len(flips), axis=0)
    sets[:, free] ^= flips
    return sets
