"""One worker process that can be killed.

Each has a pebble pool to itself. In a shared pool, a worker that is killed while idle marks the whole pool as broken,
and one that is killed while it holds the pool's lock blocks the others.
"""

import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from pebble import ProcessExpired, ProcessPool

from app.service.logs import LogStyle
from app.studies.processes import end_with_parent

SPAWN = multiprocessing.get_context("spawn")
"""A fork would copy the locks of the service's threads, and HiGHS's thread pool does not survive one."""

POLL_SECONDS = 0.1


class WorkerError(RuntimeError):
    """The process died or was killed, so the task has no answer."""


class NeverStartedError(WorkerError):
    """The process was dead before it was given the task."""


class Worker:
    def __init__(self, set_up: Callable[..., None] | None = None, arguments: Sequence[object] = ()) -> None:
        for library in ("OMP", "OPENBLAS", "MKL"):
            os.environ.setdefault(f"{library}_NUM_THREADS", "1")
        self._pool = ProcessPool(1, initializer=_start, initargs=(LogStyle.in_use(), set_up, arguments), context=SPAWN)

    @property
    def alive(self) -> bool:
        return self._pool.active

    def run(
        self, function: Callable[..., Any], arguments: Sequence[object], seconds: float, wanted: Callable[[], bool]
    ) -> Any:
        """The function's answer or error. After a WorkerError the worker must be stopped.

        pebble's own timeout starts only once the process has taken the task, which a frozen one never does.
        """
        if not self.alive:
            raise NeverStartedError("the worker had died")
        future: Future[Any] = self._pool.schedule(function, arguments)
        deadline = time.monotonic() + seconds
        while not wait([future], POLL_SECONDS).done:
            if time.monotonic() > deadline:
                raise WorkerError(f"it was stopped at its deadline of {seconds:g} s")
            if not wanted():
                raise WorkerError("it was cancelled")
        try:
            return future.result()
        except ProcessExpired as error:
            raise WorkerError(f"its worker died (exit code {error.exitcode})") from None
        except BrokenProcessPool as error:
            raise NeverStartedError(f"the worker had died: {error}") from None

    def stop(self) -> None:
        self._pool.stop()  # type: ignore[no-untyped-call]
        self._pool.join()


def _start(log_style: LogStyle | None, set_up: Callable[..., None] | None, arguments: Sequence[object]) -> None:
    # pebble's handler is Python code, which does not run while a solver is inside compiled code.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    end_with_parent()
    if log_style:
        log_style.apply()
    if set_up:
        set_up(*arguments)
