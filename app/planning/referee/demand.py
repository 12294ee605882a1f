"""Renewables, loads, dump loads and the grid, from their series alone."""

import numpy as np

from app.model.assets.demand import DumpLoad, Load
from app.model.assets.grid import Grid
from app.model.assets.renewables import Renewable
from app.model.points import GRID
from app.physics.scatter import outcomes_kw
from app.planning.referee.findings import TOLERANCE_KW, Findings


def judge_renewable(found: Findings, source: Renewable) -> None:
    kw, available_kw = found.values[source.points.kw], found.inputs[source.points.available_kw]
    found.within("output_range", source.points.kw, 0.0 if source.curtailable else available_kw, available_kw)
    found.costs["renewables"] += source.cost_per_kwh * found.energy(kw)
    found.net_supply_kw += kw
    priced = source.over_schedule_cost_per_kwh or source.under_schedule_cost_per_kwh
    if priced and (outcomes := outcomes_kw(found.problem.site, source, found.inputs)) is not None:
        lacking_kw = kw[:, None] - outcomes
        over_kwh, under_kwh = (found.energy(np.maximum(sign * lacking_kw, 0).mean(axis=1)) for sign in (1, -1))
        found.costs["over_scheduling"] += source.over_schedule_cost_per_kwh * over_kwh
        found.costs["under_scheduling"] += source.under_schedule_cost_per_kwh * under_kwh


def judge_load(found: Findings, load: Load) -> None:
    name, prices = load.id, found.problem.prices
    kw, shed_kw, shifted_kw = (found.values[p] for p in (load.points.kw, load.points.shed_kw, load.points.shifted_kw))
    demand_kw = found.inputs[load.points.demand_kw]
    found.within("shift_range", load.points.shifted_kw, -load.shift_share * demand_kw, load.shift_share * demand_kw)
    found.within("shed_range", load.points.shed_kw, 0.0, demand_kw + shifted_kw)
    error_kw = np.abs(demand_kw + shifted_kw - shed_kw - kw)
    found.limit("load_balance", name, error_kw, "draws {} kW other than its demand, shifted and less what is shed")
    for first, stop, owed_kwh in found.problem.shift_balances(load) if load.shift_share else ():
        error_kwh = np.zeros(found.problem.steps)
        error_kwh[stop - 1] = abs(shifted_kw[first:stop] @ found.hours[first:stop] - owed_kwh)
        found.limit("shift_balance", name, error_kwh, "leaves {} kWh of shifting unsettled", 10 * TOLERANCE_KW)
    if load.shift_share:
        found.figures[f"{name}.shifted_kwh"] = found.energy(np.maximum(shifted_kw, 0))
    cost = prices.shed[name] * found.missed(shed_kw, f"{name} is shed")
    found.costs["shedding"] += cost
    found.penalties["shedding"] += prices.shed[name] * found.energy(
        shed_kw * (prices.shed_weight * found.problem.urgency - 1)
    )
    found.net_supply_kw -= kw


def judge_dump_load(found: Findings, dump: DumpLoad) -> None:
    kw = found.values[dump.points.kw]
    found.within("output_range", dump.points.kw, 0.0, dump.max_kw)
    found.costs["dump_loads"] -= dump.value_per_kwh * found.energy(kw)
    found.net_supply_kw -= kw
    found.reserve_kw += kw


def judge_grid(found: Findings, grid: Grid) -> None:
    problem, kw, connected = found.problem, found.values[GRID.kw], found.inputs[GRID.connected]
    import_kw, export_kw = (
        np.where(connected > 0.5, found.narrowed_kw(point, np.inf if filed_kw is None else filed_kw), 0.0)
        for point, filed_kw in ((GRID.max_import_kw, grid.max_import_kw), (GRID.max_export_kw, grid.max_export_kw))
    )
    found.within("grid_limit", GRID.kw, -export_kw, import_kw)
    imported_kw, exported_kw = np.maximum(kw, 0), np.maximum(-kw, 0)
    found.costs["import"] += found.energy(imported_kw * found.inputs[GRID.import_price])
    found.costs["export"] -= found.energy(exported_kw * found.inputs[GRID.export_price])
    if grid.demand_charge:
        rises_kw = [imported_kw[first:stop].max(initial=peak) - peak for first, stop, peak in problem.billing_spans]
        found.costs["demand_charge"] += grid.demand_charge.price_per_kw * float(sum(rises_kw))
        found.figures["grid.peak_kw"] = float(imported_kw.max(initial=problem.state.peak_kw))
    found.emit(grid, imported_kw)
    found.net_supply_kw += kw
    found.reserve_kw += problem.import_limit_kw * connected - kw
