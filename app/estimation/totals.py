"""Running totals: today's cost, energy, shifting and emissions."""

from collections.abc import Mapping

import numpy as np

from app.estimation.state import DayTotals, GeneratorState, PlantState
from app.model.points import GRID
from app.model.series import Readings
from app.model.setpoints import Setpoints
from app.model.site import Site
from app.model.times import HOUR_S, day_span


def cost_per_hour(site: Site, values: Mapping[str, float]) -> float:
    """What running at these powers and prices costs, without starts and wear."""
    running = {unit.id: values.get(unit.points.running, 0.0) for unit in site.generators}
    cost = sum(each.hourly_cost(values.get(each.points.kw, 0.0)) * running.get(each.id, 1.0) for each in site.assets)
    if any(shed_kw := [values.get(load.points.shed_kw, 0.0) for load in site.loads]):
        cost += float(np.dot(shed_kw, list(site.shed_costs(values.get(GRID.import_price, 0.0)).values())))
    grid_kw = values.get(GRID.kw, 0.0)
    return cost + grid_kw * values.get(GRID.import_price if grid_kw > 0 else GRID.export_price, 0.0)


def add_to_today(
    site: Site,
    state: PlantState,
    new: Readings,
    runs: Mapping[str, GeneratorState],
    previous: Setpoints | None,
    time_s: int,
) -> DayTotals:
    """The time since the last observation is counted at its readings, and where there are none at what was expected."""
    midnight_s = day_span(time_s, site.zone)[0]
    today = state.today if state.today.start_s == midnight_s else DayTotals(start_s=midnight_s)
    if previous is None or state.time_s is None:
        return today
    since_s = max(state.time_s, midnight_s)
    covered_s = (previous.next_steps[-1] if previous.next_steps else previous).valid_until_s
    if (hours := (min(time_s, covered_s) - since_s) / HOUR_S) <= 0:
        return today
    seen = {unit.points.running: float(runs[unit.id].running) for unit in site.generators}
    values = seen | previous.expected | _means_since(new, state.time_s)
    shifted_kwh = dict(today.shifted_kwh)
    for load in site.loads:
        told_kw = previous.values.get(load.points.shifted_kw, 0.0)
        if load.points.kw in new and load.points.demand_kw in new:
            above_kw = values[load.points.kw] - values[load.points.demand_kw]
            # A draw that differs from demand counts as shifted as far as that was ordered; any less counts as shed.
            done_kw = min(max(above_kw + values.get(load.points.shed_kw, 0.0), min(told_kw, 0)), max(told_kw, 0))
            values[load.points.shed_kw], told_kw = max(done_kw - above_kw, 0.0), done_kw
        if load.shift_share:
            shifted_kwh[load.id] = shifted_kwh.get(load.id, 0.0) + told_kw * hours
    emitted_kg, served = dict(today.emitted_kg), (*site.loads, *site.deferrable_loads)
    for source in site.emitters:
        for gas, kg_per_kwh in source.emissions_kg_per_kwh.items():
            emitted_kg[gas] = emitted_kg.get(gas, 0.0) + kg_per_kwh * max(values.get(source.points.kw, 0.0), 0) * hours
    return DayTotals(
        start_s=midnight_s,
        cost=today.cost + cost_per_hour(site, values) * hours + _switching_cost(site, state, runs, time_s),
        served_kwh=today.served_kwh + hours * sum(values.get(load.points.kw, 0.0) for load in served),
        renewable_kwh=today.renewable_kwh + hours * sum(values.get(r.points.kw, 0.0) for r in site.renewables),
        shed_kwh=today.shed_kwh + hours * sum(values.get(load.points.shed_kw, 0.0) for load in site.loads),
        shifted_kwh=shifted_kwh,
        emitted_kg=emitted_kg,
    )


def _means_since(new: Readings, since_s: int) -> dict[str, float]:
    means = {}
    for point, (times_s, values) in new.items():
        if times_s.item(-1) >= since_s:
            recent = (values if times_s.item(0) >= since_s else values[times_s.searchsorted(since_s) :]).tolist()
            means[point] = sum(recent) / len(recent)
    return means


def _switching_cost(site: Site, state: PlantState, runs: Mapping[str, GeneratorState], time_s: int) -> float:
    cost = 0.0
    for unit in site.generators:
        if (was := state.runs.get(unit.id)) and was.running != runs[unit.id].running:
            off_minutes = np.inf if was.since_s is None else ((runs[unit.id].since_s or time_s) - was.since_s) / 60
            cost += unit.stop_cost if was.running else unit.start_cost_after(off_minutes)
    return cost
