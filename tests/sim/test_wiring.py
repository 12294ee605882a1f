"""Shared inverters and the batteries' grid rules, under set-points that the tests write."""

from random import Random

import pytest
from pytest import approx

from app.model.site import Site
from sim.commands.rivals import without_storage
from tests.sim.bench import Bench, battery, generator, imbalance_kw, line, scripted
from tests.sim.runs import columns, scenario_of

SOLAR = {"id": "solar", "rated_kw": 200}
INVERTER = {"id": "inverter", "rated_kw": 90, "efficiency": 0.9, "assets": ["solar", "battery"]}


def hybrid(**fields):
    return {"batteries": [battery(**fields)], "renewables": [SOLAR], "inverters": [INVERTER]}


def weather(demand_kw, solar_kw):
    return {"town.demand_kw": demand_kw, "solar.available_kw": solar_kw}


def powers(point, *names):
    return [point[f"{name}.kw"] for name in names]


@pytest.mark.parametrize(
    ("told_kw", "sun_kw", "expected"),
    [
        (20, 50, (20, 50, 63)),
        (60, 70, (30, 70, 90)),
        (60, 150, (0, 100, 90)),
        (-30, 150, (-30, 130, 90)),
        (-60, 150, (-60, 150, 81)),
        (-60, 15, (-60, 15, -50)),
        (-120, 10, (-91, 10, -90)),
    ],
)
def test_an_inverter_cuts_the_battery_first_and_then_clips_the_sun(told_kw, sun_kw, expected):
    bench = Bench(**hybrid(max_charge_kw=120), grid={})
    point = bench.step({"battery.kw": told_kw}, weather(40, sun_kw))
    assert powers(point, "battery", "solar", "inverter") == approx(expected)
    assert point["grid.kw"] == approx(40 - expected[2])
    assert imbalance_kw(bench.site, point) == approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("demand_kw", "sun_kw", "expected"),
    [(45, 20, (30, 20, 0)), (120, 70, (30, 70, 30)), (72, 130, (-50, 130, 0)), (120, 150, (0, 100, 30))],
)
def test_a_battery_follows_the_meter_through_its_inverter(demand_kw, sun_kw, expected):
    band = {"battery.kw": 0, "grid.lower_kw": 0, "grid.upper_kw": 0, "battery.lower_kw": -60, "battery.upper_kw": 60}
    point = Bench(**hybrid(follows_grid_meter=True), grid={}).step(band, weather(demand_kw, sun_kw))
    assert powers(point, "battery", "solar", "grid") == approx(expected)


def test_an_island_sheds_what_its_inverter_cannot_pass():
    point = Bench(**hybrid()).step(line("battery", 0), weather(120, 70))
    assert [*powers(point, "battery", "inverter"), point["town.shed_kw"]] == approx([30, 90, 30])


def test_droop_through_an_inverter_matches_a_search_for_the_frequency():
    draw = Random(1).uniform
    for _ in range(60):
        told_kw, gain, sun_kw, demand_kw = draw(-60, 60), draw(2e-4, 1e-3), draw(0, 140), draw(100, 300)

        def fed_kw(error_hz, told_kw=told_kw, gain=gain, sun_kw=sun_kw):
            dc_kw = sun_kw + min(max(told_kw + error_hz / gain, -60), 60)
            return min(dc_kw * 0.9, dc_kw / 0.9, 90), 150 + error_hz / 0.001

        low_hz, high_hz = -0.15, 0.25
        for _ in range(50):
            error_hz = (low_hz + high_hz) / 2
            low_hz, high_hz = (error_hz, high_hz) if sum(fed_kw(error_hz)) < demand_kw else (low_hz, error_hz)
        bench = Bench(**hybrid(), generators=[generator("diesel", 400)])
        point = bench.step(line("battery", told_kw, gain) | line("diesel", 150), weather(demand_kw, sun_kw))
        assert powers(point, "inverter", "diesel") == approx(fed_kw(error_hz), abs=1e-4)
        assert point["site.frequency_hz"] == approx(50 - error_hz, abs=1e-6)
        assert imbalance_kw(bench.site, point) == approx(0, abs=1e-5)


def test_a_battery_charges_only_from_the_sites_own_power_unless_it_is_in_manual():
    parts = {"batteries": [battery(charge_from_grid=False)], "renewables": [SOLAR], "grid": {}}
    log, _ = scripted(parts, {"battery.kw": -50}, weather(40, [0, 20, 80]))
    assert log.series["battery.kw"] == approx([0, -20, -50])
    manual = {"faults": [{"asset": "battery", "kind": "manual", "kw": -50}]}
    assert scripted(parts, {}, weather(40, 0), truth=manual)[0].series["battery.kw"] == approx([-50])


def test_batteries_give_no_more_than_the_site_draws_with_its_losses():
    point = Bench(**hybrid(discharge_to_grid=False), grid={}).step({"battery.kw": 60}, weather(27, 0))
    assert powers(point, "battery", "grid") == approx([30, 0], abs=1e-5)
    three = [battery(id="free"), *(battery(id=name, discharge_to_grid=False) for name in "ab")]
    point = Bench(batteries=three, grid={}).step({"free.kw": 30, "a.kw": 30, "b.kw": 30}, 40)
    assert powers(point, "free", "a", "b", "grid") == approx([30, 30, 10, -30])


def test_the_grid_rules_do_not_hold_in_an_island():
    bench = Bench(batteries=[battery(id="a"), battery(id="b", charge_from_grid=False)], grid={})
    point = bench.step(line("a", 50) | line("b", -20), {"town.demand_kw": 30, "grid.connected": 0})
    assert powers(point, "a", "b") == approx([50, -20])


def test_power_balances_and_every_rule_holds_whatever_the_setpoints():
    random = Random(2)
    draw, flip = random.uniform, lambda: random.random() < 0.5
    for _ in range(150):
        rules = {"charge_from_grid": flip(), "discharge_to_grid": flip(), "follows_grid_meter": flip()}
        parts = hybrid() | {"batteries": [battery(**rules), battery(id="other", **rules)]}
        grid = {"max_import_kw": draw(0, 150), "max_export_kw": draw(0, 100)}
        bench = Bench(**parts, grid=grid, deferrable_loads=[{"id": "pump", "min_kw": 10, "max_kw": 40}])
        told = {"grid.lower_kw": -draw(0, 20), "grid.upper_kw": draw(0, 50), "pump.kw": draw(-20, 50)}
        for name in ("battery", "other"):
            told |= line(name, draw(-80, 80)) | {f"{name}.lower_kw": -60, f"{name}.upper_kw": 60}
        connected = flip() or flip()
        point = bench.step(told, weather(draw(0, 250), draw(0, 200) * flip()) | {"grid.connected": connected})
        kw, dc_kw = powers(point, "battery", "other"), point["battery.kw"] + point["solar.kw"]
        assert imbalance_kw(bench.site, point) == approx(0, abs=1e-4)
        assert point["inverter.kw"] == approx(min(0.9 * dc_kw, dc_kw / 0.9)) and abs(point["inverter.kw"]) <= 90
        assert not (point["town.shed_kw"] > 1e-6 and point["pump.kw"])
        if connected and not rules["charge_from_grid"]:
            assert sum(max(-each, 0) for each in kw) <= point["solar.kw"] + 1e-4
        if connected and not rules["discharge_to_grid"]:
            drawn_kw = point["town.kw"] + point["pump.kw"] + point["site.loss_kw"]
            assert sum(max(each, 0) for each in kw) <= drawn_kw + 1e-4


def test_reserve_counts_only_what_the_inverter_can_pass_and_the_plant_file_can_change_it():
    parts, truth = hybrid() | {"grid": {}}, {"assets": {"inverter": {"rated_kw": 70}}}
    log, script = scripted(parts, {"battery.kw": 0}, weather(40, [0, 50, 150]), truth=truth)
    assert log.series["site.reserve_kw"] == approx([54, 25, 0])
    assert script.sent("inverter.kw") == approx({300: 0, 600: 45})


def test_a_site_without_storage_keeps_only_the_inverters_that_it_still_needs():
    own = {"id": "own", "rated_kw": 60, "assets": ["second"]}
    parts = hybrid() | {"batteries": [battery(), battery(id="second")], "inverters": [INVERTER, own]}
    site = Site(id="bench", loads=[{"id": "town"}], grid={}, **parts)
    bare, _ = without_storage(site, scenario_of(site, columns(site, 2, weather(40, 0)), None))
    assert [(inverter.id, inverter.assets) for inverter in bare.inverters] == [("inverter", ("solar",))]
