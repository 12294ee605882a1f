"""A job's own process. It runs the study on a worker pool of its own, so ending it ends all of the job's work."""

import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from ctypes import c_double
from typing import Any, NamedTuple

from app.model.series import Series
from app.model.site import Site
from app.service.workers.cluster import open_pool
from app.service.workers.worker import WorkerError
from app.service.workers.worker_pool import Task, WorkerPool
from app.studies.run import prepare_study

_NICENESS = 10
_CLUSTER_PATIENCE_SECONDS = 10

_progress: c_double


class StudyRequest(NamedTuple):
    kind: str
    site: Site
    series: Series | None
    options: object


def check(study: StudyRequest) -> None:
    """Raises InputError. It runs in a worker, as it loads the study's solvers."""
    prepare_study(*study)


def set_up(progress: c_double) -> None:
    """Shared memory can reach a process only as it starts."""
    global _progress
    _progress = progress
    if hasattr(os, "nice"):
        os.nice(_NICENESS)  # its workers inherit this, so control always gets the cores first


def run_study(study: StudyRequest, workers: int, dask_scheduler: str | None, deadline_seconds: float) -> dict[str, Any]:
    pool = open_pool("study", workers, None, dask_scheduler)
    pool.start()

    def map_tasks(function: Callable[..., Any], items: Iterable[Any]) -> Iterator[Any]:
        return _in_order(pool, (Task(function, (item,), deadline_seconds) for item in items))

    def stop(*_: object) -> None:
        raise WorkerError("it was cancelled")

    signal.signal(signal.SIGTERM, stop)  # tasks on a cluster would not end with this process
    try:
        pool.wait_for_cluster(_CLUSTER_PATIENCE_SECONDS)
        return prepare_study(*study).run(map_tasks, lambda share: setattr(_progress, "value", share))
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        pool.close()


def _in_order(pool: WorkerPool, tasks: Iterator[Task]) -> Iterator[Any]:
    """Only a few are queued ahead, so that a long study's tasks and answers are never all in memory."""
    ahead: deque[Task] = deque()
    for task in tasks:
        ahead.append(pool.submit(task))
        if len(ahead) > 2 * pool.capacity:
            yield ahead.popleft().future.result()
    while ahead:
        yield ahead.popleft().future.result()
