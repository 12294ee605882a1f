"""Workers of a real `ems serve` that die or hang."""

import time

import pytest

from tests.faults.records import assert_balanced, assert_no_step_decided_twice
from tests.faults.traffic import valid_setpoints, wall_site
from tests.faults.workers import catch_solving, frozen, hard_site, workers_of
from tests.service.rig import Rig, ok
from tests.service.servers import ServerProcess, eventually, is_gone

pytestmark = pytest.mark.slow


def test_a_solve_that_is_stuck_holds_up_no_other_site_and_once_killed_gives_way_to_the_rules(tmp_path, background):
    with ServerProcess(tmp_path) as server:
        neighbour, rig = wall_site(server.client, step_minutes=5), hard_site(server.client)
        eventually(lambda: neighbour.get("status")["schedule"])
        request, worker = catch_solving(server, rig, background)

        with frozen([worker]):
            eventually(lambda: time.time() > neighbour.time_s + 1)  # a reading counts only if it is newer than the last
            neighbour.report({"big.available": 0, "big.running": 0, "big.kw": 0}, int(time.time()))
            setpoints = eventually(lambda: valid_setpoints(neighbour))
            assert (setpoints["source"], setpoints["values"]["big.kw"]) == ("optimizer", 0)
            assert_balanced(setpoints)
            assert not request.done()
            worker.kill()

        assert ok(request.result())["sequence"] == 1
        assert_balanced(rig.get("setpoints"))
        status = rig.get("status")
        assert status["schedule"]["fallback"] and "died" in status["runs"]["schedule"]["error"]
        assert_no_step_decided_twice(server, rig)

        after = Rig(server.client)
        assert (after.begin()["source"], after.get("schedule")["fallback"]) == ("optimizer", False)


def test_workers_that_hang_are_killed_at_their_deadlines_and_replaced(tmp_path):
    with ServerProcess(tmp_path, dispatch_deadline_seconds=4, schedule_grace_seconds=4) as server:
        rig = Rig(server.client, control={"time_limit_seconds": 1})
        with frozen(hung := workers_of(server)):
            setpoints = rig.begin()
            eventually(lambda: all(map(is_gone, hung)))
        assert (setpoints["source"], rig.get("schedule")["fallback"]) == ("fallback", True)
        assert_balanced(setpoints)
        status = rig.get("status")
        assert all("deadline" in run["error"] for run in status["runs"].values())
        assert {"dispatch-failing", "schedule-failing"} <= {alarm["code"] for alarm in status["alarms"]}

        assert rig.step()["source"] == "optimizer"
        assert not ok(rig.post("schedule"))["fallback"]
        assert len(workers_of(server)) == len(hung)
        assert_no_step_decided_twice(server, rig)
