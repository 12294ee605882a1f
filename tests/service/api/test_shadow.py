"""Advice is never served as orders, and a site leaves shadow only when an admin says so."""

from app.store.database import UnavailableError
from tests.service.rig import STEP_S, Rig, iso, ok, refused

SHADOW = {"control": {"mode": "shadow"}}


def tick(rig, changes=()):
    rig.report(changes)
    return ok(rig.post("clock", {"time": iso(rig.time_s)}))


def in_shadow(client):
    rig = Rig(client, **SHADOW)
    rig.forecast()
    return rig


def mode_events(rig):
    return [(event["actor"], event["message"].split(":")[0]) for event in rig.get("events") if event["kind"] == "mode"]


def test_advice_is_what_a_live_site_is_told_and_is_served_only_when_asked_for(client):
    rig, orders = in_shadow(client), Rig(client).begin()
    assert "shadow" in refused(client.get(f"{rig.path}/setpoints"), 409)  # before the first decision too
    clock = tick(rig)
    assert (clock["setpoints"], clock["state"], clock["sequence"]) == (None, "running", 1)
    assert "shadow" in refused(client.get(f"{rig.path}/setpoints"), 409)
    refused(client.get(f"{rig.path}/setpoints?shadow=false"), 409)
    assert rig.get("setpoints", shadow="true") == orders | {"shadow": True} and "shadow" not in orders
    assert rig.get("status")["mode"] == "shadow"
    assert next(site["mode"] for site in ok(client.get("/v1/sites")) if site["id"] == rig.id) == "shadow"


def test_going_live_needs_an_admin_and_a_confirmation_and_is_logged(client):
    rig = in_shadow(client)
    tick(rig)
    for role in ("viewer", "plant", "operator"):
        key = ok(client.post("/v1/keys", json={"name": f"{role}-{rig.id}", "role": role}), 201)["key"]
        refused(rig.post("mode", {"mode": "live", "confirm": rig.id}, headers={"Authorization": f"Bearer {key}"}), 403)
    assert rig.id in refused(rig.post("mode", {"mode": "live"}), 422)
    refused(rig.post("mode", {"mode": "live", "confirm": "yes"}), 422)
    assert rig.get("status")["mode"] == "shadow"
    ok(rig.post("overrides", {"asset": "small", "mode": "on", "until": iso(rig.time_s + 900)}), 201)
    saved = ok(rig.post("mode", {"mode": "live", "confirm": rig.id}))
    assert any(event["message"].endswith("Still held: small.") for event in rig.get("events"))
    assert (saved["revision"], saved["site"]) == (2, {**rig.document, "id": rig.id, "control": {"mode": "live"}})
    orders = rig.get("setpoints")
    assert orders["sequence"] == 3 and "shadow" not in orders and rig.get("setpoints", shadow="true") == orders
    assert not ok(rig.post("mode", {"mode": "live", "confirm": rig.id}))["changed"]
    ok(rig.post("mode", {"mode": "shadow"}))
    refused(client.get(f"{rig.path}/setpoints"), 409)
    admin = ok(client.get("/v1/me"))["name"]
    said = ["The site is in shadow", "The site went live", "The site is in shadow"]
    assert mode_events(rig) == [(admin, message) for message in said]


def test_a_file_that_says_nothing_of_the_mode_does_not_go_live(sqlite_client):
    rig = in_shadow(sqlite_client)
    tick(rig)
    older = {name: value for name, value in rig.document.items() if name != "control"}
    for query in ({}, {"dry_run": True}):
        assert "mode: live" in refused(sqlite_client.put(rig.path, json=older, params=query), 409)
    ok(sqlite_client.put(rig.path, json=older | {"control": {"mode": "live"}}))
    assert rig.get("setpoints")["values"] and mode_events(rig)[0][1] == "The site went live"
    ok(sqlite_client.put(rig.path, json=older))
    assert len(mode_events(rig)) == 2


def test_the_last_advice_is_no_order_while_the_first_live_dispatch_is_awaited(sqlite_client, monkeypatch):
    rig = in_shadow(sqlite_client)
    tick(rig)
    monkeypatch.setattr(sqlite_client.service.runner, "try_run", lambda *_: None)
    ok(rig.post("mode", {"mode": "live", "confirm": rig.id}))
    refused(sqlite_client.get(f"{rig.path}/setpoints"), 404)
    assert rig.get("setpoints", shadow="true")["shadow"]
    assert tick(rig)["setpoints"]["sequence"] == 2


def test_advice_stays_advice_while_the_database_is_out(sqlite_client, monkeypatch):
    rig = in_shadow(sqlite_client)
    tick(rig)
    advice = rig.get("setpoints", shadow="true")

    def out(_site_id):
        raise UnavailableError("it is out")

    monkeypatch.setattr(sqlite_client.service.caches, "find", out)
    refused(sqlite_client.get(f"{rig.path}/setpoints"), 409)
    assert rig.get("setpoints", shadow="true") == advice


def test_a_plant_that_ignores_the_advice_has_no_alarm_and_its_own_cost(sqlite_client):
    """It runs the dear unit where the advice is for the cheap one, which it stops, and has both in local control."""
    rig = in_shadow(sqlite_client)
    tick(rig, {"big.remote": 0, "small.remote": 0, "big.running": 1})
    for step in range(12):
        rig.time_s += STEP_S
        kw = 100 + step % 2
        clock = tick(rig, {"big.running": 0, "big.kw": 0, "small.running": 1, "small.kw": kw, "town.demand_kw": kw})
        assert clock["alarms"] == [] and rig.get("setpoints", shadow="true")["cause"] == "step"
    status = rig.get("status")
    assert rig.get("setpoints", shadow="true")["values"]["big.running"] == 1 and status["learned"] == []
    assert abs(status["today"]["cost"] - (9 + 0.4 * 100.5)) < 1e-6
    assert "unit-unavailable" in {alarm["code"] for alarm in tick(rig, {"small.available": 0})["alarms"]}
