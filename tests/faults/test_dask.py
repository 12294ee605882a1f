import psutil
import pytest

from tests.faults.records import assert_balanced, assert_no_step_decided_twice, logged
from tests.service.rig import Rig, ok
from tests.service.servers import DaskCluster, ServerProcess, eventually

pytestmark = pytest.mark.slow


def catch_on_cluster(cluster, rig, background):
    """A request for a schedule, once the cluster has the task. Until its worker is warm, they are made locally."""
    from distributed import Client

    def is_schedule(key):
        return "answer" in key

    with Client(cluster.address, timeout=120, set_as_default=False) as watcher:

        def made_on_cluster():
            ok(rig.post("schedule"))
            return any(is_schedule(task["key"]) for task in watcher.get_task_stream())

        eventually(made_on_cluster, 300)
        for process in psutil.Process(cluster.worker.pid).children():
            process.suspend()
        request = background.submit(rig.post, "schedule")
        eventually(lambda: any(is_schedule(key) for keys in watcher.processing().values() for key in keys))
    return request


def test_a_schedule_that_is_lost_with_the_scheduler_is_made_locally_and_the_steps_go_on(tmp_path, background):
    with DaskCluster(tmp_path) as cluster, ServerProcess(tmp_path, dask_scheduler=cluster.address) as server:
        rig = Rig(server.client)
        rig.begin()
        request = catch_on_cluster(cluster, rig, background)
        cluster.scheduler.kill()

        assert not ok(request.result())["fallback"]
        assert any("lost a task" in line["message"] for line in logged(server))
        for _ in range(3):
            setpoints = rig.step()
            assert setpoints["source"] == "optimizer"
            assert_balanced(setpoints)
        assert not ok(rig.post("schedule"))["fallback"]
        assert_no_step_decided_twice(server, rig)
        assert server.stop() == 0
