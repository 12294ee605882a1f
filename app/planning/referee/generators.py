"""A generator's limits and costs, from its series alone."""

import numpy as np

from app.model.assets.units import Generator
from app.model.series import Flags, Floats
from app.planning.referee.findings import TOLERANCE_KW, Findings

TOLERANCE_MINUTES = 1e-5


def judge_generator(found: Findings, generator: Generator) -> None:
    name, state = generator.id, found.problem.state.generators[generator.id]
    kw, flags = found.values[generator.points.kw], found.values[generator.points.running]
    running, available = flags > 0.5, _can_run(found, generator)
    max_kw = found.narrowed_kw(generator.points.max_kw, generator.max_kw)
    ran = np.concatenate(([state.running], running[:-1]))
    found.limit("running_flag", name, np.abs(flags - running), "has a running flag that is neither 0 nor 1", 1e-6)
    on = running.astype(float)
    found.within("output_range", generator.points.kw, on * generator.min_kw, on * max_kw)
    found.forbid("availability", name, running & ~available, "runs while it is not available")
    found.check_holds(generator, running, 0.0, max_kw)
    since_minutes = _minutes_since_switch(found, running != ran, state.for_minutes)
    _check_timers(found, generator, running, ran, since_minutes)
    was_kw, reach_kw = np.concatenate(([state.kw], kw[:-1])), running * max_kw
    if generator.accepts != "start-stop":
        _check_ramps(found, generator, running, ran, was_kw)
        if found.problem.site.covers_largest_unit and (rate := generator.ramp_up_kw_per_minute):
            reach_kw = np.minimum(reach_kw, np.maximum(was_kw + rate * 60 * found.hours, generator.min_kw))

    cost, hours_on, kwh = generator.running_cost, found.energy(on), found.energy(kw)
    kw2h = found.energy(kw * kw)
    found.costs["running"] += cost.per_hour * hours_on + cost.per_kwh * kwh + cost.per_kw2h * kw2h
    off_minutes = since_minutes[running & ~ran].tolist()
    found.costs["starts"] += sum(generator.start_cost_after(off - TOLERANCE_MINUTES) for off in off_minutes)
    found.costs["stops"] += generator.stop_cost * int((ran & ~running).sum())
    if generator.fuel:
        litres = generator.fuel.litres
        found.figures[f"{name}.fuel_litres"] = (
            litres.per_hour * hours_on + litres.per_kwh * kwh + litres.per_kw2h * kw2h
        )
    if (price := found.problem.departure_prices.get(name)) is not None:
        found.penalties["departures"] += found.energy(np.maximum(np.where(running, price, -price), 0))
    found.emit(generator, kw)
    found.net_supply_kw += kw
    spare_kw = np.minimum(reach_kw - kw, found.problem.most_reserve_kw(generator))
    found.reserves_kw[name] = spare_kw * found.problem.counts_as_reserve(generator)
    if found.problem.site.control.balance_run_hours:
        found.figures[generator.points.run_hours] = found.problem.state.run_hours[name] + hours_on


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


def _can_run(found: Findings, generator: Generator) -> Flags:
    max_kw = found.narrowed_kw(generator.points.max_kw, generator.max_kw)
    return (found.inputs[generator.points.available] > 0.5) & (max_kw >= generator.min_kw) & (max_kw > 0)


def _minutes_since_switch(found: Findings, switches: Flags, before_minutes: float) -> Floats:
    """At each step's start, how long the unit has been as it was in the step before."""
    minutes = found.inputs.elapsed_minutes
    switched_at = np.concatenate(([-before_minutes], np.where(switches, minutes, -np.inf)[:-1]))
    return np.asarray(minutes - np.maximum.accumulate(switched_at))


def _check_timers(found: Findings, generator: Generator, running: Flags, ran: Flags, since_minutes: Floats) -> None:
    name, problem = generator.id, found.problem
    available = _can_run(found, generator)
    waiting_minutes = problem.state.generators[name].lead_minutes - found.inputs.elapsed_minutes
    up_left = np.where(ran & ~running & available, generator.min_up_minutes - since_minutes, 0)
    down_left = np.where(ran, 0, generator.min_down_minutes - since_minutes)
    found.limit("min_up", name, up_left, "stops {} minutes too soon", TOLERANCE_MINUTES)
    found.limit("min_down", name, np.where(running, down_left, 0), "restarts {} minutes too soon", TOLERANCE_MINUTES)
    found.limit("start_lead", name, waiting_minutes * running, "runs {} minutes before it can", TOLERANCE_MINUTES)

    wanted = np.full(problem.steps, generator.must_run)
    for hold in problem.holds:
        wanted[hold.first : hold.stop] |= hold.asset_id == name
    if wanted.any():
        able = available & (np.maximum(down_left, waiting_minutes) <= TOLERANCE_MINUTES)
        found.forbid(
            "must_run" if generator.must_run else "hold", name, wanted & able & ~running, "is off but must run"
        )


def _check_ramps(found: Findings, generator: Generator, running: Flags, ran: Flags, was_kw: Floats) -> None:
    name, kw = generator.id, found.values[generator.points.kw]
    ordered = ~(found.inputs.get(generator.points.remote, 1) < 0.5)
    if rate := generator.ramp_up_kw_per_minute:
        ramp_kw = rate * 60 * found.hours
        most_kw = np.where(ran, was_kw + ramp_kw, np.maximum(generator.min_kw, ramp_kw))
        found.limit("ramp_up", name, (kw - most_kw) * ordered, "rises {} kW more than its ramp allows")
    if rate := generator.ramp_down_kw_per_minute:
        ramp_kw = rate * 60 * found.hours
        most_before_kw = np.where(running, kw + ramp_kw, np.maximum(generator.min_kw, ramp_kw))
        at_limit = running & (kw > found.narrowed_kw(generator.points.max_kw, generator.max_kw) - TOLERANCE_KW)
        excess_kw = (was_kw - most_before_kw) * (_can_run(found, generator) & ordered & ~at_limit)
        found.limit("ramp_down", name, excess_kw, "falls {} kW more than its ramp allows")
