"""The sets of running units that a valuation tells apart, and what it costs to go from one to another."""

from functools import lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from app.model.series import Flags, Floats, Ints
from app.planning.offers import UnitColumns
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


def running_sets(primitives: Primitives, columns: UnitColumns, lattice: Lattice, first: int) -> RunningSets:
    """For the steps from `first` on."""
    free, minutes = _worth_running(primitives, columns, lattice), primitives.elapsed_minutes
    some, up_minutes = free[free.any(axis=1)], [unit.min_up_minutes for unit in primitives.committed]
    if (most := (MOST_WITH_TIMERS - len(free)) // max(len(some), 1) * any(up_minutes)) > 0:
        more_steps = minutes.searchsorted(minutes[:, None] + up_minutes - SLACK_MINUTES)
        more_steps -= np.arange(1, len(minutes) + 1)[:, None]
        most = min(more_steps[first:].max(initial=0), most)
    if most <= 0:
        switching = primitives.switching_costs(free, free)[None].repeat(len(minutes), axis=0)
        return RunningSets(free, np.zeros(len(free), np.int64), switching)
    running = np.concatenate((free, *[some] * most))
    bound = np.arange(most + 1).repeat([len(free), *[len(some)] * most])
    cost, starts = primitives.switching_costs(running, running), ~running[:, None] & running
    due = np.maximum((starts * more_steps.clip(0, most)[:, None, None]).max(axis=3), bound[:, None] - 1)
    stops_early = starts.any(axis=2).T & (bound[:, None] > 0)
    return RunningSets(running, bound, np.where((due == bound) & ~stops_early, cost, NEVER))


def _worth_running(primitives: Primitives, columns: UnitColumns, lattice: Lattice) -> Flags:
    """A set that could lose its smallest unit and still carry the highest demand, with its reserve, is left out."""
    if not (units := primitives.committed):
        return np.zeros((1, 0), bool)
    now, ranks, traits, sure_kw = tuple(unit.initial.running and unit.sign > 0 for unit in units), [], [], []
    by_unit = zip(units, now, columns.must_on.T.tolist(), columns.must_off.T.tolist(), strict=True)
    for unit, runs, must_on, must_off in by_unit:
        high_kw, price = unit.high_kw.tolist(), unit.full_load_price
        ranks.append((must_off[-1], price, not runs, -sum(must_on)))
        traits.append((unit.low_kw.item(0), sum(high_kw), price, unit.grid_forming, must_off[-1]))
        sure_kw.append(0.0 if any(must_off) else min(high_kw))
    # A load comes with its powers decided.
    order = sorted((index for index, unit in enumerate(units) if unit.sign > 0), key=ranks.__getitem__)
    merit = tuple((index, traits.index(traits[index])) for index in order)
    smallest = min(order, key=lambda index: units[index].high_kw.item(0), default=0)
    sets, firm_kw = _candidates(now, merit, smallest, tuple(sure_kw))
    reserve_kw = 0.0 if primitives.reserve_kw is None else primitives.reserve_kw
    need_kw = (primitives.demand_kw + primitives.loss_kw + reserve_kw + lattice.demand_kw.max(axis=1)).max()
    need_kw -= sum(unit.allowed_kw[0].min() for unit in units if unit.sign < 0)
    return np.asarray(sets[firm_kw < need_kw + max(sure_kw) * primitives.covers_largest_loss])


@lru_cache(maxsize=1024)
def _candidates(
    now: tuple[bool, ...], merit: tuple[tuple[int, int], ...], smallest: int, sure_kw: tuple[float, ...]
) -> tuple[Flags, Floats]:
    """The sets, and what each is sure of without its smallest unit. `merit` has each unit, and the first like it.

    Like units are counted together. Where that still leaves too many sets, units join in merit order.
    """
    order, alike = [index for index, _ in merit], dict[int, list[int]]()
    for index, like in merit:
        alike.setdefault(like, []).append(index)
    if prod(len(group) + 1 for group in alike.values()) <= MOST_SETS:
        counts = product(*(range(len(group) + 1) for group in alike.values()))
        chosen = [
            [i for group, count in zip(alike.values(), each, strict=True) for i in group[:count]] for each in counts
        ]
    else:
        sizes = np.unique(np.round(np.linspace(0, 1, MOST_SETS - 2) ** 1.5 * len(order)).astype(int))
        chosen = [*(order[:size] for size in sizes), [smallest]]
    firm_kw = {now: -np.inf}
    for each in chosen:
        sizes_kw, running = sorted(sure_kw[index] for index in each), tuple(index in each for index in range(len(now)))
        firm_kw.setdefault(running, sum(sizes_kw[1:]) if len(each) > 1 else -np.inf)
    return np.array(list(firm_kw), bool), np.array(list(firm_kw.values()))
