"""Operators' overrides, units in local control and starts under way, as holds that the units can physically follow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.control.problem.real_limits import local_steps
from app.control.snapshot import Snapshot
from app.model.setpoints import Override
from app.planning.lowering import lower
from app.planning.primitives import SLACK_MINUTES, CommittedUnit, Store
from app.planning.problem import Hold, Problem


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
    return replace(problem, holds=tuple(holds)) if holds else problem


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
            ready_s = problem.inputs.start_s + 60 * (problem.state.generators[unit.id].lead_minutes - SLACK_MINUTES)
            yield Hold(unit.id, 0, min(int(problem.inputs.times_s.searchsorted(ready_s)) + 1, problem.steps))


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
