"""Makes the calls that are due, within the host's limits, and stores what comes of them."""

import logging
import threading
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from app.model.assets.renewables import Renewable
from app.model.series import Series
from app.model.times import DAY_S, HOUR_S
from app.service.weather.answers import FetchError
from app.service.weather.issues import is_whole
from app.service.weather.open_meteo import DEADLINE_SECONDS, LONGEST_WAIT_S, OpenMeteo
from app.store.database import Database
from app.store.queries import weather
from app.store.queries.claims import CLOCK_SLACK_S
from app.store.queries.weather import Allowance, WeatherRequest

log = logging.getLogger(__name__)

NULLS = "the answer has nulls for most of the day ahead"
CALLS_PER_DAY = 10_000
"""The free host's limit."""
CALLS_PER_ROUND = 4
"""Rounds are a second apart, so this is well within its 600 a minute."""

_PLANNED_SHARE = 0.8
"""Of the day's calls. The rest are for new sites and retries."""
_AT_ONCE = 8
_FIRST_RETRY_S = 10
_DOWN_AFTER_FAILURES = 10
_PROBE_EVERY_S = 60


class _EndedCall(NamedTuple):
    request: WeatherRequest
    answer: Series | None
    error: FetchError | None


class WeatherCalls:
    """Each call has a thread that touches no database, so nothing waits for it, not even a stop."""

    def __init__(self, database: Database, host: OpenMeteo) -> None:
        self._database, self._host = database, host
        self._under_way: set[int] = set()
        self._ended: deque[_EndedCall] = deque()
        self._host_is_noted = False
        self._failures_in_a_row = 0
        self._called_s = 0

    @property
    def busy(self) -> bool:
        return bool(self._under_way)

    def interval_s(self, requests: int) -> int:
        """An hour, or as much longer as a large fleet needs to stay within the day's calls."""
        return max(HOUR_S, 0 if self._host.has_key else round(requests * DAY_S / (_PLANNED_SHARE * CALLS_PER_DAY)))

    def hindrance(self, allowance: Allowance, now_s: int) -> str | None:
        """Why no call may be made now."""
        if now_s < allowance.paused_until_s <= now_s + LONGEST_WAIT_S + CLOCK_SLACK_S:
            return "the host has asked for a pause"
        return None if self._calls_left(allowance, now_s) else f"the day's {CALLS_PER_DAY:,} calls are used up"

    def begin_due(self, requests: Collection[WeatherRequest], now_s: int) -> None:
        if requests and not self._host_is_noted:
            with self._database.write() as connection:
                weather.note_host(connection, self._host.checksum)
            self._host_is_noted = True
        if not (due := self._due(requests, now_s)):
            return
        with self._database.read() as connection:
            allowance = weather.allowance(connection)
        if self.hindrance(allowance, now_s):
            return
        for request in due[: min(self._calls_left(allowance, now_s), _AT_ONCE - len(self._under_way))]:
            with self._database.write(durable=False) as connection:
                is_ours = weather.begin_call(connection, request, now_s, now_s + DEADLINE_SECONDS + _FIRST_RETRY_S)
            if is_ours:
                self._under_way.add(request.id)
                self._called_s = now_s
                threading.Thread(target=self._call, args=(request, now_s), name="weather-call", daemon=True).start()

    def store_ended(self, sources: Mapping[int, Sequence[Renewable]], now_s: int) -> None:
        """`sources` are those that each request serves. What cannot be stored now is kept for the next round."""
        while self._ended:
            request, answer, error = self._ended[0]
            failure = str(error) if error else None
            if answer is not None and not all(is_whole(each, answer, now_s) for each in sources.get(request.id, ())):
                failure = NULLS
            failures, in_a_row = (request.failures + 1, self._failures_in_a_row + 1) if failure else (0, 0)
            interval_s = self.interval_s(len(sources))
            due_s = now_s + (_back_off_s(failures, interval_s) if failure else interval_s)
            with self._database.write() as connection:
                if error and error.slow_down:
                    paused_s = weather.allowance(connection).paused_until_s
                    until_s = now_s + (error.wait_s or _back_off_s(in_a_row, HOUR_S))
                    weather.pause(connection, paused_s if until_s < paused_s <= now_s + LONGEST_WAIT_S else until_s)
                ended = request._replace(due_s=due_s, failures=failures, failure=failure, fetched_s=now_s)
                weather.end_call(connection, ended, answer)
            self._ended.popleft()
            self._under_way.discard(request.id)
            self._failures_in_a_row = in_a_row
            if failure:
                log.warning("a weather call failed", extra={"request": request.id, "why": failure, "times": failures})

    def _calls_left(self, allowance: Allowance, now_s: int) -> int:
        """Of this round's."""
        left = CALLS_PER_ROUND if self._host.has_key else CALLS_PER_DAY - allowance.calls_on(now_s)
        return min(max(left, 0), CALLS_PER_ROUND)

    def _due(self, requests: Collection[WeatherRequest], now_s: int) -> list[WeatherRequest]:
        """New ones first. One that is due further off than any wait was planned before the clock was set back."""
        latest_s = now_s + self.interval_s(len(requests)) + CLOCK_SLACK_S
        due = [each for each in requests if not now_s < each.due_s <= latest_s and each.id not in self._under_way]
        due.sort(key=lambda request: request.due_s)
        if self._failures_in_a_row < _DOWN_AFTER_FAILURES:
            return due
        # The host is down, so one call a minute stands for the whole fleet's.
        new = [request for request in due if not request.due_s]
        return new or (due[:1] if abs(now_s - self._called_s) >= _PROBE_EVERY_S else [])

    def _call(self, request: WeatherRequest, now_s: int) -> None:
        try:
            self._ended.append(_EndedCall(request, self._host.fetch(request.aspect, now_s), None))
        except FetchError as error:
            self._ended.append(_EndedCall(request, None, error))
        except Exception as error:  # such as a bad proxy setting. Its text could hold the key
            self._ended.append(_EndedCall(request, None, FetchError(f"the call failed ({type(error).__name__})")))


def _back_off_s(failures: int, longest_s: int) -> int:
    return min(_FIRST_RETRY_S << min(failures - 1, 20), longest_s)
