"""Tariffs, deferrable loads, shared inverters and N-1, in the dashboard of a real service and in reports."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from app.api.temporary import temporary_service
from app.model.site import Site
from app.model.times import parse_time
from tests.dashboard.pages import CHART_MARKUP, MARKUP, Service, plotted, region, unit_row
from tests.support import ems

pytestmark = pytest.mark.slow

BILL, TIE, PATH = "The month's bill so far", "Grid import", "/v1/sites/depot"
PLAIN = {
    "id": "depot",
    "timezone": "Europe/Berlin",
    "clock": "simulated",
    "currency": "EUR",
    "control": {"step_minutes": 15},
    "loads": [{"id": "hall"}],
    "grid": {"import_price": 0.2},
}
TARIFF = {
    "periods": [{"name": MARKUP, "from": "10:00", "to": "12:00", "import_price": 0.3}, {"import_price": 0.1}],
    "demand_charges": [
        {
            "name": CHART_MARKUP,
            "price_per_kw": 10,
            "during": [MARKUP],
            "ratchet": {"share": 0.5, "past_peaks_kw": {"2026-05": 300}},
        }
    ],
}
BILLED = {**PLAIN, "grid": {"tariff": TARIFF}}
VAN = {"id": "van", "name": MARKUP, "max_kw": 20}
BATTERY = {"id": "store", "capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50, "initial_soc": 0.5}
WIRED = {
    "batteries": [{**BATTERY, "charge_from_grid": False}],
    "renewables": [{"id": "sun", "rated_kw": 100}],
    "inverters": [{"id": "hybrid", "name": MARKUP, "rated_kw": 60, "efficiency": 0.9, "assets": ["sun", "store"]}],
    "generators": [{"id": "diesel", "max_kw": 200, "cost_per_kwh": 0.5, "initial": {"run_hours": 1234}}],
    "reserve": {"largest_unit": True},
    "control": {"step_minutes": 15, "balance_run_hours": True},
}
READINGS = {"hall.demand_kw": 100, "hall.kw": 100, "grid.kw": 100, "grid.connected": 1}


@pytest.fixture(scope="module")
def running(browser):
    with temporary_service() as started, Service(started.url, started.key) as service:
        yield service


@pytest.fixture
def service(running):
    yield running
    running.call("DELETE", PATH)


def rows(card):
    return [row.split("\t") for row in card.locator("tbody tr").all_inner_texts()]


def level_clocks(page, name):
    """The times of day at which a level is drawn, and its values."""
    x, y = plotted(page, TIE, f"(({{x, y}}) => [x, y])(plot.data.find(({{name}}) => name.startsWith('{name}')))")
    drawn = [(time[11:16], kw) for time, kw in zip(x, y, strict=True) if kw is not None]
    return drawn[0][0], drawn[-1][0], {kw for _, kw in drawn}


def test_a_site_with_none_of_these_asks_for_none_and_shows_none(page, service):
    service.call("PUT", PATH, PLAIN)
    service.step("depot", "2026-06-01T10:00", READINGS)
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    service.visit(page, "depot", "day")
    plotted(page, "Grid prices", "1")
    page.get_by_role("link", name="Now").click()
    expect(region(page, "Units")).to_be_visible()
    plotted(page, "Supply and demand", "1")

    assert [url for url in urls if url.endswith(("/bill", "/tasks"))] == []
    expect(page.locator("main")).not_to_contain_text(re.compile("bill|Deadlines|Grid import|largest loss|h run"))


def test_the_bill_has_its_lines_and_the_chart_the_defended_level_in_its_hours(page, service):
    service.call("PUT", PATH, BILLED)
    forecast = {"start": "2026-06-01T10:00", "step_minutes": 60, "series": {"hall.demand_kw": [100] * 48}}
    service.call("POST", f"{PATH}/forecasts", forecast)
    for clock in ("10:15", "10:30"):  # each reading stands for the step that it ends
        service.step("depot", f"2026-06-01T{clock}", READINGS)
    service.visit(page, "depot", "now")

    # Half an hour at 100 kW, and a floor of half of May's 300 kW.
    expect(region(page, BILL)).to_contain_text("1,515.00")
    energy, demand, _, peak = rows(region(page, BILL))
    assert energy == [f"Import: {MARKUP}", "50 kWh", "0.3000", "15.00"]
    assert demand == [f"Demand: {CHART_MARKUP}", "150 kW", "10.00", "1,500.00"]
    assert peak[1:] == ["100 kW", "150 kW", "150 kW"]
    assert level_clocks(page, "Defended") == ("10:00", "12:00", {150})
    expect(region(page, TIE).locator(".legend")).to_contain_text(CHART_MARKUP)
    assert page.locator("main img, .plot a").count() == 0


def test_a_charges_hours_are_drawn_as_they_are_billed(page, service):
    periods = [
        {"name": "night", "days": ["fri", "sun"], "from": "22:00", "to": "2:30"},
        {"name": "peak", "months": [10], "days": "weekdays", "from": "00:00", "to": "09:15"},
    ]
    hours = [{"days": "weekends", "from": "07:00", "to": "07:00"}, {"months": [11], "from": "23:00", "to": "24:00"}]
    charges = [{"price_per_kw": 1, **when} for when in ({"during": ["night"]}, {"during": ["peak"]}, {"hours": hours})]
    tariff = {"periods": periods, "holidays": ["2026-10-27", "2026-10-24"], "demand_charges": charges}
    document = {**PLAIN, "grid": {"import_price": 0.2, "tariff": tariff}}
    service.call("PUT", PATH, document)
    site = Site.model_validate(document)
    times_s = parse_time("2026-10-22T00:00", site.zone) + 900 * np.arange(14 * 96)  # the clocks go back
    page.goto(f"{service.url}/docs")

    drawn = page.evaluate(
        """async ([site, times]) => {
          const { counts, demandChargesOf } = await import("/assets/shared/tariff.js");
          return demandChargesOf(site).map((charge) => times.map((time) => counts(site, charge, 1000 * time)));
        }""",
        [document, times_s.tolist()],
    )
    assert drawn == [
        site.grid.tariff.counts(each, times_s, site.zone).tolist() for each in site.demand_charges.values()
    ]


def test_an_operator_adds_a_task_sees_it_fall_short_and_ends_it(page, service):
    page.expected_errors = ["422"]
    readings = {**READINGS, "van.kw": 0, "van.running": 0}
    daily = [{"from": "20:00", "to": "22:00", "energy_kwh": 10}]
    service.call("PUT", PATH, {**PLAIN, "deferrable_loads": [{**VAN, "daily": daily}]})
    service.step("depot", "2026-06-01T10:00", readings)
    service.visit(page, "depot", "now")
    card, dialog = region(page, "Deadlines"), page.get_by_role("dialog")
    expect(card.get_by_role("listitem")).to_have_text(re.compile("By 22:00.*10 kWh, not before 20:00"))

    card.get_by_role("button", name="Add a task").click()
    dialog.get_by_label("Energy").fill("50")
    dialog.get_by_label("Deadline").fill("2026-06-01T09:00")
    dialog.get_by_role("button", name="Confirm task").click()
    expect(dialog.get_by_role("alert")).to_contain_text("must be after the site's time")
    dialog.get_by_label("Deadline").fill("2026-06-01T12:00")
    dialog.get_by_role("button", name="Confirm task").click()
    expect(card).to_contain_text("Deadline at risk")  # two hours at 20 kW are not 50 kWh
    assert service.call("GET", f"{PATH}/tasks")[0]["until"] == "2026-06-01T12:00:00+02:00"

    for clock in ("10:00", "10:15", "10:30"):
        service.step("depot", f"2026-06-01T{clock}", {**readings, "van.kw": 20, "van.running": 1, "grid.kw": 120})
    task = card.get_by_role("listitem").first
    expect(task).to_contain_text("10 of 50 kWh delivered; 40 kWh left")
    expect(task.locator(".gauge i")).to_have_attribute("style", re.compile("width:20%"))
    expect(unit_row(page, MARKUP)).to_contain_text(re.compile("Running.*deadline at risk"))
    expect(region(page, "Power balance")).to_contain_text(f"{MARKUP} 20 kW")
    assert page.locator("main img").count() == 0

    card.get_by_role("button", name="End the task").click()
    expect(dialog).to_contain_text("It has had 10 kWh of the 50 kWh due by 12:00")
    assert len(service.call("GET", f"{PATH}/tasks")) == 2
    dialog.get_by_role("button", name="Confirm end").click()
    expect(card.get_by_role("listitem")).to_have_count(1)
    expect(card).not_to_contain_text("at risk")


def test_a_viewer_sees_what_was_missed_and_can_change_nothing(page, service):
    service.call("PUT", PATH, {**PLAIN, "deferrable_loads": [VAN]})
    readings = {**READINGS, "van.kw": 0, "van.running": 0}
    service.step("depot", "2026-06-01T10:00", readings)
    for until in ("10:15", "18:00"):
        service.call("POST", f"{PATH}/tasks", {"asset": "van", "energy_kwh": 4, "until": f"2026-06-01T{until}"})
    service.step("depot", "2026-06-01T10:15", readings)
    key = service.call("POST", "/v1/keys", {"name": "guest", "role": "viewer"})["key"]
    service.visit(page, "depot", "now", key=key)

    expect(region(page, "Deadlines").get_by_role("listitem")).to_contain_text(["4 kWh missed", "4 kWh left"])
    assert region(page, "Deadlines").get_by_role("button").count() == 0


def test_an_inverter_with_no_meter_carries_its_assets_power(page, service):
    service.call("PUT", PATH, {**PLAIN, **WIRED})
    plant = {"sun.kw": 80, "sun.available_kw": 80, "store.kw": -30, "store.soc": 0.5, "grid.kw": 55}
    service.step("depot", "2026-06-01T10:00", {**READINGS, **plant, "diesel.kw": 0, "diesel.running": 0})
    service.visit(page, "depot", "now")

    units = region(page, "Units")
    expect(units.locator("[data-key=hybrid]")).to_contain_text(re.compile("Feeding75% of 60 kW.*45 kW"))
    reason = service.call("GET", f"{PATH}/setpoints")["reasons"]["hybrid"]
    expect(units.locator("[data-key=hybrid] .reason")).to_have_text(reason)
    expect(units.locator("[data-key=store]")).to_contain_text("may not charge from the grid")
    expect(units.locator("[data-key=diesel]")).to_contain_text("1,234 h run")
    expect(page.get_by_role("group", name="Reserve held")).to_contain_text("with the largest loss")

    page.get_by_role("link", name="Network").click()
    expect(page.locator(".diagram .link")).to_contain_text("hybrid: 75%")
    expect(page.locator(".diagram .bus", has_text="(DC)").locator(".name")).to_have_text(["sun", "store"])
    page.get_by_role("link", name="The day").click()
    assert plotted(page, f"Inverter: {MARKUP} (hybrid)", "plot.data.map(({name}) => name)") == [
        "sun",
        "store",
        "AC side",
    ]
    assert page.locator("main img").count() == 0


@pytest.mark.parametrize("command", [["plan"], ["simulate", "--in-process"]])
def test_a_report_has_the_bill_and_what_a_deadline_missed(page, tmp_path, command):
    van = {**VAN, "tasks": [{"energy_kwh": 50, "from": "2026-06-01T10:00", "until": "2026-06-01T12:00"}]}
    grid = {"tariff": {**TARIFF, "fixed_per_day": 24}}
    (tmp_path / "site.json").write_text(json.dumps({**PLAIN, "grid": grid, "deferrable_loads": [van]}))
    lines = [f"2026-06-01T{hour:02}:00,100" for hour in range(9, 13)]
    (tmp_path / "day.csv").write_text("\n".join(["time,hall.demand_kw", *lines]))
    done = ems(*command, "site.json", "day.csv", "--report", "out.html", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    page.goto((tmp_path / "out.html").as_uri())

    # 240 kWh at 0.3 and 200 at 0.1, the floor of 150 kW at 10, and a sixth of a day's 24.
    assert json.loads(done.stdout)["bills"][0]["total"] == pytest.approx(1596)
    expect(region(page, "Bill for June 2026").get_by_role("row", name="Total")).to_contain_text("1,596.00")
    assert rows(region(page, "Deadlines")) == [[MARKUP, "50 kWh", "40 kWh", "10 kWh"]]
    expect(page.get_by_role("group", name="Deferrable loads")).to_contain_text("10 kWh missed")
    expect(region(page, "Cost")).to_contain_text("Fixed charges")
    assert level_clocks(page, "Billed") == ("10:00", "12:00", {150})
    assert plotted(page, "Commitment", "plot.data[0].hovertext") == ["10:00 to 12:00 (2 h)"]
    assert page.locator("img, a").count() == 0
