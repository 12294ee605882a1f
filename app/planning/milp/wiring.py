"""Where power may go: through a shared inverter, and between stores and the grid."""

from app.planning.milp.algebra import ExclusivePair, Linear
from app.planning.milp.operation import Operation
from app.planning.primitives import Group


def add_inverters(operation: Operation) -> Linear:
    """Returns their losses. The stores behind one hold reserve only as far as it has room."""
    program, primitives, loss_kw = operation.program, operation.primitives, operation.program.zeros()
    for inverter in primitives.inverters:
        behind = [each for each in primitives.all if each.id in inverter.assets]
        dc_kw, (low_kw, high_kw) = (
            sum((operation.points[e.kw_point] for e in behind), program.zeros()),
            inverter.dc_range_kw,
        )
        out_kw, in_kw = program.variables(high=high_kw), program.variables(high=-low_kw)
        program.equal(out_kw - in_kw, dc_kw)
        if inverter.efficiency < 1:  # going both ways at once would be a way to burn a surplus
            feeding = program.variables(high=1)
            program.at_most(out_kw, feeding * high_kw)
            program.at_most(in_kw, (1.0 - feeding) * -low_kw)
            program.exclusive_pairs.append(ExclusivePair(feeding, out_kw, in_kw))
            # Nor may the preference for using renewables be met by burning them.
            operation.tie_break += in_kw * ((1 / inverter.efficiency - inverter.efficiency) * operation.hours)
        ac_kw = operation.points[inverter.points.kw] = out_kw * inverter.efficiency - in_kw * (1 / inverter.efficiency)
        loss_kw += dc_kw - ac_kw
        if primitives.reserve_kw is not None:
            stores = (operation.reserves_kw.pop(each.id) for each in behind if each.group is Group.STORE)
            stored_kw = sum(stores, program.zeros()) * inverter.efficiency
            operation.reserves_kw[inverter.id] = program.least_of(stored_kw, inverter.rated_kw - ac_kw)
    return loss_kw


def keep_grid_rules(operation: Operation, inverter_loss_kw: Linear) -> None:
    program, primitives = operation.program, operation.primitives
    if takers := [(s, s.own_supply_only) for s in primitives.stores if s.own_supply_only is not None]:
        taken_kw = sum((operation.drawn_kw[store.id] * steps.astype(float) for store, steps in takers), program.zeros())
        sources = (each for each in primitives.all if each.group in (Group.RENEWABLE, Group.GENERATION))
        program.at_most(taken_kw, sum((operation.fed_kw[each.id] for each in sources), program.zeros()))
    if givers := [(s, s.own_demand_only) for s in primitives.stores if s.own_demand_only is not None]:
        given_kw = sum((operation.fed_kw[store.id] * steps.astype(float) for store, steps in givers), program.zeros())
        program.at_most(
            given_kw, sum((operation.points[e.kw_point] for e in primitives.all if e.sign < 0), inverter_loss_kw)
        )
