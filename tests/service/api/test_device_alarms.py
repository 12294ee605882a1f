"""What a plant reports of its own devices: alarms, and a generator's hours."""

import pytest

from app.model.errors import InputError
from app.model.setpoints import DeviceAlarm
from app.service.sites import device_alarms
from tests.service.rig import STEP_S, Rig, iso, ok, refused


def alarm(subject, code="device-offline", message="No answer"):
    return {"code": code, "subject": subject, "message": message}


def report(rig, assets, *alarms):
    return rig.post("device-alarms", {"assets": assets, "alarms": alarms})


def named(alarms):
    return sorted((each["code"], each["subject"]) for each in alarms)


def open_alarms(rig):
    return named(rig.get("status")["alarms"])


def test_an_alarm_opens_is_acknowledged_and_clears_before_the_first_dispatch(client):
    rig = Rig(client)
    ok(report(rig, ["battery"], alarm("battery")), 204)
    [opened] = rig.get("status")["alarms"]
    ok(rig.post(f"alarms/{opened['id']}/acknowledge"))
    ok(report(rig, ["battery"], alarm("battery", message="Refused")), 204)
    [held] = rig.get("status")["alarms"]
    assert (held["id"], held["message"], held["acknowledged"]) == (opened["id"], "Refused", True)
    assert next(site for site in ok(client.get("/v1/sites")) if site["id"] == rig.id)["alarms"] == [held]
    ok(report(rig, ["battery"]), 204)
    assert open_alarms(rig) == []
    logged = [event["kind"] for event in rig.get("events") if event["subject"] == "battery"]
    assert logged == ["cleared", "acknowledged", "alarm"]


def test_each_caller_changes_only_the_alarms_of_its_own_assets(client):
    rig = Rig(client, grid={"import_price": 0.2})
    ok(report(rig, ["battery", "grid"], alarm("battery", "write-failed"), alarm("grid")), 204)
    ok(report(rig, ["site", "big", "gone"], alarm("site"), alarm("big", "write-budget")), 204)
    ok(report(rig, ["grid"]), 204)
    severities = {each["subject"]: each["severity"] for each in rig.get("status")["alarms"]}
    assert severities == {"battery": "warning", "site": "warning", "big": "info"}


def test_runs_and_the_plant_leave_each_others_alarms_alone(client):
    rig, offline, tripped = Rig(client), ("device-offline", "small"), ("unit-unavailable", "small")
    rig.begin()
    ok(report(rig, ["small"], alarm("small")), 204)
    assert named(ok(rig.post("clock", {"time": iso(rig.time_s)}))["alarms"]) == [offline]
    rig.step({"small.available": 0})
    assert {offline, tripped} <= set(open_alarms(rig))
    ok(report(rig, ["small"]), 204)
    assert {offline, tripped} & set(open_alarms(rig)) == {tripped}


def test_an_assets_alarms_go_with_it_and_cannot_come_back_by_a_request_under_way(client):
    rig = Rig(client)
    ok(report(rig, ["battery", "big"], alarm("battery"), alarm("big")), 204)
    before = client.service.caches.find(rig.id)
    ok(client.put(rig.path, json={**rig.document, "batteries": []}))
    with pytest.raises(InputError, match="no asset 'battery'"):
        device_alarms.report(client.service, before, ["battery"], [DeviceAlarm(**alarm("battery"))])
    assert open_alarms(rig) == [("device-offline", "big")]


def test_two_devices_of_one_asset_share_an_alarm(sqlite_client):
    rig = Rig(sqlite_client)
    ok(report(rig, ["battery"], *(alarm("battery", message=text) for text in ("pcs", "bms", "pcs"))), 204)
    assert [each["message"] for each in rig.get("status")["alarms"]] == ["pcs; bms"]


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (alarm("small"), "alarms[1].subject: 'small' is not in `assets`"),
        (alarm("batery"), "alarms[1].subject: the site has no asset 'batery'; the nearest is 'battery'"),
        (alarm("grid"), "no asset 'grid'"),
        (alarm("big", "blackout"), "alarms[1].code"),
        (alarm("big", message="x" * 501), "alarms[1].message"),
        (alarm("big", message="\x00"), "alarms[1].message"),
    ],
)
def test_one_bad_alarm_refuses_the_report(sqlite_client, bad, words):
    rig = Rig(sqlite_client)
    assert words in refused(report(rig, ["big", "batery", "grid"], alarm("big", message="x" * 500), bad), 422)
    assert open_alarms(rig) == []


def test_a_generators_hours_are_stored_and_change_no_decision(sqlite_client):
    plain, counted = Rig(sqlite_client), Rig(sqlite_client)
    counted.readings["big.run_hours"] = 41_250.5
    assert plain.begin()["values"] == counted.begin()["values"]
    assert counted.get("status")["latest"]["big.run_hours"]["value"] == 41_250.5
    too_many = {"time": iso(counted.time_s + STEP_S), "values": {"big.run_hours": 2e6}}
    assert "2e+06 h is implausible" in refused(counted.post("measurements", too_many), 422)


def test_a_file_may_state_the_hours_unit(sqlite_client):
    rig = Rig(sqlite_client, tags={"Hours": {"point": "small.run_hours", "unit": "h"}})
    text = f"time,big.run_hours [h],Hours\n{iso(rig.time_s)},10,20\n{iso(rig.time_s + STEP_S)},10.1,20\n"
    receipt = ok(rig.post("measurements", content=text))
    assert (receipt["accepted"], receipt["warnings"]) == (4, [])
