"""Tasks for deferrable loads: what is taken and listed, and how they are counted, kept and dropped."""

import signal
from contextlib import closing

import pytest
from pytest import approx
from sqlalchemy import func, select

from app.model.times import DAY_S, HOUR_S
from app.service.runs.replay import replay_dispatch, replay_schedule
from app.service.sites import needs
from app.store import retention, tables
from app.store.backup import back_up
from app.store.database import Database
from tests.service.rig import MIDNIGHT_S, STEP_S, Rig, iso, ok, refused
from tests.service.servers import ServerProcess, eventually

VAN = {"id": "van", "max_kw": 24}
PUMP = {"id": "pump", "min_kw": 12, "max_kw": 12, "daily": [{"from": "20:00", "to": "08:00", "energy_kwh": 30}]}


def depot(client, *loads):
    rig = Rig(client, deferrable_loads=list(loads or [VAN]))
    rig.readings |= {f"{load['id']}.kw": 0 for load in rig.document["deferrable_loads"]}
    return rig


def post(rig, kwh=10, hours=2, **changes):
    return rig.post("tasks", {"asset": "van", "energy_kwh": kwh, "until": iso(rig.time_s + hours * HOUR_S), **changes})


def stored(client, key):
    with client.service.database.read() as connection:
        return connection.scalar(select(func.count()).where(tables.tasks.c.site_key == key))


@pytest.mark.slow
def test_a_task_is_dispatched_at_once_counted_replayed_and_ended(client):
    rig = depot(client)
    assert rig.begin()["values"]["van.kw"] == 0
    task = ok(post(rig, 12, 0.5, **{"from": iso(MIDNIGHT_S - HOUR_S)}), 201)
    times = {"from": iso(MIDNIGHT_S), "until": iso(MIDNIGHT_S + 1800)}
    amounts = {"energy_kwh": 12, "delivered_kwh": 0, "left_kwh": 12}
    assert rig.get("tasks") == [task] == [{"id": task["id"], "asset": "van", "source": "posted", **times, **amounts}]
    assert (rig.get("setpoints")["cause"], rig.get("setpoints")["values"]["van.kw"]) == ("task", approx(24))
    rig.step()
    assert rig.get("tasks") == [task | {"delivered_kwh": approx(2), "left_kwh": approx(10)}]

    ok(client.delete(f"{rig.path}/tasks/{task['id']}"), 204)
    assert (rig.get("tasks"), rig.get("setpoints")["cause"]) == ([], "task ended")
    assert rig.get("setpoints")["values"]["van.kw"] == 0
    assert f"no task {task['id']}" in refused(client.delete(f"{rig.path}/tasks/{task['id']}"), 404)
    logged = [(event["subject"], event["actor"]) for event in rig.get("events") if event["kind"] == "task"]
    assert logged == [("van", ok(client.get("/v1/me"))["name"])] * 2
    for replay in (replay_dispatch, replay_schedule):
        again = replay(client.service.database, rig.id, 3)
        assert (len(again.snapshot.tasks), again.differing) == (1, [])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"asset": "vann"}, "asset: the site has no deferrable load 'vann'; the nearest is 'van'"),
        ({"asset": "town"}, "no deferrable load 'town'"),
        ({"hours": 0}, "until: must be after the site's time"),
        ({"hours": 367 * 24}, "within 366 days"),
        ({"from": iso(MIDNIGHT_S + DAY_S)}, "until: must be after from"),
        ({"from": "soon"}, "from: 'soon' is not an ISO 8601 time"),
        ({"kwh": 0}, "energy_kwh"),
        ({"kwh": 1e9}, "energy_kwh: is more than van could draw"),
        ({"power": 3}, "power"),
    ],
)
def test_a_wrong_task_is_refused_with_its_place_and_changes_nothing(sqlite_client, changes, said):
    rig = Rig(sqlite_client, deferrable_loads=[VAN])
    ok(rig.post("clock", {"time": iso(rig.time_s)}))
    before = rig.get("events"), sqlite_client.service.caches.find(rig.id).edits
    assert said in refused(post(rig, **changes), 422)
    assert (rig.get("tasks"), rig.get("events"), sqlite_client.service.caches.find(rig.id).edits) == ([], *before)


def test_tasks_are_limited_and_belong_to_their_site_and_their_load(client, monkeypatch):
    monkeypatch.setattr(needs, "MOST_TASKS", 2)
    rig, other = depot(client, VAN, PUMP), depot(client)
    first, second = ok(post(rig), 201), ok(post(rig, asset="pump"), 201)
    assert first["from"] is None  # the clock has not started
    assert "2 tasks" in refused(post(rig), 409)
    refused(client.delete(f"{other.path}/tasks/{first['id']}"), 404)
    for loads in ([PUMP], [VAN, PUMP]):
        ok(client.put(rig.path, json=rig.document | {"deferrable_loads": loads}))
        assert rig.get("tasks") == [second]
    key = client.service.caches.find(rig.id).key
    ok(client.delete(rig.path), 204)
    eventually(lambda: not stored(client, key))


@pytest.mark.slow
def test_the_list_has_the_files_needs_and_keeps_what_has_ended_for_a_day(client):
    rig = depot(client, VAN, PUMP)

    def listed_at(hours):
        rig.time_s = MIDNIGHT_S + hours * HOUR_S
        rig.decide()
        return [(each["source"], each["until"]) for each in rig.get("tasks")]

    rig.time_s += 9 * HOUR_S
    rig.begin()
    posted = ("posted", ok(post(rig), 201)["until"])
    first, second, third = (("site", iso(MIDNIGHT_S + day * DAY_S + 8 * HOUR_S)) for day in (1, 2, 3))
    assert listed_at(12) == [posted, first]
    assert listed_at(34) == [posted, first, second]
    assert listed_at(57) == [second, third]
    row = client.service.caches.find(rig.id)
    retention.prune_site(client.service.database, row, rig.time_s, retention.KeptDays(400, 7, None), STEP_S)
    assert stored(client, row.key) == 0


@pytest.mark.slow
def test_a_backup_has_the_tasks_and_their_count(start, sqlite_url, tmp_path):
    with start(sqlite_url) as client:
        rig = depot(client)
        rig.begin()
        ok(post(rig, 12, 0.5), 201)
        rig.step()
        listed = rig.get("tasks")
        with closing(Database(sqlite_url)) as database:
            back_up(database, tmp_path / "copy.db")
    with start(f"sqlite:///{tmp_path}/copy.db") as rig.client:
        assert rig.get("tasks") == listed
        assert listed[0]["delivered_kwh"] > 0


@pytest.mark.slow
def test_the_count_goes_on_through_a_killed_service_and_a_backlog_that_comes_last(tmp_path):
    """The van takes 18 kW of its 24, and is then planned at that. While the service is down it takes only 12."""
    with ServerProcess(tmp_path) as server:
        rig = depot(server.client)
        rig.begin()
        ok(post(rig, 24, 1), 201)

        def drive(minutes, kw=18):
            times_s = range(rig.time_s + 30, rig.time_s + 60 * minutes + 1, 30)
            rig.time_s = times_s[-1]
            return [{"time": iso(time_s), "values": {"van.kw": kw}} for time_s in times_s]

        def delivered_kwh(reports):
            ok(rig.post("measurements", reports))
            rig.decide({"van.kw": 18, "big.kw": 118})
            return rig.get("tasks")[0]["delivered_kwh"]

        assert [delivered_kwh(drive(5)) for _ in range(2)] == approx([1.5, 3])
        server.stop(signal.SIGKILL)
        backlog = drive(20, kw=12)
        server.start()
        assert rig.get("tasks")[0]["delivered_kwh"] == approx(3)
        assert delivered_kwh(drive(5)) == approx(3 + 6 + 1.5)
        assert delivered_kwh([*backlog, *drive(5)]) == approx((18 * 20 + 12 * 20) / 60)
