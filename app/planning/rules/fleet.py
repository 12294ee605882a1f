"""The committed units as the rules walk through the steps: what each may do next, and which sets are worth trying."""

from functools import cache
from itertools import product

import numpy as np

from app.model.series import Flags, Floats
from app.planning.couplings import UNNEEDED_SHARE
from app.planning.primitives import SLACK_MINUTES, Primitives
from app.planning.rules.policies import NUDGE, RELIED_ON_SHARE

MOST_ENUMERATED = 6
MOST_SWAPPED = 12
# A start or a stop has to pay for itself within this time.
PAYBACK_HOURS = 1.0


class Fleet:
    """Arrays are by unit, or [step, unit]. A need that can wait takes only the room under a guarded peak."""

    def __init__(self, primitives: Primitives, guards_peak: bool) -> None:
        self.units, self._hours, units = primitives.committed, primitives.hours, primitives.committed
        self.running = np.array([unit.initial.running for unit in units], bool)
        self.kw = np.array([unit.initial.kw for unit in units], float)
        self.for_minutes = np.array([unit.initial.for_minutes for unit in units], float)
        self.grid_forming = np.array([unit.grid_forming for unit in units], bool)
        self.generates = np.array([unit.sign > 0 for unit in units], bool)
        self.firm_kw = primitives.by_step([unit.firm_kw for unit in units])
        self.reserve_share = primitives.by_step([unit.reserve_share for unit in units])
        self._must_on = primitives.by_step([unit.must_on for unit in units]) > 0
        self._must_off = primitives.by_step([unit.must_off for unit in units]) > 0
        self._stop_from_kw = primitives.by_step([np.maximum(unit.low_kw, unit.ramp_down_kw) for unit in units])
        self._early_stop_price = primitives.by_step([unit.early_stop_price for unit in units])
        self._up_minutes = np.array([unit.min_up_minutes for unit in units], float)
        self._down_minutes = np.array([unit.min_down_minutes for unit in units], float)
        self._patient_price = np.full(primitives.steps, np.inf)
        for tie in primitives.ties if guards_peak else ():
            self._patient_price = np.where(tie.available, tie.feed_price + tie.emission_price + 0.9 * NUDGE, np.inf)
        self._has_needs = np.array([unit.need_price > 0 for unit in units], bool)
        self.most_reserve_kw = np.array([unit.most_reserve_kw for unit in units], float)
        needs = sorted((need.stop, need.first, need.kwh, at) for at, unit in enumerate(units) for need in unit.needs)
        self._needs = [(range(first, stop), at) for stop, first, _, at in needs]
        self._left_kwh = [kwh for _, _, kwh, _ in needs]

    def options(self, step: int) -> tuple[Floats, Floats, Floats]:
        """Should each unit run: its least and most power, and what a kWh that it draws is worth to its needs.

        A need is met as early as it can be, since the rules do not look ahead to see whether there is time later.
        """
        due_kwh, options = self._due_kwh(step), np.empty((3, len(self.units)))
        for at, unit in enumerate(self.units):
            low_kw, high_kw = unit.ramp_range_kw(step, self.kw[at])
            if unit.need_price:
                low_kw = min(max(low_kw, -due_kwh[at] / self._hours[step]), high_kw)
            if unit.held_kw is not None and not np.isnan(unit.held_kw[step]):
                low_kw = high_kw = unit.held_kw[step]
            price = unit.need_price if due_kwh[at] > 1e-6 else -UNNEEDED_SHARE * unit.need_price
            price = min(price, self._patient_price[step]) if price > 0 and self._can_wait(step, at) else price
            options[:, at] = low_kw, high_kw, price
        return options[0], options[1], options[2]

    def choices(self, step: int) -> tuple[Flags, Flags]:
        """The set that runs if nothing is switched by choice, and the units that may be."""
        served = self.for_minutes + SLACK_MINUTES >= np.where(self.running, self._up_minutes, self._down_minutes)
        rested = served | self.running & ~self.generates  # `switching_rates` prices such a unit's early stop
        free = rested & (self.kw <= self._stop_from_kw[step] + 1e-6) & ~self._must_on[step] & ~self._must_off[step]
        # A load with nothing due is no outlet for a surplus, so it stops once its least run is over.
        idle = self._has_needs & (self._due_kwh(step) <= 1e-6) & ~(self.running & ~served) & ~self._must_on[step]
        return (self.running | self._must_on[step]) & ~self._must_off[step] & ~idle, free & ~idle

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
        states = zip(self.units, self.running, self.for_minutes, strict=True)
        costs = np.array([unit.stop_cost if on else unit.start_cost_after(off) for unit, on, off in states])
        early = self.running & (self.for_minutes + SLACK_MINUTES < self._up_minutes)
        return np.asarray(costs / PAYBACK_HOURS + early * self._early_stop_price[step])

    def advance(self, step: int, running: Flags, kw: Floats) -> None:
        self.for_minutes = np.where(running == self.running, self.for_minutes, 0.0) + self._hours[step] * 60
        self.running, self.kw, drawn_kwh = running, kw, -kw * self._hours[step]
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
    flips = _flips(int(free.sum()))
    sets = np.tile(running, (len(flips), 1))
    sets[:, free] ^= flips
    return sets
