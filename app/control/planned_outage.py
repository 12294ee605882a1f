"""Uses a tie that is still closed around a planned outage of the grid, where load would otherwise be shed."""

from app.control.snapshot import Snapshot
from app.estimation.availability import tie_closed
from app.model.points import GRID
from app.planning.problem import Problem

# For this long the tie is kept clear for the breaker to open, even if load must be shed for that.
OPENING_S = 15 * 60
FRESH_S = 15 * 60


def import_before_shedding(snapshot: Snapshot, problem: Problem, now: dict[str, float]) -> dict[str, float]:
    """Just before a planned outage, or when it is overdue, a tie that is still closed serves what would be shed."""
    outage, closed = snapshot.memory.outage, tie_closed(snapshot.memory)
    if now.get(GRID.connected, 1) or closed is None or snapshot.time_s - closed.time_s > FRESH_S:
        return now
    if outage and closed.time_s < outage.since_s + OPENING_S:
        return now
    now = dict(now)
    for load in sorted(problem.site.loads, key=lambda load: -problem.prices.shed[load.id]):
        if (kw := min(now[load.points.shed_kw], problem.import_limit_kw - now[GRID.kw])) > 0:
            now[load.points.shed_kw] -= kw
            now[load.points.kw] += kw
            now[GRID.kw] += kw
            now[GRID.connected] = 1.0
    return now
