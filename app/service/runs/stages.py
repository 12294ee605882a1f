"""Runs the two stages in workers, and falls back on the rules when a worker gives no sound answer in time."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from app.control.fallback import fallback_dispatch, fallback_schedule
from app.control.snapshot import Decision, Schedule, Snapshot
from app.service.runs.tasks import Work, packed, run_packed
from app.service.runs.validation import vet_decision, vet_schedule
from app.service.settings import Settings
from app.service.sites.cache import Configuration
from app.service.workers.cluster import open_lane
from app.service.workers.worker_pool import Lane, Task
from app.store.queries.sites import SiteRow

log = logging.getLogger(__name__)

Value = TypeVar("Value")

_DISPATCH_WORKERS = 2
_LONGEST_ERROR = 300
_HANDOVER_SECONDS = 0.002
"""The threads that hand a task to its worker need the interpreter for about this long."""


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    value: Value
    seconds: float
    failure: str | None = None
    """Why the value is the fallback's."""


@dataclass(eq=False)
class Draft:
    """A schedule that is being made. A wall-clock site has at most one, and is dispatched meanwhile."""

    task: Task
    snapshot: Snapshot
    configuration: Configuration
    row: SiteRow
    cause: str
    urgent: bool = False
    """Whether the site is to be dispatched again as soon as it lands."""
    began: float = field(default_factory=time.monotonic)


class Lanes(NamedTuple):
    dispatch: Lane
    schedule: Lane


def describe(error: BaseException) -> str:
    text = str(error) if isinstance(error, RuntimeError) and str(error) else f"{type(error).__name__}: {error}"
    return text.replace("\x00", "")[:_LONGEST_ERROR]


class Stages:
    def __init__(self, settings: Settings, work: Work) -> None:
        self._settings = settings
        self._work = work
        self.lanes = Lanes(
            Lane("dispatch", min(settings.workers, max(_DISPATCH_WORKERS, settings.workers // 4)), work.warm_up),
            open_lane("schedule", settings.workers, work.warm_up, settings.dask_scheduler),
        )

    @property
    def ready(self) -> bool:
        return all(lane.ready.is_set() for lane in self.lanes)

    def wait_until_ready(self, seconds: float) -> None:
        give_up = time.monotonic() + seconds
        for lane in self.lanes:
            lane.ready.wait(give_up - time.monotonic())

    def dispatch(
        self, configuration: Configuration, snapshot: Snapshot, patient: bool, meanwhile: Callable[[], object]
    ) -> Outcome[Decision]:
        """A `patient` caller waits for a worker however long the queue is, so its result never depends on load.

        `meanwhile` is called while the worker computes.
        """
        began, lane = time.monotonic(), self.lanes.dispatch
        arguments = (self._work.dispatch, *packed(snapshot, configuration.pickled))
        task = lane.submit(Task(run_packed, arguments, self._settings.dispatch_deadline_seconds))
        time.sleep(_HANDOVER_SECONDS)
        meanwhile()
        if not patient and not lane.wait_for(task, 2 * task.deadline_seconds):
            lane.abandon(task, "no worker was free in time")
        return _vetted(
            task,
            began,
            snapshot,
            lambda answer: vet_decision(answer, snapshot, configuration.bounds),
            lambda why: fallback_dispatch(snapshot, why),
        )

    def start_schedule(self, configuration: Configuration, snapshot: Snapshot, row: SiteRow, cause: str) -> Draft:
        seconds = snapshot.site.control.time_limit_seconds + self._settings.schedule_grace_seconds
        arguments = (self._work.schedule, *packed(snapshot, configuration.pickled), cause)
        return Draft(
            self.lanes.schedule.submit(Task(run_packed, arguments, seconds)), snapshot, configuration, row, cause
        )

    def finish_schedule(self, draft: Draft) -> Outcome[Schedule]:
        """Waits for it."""
        return _vetted(
            draft.task,
            draft.began,
            draft.snapshot,
            lambda answer: vet_schedule(answer, draft.snapshot, draft.configuration.bounds),
            lambda _why: fallback_schedule(draft.snapshot, draft.cause),
        )


def _vetted(
    task: Task, began: float, snapshot: Snapshot, vet: Callable[[object], Value], fall_back: Callable[[str], Value]
) -> Outcome[Value]:
    try:
        return Outcome(vet(task.future.result()), time.monotonic() - began)
    except Exception as error:
        failure = describe(error)
        details = {"site": snapshot.site.id, "why": failure, "traceback": getattr(error, "traceback", None)}
        log.warning("falling back on the rules", extra=details)
    return Outcome(vet(fall_back(failure)), time.monotonic() - began, failure)
