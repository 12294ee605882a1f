"""Reports, opened from disk in Chromium."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from app.examples import example_path
from app.model.series import Series
from app.model.site import Site
from app.model.times import parse_time
from app.studies.planning import plan_site
from app.web.reports import report_page
from tests.dashboard.pages import CHART_MARKUP, FORMULA, HOSTILE_SITE, MARKUP, plotted, region
from tests.support import ems

SITE = Site.model_validate({**HOSTILE_SITE, "network": None})
SUPPLY = "Supply and demand"


@pytest.fixture
def show(page, tmp_path):
    def show(html):
        (tmp_path / "report.html").write_text(html, encoding="utf-8")
        page.goto((tmp_path / "report.html").as_uri())

    return show


def plan_of(start, step_minutes, demand_kw):
    inputs = {f"{FORMULA}.demand_kw": np.array(demand_kw, float), "sun.available_kw": np.full(len(demand_kw), 20.0)}
    series = Series.regular(parse_time(start, SITE.zone), step_minutes, inputs)
    return plan_site(SITE, series, solver="milp").document(SITE.zone)


def test_a_plan_is_drawn_in_local_time_with_names_as_text(page, show):
    # The sun gives 20 kW, and the generator the rest up to its 100 kW. Its 170 kWh cost 51, and 30 kWh shed cost 300.
    show(report_page("plan", SITE, plan_of("2026-06-01T10:00", 60, [50, 60, 150])))

    expect(page.get_by_role("heading", level=1)).to_have_text(SITE.name)
    expect(page.get_by_role("group", name="Cost")).to_contain_text("351.00 <b>")
    expect(page.get_by_role("group", name="Load served")).to_contain_text("30 kWh not served")
    expect(region(page, "Energy").get_by_role("row", name=MARKUP)).to_contain_text("170 kWh")
    expect(region(page, SUPPLY).locator(".legendtext")).to_contain_text([CHART_MARKUP, MARKUP, "Load shed", "Demand"])
    assert plotted(page, SUPPLY, "plot.data[1].y") == pytest.approx([30, 40, 100, 100])
    assert plotted(page, SUPPLY, "plot.data[1].x.map(x => x.slice(11, 16))") == ["10:00", "11:00", "12:00", "13:00"]

    region(page, SUPPLY).locator(".nsewdrag").hover(force=True)
    expect(region(page, SUPPLY).locator(".hoverlayer")).to_contain_text(CHART_MARKUP)
    assert page.locator("img, a").count() == 0


@pytest.mark.parametrize(
    ("start", "clocks"),
    [
        ("2026-03-29T01:00", ["01:00", "01:30", "03:00", "03:30", "04:00", "04:30", "05:00", "05:30"]),
        ("2026-10-25T01:00", ["01:00", "01:30", "02:00", "02:15", "02:30", "02:45", "03:00", "03:30"]),
    ],
)
@pytest.mark.slow
def test_the_time_axis_never_runs_backwards_when_the_clocks_change(page, show, start, clocks):
    show(report_page("plan", SITE, plan_of(start, 30, [50] * 7)))

    assert plotted(page, SUPPLY, "plot.data[0].x.map(x => x.slice(11, 16))") == clocks


def test_a_study_keeps_names_as_text(page, show):
    bars = {"name": MARKUP, "style": "bars", "x": [CHART_MARKUP, FORMULA], "y": [2, 1]}
    result = {
        "title": MARKUP,
        "warnings": [MARKUP],
        "summary": [{"label": MARKUP, "value": 272.96, "unit": "<b>"}],
        "table": {"columns": ["Point", "Share"], "rows": [[MARKUP, 0.5]]},
        "charts": [{"title": MARKUP, "x_label": "", "y_label": CHART_MARKUP, "traces": [bars]}],
    }
    show(report_page("risk", SITE, result))

    expect(region(page, MARKUP).locator(".ytick")).to_have_text([FORMULA, CHART_MARKUP])
    expect(region(page, MARKUP).locator(".xtitle")).to_have_text(CHART_MARKUP)
    expect(region(page, "Table").get_by_role("row", name=MARKUP)).to_contain_text("0.5")
    assert page.locator("img, a").count() == 0


@pytest.mark.slow
def test_a_year_is_drawn_as_means_that_keep_its_energy(page, show):
    power_kw = np.random.default_rng(0).uniform(10, 100, 105_120)
    values = {f"{MARKUP}.kw": power_kw, f"{FORMULA}.kw": power_kw}
    series = Series.regular(parse_time("2026-01-01T00:00", SITE.zone), 5, values)
    totals = {"cost": 1, "curtailed_kwh": 0, "starts": 1, "fallback_steps": 0}
    show(report_page("simulation", SITE, series.document(SITE.zone) | totals))

    drawn_kw = plotted(page, SUPPLY, "plot.data[0].y")[:-1]
    assert drawn_kw == pytest.approx(power_kw.reshape(-1, 24).mean(axis=1))
    expect(region(page, SUPPLY)).to_contain_text("Means over 2 h")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "chart"),
    [
        ("plan market-4/site.yaml market-4/day.csv", "Grid prices"),
        ("simulate island-34/site.yaml island-34/actual.csv --hours 1", "Frequency"),
        ("study risk low-voltage/site.yaml low-voltage/day.csv --options low-voltage/risk.yaml", None),
    ],
)
def test_each_command_writes_its_report(page, tmp_path, command, chart):
    done = ems(*command.split(), "--report", tmp_path / "out.html", "--json", cwd=example_path("market-4").parents[1])
    assert done.returncode == 0, done.stderr
    page.goto((tmp_path / "out.html").as_uri())

    assert plotted(page, chart or json.loads(done.stdout)["charts"][0]["title"], "plot.data[0].y.length") > 1
