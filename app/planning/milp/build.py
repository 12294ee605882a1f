"""The whole program: one unit commitment, a dispatch for each scenario, and the constraints that join primitives."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from app.model.points import SITE
from app.planning.milp.algebra import Linear, Program
from app.planning.milp.flows import add_flow
from app.planning.milp.hedge import add_hedge
from app.planning.milp.operation import Operation
from app.planning.milp.reserve import add_reserve
from app.planning.milp.stores import add_store
from app.planning.milp.units import Commitment, add_unit, commit, limit_ramps, share_load
from app.planning.milp.wiring import add_inverters, keep_grid_rules
from app.planning.primitives import Primitives


@dataclass(frozen=True)
class Formulation:
    program: Program
    money: Linear
    penalty: Linear
    lateness: Linear
    tie_break: Linear
    points: dict[str, Linear]
    """With the rows of the power balance, and those of `Operation`: all of the first scenario."""
    bus_rows: slice
    balance_rows: dict[str, slice]


def build(primitives: Primitives, gap: float) -> Formulation:
    program = Program(primitives.steps)
    commitments = {unit.id: commit(program, primitives, unit) for unit in primitives.committed}
    money, penalty = sum((each.cost for each in commitments.values()), program.zeros()), program.zeros()
    if primitives.blackout_price.any():
        forming = (commitments[unit.id].is_on for unit in primitives.committed if unit.grid_forming)
        penalty = program.excess(1.0 - sum(forming, program.zeros())) * (primitives.blackout_price * primitives.hours)
    weighted = [
        (weight, _operate(program, scenario, commitments, gap))
        for weight, scenario in primitives.scenarios or ((1.0, primitives),)
    ]
    if primitives.scenarios and primitives.hedge == "robust":
        money += _worst_of_corners(commitments, *(operation for _, operation in weighted))
        penalty = sum((operation.penalty for _, operation in weighted), penalty)
    else:
        money = sum((operation.money * weight for weight, operation in weighted), money)
        penalty = sum((operation.penalty * weight for weight, operation in weighted), penalty)
    first = weighted[0][1]
    rows = (first.bus_rows, first.balance_rows)
    return Formulation(program, money, penalty, first.lateness, first.tie_break, first.points, *rows)


def _operate(program: Program, primitives: Primitives, commitments: dict[str, Commitment], gap: float) -> Operation:
    operation = Operation(program, primitives)
    for unit in primitives.committed:
        add_unit(operation, unit, commitments[unit.id], gap)
    if primitives.sharing_kw is not None:
        share_load(operation, primitives.sharing_kw)
    for store in primitives.stores:
        add_store(operation, store)
    for flow in primitives.flows:
        add_flow(operation, flow)
    inverter_loss_kw = add_inverters(operation)
    keep_grid_rules(operation, inverter_loss_kw)
    _balance_power(operation, inverter_loss_kw)
    add_hedge(operation, [commitments[unit.id].is_on for unit in primitives.committed])
    add_reserve(operation)
    for weights, first, stop, most, price in primitives.energy_caps:
        fed = sum((operation.fed_kw[name] * weight for name, weight in weights.items()), program.zeros())
        over = program.excess((fed * operation.hours).total(first, stop) - most)
        operation.penalty += over.placed(stop - 1, program.steps) * price
    if primitives.power_limits:
        _limit_powers(operation)
    return operation


def _balance_power(operation: Operation, inverter_loss_kw: Linear) -> None:
    program, primitives = operation.program, operation.primitives
    surplus, unserved_loss = program.variables(), program.variables(high=primitives.loss_kw)
    supply_kw = operation.net_supply_kw - inverter_loss_kw - surplus + unserved_loss
    operation.bus_rows = program.equal(supply_kw, primitives.loss_kw)
    operation.points |= {SITE.surplus_kw: surplus, SITE.loss_kw: primitives.loss_kw - unserved_loss + inverter_loss_kw}
    operation.penalty += surplus * (primitives.surplus_price * operation.hours)
    operation.penalty += unserved_loss * (primitives.unserved_loss_price * operation.hours)


def _limit_powers(operation: Operation) -> None:
    limits = operation.primitives.power_limits
    steps = np.array([limit.step for limit in limits])
    scales = np.array([max(map(abs, limit.coefficients.values()), default=0.0) or 1.0 for limit in limits])
    amount = Linear.fixed(-np.array([limit.upper for limit in limits], float))
    for point in dict.fromkeys(point for limit in limits for point in limit.coefficients):
        coefficients = np.array([limit.coefficients.get(point, 0.0) for limit in limits], float)
        amount += operation.points[point].at(steps) * coefficients
    price = (operation.primitives.power_limit_price * operation.hours)[steps]
    operation.penalty += (operation.program.excess(amount * (1 / scales)) * price).placed(0, operation.program.steps)


def _worst_of_corners(commitments: dict[str, Commitment], short: Operation, long: Operation) -> Linear:
    """Inputs may lie anywhere between the corners in each step, so the two operations must mix step by step."""
    program, primitives = short.program, short.primitives
    for one, other in permutations((short, long)):
        for unit in primitives.committed:
            limit_ramps(program, unit, commitments[unit.id], one.fed_kw[unit.id], other.fed_kw[unit.id])
    for store in primitives.stores:
        relate = program.equal if store.dead_band_kw else program.at_most
        relate(long.points[store.kw_point], short.points[store.kw_point])
    for demand in primitives.demands:
        if demand.shift_totals:
            program.equal(long.points[demand.shifted_point], short.points[demand.shifted_point])
    return short.money + program.excess(long.money - short.money)
