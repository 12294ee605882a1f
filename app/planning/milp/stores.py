"""Stores: the energy balance, its limits and targets, reserve and wear."""

from operator import mul

import numpy as np

from app.model.series import Floats
from app.planning.fading import Curve
from app.planning.milp.algebra import ExclusivePair, Linear, Program
from app.planning.milp.operation import Operation
from app.planning.primitives import Store

# Among equal plans, store early and keep it. A kWh out weighs more than both rewards, so no cycle is made for them.
DISCHARGE_TIE_BREAK = 3.0
# More than this is counted from the start, or a step's change would be lost in the solver's tolerance.
LARGE_KWH = 1e7


def add_store(operation: Operation, store: Store) -> None:
    program, hours, conversion = operation.program, operation.hours, store.conversion
    charge, discharge = program.variables(high=-store.low_kw), program.variables(high=store.high_kw)
    _one_way(program, store, charge, discharge)
    if store.held_kw is not None:
        program.equal(discharge - charge, np.nan_to_num(store.held_kw), store.held & store.available)

    stored = _stored_within_range(operation, store, charge, discharge)
    put_in, taken_out = charge * conversion.gain_kwh(-1.0, hours), discharge * -conversion.gain_kwh(1.0, hours)
    operation.balance_rows[store.id] = program.equal(stored - stored.before(store.initial_kwh), put_in - taken_out)
    if len(due := np.flatnonzero(~np.isnan(store.target_kwh))):
        missed = program.excess(store.target_kwh[due] - stored.at(due))
        operation.penalty += missed.placed(int(due[-1]), program.steps) * store.missed_price

    sustained = None if operation.primitives.reserve_kw is None else _sustained_kw(program, store, stored)
    if store.fading:
        _keep_under(program, store, store.fading.charge, charge, stored)
        limit = _keep_under(program, store, store.fading.discharge, discharge, stored)
        if sustained is not None:
            program.at_most(sustained, limit)
    limits_kw = [store.most_reserve_kw] * (store.most_reserve_kw < np.inf)
    operation.connect(store, discharge, charge, store.firm_kw if sustained is None else sustained, *limits_kw)
    operation.points[store.soc_point] = stored * (1 / store.capacity_kwh)
    last_step = (np.arange(program.steps) == program.steps - 1) * 1.0
    operation.money -= (stored - store.initial_kwh) * (last_step * store.end_value)
    operation.tie_break += taken_out * (DISCHARGE_TIE_BREAK / conversion.round_trip)
    operation.tie_break -= stored * (hours / hours.sum() + last_step)
    if store.wear_bands:
        operation.money += _wear_cost(program, store.wear_bands, put_in, taken_out)
    if store.life_costs:
        operation.money += _life_cost(program, *store.life_costs, store.capacity_kwh, stored)


def _one_way(program: Program, store: Store, charge: Linear, discharge: Linear) -> None:
    charging = program.variables(high=1, integer=store.dead_band_kw > 0)
    if store.dead_band_kw > 0:
        discharging = program.variables(high=1, integer=True)
        program.dead_bands += (charging, discharging)
        program.at_most(charging + discharging, 1.0)
        program.at_most(charging * store.dead_band_kw, charge)
        program.at_most(discharging * store.dead_band_kw, discharge)
    else:
        discharging = 1.0 - charging
        program.exclusive_pairs.append(ExclusivePair(charging, charge, discharge))
    program.at_most(charge, charging * -store.low_kw.min())
    program.at_most(discharge, discharging * store.high_kw.max())


def _stored_within_range(operation: Operation, store: Store, charge: Linear, discharge: Linear) -> Linear:
    """A store that starts outside its range moves only toward it, pays for the delay, and then stays inside."""
    program, floor_kwh, top_kwh, initial_kwh = operation.program, store.floor_kwh, store.top_kwh, store.initial_kwh
    below, above = initial_kwh < floor_kwh[0], initial_kwh > top_kwh[0]
    origin_kwh = initial_kwh * (initial_kwh > LARGE_KWH)
    stored = origin_kwh + program.variables(
        (np.minimum(floor_kwh, initial_kwh) if below else floor_kwh) - origin_kwh,
        (np.maximum(top_kwh, initial_kwh) if above else top_kwh) - origin_kwh,
    )
    distance_kwh = np.maximum(floor_kwh - initial_kwh if below else initial_kwh - top_kwh, 0)
    if distance_kwh[0] > 1e-9 * store.capacity_kwh:
        outside = program.excess(floor_kwh - stored if below else stored - top_kwh)
        inside = program.variables(high=1, integer=True)
        program.at_most(outside, (1.0 - inside) * distance_kwh)
        program.at_most(inside.before(0), inside)
        program.at_most(discharge if below else charge, inside * max(-store.low_kw.min(), store.high_kw.max()))
        operation.penalty += outside * (store.recovery_price * operation.hours)
    return stored


def _keep_under(program: Program, store: Store, whole: Curve, kw: Linear, stored: Linear) -> Linear:
    """Keeps a power under the curve through each step, and gives the limit at each step's end.

    The energy fills the curve's stretches. Where the curve bends down, filling them in order gives the highest limit,
    so only a corner at which it bends up needs a binary.
    """
    curve = whole.between(*store.reachable_kwh)
    limit, widths_kwh = program.zeros() + float(curve.kw[0]), np.diff(curve.kwh)
    if not np.ptp(curve.kw):
        program.at_most(kw, limit)
        return limit
    rises_kw, filled = np.diff(curve.kw), [program.variables(high=1) for _ in widths_kwh]
    program.equal(sum(map(mul, filled, widths_kwh.tolist()), program.zeros()) + float(curve.kwh[0]), stored)
    limit = sum(map(mul, filled, rises_kw.tolist()), limit)
    program.at_most(kw, limit)
    program.at_most(kw, limit.before(float(curve.at(store.initial_kwh))))
    corners = [0, *(np.flatnonzero(np.diff(rises_kw / widths_kwh) > 1e-9) + 1).tolist(), len(filled)]
    for first, corner, stop in zip(corners, corners[1:], corners[2:], strict=False):
        above = program.variables(high=1, integer=True)
        for stretch in range(first, stop):
            program.at_most(*((above, filled[stretch]) if stretch < corner else (filled[stretch], above)))
        crossed = above - above.before(float(store.initial_kwh > curve.kwh[corner]))
        for sign in (1.0, -1.0):  # a step may pass through a dip
            program.at_most(kw + crossed * (sign * float(curve.kw.max() - curve.kw[corner])), float(curve.kw.max()))
    return limit


def _sustained_kw(program: Program, store: Store, stored: Linear) -> Linear:
    sustained, usable = program.variables(-np.inf, store.firm_kw), stored - store.floor_kwh
    if store.initial_kwh < store.floor_kwh[0]:
        # Below its floor it sustains nothing, and not less than nothing.
        has_charge = program.variables(high=1, integer=True)
        program.at_most(sustained, has_charge * store.firm_kw.max())
        usable += (1.0 - has_charge) * np.maximum(store.floor_kwh - store.initial_kwh, 0)
    program.at_most(sustained, usable * store.conversion.power_kw(-1.0, store.reserve_hours))
    return sustained


def _wear_cost(program: Program, bands: tuple[Floats, Floats, Floats], put_in: Linear, taken_out: Linear) -> Linear:
    cost = all_in = all_out = program.zeros()
    for size_kwh, cost_per_kwh, initial_kwh in zip(*bands, strict=True):
        in_band, into, out_of = program.variables(high=size_kwh), program.variables(), program.variables()
        program.equal(in_band - in_band.before(initial_kwh), into - out_of)
        cost, all_in, all_out = cost + out_of * float(cost_per_kwh), all_in + into, all_out + out_of
    program.equal(all_in, put_in)
    program.equal(all_out, taken_out)
    return cost


def _life_cost(program: Program, depths: Floats, costs: Floats, capacity_kwh: float, stored: Linear) -> Linear:
    """One depth of discharge is chosen and paid for, and the charge stays within it."""
    steps, chosen = program.steps, program.variables(high=1, integer=True, count=len(depths))
    program.equal(chosen.total(), 1.0)
    lowest_kwh = chosen * ((1 - np.append(depths[:-1], 1.0)) * capacity_kwh)
    program.at_most(lowest_kwh.sums(np.zeros(steps, np.int64), np.full(steps, len(depths))), stored)
    return (chosen * costs).placed(steps - 1, steps)
