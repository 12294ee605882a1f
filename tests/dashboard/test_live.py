"""The dashboard in Chromium, against the real service and the simulated plant."""

import re
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import (
    CHART_MARKUP,
    FORMULA,
    HOSTILE_SITE,
    MARKUP,
    eventually,
    open_view,
    plotted,
    region,
    unit_row,
)

ISLAND = "/v1/sites/island-34"
SUPPLY = "Supply and demand"

pytestmark = pytest.mark.slow


@pytest.fixture
def paused(demo):
    demo.call("PATCH", "/demo", {"paused": True})
    yield demo
    demo.call("PATCH", "/demo", {"paused": False})


def busiest_generator(demo):
    values = demo.call("GET", f"{ISLAND}/setpoints")["values"]
    return max((unit["id"] for unit in demo.call("GET", ISLAND)["generators"]), key=lambda id: values[f"{id}.kw"])


def test_signing_in_shows_live_values_in_the_sites_time(page, demo):
    page.expected_errors = ["401"]
    page.goto(demo.url)
    page.get_by_label("API key").fill("not-a-key")
    page.keyboard.press("Enter")
    expect(page.get_by_text("The key is not known")).to_be_visible()
    page.get_by_label("API key").fill(demo.key)
    page.keyboard.press("Enter")

    demand = page.get_by_role("group", name="Demand").locator(".tile-value")
    expect(demand).to_have_text(re.compile(r"\d kW"))
    expect(demand).not_to_have_text(demand.inner_text())

    page.get_by_role("button", name="Pause").click()
    expect(page.get_by_role("button", name="Resume")).to_be_visible()

    def shows_the_status():
        status = demo.call("GET", f"{ISLAND}/status")
        demand_kw = sum(reading["value"] for point, reading in status["latest"].items() if point.endswith(".demand_kw"))
        shown_kw = float(re.sub(r"\D", "", demand.inner_text()))
        return abs(shown_kw - demand_kw) <= 0.5 and page.locator("time").inner_text() == status["time"][11:16]

    eventually(shows_the_status)
    page.get_by_role("button", name="Resume").click()
    expect(page.get_by_role("button", name="Pause")).to_be_visible()


def test_a_trip_raises_an_alarm_and_the_controller_responds(page, paused):
    paused.visit(page, "island-34", "now")
    assert "key" not in page.url
    unit = busiest_generator(paused)
    page.get_by_role("button", name=f"Trip {unit}").click()

    expect(unit_row(page, unit)).to_contain_text("Unavailable")
    expect(unit_row(page, unit).locator(".setpoint")).to_have_text("off")
    alarm = region(page, "Alarms").get_by_role("listitem").filter(has_text=unit).first
    alarm.get_by_role("button", name="Acknowledge").click()
    expect(region(page, "Alarms")).to_contain_text("acknowledged by demo")
    setpoints = paused.call("GET", f"{ISLAND}/setpoints")
    assert setpoints["values"][f"{unit}.kw"] == 0
    expect(unit_row(page, unit).locator(".reason")).to_have_text(setpoints["reasons"][unit])
    made_at = paused.call("GET", f"{ISLAND}/look-ahead")["made_at"]
    expect(region(page, "Next in the plan")).to_contain_text(f"By the look-ahead of {made_at[11:16]}")

    page.get_by_role("button", name=f"Trip {unit}").click()
    expect(unit_row(page, unit)).not_to_contain_text("Unavailable")


def test_a_derating_and_a_frozen_meter_act_on_the_plant_and_can_be_undone(page, paused):
    def reading(point):
        return paused.call("GET", f"{ISLAND}/status")["latest"][point]["value"]

    def press(name, pressed):
        """Each change of a fault runs one step, even while paused."""
        before = paused.call("GET", "/demo")["time"]
        page.get_by_role("button", name=name).click()
        expect(page.get_by_role("button", name=name)).to_have_attribute("aria-pressed", pressed)
        eventually(lambda: paused.call("GET", "/demo")["time"] != before)

    paused.visit(page, "island-34", "now")
    until = paused.call("GET", f"{ISLAND}/setpoints")["valid_until"]
    until = (datetime.fromisoformat(until) + timedelta(hours=1)).isoformat()
    unit = busiest_generator(paused)
    rated_kw = next(each["max_kw"] for each in paused.call("GET", ISLAND)["generators"] if each["id"] == unit)
    hold = paused.call("POST", f"{ISLAND}/overrides", {"asset": unit, "mode": "power", "kw": rated_kw, "until": until})
    press(f"Derate {unit}", "true")
    press("Freeze town.demand_kw", "true")
    frozen_kw = reading("town.demand_kw")
    assert reading(f"{unit}.kw") == pytest.approx(0.6 * rated_kw)
    press(f"Derate {unit}", "false")
    assert reading("town.demand_kw") == frozen_kw
    press("Freeze town.demand_kw", "false")
    assert reading("town.demand_kw") != frozen_kw
    paused.call("DELETE", f"{ISLAND}/overrides/{hold['id']}")


def test_a_hold_reaches_the_set_points_only_once_it_is_confirmed(page, paused):
    paused.visit(page, "island-34", "now")
    hold = page.get_by_role("button", name="Hold battery")
    hold.press("Enter")
    page.keyboard.press("Escape")
    assert paused.call("GET", f"{ISLAND}/overrides") == []

    hold.press("Enter")
    page.get_by_label("Hold it").select_option("At a power")
    page.get_by_label(re.compile(r"^Power \(")).fill("345")
    page.keyboard.press("Enter")
    expect(unit_row(page, "battery").locator(".setpoint")).to_have_text("345 kW")
    expect(page.locator(".banners")).to_contain_text("battery is held at 345 kW")
    setpoints = paused.call("GET", f"{ISLAND}/setpoints")
    assert (setpoints["source"], setpoints["values"]["battery.kw"]) == ("override", pytest.approx(345))

    page.get_by_role("button", name="Release battery").click()
    page.get_by_role("button", name="Confirm release").click()
    expect(hold).to_be_visible()
    assert paused.call("GET", f"{ISLAND}/overrides") == []


def test_a_bad_file_is_refused_with_its_place_and_cause(page, demo):
    page.expected_errors = ["422"]
    demo.visit(page, "island-34", "inputs")
    card = region(page, "Upload a changed site")
    text = b"generators:\n  - id: diesel\n    max_kw: 100\n    cost_per_kwhh: 1\n"
    card.get_by_label("Site file").set_input_files({"name": "typo.yaml", "mimeType": "text/yaml", "buffer": text})
    card.get_by_role("button", name="Check").click()

    expect(card.get_by_role("alert")).to_contain_text(re.compile(r"typo\.yaml.*4.*cost_per_kwhh.*cost_per_kwh\b"))
    assert demo.call("GET", f"{ISLAND}/status")["revision"] == 1


def test_the_whole_feeder_fits_a_tablet(page, paused):
    page.set_viewport_size({"width": 820, "height": 1100})
    paused.visit(page, "island-34", "network")
    expect(page.get_by_role("img", name="One-line diagram").locator(".bus")).to_have_count(34)
    assert region(page, "One-line diagram").locator(".scroll").evaluate("box => box.scrollWidth <= box.clientWidth")
    expect(page.get_by_role("button", name="Drop the wind")).to_be_visible()


def test_polling_keeps_a_zoom(page, demo):
    demo.visit(page, "island-34", "day")
    whole = plotted(page, SUPPLY, "plot.layout.xaxis.range")
    box = region(page, SUPPLY).locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 500, box["y"] + 100, steps=3)
    page.mouse.up()
    expect(page.get_by_role("button", name="Whole day")).to_have_attribute("aria-pressed", "false")
    zoomed, drawn = plotted(page, SUPPLY, "[plot.layout.xaxis.range, plot.layout.shapes]")

    eventually(lambda: plotted(page, SUPPLY, "plot.layout.shapes") != drawn)
    assert plotted(page, SUPPLY, "plot.layout.xaxis.range") == zoomed != whole
    assert plotted(page, "Battery charge", "plot.layout.xaxis.range") == zoomed


def test_a_read_only_key_sees_no_controls(page, demo):
    key = demo.call("POST", "/v1/keys", {"name": "wall-screen", "role": "viewer"})["key"]
    demo.visit(page, "island-34", "now", key=key)
    for view in ("Now", "Savings", "Studies", "Inputs"):
        open_view(page, view)
        expect(page.locator("main").locator("button, input, select, textarea")).to_have_count(0)


def test_names_stay_text_in_every_view_and_in_the_csv(page, paused):
    paused.call("PUT", "/v1/sites/hostile", HOSTILE_SITE)
    values = {f"{MARKUP}.kw": 40, f"{MARKUP}.running": 1, "sun.kw": 20, "sun.available_kw": 20}
    for minute in ("00", "05", "10"):
        paused.step("hostile", f"2026-06-01T10:{minute}", values | {f"{FORMULA}.demand_kw": 60, f"{FORMULA}.kw": 60})

    paused.visit(page)
    page.get_by_role("link", name=HOSTILE_SITE["name"]).click()
    expect(unit_row(page, MARKUP)).to_contain_text("40 kW")
    for tab, card, text in [
        ("Now", SUPPLY, CHART_MARKUP),
        ("Network", "One-line diagram", MARKUP),
        ("Inputs", "Site, revision 1", MARKUP),
        ("The day", "Commitment", MARKUP[:20]),
    ]:
        page.get_by_role("link", name=tab, exact=True).click()
        expect(region(page, card)).to_contain_text(text)
        assert page.locator("main img, main svg a").count() == 0

    with page.expect_download() as saved:
        page.get_by_role("button", name="Measurements").click()
    header, *rows = saved.value.path().read_text().splitlines()
    assert f"'{FORMULA}.kw" in header.split(",")
    assert [row[:16] for row in rows] == ["2026-06-01T10:00", "2026-06-01T10:05", "2026-06-01T10:10"]
    paused.call("DELETE", "/v1/sites/hostile")
