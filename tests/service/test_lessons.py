"""What forecasts have learned is stored apart from the rest of the memory, and must be found again."""

import numpy as np
import pytest
from sqlalchemy import delete, select

from app.model.times import DAY_S, HOUR_S
from app.service.runs.replay import replay_dispatch
from app.store import codec, retention, tables
from app.store.queries import decisions
from app.store.readings import reading
from tests.service import released
from tests.service.rig import MIDNIGHT_S, Rig, iso, ok

TOWN = "town.demand_kw"
RULES = {"strategy": "load-following"}


def send_past(rig, days, until_s=MIDNIGHT_S, step_s=HOUR_S, points=(TOWN,)):
    times_s = range(until_s - days * DAY_S + step_s, until_s, step_s)
    kw = np.random.default_rng(0).normal(100, 8, (len(times_s), len(points))).tolist()
    reports = [
        {"time": iso(t), "values": dict(zip(points, row, strict=True))} for t, row in zip(times_s, kw, strict=True)
    ]
    ok(rig.post("measurements", reports))


def of_site(rig, query):
    with rig.client.service.database.read() as connection:
        return query(connection, rig.client.service.caches.find(rig.id).key)


def memory(rig):
    return of_site(rig, decisions.load_memory).memory


def stored(rig):
    c = tables.snapshots.c
    query = select(c.sequence, c.data).order_by(c.sequence)
    return dict(of_site(rig, lambda connection, key: connection.execute(query.where(c.site_key == key)).all()))


def holders(rig):
    return [sequence for sequence, data in stored(rig).items() if codec.untyped(data)["memory"].get("lessons")]


def differing(rig, sequences):
    return [
        point for each in sequences for point in replay_dispatch(rig.client.service.database, rig.id, each).differing
    ]


def forget(rig):
    """Leaves the service knowing as little of the site as a replica that has just started."""
    rig.client.service.caches.forget(rig.client.service.caches.find(rig.id))


def test_lessons_are_stored_only_when_new_and_outlast_retention(start, sqlite_url):
    with start(sqlite_url, snapshot_days=1) as client:
        rig = Rig(client, control=RULES)
        send_past(rig, 4)
        for hour in (0, 2, 6, 8, 31):
            rig.time_s = MIDNIGHT_S + hour * HOUR_S
            rig.decide({TOWN: 100 + 1.2345678 * hour})
            forget(rig)
        assert holders(rig) == [1, 3, 5]
        client.service.clean_up()
        assert list(stored(rig)) == [3, 4, 5]
        assert differing(rig, stored(rig)) == []
        assert memory(rig).history(TOWN).known_hours > 96


@pytest.mark.slow
def test_a_restart_and_a_replica_decide_from_lessons_as_one_service_would(start, new_database):
    url = new_database()
    with start(url) as steady:
        reference = Rig(steady)
        with start(url) as first:
            rig = Rig(first)
            for each in (reference, rig):
                send_past(each, 10)
                each.decide()
                each.step({TOWN: 130.123456789})
        with start(url) as restarted:
            for rig.client, kw in ((restarted, 150), (steady, 90), (restarted, 110)):
                assert rig.step({TOWN: kw}) == reference.step({TOWN: kw})
        rig.client = steady
        assert (holders(rig), differing(rig, range(1, 6))) == ([1], [])


def test_lessons_survive_blocked_runs_whose_snapshot_is_replaced(sqlite_client):
    rig = Rig(sqlite_client, control=RULES, loads=[{"id": "town"}, {"id": "mill"}])
    send_past(rig, 2)
    del rig.readings["big.kw"]  # or the mill would be the balance of the others
    rig.report()
    for later_s in (0, 300):
        assert ok(rig.post("clock", {"time": iso(MIDNIGHT_S + later_s)}))["setpoints"] is None
        forget(rig)
        assert holders(rig) == [1] and memory(rig).history(TOWN).known_hours == 48
    rig.time_s += 600
    assert rig.decide({"mill.demand_kw": 10})["sequence"] == 1
    assert memory(rig).history(TOWN).known_hours > 48 and differing(rig, [1]) == []


@pytest.mark.slow
def test_dead_meters_do_not_keep_every_snapshot(start, sqlite_url, monkeypatch):
    monkeypatch.setattr(retention, "TRUSTED_AFTER_DECISIONS", 0)
    with start(sqlite_url, snapshot_days=1) as client:
        rig = Rig(client, control=RULES)
        rig.decide()
        for day in range(1, 4):
            ok(rig.post("clock", {"time": iso(MIDNIGHT_S + day * DAY_S)}))
        client.service.clean_up()
        assert list(stored(rig)) == [3, 4] and differing(rig, [3, 4]) == []


@pytest.mark.slow
def test_lessons_that_are_lost_are_reported_and_learned_again(sqlite_client, caplog):
    rig, c = Rig(sqlite_client, control=RULES), tables.snapshots.c
    send_past(rig, 2)
    rig.decide()
    rig.step()
    key = sqlite_client.service.caches.find(rig.id).key
    with sqlite_client.service.database.write() as connection:
        connection.execute(delete(tables.snapshots).where(c.site_key == key, c.sequence == 1))
    forget(rig)
    assert memory(rig).latest[TOWN].value == 100 and "snapshot 1 is gone" in caplog.text
    rig.step()
    assert holders(rig) == [3] and memory(rig).history(TOWN).known_hours == pytest.approx(48 + 1 / 6)


def test_a_past_that_is_sent_after_going_live_is_learned_once(sqlite_client):
    rig = Rig(sqlite_client, control=RULES)
    rig.decide()
    rig.step()
    for _ in range(2):
        send_past(rig, 3)
        rig.step()
        assert memory(rig).history(TOWN).known_hours == pytest.approx(72.2, abs=0.1)
        assert holders(rig) == [1, 3]
    send_past(rig, 3)
    assert sqlite_client.service.caches.find(rig.id).unread_from_s >= rig.time_s


@pytest.mark.slow
@pytest.mark.parametrize("readings_kept", [True, False])
def test_release_1_0_learns_from_its_stored_readings_once(start, sqlite_url, tmp_path, monkeypatch, readings_kept):
    with start(released.restored(sqlite_url, tmp_path)) as client:
        client.service.seal_old_readings()
        rig, between, read_from_s = released.rig_for(client), reading.means_between, []
        monkeypatch.setattr(reading, "means_between", lambda *given: read_from_s.append(given[2]) or between(*given))
        if not readings_kept:
            with client.service.database.write() as connection:
                connection.execute(delete(tables.reading_blocks))
        for hour in (2, 3):
            assert ok(rig.post("clock", {"time": iso(MIDNIGHT_S + hour * HOUR_S)}))["setpoints"]["source"] != "fallback"
            forget(rig)
        assert memory(rig).history(TOWN).kw.tolist() == ([100, 120] if readings_kept else [120])
        assert len(read_from_s) == 1 and read_from_s[0] < MIDNIGHT_S


@pytest.mark.slow
def test_snapshots_stay_small_with_35_days_of_history(sqlite_client):
    renewables = [{"id": name, "kind": name, "rated_kw": 200} for name in ("solar", "wind")]
    rig, points = (
        Rig(sqlite_client, control=RULES, renewables=renewables),
        (TOWN, "solar.available_kw", "wind.available_kw"),
    )
    send_past(rig, 35, step_s=300, points=points)
    kw = np.random.default_rng(1).normal(100, 8, (3, 39 * 24)).tolist()
    body = {"start": iso(MIDNIGHT_S - 35 * DAY_S), "step_minutes": 60, "series": dict(zip(points, kw, strict=True))}
    ok(rig.post("forecasts", body))
    rig.decide(dict.fromkeys(points, 100))
    for row in np.random.default_rng(2).normal(100, 8, (71, 3)).tolist():
        rig.step(zip(points, row, strict=True))
    with_lessons, *ordinary = (len(data) / 1000 for data in stored(rig).values())
    print(f"with lessons {with_lessons:.0f} kB; others {min(ordinary):.1f} to {max(ordinary):.1f} kB")
    assert with_lessons < 160 and max(ordinary) < 12
