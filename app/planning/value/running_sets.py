"""The sets of running units that a valuation tells apart, and what it costs to go from one to another."""

from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from app.model.series import Flags, Floats, Ints
from app.planning.primitives import SLACK_MINUTES, Primitives
from app.planning.value.kernels import NEVER
from app.planning.value.lattice import Lattice

MOST_SETS = 16
MOST_WITH_TIMERS = 12
"""Minimum up times are followed only while the sets, each with its timers, are no more than this."""


class RunningSets(NamedTuple):
    running: Flags
    """[set, unit]. The first is what runs now."""
    bound_steps: Ints
    """For how many more steps each has to go on running. Those that are free come first."""
    switching: Floats
    """[step, set before, set]"""

    @property
    def free(self) -> Flags:
        return np.asarray(self.running[self.bound_steps == 0])


def running_sets(primitives: Primitives, lattice: Lattice, first: int) -> RunningSets:
    """For the steps from `first` on."""
    free, minutes = _worth_running(primitives, lattice), primitives.elapsed_minutes
    up_minutes = np.array([unit.min_up_minutes for unit in primitives.committed])
    more_steps = (
        minutes.searchsorted(minutes[:, None] + up_minutes - SLACK_MINUTES) - np.arange(len(minutes))[:, None] - 1
    )
    some = free[free.any(axis=1)]
    most = max(min(more_steps[first:].max(initial=0), (MOST_WITH_TIMERS - len(free)) // max(len(some), 1)), 0)
    running = np.vstack((free, *[some] * most))
    bound = np.repeat(np.arange(most + 1), [len(free), *[len(some)] * most])
    cost, starts = primitives.switching_costs(running, running), ~running[:, None] & running
    if not most:
        return RunningSets(running, bound, np.tile(cost, (len(minutes), 1, 1)))
    due = np.maximum((starts * more_steps.clip(0, most)[:, None, None]).max(axis=3), bound[:, None] - 1)
    stops_early = starts.any(axis=2).T & (bound[:, None] > 0)
    return RunningSets(running, bound, np.where((due == bound) & ~stops_early, cost, NEVER))


def _worth_running(primitives: Primitives, lattice: Lattice) -> Flags:
    """Like units are counted together. Where that still leaves too many sets, units join in merit order."""
    units = primitives.committed
    now = np.array([unit.initial.running and unit.sign > 0 for unit in units], bool)
    order = [index for index, unit in enumerate(units) if unit.sign > 0]  # a load comes with its powers decided
    order.sort(key=lambda i: (units[i].must_off[-1], units[i].full_load_price, not now[i], -units[i].must_on.sum()))
    alike: dict[tuple[float, ...], list[int]] = {}
    for index in order:
        unit = units[index]
        traits = (unit.low_kw[0], unit.high_kw.sum(), unit.full_load_price, unit.grid_forming, unit.must_off[-1])
        alike.setdefault(traits, []).append(index)
    if prod(len(group) + 1 for group in alike.values()) <= MOST_SETS:
        counts = product(*(range(len(group) + 1) for group in alike.values()))
        chosen = [
            [i for group, count in zip(alike.values(), each, strict=True) for i in group[:count]] for each in counts
        ]
    else:
        sizes = np.unique(np.round(np.linspace(0, 1, MOST_SETS - 2) ** 1.5 * len(order)).astype(int))
        chosen = [*(order[:size] for size in sizes), [min(order, key=lambda i: units[i].high_kw[0])]]
    # A set that could lose its smallest unit and still carry the highest demand, with its reserve, is left out.
    sure_kw = [0.0 if unit.must_off.any() else float(unit.high_kw.min()) for unit in units]
    reserve_kw = 0.0 if primitives.reserve_kw is None else primitives.reserve_kw
    need_kw = (primitives.demand_kw + primitives.loss_kw + reserve_kw + lattice.demand_kw.max(axis=1)).max()
    need_kw -= sum(unit.allowed_kw[0].min() for unit in units if unit.sign < 0)
    need_kw += max(sure_kw, default=0.0) * primitives.covers_largest_loss
    sizes_kw = [sorted(sure_kw[index] for index in each) for each in chosen]
    needed = (each for each, kw in zip(chosen, sizes_kw, strict=True) if len(kw) < 2 or sum(kw[1:]) < need_kw)
    sets = dict.fromkeys(
        [tuple(now.tolist()), *(tuple(index in each for index in range(len(units))) for each in needed)]
    )
    return np.array(list(sets), bool).reshape(len(sets), len(units))
