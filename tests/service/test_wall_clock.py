"""Sites that the scheduler runs. The service is given a wall clock that the test can set."""

from datetime import UTC, datetime, timedelta

import pytest

from app.service.runs import scheduler, site_run
from app.store.queries import claims, decisions
from tests.service.rig import MIDNIGHT_S, STEP_S, Rig, iso, ok, refused
from tests.service.servers import eventually, postgres_server


class Wall:
    def __init__(self):
        self.time_s = MIDNIGHT_S + 10

    def __call__(self):
        return self.time_s


def fed_site(client, **changes):
    rig = Rig(client, clock="wall", **changes)
    rig.forecast()
    rig.report()
    return rig


def setpoints_after(rig, sequence):
    def newer():
        answer = rig.client.get(f"{rig.path}/setpoints")
        return answer.status_code == 200 and answer.json()["sequence"] > sequence and answer.json()

    return eventually(newer)


def test_the_scheduler_runs_the_current_step_unprompted_wherever_the_clock_goes(start, new_database):
    wall = Wall()
    with start(new_database(), wall) as client:
        rig = fed_site(client)
        assert setpoints_after(rig, 0)["source"] == "optimizer"
        for sequence, step in enumerate((1, 40, 5), start=2):
            wall.time_s = MIDNIGHT_S + step * STEP_S
            setpoints = setpoints_after(rig, sequence - 1)
            assert (setpoints["sequence"], setpoints["valid_from"]) == (sequence, iso(wall.time_s))


def test_ticks_come_on_time_after_the_system_clock_is_set_back(sqlite_client):
    running = sqlite_client.service.scheduler
    tick = next(job for job in running._scheduler.get_jobs() if job.name == "tick")
    tick.modify(next_run_time=datetime.now(UTC) + timedelta(hours=1))  # as it stands after such a change
    eventually(lambda: running._scheduler.get_job(tick.id).next_run_time < datetime.now(UTC) + timedelta(seconds=2))
    in_1970, now = datetime(1970, 1, 2, tzinfo=UTC), datetime.now(UTC)
    assert tick.trigger.get_next_fire_time(in_1970, now) > now


def test_replicas_decide_each_step_once_and_take_over_a_dead_ones_claim(start, postgres):
    wall, url = Wall(), postgres.new_database()
    with start(url, wall) as one, start(url, wall) as other:
        rigs = [fed_site(client) for client in (one, other) * 3]
        for step in range(3):
            wall.time_s = MIDNIGHT_S + step * STEP_S + 10
            for client in (one, other):
                client.service.scheduler.tick()
            assert [setpoints_after(rig, step)["sequence"] for rig in rigs] == [step + 1] * 6
        wall.time_s += STEP_S - 11
        with one.service.database.write() as connection:
            assert claims.take(connection, one.service.caches.find(rigs[0].id).key, "dead", wall.time_s)
        wall.time_s += 2
        setpoints_after(rigs[-1], 3)
        assert rigs[0].get("setpoints")["sequence"] == 3
        wall.time_s += claims.LEASE_S
        assert setpoints_after(rigs[0], 3)["sequence"] == 4


def test_a_slow_schedule_holds_up_no_dispatch_and_is_used_when_it_lands(start, sqlite_url, monkeypatch):
    monkeypatch.setattr(site_run, "_PATIENCE_SECONDS", 0.1)
    with start(sqlite_url, Wall()) as client:
        rig = fed_site(client, name="schedule dawdles 0 86400")
        setpoints_after(rig, 0)
        assert rig.get("status")["schedule"] is None
        eventually(lambda: rig.get("status")["schedule"])
        assert (rig.get("setpoints")["source"], rig.get("schedule")["fallback"]) == ("optimizer", False)
        assert ok(rig.post("schedule"))["id"] == 2
        assert rig.get("setpoints")["cause"] == "new schedule"


@pytest.mark.slow
def test_in_a_backlog_a_quarter_starts_on_the_old_look_ahead(start, sqlite_url, monkeypatch):
    monkeypatch.setattr(scheduler, "_BACKLOG", 0)
    wall = Wall()
    with start(sqlite_url, wall) as client:
        rig = fed_site(client)
        assert setpoints_after(rig, 1)["cause"] == "new schedule"  # with none to go by, it is dispatched again
        wall.time_s = MIDNIGHT_S + 6 * 3600
        assert setpoints_after(rig, 2)["source"] == "optimizer"
        eventually(lambda: rig.get("status")["schedule"]["until"] == iso(MIDNIGHT_S + 12 * 3600))
        with client.service.database.read() as connection:
            assert decisions.schedule_at(connection, client.service.caches.find(rig.id).key, 3).number == 1
        assert rig.get("setpoints")["sequence"] == 3


def test_a_trip_from_a_meter_whose_clock_is_fast_is_dispatched_when_its_time_comes(start, sqlite_url):
    wall = Wall()
    with start(sqlite_url, wall) as client:
        rig = fed_site(client)
        setpoints_after(rig, 0)
        rig.report({"big.available": 0, "big.running": 0, "big.kw": 0}, wall.time_s + 3)
        wall.time_s += 3
        assert setpoints_after(rig, 1)["values"]["big.kw"] == 0


@pytest.mark.slow
def test_set_points_outlast_the_database_until_they_expire(start):
    wall = Wall()
    with postgres_server() as server, start(server.new_database(), wall) as client:
        rig = fed_site(client)
        last = setpoints_after(rig, 0)
        key = ok(client.post("/v1/keys", json={"name": "gone", "role": "viewer"}), 201)["key"]
        revoked = {"Authorization": f"Bearer {key}"}
        ok(client.get("/v1/me", headers=revoked))
        ok(client.delete("/v1/keys/gone"), 204)
        server.stop()
        refused(client.get(f"{rig.path}/setpoints", headers=revoked), 503)
        assert rig.get("setpoints") == last
        refused(rig.post("measurements", {"time": iso(wall.time_s), "values": {"town.kw": 1}}), 503)
        refused(client.get("/readyz"), 503)
        assert "ems_database_up 0" in client.get("/metrics").text
        wall.time_s += 2 * STEP_S
        refused(client.get(f"{rig.path}/setpoints"), 503)
        server.start()
        assert setpoints_after(rig, 1)["sequence"] == 2
