"""Makes the steps that a dispatch serves hold on the network, by a full AC power flow."""

from dataclasses import replace

import numpy as np

from app.control.look_ahead import LookAhead
from app.control.network.served_steps import NOTICEABLE_SHED_KW, ServedSteps, movable
from app.control.network.switching import network_shortfall
from app.control.setpoints.alarms import is_dark
from app.control.snapshot import Snapshot
from app.model.points import bus_voltage_point, loading_point
from app.model.series import Floats, Series
from app.model.site import Site
from app.planning.lowering import lower
from app.planning.network.ranges import PowerRange
from app.planning.network.redispatch import LIVE_MARGIN_PU, redispatch
from app.planning.network.step import redispatch_step
from app.planning.network.variables import Dispatches, Variables


def on_network(snapshot: Snapshot, look_ahead: LookAhead) -> LookAhead:
    """A battery crosses its dead band only if that spares load or a limit."""
    if snapshot.site.network is None or is_dark(look_ahead.problem, look_ahead.now):
        return look_ahead
    found = _redispatched(snapshot, look_ahead, discharging=False)
    if network_shortfall(found) and any(store.dead_band_kw for store in lower(look_ahead.problem).stores):
        return min(found, _redispatched(snapshot, look_ahead, discharging=True), key=network_shortfall)
    return found


def _redispatched(snapshot: Snapshot, look_ahead: LookAhead, discharging: bool) -> LookAhead:
    site, primitives, now = snapshot.site, lower(look_ahead.problem), look_ahead.now
    assert site.network is not None
    sent = snapshot.previous.values if snapshot.previous else {}
    taps = {point: sent[point] for part in site.network.transformers if (point := part.points.tap) in sent}
    step = redispatch_step(site, now | taps, dict(movable(look_ahead.problem, now, discharging)))
    values = now | step.values
    for demand in primitives.demands:
        shed_kw = values[demand.shifted_point] - float(demand.low_kw[0]) - values[demand.kw_point]
        values[demand.shed_point] = shed_kw if shed_kw > NOTICEABLE_SHED_KW else 0.0
    for store in primitives.stores:
        values[store.soc_point] = float(store.soc(np.array([values[store.kw_point]]))[0])
    values |= {bus_voltage_point(bus): round(pu, 5) for bus, pu in step.voltage_pu.items()}
    values |= {loading_point(label): round(share, 4) for label, share in step.loading.items()}
    return replace(look_ahead, now=values, notes=step.notes, broken=tuple(step.broken))


def with_later_steps(site: Site, look_ahead: LookAhead) -> LookAhead:
    """The steps that are served after the first, redispatched together from the charges that the first leaves."""
    if site.network is None or len(look_ahead.plan) < 2:
        return look_ahead
    variables = Variables(site)
    served = ServedSteps(look_ahead, variables.points[variables.powers], variables.row)
    later = slice(1, served.count)
    columns = {point: column[later] for point, column in served.columns.items()}
    dispatches, controls = Dispatches.of(variables, columns, served.count - 1), slice(variables.powers.stop, None)
    # The controls start as they are in the first step, which costs far less than choosing them again.
    root = bus_voltage_point(variables.circuit.bus_ids[variables.circuit.root])
    given = zip(variables.points[controls], dispatches.values[controls, 0], strict=True)
    now = np.array([look_ahead.now.get(point or root, resting) for point, resting in given])
    dispatches.values[controls] = np.clip(now[:, None], dispatches.low[controls], dispatches.high[controls])

    def ranges_at(step: int, kw: Floats) -> PowerRange[Floats]:
        served.kw[:, later] = kw
        return served.ranges(step + 1)

    flows = redispatch(dispatches, ranges_at, LIVE_MARGIN_PU, afresh=False).flows
    found = Series(look_ahead.plan.edges_s[1 : served.count + 1], dispatches.columns(flows))
    served.kw[:, later] = dispatches.kw
    return replace(look_ahead, later=[found.row(step) | row for step, row in enumerate(served.rows()[1:])])
