"""From a snapshot to the problem that a stage solves."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

import numpy as np

from app.control.peaks import paid_peaks_kw
from app.control.problem.deadlines import cut_at_windows, open_needs
from app.control.problem.holds import with_holds
from app.control.problem.horizon import midnights, schedule_edges
from app.control.problem.real_limits import with_real_limits
from app.control.problem.reserve import likely_error_kw, live_reserve
from app.control.problem.schedule_tracking import last_resort_price
from app.control.snapshot import Snapshot
from app.estimation.availability import availability_points
from app.estimation.state import GeneratorState, MonthTotals
from app.forecasting.outlook import Outlook, outlook
from app.model.assets.units import Generator
from app.model.points import GRID, UnitPoints, asset_of
from app.model.series import Floats, Ints, Series
from app.model.site import Site
from app.model.times import HOUR_S, month_span
from app.planning.billing import PeakState
from app.planning.lowering import lower
from app.planning.primitives import RunState
from app.planning.problem import ChargeTarget, EmissionCap, Prices, Problem, State, initial_state
from app.planning.setup import DEFAULT_SHED_PRICE, daily_caps, dearest_price, plan_prices, target_soc, with_defaults

# Shedding weighs this many times the dearest kWh, so that even a few kW outweigh starting a unit.
SHED_ABOVE_DEAREST = 5_000.0
TARGET_ABOVE_DEAREST = 3.0
# Load is shed now to save charge only for later load that costs this many times as much to shed.
RANK_TO_SAVE_FOR = 2.0
# A wider ratio of shedding prices would give the objective more range than a solver can resolve.
MOST_RANK_RATIO = 100.0
# A unit that failed to start is a last resort for this long.
LAST_RESORT_S = 6 * HOUR_S
# Charge that is left over is worth a little less than using it now, or it would be kept for ever.
LEFT_OVER_SHARE = 0.97
# Part of the shifting range is kept back, so that a day's shifts still balance if demand is below its forecast.
PLANNED_SHIFT_SHARE = 0.9


def expectation(snapshot: Snapshot, edges_s: Ints, spread: bool = False) -> Outlook:
    """The outlook on these steps. A unit that an operator holds off is simply not available."""
    edges_s = cut_at_windows(snapshot, edges_s)
    expected, paths = outlook(snapshot.site, snapshot.memory, snapshot.forecasts, snapshot.time_s, edges_s, spread)
    for override in snapshot.active_overrides:
        if override.mode == "off":
            expected[UnitPoints.of(override.asset).available][expected.times_s < override.until_s] = 0.0
    return Outlook(with_real_limits(snapshot, with_defaults(snapshot.site, expected)), paths)


def schedule_problem(snapshot: Snapshot, peaks_kw: Mapping[str, float]) -> Problem:
    return live_problem(
        snapshot, expectation(snapshot, schedule_edges(snapshot.site, snapshot.time_s)).expected, peaks_kw
    )


def live_problem(snapshot: Snapshot, inputs: Series, peaks_kw: Mapping[str, float]) -> Problem:
    """Import is free of each demand charge up to its level in `peaks_kw`, if that is above what is paid for."""
    site = snapshot.plant
    prices, day_marks = _prices(site, inputs), midnights(inputs.edges_s, site.zone)
    day_ends = [mark for mark in day_marks if mark < len(inputs)]
    targets = tuple(
        ChargeTarget(battery.id, mark - 1, target_soc(battery))
        for battery in site.batteries
        if battery.final_soc is not None
        for mark in day_marks
    )
    state, islanded = _state(snapshot, inputs, peaks_kw), not site.grid or inputs[GRID.connected].min() < 0.5
    demand_kw = sum(inputs[load.points.demand_kw].item(0) for load in site.loads)
    problem = Problem(
        _with_shift_margin(site, inputs, state, slice(day_ends[0] if day_ends else None)),
        inputs,
        state,
        prices,
        live_reserve(site, snapshot.memory, demand_kw, bool(islanded)),
        targets,
        day_ends=tuple(day_ends),
        live=True,
        emission_caps=tuple(_cap_left_today(snapshot, cap) for cap in daily_caps(site, inputs, prices, day_ends)),
        urgency=_shed_urgency(snapshot, inputs, prices),
        needs=open_needs(snapshot, inputs.edges_s),
    )
    if last_resorts := _failed_start_prices(snapshot, problem):
        problem = replace(problem, departure_prices=last_resorts)
    return with_holds(problem, snapshot)


def _failed_start_prices(snapshot: Snapshot, problem: Problem) -> dict[str, Floats]:
    """A unit that has failed to start is made dearer than any other."""
    until_s = {name: run.failed_s + LAST_RESORT_S for name, run in snapshot.memory.runs.items() if run.failed_s}
    return {
        name: np.where(
            problem.inputs.times_s < end_s,
            max(last_resort_price(u) for u in lower(problem).committed if u.sign > 0),
            0.0,
        )
        for name, end_s in until_s.items()
        if snapshot.time_s < end_s
    }


def _state(snapshot: Snapshot, inputs: Series, peaks_kw: Mapping[str, float]) -> State:
    site, memory, start_s = snapshot.plant, snapshot.memory, inputs.start_s
    given = initial_state(site)
    return State(
        generators={
            unit.id: _run_state(unit, memory.runs.get(unit.id), given.generators[unit.id], start_s)
            for unit in site.generators
        },
        soc={battery.id: memory.soc.get(battery.id, battery.initial_soc) for battery in site.batteries},
        shifted_kwh=memory.today.shifted_kwh,
        peaks={
            name: PeakState(
                _free_import_kw(snapshot, inputs, max(kw, peaks_kw.get(name, 0.0))),
                *((peak.open_kw, peak.past_kw) if (peak := memory.peaks.get(name)) else ()),
            )
            for name, kw in paid_peaks_kw(site, memory, snapshot.time_s).items()
        },
        month_kwh=_likely_month_kwh(snapshot, inputs) if site.grid and site.grid.tariff.has_tiers else 0.0,
        soc_turns=memory.soc_turns,
        loads={
            name: RunState(True, 0.0, inf if run.since_s is None else max(start_s - run.since_s, 0) / 60)
            for name, run in memory.load_runs.items()
            if run.running
        },
        run_hours={**given.run_hours, **memory.run_hours},
    )


def _likely_month_kwh(snapshot: Snapshot, inputs: Series) -> float:
    """The whole month's import, at the rate of what has been measured and what is expected."""
    site, month = snapshot.site, snapshot.memory.month
    net_kw = sum((inputs[load.points.demand_kw] for load in site.loads), np.zeros(len(inputs)))
    net_kw -= sum(inputs[source.points.available_kw] for source in site.renewables)
    ahead_kwh = net_kw.clip(0.0) @ inputs.hours + sum(need.kwh for need in open_needs(snapshot, inputs.edges_s))
    start_s, end_s = month_span(snapshot.time_s, site.zone)
    month = month if month.start_s == start_s else MonthTotals()
    known_s = month.measured_s + max(month.billed_from_s - month.known_from_s, 0) + inputs.end_s - inputs.start_s
    return max(float(month.import_kwh + ahead_kwh) * (end_s - start_s) / known_s, month.import_kwh)


def _free_import_kw(snapshot: Snapshot, inputs: Series, peak_kw: float) -> float:
    """Less the likely error, unless a battery keeps that from the tie: it would keep raising the peak."""
    site = snapshot.site
    if not peak_kw or site.meter_followers:
        return peak_kw
    demand_kw = sum(float(inputs[load.points.demand_kw][0]) for load in site.loads)
    renewable_kw = sum(float(inputs[source.points.available_kw][0]) for source in site.renewables)
    return max(peak_kw - likely_error_kw(site, snapshot.memory, demand_kw, renewable_kw), 0.0)


def _run_state(unit: Generator, run: GeneratorState | None, given: RunState, start_s: int) -> RunState:
    if run is None:
        return given._replace(lead_minutes=0.0 if given.running else unit.start_minutes)
    for_minutes = inf if run.since_s is None else max(start_s - run.since_s, 0) / 60
    waited_minutes = 0.0 if run.commanded_s is None else max(start_s - run.commanded_s, 0) / 60
    lead_minutes = 0.0 if run.running else max(unit.start_minutes - waited_minutes, 0.0)
    return RunState(run.running, min(max(run.kw, unit.min_kw), unit.max_kw) * run.running, for_minutes, lead_minutes)


def _prices(site: Site, inputs: Series) -> Prices:
    """Prices that rank the targets: serving load, then absorbing a surplus, the reserve, the midnight charge."""
    offline = plan_prices(site, inputs)
    lowest_shed = min(offline.shed.values(), default=DEFAULT_SHED_PRICE)
    emissions = max(map(offline.of_emissions, site.emitters), default=0.0)
    dearest = dearest_price(site, inputs) + emissions or lowest_shed / 20
    efficiency = min((battery.charge_efficiency for battery in site.batteries), default=1.0)
    surplus = 2 * max(lowest_shed, offline.shortfall, TARGET_ABOVE_DEAREST * dearest)
    demand_charge = 60 * sum(charge.dearest_per_kw for charge in site.demand_charges.values())
    saved = _price_displaced(site, inputs, offline) * LEFT_OVER_SHARE
    # Where the targets below shedding are already priced as rules, a wide ratio would only strain the solver.
    above_surplus = 100 if offline.shed_weight == 1 else 4
    return replace(
        offline,
        shed_weight=max(SHED_ABOVE_DEAREST * dearest, above_surplus * surplus, 2 * demand_charge) / lowest_shed,
        surplus=surplus,
        missed_charge=TARGET_ABOVE_DEAREST * dearest / efficiency,
        stored={b.id: max(saved - b.discharge_cost_per_kwh, 0.0) * b.discharge_efficiency for b in site.batteries},
    )


def _shed_urgency(snapshot: Snapshot, inputs: Series, prices: Prices) -> Floats:
    """Shedding costs more the sooner it is, since a shortage that is only forecast may never come.

    While the outlook is pessimistic, no load at all is shed now to save charge for later.
    """
    urgency: Floats = 1 + 0.5 * np.exp((inputs.start_s - inputs.times_s) / (4 * HOUR_S))
    rank_ratio = max(prices.shed.values(), default=1.0) / min(prices.shed.values(), default=1.0)
    is_ranked = rank_ratio > 1 and _is_pessimistic(snapshot)
    urgency[0] = RANK_TO_SAVE_FOR * (min(rank_ratio, MOST_RANK_RATIO) if is_ranked else 1.0)
    return urgency


def _is_pessimistic(snapshot: Snapshot) -> bool:
    """Whether an outage has no known end, or a renewable has neither a forecast nor a whole day of history."""
    for source in snapshot.site.renewables:
        lesson = snapshot.memory.lessons.get(source.points.available_kw)
        forecast = any(asset_of(point) == source.id for point in snapshot.forecasts.values)
        if not forecast and not (lesson and (source.kind != "solar" or lesson.history.known_hours > 20)):
            return True
    planned = snapshot.forecasts.row(max(snapshot.forecasts.step_at(snapshot.time_s), 0))
    unplanned = (point for point in availability_points(snapshot.site) if not planned.get(point, 1) < 0.5)
    return any(map(snapshot.is_down, unplanned))


def _price_displaced(site: Site, inputs: Series, prices: Prices) -> float:
    """What a kWh from store would save: the cheapest fuel, or the usual import price if that is less."""
    saved = [unit.running_cost.per_kwh + prices.of_emissions(unit) for unit in site.generators]
    if site.grid:
        mean_price = float(inputs[GRID.import_price] @ inputs.hours / inputs.hours.sum())
        saved.append(mean_price + prices.of_emissions(site.grid))
    return min(saved, default=0.0)


def _cap_left_today(snapshot: Snapshot, cap: EmissionCap) -> EmissionCap:
    if cap.first:
        return cap
    whole_day_kg = snapshot.site.emission_caps_kg_per_day[cap.gas]
    return cap._replace(kg=max(whole_day_kg - snapshot.memory.today.emitted_kg.get(cap.gas, 0.0), 0.0))


def _with_shift_margin(site: Site, inputs: Series, state: State, today: slice) -> Site:
    if not any(load.shift_share for load in site.loads):
        return site
    loads = []
    for load in site.loads:
        left_kwh = float(inputs[load.points.demand_kw][today] @ inputs.hours[today])
        needed_share = abs(state.shifted_kwh.get(load.id, 0.0)) / max(left_kwh, 1e-9)
        share = np.clip(needed_share, PLANNED_SHIFT_SHARE * load.shift_share, load.shift_share)
        loads.append(load.model_copy(update={"shift_share": float(share)}))
    return site.model_copy(update={"loads": tuple(loads)})
