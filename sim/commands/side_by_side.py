"""Long runs in processes of their own, which report their progress and can be stopped at any time."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Generator, MutableSequence, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from functools import partial
from typing import TypeVar

from app.studies.parallel import Progress
from app.studies.processes import end_with_parent

Output = TypeVar("Output")

_LOOK_SECONDS = 0.2
_shares: MutableSequence[float] = []
"""In a worker: how far each run is, in memory that the parent reads."""


def side_by_side(
    runs: Sequence[Callable[[Progress], Output]], workers: int | None = None, progress: Progress = lambda _share: None
) -> Generator[Output, None, None]:
    """Each run's result, in order. By default there is a worker for each core, up to 8; a single one is this process.

    `local_workers` suits short tasks only: it waits for those that have begun, and they cannot report.
    """
    count = min(workers or min(os.cpu_count() or 1, 8), len(runs))
    if count > 1:
        yield from _in_processes(runs, count, progress)
        return

    def advance(done: int, share: float) -> None:
        progress((done + share) / len(runs))

    for done, run in enumerate(runs):
        yield run(partial(advance, done))
        advance(done, 1.0)


def _in_processes(
    runs: Sequence[Callable[[Progress], Output]], count: int, progress: Progress
) -> Generator[Output, None, None]:
    context = multiprocessing.get_context("spawn")  # HiGHS does not survive a fork
    shares, others = context.RawArray("d", len(runs)), set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, context, _begin, (shares,)) as pool:
        try:
            futures = [pool.submit(_run, run, place) for place, run in enumerate(runs)]
            for future in futures:
                while not future.done():
                    for ended in wait(futures, _LOOK_SECONDS, FIRST_EXCEPTION).done:
                        ended.result()  # a later run's error need not wait for the earlier runs
                    progress(sum(shares) / len(runs))
                yield future.result()
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def _begin(shares: MutableSequence[float]) -> None:
    global _shares
    _shares = shares
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()


def _run(run: Callable[[Progress], Output], place: int) -> Output:
    output = run(partial(_shares.__setitem__, place))
    _shares[place] = 1.0
    return output
