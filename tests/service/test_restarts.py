"""A new service on the same database holds nothing in memory, so it must find everything there."""

from contextlib import nullcontext
from itertools import pairwise

import pytest

from tests.service.rig import MIDNIGHT_S, STEP_S, Rig, island, iso, ok, seconds

HOUR_S = 3600


def test_a_restarted_service_decides_just_as_one_that_ran_on(start, new_database):
    url = new_database()
    with start(url) as steady:
        reference = Rig(steady)
        with start(url) as first:
            rig = Rig(first)
            for each in (reference, rig):
                each.begin()
                ok(each.post("overrides", {"asset": "small", "mode": "on", "until": iso(MIDNIGHT_S + 900)}), 201)
                each.step({"town.demand_kw": 130})
            before = [rig.get(route) for route in ("setpoints", "schedule", "look-ahead", "status")]
            rig.client = steady  # a replica that has not run the site
            assert rig.get("look-ahead") == before[2]
        with start(url) as rig.client:
            assert [rig.get(route) for route in ("setpoints", "schedule", "look-ahead", "status")] == before
            for demand_kw in (150, 90, 110):
                assert rig.step({"town.demand_kw": demand_kw}) == reference.step({"town.demand_kw": demand_kw})


@pytest.mark.parametrize("restart", [False, True])
def test_a_unit_started_in_a_quarters_last_step_keeps_its_least_run(start, sqlite_url, restart):
    with start(sqlite_url) as client:
        rig = Rig(client, MIDNIGHT_S + 6 * HOUR_S - 2 * STEP_S)
        rig.forecast([100, 300, *[100] * 600], step_minutes=5)
        assert rig.decide()["values"]["small.running"] == 0
        assert rig.step()["values"]["small.running"] == 1
        with start(sqlite_url) if restart else nullcontext(client) as rig.client:
            assert [rig.step()["values"]["small.running"] for _ in range(3)] == [1, 1, 0]


@pytest.mark.parametrize(("midnight", "hours"), [("2026-03-29T00:00+01:00", 5), ("2026-10-25T00:00+02:00", 7)])
def test_a_plan_over_a_clock_change_reloads_with_every_step_once(start, sqlite_url, midnight, hours):
    with start(sqlite_url) as client:
        rig = Rig(client, seconds(midnight), timezone="Europe/Berlin")
        rig.begin()
        plan = rig.get("schedule")
    with start(sqlite_url) as rig.client:
        assert rig.get("schedule") == plan
        assert plan["until"][11:16] == "06:00"
        quarter_s = [time_s for time_s in map(seconds, plan["times"]) if time_s < seconds(plan["until"])]
        assert quarter_s == list(range(rig.time_s, rig.time_s + hours * HOUR_S, STEP_S))

        rig.time_s = seconds(f"{midnight[:10]}T00:50Z")
        decided = [rig.decide(), *(rig.step() for _ in range(3))]
        assert all(earlier["valid_until"] == later["valid_from"] for earlier, later in pairwise(decided))
        assert len({setpoints["valid_from"][-6:] for setpoints in decided}) == 2


def test_a_day_of_shifting_serves_its_whole_energy_across_a_restart_at_noon(start, sqlite_url):
    prices = [0.05] * 8 + [0.1] * 6 + [0.22] * 10
    site = {"loads": [{"id": "town", "shift_share": 0.2}], "grid": {}, "control": {"step_minutes": 60}}
    shifted_kw = []

    def run_hours(count):
        for _ in range(count):
            shifted_kw.append(rig.get("setpoints")["values"]["town.shifted_kw"])
            rig.step({"town.kw": 100 + shifted_kw[-1]})

    with start(sqlite_url) as client:
        rig = Rig(client, **site, generators=island()["generators"][1:])
        rig.readings = {"town.demand_kw": 100, "town.kw": 100, "battery.soc": 0.5, "small.running": 0}
        series = {"town.demand_kw": [100] * 72, "grid.import_price": prices * 3}
        ok(rig.post("forecasts", {"start": iso(MIDNIGHT_S), "step_minutes": 60, "series": series}))
        rig.decide()
        run_hours(12)
    with start(sqlite_url) as rig.client:
        run_hours(12)
    assert sum(shifted_kw[:12]) > 100
    assert sum(shifted_kw) == pytest.approx(0, abs=0.1)
