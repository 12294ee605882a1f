"""Running totals: today's cost, energy, shifting and emissions, and the billing period's peak."""

from collections.abc import Mapping

import numpy as np

from app.control.memory import Memory, Peak, Run, Today
from app.model.series import Readings
from app.model.setpoints import Setpoints
from app.model.site import Site
from app.model.times import HOUR_S, billing_period, day_span
from app.planning.setup import hourly_cost


def cost_per_hour(site: Site, values: Mapping[str, float]) -> float:
    """What running at these powers and prices costs, without starts and wear."""

    def kw(name: str) -> float:
        return values.get(f"{name}.kw", 0.0)

    cost = sum(hourly_cost(unit, kw(unit.id)) * values.get(f"{unit.id}.running", 0.0) for unit in site.generators)
    for battery in site.batteries:
        cost += kw(battery.id) * (
            battery.discharge_cost_per_kwh if kw(battery.id) > 0 else -battery.charge_cost_per_kwh
        )
    cost += sum(kw(source.id) * source.cost_per_kwh for source in site.renewables)
    cost -= sum(kw(dump.id) * dump.value_per_kwh for dump in site.dump_loads)
    if any(shed_kw := [values.get(f"{load.id}.shed_kw", 0.0) for load in site.loads]):
        cost += float(np.dot(shed_kw, list(site.shed_costs(values.get("grid.import_price", 0.0)).values())))
    return cost + kw("grid") * values.get("grid.import_price" if kw("grid") > 0 else "grid.export_price", 0.0)


def add_to_today(
    site: Site, memory: Memory, new: Readings, runs: Mapping[str, Run], previous: Setpoints | None, time_s: int
) -> Today:
    """The time since the last observation is counted at its readings, and where there are none at what was expected."""
    midnight_s = day_span(time_s, site.zone)[0]
    today = memory.today if memory.today.start_s == midnight_s else Today(start_s=midnight_s)
    if previous is None or memory.time_s is None:
        return today
    since_s = max(memory.time_s, midnight_s)
    covered_s = (previous.next_steps[-1] if previous.next_steps else previous).valid_until_s
    if (hours := (min(time_s, covered_s) - since_s) / HOUR_S) <= 0:
        return today
    values = previous.expected | _means_since(new, memory.time_s)
    shifted_kwh = dict(today.shifted_kwh)
    for load in site.loads:
        told_kw = previous.values.get(f"{load.id}.shifted_kw", 0.0)
        if f"{load.id}.kw" in new and f"{load.id}.demand_kw" in new:
            above_kw = values[f"{load.id}.kw"] - values[f"{load.id}.demand_kw"]
            # What is drawn beside the demand counts as shifted as far as it was asked for, and below that as shed.
            done_kw = min(max(above_kw + values.get(f"{load.id}.shed_kw", 0.0), min(told_kw, 0)), max(told_kw, 0))
            values[f"{load.id}.shed_kw"], told_kw = max(done_kw - above_kw, 0.0), done_kw
        if load.shift_share:
            shifted_kwh[load.id] = shifted_kwh.get(load.id, 0.0) + told_kw * hours
    emitted_kg = dict(today.emitted_kg)
    for source in site.emitters:
        for gas, kg_per_kwh in source.emissions_kg_per_kwh.items():
            emitted_kg[gas] = emitted_kg.get(gas, 0.0) + kg_per_kwh * max(values.get(f"{source.id}.kw", 0.0), 0) * hours
    return Today.model_construct(
        start_s=midnight_s,
        cost=today.cost + cost_per_hour(site, values) * hours + _switching_cost(site, memory, runs, time_s),
        served_kwh=today.served_kwh + hours * sum(values.get(f"{load.id}.kw", 0.0) for load in site.loads),
        renewable_kwh=today.renewable_kwh + hours * sum(values.get(f"{r.id}.kw", 0.0) for r in site.renewables),
        shed_kwh=today.shed_kwh + hours * sum(values.get(f"{load.id}.shed_kw", 0.0) for load in site.loads),
        shifted_kwh=shifted_kwh,
        emitted_kg=emitted_kg,
    )


def billing_peak(site: Site, memory: Memory, new: Readings, time_s: int) -> Peak | None:
    """The highest mean import of a control step. A reading at a step's edge belongs to the step that it ends."""
    if not (site.grid and (charge := site.grid.demand_charge)):
        return None
    period = billing_period(time_s, site.zone, charge.period)
    peak_kw = charge.peak_so_far_kw if memory.peak is None else memory.peak.kw * (memory.peak.period == period)
    if imports := new.get("grid.kw"):
        step_s = site.control.step_minutes * 60
        steps, step_of = np.unique((imports.times_s - 1) // step_s, return_inverse=True)
        means_kw = np.bincount(step_of, imports.values) / np.bincount(step_of)
        for step, kw in zip(steps.tolist(), means_kw.tolist(), strict=True):
            if kw > peak_kw and billing_period(step * step_s, site.zone, charge.period) == period:
                peak_kw = kw
    return Peak(period, peak_kw)


def _means_since(new: Readings, since_s: int) -> dict[str, float]:
    recent = {point: values[times_s.searchsorted(since_s) :].tolist() for point, (times_s, values) in new.items()}
    return {point: sum(values) / len(values) for point, values in recent.items() if values}


def _switching_cost(site: Site, memory: Memory, runs: Mapping[str, Run], time_s: int) -> float:
    cost = 0.0
    for unit in site.generators:
        if (was := memory.runs.get(unit.id)) and was.running != runs[unit.id].running:
            off_minutes = np.inf if was.since_s is None else ((runs[unit.id].since_s or time_s) - was.since_s) / 60
            cost += unit.stop_cost if was.running else unit.start_cost_after(off_minutes)
    return cost
