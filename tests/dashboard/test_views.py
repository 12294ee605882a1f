"""The other views and states, against a service that has no simulator."""

import re
from itertools import combinations

import pytest
from playwright.sync_api import expect

from app.examples import example_path
from app.formats.documents.sites import load_site
from tests.dashboard.pages import plotted, region

pytestmark = pytest.mark.slow

FARM = {
    "timezone": "Europe/Berlin",
    "clock": "simulated",
    "currency": "EUR",
    "generators": [{"id": "diesel", "max_kw": 100, "cost_per_kwh": 0.3}],
    "loads": [{"id": "farm"}],
}
READINGS = {"diesel.kw": 60, "diesel.running": 1, "farm.demand_kw": 60, "farm.kw": 60}


@pytest.fixture
def farm(service):
    service.call("PUT", "/v1/sites/farm", FARM)
    yield service
    service.call("DELETE", "/v1/sites/farm")


def test_a_site_with_no_data_says_so_in_every_view_and_has_no_simulator(page, farm):
    farm.visit(page, "farm", "now")
    for tab, text in [
        ("Now", "No set-points yet"),
        ("The day", "nothing to draw"),
        ("Network", "it is one bus"),
        ("Savings", "No saving has been worked out"),
        ("Studies", "No study has been run"),
        ("Inputs", "None has arrived yet"),
        ("Log", "What happened"),
    ]:
        page.get_by_role("link", name=tab, exact=True).click()
        expect(page.locator("main")).to_contain_text(text)
        expect(page.locator(".banners")).to_contain_text("Waiting for inputs")
        expect(page.locator("main")).not_to_contain_text(re.compile("NaN|undefined|null|Simulator"))


def test_a_site_that_has_its_inputs_says_that_it_waits_for_the_solvers(page, farm):
    """The status is that of a first run whose workers are still warming up."""
    farm.step("farm", "2026-06-01T10:00", READINGS)
    status = farm.call("GET", "/v1/sites/farm/status") | {"state": "waiting"}
    page.route("**/status", lambda route: route.fulfill(json=status))
    farm.visit(page, "farm", "now")
    expect(page.locator(".banners")).to_contain_text("Waiting for the first dispatch")
    expect(page.locator(".banners")).not_to_contain_text("Waiting for inputs")


def test_stale_inputs_and_a_lost_link_are_announced(page, farm):
    page.expected_errors = ["ERR_INTERNET_DISCONNECTED"]
    farm.step("farm", "2026-06-01T10:00", READINGS)
    farm.visit(page, "farm", "now")
    expect(page.get_by_role("group", name="Demand")).to_contain_text("60 kW")
    expect(page.locator(".banners")).not_to_contain_text("stale")

    farm.call("POST", "/v1/sites/farm/clock", {"time": "2026-06-01T11:00"})
    expect(page.locator(".banners")).to_contain_text("farm.demand_kw (60 min old)")

    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_contain_text("No link to the service")
    page.context.set_offline(False)
    expect(page.get_by_text("No link to the service")).to_have_count(0)


def test_a_forecast_is_stored_only_after_its_reading_is_shown_and_confirmed(page, farm):
    farm.step("farm", "2026-06-01T10:00", READINGS)
    farm.visit(page, "farm", "inputs")
    card = region(page, "Upload a forecast")
    text = b"time;farm.demand_kw\n2026-06-01 10:00;61,5\n2026-06-01 11:00;72,5\n"
    card.get_by_label("Forecast file").set_input_files({"name": "load.csv", "mimeType": "text/csv", "buffer": text})
    card.get_by_role("button", name="Check").click()
    expect(card).to_contain_text("decimal comma")
    expect(card.get_by_role("row", name="farm.demand_kw")).to_contain_text("72.5")
    assert farm.call("GET", "/v1/sites/farm/status")["forecast_until"] == {}

    card.get_by_role("button", name="Store").click()
    page.get_by_role("button", name="Confirm upload").click()
    expect(region(page, "Forecasts").get_by_role("row", name="farm.demand_kw")).to_contain_text("12:00")


def test_a_past_day_can_be_browsed_and_a_replan_ordered(page, farm):
    farm.step("farm", "2026-06-01T23:30", READINGS | {"diesel.kw": 45})
    farm.step("farm", "2026-06-02T00:30", READINGS)
    farm.visit(page, "farm", "day")
    expect(page.get_by_label("Day", exact=True)).to_have_value("2026-06-02")
    page.get_by_role("button", name="Previous day").click()
    expect(page.get_by_label("Day", exact=True)).to_have_value("2026-06-01")
    first = "(({x, y}) => [x[y.findIndex(Boolean)], y.find(Boolean)])(plot.data[0])"
    assert plotted(page, "Supply and demand", first) == ["2026-06-01T23:30:00", 45]

    before = farm.call("GET", "/v1/sites/farm/schedule")["id"]
    page.get_by_role("link", name="Now").click()
    page.get_by_role("button", name="Replan").click()
    page.get_by_role("button", name="Confirm replan").click()
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert farm.call("GET", "/v1/sites/farm/schedule")["id"] != before


def test_a_study_is_started_and_its_charts_are_drawn(page, farm):
    page.expected_errors = ["422"]
    farm.visit(page, "farm", "studies")
    page.get_by_role("combobox", name="Study").select_option("Hot water")
    page.get_by_label("Options").fill("dump_lode_kw: 600")
    page.get_by_role("button", name="Start").click()
    expect(region(page, "Start a study").get_by_role("alert")).to_contain_text("dump_load_kw")

    page.get_by_label("Options").fill("dump_load_kw: 600")
    page.get_by_role("button", name="Start").click()
    expect(region(page, "Recent studies")).to_contain_text("Done")
    job_id = farm.call("GET", "/v1/sites/farm/jobs")[0]["id"]
    chart = farm.call("GET", f"/v1/jobs/{job_id}")["result"]["charts"][0]
    assert plotted(page, chart["title"], "plot.data[0].x") == chart["traces"][0]["y"]


def test_a_sweep_that_is_replayed_asks_for_a_history(page, farm):
    page.expected_errors = ["422"]
    farm.visit(page, "farm", "studies")
    page.get_by_role("combobox", name="Study").select_option("Trade-offs")
    page.get_by_label("Options").fill("# replay: true")
    expect(page.get_by_role("combobox", name="History")).to_have_count(0)
    page.get_by_label("Options").fill("replay: true")
    page.get_by_role("combobox", name="History").select_option("The last 7 days")
    with page.expect_request("**/studies") as sent:
        page.get_by_role("button", name="Start").click()
    assert sent.value.post_data_json == {"kind": "tradeoff", "options": "replay: true", "hours": 168}
    expect(region(page, "Start a study").get_by_role("alert")).to_contain_text("no stored readings")


@pytest.mark.parametrize("name", ["droop-118", "acdc-14"])
def test_the_diagram_gives_every_bus_and_asset_a_place_of_its_own(page, service, name):
    site = load_site(example_path(name))
    service.call("PUT", f"/v1/sites/{site.id}", site.document() | {"clock": "simulated"})
    service.visit(page, site.id, "network")
    diagram = page.get_by_role("img", name="One-line diagram")

    expect(diagram.locator(".bus")).to_have_count(len(site.network.bus_ids))
    expect(diagram.locator(".link")).to_have_count(len(site.network.links))
    boxes = diagram.locator(".bus").evaluate_all("all => all.map(bus => bus.getBoundingClientRect().toJSON())")
    for one, other in combinations(boxes, 2):
        assert min(one["right"], other["right"]) <= max(one["left"], other["left"]) or (
            min(one["bottom"], other["bottom"]) <= max(one["top"], other["top"])
        )


def test_the_api_reference_lists_every_route_with_no_key(page, service):
    routes = service.call("GET", "/openapi.json")["paths"]
    page.goto(f"{service.url}/docs")

    expect(page.locator(".method")).to_have_count(sum(map(len, routes.values())))
    page.get_by_text("/v1/sites/{id}/history", exact=True).click()
    expect(page.get_by_role("rowheader", name="step_minutes in query")).to_be_visible()
