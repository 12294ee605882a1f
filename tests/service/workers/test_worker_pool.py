import os
import signal
import time
from functools import partial

import psutil
import pytest

from app.service.workers.worker import WorkerError
from app.service.workers.worker_pool import Task, WorkerPool
from tests.service.servers import eventually, is_gone


@pytest.fixture(scope="module")
def pool():
    opened = WorkerPool("test", 1)
    opened.start()
    yield opened
    opened.close()


def run(pool, function, *arguments, deadline_seconds=60):
    return pool.submit(Task(function, arguments, deadline_seconds)).future.result(60)


def worker_of(pool):
    return psutil.Process(run(pool, os.getpid))


def test_a_task_that_raises_leaves_its_worker_in_place(pool):
    worker = worker_of(pool)
    with pytest.raises(ZeroDivisionError):
        run(pool, divmod, 1, 0)
    assert worker_of(pool) == worker


def test_a_task_is_killed_at_its_deadline(pool):
    worker = worker_of(pool)
    with pytest.raises(WorkerError, match="deadline"):
        run(pool, time.sleep, 3600, deadline_seconds=0.1)
    assert worker_of(pool) != worker
    assert is_gone(worker)


def test_a_worker_that_dies_fails_only_its_own_task(pool):
    doomed, next_in_line = (pool.submit(Task(*call, 60)) for call in ((os._exit, (3,)), (abs, (-4,))))
    with pytest.raises(WorkerError, match="exit code 3"):
        doomed.future.result(60)
    assert next_in_line.future.result(60) == 4


def test_a_worker_killed_while_idle_costs_no_task(pool):
    worker = worker_of(pool)
    worker.kill()
    eventually(lambda: is_gone(worker))
    assert run(pool, abs, -1) == 1


def test_a_frozen_worker_is_replaced(pool):
    worker = worker_of(pool)
    worker.send_signal(signal.SIGSTOP)
    with pytest.raises(WorkerError, match="deadline"):
        run(pool, abs, -1, deadline_seconds=0.2)
    assert worker_of(pool) != worker


def test_nobody_waits_behind_a_stuck_task(pool):
    worker_of(pool)
    stuck, behind = (pool.submit(Task(time.sleep, (3600,), 3600)) for _ in range(2))
    assert not pool.wait_for(behind)
    pool.abandon(behind, "not needed")
    assert pool.queued == 0
    pool.abandon(stuck, "not needed")
    assert run(pool, abs, -1) == 1


@pytest.mark.slow
def test_a_long_queue_that_moves_is_waited_out_and_an_emergency_passes_it(pool):
    worker_of(pool)
    ahead = [pool.submit(Task(time.sleep, (0.06,), 60)) for _ in range(40)]
    last, urgent = (pool.submit(Task(time.time, (), 2, goes_first=first)) for first in (False, True))
    assert pool.wait_in_turn(last, stuck_seconds=2)
    assert all(task.future.done() for task in ahead)
    assert urgent.future.result() < last.future.result()


def test_a_turn_is_given_up_behind_a_stuck_task(pool):
    worker_of(pool)
    stuck, behind = (pool.submit(Task(time.sleep, (3600,), 3600)) for _ in range(2))
    assert not pool.wait_in_turn(behind, stuck_seconds=0.1)
    for task in (behind, stuck):
        pool.abandon(task, "not needed")


def test_warming_up_does_not_count_against_a_deadline_and_closing_ends_the_workers():
    pool = WorkerPool("cold", 1, partial(time.sleep, 0.6))
    pool.start()
    worker = psutil.Process(run(pool, os.getpid, deadline_seconds=0.5))
    unfinished = pool.submit(Task(time.sleep, (3600,), 3600))
    pool.close()
    assert is_gone(worker)
    assert isinstance(unfinished.future.exception(0), WorkerError)


def fails_without(file):
    assert file.exists()


@pytest.mark.slow
def test_a_pool_is_warm_only_while_its_workers_can_warm_up_and_else_serves_cold(tmp_path, monkeypatch):
    monkeypatch.setattr("app.service.workers.worker_pool.REPLACING_SECONDS", 0.2)
    monkeypatch.setattr("app.service.workers.worker_pool.COLD_SECONDS", 0.2)
    pool = WorkerPool("cold", 1, partial(fails_without, tmp_path / "needed"))
    pool.start()
    try:
        assert run(pool, abs, -4) == 4 and pool.failed_to_warm_up and not pool.is_warm
        (tmp_path / "needed").touch()
        eventually(lambda: pool.is_warm)
        (tmp_path / "needed").unlink()
        worker_of(pool).kill()
        eventually(lambda: not pool.is_warm)
    finally:
        pool.close()
