"""The fast solver for a handful of generators and one battery."""

from typing import NamedTuple

import numpy as np

from app.model.points import SITE
from app.model.series import Floats
from app.planning.dp.coverage import MOST_TABLE_CELLS
from app.planning.dp.kernels import Steps, Store, Units, go_backward, go_forward
from app.planning.dp.tables import members, step_tables, store_tables, unit_tables
from app.planning.offers import Offers, list_offers, take, values_from
from app.planning.problem import Options, Problem, Solution
from app.planning.setup import dearest_price


class Effort(NamedTuple):
    levels: int
    paths: int
    chords: int


THOROUGH, QUICK = Effort(256, 24, 16), Effort(96, 4, 4)
ROWS_AT_ONCE = 512


def solve_dp(problem: Problem, options: Options) -> Solution:
    """Only for a problem in which `coverage` finds nothing. A quick solve gives no bound."""
    effort = QUICK if options.quick else THOROUGH
    offers = list_offers(problem, effort.chords)
    (steps, must_off), units = step_tables(problem, offers), unit_tables(problem)
    levels = min(effort.levels, MOST_TABLE_CELLS // steps.cost.size)
    store = store_tables(problem, levels, options.quick)
    table = go_backward(steps, store, units)
    moves = go_forward(steps, store, units, table, must_off, effort.paths)
    values = _values(problem, offers, members(moves[:, 0].astype(np.int64), len(units.start_cost)), moves[:, 1].copy())
    if options.quick:
        return Solution(values)
    relaxed = _least_cost(table, store, units)
    bound = relaxed - _allowance(problem, steps, store, units, relaxed, levels)
    if values[SITE.surplus_kw].any():  # room in the battery is then worth far more than fuel
        bound -= float(store.levels_kwh[1] - store.levels_kwh[0]) * problem.prices.surplus
    return Solution(values, bound=bound, estimate=relaxed)


def _least_cost(table: Floats, store: Store, units: Units) -> float:
    running = members(np.arange(table.shape[1]), len(units.start_cost))
    switched = running - running[units.running]
    switching = np.maximum(switched, 0) @ units.start_cost + np.maximum(-switched, 0) @ units.stop_cost
    return float(min(switching + [np.interp(store.initial_kwh, store.levels_kwh, row) for row in table[0]]))


def _allowance(problem: Problem, steps: Steps, store: Store, units: Units, relaxed: float, levels: int) -> float:
    """What the grids may hide: the change from a third as many levels, one level's worth, and the chords' error."""
    allowance = 0.0
    for unit in problem.site.generators:
        chord_kw = (unit.max_kw - unit.min_kw) / THOROUGH.chords
        allowance += unit.running_cost.per_kw2h * chord_kw**2 / 4 * float(steps.hours.sum())
    if problem.site.batteries:
        coarse = store_tables(problem, levels // 3)
        allowance += abs(_least_cost(go_backward(steps, coarse, units), coarse, units) - relaxed)
        allowance += float(store.levels_kwh[1] - store.levels_kwh[0]) * dearest_price(problem.site, problem.inputs)
    return allowance


def _values(problem: Problem, offers: Offers, running: Floats, battery_kw: Floats) -> dict[str, Floats]:
    need_kw = -(offers.lowest_kw + (offers.on_kw * running).sum(axis=1) + battery_kw)
    width_kw = offers.width_kw * np.column_stack((running, np.ones(problem.steps)))[:, offers.owner]
    parts = (slice(first, first + ROWS_AT_ONCE) for first in range(0, problem.steps, ROWS_AT_ONCE))
    taken_kw = np.concatenate([take(offers.price[rows], offers.rank, width_kw[rows], need_kw[rows]) for rows in parts])
    values = values_from(problem, offers, running, offers.on_kw, taken_kw)
    values[SITE.surplus_kw] = np.where(need_kw < -1e-7, -need_kw, 0.0)
    for battery in problem.site.batteries:
        rate = np.where(
            battery_kw > 0, battery_kw / battery.discharge_efficiency, battery_kw * battery.charge_efficiency
        )
        values[battery.points.kw] = np.where(np.abs(battery_kw) < 1e-7, 0.0, battery_kw)
        soc = problem.state.soc[battery.id] - np.cumsum(rate * problem.inputs.hours) / battery.capacity_kwh
        values[battery.points.soc] = np.round(soc, 12)
    return values
