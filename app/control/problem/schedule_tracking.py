"""What a dispatch takes from the schedule and the last dispatch: commitments, batteries' plans and network losses."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from app.control.snapshot import Snapshot
from app.model.points import SITE
from app.model.series import Floats, Series
from app.planning.lowering import lower
from app.planning.primitives import CommittedUnit, Primitives
from app.planning.problem import Problem
from app.planning.run_hours import like_generators

# Leaving the schedule must save this share of what the unit costs at its least output.
CLEAR_SAVING_SHARE = 0.03


def last_resort_price(unit: CommittedUnit) -> float:
    """An hourly price that no saving of fuel and no deadline outweighs, but a risk to supply does."""
    running = abs(float(unit.hourly_cost(unit.high_kw).max())) - 2 * unit.need_price * float(unit.low_kw.min())
    return 2 * (running + unit.start_cost_after(np.inf) + unit.stop_cost) + 1e-3


def scheduled(snapshot: Snapshot, problem: Problem, points: list[str]) -> dict[str, Floats]:
    """The schedule's values in the middle of each step; NaN outside it. Empty if it lacks one of the points."""
    if snapshot.schedule is None or any(point not in snapshot.schedule.plan.series for point in points):
        return {}
    series, edges_s = snapshot.schedule.plan.series, problem.inputs.edges_s
    steps = series.edges_s.searchsorted((edges_s[:-1] + edges_s[1:]) // 2, side="right") - 1
    unknown = np.where((steps < 0) | (steps >= len(series)), np.nan, 0.0)
    return {point: series[point][np.minimum(steps, len(series) - 1)] + unknown for point in points}


def carried_forward(snapshot: Snapshot, problem: Problem, with_schedule: bool) -> Series | None:
    """The generators that the last dispatch had running. Beyond its steps they stay, or run as scheduled."""
    points, sent = [unit.points.running for unit in problem.site.generators], snapshot.previous
    steps = (sent, *sent.next_steps) if sent else ()
    if not steps or not points or any(point not in step.values for step in steps for point in points):
        return snapshot.schedule.plan.series if snapshot.schedule else None
    places = np.searchsorted([step.valid_until_s for step in steps], problem.inputs.times_s, side="right")
    running = {p: np.array([step.values[p] for step in steps])[np.minimum(places, len(steps) - 1)] for p in points}
    for point, later in scheduled(snapshot, problem, points).items() if with_schedule else ():
        running[point] = np.where((places < len(steps)) | np.isnan(later), running[point], later)
    return Series(problem.inputs.edges_s, running)


def with_losses(problem: Problem, snapshot: Snapshot) -> Problem:
    """The network's losses: the last dispatch's in the first step, and the schedule's after it."""
    if snapshot.site.network is None:
        return problem
    last_kw = snapshot.previous.expected.get(SITE.loss_kw) if snapshot.previous else None
    loss_kw = scheduled(snapshot, problem, [SITE.loss_kw]).get(SITE.loss_kw, np.full(problem.steps, np.nan))
    loss_kw = np.nan_to_num(loss_kw, nan=last_kw or 0.0)
    loss_kw[0] = loss_kw[0] if last_kw is None else last_kw
    return replace(problem, loss_kw=np.maximum(loss_kw, 0.0))


def with_commitment(problem: Problem, snapshot: Snapshot, firm: bool) -> Primitives:
    """Price each departure from the schedule: so that it takes a clear saving, or, if `firm`, a risk to supply.

    A robust or stochastic schedule runs units for what may happen, so stopping one always has the firm price.
    """
    site, primitives = snapshot.site, lower(problem)
    planned = scheduled(snapshot, problem, [unit.running_point for unit in primitives.committed if unit.sign > 0])
    if snapshot.schedule is None or snapshot.schedule.fallback or not primitives.committed:
        return primitives
    planned |= _by_run_hours(problem, planned) if planned else {}
    in_force = firm | (problem.inputs.times_s < snapshot.schedule.until_s)
    units = []
    for unit in primitives.committed:
        if unit.running_point not in planned:
            units.append(replace(unit, scheduled_kwh=_scheduled_kwh(snapshot.schedule.plan.series, problem, unit)))
            continue
        slight = CLEAR_SAVING_SHARE * abs(float(unit.hourly_cost(float(unit.low_kw[0]), 0))) + 1e-3
        to_stop = last_resort_price(unit) if firm or site.uncertainty.method != "none" else slight
        to_start = to_stop if firm else slight
        running = planned[unit.running_point]
        price = (to_start * (running < 0.5) - to_stop * (running > 0.5)) * in_force
        units.append(replace(unit, departure_price=problem.departure_prices.get(unit.id, price)))
    return replace(primitives, committed=tuple(units))


def _by_run_hours(problem: Problem, planned: Mapping[str, Floats]) -> dict[str, Floats]:
    """Of generators that are balanced, the schedule says only how many run. Those that do come first."""
    found, state = {}, problem.state
    for group in like_generators(problem.site):
        count = np.sum([planned[unit.points.running] for unit in group], axis=0)
        ranked = sorted(group, key=lambda unit: (not state.generators[unit.id].running, state.run_hours[unit.id]))
        for unit in ranked:
            found[unit.points.running] = np.minimum(count, problem.inputs[unit.points.available])
            count = count - found[unit.points.running]
    return found


def _scheduled_kwh(plan: Series, problem: Problem, unit: CommittedUnit) -> Floats:
    """Beyond the schedule's end, all that it can draw."""
    own = Series(plan.edges_s, {unit.kw_point: plan.get(unit.kw_point, 0.0)})
    kw = own.resample(problem.inputs.edges_s)[unit.kw_point]
    return np.where(np.isnan(kw), -unit.low_kw, kw) * problem.inputs.hours


def with_planned_powers(problem: Problem, snapshot: Snapshot) -> Problem | None:
    """The problem for rules that follow the schedule, or None if there is none that covers its steps."""
    site = problem.site
    points = [point for battery in site.batteries for point in (battery.points.kw, battery.points.soc)]
    points += [load.points.shifted_kw for load in site.loads]
    planned = scheduled(snapshot, problem, [*points, SITE.surplus_kw])
    if not planned or np.isnan(planned[SITE.surplus_kw][0]) or (snapshot.schedule and snapshot.schedule.fallback):
        return None
    inputs = Series(problem.inputs.edges_s, {**problem.inputs.values, **{p: np.nan_to_num(planned[p]) for p in points}})
    return replace(problem, inputs=inputs)
