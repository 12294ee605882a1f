"""A queue of tasks and the workers that serve it. Dispatches, schedules and studies each have their own."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, InvalidStateError, wait
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from app.service.workers.worker import POLL_SECONDS, NeverStartedError, Worker, WorkerError

log = logging.getLogger(__name__)

WARM_UP_SECONDS = 600
STUCK_SECONDS = 2
LONG_QUEUE = 32
COLD_SECONDS = 60
"""A worker that could not warm up serves this long, and then another tries."""
REPLACING_SECONDS = 15
"""A worker that is being replaced still counts as warm for this long, which is enough to load cached kernels."""
_RESTART_PAUSE_SECONDS = 1


@dataclass(eq=False)
class Task:
    function: Callable[..., Any]
    arguments: Sequence[object]
    deadline_seconds: float
    """Counted from when a warm worker takes it."""
    future: Future[Any] = field(default_factory=Future)
    started: bool = False
    goes_first: bool = False

    def settle(self, outcome: object) -> None:
        """Set the task's result or error. Only the first call counts."""
        with suppress(InvalidStateError):
            if isinstance(outcome, BaseException):
                self.future.set_exception(outcome)
            else:
                self.future.set_result(outcome)


class WorkerPool:
    def __init__(self, name: str, size: int, warm_up: Callable[[], object] | None = None) -> None:
        self.name = name
        self.has_started = threading.Event()
        """Set once a first worker has warmed up, or has failed to."""
        self.failed_to_warm_up = False
        """The last worker that tried."""
        self._warm_until = [-math.inf] * size
        """When each worker stops counting as warm."""
        self._warm_up = warm_up
        self._queue: deque[Task] = deque()
        self._changed = threading.Condition()
        self._moved_at = time.monotonic()
        """When a worker was last seen to be free."""
        self._closed = False
        self._threads = [
            threading.Thread(target=self._keep_worker, args=(index,), name=f"{name}-{index}", daemon=True)
            for index in range(size)
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    @property
    def capacity(self) -> int:
        """How many tasks can run at once."""
        return len(self._threads)

    @property
    def is_warm(self) -> bool:
        return time.monotonic() < max(self._warm_until)

    @property
    def queued(self) -> int:
        return len(self._queue)

    def wait_for_cluster(self, seconds: float) -> None:
        """Block until it is known whether a cluster will take tasks. A local pool returns at once."""

    def submit(self, task: Task) -> Task:
        with self._changed:
            if self._closed:
                task.settle(WorkerError("the service is stopping"))
                return task
            self._queue.insert(0 if task.goes_first else len(self._queue), task)
            self._changed.notify()
        return task

    def abandon(self, task: Task, why: str) -> None:
        """Fail the task. If it is running, its worker is killed."""
        task.settle(WorkerError(why))
        with self._changed, suppress(ValueError):
            self._queue.remove(task)

    def wait_for(self, task: Task, seconds: float = math.inf) -> bool:
        """Whether the task ended in time. Gives up early if the queue ahead of it is stalled or long."""
        give_up = time.monotonic() + seconds
        while (task.started or self.queued <= LONG_QUEUE) and not wait([task.future], POLL_SECONDS).done:
            now = time.monotonic()
            if now > give_up or (not task.started and now - self._moved_at > STUCK_SECONDS):
                break
        return task.future.done()

    def wait_in_turn(self, task: Task, stuck_seconds: float) -> bool:
        """Whether the task ended. However long the queue, it gives up only if no worker has answered for so long."""
        while not wait([task.future], POLL_SECONDS).done:
            with self._changed:
                if time.monotonic() - self._moved_at > stuck_seconds and task in self._queue:
                    return False
        return True

    def close(self) -> None:
        """Kill the workers and fail what is left."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self.has_started.set()
        self._fail_queued("the service is stopping")
        for thread in self._threads:
            if thread.is_alive():
                thread.join()

    def _keep_worker(self, index: int) -> None:
        if index and self._warm_up:
            self.has_started.wait()  # the first compiles the kernels, and the others load them from its cache
        while not self._closed:
            worker = Worker()
            try:
                if is_warm := self._prepare(worker):
                    self._warm_until[index] = math.inf
                self.has_started.set()
                self._serve(worker, math.inf if is_warm else time.monotonic() + COLD_SECONDS)
            except (WorkerError, OSError) as error:
                if not self._closed:
                    log.warning("replacing a worker", extra={"lane": self.name, "why": str(error)})
            finally:
                self._warm_until[index] = min(self._warm_until[index], time.monotonic() + REPLACING_SECONDS)
                self.has_started.set()
                worker.stop()

    def _prepare(self, worker: Worker) -> bool:
        """Whether it is warm."""
        is_warm = False
        try:
            worker.run(self._warm_up or int, (), WARM_UP_SECONDS, lambda: not self._closed)
            is_warm = True
        except (WorkerError, OSError) as error:
            self._fail_queued(f"no worker could be started: {error}")
            time.sleep(0 if self._closed else _RESTART_PAUSE_SECONDS)
            raise
        except Exception:
            log.exception("a worker could not warm up, and serves cold", extra={"lane": self.name})
        finally:
            self._moved_at, self.failed_to_warm_up = time.monotonic(), not is_warm
        return is_warm

    def _serve(self, worker: Worker, until: float) -> None:
        while not self._closed and time.monotonic() < until:
            if task := self._next_task():
                self._run(worker, task)
            elif not worker.alive:
                raise WorkerError("it died while idle")

    def _next_task(self) -> Task | None:
        with self._changed:
            if not self._queue and not self._closed:
                self._changed.wait(0.5)
                self._moved_at = time.monotonic()
            return self._queue.popleft() if self._queue else None

    def _run(self, worker: Worker, task: Task) -> None:
        is_retry, task.started = task.started, True
        try:
            outcome = worker.run(
                task.function, task.arguments, task.deadline_seconds, lambda: not (self._closed or task.future.done())
            )
        except WorkerError as error:
            if isinstance(error, NeverStartedError) and not is_retry:
                self.submit(task)
            else:
                task.settle(error)
            raise
        except BaseException as error:  # the task's own, even SystemExit; whoever waits for it gets it
            outcome = error if isinstance(error, Exception) else WorkerError(f"it raised {error!r}")
        self._moved_at = time.monotonic()
        task.settle(outcome)

    def _fail_queued(self, why: str) -> None:
        with self._changed:
            tasks, self._queue = self._queue, deque()
        for task in tasks:
            task.settle(WorkerError(why))
