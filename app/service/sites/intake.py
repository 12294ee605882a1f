"""Takes in measurements and forecasts, and calls for a run when they cannot wait for the next step."""

import time
from bisect import bisect_left
from collections import deque

from app.control.news import near_span_s
from app.estimation.deferrable.delivery import OPEN_S, counted_when_late
from app.forecasting.memory import late_powers
from app.model.errors import InputError
from app.model.series import Readings, Samples, Series
from app.model.times import to_iso
from app.service.service import Service
from app.service.sites.cache import SiteCache
from app.service.sites.summary import Summary
from app.store.queries import forecasts
from app.store.queries.sites import SiteRow
from app.store.readings import writing
from app.store.readings.samples import count_of, in_parts, span_of

_VALUES_PER_WRITE = 50_000
_SECONDS_PER_WRITE = 1.0
"""A long file is written in parts, so that a dispatch never waits long for the database."""
_CLOCK_SKEW_S = 300
_EMERGENCY_WAIT_SECONDS = 60


def store_measurements(service: Service, row: SiteRow, readings: Readings) -> int:
    """Returns once the readings are on disk and, if they are news, once the site has been dispatched.

    The result is how many were passed over, because they are for steps that have been thinned.
    """
    now_s = service.runner.time_of(row)
    cache = service.caches[row.key]
    emergency = now_s is not None and _may_be_news(cache, row, _until(readings, now_s))
    wake_s = None if now_s is None or row.simulated else _wake_s(cache, row, readings, now_s, emergency)
    # A reading that is older than its point's newest is read back only if the forecasts' history lacks it,
    # or it may change what a deferrable load has had.
    memory, first_s = cache.state(row), span_of(readings)[0]
    known_s = {point: reading.time_s for point, reading in memory.latest.items() if reading.time_s <= (now_s or 0)}
    known_s |= dict.fromkeys(counted_when_late(cache.site(row)), (now_s or 0) - OPEN_S)
    is_late = any(first_s < signal.time_s for signal in memory.signals.values())
    late = late_powers(cache.site(row), cache.memory.at(row.runs).memory, readings, now_s or 0) if is_late else {}
    late_s = min((int(samples.times_s[0]) for samples in late.values()), default=None)
    parts, passed_over = deque(in_parts(readings, _VALUES_PER_WRITE)), 0
    step_s = cache.mean_step_s(row)
    if len(parts) == 1 and writing.append(
        service.database, row.key, readings, _unread_from_s(readings, known_s, late_s), wake_s
    ):
        parts.clear()
    while parts:
        with service.database.write() as connection:
            room, until = _VALUES_PER_WRITE, time.monotonic() + _SECONDS_PER_WRITE
            while parts and room > 0 and time.monotonic() < until:
                part = parts.popleft()
                marks = _unread_from_s(part, known_s, late_s), None if parts else wake_s
                passed_over += writing.add(connection, row.key, part, step_s, *marks)
                room -= count_of(part)
    if emergency:
        service.runner.try_run(row.key, _EMERGENCY_WAIT_SECONDS)
    return passed_over


def _unread_from_s(readings: Readings, known_s: dict[str, int], late_s: int | None) -> int | None:
    marks_s = [] if late_s is None else [late_s]
    for point, (times_s, _) in readings.items():
        if (first := bisect_left(times_s, known_s.get(point, 0))) < len(times_s):
            marks_s.append(int(times_s[first]))
    return min(marks_s, default=None)


def _may_be_news(cache: SiteCache, row: SiteRow, readings: Readings) -> bool:
    """Whether a low frequency has lasted is for the run to tell, which also sees the readings before these."""
    return cache.emergency_in(readings, row) is not None or cache.low_frequency_s(readings, row) is not None


def _wake_s(cache: SiteCache, row: SiteRow, readings: Readings, now_s: int, emergency: bool) -> int | None:
    """When to run the site early, if at all. A meter with a fast clock reports ahead, and counts from its timestamp."""
    if emergency:
        return now_s
    newest_s = max(int(samples.times_s[-1]) for samples in readings.values())
    if _is_waiting(row) or (newest_s > now_s and _may_be_news(cache, row, readings)):
        return max(newest_s, now_s)
    return None


def _until(readings: Readings, time_s: int) -> Readings:
    if span_of(readings)[1] <= time_s:
        return readings
    due = {}
    for point, (times_s, values) in readings.items():
        if times_s[0] <= time_s:
            stop = times_s.searchsorted(time_s, side="right")
            due[point] = Samples(times_s[:stop], values[:stop])
    return due


def _is_waiting(row: SiteRow) -> bool:
    return not row.sequence or Summary.of(row).blocked


def issue_time_s(service: Service, row: SiteRow, given_s: int | None) -> int | None:
    """None for a forecast with no time of issue that comes before a simulated clock has started."""
    now_s = service.runner.time_of(row)
    if given_s is None or now_s is None or row.simulated:
        return now_s if given_s is None else given_s
    if given_s > now_s + _CLOCK_SKEW_S:
        zone = service.caches[row.key].site(row).zone
        raise InputError.at("issued_at", f"{to_iso(given_s, zone)} is in the future; it is {to_iso(now_s, zone)}")
    return min(given_s, now_s)


def store_forecast(service: Service, row: SiteRow, series: Series, issued_s: int | None) -> None:
    """Returns once the issue is on disk and, if it is news, once the site has been dispatched.

    The run tells whether it is, since one that is under way may change what it has to be compared with.
    """
    now_s, is_near = service.runner.time_of(row), False
    if now_s is not None and (issued_s or 0) <= now_s and not _is_waiting(row):
        from_s, to_s = near_span_s(service.caches[row.key].site(row), now_s)
        is_near = series.start_s < to_s and from_s < series.end_s
    wake_s = 0 if not row.simulated and (is_near or _is_waiting(row)) else None
    with service.database.write() as connection:
        forecasts.add(connection, row.key, issued_s or 0, series, wake_s)
    if is_near:
        service.runner.try_run(row.key, _EMERGENCY_WAIT_SECONDS)
