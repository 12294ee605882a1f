"""Each second, finds the wall-clock sites that are due and runs them. Also runs periodic housekeeping.

Replicas know nothing of each other. Each runs first the sites whose memory it holds, and then any that are still due,
which thereby become its own. So they seldom meet at a claim, and the work follows their speed.
"""

import logging
import math
import random
import threading
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from app.service.runs.runner import Runner
from app.service.sites.cache import SiteCaches
from app.store.database import Database, UnavailableError
from app.store.queries import claims

log = logging.getLogger(__name__)

_RUNS_AT_ONCE = 16
_BACKLOG = 64
"""Once more sites than this are due, and until all have had their turn, new schedules wait for the dispatches."""


class _Every(BaseTrigger):  # type: ignore[misc]
    """Fires on whole multiples of a period, or a fixed time after them, counted from now.

    APScheduler's interval trigger counts from the last firing, and lists every one that was missed before it drops
    them. A box that boots in 1970 and then learns the date would spend hours on that list.
    """

    def __init__(self, seconds: int, after_s: int) -> None:
        self.seconds, self._after_s = seconds, after_s

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        periods = math.floor((now.timestamp() - self._after_s) / self.seconds) + 1
        return datetime.fromtimestamp(periods * self.seconds + self._after_s, UTC)


class Scheduler:
    def __init__(self, database: Database, caches: SiteCaches, runner: Runner, wall: Callable[[], float]) -> None:
        self._database, self._caches, self._runner, self._wall = database, caches, runner, wall
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self._threads = [threading.Thread(target=self._serve, name="run", daemon=True) for _ in range(_RUNS_AT_ONCE)]
        self._changed = threading.Condition()
        self._waiting: deque[int] = deque()
        self._running: set[int] = set()
        self._backlogged = False
        self._stopped = threading.Event()
        self._database_was_down = False
        self.every(1, self.tick)
        self.every(2, runner.renew_claims)

    def every(self, seconds: int, action: Callable[[], None], after_s: int = 0) -> None:
        self._scheduler.add_job(self._skip_if_database_down, _Every(seconds, after_s), [action], name=action.__name__)

    def soon(self, action: Callable[[], None]) -> None:
        self._scheduler.add_job(self._skip_if_database_down, args=[action])

    def start(self) -> None:
        for thread in self._threads:
            thread.start()
        self._scheduler.start()
        threading.Thread(target=self._watch_clock, name="clock-watch", daemon=True).start()

    def stop_ticking(self) -> None:
        self._stopped.set()
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)
        with self._changed:
            self._changed.notify_all()

    def join(self) -> None:
        for thread in self._threads:
            if thread.is_alive():
                thread.join()

    def tick(self) -> None:
        """The queue is made anew, without the sites that other replicas have run meanwhile."""
        try:
            with self._database.read() as connection:
                due = claims.due(connection, int(self._wall()))
        except UnavailableError as error:
            if not self._database_was_down:
                log.error("the database is unavailable", extra={"why": str(error)})
            self._database_was_down = True
            return
        if self._database_was_down:
            log.info("the database is back")
            self._database_was_down = False
        pending, is_own = self._runner.pending_schedules, self._caches.runs_here
        places = {key: (due_s, not is_own(key, runs), random.random()) for key, (due_s, runs) in due.items()}
        keys = dict.fromkeys([*sorted(places, key=places.__getitem__), *pending.finished()])
        with self._changed:
            self._backlogged = len(due) > _BACKLOG or (self._backlogged and any(key in due for key in self._waiting))
            self._waiting = deque(key for key in keys if key not in self._running)
            self._changed.notify(len(self._waiting))
        pending.begin_some(self._backlogged)

    def _serve(self) -> None:
        while (key := self._next_key()) is not None:
            try:
                if_due = not self._runner.pending_schedules.is_finished(key)
                self._runner.try_run(key, wait_seconds=0, backlogged=self._backlogged, if_due=if_due)
            except Exception:
                log.exception("a run could not be stored", extra={"site_key": key})
            finally:
                self._running.discard(key)

    def _next_key(self) -> int | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._stopped.is_set())
            if self._stopped.is_set():
                return None
            self._running.add(key := self._waiting.popleft())
            return key

    def _skip_if_database_down(self, action: Callable[[], None]) -> None:
        try:
            action()
        except UnavailableError as error:
            log.debug("a chore was put off", extra={"why": str(error)})

    def _watch_clock(self) -> None:
        """APScheduler sleeps until the wall clock reaches a job's time, so a clock that is set back would stall it."""
        while not self._stopped.wait(1):
            now = datetime.now(UTC)
            for job in self._scheduler.get_jobs():
                trigger = job.trigger
                if isinstance(trigger, _Every) and (job.next_run_time - now).total_seconds() > trigger.seconds + 1:
                    job.modify(next_run_time=trigger.get_next_fire_time(None, now))
