"""Local processes for a study that is run outside the service."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

from app.studies.parallel import MapTasks


@contextmanager
def local_workers(count: int | None = None) -> Iterator[MapTasks]:
    """By default one for each core, up to 8. A single worker is this process itself."""
    count = count or min(os.cpu_count() or 1, 8)
    if count == 1:
        yield map
        return
    # Forking spares each worker its imports, which take longer than a small study. It is safe only with one thread.
    forks = sys.platform == "linux" and threading.active_count() == 1
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork" if forks else "spawn"), _follow_parent)
    try:
        pool.submit(int)  # starts the workers now, before a progress bar has a thread
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()


def end_with_parent(end: Callable[[], object] = lambda: os._exit(1)) -> None:
    """So that a parent which is killed outright leaves no process behind."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            end()

    threading.Thread(target=watch, daemon=True).start()
