"""Each second, finds the wall-clock sites that are due and runs them. Also runs periodic housekeeping."""

import logging
import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from app.service.runs.runner import Runner
from app.store.database import Database, UnavailableError
from app.store.queries import claims

log = logging.getLogger(__name__)

_RUNS_AT_ONCE = 16
_BACKLOG = 64
"""While more sites than this are due, no dispatch waits for its new schedule."""


class _Every(BaseTrigger):  # type: ignore[misc]
    """Fires on whole multiples of a period, counted from now.

    APScheduler's interval trigger counts from the last firing, and lists every one that was missed before it drops
    them. A box that boots in 1970 and then learns the date would spend hours on that list.
    """

    def __init__(self, seconds: int) -> None:
        self.seconds = seconds

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return datetime.fromtimestamp((math.floor(now.timestamp() / self.seconds) + 1) * self.seconds, UTC)


class Scheduler:
    def __init__(self, database: Database, runner: Runner, wall: Callable[[], float]) -> None:
        self._database, self._runner, self._wall = database, runner, wall
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self._threads = ThreadPoolExecutor(_RUNS_AT_ONCE, "run")
        self._queued: set[int] = set()
        self._stopped = threading.Event()
        self._database_was_down = False
        self.every(1, self.tick)
        self.every(2, runner.renew_claims)

    def every(self, seconds: int, action: Callable[[], None]) -> None:
        self._scheduler.add_job(self._skip_if_database_down, _Every(seconds), [action], name=action.__name__)

    def soon(self, action: Callable[[], None]) -> None:
        self._scheduler.add_job(self._skip_if_database_down, args=[action])

    def start(self) -> None:
        self._scheduler.start()
        threading.Thread(target=self._watch_clock, name="clock-watch", daemon=True).start()

    def stop_ticking(self) -> None:
        self._stopped.set()
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)
        self._threads.shutdown(wait=False, cancel_futures=True)

    def join(self) -> None:
        self._threads.shutdown()

    def tick(self) -> None:
        """A site is queued at most once, however long it takes or however often it fails."""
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
        for key in (*due, *self._runner.pending_schedules.finished()):
            if key not in self._queued and not self._stopped.is_set():
                self._queued.add(key)
                self._threads.submit(self._run, key)

    def _run(self, key: int) -> None:
        try:
            self._runner.try_run(key, wait_seconds=0, backlogged=len(self._queued) > _BACKLOG)
        except Exception:
            log.exception("a run could not be stored", extra={"site_key": key})
        finally:
            self._queued.discard(key)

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
