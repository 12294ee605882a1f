"""Makes a dispatch's first step hold on the network, by a full AC power flow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.control.look_ahead import LookAhead
from app.control.setpoints.alarms import is_dark
from app.control.setpoints.headroom import is_on_line
from app.control.snapshot import Snapshot
from app.model.points import GRID, bus_voltage_point, loading_point
from app.planning.lowering import lower
from app.planning.network.ranges import PowerRange, preference_of
from app.planning.network.step import redispatch_step
from app.planning.primitives import Demand, Group, Store
from app.planning.problem import Problem


def on_network(snapshot: Snapshot, look_ahead: LookAhead) -> LookAhead:
    """A battery crosses its dead band only if that spares load or a limit."""
    if snapshot.site.network is None or is_dark(look_ahead.problem, look_ahead.now):
        return look_ahead
    found = _redispatched(snapshot, look_ahead, discharging=False)
    if network_shortfall(found) and any(store.dead_band_kw for store in lower(look_ahead.problem).stores):
        return min(found, _redispatched(snapshot, look_ahead, discharging=True), key=network_shortfall)
    return found


def network_shortfall(look_ahead: LookAhead) -> tuple[int, float] | tuple[()]:
    """What the network could not carry: limits broken, and load shed beyond the one-bus plan. Empty if nothing."""
    points = [demand.shed_point for demand in lower(look_ahead.problem).demands]
    shed_kw = sum(look_ahead.now[point] for point in points)
    more_kw = shed_kw - sum(float(look_ahead.plan[point][0]) for point in points)
    return (len(look_ahead.broken), shed_kw) if look_ahead.broken or more_kw > 1e-3 else ()


def _redispatched(snapshot: Snapshot, look_ahead: LookAhead, discharging: bool) -> LookAhead:
    site, primitives, now = snapshot.site, lower(look_ahead.problem), look_ahead.now
    assert site.network is not None
    sent = snapshot.previous.values if snapshot.previous else {}
    taps = {point: sent[point] for part in site.network.transformers if (point := part.points.tap) in sent}
    step = redispatch_step(site, now | taps, dict(_movable(look_ahead.problem, now, discharging)))
    values = now | step.values
    for demand in primitives.demands:
        shed_kw = values[demand.shifted_point] - float(demand.low_kw[0]) - values[demand.kw_point]
        values[demand.shed_point] = shed_kw if shed_kw > 1e-3 else 0.0
    for store in primitives.stores:
        values[store.soc_point] = float(store.soc(np.array([values[store.kw_point]]))[0])
    values |= {bus_voltage_point(bus): round(pu, 5) for bus, pu in step.voltage_pu.items()}
    values |= {loading_point(label): round(share, 4) for label, share in step.loading.items()}
    return replace(look_ahead, now=values, notes=step.notes, broken=tuple(step.broken))


def _movable(problem: Problem, now: dict[str, float], discharging: bool) -> Iterator[tuple[str, PowerRange[float]]]:
    """The range of everything that may be moved, by id."""
    for each in lower(problem).all:
        kw, (low_kw, high_kw), movable = each.sign * now[each.kw_point], each.first_range_kw(), is_on_line(each, now)
        if each.group is Group.TIE:  # it may still be closed in a step that was planned as an outage
            low_kw, high_kw = -float(problem.export_limit_kw[0]), float(problem.import_limit_kw[0])
            movable = bool(now[GRID.connected])
        elif isinstance(each, Demand):
            low_kw -= now[each.shifted_point]
        elif isinstance(each, Store):
            side_kw = high_kw if discharging and high_kw >= each.dead_band_kw else kw
            low_kw, high_kw = map(float, each.beside_dead_band(low_kw, high_kw, side_kw))
        if movable and not each.held[0]:
            price, priority = preference_of(each, kw)
            yield each.id, PowerRange(*each.point_range(low_kw, high_kw), float(price[0]), priority)
