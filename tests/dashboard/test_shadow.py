"""Shadow mode and going live."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import VIEWS, eventually, open_view, plotted, region, running_demo, unit_row

pytestmark = pytest.mark.slow

MILL = "/v1/sites/mill"
SITE = {
    "name": "The mill",
    "timezone": "Europe/Berlin",
    "clock": "simulated",
    "control": {"mode": "shadow"},
    "generators": [
        {"id": "cheap", "max_kw": 100, "min_kw": 10, "cost_per_kwh": 0.2},
        {"id": "dear", "max_kw": 100, "min_kw": 10, "cost_per_kwh": 0.5},
    ],
    "loads": [{"id": "saws"}],
}
# The plant's own control runs the dear one, where any optimiser would run the cheap one.
READINGS = {"cheap.kw": 0, "cheap.running": 0, "dear.kw": 60, "dear.running": 1, "dear.remote": 0}
READINGS |= {"saws.demand_kw": 60, "saws.kw": 60}
ORDERS_OR_BLAME = re.compile("Set-point|Not following|Local control|Starting|Stopping|NaN|undefined")


@pytest.fixture
def mill(service):
    service.call("PUT", MILL, SITE)
    for minute in ("00", "05", "10"):
        service.step("mill", f"2026-06-01T10:{minute}", READINGS)
    yield service
    service.call("DELETE", MILL)


def strip(page):
    return page.get_by_role("status").filter(has_text=re.compile("shadow mode", re.I))


def mode(service):
    return service.call("GET", f"{MILL}/status")["mode"]


def test_every_view_says_so_and_shows_advice_beside_what_the_plant_did(page, mill):
    mill.visit(page)
    expect(strip(page)).to_contain_text("1 site in shadow mode")
    expect(page.get_by_role("row", name="The mill")).to_contain_text("Shadow mode")
    expect(page.get_by_role("group", name="Under control").locator(".tile-value")).to_have_text("0")

    page.get_by_role("link", name="The mill").click()
    for unit, state, advice, measured in [("cheap", "Off", "60 kW", "0 kW"), ("dear", "Running", "off", "60 kW")]:
        expect(unit_row(page, unit).locator(".state")).to_contain_text(state)
        expect(unit_row(page, unit).locator(".setpoint, .measured")).to_have_text([advice, measured])
    for view in VIEWS:
        open_view(page, view)
        expect(strip(page)).to_contain_text("advice only")
        expect(page.locator("main")).not_to_contain_text(ORDERS_OR_BLAME)

    open_view(page, "The day")
    at_ten = "Object.fromEntries(plot.data.filter(t => !t.text).map(t => [t.name, t.y[t.x.indexOf('%s')]]))"
    at_ten %= "2026-06-01T10:05:00"
    assert plotted(page, "Plant and advice: cheap", at_ten) == {"The plant": 0, "Advice": pytest.approx(60)}
    assert plotted(page, "Plant and advice: dear", at_ten) == {"The plant": 60, "Advice": 0}


def test_shedding_that_is_only_advised_is_not_shown_as_done(page, mill):
    mill.visit(page, "mill", "now")
    for unit in ("cheap", "dear"):
        page.get_by_role("button", name=f"Hold {unit}").click()
        expect(page.get_by_role("dialog")).to_contain_text("changes only the advice")
        page.get_by_label("Hold it").select_option("Off")
        page.get_by_role("button", name="Confirm hold").click()
        expect(page.locator(".banners")).to_contain_text(re.compile(f"{unit} is held off.*changes only the advice"))
    mill.step("mill", "2026-06-01T10:15", READINGS)

    expect(page.locator("time")).to_have_text("10:15")
    expect(unit_row(page, "saws").locator(".setpoint")).to_have_text("shed 60 kW")
    expect(unit_row(page, "saws").locator(".state")).to_contain_text("Served")
    expect(page.get_by_role("group", name="Demand")).to_contain_text("Nothing shed today")
    shed = "plot.data.find(t => t.name == 'Load shed')"
    assert plotted(page, "Supply and demand", f"(t => t.x[t.y.findIndex(Boolean)])({shed})") == "2026-06-01T10:15:00"


def test_an_admin_goes_live_and_back_only_by_confirming_and_both_are_logged(page, mill):
    mill.visit(page, "mill", "now")
    page.get_by_role("button", name="Go live").click()
    dialog = page.get_by_role("dialog", name="Take The mill live")
    expect(dialog.get_by_role("listitem")).to_have_text(["cheap starts, at 60 kW", "dear stops"])
    for typed in ("", "mil"):
        dialog.get_by_role("textbox").fill(typed)
        dialog.get_by_role("button", name="Confirm going live").click()
        assert dialog.is_visible() and mill.get(f"{MILL}/setpoints").status_code == 409
    dialog.get_by_role("textbox").fill("mill")
    dialog.get_by_role("button", name="Confirm going live").click()
    expect(strip(page)).to_have_count(0)
    expect(region(page, "Units").get_by_role("columnheader", name="Set-point")).to_be_visible()
    assert "shadow" not in mill.call("GET", f"{MILL}/setpoints")

    page.get_by_role("button", name="Go to shadow").click()
    expect(page.get_by_role("dialog")).to_contain_text("The plant gets no more set-points")
    assert mode(mill) == "live"
    page.get_by_role("button", name="Confirm shadow mode").click()
    expect(strip(page)).to_be_visible()
    open_view(page, "Log")
    changes = region(page, "Log").get_by_role("row").filter(has=page.get_by_text(re.compile("^.?Mode$")))
    expect(changes).to_contain_text(["in shadow", "went live", "in shadow"])


def test_an_operator_is_told_why_not_and_follows_another_persons_change(page, mill):
    key = mill.call("POST", "/v1/keys", {"name": "night-shift", "role": "operator"})["key"]
    mill.visit(page, "mill", "now", key=key)
    expect(page.get_by_text("Only an admin can take the site live")).to_be_visible()
    expect(page.get_by_role("button", name="Go live")).to_have_count(0)
    page.get_by_role("button", name="Hold cheap").click()

    mill.call("POST", f"{MILL}/mode", {"mode": "live", "confirm": "mill"})
    expect(strip(page)).to_have_count(0)
    # It promised that the plant would not move.
    expect(page.get_by_role("dialog")).to_have_count(0)
    mill.call("POST", f"{MILL}/mode", {"mode": "shadow"})
    expect(strip(page)).to_be_visible()


def test_a_file_changes_the_mode_only_with_the_same_confirmation(page, mill):
    def check(control):
        text = json.dumps(SITE | {"control": control}).encode()
        card.get_by_label("Site file").set_input_files({"name": "mill.json", "mimeType": "text/plain", "buffer": text})
        card.get_by_role("button", name="Check").click()

    page.expected_errors = ["409"]
    mill.visit(page, "mill", "inputs")
    card = region(page, "Upload a changed site")
    check({})
    expect(card.get_by_role("alert")).to_contain_text("this file gives no mode")

    check({"mode": "live"})
    card.get_by_role("button", name="Store").click()
    expect(page.get_by_role("dialog", name="Take The mill live")).to_contain_text("This file changes the mode")
    page.get_by_role("button", name="Confirm going live").click()
    assert mode(mill) == "shadow"
    page.get_by_role("dialog").get_by_role("textbox").fill("mill")
    page.get_by_role("button", name="Confirm going live").click()
    expect(strip(page)).to_have_count(0)
    expect(card).to_contain_text("Stored.")

    check({"mode": "shadow"})
    card.get_by_role("button", name="Store").click()
    page.get_by_role("button", name="Confirm shadow mode").click()
    expect(strip(page)).to_be_visible()


def test_the_demos_plant_heeds_a_hold_only_while_the_site_is_live():
    def battery_kw_some_steps_on():
        before = demo.call("GET", f"{path}/status")["setpoints"]["sequence"]
        eventually(lambda: demo.call("GET", f"{path}/status")["setpoints"]["sequence"] > before + 2)
        return demo.call("GET", f"{path}/status")["latest"]["battery.kw"]["value"]

    path = "/v1/sites/island-34"
    with running_demo("--shadow", "--devices", "--speed", "600") as demo:
        assert demo.call("GET", "/v1/me")["name"] == "demo"
        hold = {"asset": "battery", "mode": "power", "kw": 300, "until": "2026-06-02T00:00"}
        demo.call("POST", f"{path}/overrides", hold)
        assert battery_kw_some_steps_on() < 150
        demo.call("POST", f"{path}/mode", {"mode": "live", "confirm": "island-34"})
        assert battery_kw_some_steps_on() == pytest.approx(300, abs=100)
        demo.call("POST", f"{path}/mode", {"mode": "shadow"})
        assert battery_kw_some_steps_on() < 150
