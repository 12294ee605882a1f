"""Runs the two stages in workers, and falls back on the rules when a worker gives no sound answer in time."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, Literal, NamedTuple, TypeVar

from app.control.fallback import fallback_dispatch, fallback_schedule
from app.control.snapshot import Decision, Schedule, Snapshot
from app.service.runs.tasks import StageFunctions, packed, run_packed
from app.service.runs.validation import describe, validate_decision, validate_schedule
from app.service.settings import ServiceSettings
from app.service.sites.cache import Configuration
from app.service.workers.cluster import open_pool
from app.service.workers.worker_pool import LONG_QUEUE, STUCK_SECONDS, Task, WorkerPool
from app.store.queries.sites import SiteRow

log = logging.getLogger(__name__)

Value = TypeVar("Value")
Haste = Literal["simulated", "step", "emergency"]

_DISPATCH_WORKERS = 2
_LONGEST_HOLD_SECONDS = 60
"""How long a schedule gives way to a backlog of dispatches."""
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
    """It lacks the snapshot until it is begun, so that a fleet's waiting schedules take little memory."""
    snapshot: Snapshot
    configuration: Configuration
    row: SiteRow
    cause: str
    urgent: bool = False
    """Whether the site is to be dispatched again as soon as it is ready."""
    is_begun: bool = False
    began: float = field(default_factory=time.monotonic)
    """When it was asked for."""


class PendingSchedules:
    """The schedules that were not ready in time for the dispatch that asked for them."""

    def __init__(self, pool: WorkerPool) -> None:
        self._pool = pool
        self._by_site: dict[int, PendingSchedule] = {}
        self._beginning = threading.Lock()

    def begin(self, pending: PendingSchedule, goes_first: bool = False) -> None:
        """Hand it to the pool, unless that has been done."""
        with self._beginning:
            if not (pending.is_begun or (task := pending.task).future.done()):
                inputs = packed(pending.snapshot, pending.configuration.pickled)
                task.arguments, task.goes_first = (*task.arguments, *inputs, pending.cause), goes_first
                pending.is_begun = True
                self._pool.submit(task)

    def begin_some(self, backlogged: bool) -> None:
        """The oldest of those that wait, and enough to keep the pool busy until the next call."""
        unfinished = [pending for pending in list(self._by_site.values()) if not pending.task.future.done()]
        waiting = [pending for pending in unfinished if not pending.is_begun]
        room = LONG_QUEUE * self._pool.capacity - (len(unfinished) - len(waiting))
        for pending in waiting[: max(room, 0)]:
            if not backlogged or time.monotonic() - pending.began > _LONGEST_HOLD_SECONDS:
                self.begin(pending)

    def hold(self, pending: PendingSchedule) -> None:
        self._by_site[pending.row.key] = pending

    def in_progress(self, key: int) -> PendingSchedule | None:
        return self._by_site.get(key)

    def finished(self) -> list[int]:
        return [key for key, pending in list(self._by_site.items()) if pending.task.future.done()]

    def is_finished(self, key: int) -> bool:
        return (pending := self._by_site.get(key)) is not None and pending.task.future.done()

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
            WorkerPool("dispatch", dispatch_workers, partial(functions.warm_up, False)),
            open_pool("schedule", settings.workers, partial(functions.warm_up, True), settings.dask_scheduler),
        )

    @property
    def why_not_ready(self) -> str | None:
        if any(pool.failed_to_warm_up and not pool.is_warm for pool in self.pools):
            return "The workers could not warm up, so the fallback's rules may be deciding. The log says why."
        return None if all(pool.is_warm for pool in self.pools) else "The workers are warming up."

    def wait_until_ready(self, seconds: float) -> None:
        give_up = time.monotonic() + seconds
        for pool in self.pools:
            pool.has_started.wait(give_up - time.monotonic())

    def dispatch(
        self, configuration: Configuration, snapshot: Snapshot, haste: Haste, meanwhile: Callable[[], object]
    ) -> StageResult[Decision]:
        """Time in the queue counts against no deadline. The rules stand in only if the workers are stuck: for a
        whole deadline, or a moment in an emergency. A simulated site waits even then.

        `meanwhile` is called while the worker computes.
        """
        began, pool = time.monotonic(), self.pools.dispatch
        arguments = (self._functions.dispatch, *packed(snapshot, configuration.pickled))
        seconds = self._settings.dispatch_deadline_seconds
        task = pool.submit(Task(run_packed, arguments, seconds, goes_first=haste == "emergency"))
        time.sleep(_HANDOVER_SECONDS)
        meanwhile()
        stuck_seconds = STUCK_SECONDS if haste == "emergency" else seconds
        if haste != "simulated" and not pool.wait_in_turn(task, stuck_seconds):
            pool.abandon(task, "no worker was free in time")
        return _validated(
            task,
            began,
            snapshot,
            lambda answer: validate_decision(answer, snapshot, configuration.bounds),
            lambda why: fallback_dispatch(snapshot, why),
        )

    def order_schedule(
        self, configuration: Configuration, snapshot: Snapshot, row: SiteRow, cause: str
    ) -> PendingSchedule:
        seconds = snapshot.site.control.time_limit_seconds + self._settings.schedule_grace_seconds
        task = Task(run_packed, (self._functions.schedule,), seconds)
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
