"""Operators' overrides, units in local control and starts under way, as holds that the units can physically follow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.control.problem.real_limits import local_steps
from app.control.snapshot import Snapshot
from app.model.assets.units import Generator
from app.model.setpoints import Override
from app.planning.lowering import lower
from app.planning.primitives import SLACK_MINUTES, CommittedUnit, Store
from app.planning.problem import Hold, Problem
from app.planning.run_hours import like_generators

# A changeover waits for a lead in run hours over which it adds no more than this share to a unit's usual cost.
CHANGEOVER_SHARE, USUAL_LOADING = 0.004, 0.7
LEAST_LEAD_HOURS = 8.0


def with_holds(problem: Problem, snapshot: Snapshot) -> Problem:
    holds, generators = list(_starts_under_way(problem, snapshot)), {unit.id for unit in problem.site.generators}
    for override in (*snapshot.active_overrides, *_in_local_control(problem, snapshot)):
        on = Hold(override.asset, 0, int(problem.inputs.times_s.searchsorted(override.until_s)))
        if override.mode != "off" and override.asset in generators:
            holds.append(on)
        if override.mode == "power":
            held = next(each for each in lower(replace(problem, holds=(on,))).all if each.id == override.asset)
            if isinstance(held, CommittedUnit):
                holds += _ramped(held, override.kw or 0.0, on.stop)
            elif isinstance(held, Store):
                holds += _while_charge_lasts(held, override.kw or 0.0, on.stop)
    problem = replace(problem, holds=tuple(holds)) if holds else problem
    if starts := [_until_ready(problem, name) for name in changeovers(problem)]:
        return replace(problem, holds=(*holds, *starts))
    return problem


def changeovers(problem: Problem) -> dict[str, str]:
    """For balancing run hours: each generator that is to start, with the one that has run far longer and never stops.

    The plan then stops one that it can spare, and the one with most hours goes first.
    """
    found, hours = {}, problem.state.run_hours
    for group in like_generators(problem.site):
        units = {unit.id: unit for unit in lower(problem).committed}
        states = {each.id: units[each.id].initial for each in group if not units[each.id].departure_price.any()}
        running = [name for name, run in states.items() if run.running and not units[name].must_on[0]]
        idle = [
            name
            for name, run in states.items()
            if not run.running and not units[name].must_off[_until_ready(problem, name).stop - 1 :].any()
        ]
        if running and idle:
            leader, spare = max(running, key=hours.__getitem__), min(idle, key=hours.__getitem__)
            if hours[leader] - hours[spare] > _changeover_hours(group[0]):
                found[spare] = leader
    return found


def _changeover_hours(unit: Generator) -> float:
    switching = unit.start_cost_after(np.inf) + unit.stop_cost + unit.running_cost.per_hour / 6
    return max(switching / (CHANGEOVER_SHARE * unit.hourly_cost(USUAL_LOADING * unit.max_kw) or 1.0), LEAST_LEAD_HOURS)


def _in_local_control(problem: Problem, snapshot: Snapshot) -> Iterator[Override]:
    """A unit that takes no orders is planned as if it were held at the power that it gives."""
    for unit in problem.site.units:
        if (kw := snapshot.local_kw.get(unit.id)) and (
            local := local_steps(snapshot, problem.inputs, unit)
        ) is not None:
            until_s = int(problem.inputs.edges_s[np.append(local, False).argmin()])
            yield Override(asset=unit.id, mode="power", kw=kw, until_s=until_s)


def _starts_under_way(problem: Problem, snapshot: Snapshot) -> Iterator[Hold]:
    """A start that was ordered is seen through, so that a unit is not cranked and dropped by turns."""
    for unit in problem.site.generators:
        run = snapshot.memory.runs.get(unit.id)
        if unit.start_minutes and run and run.commanded_s is not None:
            yield _until_ready(problem, unit.id)


def _until_ready(problem: Problem, name: str) -> Hold:
    """Up to the first step in which it gives power."""
    ready_s = problem.inputs.start_s + 60 * (problem.state.generators[name].lead_minutes - SLACK_MINUTES)
    return Hold(name, 0, min(int(problem.inputs.times_s.searchsorted(ready_s)) + 1, problem.steps))


def _ramped(unit: CommittedUnit, wanted_kw: float, stop: int) -> Iterator[Hold]:
    kw = unit.initial.kw
    for step in range(stop):
        low_kw, high_kw = unit.ramp_range_kw(step, kw)
        kw = min(max(wanted_kw, low_kw), high_kw) if unit.must_on[step] else 0.0
        if unit.must_on[step]:
            yield Hold(unit.id, step, step + 1, kw)


def _while_charge_lasts(store: Store, wanted_kw: float, stop: int) -> Iterator[Hold]:
    stored_kwh = store.initial_kwh
    for step, hours in enumerate(store.hours[:stop].tolist()):
        low_kw, high_kw = store.power_range_kw(step, stored_kwh)
        kw = min(max(wanted_kw, low_kw), high_kw)
        kw *= abs(kw) >= store.dead_band_kw
        stored_kwh += store.conversion.gain_kwh(kw, hours)
        yield Hold(store.id, step, step + 1, kw)
