"""Readings at any rate: a step's mean is what counts, and one odd sample changes nothing beyond its step."""

import numpy as np
import pytest
from pytest import approx

from app.control.interface import observe
from app.model.series import Samples
from app.model.times import DAY_S, HOUR_S
from tests.control.bench import Bench
from tests.estimation.plants import PlantRun, battery, diesel, site_of
from tests.forecasting.metered import LOAD, MONDAY_S, TURBINE, WIND, Metered, ends

CHARGED = {"import_price": 0.1, "demand_charge": {"price_per_kw": 20, "peak_so_far_kw": 100}}


def test_a_steps_mean_weighs_each_sample_by_the_time_that_it_stands_for():
    random = np.random.default_rng(0)
    times_s = np.unique(np.append(np.cumsum(random.integers(4, 11, 99)), [300, 600])) + MONDAY_S
    times_s, kw = times_s[times_s <= MONDAY_S + 600], random.uniform(80, 120, 120)
    meter = Metered().read(MONDAY_S, {LOAD: 100}).read(times_s, {LOAD: kw[: len(times_s)]})
    by_second = np.repeat(kw[: len(times_s)], np.diff(times_s, prepend=MONDAY_S))
    assert meter.history().kw[1:] == approx(by_second.reshape(2, 300).mean(axis=1), rel=1e-4)


def test_a_high_last_sample_counts_only_by_its_share_of_the_step():
    bench = Bench({}, generators=[diesel("first", 150, initial={"running": True}), diesel("second", 150)])
    bench.run(12, {LOAD: [100] * 60})
    values = bench.step({LOAD: [100] * 59 + [300]})
    assert bench.memory.signals[LOAD].kw == approx(100 + 200 / 60)
    assert 100 < values["first.kw"] < 104
    assert not any(values["second.running"] for values in [values, *bench.run(6, {LOAD: [100] * 60})])


def test_samples_wait_for_their_step_to_close():
    meter = Metered().read(ends(1 / 24, 5), {LOAD: 100})
    meter.read(meter.time_s + 5, {LOAD: 340})
    assert meter.expected(steps=1, step_s=295) == approx(100)
    assert meter.read(meter.time_s + 5 * np.arange(1, 60), {LOAD: 100}).history().kw[-1] == approx(104)


@pytest.mark.parametrize("samples", [1, 60])
@pytest.mark.parametrize("odd_kw", [655.35, *(pytest.param(kw, marks=pytest.mark.slow) for kw in (160, 0))])
@pytest.mark.parametrize("is_checked", [False, True])
def test_within_two_hours_one_odd_sample_is_as_if_it_had_never_come(odd_kw, samples, is_checked):
    def after_two_hours(sample_kw):
        bench, values = Bench({}, generators=[diesel("diesel", 100)], batteries=[battery(2000, initial_soc=0.9)]), {}
        for step in range(30):
            kw = np.full(samples, 40.0)
            kw[samples // 2] = sample_kw if step == 6 else 40
            given_kw = values.get("diesel.kw", 0.0)
            supply = {"diesel.kw": [given_kw] * samples, "battery.kw": [40 - given_kw] * samples}
            values = bench.step({LOAD: kw} | (supply if is_checked else {}))
        assert not values["diesel.running"]
        return [bench.setpoints.expected[point] for point in (LOAD, "site.reserve_needed_kw")]

    is_small = samples > 1 and odd_kw < 200  # it moves its step's mean by a few per cent, which may be real
    assert after_two_hours(odd_kw) == approx(after_two_hours(40), abs=2.1 if is_small else 0.3)


def test_a_burst_that_the_supply_bears_out_is_kept_in_the_reserve():
    bench = Bench({}, generators=[diesel("diesel", 300, min_kw=0, initial={"running": True})])
    for kw in [40] * 6 + [160] + [40] * 6:
        bench.step({LOAD: kw, "diesel.kw": kw})
    assert bench.setpoints.expected["site.reserve_needed_kw"] > 115 and ("power-balance", "town") not in bench.alarms


@pytest.mark.parametrize("samples", [1, 60])
@pytest.mark.parametrize("others", [{}, {LOAD: 80}, {LOAD: 80, "battery.kw": 0}])
def test_a_wild_sample_of_the_tie_sets_no_peak(samples, others):
    bench = Bench({LOAD: 80}, grid=CHARGED, batteries=[battery(max_charge_kw=0, initial_soc=0.1)])
    peaks_kw = []
    for step in range(8):
        kw = np.full(samples, 80.0)
        kw[-1] = 1310 if step == 4 else 80
        bench.step({"grid.kw": kw} | {point: [value] * samples for point, value in others.items()})
        peaks_kw.append(bench.memory.peaks["demand"].kw)
    del peaks_kw[4 : 5 if samples == 1 and not others else 4]  # with nothing to check it by, the next step tells
    assert set(peaks_kw) == {100}


def test_a_correction_takes_back_the_peak_and_the_reserve_that_a_reading_taught():
    bench = Bench({}, grid=CHARGED)
    for kw in [80, 80, 80, 110, 80, 80, 190, 80, 80]:
        bench.step({"grid.kw": kw, LOAD: kw})
    assert (bench.memory.peaks["demand"].kw, bench.memory.signals[LOAD].worst_jump_kw) == approx((190, 110), abs=1)
    put_right = Samples(np.array([bench.time_s - 900]), np.array([85.0]))
    corrected = dict.fromkeys(("grid.kw", LOAD), put_right)
    memory = observe(bench.site, bench.memory, {}, bench.forecast, bench.setpoints, bench.time_s, corrected)
    assert (memory.peaks["demand"].kw, memory.signals[LOAD].worst_jump_kw) == approx((110, 30), abs=1)
    assert memory.history(LOAD).kw[-4:] == approx([80, 85, 80, 80])


def test_only_a_whole_step_sets_a_peak():
    meter = Metered(grid=CHARGED).read(ends(1 / 24, 1), {"grid.kw": 100, LOAD: 100})
    assert meter.read(meter.time_s + 1, {"grid.kw": 400, LOAD: 400}).memory.peaks["demand"].kw == 100
    assert meter.expected(steps=1, step_s=299) == approx(100)
    meter.read(meter.time_s + np.arange(1, 298), {"grid.kw": 100, LOAD: 100}, at_s=meter.time_s + 299)
    meter.read(meter.time_s + np.arange(-1, 1), {"grid.kw": 100, LOAD: 100})  # the last two come late
    assert meter.memory.peaks["demand"].kw == approx(101, abs=0.01)
    meter.read(meter.time_s + HOUR_S + np.arange(-9, 1), {"grid.kw": 300, LOAD: 300})  # ten seconds of a step
    assert meter.memory.peaks["demand"].kw == approx(101, abs=0.01)


def test_a_day_of_fast_readings_teaches_what_a_day_of_slow_ones_does():
    def usual_kw(every_s):
        meter = Metered(renewables=[TURBINE]).read(ends(14, 300, MONDAY_S - 14 * DAY_S), {WIND: 20})
        for part_s in np.split(ends(1, every_s), 4):
            meter.read(part_s, {WIND: 70})
        return meter.memory.lessons[WIND].usual.kw

    assert usual_kw(1) == approx(usual_kw(300)) and 23 < usual_kw(300).mean() < 25


@pytest.mark.parametrize("every_s", [10, 300])
@pytest.mark.parametrize("top_kwh", [100_000, 2**16, 2**32 / 1000, None])
def test_a_running_total_gives_the_power_through_a_roll_over_or_a_reset(every_s, top_kwh):
    times_s = ends(1 / 24, every_s)
    kwh = (top_kwh or 48_213) - 55 + 120 * (times_s - MONDAY_S) / HOUR_S
    kwh = kwh % top_kwh if top_kwh else np.where(kwh > 48_213, kwh - 48_213, kwh)
    meter = Metered()
    for part in np.split(np.arange(len(times_s)), 12):
        meter.read(times_s[part], {"town.total_kwh": kwh[part]})
    assert meter.history().kw[-11:] == approx(120, rel=1e-3)


def test_two_totals_give_a_power_that_goes_both_ways_and_a_glitch_gives_none():
    meter, times_s = Metered(grid=CHARGED | {"max_import_kw": 500}), MONDAY_S + 300 * np.arange(1, 8)
    imports, exports, found = [9000, 9010, 9010, 0, 9020, 9030, 9050], [50, 50] + [55] * 5, []
    for time_s, bought, sold in zip(times_s, imports, exports, strict=True):
        step = meter.read(time_s, {"grid.import_total_kwh": bought, "grid.export_total_kwh": sold}).memory.step
        found.append(step.values["grid.kw"] if step and step.end_s == time_s else None)
    assert found == [None, approx(120), approx(-60), None, None, None, approx(240)]
    assert meter.memory.peaks["demand"].kw == approx(240)


def test_a_load_with_no_meter_is_the_balance_of_the_others_in_history_and_live():
    parts = {"batteries": [battery()], "renewables": [TURBINE], "loads": [{"id": "town"}, {"id": "mill"}]}
    others = {"battery.kw": -30, "wind.kw": 60, "mill.kw": 25}
    meter = Metered(**parts).read(ends(1, 300), {"grid.kw": 75, **others})
    assert meter.history().kw == approx([80] * 288)
    assert meter.read(meter.time_s + 300, {"grid.kw": 95, **others}).history().kw[-1] == approx(100)


def test_a_noisy_meter_does_not_raise_a_peak_that_a_battery_holds():
    site = site_of(
        grid=CHARGED, batteries=[battery(4000, follows_grid_meter=True)], control={"strategy": "peak-shaving"}
    )
    meters = [{"points": "grid.kw", "noise_share": 0.01, "scale": 1.01}]
    run = PlantRun(site, 24, {"town.demand_kw": 120}, meters=meters)
    assert run.series["grid.kw"].max() == approx(100) and run.memory().peaks["demand"].kw == approx(100)


def test_a_noisy_charge_is_known_better_than_any_of_its_samples():
    site = site_of(grid={"import_price": 0.2}, batteries=[battery()], control={"strategy": "self-consumption"})
    meters = [{"points": "battery.soc", "noise": 0.01}]
    run = PlantRun(site, 12, {"town.demand_kw": 50}, sample_seconds=10, meters=meters)
    believed = [run.memory(step).soc["battery"] for step in range(3, 12)]
    assert believed == approx(run.series["battery.soc"][2:11], abs=0.003) and not run.all_alarms


def test_a_sites_very_first_reading_may_be_the_odd_one():
    bench = Bench({}, generators=[diesel("diesel", 100)], batteries=[battery(2000, initial_soc=0.9)])
    bench.step({LOAD: 655.35})
    assert not bench.run(24, {LOAD: 40})[-1]["diesel.running"]
    assert bench.setpoints.expected[LOAD] == approx(40) and bench.setpoints.expected["site.reserve_needed_kw"] < 4
    tied = Bench({LOAD: 80}, MONDAY_S + HOUR_S, grid=CHARGED)
    assert tied.step({"grid.kw": 1310, LOAD: 80}) and tied.memory.peaks["demand"].kw == 100


def test_a_schedule_that_rests_on_a_wrong_peak_is_made_again():
    bench = Bench({LOAD: 80}, MONDAY_S + HOUR_S, grid=CHARGED, batteries=[battery()])
    bench.step({"grid.kw": 1310})
    assert bench.schedule.peaks_kw["demand"] >= 1310
    bench.step({"grid.kw": 80})
    assert bench.causes[-1] == "the billing peak has been corrected" and bench.schedule.peaks_kw["demand"] < 110


def test_the_alarm_of_a_spike_closes_though_a_unit_has_no_meter():
    bench = Bench({LOAD: 80}, grid=CHARGED, batteries=[battery()])
    opened = [
        bench.step({"grid.kw": kw, LOAD: 80}) and ("power-balance", "grid") in bench.alarms
        for kw in [80, 80, 1310] + [80] * 4
    ]
    assert opened == [False, False, True, True, True, False, False]
