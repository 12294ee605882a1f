"""Two replicas on one PostgreSQL. Their schedulers are stopped where a test says which of them runs a site."""

import pytest
from sqlalchemy import text

from app.api import access
from app.store import retention
from app.store.queries import claims
from app.store.readings import journal
from tests.service.rig import MIDNIGHT_S, STEP_S, Rig, iso, ok, refused
from tests.service.servers import eventually
from tests.service.test_wall_clock import Wall, fed_site, setpoints_after

pytestmark = pytest.mark.slow


@pytest.fixture
def pair(start, postgres):
    wall, url = Wall(), postgres.new_database()
    with start(url, wall) as one, start(url, wall) as other:
        for client in (one, other):
            client.service.scheduler._scheduler.pause()
        yield one, other, wall


def run_by(client):
    rig = fed_site(client)
    client.service.scheduler.tick()
    setpoints_after(rig, 0)
    eventually(lambda: is_held(client, rig))
    return rig


def is_held(client, rig):
    row = client.service.caches.find(rig.id)
    return client.service.caches.runs_here(row.key, row.runs)


def test_a_replica_takes_a_sites_reports_without_its_lessons_and_still_answers_a_trip(pair):
    one, other, wall = pair
    rig = run_by(one)
    rig.client = other
    wall.time_s += 10
    rig.report(time_s=wall.time_s)
    assert rig.get("status")["forecast_errors"].keys() == {"town.demand_kw"}
    assert (is_held(one, rig), is_held(other, rig)) == (True, False)
    rig.report({"big.available": 0, "big.running": 0, "big.kw": 0}, wall.time_s - 1)
    assert rig.get("setpoints")["values"]["big.kw"] == 0
    assert (is_held(one, rig), is_held(other, rig)) == (False, True)


def test_a_replica_runs_its_own_sites_first_and_then_those_that_are_left(pair):
    one, other, wall = pair
    keys = [one.service.caches.find(run_by(client).id).key for client in (one, other) * 3]
    scheduler = other.service.scheduler
    scheduler.stop_ticking()
    wall.time_s += STEP_S
    scheduler.tick()
    queue = list(scheduler._waiting)
    assert (set(queue[:3]), set(queue[3:])) == (set(keys[1::2]), set(keys[::2]))
    one.service.scheduler.tick()
    eventually(lambda: all(one.service.caches.refresh(key).sequence == 2 for key in keys))
    with other.service.database.write() as connection:
        assert not any(claims.take(connection, key, "late", wall.time_s, if_due=True) for key in keys)


def test_each_site_is_cleaned_by_the_replica_that_runs_it_or_by_any_once_none_does(pair, monkeypatch):
    one, other, wall = pair
    ids, cleaned = [run_by(client).id for client in (one, other)], []
    monkeypatch.setattr(retention, "prune_site", lambda _database, row, *_: cleaned.append(row.id))
    other.service.clean_up()
    assert cleaned == ids[1:]
    wall.time_s += 2 * 3600
    other.service.clean_up()
    assert cleaned[1:] == sorted(ids)


def test_connections_that_the_server_has_closed_fail_no_request(pair):
    one, other, _ = pair
    rig = Rig(one)
    rig.report()
    for client in (one, other):
        client.service.weather.close()
    with other.service.database.read() as connection:
        others = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
        assert all(connection.scalars(text(f"SELECT pg_terminate_backend(pid, 10000) {others}")).all())
    rig.report(time_s=MIDNIGHT_S + 1)


def test_a_report_is_refused_in_time_if_its_site_cannot_be_looked_up(pair, monkeypatch, caplog):
    one, other, _ = pair
    rig = Rig(one)
    monkeypatch.setattr(access, "LOOK_UP_SECONDS", 0.2)
    with other.service.database.write() as connection:
        connection.execute(text("LOCK TABLE sites"))
        answer = rig.post("measurements", {"time": iso(MIDNIGHT_S), "values": {"town.kw": 1}})
    refused(answer, 503)
    assert "the database does not answer" in [getattr(record, "why", None) for record in caplog.records]


def test_wide_reports_to_both_replicas_come_back_whole_as_the_journal_wraps(pair, monkeypatch):
    one, other, _ = pair
    monkeypatch.setattr(journal, "ROWS", 8)
    loads = [f"load-{number}" for number in range(70)]
    rig, sent = Rig(one, loads=[{"id": load} for load in loads]), {f"{load}.kw": [] for load in loads}
    for second in range(9):
        values = {point: second + place / 7 for place, point in enumerate(sent)}
        report = {"time": iso(MIDNIGHT_S + second), "values": values}
        ok((one, other)[second % 2].post(f"{rig.path}/measurements", json=report))
        for point, value in values.items():
            sent[point].append(value)
    assert rig.get("history")["series"] == sent
