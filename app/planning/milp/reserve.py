"""The spinning reserve, and the loss of the largest unit."""

from app.planning.milp.algebra import Linear
from app.planning.milp.operation import Operation


def add_reserve(operation: Operation) -> None:
    program, primitives = operation.program, operation.primitives
    if primitives.reserve_kw is None:
        return
    lacking_kw, price = (
        primitives.reserve_kw - sum(operation.reserves_kw.values(), program.zeros()),
        primitives.shortfall_price,
    )
    if loads := [operation.points[unit.kw_point] for unit in primitives.committed if unit.sign < 0]:
        operation.penalty += _shortfall_kw(operation, lacking_kw) * (
            primitives.deferrable_shortfall_price * operation.hours
        )
        lacking_kw, price = lacking_kw - sum(loads, program.zeros()), price - primitives.deferrable_shortfall_price
    operation.penalty += _shortfall_kw(operation, lacking_kw) * (price * operation.hours)


def _shortfall_kw(operation: Operation, lacking_kw: Linear) -> Linear:
    program, primitives = operation.program, operation.primitives
    shortfall_kw = program.excess(lacking_kw)
    if primitives.covers_largest_loss:
        lost = [(each.id, each.kw_point) for each in primitives.contingencies]
        for name, kw_point in (*lost, *((inverter.id, inverter.points.kw) for inverter in primitives.inverters)):
            program.at_most(lacking_kw + operation.points[kw_point] + operation.reserves_kw[name], shortfall_kw)
        running = (operation.points[unit.running_point] * unit.reserve_share for unit in primitives.committed)
        formers = sum(running, program.zeros() + primitives.standing_formers)
        program.at_most((2.0 - formers) * primitives.demand_kw, shortfall_kw, primitives.standing_formers < 2)
    return shortfall_kw
