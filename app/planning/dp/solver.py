"""The fast solver for a handful of generators and one battery."""

from typing import NamedTuple

import numpy as np

from app.model.points import SITE
from app.model.series import Floats
from app.planning.dp.coverage import MOST_TABLE_CELLS
from app.planning.dp.kernels import StepTable, StoreTable, UnitTable, go_backward, go_forward
from app.planning.dp.tables import members, step_table, store_table, unit_table
from app.planning.offers import Offers, list_offers, planned_points, take
from app.planning.primitives import Primitives
from app.planning.solution import Options, Solution


class Effort(NamedTuple):
    levels: int
    paths: int
    chords: int


THOROUGH, LIVE, QUICK = Effort(256, 24, 16), Effort(128, 8, 16), Effort(96, 4, 4)
ROWS_AT_ONCE = 512


def solve_dp(primitives: Primitives, options: Options) -> Solution:
    """Only for a problem in which `coverage` finds nothing. A quick solve gives no bound."""
    effort = QUICK if options.quick else LIVE if primitives.live else THOROUGH
    offers = list_offers(primitives, effort.chords)
    (steps, must_off), units = step_table(primitives, offers), unit_table(primitives)
    levels = min(effort.levels, MOST_TABLE_CELLS // steps.cost.size)
    store = store_table(primitives, levels, options.quick)
    table = go_backward(steps, store, units)
    moves = go_forward(steps, store, units, table, must_off, effort.paths)
    values = _dispatched(primitives, offers, moves)
    if options.quick:
        return Solution(values)
    relaxed = _least_cost(table, store, units)
    bound = relaxed - _allowance(primitives, steps, store, relaxed, levels)
    if values[SITE.surplus_kw].any():  # free capacity in the store is then worth far more than fuel
        bound -= float(store.levels_kwh[1] - store.levels_kwh[0]) * primitives.surplus_price
    return Solution(values, bound=bound, estimate=relaxed)


def _least_cost(table: Floats, store: StoreTable, units: UnitTable) -> float:
    running = members(len(units.start_cost))
    switched = running - running[units.running]
    switching = np.maximum(switched, 0) @ units.start_cost + np.maximum(-switched, 0) @ units.stop_cost
    return float(min(switching + [np.interp(store.initial_kwh, store.levels_kwh, row) for row in table[0]]))


def _allowance(primitives: Primitives, steps: StepTable, store: StoreTable, relaxed: float, levels: int) -> float:
    """The discretisation error: the change from a third as many levels, one level's worth, and that of the chords."""
    allowance, prices = 0.0, [flow.feed_price.max() for flow in primitives.flows if flow.sign > 0]
    for unit in primitives.committed:
        chord_kw = float((unit.high_kw - unit.low_kw).max()) / THOROUGH.chords
        allowance += unit.cost_per_kw2h * chord_kw**2 / 4 * float(steps.hours.sum())
        prices.append(unit.full_load_price)
    if primitives.stores:
        coarse, units = store_table(primitives, levels // 3), unit_table(primitives)
        allowance += abs(_least_cost(go_backward(steps, coarse, units), coarse, units) - relaxed)
        rounded = 2 if len(store.fading) else 1  # a limit that fades is rounded to the levels too
        allowance += float(rounded * (store.levels_kwh[1] - store.levels_kwh[0]) * max([0.0, *prices]))
    return allowance


def _dispatched(primitives: Primitives, offers: Offers, moves: Floats) -> dict[str, Floats]:
    """The planned points under the forward pass's running sets and store powers."""
    on_kw, store_kw = offers.units.on_kw, moves[:, 1 : 1 + len(primitives.stores)]
    running = members(on_kw.shape[1])[moves[:, 0].astype(np.int64)]
    need_kw = -(offers.lowest_kw + (on_kw * running).sum(axis=1) + moves[:, 1])
    width_kw = offers.open_kw(running)
    parts = (slice(first, first + ROWS_AT_ONCE) for first in range(0, primitives.steps, ROWS_AT_ONCE))
    taken_kw = np.concatenate([take(offers.price[rows], offers.group, width_kw[rows], need_kw[rows]) for rows in parts])
    return planned_points(primitives, offers, running, on_kw, taken_kw, store_kw, np.maximum(-need_kw, 0))
