"""The needs of deferrable loads in live control."""

import numpy as np

from app.control.snapshot import Snapshot
from app.model.assets.deferrable import Need
from app.model.series import Floats, Ints
from app.planning.lowering import lower
from app.planning.problem import Problem

_HALVINGS = 30


def open_needs(snapshot: Snapshot, edges_s: Ints) -> tuple[Need, ...]:
    """Those that reach into these steps, each with what it still lacks. One that is open has the present step."""
    site, time_s, found = snapshot.site, snapshot.time_s, []
    for need in (*site.needs(time_s, int(edges_s[-1])), *snapshot.active_tasks):
        if kwh := need.left_kwh(snapshot.memory.delivered_kwh.get(need.id, 0.0)):
            found.append(need._replace(from_s=int(edges_s[0]) if need.from_s <= time_s else need.from_s, kwh=kwh))
    return tuple(found)


def cut_at_windows(snapshot: Snapshot, edges_s: Ints) -> Ints:
    """With an edge at the first and the last control step of each window, so that no long step straddles one."""
    if not (needs := open_needs(snapshot, edges_s)):
        return edges_s
    step_s, (from_s, until_s) = 60 * snapshot.site.control.step_minutes, np.array([n[2:4] for n in needs]).T
    marks_s = np.concatenate((from_s + (edges_s[0] - from_s) % step_s, until_s - (until_s - edges_s[0]) % step_s))
    return np.union1d(edges_s, marks_s.clip(edges_s[0], edges_s[-1]))


def levelled_draws_kw(problem: Problem) -> dict[str, Floats]:
    """A quick stand-in for a plan of days or weeks: each need fills the valleys of net demand in its window.

    It keeps out of a demand charge's hours while others are left.
    """
    primitives, hours, found = lower(problem), problem.inputs.hours, {}
    level_kw = primitives.net_demand_kw.copy()
    span_kw = np.ptp(level_kw) + sum(load.max_kw for load in problem.site.deferrable_loads)
    for peak in (peak for tie in primitives.ties for peak in tie.peaks):
        level_kw[peak.steps] += span_kw
    for load in problem.site.deferrable_loads:
        found[load.id] = kw = np.zeros(problem.steps)
        for due in (each for each in problem.due[load.id] if each.first < each.stop):
            steps = slice(due.first, due.stop)
            more_kw = _filling_kw(level_kw[steps], load.max_kw - kw[steps], hours[steps], due.kwh)
            kw[steps], level_kw[steps] = kw[steps] + more_kw, level_kw[steps] + more_kw
    return found


def _filling_kw(level_kw: Floats, room_kw: Floats, hours: Floats, kwh: float) -> Floats:
    low_kw, high_kw = level_kw.min(), (level_kw + room_kw).max()
    for _ in range(_HALVINGS):
        middle_kw = (low_kw + high_kw) / 2
        is_short = np.clip(middle_kw - level_kw, 0, room_kw) @ hours < kwh
        low_kw, high_kw = (middle_kw, high_kw) if is_short else (low_kw, middle_kw)
    return np.asarray(np.clip(high_kw - level_kw, 0, room_kw))
