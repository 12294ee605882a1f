import pytest
from sqlalchemy import func, select

from app.model.errors import InputError
from app.model.times import DAY_S
from app.service.runs.replay import replay_dispatch, replay_schedule
from app.store import retention, tables
from tests.service.rig import MIDNIGHT_S, Rig, iso, ok
from tests.service.servers import eventually

GROWING = (
    tables.reading_blocks,
    tables.reading_journal,
    tables.forecasts,
    tables.decisions,
    tables.snapshots,
    tables.schedules,
    tables.events,
)


def row_counts(service):
    with service.database.read() as connection:
        return [
            connection.scalar(select(func.count()).where(table.c.site_key > 0))
            for table in (*GROWING, tables.look_aheads)
        ]


def test_the_database_stops_growing_and_what_is_kept_can_be_replayed(start, new_database):
    with start(new_database(), history_days=2, snapshot_days=1) as client:
        service, rig, counts = client.service, Rig(client, control={"strategy": "load-following"}), []
        for day in range(8):
            rig.time_s = MIDNIGHT_S + day * DAY_S
            rig.forecast([100] * 48)
            rig.decide()
            service.clean_up()
            counts.append(row_counts(service))
        assert counts[-1][1:] == counts[-2][1:] == counts[-3][1:]
        assert max(count[0] for count in counts) == 3  # a block for each day that is kept
        assert {count[-1] for count in counts} == {1}
        assert (
            rig.get("history")["times"][0]
            == rig.get("history", kind="setpoints")["times"][0]
            == iso(rig.time_s - 2 * DAY_S)
        )
        assert replay_dispatch(service.database, rig.id, 7).differing == []
        assert replay_schedule(service.database, rig.id, 7).differing == []
        with pytest.raises(InputError, match="EMS_SNAPSHOT_DAYS"):
            replay_dispatch(service.database, rig.id, 6)

        ok(rig.post("clock", {"time": iso(rig.time_s + 1000 * DAY_S)}))
        service.clean_up()
        assert len(rig.get("history")["times"]) == 3

        ok(client.delete(rig.path), 204)
        eventually(lambda: not any(row_counts(service)))


def test_a_site_whose_meters_are_dead_is_pruned_too(start, sqlite_url, monkeypatch):
    monkeypatch.setattr(retention, "TRUSTED_AFTER_DECISIONS", 2)
    with start(sqlite_url, history_days=1, snapshot_days=1) as client:
        rig = Rig(client, control={"strategy": "load-following"})
        rig.begin()
        for day in range(1, 7):
            ok(rig.post("clock", {"time": iso(MIDNIGHT_S + day * DAY_S)}))
        client.service.clean_up()
        assert rig.get("history", kind="setpoints")["times"][0] == iso(MIDNIGHT_S + 2 * DAY_S)
