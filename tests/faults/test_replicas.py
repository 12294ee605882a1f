"""Two `ems serve` processes on one PostgreSQL server."""

import signal
import time
from contextlib import ExitStack, closing

import httpx
import pytest

from tests.faults.records import assert_balanced, assert_no_crash_logged, assert_no_step_decided_twice, decisions, query
from tests.faults.traffic import Meter, through, valid_setpoints, wall_site, writing
from tests.faults.workers import frozen, workers_of
from tests.service.api.test_keys import new_key
from tests.service.rig import STEP_S, Rig, iso, ok, refused, seconds
from tests.service.servers import ServerProcess, eventually

pytestmark = pytest.mark.slow

OUTAGE_SECONDS = 60
WALL_STEP_SECONDS = 60
_BLOCKED = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"


@pytest.fixture(scope="module")
def started_together(tmp_path_factory, postgres):
    """They meet on an empty database: a table that the test has begun to make keeps both in mid-migration."""
    import psycopg

    url, folder = postgres.new_database(), tmp_path_factory.mktemp("replicas")
    pair = [ServerProcess(folder, url, dispatch_deadline_seconds=600) for _ in range(2)]
    with ExitStack() as stack:
        with closing(psycopg.connect(url)) as uncommitted:
            uncommitted.execute("CREATE TABLE sites ()")
            for server in pair:
                stack.push(server).start(until=None)
            eventually(lambda: len(query(pair[0], _BLOCKED)) == 2, 180)
        yield pair


@pytest.fixture
def replicas(started_together):
    for server in started_together:
        if server.process.poll() == -signal.SIGKILL:
            server.start(until=None)
    eventually(lambda: all(server.answers("/readyz") for server in started_together), 600)
    return started_together


def test_replicas_that_start_together_migrate_once(replicas):
    assert len(query(replicas[0], "SELECT * FROM alembic_version")) == 1
    for server in replicas:
        assert_no_crash_logged(server)


def test_replicas_that_are_asked_for_the_same_step_decide_it_once(replicas, background):
    one, other = replicas
    rig = Rig(one.client)
    rig.begin()
    for sequence in range(2, 12):
        rig.time_s += STEP_S
        rig.report()
        race = [background.submit(through(each, rig).post, "clock", {"time": iso(rig.time_s)}) for each in replicas * 2]
        assert [ok(request.result())["sequence"] for request in race] == [sequence] * 4
        assert rig.get("setpoints") == through(other, rig).get("setpoints")
    assert_no_step_decided_twice(one, rig)


def assert_served_only_while_valid(rig, last):
    asked_s, answer, answered_s = time.time(), rig.client.get(f"{rig.path}/setpoints"), time.time()
    if answer.is_success:
        assert answer.json()["sequence"] >= last["sequence"] and asked_s < seconds(answer.json()["valid_until"])
    else:
        refused(answer, 503)
        assert answered_s >= seconds(last["valid_until"])


def test_a_minute_without_postgresql(replicas, postgres):
    one, other = replicas
    stepped, meter = Rig(one.client), Meter(Rig(other.client))
    live = [wall_site(server.client) for server in replicas * 2]
    held = stepped.begin()
    (name, revoked), (_, kept) = new_key(one.client, "viewer"), new_key(one.client, "viewer")
    for headers in (revoked, kept):
        ok(one.client.get(f"{stepped.path}/setpoints", headers=headers))
    ok(one.client.delete(f"/v1/keys/{name}"), 204)
    last = [eventually(lambda rig=rig: valid_setpoints(rig)) for rig in live]
    with writing(meter):
        eventually(lambda: meter.acknowledged)
        postgres.stop()
        try:
            stopped_s = time.time()
            while time.time() < stopped_s + OUTAGE_SECONDS:
                assert ok(one.client.get(f"{stepped.path}/setpoints", headers=kept)) == held
                refused(one.client.get(f"{stepped.path}/setpoints", headers=revoked), 503)
                refused(stepped.post("clock", {"time": iso(stepped.time_s + STEP_S)}), 503)
                for rig, setpoints in zip(live, last, strict=True):
                    assert_served_only_while_valid(rig, setpoints)
                assert [server.client.get("/readyz").status_code for server in replicas] == [503, 503]
                time.sleep(1)
            before, ended_s = len(meter.acknowledged), time.time()
        finally:
            postgres.start()
        for setpoints in eventually(
            lambda: all(found := list(map(valid_setpoints, live))) and found, WALL_STEP_SECONDS
        ):
            assert setpoints["source"] == "optimizer"
            assert_balanced(setpoints)
        eventually(lambda: len(meter.acknowledged) > before)

    assert meter.refused
    meter.assert_nothing_lost()
    assert stepped.step()["sequence"] == 2
    for rig in live:
        assert_no_step_decided_twice(one, rig)
        assert [each for each in decisions(one, rig) if stopped_s < each.time_s < int(ended_s)] == []
        ok(one.client.delete(rig.path), 204)
    for server in replicas:
        assert_no_crash_logged(server)


def claim_on(server, rig):
    return query(server, "SELECT claim, claim_until_s FROM sites WHERE id = :id", id=rig.id)[0]


def stall_under_claim(victim, rig, background):
    """Ask the replica, whose workers are frozen, for an override. False if the other one got to the run first."""
    request = background.submit(
        rig.post, "overrides", {"asset": "small", "mode": "on", "until": iso(rig.time_s + 3600)}
    )
    seen = set()

    def is_renewed():
        seen.add(claim := claim_on(victim, rig))
        return claim.claim and sum(earlier.claim == claim.claim for earlier in seen) > 1

    eventually(lambda: request.done() or is_renewed())
    return not request.done() and request


def test_the_run_of_a_replica_that_is_killed_is_taken_over_within_a_step(replicas, background):
    victim, survivor = replicas
    live = wall_site(victim.client)
    eventually(lambda: live.get("status")["schedule"])
    with frozen(workers_of(victim)):
        request = eventually(lambda: stall_under_claim(victim, live, background))
        victim.stop(signal.SIGKILL)
    assert isinstance(request.exception(), httpx.TransportError)

    def overridden():
        setpoints = valid_setpoints(through(survivor, live))
        return setpoints and setpoints["source"] == "override" and not claim_on(survivor, live).claim and setpoints

    setpoints = eventually(overridden, WALL_STEP_SECONDS)
    assert setpoints["values"]["small.running"] == 1
    assert_balanced(setpoints)
    assert_no_step_decided_twice(survivor, live)
    assert_no_crash_logged(survivor)
