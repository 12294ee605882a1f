"""The generators' limits and costs, from their series alone. Arrays are [generator, step]."""

from typing import NamedTuple

import numpy as np

from app.model.assets.units import Generator
from app.model.base import once_per_part
from app.model.series import Flags, Floats
from app.model.site import Site
from app.planning.referee.findings import OUTSIDE, TOLERANCE_KW, Findings

TOLERANCE_MINUTES = 1e-5


class _Filed(NamedTuple):
    """What the site's file says, as columns. A ramp that does not apply is infinite."""

    names: list[str]
    kw_points: list[str]
    min_kw: Floats
    max_kw: Floats
    up_minutes: Floats
    down_minutes: Floats
    rise_kw_per_hour: Floats
    fall_kw_per_hour: Floats
    has_ramps: bool


@once_per_part
def _filed(site: Site) -> _Filed:
    def per_hour(unit: Generator, kw_per_minute: float | None) -> float:
        return 60 * kw_per_minute if kw_per_minute and unit.accepts != "start-stop" else np.inf

    rows = [
        (
            *(unit.min_kw, unit.max_kw, unit.min_up_minutes, unit.min_down_minutes),
            *(per_hour(unit, unit.ramp_up_kw_per_minute), per_hour(unit, unit.ramp_down_kw_per_minute)),
        )
        for unit in site.generators
    ]
    columns, names = np.array(rows, float).T[:, :, None], [unit.id for unit in site.generators]
    kw_points = [unit.points.kw for unit in site.generators]
    return _Filed._make((names, kw_points, *columns, bool(np.isfinite(columns[4:]).any())))


class _Runs(NamedTuple):
    kw: Floats
    was_kw: Floats
    running: Flags
    ran: Flags
    """With `was_kw`: in the step before."""
    can_run: Flags
    max_kw: Floats


def judge_generators(found: Findings) -> None:
    problem, units = found.problem, found.problem.site.generators
    if not units:
        return
    filed, states = _filed(problem.site), [problem.state.generators[unit.id] for unit in units]
    series = [
        (found.values[u.points.kw], found.values[u.points.running], found.inputs[u.points.available]) for u in units
    ]
    kw, flags, available = np.array(series, float).transpose(1, 0, 2).copy()
    ran_first, first_kw, for_minutes, lead_minutes = np.array([[*state] for state in states], float).T[:, :, None]
    running, can_run, max_kw = flags > 0.5, available > 0.5, filed.max_kw
    if any(unit.points.max_kw in found.inputs for unit in units):
        max_kw = np.array([found.narrowed_kw(unit.points.max_kw, unit.max_kw) for unit in units])
        can_run &= (max_kw >= filed.min_kw) & (max_kw > 0)
    on, ran = running.astype(float), np.concatenate((ran_first > 0, running[:, :-1]), axis=1)
    runs, reach_kw = (
        _Runs(kw, np.concatenate((first_kw, kw[:, :-1]), axis=1), running, ran, can_run, max_kw),
        on * max_kw,
    )
    found.limit_each(
        "running_flag", filed.names, np.abs(flags - on), "has a running flag that is neither 0 nor 1", 1e-6
    )
    found.limit_each("output_range", filed.kw_points, np.maximum(on * filed.min_kw - kw, kw - reach_kw), OUTSIDE)
    found.limit_each("availability", filed.names, on - can_run, "runs while it is not available")
    for at, unit in enumerate(units if problem.holds else ()):
        found.check_holds(unit, running[at], 0.0, max_kw[at])
    _check_timers(found, filed, runs, for_minutes, lead_minutes)
    if filed.has_ramps:
        _check_ramps(found, filed, runs)
        if problem.site.covers_largest_unit:
            reach_kw = np.minimum(
                reach_kw, np.maximum(runs.was_kw + filed.rise_kw_per_hour * found.hours, filed.min_kw)
            )
    _account(found, on, kw)
    for unit, spare_kw in zip(units, reach_kw - kw, strict=True):
        most_kw = problem.most_reserve_kw(unit)
        spare_kw = spare_kw if most_kw == np.inf else np.minimum(spare_kw, most_kw)
        found.reserves_kw[unit.id] = spare_kw * problem.counts_as_reserve(unit)


def _account(found: Findings, on: Floats, kw: Floats) -> None:
    """All but the costs of switching."""
    problem, totals = found.problem, (np.array((on, kw, kw * kw)) @ found.hours).T.tolist()
    for at, (unit, (hours_on, kwh, kw2h)) in enumerate(zip(problem.site.generators, totals, strict=True)):
        cost = unit.running_cost
        found.costs["running"] += cost.per_hour * hours_on + cost.per_kwh * kwh + cost.per_kw2h * kw2h
        if unit.fuel:
            litres = unit.fuel.litres
            found.figures[f"{unit.id}.fuel_litres"] = (
                litres.per_hour * hours_on + litres.per_kwh * kwh + litres.per_kw2h * kw2h
            )
        if (price := problem.departure_prices.get(unit.id)) is not None:
            found.penalties["departures"] += found.energy(np.maximum(np.where(on[at], price, -price), 0))
        if kw2h:
            found.emit(unit, kw[at])
        if problem.site.control.balance_run_hours:
            found.figures[unit.points.run_hours] = problem.state.run_hours[unit.id] + hours_on
    found.net_supply_kw += kw.sum(axis=0)


def judge_load_sharing(found: Findings) -> None:
    """Start-stop generators that run give one share of what they can: all of it, while the grid is connected."""
    problem, units = found.problem, [unit for unit in found.problem.site.generators if unit.accepts == "start-stop"]
    if not units:
        return
    sharing = np.array([found.values[unit.points.running] > 0.5 for unit in units])
    for unit, steps in zip(units, sharing, strict=True):
        for hold in problem.holds:
            steps[hold.first : hold.stop] &= hold.asset_id != unit.id or hold.kw is None
    kw = sharing * np.array([found.values[unit.points.kw] for unit in units])
    max_kw = sharing * np.array([found.narrowed_kw(unit.points.max_kw, unit.max_kw) for unit in units])
    share = np.where(problem.islanded, kw.sum(axis=0) / np.maximum(max_kw.sum(axis=0), TOLERANCE_KW), 1.0)
    for unit, error_kw in zip(units, np.abs(kw - share * max_kw), strict=True):
        found.limit("load_sharing", unit.id, error_kw, "takes only start and stop, and is {} kW from its share")


def _check_timers(found: Findings, filed: _Filed, runs: _Runs, for_minutes: Floats, lead_minutes: Floats) -> None:
    """Also counts the costs of switching, which go by the same times."""
    problem, units, minutes = found.problem, found.problem.site.generators, found.inputs.elapsed_minutes
    waiting_minutes, switches = lead_minutes - minutes, runs.running != runs.ran
    too_soon = waiting_minutes * runs.running
    found.limit_each("start_lead", filed.names, too_soon, "runs {} minutes before it can", TOLERANCE_MINUTES)
    found.costs.update(running=0.0, starts=0.0, stops=0.0)
    is_forced = problem.holds or any(unit.must_run for unit in units)
    if not (is_forced or np.count_nonzero(switches)):
        return
    switched_at = np.concatenate((-for_minutes, np.where(switches, minutes, -np.inf)[:, :-1]), axis=1)
    since_minutes = minutes - np.maximum.accumulate(switched_at, axis=1)  # as it was in the step before
    up_left = np.where(switches & runs.ran & runs.can_run, filed.up_minutes - since_minutes, 0.0)
    down_left = np.where(runs.ran, 0.0, filed.down_minutes - since_minutes)
    found.limit_each("min_up", filed.names, up_left, "stops {} minutes too soon", TOLERANCE_MINUTES)
    too_soon = np.where(runs.running, down_left, 0.0)
    found.limit_each("min_down", filed.names, too_soon, "restarts {} minutes too soon", TOLERANCE_MINUTES)
    for at, step in zip(*(places.tolist() for places in switches.nonzero()), strict=True):
        if runs.running[at, step]:
            found.costs["starts"] += units[at].start_cost_after(since_minutes.item(at, step) - TOLERANCE_MINUTES)
        else:
            found.costs["stops"] += units[at].stop_cost
    if is_forced:
        _check_forced(
            found, runs.can_run & (np.maximum(down_left, waiting_minutes) <= TOLERANCE_MINUTES) & ~runs.running
        )


def _check_forced(found: Findings, could_start: Flags) -> None:
    for unit, steps in zip(found.problem.site.generators, could_start, strict=True):
        holds = [hold for hold in found.problem.holds if hold.asset_id == unit.id]
        if holds or unit.must_run:
            wanted = np.full(len(steps), unit.must_run)
            for hold in holds:
                wanted[hold.first : hold.stop] = True
            found.forbid("must_run" if unit.must_run else "hold", unit.id, wanted & steps, "is off but must run")


def _check_ramps(found: Findings, filed: _Filed, runs: _Runs) -> None:
    (kw, was_kw, running, ran, can_run, max_kw), units = runs, found.problem.site.generators
    ordered: Flags | bool = True
    if any(unit.points.remote in found.inputs for unit in units):
        ordered = ~(np.array([found.inputs.get(unit.points.remote, 1) for unit in units]) < 0.5)
    rise_kw, fall_kw = filed.rise_kw_per_hour * found.hours, filed.fall_kw_per_hour * found.hours
    most_kw = np.where(ran, was_kw + rise_kw, np.maximum(filed.min_kw, rise_kw))
    excess_kw = np.where(ordered, kw - most_kw, 0.0)
    found.limit_each("ramp_up", filed.names, excess_kw, "rises {} kW more than its ramp allows")
    most_before_kw = np.where(running, kw + fall_kw, np.maximum(filed.min_kw, fall_kw))
    at_limit = running & (kw > max_kw - TOLERANCE_KW)
    excess_kw = np.where(can_run & ordered & ~at_limit, was_kw - most_before_kw, 0.0)
    found.limit_each("ramp_down", filed.names, excess_kw, "falls {} kW more than its ramp allows")
