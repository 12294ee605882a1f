import os
import time

import psutil
import pytest

from app.service.workers.cluster import ClusterPool
from app.service.workers.worker import WorkerError
from app.service.workers.worker_pool import Task
from tests.service.servers import DaskCluster, eventually, is_gone

pytestmark = pytest.mark.slow


def nap_then_pid(seconds):
    time.sleep(seconds)
    return os.getpid()


def test_tasks_go_to_the_cluster_while_it_is_there_and_run_here_when_it_is_not(tmp_path):
    with DaskCluster(tmp_path) as cluster:
        pool = ClusterPool("test", 1, None, cluster.address)
        pool.start()

        def submit(function, *arguments, deadline_seconds=60):
            return pool.submit(Task(function, arguments, deadline_seconds)).future

        def cluster_worker():
            process = psutil.Process(submit(os.getpid).result(60))
            return process if process.ppid() == cluster.worker.pid else None

        try:
            worker = eventually(cluster_worker, 120)
            assert isinstance(submit(divmod, 1, 0).exception(60), ZeroDivisionError)

            overdue = submit(time.sleep, 3600, deadline_seconds=0.1).exception(60)
            assert isinstance(overdue, WorkerError) and "deadline" in str(overdue)
            eventually(lambda: is_gone(worker))
            eventually(cluster_worker, 120)

            caught = submit(nap_then_pid, 1)
            cluster.stop()
            assert psutil.Process(caught.result(60)).ppid() == os.getpid()

            cluster.start()
            eventually(cluster_worker, 120)
        finally:
            pool.close()
