"""Renewables, loads, dump loads and shared inverters, from their series alone."""

import numpy as np

from app.model.assets.demand import DumpLoad, Load
from app.model.assets.inverter import Inverter
from app.model.assets.renewables import Renewable
from app.model.points import AssetPoints
from app.physics.scatter import outcomes_kw
from app.planning.referee.findings import OUTSIDE, TOLERANCE_KW, Findings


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
    found.limit("shift_range", load.points.shifted_kw, np.abs(shifted_kw) - load.shift_share * demand_kw, OUTSIDE)
    found.within("shed_range", load.points.shed_kw, 0.0, wanted_kw := demand_kw + shifted_kw)
    error_kw = np.abs(wanted_kw - shed_kw - kw)
    found.limit("load_balance", name, error_kw, "draws {} kW other than its demand, shifted and less what is shed")
    for first, stop, owed_kwh in found.problem.shift_balances(load) if load.shift_share else ():
        error_kwh = np.zeros(found.problem.steps)
        error_kwh[stop - 1] = abs(shifted_kw[first:stop] @ found.hours[first:stop] - owed_kwh)
        found.limit("shift_balance", name, error_kwh, "leaves {} kWh of shifting unsettled", 10 * TOLERANCE_KW)
    if load.shift_share:
        found.figures[f"{name}.shifted_kwh"] = found.energy(np.maximum(shifted_kw, 0))
    cost = prices.shed[name] * found.missed(shed_kw, f"{name} is shed")
    found.costs["shedding"] += cost
    if np.count_nonzero(shed_kw):
        added_weight = prices.shed_weight * found.problem.urgency - 1
        found.penalties["shedding"] += prices.shed[name] * found.energy(shed_kw * added_weight)
    found.net_supply_kw -= kw


def judge_dump_load(found: Findings, dump: DumpLoad) -> None:
    kw = found.values[dump.points.kw]
    found.within("output_range", dump.points.kw, 0.0, dump.max_kw)
    found.costs["dump_loads"] -= dump.value_per_kwh * found.energy(kw)
    found.net_supply_kw -= kw
    found.reserves_kw[dump.id] = kw


def judge_inverter(found: Findings, inverter: Inverter) -> None:
    """After its assets. The batteries behind it hold reserve only as far as it has room."""
    kw, dc_kw = (
        found.values[inverter.points.kw],
        np.sum([found.values[AssetPoints.of(name).kw] for name in inverter.assets], axis=0),
    )
    passed_kw = np.where(dc_kw > 0, dc_kw * inverter.efficiency, dc_kw / inverter.efficiency)
    found.limit("inverter_kw", inverter.id, np.abs(kw - passed_kw), "is {} kW from what its assets put through it")
    found.within("inverter_rating", inverter.points.kw, -inverter.rated_kw, inverter.rated_kw)
    found.inverter_loss_kw += dc_kw - passed_kw
    spare_kw = sum(found.reserves_kw.pop(name, 0.0) for name in inverter.assets) * inverter.efficiency
    found.reserves_kw[inverter.id] = np.minimum(spare_kw, inverter.rated_kw - kw)
