"""Loads and dump loads."""

from app.model.assets.demand import DumpLoad, Load
from app.planning.milp.operation import Operation

SHIFT_TIE_BREAK = 0.1


def add_load(operation: Operation, load: Load) -> None:
    program, problem, hours = operation.program, operation.problem, operation.hours
    demand_kw = operation.inputs[load.points.demand_kw]
    shed = program.variables(high=demand_kw * (1 + load.shift_share))
    shifted = program.zeros()
    if load.shift_share:
        room_kw = demand_kw * load.shift_share
        raised, lowered = program.variables(high=room_kw), program.variables(high=room_kw)
        shifted = raised - lowered
        program.at_most(shed, shifted + demand_kw)
        for first, stop, kwh in problem.shift_balances(load):
            program.equal((shifted * hours).total(first, stop), kwh)
        operation.tie_break += (raised + lowered) * (SHIFT_TIE_BREAK * hours)
    kw = shifted - shed + demand_kw
    operation.points |= {load.points.kw: kw, load.points.shed_kw: shed, load.points.shifted_kw: shifted}
    operation.net_supply_kw -= kw
    operation.penalty += shed * (problem.prices.shed[load.id] * problem.prices.shed_weight * problem.urgency * hours)


def add_dump_load(operation: Operation, dump: DumpLoad) -> None:
    kw = operation.program.variables(high=dump.max_kw)
    operation.points[dump.points.kw] = kw
    operation.net_supply_kw -= kw
    operation.spare_reserve_kw += kw
    operation.money -= kw * (dump.value_per_kwh * operation.hours)
    operation.tie_break += kw * (SHIFT_TIE_BREAK * operation.hours)
