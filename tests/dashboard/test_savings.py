"""The Savings view and the savings report, from real runs of the study.

Demand is a steady 60 kW. It costs 12 an hour from the cheap generator and 30 from the dear one, and 3 more for the
hour of any that runs.
"""

import pytest
import yaml
from playwright.sync_api import expect

from tests.dashboard.pages import WEATHER, assert_fits, open_view, plotted, region
from tests.support import ems

pytestmark = pytest.mark.slow

PATH = "/v1/sites/mill"
SITE = {
    "id": "mill",
    "timezone": "Europe/Berlin",
    "clock": "simulated",
    "currency": "EUR",
    "control": {"mode": "shadow", "step_minutes": 60},
    "generators": [
        {"id": name, "max_kw": 100, "min_kw": 10, "cost_per_kwh": price, "cost_per_hour": 3}
        for name, price in (("cheap", 0.2), ("dear", 0.5))
    ],
    "loads": [{"id": "saws"}],
}
# A spare that must run makes every replay dearer than a plant that did without it.
BURDENED = SITE | {"generators": [SITE["generators"][0], SITE["generators"][1] | {"must_run": True}]}
JOB_MS = 180_000
START = "Work out the savings"


def export(cheap_kw, days):
    rows = [f"2026-06-{day:02} {hour:02}:00,{cheap_kw},{60 - cheap_kw},60" for day in days for hour in range(24)]
    return "\n".join(["time,cheap.kw,dear.kw,saws.demand_kw", *rows])


def cells(page, card, row):
    return region(page, card).get_by_role("row").filter(has=page.get_by_role("rowheader", name=row)).get_by_role("cell")


@pytest.fixture
def mill(service):
    service.call("PUT", PATH, SITE)
    yield service
    service.call("DELETE", PATH)


def test_stored_history_gives_a_saving_that_a_viewer_finds_later(page, mill):
    page.expected_errors = ["422"]
    mill.visit(page, "mill", "savings")
    page.get_by_role("button", name="Start").click()
    expect(region(page, START).get_by_role("alert")).to_contain_text("no stored readings")

    values = {"cheap.kw": 0, "dear.kw": 60, "saws.demand_kw": 60}
    times = [f"2026-06-{1 + hour // 24:02}T{hour % 24:02}:00" for hour in range(73)]
    mill.call("POST", f"{PATH}/measurements", [{"time": time, "values": values} for time in times])
    mill.call("POST", f"{PATH}/clock", {"time": times[-1]})
    page.get_by_label("History").select_option("Between two dates")
    page.get_by_label("First day").fill("2026-06-02")
    page.get_by_label("Last day").fill("2026-06-03")
    page.get_by_role("button", name="Start").click()
    expect(page.get_by_role("progressbar").first).to_be_visible()

    # 48 hours at 33, against 48 at 15.
    expect(region(page, "Verdict")).to_be_visible(timeout=JOB_MS)
    expect(region(page, "Verdict").get_by_role("heading")).to_contain_text("A saving of 864.00 EUR")
    expect(page.locator(".tile-value")).to_have_text(["1,584 EUR", "720 EUR", "720 EUR", "720 EUR"])
    expect(cells(page, "By day", "3 Jun").nth(2)).to_have_text("432")
    expect(page.get_by_text("too little to judge by")).to_be_visible()
    assert plotted(page, "Saving so far; below 0 is a loss", "plot.data[0].y") == pytest.approx([432, 864])

    key = mill.call("POST", "/v1/keys", {"name": "owner", "role": "viewer"})["key"]
    mill.visit(page, "mill", "studies", key=key)
    expect(region(page, "Recent studies")).to_contain_text("No study has been run")
    open_view(page, "Savings")
    expect(region(page, "Verdict")).to_contain_text("A saving of 864.00 EUR")
    expect(page.get_by_role("button", name="Start")).to_have_count(0)


def test_on_a_phone_a_run_is_cancelled_and_an_export_shows_a_loss(phone, mill):
    mill.call("PUT", PATH, BURDENED)
    mill.visit(phone, "mill", "savings")
    phone.get_by_label("History").select_option("A historian's export")

    def start(text):
        file = {"name": "export.csv", "mimeType": "text/csv", "buffer": text.encode("utf-16")}
        phone.get_by_label("Export, as").set_input_files(file)
        phone.get_by_role("button", name="Start").tap()

    start("PK\x03\x04\x14\x00")
    expect(region(phone, START).get_by_role("alert")).to_contain_text("export.csv is not text")
    start(export(60, range(1, 31)))
    phone.get_by_role("button", name="Cancel").first.tap()
    expect(region(phone, "Recent runs")).to_contain_text("Cancelled")

    # The spare's 10 kW cost 3 an hour more, and its running another 3: 144 a day.
    start(export(60, (1, 3)))
    verdict = region(phone, "Verdict")
    expect(verdict).to_be_visible(timeout=JOB_MS)
    saving = mill.call("GET", f"/v1/jobs/{mill.call('GET', f'{PATH}/jobs')[0]['id']}")["result"]["saving"]
    assert saving == pytest.approx(-288, rel=0.05)
    expect(verdict.get_by_role("heading")).to_contain_text(f"A loss of {-saving:.2f} EUR ({-saving / 720:.1%})")
    expect(verdict).to_be_in_viewport()
    expect(cells(phone, "By day", "3 Jun")).to_contain_text(["360", "504", "−144"])
    expect(cells(phone, "In total", "Run hours")).to_contain_text(["48.0", "96.0", "−48.0"])
    expect(cells(phone, "Days left out", "2 Jun")).to_contain_text("no values of")
    assert_fits(phone)


def test_the_commands_report_stands_alone_fits_a_phone_and_prints_every_day(phone, tmp_path):
    battery = {"id": "store", "capacity_kwh": 50, "max_charge_kw": 20, "max_discharge_kw": 20, "initial_soc": 0.5}
    site, history, report = (tmp_path / name for name in ("site.yaml", "history.csv", "report.html"))
    site.write_text(yaml.safe_dump(SITE | WEATHER | {"batteries": [battery]}))
    header, *rows = export(0, [1]).splitlines()
    history.write_text("\n".join([f"{header},store.kw,store.soc,roof.kw", *(f"{row},0,0.5,0" for row in rows)]))
    run = ems("study", "savings", site, history, "--report", report, "--workers", 1)
    assert run.returncode == 0, run.stderr
    phone.goto(report.as_uri())

    expect(phone.locator("#report section").first).to_contain_text("A saving of")
    expect(phone.get_by_role("group", name="The plant")).to_contain_text("792.00 EUR")
    expect(region(phone, "How well the model reproduces the charge")).to_contain_text("0.0% at most")
    expect(region(phone, "What the comparison assumes")).to_contain_text("Perfect foresight")
    credit = phone.get_by_role("link", name="Weather data by Open-Meteo.com")
    expect(credit).to_have_attribute("href", "https://open-meteo.com/")
    assert plotted(phone, "The charge of store", "plot.data[0].y") == [50] * 24
    assert_fits(phone)

    hours = region(phone, "By day").locator("details", has_text="Run hours").locator("table")
    assert not hours.evaluate("table => table.checkVisibility()")
    phone.emulate_media(media="print")
    phone.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert plotted(phone, "The charge of store", "plot.layout.width") == 640
    assert hours.evaluate("table => table.checkVisibility()")
