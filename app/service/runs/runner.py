"""`run_due`: the one way into a decision, for the scheduler, the clock route, trips, overrides and replanning alike."""

import logging
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from app.service.errors import BusyError
from app.service.metrics import Metrics
from app.service.runs.site_run import STEP, SiteRun
from app.service.runs.stages import PendingSchedules, Stages
from app.service.sites.cache import SiteCaches
from app.store.database import Database, UnavailableError
from app.store.queries import claims
from app.store.queries.sites import GoneError, SiteRow

log = logging.getLogger(__name__)

LONGEST_WAIT_SECONDS = 180.0
_CLAIM_POLL_SECONDS = 0.05


class Runner:
    def __init__(
        self, database: Database, caches: SiteCaches, stages: Stages, metrics: Metrics, wall: Callable[[], float]
    ) -> None:
        self._database, self._caches, self._stages, self._metrics, self._wall = database, caches, stages, metrics, wall
        self.pending_schedules = PendingSchedules(stages.pools.schedule)
        self._held: dict[str, float] = {}
        """When each claim that this process holds was taken, by token."""
        self.stopping = False

    def time_of(self, row: SiteRow) -> int | None:
        return row.time_s(self._wall())

    def run_due(
        self,
        key: int,
        move_s: int | None = None,
        wait_seconds: float = LONGEST_WAIT_SECONDS,
        backlogged: bool = False,
        if_due: bool = False,
    ) -> SiteRun | None:
        """Run whatever is due now, after moving a simulated clock to `move_s`. Steps that were missed stay missed.

        Raises BusyError if another run of the site outlasts `wait_seconds`. None if a simulated clock has not started.
        With `if_due`, a site that another replica has just run counts as busy.
        """
        token = secrets.token_hex(8)
        with self._claimed(key, token, move_s, wait_seconds, if_due) as row:
            if (now_s := self.time_of(row)) is None:
                self._give_up(key, token)
                return None
            run = SiteRun(self._database, self._stages, self.pending_schedules, self._caches[key], row, now_s)
            run.decide(backlogged)
            if self.stopping:  # stopping kills the workers, so the run may have fallen back for no good reason
                raise BusyError("The service is stopping.")
            if not run.store(token):
                raise BusyError("Another replica took over the site's run.")
        self._report(run)
        return run

    def try_run(
        self, key: int, wait_seconds: float = LONGEST_WAIT_SECONDS, backlogged: bool = False, if_due: bool = False
    ) -> None:
        """Run if possible. The caller's write has marked the site as due, so the scheduler retries if this fails."""
        try:
            self.run_due(key, wait_seconds=wait_seconds, backlogged=backlogged, if_due=if_due)
        except GoneError:
            self.pending_schedules.drop(key)
        except (BusyError, UnavailableError) as error:
            log.debug("a run was put off", extra={"site_key": key, "why": str(error)})

    def renew_claims(self) -> None:
        aging = [token for token, taken in list(self._held.items()) if time.monotonic() - taken > 1]
        if aging:
            with self._database.write(durable=False) as connection:
                claims.renew(connection, aging, int(self._wall()))

    @contextmanager
    def _claimed(
        self, key: int, token: str, move_s: int | None, wait_seconds: float, if_due: bool
    ) -> Iterator[SiteRow]:
        give_up, lock = time.monotonic() + wait_seconds, self._caches[key].running
        if not lock.acquire(timeout=wait_seconds):
            raise BusyError("The site is still busy with an earlier run.")
        try:
            row = self._claim(key, token, move_s, give_up, if_due)
            self._held[token] = time.monotonic()
            yield self._caches.seen(row)
        except BusyError:
            if token in self._held:
                self._give_up(key, token)
            raise
        finally:
            self._held.pop(token, None)
            lock.release()

    def _claim(self, key: int, token: str, move_s: int | None, give_up: float, if_due: bool) -> SiteRow:
        while not self.stopping:
            with self._database.write(durable=False) as connection:
                if row := claims.take(connection, key, token, int(self._wall()), move_s, if_due):
                    return row
            self._caches.refresh(key)  # raises if the site is gone
            if time.monotonic() >= give_up:
                raise BusyError("Another replica is running the site.")
            time.sleep(_CLAIM_POLL_SECONDS)
        raise BusyError("The service is stopping.")

    def _give_up(self, key: int, token: str) -> None:
        with self._database.write(durable=False) as connection:
            claims.release(connection, key, token, {"wake_s": 0})

    def _report(self, run: SiteRun) -> None:
        row, metrics = run.row, self._metrics
        for stage, outcome in (("schedule", run.planned), ("dispatch", run.dispatched)):
            if outcome:
                metrics.count_stage(stage, outcome.seconds, failed=outcome.failure is not None)
        if run.dispatched is None:
            return
        setpoints = run.dispatched.value.setpoints
        metrics.decisions.labels(setpoints.source).inc()
        if not row.simulated and run.cause == STEP and row.sequence:
            metrics.lateness_seconds.observe(max(self._wall() - row.due_s, 0))
        details = {"site": row.id, "sequence": row.sequence + 1, "cause": run.cause, "source": setpoints.source}
        log.log(logging.DEBUG if row.simulated else logging.INFO, "dispatched", extra=details)
