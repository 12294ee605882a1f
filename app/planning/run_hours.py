"""Run-hour balancing: of like generators, the one that has run least starts first and stops last.

Which of two like units runs changes nothing else in a plan, so they are exchanged after it is solved. Those that run
together are then loaded equally, which a solver has no reason to do.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from app.model.assets.units import Generator
from app.model.base import once_per_part
from app.model.series import Flags, Floats
from app.model.site import Site
from app.planning.lowering import lower
from app.planning.primitives import SLACK_MINUTES, CommittedUnit
from app.planning.problem import Problem


@once_per_part
def like_generators(site: Site) -> list[list[Generator]]:
    """The groups to be balanced: those that differ only in their names and in how they start out."""
    groups: dict[str, list[Generator]] = {}
    for unit in site.generators if site.control.balance_run_hours else ():
        groups.setdefault(unit.model_dump_json(exclude={"id", "name", "initial"}), []).append(unit)
    return [group for group in groups.values() if len(group) > 1]


def least_run_first(problem: Problem, values: Mapping[str, Floats]) -> Mapping[str, Floats]:
    for group in like_generators(problem.site):
        names = {generator.id for generator in group}
        units = [unit for unit in lower(problem).committed if unit.id in names]
        running, kw = (
            np.array([values[u.running_point] for u in units]) > 0.5,
            np.array([values[u.kw_point] for u in units]),
        )
        _exchange(problem, units, running, kw)
        kw = _loaded_equally(units, running, kw)
        for unit, flags, own_kw in zip(units, running, kw, strict=True):
            values = {**values, unit.running_point: flags * 1.0, unit.kw_point: own_kw}
    return values


def _exchange(problem: Problem, units: Sequence[CommittedUnit], running: Flags, kw: Floats) -> None:
    """At the start and before each switch, units in one state take over each other's futures. It works in place."""
    was, was_kw, for_minutes = (np.array([unit.initial[field] for unit in units]) for field in range(3))
    hours, alike_from = np.array([problem.state.run_hours[unit.id] for unit in units], float), _alike_from(units)
    switches = np.flatnonzero(np.diff(running, axis=1).any(axis=0)) + 1
    for step, stop in zip([0, *switches.tolist()], [*switches.tolist(), problem.steps], strict=True):
        timers = np.where(was, units[0].min_up_minutes, units[0].min_down_minutes)
        left = np.flatnonzero(for_minutes + SLACK_MINUTES >= timers).tolist()
        while left:
            peers = [at for at in left if was[at] == was[left[0]] and alike_from[left[0], at] <= step]
            left, on = [at for at in left if at not in peers], bool(was[peers[0]])
            changes = np.column_stack((running[peers, step:] != on, np.ones(len(peers), bool))).argmax(axis=1)
            soonest = dict(zip(peers, changes.tolist(), strict=True))
            takers = sorted(peers, key=lambda at: (-hours[at] if on else hours[at], soonest[at]))
            futures = sorted(takers, key=soonest.__getitem__)
            pairs = zip(takers, futures, strict=True)
            if not on or all(
                _ramps_to(units[at], step, was_kw[at], running[to, step], kw[to, step]) for at, to in pairs
            ):
                running[takers, step:], kw[takers, step:] = running[futures, step:], kw[futures, step:]
        spent_hours = float(problem.inputs.hours[step:stop].sum())
        for_minutes = np.where(running[:, step] == was, for_minutes, 0.0) + 60 * spent_hours
        was, was_kw = running[:, step].copy(), kw[:, stop - 1].copy()
        hours += spent_hours * was


def _loaded_equally(units: Sequence[CommittedUnit], running: Flags, kw: Floats) -> Floats:
    """It costs no more, since their cost is convex. Units that are held, derated or on a ramp stay as they are."""
    if any(unit.is_ramp_limited for unit in units):
        return kw
    low_kw, high_kw = (np.array([unit.allowed_kw[side] for unit in units]) for side in (0, 1))
    shares = np.array([unit.reserve_share for unit in units])
    free = running & (low_kw == low_kw.min(axis=0)) & (high_kw == high_kw.max(axis=0)) & (shares == shares.max(axis=0))
    return np.where(free, (kw * free).sum(axis=0) / np.maximum(free.sum(axis=0), 1), kw)


def _alike_from(units: Sequence[CommittedUnit]) -> Floats:
    """[unit, unit]: the step from which no outage, limit, hold or price tells the two apart."""
    fields = ("must_on", "must_off", "available", "low_kw", "high_kw", "ramp_up_kw", "reserve_share", "departure_price")
    traits = np.array(
        [[*(getattr(unit, name) for name in fields), *unit.allowed_kw, unit.held] for unit in units], float
    )
    differs = (traits[:, None] != traits).any(axis=2)
    return np.asarray((differs * np.arange(1, differs.shape[2] + 1)).max(axis=2))


def _ramps_to(unit: CommittedUnit, step: int, was_kw: float, runs: bool, kw: float) -> bool:
    if not runs:
        return bool(was_kw <= max(unit.low_kw.min(), unit.ramp_down_kw[step]) + 1e-6)
    low_kw, high_kw = unit.ramp_range_kw(step, was_kw)
    return low_kw - 1e-6 <= kw <= high_kw + 1e-6
