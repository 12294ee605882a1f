"""The needs of deferrable loads in live control."""

import numpy as np

from app.control.snapshot import Snapshot
from app.model.assets.deferrable import Need
from app.model.series import Ints


def open_needs(snapshot: Snapshot, edges_s: Ints) -> tuple[Need, ...]:
    """Those that reach into these steps, each with what it still lacks. One that is open has the present step."""
    site, time_s, found = snapshot.site, snapshot.time_s, []
    for need in (*site.needs(time_s, int(edges_s[-1])), *snapshot.active_tasks) if site.deferrable_loads else ():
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
