"""Renewables and the grid."""

import numpy as np

from app.model.assets.demand import Grid
from app.model.assets.renewables import Renewable
from app.model.points import GRID
from app.physics.scatter import outcomes_kw
from app.planning.milp.algebra import Linear
from app.planning.milp.operation import Operation

CURTAILMENT_TIE_BREAK = 0.5


def add_renewable(operation: Operation, source: Renewable) -> None:
    available_kw, reserve = operation.inputs[source.points.available_kw], operation.problem.reserve
    kw = operation.program.variables(0.0 if source.curtailable else available_kw, available_kw)
    operation.points[source.points.kw] = kw
    operation.net_supply_kw += kw
    operation.spare_reserve_kw -= kw * (reserve.renewable_share if reserve else 0.0)
    operation.money += kw * (source.cost_per_kwh * operation.hours)
    operation.tie_break -= kw * (CURTAILMENT_TIE_BREAK * operation.hours)
    if source.over_schedule_cost_per_kwh or source.under_schedule_cost_per_kwh:
        _add_schedule_error(operation, source, kw)


def _add_schedule_error(operation: Operation, source: Renewable, kw: Linear) -> None:
    """The expected cost is convex: one line for each count of outcomes that lie below the planned power."""
    if (outcomes := outcomes_kw(operation.problem.site, source, operation.inputs)) is None:
        return
    outcomes = np.sort(outcomes, axis=1)
    count, expected = outcomes.shape[1], operation.program.variables()
    for below in range(count + 1):
        over = (kw * below - outcomes[:, :below].sum(axis=1)) * source.over_schedule_cost_per_kwh
        under = (outcomes[:, below:].sum(axis=1) - kw * (count - below)) * source.under_schedule_cost_per_kwh
        operation.program.at_most((over + under) * (1 / count), expected)
    operation.money += expected * operation.hours


def add_grid(operation: Operation, grid: Grid) -> None:
    program, problem, inputs = operation.program, operation.problem, operation.inputs
    most_in_kw = problem.import_limit_kw * inputs[GRID.connected]
    most_out_kw = problem.export_limit_kw * inputs[GRID.connected]
    imported, exported = program.variables(high=most_in_kw), program.variables(high=most_out_kw)
    # Buying and selling at once pays only where export is the dearer, so only those steps need a switch.
    if (tempting := inputs[GRID.export_price] > inputs[GRID.import_price]).any():
        importing = program.variables(high=1, integer=tempting)
        program.at_most(imported, importing * most_in_kw, tempting)
        program.at_most(exported, (1.0 - importing) * most_out_kw, tempting)
    kw = imported - exported
    operation.points[GRID.kw] = kw
    operation.net_supply_kw += kw
    operation.spare_reserve_kw += most_in_kw - kw
    operation.money += (imported * inputs[GRID.import_price] - exported * inputs[GRID.export_price]) * operation.hours
    operation.emit(grid, imported)
    if grid.demand_charge:
        _add_demand_charge(operation, grid.demand_charge.price_per_kw, imported)


def _add_demand_charge(operation: Operation, price_per_kw: float, imported: Linear) -> None:
    program, problem = operation.program, operation.problem
    for first, stop, peak_kw in problem.billing_spans:
        rise = program.variables(count=1)
        program.at_most(imported.at(np.arange(first, stop)), rise.at(np.zeros(stop - first, np.int64)) + peak_kw)
        operation.money += rise.placed(stop - 1, problem.steps) * price_per_kw
