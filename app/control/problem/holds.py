"""Operators' overrides and starts under way, as holds that the units can physically follow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.control.snapshot import Snapshot
from app.model.assets.units import Battery, Generator
from app.planning.problem import Hold, Problem
from app.planning.timers import elapsed_minutes, forced_states


def with_holds(problem: Problem, snapshot: Snapshot) -> Problem:
    holds = list(_starts_under_way(problem, snapshot))
    for override in snapshot.active_overrides:
        stop = int(problem.inputs.times_s.searchsorted(override.until_s))
        unit = next(unit for unit in problem.site.units if unit.id == override.asset)
        if isinstance(unit, Generator) and override.mode != "off":
            holds.append(on := Hold(unit.id, 0, stop))
            if override.mode == "power":
                holds += _ramped(replace(problem, holds=(on,)), unit, override.kw or 0.0, stop)
        elif isinstance(unit, Battery) and override.mode == "power":
            holds += _while_charge_lasts(problem, unit, override.kw or 0.0, stop)
    return replace(problem, holds=tuple(holds)) if holds else problem


def _starts_under_way(problem: Problem, snapshot: Snapshot) -> Iterator[Hold]:
    """A start that was ordered is seen through, so that a unit is not cranked and dropped by turns."""
    for unit in problem.site.generators:
        run = snapshot.memory.runs.get(unit.id)
        if unit.start_minutes and run and run.commanded_s is not None:
            ready = int(elapsed_minutes(problem).searchsorted(problem.state.generators[unit.id].lead_minutes - 1e-6))
            yield Hold(unit.id, 0, min(ready + 1, problem.steps))


def _ramped(problem: Problem, unit: Generator, wanted_kw: float, stop: int) -> Iterator[Hold]:
    runs, kw = forced_states(problem)[unit.id][0], problem.state.generators[unit.id].kw
    ran = problem.state.generators[unit.id].running
    for step, minutes in enumerate((problem.inputs.hours[:stop] * 60).tolist()):
        rise_kw, fall_kw = (
            (rate or np.inf) * minutes for rate in (unit.ramp_up_kw_per_minute, unit.ramp_down_kw_per_minute)
        )
        low_kw, high_kw = (kw - fall_kw, kw + rise_kw) if ran else (0.0, rise_kw)
        kw = max(min(max(wanted_kw, low_kw), high_kw, unit.max_kw), unit.min_kw)
        if ran := bool(runs[step]):
            yield Hold(unit.id, step, step + 1, kw)


def _while_charge_lasts(problem: Problem, battery: Battery, wanted_kw: float, stop: int) -> Iterator[Hold]:
    soc = problem.state.soc[battery.id]
    for step, hours in enumerate(problem.inputs.hours[:stop].tolist()):
        low_kw, high_kw = battery.power_range_kw(soc, hours)
        kw = min(max(wanted_kw, low_kw), high_kw) * float(problem.inputs[battery.points.available][step])
        kw *= abs(kw) >= battery.min_kw
        soc = battery.soc_after(soc, kw, hours)
        yield Hold(battery.id, step, step + 1, kw)
