"""Estimation: folds new readings into the plant's state, and says what they teach of demand and renewables."""

from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from app.estimation.availability import follow_outage
from app.estimation.billing import follow_bill
from app.estimation.checking import check_spell, check_step
from app.estimation.deferrable.delivery import count_deliveries
from app.estimation.deferrable.runs import load_run
from app.estimation.meters.intake import Intake, take_in
from app.estimation.meters.teaching import Taught, taught
from app.estimation.meters.tie import tie_news
from app.estimation.observed import Observation
from app.estimation.powers import forecast_assets
from app.estimation.state import BillingPeak, MonthTotals, PlantState, Reading
from app.estimation.step import low_frequency_spell, newest_step, orders_of
from app.estimation.totals import add_to_today
from app.estimation.units.capability import learned_battery, learned_load
from app.estimation.units.charge import present_soc
from app.estimation.units.generators import generator_state, run_hours
from app.model.assets.units import Battery
from app.model.base import once_per_part
from app.model.points import FLAGS, GRID, LIMITS, quantity_of
from app.model.series import Readings, Samples
from app.model.site import Site
from app.physics.ageing import open_turns


class Estimated(NamedTuple):
    state: PlantState
    powers: Readings
    """Each demand and available power, as the means of steps."""
    revised: Readings
    """The same for earlier steps, of which something wrong had been passed on."""


def estimate(site: Site, state: PlantState, seen: Observation, known: Container[str]) -> Estimated:
    """The state at the observation's time. `known` has the demands and available powers that have a history."""
    time_s, new, previous = seen.time_s, seen.new, seen.previous
    latest = state.latest | {p: Reading(at_s.item(-1), x.item(-1)) for p, (at_s, x) in new.items()}
    intake, orders = take_in(site, state, new, seen.corrected, time_s), orders_of(previous, state)
    statuses, after, powers = _statuses(site, state, latest, seen), state, dict[str, float]()
    if step := newest_step(site, state, intake, statuses, orders):
        after, powers = check_step(step, new, intake.spikes, known, forecast_assets(seen.forecast_now))
    elif spell := low_frequency_spell(site, state, intake, statuses, orders):
        after = check_spell(spell)
    is_waiting = orders and orders.end_s <= time_s and not (after.step and after.step.end_s >= orders.end_s)
    lessons = taught(site, state, intake, step, powers, previous.values if previous else {}, known)
    believed = _believed(site, after, {**new, **intake.derived}, intake)
    means_kw = after.step.values if after.step and step else {}
    step_s = site.control.step_minutes * 60
    runs = {
        unit.id: generator_state(unit, state, believed, previous, time_s, step_s, means_kw.get(unit.points.kw))
        for unit in site.generators
    }
    socs = {b.id: present_soc(learned_battery(b, after), state, believed, previous, time_s) for b in site.batteries}
    ledgers, delivered_kwh = count_deliveries(site, state, after, seen)
    peaks, month = _bill(site, state, seen, intake, lessons)
    after = after.changed(
        time_s=time_s,
        latest=latest,
        meters=intake.meters,
        recent=lessons.recent,
        orders=orders if is_waiting else None,
        runs=runs,
        run_hours={g.id: run_hours(g, state, runs[g.id], believed, time_s, step_s) for g in site.generators},
        filed_run_hours={unit.id: unit.initial.run_hours for unit in site.generators if unit.initial.run_hours},
        soc={name: soc for name, soc in socs.items() if soc is not None},
        soc_turns={battery.id: _turns(battery, state, believed) for battery in site.batteries if battery.wear},
        ledgers=ledgers,
        delivered_kwh=delivered_kwh,
        load_runs={x.id: load_run(learned_load(x, after), state, seen, believed) for x in site.deferrable_loads},
        outage=follow_outage(state, new, seen.forecast_now.get(GRID.connected, 1) < 0.5, time_s),
        today=add_to_today(site, state, believed, runs, previous, time_s),
        peaks=peaks,
        month=month,
    )
    return Estimated(after, lessons.powers, lessons.revised)


def _bill(
    site: Site, state: PlantState, seen: Observation, intake: Intake, lessons: Taught
) -> tuple[dict[str, BillingPeak], MonthTotals]:
    if not site.grid:
        return {}, MonthTotals() if state.month.start_s else state.month
    means, meter = intake.means.get(GRID.kw, ()), state.meters.get(GRID.kw)
    news = tie_news(site, lessons.imports, lessons.revised_imports, means, meter)
    return follow_bill(site, state, news, seen.prices, seen.time_s)


def _statuses(site: Site, state: PlantState, latest: Mapping[str, Reading], seen: Observation) -> dict[str, float]:
    """The flags and limit points. With no flag of its own, a generator is taken to have run as it was planned to."""
    planned = seen.previous.expected if seen.previous else {}
    statuses, (flags, limits) = {}, _status_points(site)
    for unit in site.generators:
        run = state.runs.get(unit.id) or unit.initial
        statuses[unit.points.running] = max(planned.get(unit.points.running, 0.0), float(run.running))
    statuses |= {p: x for p, x in seen.forecast_before.items() if x == x and (p in flags or p in limits)}
    for point, reading in latest.items():
        if point in limits:
            statuses[point] = min(reading.value, statuses.get(point, np.inf))
        elif point in flags:
            statuses[point] = reading.value
    return statuses


@once_per_part
def _status_points(site: Site) -> tuple[set[str], set[str]]:
    """The flags, and the limit points."""
    points = site.points()
    return {p for p in points if quantity_of(p) in FLAGS}, {p for p in points if quantity_of(p) in LIMITS}


def _believed(site: Site, state: PlantState, new: Readings, intake: Intake) -> Readings:
    """The new readings, with the last step's estimates in the place of those that are not believed."""
    believed = {point: samples for point, samples in new.items() if not (state.faults and state.is_doubted(point))}
    if (step := state.step) and (last_s := intake.last_samples_s(step.end_s)):
        charges, at_s = [battery.points.soc for battery in site.batteries], max(last_s.values())
        for point in (*step.bases, *charges):
            if point not in step.values:
                continue
            if point in step.bases or not (point in new and new[point].times_s[-1] > at_s):
                own = new[point].times_s[-1:] if point in new and point in charges else np.array([at_s])
                believed[point] = Samples(own, np.array([step.values[point]]))
    return believed


def _turns(battery: Battery, state: PlantState, new: Readings) -> tuple[float, ...]:
    turns, reading = state.soc_turns.get(battery.id, ()), new.get(battery.points.soc)
    return open_turns((*turns, *reading.values.round(3).tolist())) if reading else turns
