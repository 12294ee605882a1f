"""A worker pool that sends its tasks to a Dask cluster, and runs them locally whenever the cluster cannot."""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from importlib.util import find_spec
from typing import Any

from app.model.errors import InputError
from app.service.workers.worker import POLL_SECONDS, WorkerError
from app.service.workers.worker_pool import Task, WorkerPool

log = logging.getLogger(__name__)

_CONTACT_SECONDS = 3
_CHECK_SECONDS = 1
_MOST_IN_FLIGHT = 64
_BRIEFLY = {"callback_timeout": _CONTACT_SECONDS}


def open_pool(name: str, size: int, warm_up: Callable[[], object] | None, dask_scheduler: str | None) -> WorkerPool:
    if dask_scheduler is None:
        return WorkerPool(name, size, warm_up)
    if find_spec("distributed") is None:
        raise InputError.at("EMS_DASK_SCHEDULER", "needs the package's `cluster` extra")
    return ClusterPool(name, size, warm_up, dask_scheduler)


def _answer(function: Callable[..., Any], *arguments: object) -> Any:
    """A task's own error comes back as its answer, so that any error raised is the cluster's."""
    try:
        return function(*arguments)
    except Exception as error:
        return error


class ClusterPool(WorkerPool):
    def __init__(self, name: str, size: int, warm_up: Callable[[], object] | None, address: str) -> None:
        super().__init__(name, size, warm_up)
        self._address = address
        self._client: Any = None
        self._warm: dict[str, int] = {}
        """The threads of each warm worker, by address. Empty while the cluster is of no use."""
        self._stopping = threading.Event()
        self._settled = threading.Event()
        self._followers = ThreadPoolExecutor(_MOST_IN_FLIGHT, f"{name}-dask")
        self._watcher = threading.Thread(target=self._watch, name=f"{name}-cluster", daemon=True)

    @property
    def capacity(self) -> int:
        return min(sum(self._warm.values()), _MOST_IN_FLIGHT) or super().capacity

    def start(self) -> None:
        super().start()
        self._watcher.start()

    def wait_for_cluster(self, seconds: float) -> None:
        self._settled.wait(seconds)

    def submit(self, task: Task) -> Task:
        if task.started or not self._warm or self._stopping.is_set():
            return super().submit(task)
        task.started = True
        self._followers.submit(self._follow, task)
        return task

    def close(self) -> None:
        self._stopping.set()
        super().close()
        self._followers.shutdown()
        if self._watcher.is_alive():
            self._watcher.join(_CONTACT_SECONDS)

    def _watch(self) -> None:
        """A client does not outlive its scheduler, so a new one is made for each that answers."""
        from distributed import Client

        reported = False
        while not self._stopping.is_set():
            try:
                with Client(self._address, timeout=_CONTACT_SECONDS, set_as_default=False) as self._client:
                    log.info("joined the cluster", extra={"lane": self.name})
                    reported = False
                    self._track_workers()
            except Exception as error:
                if not reported:
                    log.warning("no cluster; working locally", extra={"lane": self.name, "why": repr(error)})
                reported = True
                self._settled.set()
            self._stopping.wait(_CHECK_SECONDS)

    def _track_workers(self) -> None:
        """A worker gets no task until it has warmed up, so that none is killed at a deadline while it compiles."""
        warming: dict[str, Any] = {}
        try:
            while not self._stopping.is_set():
                threads = self._client.nthreads(**_BRIEFLY)
                warming = {at: warming.get(at) or self._warm_worker(at) for at in threads}
                self._warm = {at: threads[at] for at, future in warming.items() if future.status == "finished"}
                if self._warm or not threads:
                    self._settled.set()
                self._stopping.wait(_CHECK_SECONDS if self._settled.is_set() else POLL_SECONDS)
        finally:
            self._warm = {}

    def _warm_worker(self, address: str) -> Any:
        return self._client.submit(self._warm_up or int, workers=[address], pure=False)

    def _follow(self, task: Task) -> None:
        try:
            task.settle(self._run_remotely(task))
        except WorkerError as error:
            task.settle(error)
        except (Exception, CancelledError) as error:
            log.warning("the cluster lost a task; running it here", extra={"lane": self.name, "why": repr(error)})
            task.started = False
            super().submit(task)

    def _run_remotely(self, task: Task) -> object:
        client, workers = self._client, set(self._warm)
        future = client.submit(_answer, task.function, *task.arguments, workers=list(workers), pure=False)
        ended = threading.Event()
        future.add_done_callback(lambda _future: ended.set())
        try:
            deadline = math.inf
            while not ended.wait(_CHECK_SECONDS / 2):
                if not workers & self._warm.keys():
                    raise ConnectionError("its workers have left")
                try:
                    running_at = list(client.sync(client.scheduler.call_stack, keys=[future.key], **_BRIEFLY))
                except KeyError:  # the scheduler is still unpickling the task, which may import its modules
                    running_at = []
                if running_at:
                    deadline = min(deadline, time.monotonic() + task.deadline_seconds)
                if time.monotonic() > deadline or task.future.done() or self._stopping.is_set():
                    raise self._kill(client, future, running_at, task)
            return future.result(timeout=_CONTACT_SECONDS)
        finally:
            future.release()

    def _kill(self, client: Any, future: Any, running_at: list[str], task: Task) -> WorkerError:
        """Dask cannot stop a running task, so its worker is restarted, which takes a nanny."""
        late = WorkerError(f"it was stopped at its deadline of {task.deadline_seconds:g} s")
        task.settle(WorkerError("the service is stopping") if self._stopping.is_set() else late)
        future.cancel()
        if running_at:
            try:
                client.restart_workers(running_at, timeout=_CONTACT_SECONDS, raise_for_error=False)
            except (ValueError, OSError) as error:
                log.warning("a cluster worker could not be restarted", extra={"why": repr(error)})
        return late
