"""Any unit may disobey. It is then planned on as it is, named in an alarm, and tried again when that is safe."""

import numpy as np
import pytest
from pytest import approx

from app.estimation.findings import learned_limits
from app.model.series import Samples
from app.model.settings import STRATEGIES
from tests.control.bench import Bench
from tests.estimation.plants import PlantRun, battery, diesel, site_of
from tests.forecasting.metered import lasting_noise

RULES = {"strategy": "load-following"}
RUNNING = {"initial": {"running": True}}
PAIR = [diesel("first", 200, **RUNNING), diesel("second", 200, cost_per_kwh=0.4)]
SOLAR = {"id": "solar", "kind": "solar", "rated_kw": 120}
NO_FREQUENCY = {"points": "site.frequency_hz", "absent": True}


def learned(run, step=-1):
    return {(limit.asset, limit.field): limit.learned for limit in learned_limits(run.site, run.memory(step))}


def wavering(steps, kw, share=0.03):
    return {"town.demand_kw": kw * (1 + lasting_noise(1, steps, 0.5, share))}


@pytest.mark.parametrize("strategy", ["split-horizon", "self-consumption"])
@pytest.mark.parametrize("follows", [False, True])
def test_a_battery_that_gives_less_than_it_is_told_is_named_and_the_diesel_starts(strategy, follows):
    store, grid = battery(4000, follows_grid_meter=follows), {"import_price": 0.1, "max_import_kw": 100}
    site = site_of(
        generators=[diesel("diesel", 100, start_cost=50)], batteries=[store], grid=grid, control={"strategy": strategy}
    )
    truth = {"assets": {"battery": {"max_discharge_kw": 10}, "grid": {"max_import_kw": 500}}}
    run = PlantRun(site, 14, {"town.demand_kw": 170}, **truth)
    first = run.first_alarm("battery") - 2
    assert (
        np.flatnonzero(run.series["grid.kw"] > 100.001).tolist() == [first - 1] and run.series["diesel.running"][first]
    )
    assert "battery gave 10 kW of the " in run.alarms(first + 2)["not-following", "battery"]


@pytest.mark.parametrize("sample_seconds", [None, 30])
@pytest.mark.parametrize("meters", [[], [NO_FREQUENCY]])
def test_a_derated_generator_is_planned_as_it_is_until_a_trial_finds_it_mended(sample_seconds, meters):
    site = site_of(generators=PAIR, batteries=[battery(initial_soc=0.3, discharge_cost_per_kwh=1)], control=RULES)
    fault = {"asset": "first", "kind": "derated", "share": 0.7, "until_hours": 2}
    run = PlantRun(site, 42, wavering(42, 260), {"town.demand_kw": 260}, sample_seconds, faults=[fault], meters=meters)
    assert learned(run, 20) == {("first", "max_kw"): approx(140, abs=3)} and not run.lost_kw[1:].any()
    assert "first gave 14" in run.alarms(20)["not-following", "first"] and " times since 08:" in str(run.alarms(22))
    assert run.expected("first.kw")[8:24].max() < 144 and 1 <= (run.told("first.kw")[8:24] > 150).sum() <= 2
    assert list(run.all_alarms) == [("not-following", "first")]
    assert not run.alarms(-1) and run.expected("first.kw")[-1] == approx(200)


@pytest.mark.parametrize("strategy", STRATEGIES[:1] + STRATEGIES[2:4])
@pytest.mark.parametrize("reports", [True, False])
def test_a_generator_in_manual_is_counted_on_until_it_takes_orders_again(strategy, reports):
    fault = {"asset": "second", "kind": "manual", "kw": 120, "reports": reports, "from_hours": 0.5, "until_hours": 1.5}
    site = site_of(generators=PAIR, batteries=[battery(initial_soc=0.1)], control={"strategy": strategy})
    run = PlantRun(site, 36, {"town.demand_kw": 180}, faults=[fault])
    assert list(run.all_alarms) == [("local-control" if reports else "not-following", "second")]
    assert run.expected("second.kw")[10:18] == approx(120) and not run.lost_kw.any()
    assert not run.alarms(-1)


@pytest.mark.parametrize("kw", [-30, 0, 30])
def test_a_battery_in_local_control_counts_for_its_power_and_for_no_reserve(kw):
    site = site_of(generators=PAIR[1:], batteries=[battery(2000)])
    fault = {"asset": "battery", "kind": "manual", "kw": kw, "reports": True, "from_hours": 0.25}
    run = PlantRun(site, 10, {"town.demand_kw": 90}, faults=[fault])
    assert (run.told("battery.kw")[-1], run.told("second.kw")[-1]) == approx((kw, 90 - kw))
    assert run.expected("site.reserve_kw")[-1] == approx(200 - 90 + kw) and not run.lost_kw[5:].any()


def test_a_forecast_of_local_control_keeps_a_unit_out_of_the_plan_for_that_time():
    bench = Bench({"town.demand_kw": 100, "first.remote": [1, 0] + [1] * 94}, generators=PAIR)
    bench.step()
    assert bench.schedule.plan.series["second.running"][[0, 12, 23, 30]].tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("forecast_kw", "planned_kw"), [(np.nan, [120, 120]), ([120] + [np.nan] * 95, [120, 180]), (200, [120, 120])]
)
def test_a_measured_limit_lasts_unless_the_forecast_foresaw_its_end(forecast_kw, planned_kw):
    bench = Bench({"town.demand_kw": 180, "first.max_kw": forecast_kw}, generators=PAIR, reserve={"kw": 0})
    assert bench.step({"first.max_kw": 120})["first.kw"] == approx(120)
    assert bench.schedule.plan.series["first.kw"][[0, 24]] == approx(planned_kw)
    assert bench.step({"first.kw": 120}) and not bench.memory.units


def test_an_empty_battery_that_reports_no_discharge_is_still_worth_charging():
    forecast = {"town.demand_kw": 50, "grid.import_price": [0.05] + [0.5] * 95}
    bench = Bench(forecast, grid={"max_export_kw": 0}, batteries=[battery(initial_soc=0.1)])
    assert bench.step({"battery.soc": 0.1, "battery.max_discharge_kw": 0})["battery.kw"] < -50


def test_a_slow_ramp_and_a_slow_start_are_learned():
    fault = {"asset": "second", "kind": "slow", "start_minutes": 5, "ramp_kw_per_minute": 6}
    site = site_of(generators=PAIR, grid={"import_price": 0.1}, control=RULES)
    prices = [0.1] * 4 + [0.9] * 14
    run = PlantRun(site, 18, {"town.demand_kw": 500, "grid.import_price": prices}, faults=[fault])
    assert learned(run) == approx({("second", "start_minutes"): 5, ("second", "ramp_up_kw_per_minute"): 6})
    assert run.series["second.kw"][-1] == approx(200)


@pytest.mark.slow
@pytest.mark.parametrize(("real_minutes", "shown"), [(40, {}), (70, {("second", "start_minutes"): 90})])
def test_a_start_is_late_only_after_the_step_for_which_it_was_wanted(real_minutes, shown):
    units, control = [PAIR[0], PAIR[1] | {"start_minutes": 40}], {**RULES, "step_minutes": 30}
    site = site_of(generators=units, grid={"import_price": 0.1}, control=control)
    actual = {"town.demand_kw": 500, "grid.import_price": [0.1] * 3 + [0.9] * 6}
    run = PlantRun(site, 9, actual, faults=[{"asset": "second", "kind": "slow", "start_minutes": real_minutes}])
    assert run.series["second.kw"][-1] > 0
    assert (learned(run), run.first_alarm("second") is not None) == (shown, bool(shown))


@pytest.mark.slow
@pytest.mark.parametrize("sample_seconds", [None, 60])
def test_a_batterys_capacity_losses_and_fading_are_learned(sample_seconds):
    rows = [{"soc": 0.1, "max_discharge_kw": 0}, {"soc": 0.3, "max_discharge_kw": 100}]
    aged = {"capacity_kwh": 140, "charge_efficiency": 0.88, "discharge_efficiency": 0.88, "limits_by_soc": rows}
    site = site_of(grid={"import_price": 0.2}, batteries=[battery()], renewables=[SOLAR], control=RULES)
    actual = {"town.demand_kw": 60, "solar.available_kw": ([0] * 22 + [120] * 22) * 4}
    meters = [{"points": "*.kw", "noise_share": 0.01}, {"points": "battery.soc", "round_to": 0.01}]
    run = PlantRun(site, 176, actual, sample_seconds=sample_seconds, assets={"battery": aged}, meters=meters)
    assert learned(run)["battery", "capacity_kwh"] == approx(140, rel=0.04)
    assert 0.76 < learned(run)["battery", "round_trip_efficiency"] < 0.85
    last = slice(132, 154)
    assert (run.expected("battery.kw") - run.series["battery.kw"])[last].max() < 8
    assert "holds about 1" in run.alarms(-1)["not-following", "battery"]


@pytest.mark.parametrize("absent", [[], ["first.kw"], ["first.kw", "second.kw"]])
def test_a_shortage_that_only_the_frequency_shows_brings_another_unit(absent):
    meters = [{"points": absent, "absent": True}] if absent else []
    truth = {"assets": {"first": {"max_kw": 100}}, "only_flows": True, "meters": meters}
    demand_kw = [90] * 6 + [140] * 14
    run = PlantRun(site_of(generators=PAIR), 20, {"town.demand_kw": demand_kw}, {"town.demand_kw": 90}, **truth)
    assert np.flatnonzero(run.lost_kw).tolist() == [6] and "49.00 Hz" in run.alarms(7)["shortage", "site"]
    assert ("shortage", "site") not in run.alarms(9) and run.expected("town.demand_kw")[8] > 125


@pytest.mark.parametrize("tie", [{"max_export_kw": 0}, {"export_price": 0.15}])
@pytest.mark.parametrize("has_forecast", [True, False])
def test_sun_that_an_inverters_limiter_hides_is_stored_all_the_same(has_forecast, tie):
    store = battery(1000, initial_soc=0.1, follows_grid_meter=False)
    site = site_of(grid={"import_price": 0.2, **tie}, batteries=[store], renewables=[SOLAR])
    actual, limiter = {"town.demand_kw": 20, "solar.available_kw": 100}, {"asset": "solar", "kind": "export-limiter"}
    forecast = actual if has_forecast else {"town.demand_kw": 20}
    run = PlantRun(site, 48, actual, forecast, faults=[limiter], only_flows=True)
    assert run.totals["curtailed_kwh"] < (40 if has_forecast else 80) and run.series["grid.kw"].mean() < 4


def test_a_renewable_that_ignores_its_ceiling_is_named():
    site = site_of(grid={"import_price": 0.2, "export_price": -0.1}, renewables=[SOLAR])
    actual, fault = {"town.demand_kw": 60, "solar.available_kw": 100}, {"asset": "solar", "kind": "ignores-limit"}
    assert "solar gave 100 kW when it was told" in str(PlantRun(site, 6, actual, faults=[fault]).alarms(-1))


def test_units_that_share_errors_in_their_own_way_are_not_blamed():
    """The diesel keeps to its set-point, the battery takes every error, and the frequency stays nominal."""
    bench = Bench({"town.demand_kw": 180}, generators=PAIR[:1], batteries=[battery(5000, discharge_cost_per_kwh=1)])
    values = {"first.kw": 180}
    for kw in wavering(24, 180, 0.15)["town.demand_kw"]:
        given = {"first.kw": values["first.kw"], "battery.kw": kw - values["first.kw"], "site.frequency_hz": 50}
        values = bench.step({"town.kw": kw, **given})
        assert not (bench.memory.units or bench.memory.faults)


def test_set_points_that_a_lost_link_kept_from_the_plant_are_not_held_against_it():
    site = site_of(grid={"export_price": 0.1}, generators=PAIR, control=RULES)
    actual = {
        "town.demand_kw": 300,
        "grid.import_price": [0.1] * 12 + [0.9] * 8,
        "site.link_up": [1] * 3 + [0] * 12 + [1] * 5,
    }
    run = PlantRun(site, 20, actual, {"town.demand_kw": 300})
    assert run.told("first.kw")[14] - run.series["first.kw"][14] == approx(200) and not run.memory(15).units


def test_what_the_file_is_then_told_is_learned_no_more():
    store = battery(750, discharge_cost_per_kwh=1)
    bench, values, soc = Bench({"town.demand_kw": 220}, generators=PAIR[:1], batteries=[store], control=RULES), {}, 1.0
    for step in range(52):
        if step == 48:
            assert {limit.field for limit in learned_limits(bench.site, bench.memory)} == {"max_kw", "capacity_kwh"}
            bench.site, bench.schedule = site_of(generators=[PAIR[0] | {"max_kw": 150}], batteries=[battery(600)]), None
        first_kw = min(values.get("first.kw", 150), 150)
        soc -= (220 - first_kw) / 0.95 / 12 / 600
        values = bench.step({"first.kw": first_kw, "battery.kw": 220 - first_kw, "town.kw": 220, "battery.soc": soc})
    assert learned_limits(bench.site, bench.memory) == []


def test_a_shortage_is_answered_within_its_step_and_the_unit_that_ends_it_is_not_blamed():
    bench = Bench({}, generators=[PAIR[0], PAIR[1] | {"min_kw": 0}], control=RULES)
    before = {"town.kw": 90, "first.kw": 90, "second.kw": 0, "site.frequency_hz": 50}
    bench.run(3, {point: [value] * 60 for point, value in before.items()})
    end_s, bench.time_s = bench.time_s, bench.time_s - 275
    times_s = end_s - 5 * np.arange(60)[::-1]
    slow = {
        point: Samples(times_s[:5], np.full(5, value))
        for point, value in (before | {"site.frequency_hz": 48.5}).items()
    }
    assert bench.step(slow)["second.running"]
    after = before | {"town.kw": 100, "second.kw": 10}
    bench.step({point: Samples(times_s[5:], np.full(55, value)) for point, value in after.items()})
    assert list(bench.memory.units) == ["first"] and ("shortage", "site") not in bench.alarms


def test_a_battery_that_keeps_to_its_falling_limit_is_not_blamed():
    bench = Bench({"town.demand_kw": 50, "grid.import_price": [0.01] + [0.5] * 95}, grid={}, batteries=[battery(2000)])
    kw = 0
    for limit_kw in (100, 72, 50, 30, 15, 5):
        readings = {"battery.kw": kw, "grid.kw": 50 - kw, "town.kw": 50, "battery.max_charge_kw": limit_kw}
        kw = bench.step(readings)["battery.kw"]
        assert kw == approx(-limit_kw) and not bench.memory.units


def test_a_battery_with_no_power_meter_is_judged_by_the_balance_and_its_charge():
    parts = {"generators": [diesel("diesel", 100)], "batteries": [battery(1000)]}
    site = site_of(**parts, grid={"import_price": 0.1, "max_import_kw": 100}, control=RULES)
    truth = {"assets": {"battery": {"max_discharge_kw": 10}, "grid": {"max_import_kw": 500}}}
    run = PlantRun(site, 6, {"town.demand_kw": 170}, meters=[{"points": "battery.kw", "absent": True}], **truth)
    assert run.series["grid.kw"][2:].max() <= 100.001 and ("not-following", "battery") in run.alarms(-1)


def test_a_generator_that_stops_unasked_and_still_says_it_is_available_is_named():
    fault = {"asset": "first", "kind": "manual", "kw": 0, "from_hours": 0.25}
    site = site_of(generators=PAIR, grid={"import_price": 0.9}, control=RULES)
    run = PlantRun(site, 6, {"town.demand_kw": 100}, sample_seconds=60, faults=[fault])
    assert "first stopped at 08:16 without an order" in run.alarms(4)["not-following", "first"]
