"""Runs the two stages in workers, and falls back on the rules when a worker gives no sound answer in time."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from app.control.fallback import fallback_dispatch, fallback_schedule
from app.control.snapshot import Decision, Schedule, Snapshot
from app.service.runs.tasks import StageFunctions, packed, run_packed
from app.service.runs.validation import describe, validate_decision, validate_schedule
from app.service.settings import ServiceSettings
from app.service.sites.cache import Configuration
from app.service.workers.cluster import open_pool
from app.service.workers.worker_pool import Task, WorkerPool
from app.store.queries.sites import SiteRow

log = logging.getLogger(__name__)

Value = TypeVar("Value")

_DISPATCH_WORKERS = 2
_HANDOVER_SECONDS = 0.002
"""How long to release the GIL, so that the pool's threads can hand a task to its worker."""


@dataclass(frozen=True)
class StageResult(Generic[Value]):
    value: Value
    seconds: float
    failure: str | None = None
    """Why the value is the fallback's."""


@dataclass(eq=False)
class PendingSchedule:
    """A schedule that is being made. A wall-clock site has at most one, and is dispatched meanwhile."""

    task: Task
    snapshot: Snapshot
    configuration: Configuration
    row: SiteRow
    cause: str
    urgent: bool = False
    """Whether the site is to be dispatched again as soon as it is ready."""
    began: float = field(default_factory=time.monotonic)


class PendingSchedules:
    """The schedules that were not ready in time for the dispatch that asked for them."""

    def __init__(self, pool: WorkerPool) -> None:
        self._pool = pool
        self._by_site: dict[int, PendingSchedule] = {}

    def hold(self, pending: PendingSchedule) -> None:
        self._by_site[pending.row.key] = pending

    def in_progress(self, key: int) -> PendingSchedule | None:
        return self._by_site.get(key)

    def finished(self) -> list[int]:
        return [key for key, pending in list(self._by_site.items()) if pending.task.future.done()]

    def take_finished(self, row: SiteRow) -> PendingSchedule | None:
        """A pending schedule is dropped once the site has changed or another replica has stored a schedule."""
        pending = self._by_site.get(row.key)
        if pending and (pending.row.revision, pending.row.schedule) != (row.revision, row.schedule):
            self.drop(row.key)
        elif pending and pending.task.future.done():
            return self._by_site.pop(row.key, None)
        return None

    def drop(self, key: int) -> None:
        if pending := self._by_site.pop(key, None):
            self._pool.abandon(pending.task, "it is no longer needed")


class StagePools(NamedTuple):
    dispatch: WorkerPool
    schedule: WorkerPool


class Stages:
    def __init__(self, settings: ServiceSettings, functions: StageFunctions) -> None:
        self._settings = settings
        self._functions = functions
        dispatch_workers = min(settings.workers, max(_DISPATCH_WORKERS, settings.workers // 4))
        self.pools = StagePools(
            WorkerPool("dispatch", dispatch_workers, functions.warm_up),
            open_pool("schedule", settings.workers, functions.warm_up, settings.dask_scheduler),
        )

    @property
    def ready(self) -> bool:
        return all(pool.ready.is_set() for pool in self.pools)

    def wait_until_ready(self, seconds: float) -> None:
        give_up = time.monotonic() + seconds
        for pool in self.pools:
            pool.ready.wait(give_up - time.monotonic())

    def dispatch(
        self, configuration: Configuration, snapshot: Snapshot, patient: bool, meanwhile: Callable[[], object]
    ) -> StageResult[Decision]:
        """A `patient` caller waits for a worker however long the queue is, so its result never depends on load.

        `meanwhile` is called while the worker computes.
        """
        began, pool = time.monotonic(), self.pools.dispatch
        arguments = (self._functions.dispatch, *packed(snapshot, configuration.pickled))
        task = pool.submit(Task(run_packed, arguments, self._settings.dispatch_deadline_seconds))
        time.sleep(_HANDOVER_SECONDS)
        meanwhile()
        if not patient and not pool.wait_for(task, 2 * task.deadline_seconds):
            pool.abandon(task, "no worker was free in time")
        return _validated(
            task,
            began,
            snapshot,
            lambda answer: validate_decision(answer, snapshot, configuration.bounds),
            lambda why: fallback_dispatch(snapshot, why),
        )

    def start_schedule(
        self, configuration: Configuration, snapshot: Snapshot, row: SiteRow, cause: str
    ) -> PendingSchedule:
        seconds = snapshot.site.control.time_limit_seconds + self._settings.schedule_grace_seconds
        arguments = (self._functions.schedule, *packed(snapshot, configuration.pickled), cause)
        task = self.pools.schedule.submit(Task(run_packed, arguments, seconds))
        return PendingSchedule(task, snapshot, configuration, row, cause)

    def finish_schedule(self, pending: PendingSchedule) -> StageResult[Schedule]:
        """Wait for the worker's schedule, and validate it."""
        return _validated(
            pending.task,
            pending.began,
            pending.snapshot,
            lambda answer: validate_schedule(answer, pending.snapshot, pending.configuration.bounds),
            lambda _why: fallback_schedule(pending.snapshot, pending.cause),
        )


def _validated(
    task: Task, began: float, snapshot: Snapshot, validate: Callable[[object], Value], fall_back: Callable[[str], Value]
) -> StageResult[Value]:
    try:
        return StageResult(validate(task.future.result()), time.monotonic() - began)
    except Exception as error:
        failure = describe(error)
        details = {"site": snapshot.site.id, "why": failure, "traceback": getattr(error, "traceback", None)}
        log.warning("falling back on the rules", extra=details)
    return StageResult(validate(fall_back(failure)), time.monotonic() - began, failure)
