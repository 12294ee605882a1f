"""A planned outage of the grid that does not go to plan: it ends early, begins late, or leaves load unserved."""

from app.control.memory import Memory, Outage, Reading
from app.control.snapshot import Snapshot
from app.model.series import Readings
from app.planning.problem import Problem

# For this long the tie is kept clear for the breaker to open, even if load must be shed for that.
OPENING_S = 15 * 60
FRESH_S = 15 * 60
_POINT = "grid.connected"


def follow_outage(memory: Memory, new: Readings, planned: bool, time_s: int) -> Outage | None:
    """The outage that the forecast has for now, if it has one."""
    if not planned:
        return None
    outage, flags = memory.outage or Outage(time_s, opened=False), new.get(_POINT)
    opened = flags is not None and bool((flags.values[flags.times_s >= outage.since_s] < 0.5).any())
    return outage._replace(opened=outage.opened or opened)


def is_back_early(snapshot: Snapshot) -> bool:
    outage = snapshot.memory.outage
    return outage is not None and outage.opened and _closed(snapshot) is not None


def import_before_shedding(snapshot: Snapshot, problem: Problem, now: dict[str, float]) -> dict[str, float]:
    """Just before a planned outage, or when it is overdue, a tie that is still closed serves what would be shed."""
    outage, closed = snapshot.memory.outage, _closed(snapshot)
    if now.get(_POINT, 1) or closed is None or snapshot.time_s - closed.time_s > FRESH_S:
        return now
    if outage and closed.time_s < outage.since_s + OPENING_S:
        return now
    now = dict(now)
    for load in sorted(problem.site.loads, key=lambda load: -problem.prices.shed[load.id]):
        if (kw := min(now[f"{load.id}.shed_kw"], problem.import_limit_kw - now["grid.kw"])) > 0:
            now[f"{load.id}.shed_kw"] -= kw
            now[f"{load.id}.kw"] += kw
            now["grid.kw"] += kw
            now[_POINT] = 1.0
    return now


def _closed(snapshot: Snapshot) -> Reading | None:
    reading = snapshot.memory.latest.get(_POINT)
    return reading if reading and reading.value > 0.5 else None
