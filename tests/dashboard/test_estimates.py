"""Estimates, learned limits, local control and limit points."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import MARKUP, eventually, region, unit_row
from tests.dashboard.test_decisions import service, sqlite_client, stages, start
from tests.service.rig import MIDNIGHT_S, Rig, iso

__all__ = ["service", "sqlite_client", "stages", "start"]

pytestmark = pytest.mark.slow

LEARNED = "Learned from the plant"
BALANCE = "the balance of the other meters"
LIMIT = {"soc": None, "since": iso(MIDNIGHT_S), "evidence": "big gave 160 kW of the 200 asked, three times since 00:00"}
FOUND = {
    "estimates": {
        "big.kw": {"measured": -100, "estimated": 97, "basis": BALANCE, "doubted": True},
        "battery.kw": {"measured": 0, "estimated": 0, "basis": ""},
        "battery.soc": {"measured": 0.5, "estimated": 0.31, "basis": MARKUP, "doubted": True},
        "town.kw": {"measured": None, "estimated": 97, "basis": BALANCE},
    },
    "learned": [
        LIMIT | {"asset": "big", "field": "max_kw", "in_file": 200, "learned": 160},
        LIMIT | {"asset": "battery", "field": "max_discharge_kw", "in_file": 40, "learned": 12, "soc": 0.15},
        LIMIT | {"asset": "battery", "field": "capacity_kwh", "in_file": 200, "learned": 161, "evidence": MARKUP},
    ],
}


@pytest.fixture
def rig(page, service):
    """Its status is given findings of every kind, which no one plant shows at once."""
    rig = Rig(service)
    del rig.readings["town.demand_kw"]
    rig.forecast()
    rig.decide({"small.remote": "manual", "battery.max_charge_kw": 25, "big.max_kw": 1e6})
    page.route("**/status", lambda route: route.fulfill(json=rig.get("status") | FOUND))
    return rig


def test_estimates_stand_beside_measurements_and_learned_limits_beside_the_files(page, service, rig):
    viewer = service.call("POST", "/v1/keys", {"name": rig.id, "role": "viewer"})["key"]
    service.visit(page, rig.id, "now", key=viewer)
    expect(unit_row(page, "big").locator(".measured")).to_contain_text("not believed")
    expect(unit_row(page, "big").locator(".estimated.used")).to_have_text("97 kW")
    expect(unit_row(page, "town").locator(".estimated.used")).to_have_text("97 kW")
    expect(unit_row(page, "town")).to_contain_text("Served")
    expect(unit_row(page, "small")).to_contain_text("Local control")
    expect(region(page, "Units").get_by_text("limited to")).to_have_text("charge limited to 25 kW")
    expect(page.get_by_role("group", name="Battery charge")).to_contain_text("31%")
    expect(page.get_by_text("2 meters are not believed.")).to_be_visible()
    for text in ("max_kw200 kW160 kWbig gave", "at 15% charge40 kW12 kW", f"161 kWh{MARKUP}", f"50%31%{MARKUP}"):
        expect(region(page, LEARNED)).to_contain_text(text)
    expect(region(page, LEARNED).get_by_role("button")).to_have_count(0)
    page.get_by_role("link", name="Inputs").click()
    expect(region(page, "Estimates")).to_contain_text(f"97 kW!Not believed{BALANCE}")


def test_an_operator_resets_one_asset_or_all_after_confirming(page, service, rig):
    def resets():
        return [event["subject"] for event in rig.get("events") if event["kind"] == "reset"]

    service.visit(page, rig.id, "now")
    for button, answer in (("Reset battery", "Cancel"), ("Reset big", "Confirm reset"), ("Reset all", "Confirm reset")):
        page.get_by_role("button", name=button).first.click()
        page.get_by_role("dialog").get_by_role("button", name=answer).click()
        expect(page.get_by_role("dialog")).to_have_count(0)
    assert eventually(resets) == ["site", "big"]
