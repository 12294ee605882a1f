"""The spinning reserve, and the loss of the largest unit."""

from app.planning.milp.operation import Operation


def add_reserve(operation: Operation) -> None:
    program, primitives, reserves_kw = operation.program, operation.primitives, operation.reserves_kw
    if primitives.reserve_kw is None:
        return
    lacking_kw = primitives.reserve_kw - sum(reserves_kw.values(), program.zeros())
    shortfall_kw = program.excess(lacking_kw)
    operation.penalty += shortfall_kw * (primitives.shortfall_price * operation.hours)
    if not primitives.covers_largest_loss:
        return
    lost = [(each.id, each.kw_point) for each in primitives.contingencies]
    for name, kw_point in (*lost, *((inverter.id, inverter.points.kw) for inverter in primitives.inverters)):
        program.at_most(lacking_kw + operation.points[kw_point] + reserves_kw[name], shortfall_kw)
    running = (operation.points[unit.running_point] * unit.reserve_share for unit in primitives.committed)
    formers = sum(running, program.zeros() + primitives.standing_formers)
    program.at_most((2.0 - formers) * primitives.demand_kw, shortfall_kw, primitives.standing_formers < 2)
