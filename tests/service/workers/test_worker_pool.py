import os
import signal
import time
from functools import partial

import psutil
import pytest

from app.service.workers.worker import WorkerError
from app.service.workers.worker_pool import Lane, Task
from tests.service.servers import eventually, is_gone


@pytest.fixture(scope="module")
def lane():
    opened = Lane("test", 1)
    opened.start()
    yield opened
    opened.close()


def run(lane, function, *arguments, deadline_seconds=60):
    return lane.submit(Task(function, arguments, deadline_seconds)).future.result(60)


def worker_of(lane):
    return psutil.Process(run(lane, os.getpid))


def test_a_task_that_raises_leaves_its_worker_in_place(lane):
    worker = worker_of(lane)
    with pytest.raises(ZeroDivisionError):
        run(lane, divmod, 1, 0)
    assert worker_of(lane) == worker


def test_a_task_is_killed_at_its_deadline(lane):
    worker = worker_of(lane)
    with pytest.raises(WorkerError, match="deadline"):
        run(lane, time.sleep, 3600, deadline_seconds=0.1)
    assert worker_of(lane) != worker
    assert is_gone(worker)


def test_a_worker_that_dies_fails_only_its_own_task(lane):
    doomed, next_in_line = (lane.submit(Task(*call, 60)) for call in ((os._exit, (3,)), (abs, (-4,))))
    with pytest.raises(WorkerError, match="exit code 3"):
        doomed.future.result(60)
    assert next_in_line.future.result(60) == 4


def test_a_worker_killed_while_idle_costs_no_task(lane):
    worker = worker_of(lane)
    worker.kill()
    eventually(lambda: is_gone(worker))
    assert run(lane, abs, -1) == 1


def test_a_frozen_worker_is_replaced(lane):
    worker = worker_of(lane)
    worker.send_signal(signal.SIGSTOP)
    with pytest.raises(WorkerError, match="deadline"):
        run(lane, abs, -1, deadline_seconds=0.2)
    assert worker_of(lane) != worker


def test_nobody_waits_behind_a_stuck_task(lane):
    worker_of(lane)
    stuck, behind = (lane.submit(Task(time.sleep, (3600,), 3600)) for _ in range(2))
    assert not lane.wait_for(behind)
    lane.abandon(behind, "not needed")
    assert lane.queued == 0
    lane.abandon(stuck, "not needed")
    assert run(lane, abs, -1) == 1


def test_warming_up_does_not_count_against_a_deadline_and_closing_ends_the_workers():
    lane = Lane("cold", 1, partial(time.sleep, 0.6))
    lane.start()
    worker = psutil.Process(run(lane, os.getpid, deadline_seconds=0.5))
    unfinished = lane.submit(Task(time.sleep, (3600,), 3600))
    lane.close()
    assert is_gone(worker)
    assert isinstance(unfinished.future.exception(0), WorkerError)
