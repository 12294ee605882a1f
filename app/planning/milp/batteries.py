"""Batteries: stored energy, its limits and targets, reserve and wear."""

import numpy as np

from app.model.assets.units import Battery
from app.physics.ageing import life_table
from app.physics.wear_bands import filled_after, wear_bands
from app.planning.milp.algebra import Either, Linear
from app.planning.milp.operation import Operation
from app.planning.timers import held_kw

# Among equal plans, store early and keep it. A kWh out weighs more than both rewards, so no cycle is made for them.
DISCHARGE_TIE_BREAK = 3.0


def add_battery(operation: Operation, battery: Battery) -> None:
    program, problem, hours = operation.program, operation.problem, operation.hours
    available = operation.inputs[battery.points.available]
    charge = program.variables(high=battery.max_charge_kw * available)
    discharge = program.variables(high=battery.max_discharge_kw * available)
    kw = discharge - charge
    _one_way(operation, battery, charge, discharge)
    if (is_held := ~np.isnan(held := held_kw(problem, battery.id))).any():
        program.equal(kw, np.nan_to_num(held), is_held & (available > 0.5))

    initial_kwh = problem.state.soc[battery.id] * battery.capacity_kwh
    stored = _stored_within_range(operation, battery, initial_kwh, charge, discharge)
    put_in, taken_out = charge * (battery.charge_efficiency * hours), discharge * (hours / battery.discharge_efficiency)
    program.equal(stored - stored.before(initial_kwh), put_in - taken_out)

    operation.points |= {battery.points.kw: kw, battery.points.soc: stored * (1 / battery.capacity_kwh)}
    operation.net_supply_kw += kw
    operation.money += (charge * battery.charge_cost_per_kwh + discharge * battery.discharge_cost_per_kwh) * hours
    operation.emit(battery, discharge)
    last_step = (np.arange(problem.steps) == problem.steps - 1) * 1.0
    operation.money -= (stored - initial_kwh) * (last_step * problem.prices.stored.get(battery.id, 0.0))
    tie_break = taken_out * (DISCHARGE_TIE_BREAK / (battery.charge_efficiency * battery.discharge_efficiency))
    operation.tie_break += tie_break - stored * (hours / hours.sum() + last_step)
    _add_targets(operation, battery, stored)
    _add_reserve(operation, battery, stored, kw)
    _add_wear(operation, battery, put_in, taken_out)
    _add_life_objective(operation, battery, stored)


def _one_way(operation: Operation, battery: Battery, charge: Linear, discharge: Linear) -> None:
    program = operation.program
    charging = program.variables(high=1, integer=battery.min_kw > 0)
    if battery.min_kw > 0:
        discharging = program.variables(high=1, integer=True)
        program.dead_bands += (charging, discharging)
        program.at_most(charging + discharging, 1.0)
        program.at_most(charging * battery.min_kw, charge)
        program.at_most(discharging * battery.min_kw, discharge)
    else:
        discharging = 1.0 - charging
        program.eithers.append(Either(charging, charge, discharge))
    program.at_most(charge, charging * battery.max_charge_kw)
    program.at_most(discharge, discharging * battery.max_discharge_kw)


def _stored_within_range(
    operation: Operation, battery: Battery, initial_kwh: float, charge: Linear, discharge: Linear
) -> Linear:
    """A battery that starts outside its range moves only toward it, pays for the delay, and then stays inside."""
    program = operation.program
    floor_kwh, top_kwh = battery.floor_soc * battery.capacity_kwh, battery.max_soc * battery.capacity_kwh
    stored = program.variables(min(floor_kwh, initial_kwh), max(top_kwh, initial_kwh))
    if (distance_kwh := max(floor_kwh - initial_kwh, initial_kwh - top_kwh)) > 1e-9 * battery.capacity_kwh:
        below = initial_kwh < floor_kwh
        outside = program.excess(floor_kwh - stored if below else stored - top_kwh)
        inside = program.variables(high=1, integer=True)
        program.at_most(outside, (1.0 - inside) * distance_kwh)
        program.at_most(inside.before(0), inside)
        program.at_most(discharge if below else charge, inside * battery.rating_kw)
        operation.penalty += outside * (operation.problem.prices.recovery * operation.hours)
    return stored


def _add_targets(operation: Operation, battery: Battery, stored: Linear) -> None:
    problem = operation.problem
    for target in problem.charge_targets:
        if target.battery_id == battery.id:
            missed = operation.program.excess(target.soc * battery.capacity_kwh - stored.at(np.array([target.step])))
            operation.penalty += missed.placed(target.step, problem.steps) * problem.prices.missed_charge


def _add_reserve(operation: Operation, battery: Battery, stored: Linear, kw: Linear) -> None:
    problem = operation.problem
    if problem.reserve is None:
        return
    sustained = operation.program.variables(
        -np.inf, battery.max_discharge_kw * problem.inputs[battery.points.available]
    )
    lowest_kwh = min(battery.floor_soc, problem.state.soc[battery.id]) * battery.capacity_kwh
    usable = stored - battery.floor_soc * battery.capacity_kwh
    kw_per_kwh = battery.discharge_efficiency * 60 / problem.reserve.minutes
    if lowest_kwh < battery.floor_soc * battery.capacity_kwh:
        has_charge = operation.program.variables(high=1, integer=True)
        operation.program.at_most(sustained, has_charge * battery.max_discharge_kw)
        usable += (1.0 - has_charge) * (battery.floor_soc * battery.capacity_kwh - lowest_kwh)
    operation.program.at_most(sustained, usable * kw_per_kwh)
    operation.spare_reserve_kw += (sustained - kw) * problem.counts_as_reserve(battery)


def _add_wear(operation: Operation, battery: Battery, put_in: Linear, taken_out: Linear) -> None:
    if (bands := wear_bands(battery)) is None:
        return
    program, state = operation.program, operation.problem.state
    filled = filled_after(bands, battery.capacity_kwh, (*state.soc_turns.get(battery.id, ()), state.soc[battery.id]))
    all_in, all_out = program.zeros(), program.zeros()
    for size_kwh, cost_per_kwh, initial_kwh in zip(*bands, filled, strict=True):
        in_band, into, out_of = program.variables(high=size_kwh), program.variables(), program.variables()
        program.equal(in_band - in_band.before(initial_kwh), into - out_of)
        operation.money += out_of * float(cost_per_kwh)
        all_in, all_out = all_in + into, all_out + out_of
    program.equal(all_in, put_in)
    program.equal(all_out, taken_out)


def _add_life_objective(operation: Operation, battery: Battery, stored: Linear) -> None:
    """One row of the life table is chosen: the charge stays within its depth, and its life is priced."""
    if battery.wear is None or (objective := battery.wear.life_objective) is None:
        return
    program, steps = operation.program, operation.problem.steps
    depths, cycles = life_table(battery.wear)
    chosen = program.variables(high=1, integer=True, count=len(depths))
    program.equal(chosen.total(), 1.0)
    lowest_kwh = chosen * ((1 - np.append(depths[:-1], 1.0)) * battery.capacity_kwh)
    program.at_most(lowest_kwh.sums(np.zeros(steps, np.int64), np.full(steps, len(depths))), stored)
    operation.money += (chosen * (objective.price_of_life / np.asarray(cycles, float))).placed(steps - 1, steps)
