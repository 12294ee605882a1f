"""However it is asked to stop, and whatever it is doing, the service leaves no process behind."""

import signal

import pytest

from tests.faults.records import assert_no_crash_logged, decisions, query
from tests.faults.workers import catch_solving, hard_site
from tests.service.rig import ok, refused
from tests.service.servers import ServerProcess, eventually, is_gone
from tests.service.test_jobs import ENDLESS, submit

pytestmark = pytest.mark.slow


def assert_stops_cleanly(server, how):
    processes = server.descendants()
    assert server.stop(how) == 0
    eventually(lambda: all(map(is_gone, processes)), 20)
    assert_no_crash_logged(server)


def test_sigterm_ends_a_solve_and_a_study_and_answers_whoever_waits(tmp_path, background):
    with ServerProcess(tmp_path) as server:
        rig = hard_site(server.client)
        job = submit(server.client, ENDLESS)
        eventually(lambda: ok(server.client.get(job))["progress"] > 0, 300)
        request, _ = catch_solving(server, rig, background)

        assert_stops_cleanly(server, signal.SIGTERM)
        assert "stopping" in refused(request.result(), 503)
        assert decisions(server, rig) == []
        assert query(server, "SELECT id FROM sites WHERE claim IS NOT NULL") == []
        assert query(server, "SELECT status, error FROM jobs") == [("failed", "the service that ran it stopped")]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT], ids=lambda how: how.name)
def test_it_stops_while_its_workers_are_still_starting(tmp_path, how):
    server = ServerProcess(tmp_path)
    try:
        server.start(until="/healthz")
        eventually(server.descendants)
        assert_stops_cleanly(server, how)
    finally:
        server.__exit__()
