"""What the status tells of estimation, and an operator's reset."""

import pytest

from app.service.runs import site_run
from tests.service.rig import STEP_S, Rig, ok, refused


def hot_plant(client):
    """An island of 180 kW whose cheap unit stops at 130 kW, until the status and an alarm tell of it."""
    rig = Rig(client, batteries=[])
    rig.readings = {"town.demand_kw": 180, "big.running": 1, "big.kw": 130, "small.running": 1, "small.kw": 50}
    rig.forecast([180] * 72)
    for _ in range(12):
        rig.decide()
        if all(findings(rig)):
            return rig
        rig.time_s += STEP_S
    pytest.fail("nothing was learned")


def findings(rig):
    status = rig.get("status")
    alarms = {alarm["subject"] for alarm in status["alarms"] if alarm["code"] == "not-following"}
    return {limit["asset"] for limit in status["learned"]}, alarms


def reset(rig, **query):
    return rig.client.delete(f"{rig.path}/learned", params=query)


def test_a_learned_limit_stands_beside_the_files_until_it_is_reset(start, new_database):
    url = new_database()
    with start(url) as one, start(url) as other:
        rig = hot_plant(one)
        (limit,) = rig.get("status")["learned"]
        assert (limit["field"], limit["in_file"], limit["learned"]) == ("max_kw", 200, pytest.approx(130, abs=5))
        assert "130" in limit["evidence"]
        assert "the nearest is 'big'" in refused(reset(rig, asset="bigg"), 422)
        refused(reset(rig, asset=""), 422)
        ok(reset(rig, asset="small"), 204)
        assert findings(rig) == ({"big"}, {"big"})
        rig.client = other
        ok(reset(rig, asset="big"), 204)
        rig.client = one
        assert findings(rig) == (set(), set())
        setpoints = rig.get("setpoints")
        assert setpoints["cause"] == "reset" and setpoints["values"]["big.kw"] > 150
        logged = [(event["subject"], event["actor"]) for event in rig.get("events") if event["kind"] == "reset"]
        assert logged == [("big", "EMS_ADMIN_KEY"), ("small", "EMS_ADMIN_KEY")]


def test_a_reset_outlasts_a_failed_run_and_is_applied_only_once(sqlite_client, monkeypatch):
    rig = hot_plant(sqlite_client)
    with monkeypatch.context() as patch:
        patch.setattr(site_run, "schedule_cause", lambda _: 1 / 0)
        ok(reset(rig), 204)
    rig.decide()
    assert findings(rig) == (set(), set())
    for _ in range(6):
        rig.time_s += STEP_S
        rig.decide()
    found_again = findings(rig)
    ok(rig.post("schedule"))
    assert any(found_again) and findings(rig) == found_again


def test_a_load_with_no_meter_has_an_estimate(sqlite_client):
    rig = Rig(sqlite_client)
    del rig.readings["town.demand_kw"]
    rig.begin()
    rig.time_s += STEP_S
    rig.decide({"big.kw": 70, "battery.kw": 20})
    estimates = rig.get("status")["estimates"]
    assert estimates["big.kw"] == {"measured": 70, "estimated": 70, "basis": "", "doubted": False}
    town = estimates["town.kw"]
    assert (town["measured"], town["estimated"]) == (None, pytest.approx(90)) and town["basis"]
    assert not town["doubted"]


def test_a_charge_that_stands_still_is_doubted_and_counted(sqlite_client):
    rig = Rig(sqlite_client)
    rig.begin()
    for _ in range(12):
        rig.time_s += STEP_S
        rig.decide({"big.kw": 60, "battery.kw": 40})
    charge = rig.get("status")["estimates"]["battery.soc"]
    assert (charge["measured"], charge["estimated"], charge["doubted"]) == (0.5, pytest.approx(0.3, abs=0.03), True)
