"""The tie's limits and its bill, and the batteries' grid rules, from the series alone."""

import numpy as np

from app.model.assets.grid import Grid
from app.model.points import GRID
from app.model.series import Floats
from app.model.tariffs.bill import fixed_cost
from app.planning.billing import period_spans
from app.planning.referee.findings import Findings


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
    _bill_peaks(found, imported_kw)
    if grid.tariff.has_tiers:
        _bill_tiers(found, grid, imported_kw)
    if fixed := fixed_cost(problem.site, problem.inputs):
        found.costs["fixed_charges"] += fixed
    found.emit(grid, imported_kw)
    found.net_supply_kw += kw
    found.reserves_kw[grid.id] = problem.import_limit_kw * connected - kw
    _judge_grid_rules(found)


def _bill_peaks(found: Findings, imported_kw: Floats) -> None:
    """What was billed before the plan began is no part of its cost."""
    peaks_kw = {name: dict(state.past_kw) for name, state in found.problem.state.peaks.items()}
    for name, charge, period, _, intervals, reached_kw, *_ in found.problem.billed_peaks:
        kw = peaks_kw[name][period] = float(intervals.means_kw(imported_kw).max(initial=reached_kw))
        billed_kw = max(kw, charge.floor_kw(period, peaks_kw[name]))
        found.costs["demand_charge"] += charge.cost(billed_kw) - charge.cost(reached_kw)
        found.figures["grid.peak_kw"] = max(found.figures.get("grid.peak_kw", 0.0), kw)


def _bill_tiers(found: Findings, grid: Grid, imported_kw: Floats) -> None:
    zone, places, before_kwh = found.problem.site.zone, len(grid.tariff.periods) + 1, found.problem.state.month_kwh
    step, period, share = grid.tariff.period_shares(found.inputs.edges_s, zone)
    piece_kwh = (imported_kw * found.hours)[step] * share
    for span in period_spans(found.inputs.edges_s, zone, "month"):
        period_kwh = np.bincount(period % places, piece_kwh * ((span.start <= step) & (step < span.stop)), places)
        found.costs["energy_tiers"] += float(grid.tariff.tier_costs(np.asarray(period_kwh, float), before_kwh).sum())
        before_kwh = 0.0


def _judge_grid_rules(found: Findings) -> None:
    problem, site, values = found.problem, found.problem.site, found.values
    if takers := [battery for battery in site.batteries if not battery.charge_from_grid]:
        taken_kw = sum(np.maximum(-values[each.points.kw], 0) * problem.keeps_grid_rules(each) for each in takers)
        made_kw = sum(
            (values[each.points.kw] for each in (*site.generators, *site.renewables)), np.zeros(problem.steps)
        )
        found.limit("charge_from_grid", takers[0].id, taken_kw - made_kw, "takes {} kW from the grid")
    if givers := [battery for battery in site.batteries if not battery.discharge_to_grid]:
        given_kw = sum(np.maximum(values[each.points.kw], 0) * problem.keeps_grid_rules(each) for each in givers)
        used_kw = sum(
            (values[each.points.kw] for each in (*site.loads, *site.controllable_loads)), found.inverter_loss_kw
        )
        found.limit("discharge_to_grid", givers[0].id, given_kw - used_kw, "gives {} kW to the grid")
