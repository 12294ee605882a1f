"""How far each unit can move from its set-point within the coming step."""

from collections.abc import Mapping

from app.control.setpoints.frequency_droop import Headroom
from app.planning.primitives import CommittedUnit, Group, Primitive, Primitives, Store


def is_on_line(primitive: Primitive, now: Mapping[str, float]) -> bool:
    return bool(now[primitive.running_point] if isinstance(primitive, CommittedUnit) else primitive.available[0])


def droop_headroom(
    primitives: Primitives, now: Mapping[str, float], worth_per_kwh: Mapping[str, float]
) -> dict[str, Headroom]:
    """Of each grid-forming unit that is on line, by its ratings, ramps, charge and inverter."""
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
    for inverter in primitives.inverters:
        (low_kw, high_kw), behind = (
            inverter.dc_range_kw,
            [each for each in primitives.all if each.id in inverter.assets],
        )
        dc_kw = sum(now[each.kw_point] for each in behind)
        up_kw, down_kw = max(high_kw - dc_kw, 0.0), max(dc_kw - low_kw, 0.0)
        for name in (each.id for each in behind if each.id in headroom):
            own = headroom[name]
            own = headroom[name] = own._replace(up_kw=min(own.up_kw, up_kw), down_kw=min(own.down_kw, down_kw))
            up_kw, down_kw = up_kw - own.up_kw, down_kw - own.down_kw
    return headroom


def backoff_kw(primitives: Primitives, now: Mapping[str, float]) -> float:
    """How much of a surplus could go by curtailing renewables and raising controllable loads."""
    flows = (flow for flow in primitives.flows if flow.group < Group.TIE and flow.held_kw is None)
    return sum(flow.sign * now[flow.kw_point] - float(flow.low_kw[0]) for flow in flows)
