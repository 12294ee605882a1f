"""How far each unit can move from its set-point within the coming step, and what a loss would leave uncovered."""

from collections.abc import Iterator, Mapping
from math import inf

from app.control.setpoints.frequency_droop import Headroom
from app.model.points import GRID
from app.model.setpoints import Contingency, Shed
from app.planning.lowering import lower
from app.planning.primitives import CommittedUnit, Group, Primitive, Primitives, Store
from app.planning.problem import Problem


def is_on_line(primitive: Primitive, now: Mapping[str, float]) -> bool:
    return bool(now[primitive.running_point] if isinstance(primitive, CommittedUnit) else primitive.available[0])


def droop_headroom(
    primitives: Primitives, now: Mapping[str, float], worth_per_kwh: Mapping[str, float]
) -> dict[str, Headroom]:
    """Of each grid-forming unit that is on line, by its ratings, ramps and charge."""
    units: tuple[CommittedUnit | Store, ...] = (*primitives.committed, *primitives.stores)
    headroom = {}
    for unit in units:
        if unit.grid_forming and is_on_line(unit, now):
            kw, (low_kw, high_kw) = now[unit.kw_point], unit.first_range_kw()
            price, loss = float(unit.marginal_price(kw)[0]), 0.0
            if isinstance(unit, Store) and unit.id in worth_per_kwh:
                feed_price = float(unit.feed_price[0])
                price = max(worth_per_kwh[unit.id], feed_price)
                loss = price - float(unit.draw_price[0]) - (price - feed_price) * unit.conversion.round_trip
            headroom[unit.id] = Headroom(max(high_kw - kw, 0.0), max(kw - low_kw, 0.0), price, kw, loss)
    return headroom


def backoff_kw(primitives: Primitives, now: Mapping[str, float]) -> float:
    """How much of a surplus could go by curtailing renewables and raising controllable loads."""
    flows = (flow for flow in primitives.flows if flow.group < Group.TIE and flow.held_kw is None)
    return sum(flow.sign * now[flow.kw_point] - float(flow.low_kw[0]) for flow in flows)


def shed_order(problem: Problem, now: Mapping[str, float], headroom: Mapping[str, Headroom]) -> Iterator[Contingency]:
    """For the loss of the grid, and of the unit that gives the most: every load, cheapest first."""
    site, connected = problem.site, bool(now.get(GRID.connected))
    largest = max(site.units, key=lambda unit: now[unit.points.kw], default=None)
    loads = sorted(site.loads, key=lambda load: problem.prices.shed[load.id])
    interruptible_kw = sum(now[each.kw_point] * each.reserve_share[0] for each in lower(problem).all if each.sign < 0)
    for lost in [GRID] * connected + ([largest.points] if largest else []):
        left = [own for name, own in headroom.items() if name != lost.asset_id]
        lacking_kw = now[lost.kw] - sum(own.up_kw for own in left) - float(interruptible_kw) if left else inf
        if connected and lost is not GRID:
            lacking_kw = now[lost.kw] - (float(problem.import_limit_kw[0]) - now[GRID.kw])
        shed = []
        for load in loads:
            shed.append(Shed(load=load.id, kw=min(max(lacking_kw, 0.0), now[load.points.kw])))
            lacking_kw -= shed[-1].kw
        yield Contingency(lost=lost.asset_id, shed=tuple(shed))
