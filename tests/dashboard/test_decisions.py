"""How the look-ahead and the tie's band are shown, against a service whose dispatch is made to give known ones."""

import re

import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import Service, eventually, plotted, region, unit_row
from tests.service.conftest import sqlite_client, stages, start
from tests.service.rig import STEP_S, Rig, following
from tests.service.servers import ADMIN_KEY

__all__ = ["sqlite_client", "stages", "start"]

pytestmark = pytest.mark.slow

SUPPLY, NEXT, BAND = "Supply and demand", "Next in the plan", "Likely range (P10 to P90)"


@pytest.fixture
def service(sqlite_client):
    with Service(str(sqlite_client.base_url).rstrip("/"), ADMIN_KEY) as service:
        yield service


def traces(page, title):
    """By name, each trace's points as (time of day, value); a gap in an outline is None."""
    drawn = plotted(page, title, "plot.data.map(({name, x, y}) => [name, x, y])")
    return {name: [x and (x[11:16], y) for x, y in zip(xs, ys, strict=True)] for name, xs, ys in drawn}


def test_the_future_is_the_look_ahead_with_its_spread_and_then_the_schedule(page, service):
    rig = Rig(service, name=f"dispatch glances 0 {STEP_S}")
    rig.forecast([100, 100, *[120] * 70])
    rig.decide()
    assert max(rig.get("schedule")["series"]["town.shed_kw"]) == 0
    service.visit(page, rig.id, "now")

    expect(region(page, NEXT)).to_contain_text("Shedding is planned. Up to 33.3 kW from 00:10 to 00:20.")
    expect(region(page, NEXT)).to_contain_text(re.compile("00:10small starts.*00:20small stops"))
    supply = traces(page, SUPPLY)
    assert [time for time, kw in supply["Load shed"] if kw] == ["00:10", "00:15"]
    assert {("00:30", 100), ("00:35", 100), ("03:00", 120)} <= set(supply["Demand"])
    outline = traces(page, "Net demand")[BAND]
    assert {("00:00", 85), ("00:00", 125), ("00:35", 125)} <= set(outline)
    assert max(filter(None, outline))[0] == "00:35"
    expect(region(page, "Net demand").locator(".legend")).to_contain_text(BAND)
    box = region(page, "Net demand").locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 9 / 24, box["y"] + 20)  # at 03:00, where there is no band
    expect(region(page, "Net demand").locator(".hoverlayer")).to_contain_text("P10 to P90 : \N{EN DASH}")

    page.get_by_role("link", name="The day").click()
    assert plotted(page, "Commitment", "plot.data[1].hovertext")[0] == "00:10 to 00:20 (10 min)"
    outline = traces(page, "Forecast and actual: town")[BAND]
    assert ({corner[1] for corner in outline if corner}, outline.count(None)) == ({90, 120}, 2)


def test_shedding_that_is_planned_away_goes_and_with_no_look_ahead_the_schedule_is_shown(page, service):
    page.expected_errors = ["404"]
    rig = Rig(service, name=f"dispatch relents 0 {2 * STEP_S}")
    rig.forecast([100, 100, 100, 450, *[100] * 68])
    rig.decide()
    service.visit(page, rig.id, "now")
    expect(region(page, NEXT)).to_contain_text("Shedding is planned")
    expect(region(page, NEXT)).not_to_contain_text("look-ahead")
    assert "Load shed" in traces(page, SUPPLY)

    rig.step()
    assert max(rig.get("schedule")["series"]["town.shed_kw"]) > 0
    expect(region(page, NEXT)).to_contain_text("By the look-ahead of 00:05")
    expect(region(page, NEXT)).not_to_contain_text("Shedding")
    eventually(lambda: "Load shed" not in traces(page, SUPPLY))


def test_the_tie_shows_its_band_and_a_following_battery_its_range(page, service):
    rig, held = Rig(service, **following(300)), Rig(service, **following(0))
    for each in (rig, held):
        each.readings |= {"grid.connected": 1, "grid.kw": 80, "battery.kw": 20, "big.running": 0, "big.kw": 0}
        each.readings["site.frequency_hz"] = 50
        each.begin()
    service.visit(page, held.id, "now")
    expect(unit_row(page, "Grid").locator(".setpoint")).to_have_text("held at 0 kW")

    service.visit(page, rig.id, "network")
    line = "plot.data.find(({name}) => name === 'battery')"
    (_, low_kw, high_kw, _), (_, top_hz, bottom_hz, _) = plotted(page, "Droop lines", f"[{line}.x, {line}.y]")
    assert top_hz + (bottom_hz - top_hz) * (20 - low_kw) / (high_kw - low_kw) == pytest.approx(50)

    page.get_by_role("link", name="Now").click()
    grid, battery = unit_row(page, "Grid"), unit_row(page, "battery")
    expect(grid.locator(".setpoint")).to_have_text("held between 0 and 300 kW")
    expect(battery.locator(".setpoint")).to_contain_text("range \N{MINUS SIGN}40 to 30 kW")
    expect(battery.locator(".band")).to_have_attribute("style", "left:0%;width:87.5%")
    assert [row.locator(".gauge b").count() for row in (grid, battery)] == [0, 0]

    rig.report({"grid.connected": 0, "grid.kw": 0})
    expect(battery.locator(".gauge b")).to_have_count(1)
    expect(region(page, "Units").locator(".setpoint", has_text=re.compile("held|range"))).to_have_count(0)
