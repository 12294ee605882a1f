"""The spinning reserve, and whether it covers the loss of any one unit."""

import numpy as np

from app.model.points import GRID, SITE, AssetPoints
from app.model.series import Floats
from app.planning.referee.findings import Findings


def judge_reserve(found: Findings) -> dict[str, Floats]:
    problem, needed_kw = found.problem, np.zeros(found.problem.steps)
    held_kw = sum(found.reserves_kw.values(), np.zeros(problem.steps))
    if reserve := problem.reserve:
        renewable_kw = sum(found.values[source.points.kw] for source in problem.site.renewables)
        needed_kw += problem.base_reserve_kw + reserve.renewable_share * renewable_kw
        unformed_kw, prices = np.zeros(problem.steps), problem.prices
        if problem.site.covers_largest_unit:
            needed_kw += _largest_loss_kw(found)
            # The loss of the only grid former takes all load with it, however much the others have to spare.
            unformed_kw = np.maximum(2 - _grid_formers(found), 0) * problem.demand_kw
        deferrable_kw = sum(found.values[load.points.kw] for load in problem.site.deferrable_loads)
        short_kw, others_kw = (np.maximum(needed_kw - held_kw - kw, unformed_kw) for kw in (0.0, deferrable_kw))
        short_kwh, others_kwh = found.missed(short_kw, "the reserve falls short"), found.energy(others_kw)
        found.penalties["reserve_shortfall"] += prices.shortfall * others_kwh + prices.deferrable_shortfall * (
            short_kwh - others_kwh
        )
        needed_kw = np.where(unformed_kw > 0, held_kw + short_kw, needed_kw)
    return {SITE.reserve_kw: held_kw, SITE.reserve_needed_kw: needed_kw}


def _largest_loss_kw(found: Findings) -> Floats:
    """What is lost takes its own reserve with it. A battery behind an inverter is lost with that."""
    site = found.problem.site
    names = {each.id for each in (*site.emitters, *site.inverters)} & found.reserves_kw.keys()
    losses_kw = [found.values[AssetPoints.of(name).kw] + found.reserves_kw[name] for name in names]
    return np.asarray(np.max([np.zeros(found.problem.steps), *losses_kw], axis=0))


def _grid_formers(found: Findings) -> Floats:
    problem, site = found.problem, found.problem.site
    behind = {name: inverter.id for inverter in site.inverters for name in inverter.assets}
    holding = {GRID.asset_id: found.inputs.get(GRID.connected, 0.0)}
    for unit in site.units:
        flag = unit.status_points[-1]
        holds = (found.values[flag] if unit in site.generators else found.inputs[flag]) * problem.counts_as_reserve(
            unit
        )
        name = behind.get(unit.id, unit.id)
        holding[name] = np.maximum(holding.get(name, 0.0), holds)
    return np.asarray(sum(holding.values()))
