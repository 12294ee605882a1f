"""The dashboard on a touch screen 360 pixels wide, opened by an alert's link."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import VIEWS, WEATHER, assert_fits, open_view, region, unit_row

pytestmark = pytest.mark.slow

PATH = "/v1/sites/works"
GENERATOR = "the_standby_generator_behind_the_north_store"
SITE = {
    "name": "Kirkwall and Stromness Harbour Authority cold store and ice plant",
    "timezone": "America/Argentina/Buenos_Aires",
    "clock": "simulated",
    **WEATHER,
    "control": {"mode": "shadow"},
    "generators": [{"id": name, "max_kw": 100, "cost_per_kwh": 0.3} for name in (GENERATOR, "spare")],
    "batteries": [
        {"id": "battery", "initial_soc": 0.5, "capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50}
    ],
    "loads": [{"id": "freezers"}],
}
READINGS = {f"{GENERATOR}.kw": 60, f"{GENERATOR}.running": 1, "spare.available": 0, "battery.soc": 0.5}
READINGS |= {"battery.kw": 0, "roof.kw": 0, "freezers.demand_kw": 60, "freezers.kw": 60}
SMALL_TARGETS = """root => [...root.querySelectorAll("nav a, button, select, input, summary")]
    .filter(each => each.checkVisibility() && Math.min(each.offsetWidth, each.offsetHeight) < 40)
    .map(each => each.outerHTML)"""


@pytest.fixture(scope="module")
def works(service):
    service.call("PUT", PATH, SITE)
    service.step("works", "2026-06-01T10:00", READINGS)
    service.call("POST", f"{PATH}/overrides", {"asset": "battery", "mode": "off", "until": "2026-06-02T10:00"})
    service.step("works", "2026-06-01T10:05", READINGS)
    return service


def test_a_link_outlives_signing_in_and_every_view_fits_and_can_be_reached(phone, works):
    phone.expected_errors = ["401"]
    phone.goto(f"{works.url}/#/sites/works/log")
    for key, then in (("mistyped", "The key is not known"), (works.key, "spare has tripped")):
        phone.get_by_label("API key").fill(key)
        phone.get_by_role("button", name="Sign in").tap()
        expect(phone.locator("main")).to_contain_text(then)
    expect(region(phone, "Log")).to_be_visible()
    assert phone.get_by_role("heading", level=1).bounding_box()["width"] > 300

    for view in VIEWS:
        phone.evaluate("scrollTo(0, document.body.scrollHeight)")
        expect(phone.get_by_role("link", name=view, exact=True)).to_be_in_viewport(ratio=1)
        expect(phone.get_by_text("Shadow mode:")).to_be_in_viewport(ratio=1)
        open_view(phone, view)
        expect(phone.get_by_role("link", name="Weather data by Open-Meteo.com")).to_be_visible()
        assert_fits(phone)
        assert phone.locator("body").evaluate(SMALL_TARGETS) == []

    phone.get_by_role("link", name="Fleet").tap()
    expect(region(phone, "Sites")).to_contain_text("spare has tripped", use_inner_text=True)
    assert_fits(phone)
    phone.get_by_role("link", name="API", exact=True).tap()
    expect(phone.locator(".method").first).to_be_visible()
    assert phone.evaluate("document.documentElement.scrollWidth") == 360


def test_a_reason_is_read_and_an_alarm_and_a_dialog_are_answered_by_touch(phone, works):
    works.visit(phone, "works", "now")
    for asset, reason in works.call("GET", f"{PATH}/setpoints?shadow=true")["reasons"].items():
        if asset != "site":
            cell = unit_row(phone, asset).get_by_text(reason)
            cell.evaluate("cell => scrollBy(0, cell.getBoundingClientRect().top - 300)")
            expect(cell).to_be_in_viewport(ratio=1)

    region(phone, "Alarms").get_by_role("button", name="Acknowledge").first.tap()
    expect(region(phone, "Alarms")).to_contain_text("acknowledged by")
    for button in ("Go live", f"Hold {GENERATOR}"):
        phone.get_by_role("button", name=button).tap()
        dialog = phone.get_by_role("dialog")
        expect(dialog).to_be_in_viewport(ratio=1)
        assert dialog.evaluate("box => box.scrollWidth <= box.clientWidth") and dialog.evaluate(SMALL_TARGETS) == []
        dialog.get_by_role("button", name="Cancel").tap()
        expect(dialog).to_have_count(0)
