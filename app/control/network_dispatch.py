"""Makes a dispatch's first step hold on the network, by a full AC power flow."""

from dataclasses import replace

import numpy as np

from app.control.setpoints.alarms import is_dark
from app.control.setpoints.decision import Outcome
from app.control.setpoints.headroom import marginal_price, unit_ranges_kw
from app.control.snapshot import Snapshot
from app.model.points import GRID
from app.planning.problem import Problem
from app.planning.timers import held_kw


def settle(snapshot: Snapshot, outcome: Outcome) -> Outcome:
    """A battery crosses its dead band only if that spares load or a limit."""
    if snapshot.site.network is None or is_dark(outcome.problem, outcome.now):
        return outcome
    settled = _settled(snapshot, outcome, discharging=False)
    if strain(settled) and any(battery.min_kw for battery in snapshot.site.batteries):
        return min(settled, _settled(snapshot, outcome, discharging=True), key=strain)
    return settled


def strain(outcome: Outcome) -> tuple[int, float] | tuple[()]:
    """What the network could not carry: limits broken, and load shed beyond the one-bus plan. Empty if nothing."""
    loads = outcome.problem.site.loads
    shed_kw = sum(outcome.now[load.points.shed_kw] for load in loads)
    more_kw = shed_kw - sum(float(outcome.plan[load.points.shed_kw][0]) for load in loads)
    return (len(outcome.broken), shed_kw) if outcome.broken or more_kw > 1e-3 else ()


def _settled(snapshot: Snapshot, outcome: Outcome, discharging: bool) -> Outcome:
    from app.planning.network.step import Room, settle_step

    site, problem, now = snapshot.site, outcome.problem, outcome.now
    assert site.network is not None
    sent = snapshot.previous.values if snapshot.previous else {}
    taps = {point: sent[point] for part in site.network.transformers if (point := part.points.tap) in sent}
    rooms = {name: Room(*room) for name, room in _rooms(problem, now, discharging).items()}
    settled = settle_step(site, now | taps, rooms)
    values = now | dict(settled.values)
    for load in site.loads:
        shed_kw = now[load.points.demand_kw] + now[load.points.shifted_kw] - values[load.points.kw]
        values[load.points.shed_kw] = shed_kw if shed_kw > 1e-3 else 0.0
    for battery in site.batteries:
        kw, hours = values[battery.points.kw], float(problem.inputs.hours[0])
        values[battery.points.soc] = battery.soc_after(problem.state.soc[battery.id], kw, hours)
    values |= {f"bus:{bus}.voltage_pu": round(pu, 5) for bus, pu in settled.voltage_pu.items()}
    values |= {f"branch:{label}.loading": round(share, 4) for label, share in settled.loading.items()}
    return replace(outcome, now=values, notes=settled.notes, broken=tuple(settled.broken))


def _rooms(problem: Problem, now: dict[str, float], discharging: bool) -> dict[str, tuple[float, float, float]]:
    """The least and most power of everything that may be moved, and the price of a kWh of it."""
    site, prices, ranges = problem.site, problem.prices, unit_ranges_kw(problem, now)
    for battery in site.batteries:
        if battery.min_kw and battery.id in ranges:  # it stays on its side of the dead band
            (low_kw, high_kw), kw = ranges[battery.id], now[battery.points.kw]
            gives = kw > 0 or (discharging and high_kw >= battery.min_kw)
            ranges[battery.id] = (battery.min_kw, high_kw) if gives else (low_kw, -battery.min_kw) if kw else (0, 0)
    rooms = {
        unit.id: (*ranges[unit.id], marginal_price(problem, unit, now[unit.points.kw]))
        for unit in site.units
        if unit.id in ranges and np.isnan(held_kw(problem, unit.id)[0])
    }
    rooms |= {r.id: (0.0, now[r.points.available_kw], r.cost_per_kwh) for r in site.renewables if r.curtailable}
    rooms |= {dump.id: (0.0, dump.max_kw, dump.value_per_kwh) for dump in site.dump_loads}
    for load in site.loads:
        wanted_kw = now[load.points.demand_kw] + now[load.points.shifted_kw]
        rooms[load.id] = (0.0, wanted_kw, prices.shed[load.id] * prices.shed_weight)
    if now.get(GRID.connected):
        price = now[GRID.import_price if now[GRID.kw] >= 0 else GRID.export_price]
        rooms["grid"] = (-problem.export_limit_kw, problem.import_limit_kw, price)
    return rooms
