"""The month's bill, through the service."""

from contextlib import closing

import pytest
from pytest import approx
from sqlalchemy import select, update

from app.store import codec, tables
from app.store.database import Database
from app.store.migrate import migrate
from app.store.queries import decisions
from tests.service import released
from tests.service.rig import MIDNIGHT_S, Rig, iso, ok, refused

CHARGE = {"price_per_kw": 10, "ratchet": {"share": 0.5, "past_peaks_kw": {"2026-05": 180}}}
TARIFF = {"periods": [{"name": "flat", "import_price": 0.2}], "demand_charges": [CHARGE], "fixed_per_day": 96}


@pytest.mark.slow
def test_the_bill_follows_the_meter_and_outlasts_a_restart(start, sqlite_url):
    with start(sqlite_url) as client:
        rig = Rig(client, generators=[], batteries=[], reserve=None, grid={"tariff": TARIFF})
        assert "clock" in refused(client.get(f"{rig.path}/bill"), 404)
        rig.readings = {}
        rig.forecast()
        for step, kw in enumerate([90, 90, 150, 120]):
            rig.time_s = MIDNIGHT_S + 300 * step
            rig.decide({"grid.kw": kw, "town.demand_kw": kw})
        bill = rig.get("bill")
    with start(sqlite_url) as client:
        assert ok(client.get(f"{rig.path}/bill")) == bill
    assert [tuple(line.values()) for line in bill.pop("lines")] == [
        ("import", "flat", approx(30), "kWh", approx(0.2), approx(6)),
        ("demand", "demand", approx(120), "kW", approx(10), approx(1200)),
        ("fixed", "per day", approx(1 / 96), "day", approx(96), approx(1)),
    ]
    [peak] = bill.pop("peaks")
    assert (peak["name"], peak["interval_minutes"], peak["reached_kw"], peak["floor_kw"]) == ("demand", 15, 120, 90)
    assert peak["defended_kw"] >= 120
    span = {"period": "2026-06", "from": iso(MIDNIGHT_S), "until": iso(MIDNIGHT_S + 900)}
    assert bill == span | {"total": approx(1207), "measured_share": approx(1)}


def test_an_island_has_no_bill(sqlite_client):
    assert "no grid" in refused(sqlite_client.get(f"{Rig(sqlite_client).path}/bill"), 404)


def test_the_peak_that_release_1_0_stored_opens_as_that_of_the_demand_charge(sqlite_url, tmp_path):
    snapshots = tables.snapshots
    with closing(Database(released.restored(sqlite_url, tmp_path))) as database:
        migrate(database)
        with database.write() as connection:
            for key, sequence, data in connection.execute(
                select(snapshots.c.site_key, snapshots.c.sequence, snapshots.c.data)
            ).all():
                stored = codec.untyped(data)
                assert decisions.load_snapshot(connection, key, sequence).memory.peaks == {}
                stored["memory"]["peak"] = ["2026-06", 140.0]  # that release's site is an island, and has none
                own = snapshots.c.sequence == sequence
                connection.execute(update(snapshots).where(own).values(data=codec.pack_plain(stored)))
                assert decisions.load_snapshot(connection, key, sequence).memory.peaks["demand"].kw == 140
            assert decisions.load_memory(connection, key).memory.peaks["demand"][:2] == ("2026-06", 140)
