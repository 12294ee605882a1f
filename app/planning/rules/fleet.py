"""The generators as the rules walk through the steps: what each may do next, and which sets are worth trying."""

from itertools import product

import numpy as np

from app.model.series import Flags, Floats
from app.planning.problem import Problem
from app.planning.timers import SLACK_MINUTES, forced_states, held_kw

MOST_ENUMERATED = 6
MOST_SWAPPED = 12
# A start or a stop has to pay for itself within this time.
PAYBACK_HOURS = 1.0


class Fleet:
    """Arrays are by generator."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.units = problem, problem.site.generators
        states, forced = [problem.state.generators[unit.id] for unit in self.units], forced_states(problem)
        self.running = np.array([state.running for state in states], bool)
        self.kw = np.array([state.kw for state in states], float)
        self.for_minutes = np.array([state.for_minutes for state in states], float)
        self.forms_grid = np.array([unit.grid_forming for unit in self.units], bool)
        self._must_on, self._must_off = (self._by_step([forced[u.id][side] for u in self.units]) > 0 for side in (0, 1))
        self._held_kw = self._by_step([held_kw(problem, unit.id) for unit in self.units])
        self._min_kw, self.max_kw, self._up_minutes, self._down_minutes, self._stop_cost = (
            np.array([getattr(unit, name) for unit in self.units], float)
            for name in ("min_kw", "max_kw", "min_up_minutes", "min_down_minutes", "stop_cost")
        )
        self._rise = np.array([unit.ramp_up_kw_per_minute or np.inf for unit in self.units], float)
        self._fall = np.array([unit.ramp_down_kw_per_minute or np.inf for unit in self.units], float)
        self.reserve_counts = self._by_step([problem.counts_as_reserve(unit) for unit in self.units])

    def limits_kw(self, step: int, minutes: float) -> tuple[Floats, Floats]:
        """The range of each generator, should it run."""
        low_kw = np.maximum(self._min_kw, self.kw - self._fall * minutes)
        reach_kw = np.where(
            self.running, self.kw + self._rise * minutes, np.maximum(self._min_kw, self._rise * minutes)
        )
        high_kw, held = np.minimum(self.max_kw, reach_kw), self._held_kw[step]
        return np.where(np.isnan(held), low_kw, held), np.where(np.isnan(held), high_kw, held)

    def choices(self, step: int, minutes: float) -> tuple[Flags, Flags]:
        """The set that runs if nothing is switched by choice, and the generators that may be."""
        rested = self.for_minutes + SLACK_MINUTES >= np.where(self.running, self._up_minutes, self._down_minutes)
        low_enough = self.kw <= np.maximum(self._min_kw, self._fall * minutes) + 1e-6
        free = rested & low_enough & ~self._must_on[step] & ~self._must_off[step]
        return (self.running | self._must_on[step]) & ~self._must_off[step], free

    def switching_rates(self) -> Floats:
        """What switching each generator costs, as an hourly rate."""
        starts = [unit.start_cost_after(off) for unit, off in zip(self.units, self.for_minutes, strict=True)]
        return np.asarray(np.where(self.running, self._stop_cost, starts) / PAYBACK_HOURS)

    def advance(self, running: Flags, kw: Floats, minutes: float) -> None:
        self.for_minutes = np.where(running == self.running, self.for_minutes, 0.0) + minutes
        self.running, self.kw = running, kw

    def _by_step(self, columns: list[Floats] | list[Flags]) -> Floats:
        return np.array(columns, float).reshape(len(self.units), self.problem.steps).T


def sets_near(running: Flags, free: Flags) -> Flags:
    """set × generator, `running` first: every set if few are free, else those one or two switches away."""
    places = np.flatnonzero(free)
    if len(places) <= MOST_ENUMERATED:
        flips = np.array(list(product((False, True), repeat=len(places))), bool)
    else:
        single = np.vstack((np.zeros(len(places), bool), np.eye(len(places), dtype=bool)))
        first, second = np.triu_indices(len(single), 1)
        flips = np.vstack((single[:1], single[first] | single[second])) if len(places) <= MOST_SWAPPED else single
    sets = np.tile(running, (len(flips), 1))
    sets[:, places] ^= flips
    return sets
