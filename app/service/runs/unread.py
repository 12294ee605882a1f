"""What a run takes in: the readings since the last one, and the steps in which readings have been corrected."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from app.forecasting.memory import Memory
from app.model.series import Ints, Readings, Samples
from app.model.site import Site
from app.model.times import DAY_S, HOUR_S, step_span
from app.store.queries.sites import SiteRow
from app.store.readings import corrections, old_rows, reading
from app.store.readings.samples import chosen, count_of, overlaid, within
from app.store.readings.step_means import mean_step_s, step_ends_s

RAW_S = 6 * HOUR_S
"""Readings come as they were sent from this long ago, and as step means before it."""
_MOST_HISTORY_S = 60 * DAY_S
_MOST_OLD_ROWS = 500_000
"""An earlier release's rows are slow to read. Those before so many come to a later run, once they are sealed."""
_MOST_CORRECTED = 1_000_000
"""Once a run has this many values, further corrections wait for the next."""


class Unread(NamedTuple):
    readings: Readings
    corrected: Readings
    last_correction: int
    """The id up to which corrections are done with once the run is stored, or 0."""


def read_unread(connection: Connection, row: SiteRow, site: Site, memory: Memory, now_s: int) -> Unread:
    from_s, readings = 0 if memory.lacks_history else row.read_from_s, dict[str, Samples]()
    if from_s is not None and from_s <= now_s:
        from_s = max(from_s, now_s - _MOST_HISTORY_S)
        means_until_s = step_span(now_s - RAW_S, site.zone, site.control.step_minutes)[0]
        older = _older(connection, row.key, site, memory, from_s, means_until_s) if from_s <= means_until_s else {}
        readings = overlaid([older, reading.between(connection, row.key, max(from_s, means_until_s + 1), now_s)])
    steps, count, last = [], 0, 0
    for last, changed in corrections.waiting(connection, row.key):  # noqa: B007
        steps.append(_whole_steps(connection, row.key, site, _taken_in(changed, memory), now_s))
        if (count := count + count_of(steps[-1])) >= _MOST_CORRECTED:
            break
    return Unread(readings, overlaid(steps), last)


def _older(connection: Connection, key: int, site: Site, memory: Memory, from_s: int, to_s: int) -> Readings:
    """Step means. The step of a point's newest known reading comes raw, or a mean would count part of it again."""
    step_s = mean_step_s(site.control.step_minutes)
    from_s = max(from_s, old_rows.back_from_s(connection, key, to_s, _MOST_OLD_ROWS) or 0)
    means = reading.means_between(connection, key, from_s - (from_s - 1) % step_s, to_s, step_s)
    begun = defaultdict(list)
    for point, known in memory.latest.items():
        if point in means and from_s <= (end_s := known.time_s + -known.time_s % step_s) <= to_s:
            begun[end_s].append(point)
    # Each of these means is stamped at its step's last reading, which thus replaces it.
    raw = (reading.between(connection, key, end_s - step_s + 1, end_s, points) for end_s, points in begun.items())
    return within(overlaid([means, *raw]), from_s, to_s)


def _taken_in(changed: Readings, memory: Memory) -> Readings:
    known = changed.keys() & memory.latest.keys()
    return chosen(changed, {point: changed[point].times_s <= memory.latest[point].time_s for point in known})


def _whole_steps(connection: Connection, key: int, site: Site, changed: Readings, now_s: int) -> Readings:
    """Each point's readings, up to now, of the control steps that hold its changes."""
    if not changed:
        return {}
    step_s = site.control.step_minutes * 60
    ends_s = {point: _control_step_ends_s(site, samples.times_s) for point, samples in changed.items()}
    from_s, to_s = min(each[0] for each in ends_s.values()) - step_s + 1, max(each[-1] for each in ends_s.values())
    stored = reading.between(connection, key, int(from_s), min(int(to_s), now_s), changed.keys())
    masks = {
        point: ends_s[point].searchsorted(times_s) < ends_s[point].searchsorted(times_s + step_s)
        for point, (times_s, _) in stored.items()
    }
    return chosen(stored, masks)


def _control_step_ends_s(site: Site, times_s: Ints) -> Ints:
    """A reading at an edge belongs to the step that it ends."""
    minutes = site.control.step_minutes
    finer_ends_s = np.unique(step_ends_s(times_s, mean_step_s(minutes))).tolist()
    return np.unique([step_span(end_s - 1, site.zone, minutes)[1] for end_s in finer_ends_s])
