"""Any meter may freeze, spike, be reversed or fall silent. The plant's own series is the truth."""

import numpy as np
import pytest
from pytest import approx

from app.estimation.findings import estimates
from tests.estimation.plants import PlantRun, battery, diesel, site_of

STEPS, ONSET, MENDED = 30, 8, 20
SPELL = {"from_hours": ONSET / 12, "until_hours": MENDED / 12}
SWING = np.sin(np.arange(STEPS) / 3)
ACTUAL = {"town.demand_kw": 250 + 70 * SWING, "wind.available_kw": 70 - 50 * np.roll(SWING, 2)}
WIND = {"id": "wind", "kind": "wind", "rated_kw": 150}
RULES = {"strategy": "load-following"}
UNITS = {"generators": [diesel("diesel", 300, initial={"running": True})], "batteries": [battery(600, 40)]}
SITES = {
    "island": site_of(**UNITS, renewables=[WIND], control=RULES),
    "tied": site_of(**UNITS, renewables=[WIND], control=RULES, grid={"import_price": 0.1, "max_import_kw": 90}),
}
ERRORS = {
    "frozen": {"frozen": True},
    "reversed": {"reversed": True},
    "biased": {"scale": 0.3},
    "absent": {"absent": True},
}
POINTS = ("diesel.kw", "battery.kw", "wind.kw", "town.kw", "town.demand_kw", "wind.available_kw")
CASES = [("island", point, error) for point in POINTS for error in ERRORS if (point, error) != ("battery.kw", "frozen")]
CASES += [("tied", point, error) for point in ("grid.kw", "town.kw") for error in ERRORS]
CASES.remove(("tied", "grid.kw", "frozen"))  # with the battery's above: each stays at its limit, so frozen is right


@pytest.mark.parametrize(
    ("site", "point", "error"),
    [pytest.param(*case, marks=[pytest.mark.slow] * ("frozen" not in case)) for case in CASES],
)
def test_a_bad_meter_is_named_and_replaced_until_it_is_mended(site, point, error):
    run = PlantRun(SITES[site], STEPS, ACTUAL, meters=[{"points": point, **ERRORS[error], **SPELL}])
    asset = point.split(".")[0]
    assert {subject.split(".")[0] for _, subject in run.all_alarms} == {asset}
    assert ONSET < run.first_alarm(asset) <= ONSET + 7 and any(point in text for text in run.all_alarms.values())
    assert not run.alarms(-1) and not run.lost_kw.any()
    net_kw = ACTUAL["town.demand_kw"] - ACTUAL["wind.available_kw"]
    assumed_kw = run.expected("town.demand_kw") - run.expected("wind.available_kw")
    assert np.abs(assumed_kw - net_kw).max() < 25
    if (shown := estimates(run.site, run.memory(MENDED - 4)).get(point)) and shown.basis:
        assert shown.estimated == approx(run.series[point][MENDED - 5], abs=0.5)


@pytest.mark.parametrize("point", POINTS)
def test_a_spike_is_named_and_changes_no_decision(point):
    factor = 0.1 if point in ("diesel.kw", "town.kw") else -1.4 if point == "battery.kw" else 5
    spike = {"points": point, "spike": {"factor": factor}, "from_hours": ONSET / 12}
    run, sound = (PlantRun(SITES["island"], 16, _first(16), meters=meters) for meters in ([spike], []))
    assert list(run.all_alarms) == [("power-balance", point.split(".")[0])] and not run.alarms(-1)
    assert run.told("diesel.kw") == approx(sound.told("diesel.kw"), abs=0.5)


def _first(steps):
    return {point: kw[:steps] for point, kw in ACTUAL.items()}


@pytest.mark.parametrize("sample_seconds", [None, 30])
@pytest.mark.parametrize("error", [{"frozen": True}, {"absent": True}, {"scale": -1, "offset": 1}])
def test_a_wrong_charge_is_counted_from_the_power_and_the_diesel_starts(error, sample_seconds):
    site = site_of(generators=[diesel("diesel", 100)], batteries=[battery(initial_soc=0.8)], control=RULES)
    meters = [{"points": "battery.soc", "from_hours": 0.05, **error}]
    run = PlantRun(site, 48, {"town.demand_kw": 40}, sample_seconds=sample_seconds, meters=meters)
    assert run.first_alarm("battery") <= 6 and not run.lost_kw.any() and run.series["diesel.running"][-1]
    assert run.memory().soc["battery"] == approx(run.series["battery.soc"][-2], abs=0.02)
    assert ("frozen" in error) == (("stuck-reading", "battery") in run.alarms(-1))


def test_a_charge_that_leaps_up_is_believed_only_once_it_has_lasted():
    site = site_of(generators=[diesel("diesel", 100)], batteries=[battery(initial_soc=0.5)], control=RULES)
    meters = [{"points": "battery.soc", "offset": 0.3, "from_hours": 0.5}]
    run = PlantRun(site, 12, {"town.demand_kw": 40}, meters=meters)
    above = [run.memory(step).soc["battery"] - run.series["battery.soc"][step - 1] for step in (6, 7, 8)]
    assert above == approx([0, 0, 0.3], abs=1e-6) and not run.alarms(-1)


def test_a_reversed_battery_meter_is_found_by_the_charge_where_nothing_else_is_metered():
    site = site_of(grid={"import_price": 0.2}, batteries=[battery(initial_soc=0.9)], control=RULES)
    meters = [{"points": "battery.kw", "reversed": True}, {"points": "grid.kw", "absent": True}]
    run = PlantRun(site, 12, {"town.demand_kw": 60}, meters=meters)
    assert list(run.alarms(-1)) == [("power-balance", "battery")] and run.told("battery.kw")[-1] == approx(60)


@pytest.mark.parametrize("is_running", [False, True])
def test_a_running_flag_that_is_stuck_gives_way_to_the_output(is_running):
    demand_kw = [60] * 6 + [160] * 10 + [60] * 10 if not is_running else [160] * 6 + [60] * 12 + [160] * 8
    units = [diesel("first", 100, initial={"running": True}), diesel("second", 100, cost_per_kwh=0.4)]
    meters = [{"points": "second.running", "frozen": True, "from_hours": 0.25}]
    run = PlantRun(
        site_of(generators=units, reserve={"kw": 10}, control=RULES), 26, {"town.demand_kw": demand_kw}, meters=meters
    )
    assert list(run.all_alarms) == [("stuck-reading", "second")] and not run.lost_kw.any()
    assert run.totals["starts"] == 1 + is_running


def test_a_frozen_meter_that_nothing_can_check_is_named_but_a_steady_load_is_not():
    site, lone = site_of(grid={"import_price": 0.2}), {"points": ["grid.kw", "town.kw"], "absent": True}
    demand = {"town.demand_kw": ACTUAL["town.demand_kw"]}
    frozen = PlantRun(
        site, STEPS, demand, meters=[lone, {"points": "town.demand_kw", "frozen": True, "from_hours": 1.5}]
    )
    assert "no other meter" in frozen.alarms(-1)["stuck-reading", "town"]
    assert not PlantRun(
        site, STEPS, {"town.demand_kw": np.append(demand["town.demand_kw"][:18], [200] * 12)}
    ).all_alarms


@pytest.mark.parametrize("error", [{"offset": -1}, {"offset": 0.1}, {"frozen": True}])
def test_a_wrong_frequency_is_found_by_the_droop_lines_and_leaves_no_limit_behind(error):
    forecast = {**ACTUAL, "town.demand_kw": ACTUAL["town.demand_kw"] + 25 * (-1) ** (np.arange(STEPS) // 2)}
    meters = [{"points": "site.frequency_hz", "from_hours": 1, **error}]
    run = PlantRun(SITES["island"], STEPS, ACTUAL, forecast, meters=meters)
    assert [subject for _, subject in run.alarms(-1)] == ["site"] and not run.memory().units


def test_running_totals_in_coarse_steps_run_a_plant_with_no_false_alarm():
    totals = [
        {"asset": name, "start_kwh": 9950, "rollover_kwh": 10_000} for name in ("town", "diesel", "battery", "wind")
    ]
    meters = [{"points": "*total_kwh", "round_to": 1}]
    truth = {"running_totals": totals, "meters": meters, "only_flows": True}
    run = PlantRun(SITES["island"], STEPS, ACTUAL, sample_seconds=30, **truth)
    assert not run.all_alarms and not run.lost_kw.any()
    assert run.expected("town.demand_kw") == approx(ACTUAL["town.demand_kw"], abs=20)


def test_a_charge_that_thaws_is_believed_at_once():
    site = site_of(grid={"import_price": 0.2}, batteries=[battery(initial_soc=0.8)], renewables=[WIND], control=RULES)
    actual = {"town.demand_kw": 50, "wind.available_kw": [0] * 10 + [120] * 10}
    run = PlantRun(site, 20, actual, meters=[{"points": "battery.soc", "frozen": True, "until_hours": 1.1}])
    assert [run.memory(step).soc["battery"] for step in range(6, 20)] == approx(run.series["battery.soc"][5:19])
    assert list(run.all_alarms) == [("stuck-reading", "battery")] and not run.alarms(-1)
