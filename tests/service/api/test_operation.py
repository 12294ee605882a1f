import pytest

from tests.service.rig import MIDNIGHT_S, STEP_S, Rig, following, iso, ok, refused, seconds


def supplied_kw(setpoints):
    return sum(setpoints["values"][f"{unit}.kw"] for unit in ("big", "small", "battery"))


def test_nothing_is_invented_and_the_status_says_what_is_missing(client):
    rig = Rig(client)
    assert "battery.soc" in " ".join(rig.get("status")["missing"])
    refused(rig.post("schedule"), 409)
    clock = ok(rig.post("clock", {"time": iso(MIDNIGHT_S)}))
    status = rig.get("status")
    assert (clock["sequence"], status["state"], status["latest"], status["setpoints"]) == (None, "waiting", {}, None)
    assert "battery" in " ".join(status["missing"]) and "town" in " ".join(status["missing"])
    assert status["missing"] == [alarm["message"] for alarm in status["alarms"]]
    for route in ("setpoints", "schedule", "look-ahead"):
        refused(client.get(f"{rig.path}/{route}"), 404)
    assert "battery" in refused(rig.post("schedule"), 409)
    assert rig.begin()["sequence"] == 1
    assert (rig.get("status")["state"], rig.get("status")["missing"]) == ("running", [])


def test_each_step_is_decided_once_and_missed_steps_are_not_replayed(client):
    rig = Rig(client)
    first = rig.begin()
    assert (first["source"], first["valid_from"]) == ("optimizer", iso(MIDNIGHT_S))
    assert supplied_kw(first) == pytest.approx(100)
    for offset_s in (0, STEP_S - 1):
        assert ok(rig.post("clock", {"time": iso(MIDNIGHT_S + offset_s)}))["sequence"] == 1
    refused(rig.post("clock", {"time": iso(MIDNIGHT_S)}), 409)
    rig.time_s += 7 * 3600
    later = rig.decide()
    assert (later["sequence"], later["valid_from"]) == (2, iso(rig.time_s))
    assert rig.get("schedule")["until"] == iso(MIDNIGHT_S + 12 * 3600)


@pytest.mark.parametrize("after_s", [0, 70])
def test_a_trip_is_dispatched_before_its_report_is_answered(client, after_s):
    rig = Rig(client)
    assert rig.begin()["values"]["big.kw"] > 0
    rig.time_s += after_s
    ok(rig.post("clock", {"time": iso(rig.time_s)}))
    for _ in range(2):
        rig.report({"big.available": 0, "big.running": 0, "big.kw": 0})
    setpoints = rig.get("setpoints")
    assert (setpoints["sequence"], setpoints["values"]["big.kw"], setpoints["values"]["small.running"]) == (2, 0, 1)
    assert supplied_kw(setpoints) == pytest.approx(100)

    alarm = next(alarm for alarm in rig.get("status")["alarms"] if alarm["subject"] == "big")
    assert ok(rig.post(f"alarms/{alarm['id']}/acknowledge"))["acknowledged_by"] == "EMS_ADMIN_KEY"
    rig.step({"big.available": 1})
    refused(rig.post(f"alarms/{alarm['id']}/acknowledge"), 404)
    kinds = [event["kind"] for event in rig.get("events") if event["subject"] == "big"]
    assert kinds == ["cleared", "acknowledged", "alarm"]


def test_an_override_holds_until_its_time_or_until_it_is_lifted(client):
    rig = Rig(client)
    rig.begin()
    until = iso(MIDNIGHT_S + STEP_S + 120)
    held = ok(rig.post("overrides", {"asset": "battery", "mode": "power", "kw": -25, "until": until}), 201)
    assert rig.get("overrides") == [held]
    for setpoints in (rig.get("setpoints"), rig.step()):
        assert (setpoints["source"], setpoints["values"]["battery.kw"]) == ("override", -25)
    ok(rig.post("clock", {"time": until}))
    assert (rig.get("setpoints")["source"], rig.get("overrides")) == ("optimizer", [])

    held = ok(rig.post("overrides", {"asset": "big", "mode": "off", "until": iso(MIDNIGHT_S + 3600)}), 201)
    assert rig.get("setpoints")["values"]["big.running"] == 0
    ok(client.delete(f"{rig.path}/overrides/{held['id']}"), 204)
    assert rig.get("setpoints")["source"] == "optimizer"
    assert [event["actor"] for event in rig.get("events") if event["kind"] == "override"] == ["EMS_ADMIN_KEY"] * 3


@pytest.mark.parametrize(
    ("change", "place"),
    [
        ({"asset": "town"}, "asset"),
        ({"kw": 201}, "kw"),
        ({"kw": 10}, "kw"),
        ({"kw": None}, "kw"),
        ({"mode": "off"}, "kw"),
        ({"asset": "battery", "kw": -41}, "kw"),
        ({"until": iso(MIDNIGHT_S)}, "until"),
        ({"until": "soon"}, "until"),
    ],
)
def test_an_override_that_cannot_be_followed_is_refused(sqlite_client, change, place):
    rig = Rig(sqlite_client)
    ok(rig.post("clock", {"time": iso(MIDNIGHT_S)}))
    answer = rig.post("overrides", {"asset": "big", "mode": "power", "kw": 50, "until": iso(MIDNIGHT_S + 60), **change})
    assert refused(answer, 422).startswith(place)
    assert rig.get("overrides") == []


def test_replanning_gives_a_new_schedule_and_dispatches_by_it(client):
    rig = Rig(client)
    rig.begin()
    before, after = rig.get("schedule"), ok(rig.post("schedule"))
    assert (after["id"], after["violations"], rig.get("setpoints")["cause"]) == (before["id"] + 1, [], "replan")
    assert rig.get("schedule") == after


def test_the_look_ahead_is_the_latest_decisions_rounded_and_with_its_spread(client):
    rig = Rig(client, name=f"dispatch spreads 0 {2 * STEP_S}")
    rig.begin()
    setpoints, ahead = rig.step(), rig.get("look-ahead")
    assert (ahead["sequence"], ahead["made_at"], ahead["times"][0]) == (2, iso(rig.time_s), iso(rig.time_s))
    assert ahead["step_minutes"] == 5 and seconds(ahead["end"]) >= rig.time_s + 23 * 3600
    series = ahead["series"]
    assert {len(column) for column in series.values()} == {len(ahead["times"])}
    assert series["big.kw"][0] == pytest.approx(setpoints["values"]["big.kw"], abs=1e-3)
    assert series["battery.soc"][0] == pytest.approx(setpoints["expected"]["battery.soc"], abs=1e-6)
    assert series["town.shed_kw"][:5] == [0, 0, 33.333, 33.333, 0]
    assert series["town.demand_p90_kw"][4:7] == [120, None, 120]
    assert set(series["site.reserve_kw"]) == {None}
    rig.step()
    assert max(rig.get("look-ahead")["series"]["town.shed_kw"]) == 0


def test_a_decision_with_no_look_ahead_ends_the_one_before(sqlite_client):
    rig = Rig(sqlite_client, name=f"dispatch forgets {STEP_S} {2 * STEP_S}")
    rig.begin()
    assert (rig.get("look-ahead")["sequence"], rig.step()["source"]) == (1, "optimizer")
    refused(sqlite_client.get(f"{rig.path}/look-ahead"), 404)


def test_the_ties_band_is_in_the_history_and_its_csv_until_the_site_is_islanded(sqlite_client):
    rig = Rig(sqlite_client, **following(300))
    band = {"grid.lower_kw": 0, "grid.upper_kw": 300, "battery.lower_kw": -40, "battery.upper_kw": 30}
    rig.readings |= {"grid.connected": 1, "grid.kw": 0}
    first = rig.begin()
    assert all(band.items() <= step["values"].items() for step in (first, *first["next_steps"]))
    assert band.items() <= rig.step()["values"].items()
    rig.time_s += 60
    assert not band.keys() & rig.decide({"grid.connected": 0})["values"].keys()

    query = {"kind": "setpoints", "points": ",".join(band)}
    everything = rig.get("history", kind="setpoints")["series"]
    assert {point: everything[point] for point in band} == {point: [kw, None] for point, kw in band.items()}
    assert rig.get("history", **query, step_minutes=60)["series"] == {point: [kw] for point, kw in band.items()}
    rows = sqlite_client.get(f"{rig.path}/history", params={**query, "format": "csv"}).text.splitlines()
    assert rows == [",".join(["time", *band]), f"{iso(MIDNIGHT_S)},0.0,300.0,-40.0,30.0"]


def test_the_status_and_the_fleet_show_the_day_so_far(client):
    rig = Rig(client, name="Island", currency="EUR")
    rig.begin()
    for _ in range(3):
        rig.step()
    status = rig.get("status")
    assert status["today"]["served_kwh"] == pytest.approx(25)
    assert status["latest"]["town.demand_kw"] == {
        "time": iso(rig.time_s),
        "value": 100,
        "age_seconds": 0,
        "stale": False,
    }
    assert seconds(status["forecast_until"]["town.demand_kw"]) == MIDNIGHT_S + 72 * 3600
    listed = next(site for site in ok(client.get("/v1/sites")) if site["id"] == rig.id)
    assert listed == {name: status[name] for name in listed}

    del rig.readings["town.demand_kw"]
    rig.time_s += 3600
    rig.decide()
    latest = rig.get("status")["latest"]
    assert (latest["town.demand_kw"]["stale"], latest["battery.soc"]["stale"]) == (True, False)
