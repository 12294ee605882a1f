"""Own forecasts and correction, on processes whose best forecast is known."""

from datetime import datetime

import numpy as np
import pytest

from app.model.times import DAY_S, HOUR_S, parse_time
from app.physics.sun import clear_sky_w_m2
from tests.forecasting.metered import (
    ARRAY,
    CURVE,
    LOAD,
    MONDAY_S,
    SUN,
    TURBINE,
    WIND,
    Metered,
    daylight,
    ends,
    lasting_noise,
)

pytestmark = pytest.mark.filterwarnings("error")


def hourly(**fields):
    return Metered(**fields).change(60)


def noise(count, deviation, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, count)


@pytest.mark.parametrize("by_weekday", [(1, 1, 1, 1, 1, 0, 0), (1, 1, 1, 1, 0, 0, 1), (1, 1, 2, 1, 1, 1, 1)])
def test_kinds_of_day_are_found(by_weekday):
    times_s = ends(35)
    kw = 100 + 60 * daylight(times_s) * np.array(by_weekday)[(times_s - 1 - MONDAY_S) // DAY_S % 7]
    meter = hourly().read(times_s[:-168], {LOAD: kw[:-168] + noise(672, 2)})
    assert meter.expected(steps=168) == pytest.approx(kw[-168:], abs=7)


@pytest.mark.parametrize(
    ("zone", "start", "days"),
    [("Europe/Berlin", "2026-03-19T00:00", 9), ("Africa/Casablanca", "2026-02-14T00:00", 35)],
)
def test_a_load_keeps_to_the_local_clock_over_its_changes(zone, start, days):
    meter = hourly(timezone=zone)
    times_s = ends(days + 3, start_s=parse_time(start, meter.site.zone))
    kw = np.array([200.0 if datetime.fromtimestamp(t - 1, meter.site.zone).hour == 8 else 100.0 for t in times_s])
    assert meter.read(times_s[:-72], {LOAD: kw[:-72]}).expected(steps=72) == pytest.approx(kw[-72:], abs=3)


def test_the_sun_keeps_its_time_where_hours_start_at_half_past():
    times_s = ends(4, start_s=MONDAY_S + 1800)
    meter = hourly(timezone="Asia/Kolkata", renewables=[ARRAY]).read(times_s, {SUN: 80 * daylight(times_s)})
    assert meter.expected(SUN) == pytest.approx(80 * daylight(times_s[:24]), abs=0.01)


def test_an_error_fades_with_lead_time():
    kw = Metered().supply({LOAD: [100] * 30}, MONDAY_S - HOUR_S).read(MONDAY_S, {LOAD: 120}).expected(LOAD, 288, 300)
    assert kw[0] > 119 and kw[-1] == pytest.approx(100)
    assert (np.diff(kw) <= 1e-9).all()


@pytest.mark.parametrize("kept", [0.0, 0.9])
def test_it_learns_how_much_of_an_error_lasts(kept):
    meter = hourly().supply({LOAD: [500] * 900}).read(ends(34), {LOAD: 500 + lasting_noise(1, 816, kept, 10)})
    before, time_s = meter.memory, meter.time_s + HOUR_S
    low_kw = meter.read(time_s, {LOAD: 500}).expected(steps=4)
    meter.memory = before
    high_kw = meter.read(time_s, {LOAD: 510}).expected(steps=4)
    assert (high_kw - low_kw) / 10 == pytest.approx(kept ** np.arange(1, 5), abs=0.12)


def test_a_dim_dawn_does_not_scale_down_noon():
    times_s = ends(10 + 6.5 / 24, 300)
    kw = 80 * daylight(times_s, 300)
    meter = Metered(renewables=[ARRAY]).read(times_s[:-6], {SUN: kw[:-6]}).read(times_s[-6:], {SUN: 0})
    assert meter.expected(SUN)[5] == pytest.approx(80, rel=0.03)


@pytest.mark.parametrize("share", [0.3, 1.2])
def test_an_error_by_day_does_not_become_sun_by_night(share):
    times_s, day_kw = ends(5 + 15 / 24), 80 * daylight(ends(8))
    meter = hourly(renewables=[ARRAY]).supply({SUN: day_kw}).read(times_s[:-1], {SUN: day_kw[:134]})
    kw = meter.read(times_s[-1], {SUN: share * day_kw[134]}).expected(SUN)
    assert np.sign(kw[0] - day_kw[135]) == np.sign(share - 1)
    assert kw[3:15].tolist() == [0] * 12


def test_the_sun_of_a_first_morning_is_counted_on_but_not_for_long():
    times_s = ends(10 / 24, 300)
    kw = Metered(renewables=[ARRAY]).read(times_s, {SUN: 80 * daylight(times_s, 300)}).expected(SUN, 144, 300)
    assert 50 < kw[0] < 80 and not kw[24:].any()


def test_a_position_tells_of_lengthening_days():
    times_s = ends(31, 900, start_s=MONDAY_S - 100 * DAY_S)
    kw = 0.07 * clear_sky_w_m2(62, 10, 0, 180, times_s - 450.0)

    def missed_share(**place):
        meter = Metered(renewables=[ARRAY], **place).change(15).read(times_s[:-96], {SUN: kw[:-96]})
        return abs(meter.expected(SUN, 96 * 6, 900)[-96:].sum() / kw[-96:].sum() - 1)

    assert missed_share(latitude=62, longitude=10) < 0.08 < 0.2 < missed_share()


def real_turbine_kw(m_s):
    return 70 / (1 + np.exp(7 - m_s))


@pytest.mark.parametrize("in_file", [CURVE, {}])
def test_the_real_power_curve_is_learned(in_file):
    m_s = np.random.default_rng(2).uniform(0, 14, 21 * 24)
    meter = hourly(renewables=[TURBINE | in_file]).supply({"wind.wind_speed_m_s": m_s})
    meter.read(ends(20), {WIND: real_turbine_kw(m_s[:-24])})
    assert np.abs(meter.expected(WIND) - real_turbine_kw(m_s[-24:])).mean() < 3


@pytest.mark.parametrize("how", ["file", "forecast"])
def test_a_power_that_is_given_later_is_not_added_to_the_learned_one(how):
    meter = hourly(renewables=[TURBINE])
    m_s = np.append(np.random.default_rng(2).uniform(0, 14, 119), [8] * 25)
    meter.supply({"wind.wind_speed_m_s": m_s}).read(ends(5), {WIND: real_turbine_kw(m_s[:-24])})
    if how == "file":
        meter.change(renewables=[TURBINE | {"wind_curve": [{"m_s": 0, "kw": 0}, {"m_s": 16, "kw": 100}]}])
    else:
        meter.supply({WIND: [50] * 24}, meter.time_s)
    assert meter.wait(meter.time_s).expected(WIND) == pytest.approx(50, abs=3)


def test_a_supplied_forecast_that_ends_is_continued_by_history():
    times_s = ends(5)
    meter = hourly().read(times_s, {LOAD: 100 + 50 * daylight(times_s)}).supply({LOAD: [100, 100, 300]}, times_s[-1])
    wanted_kw = np.append([100, 100, 300], 100 + 50 * daylight(ends(3)[3:]))
    assert meter.wait(meter.time_s).expected(steps=72) == pytest.approx(wanted_kw, abs=0.5)


@pytest.mark.parametrize("days", [0.5, 10])
def test_an_exact_forecast_stays_exact_with_steps_that_history_lacks(days):
    count, times_s = round(days * 24), ends(days + 1)
    values = {LOAD: 100 + noise(count + 24, 9), SUN: 60 * daylight(times_s), WIND: 50 + noise(count + 24, 9, seed=1)}
    for kw in values.values():
        kw[-12:-9] *= 0.3
    values[LOAD][-24:-21] += 400
    meter = Metered(renewables=[ARRAY, TURBINE]).supply(values)
    meter.read(times_s[:count], {point: kw[:count] for point, kw in values.items()})
    for point, kw in values.items():
        assert meter.expected(point) == pytest.approx(kw[-24:], abs=0.02)


@pytest.mark.parametrize("hours_ahead", [0, 12])
def test_a_noisy_forecast_is_pulled_to_the_usual_but_an_event_in_it_is_not(hours_ahead):
    given = {LOAD: 100 + noise(504, 10), WIND: np.clip(50 + noise(504, 20, seed=1), 1, 100)}
    event = slice(480 + hours_ahead, 483 + hours_ahead)
    given[LOAD][event], given[WIND][event], given[LOAD][-1] = 300, 0, 120
    meter = hourly(renewables=[TURBINE]).supply(given)
    meter.read(ends(20), {LOAD: 100 + noise(480, 1, seed=2), WIND: 50 + noise(480, 1, seed=3)})
    assert meter.expected()[-1] == pytest.approx(100, abs=8)
    assert meter.expected()[hours_ahead:][:3] == pytest.approx(300, rel=0.05)
    assert meter.expected(WIND)[hours_ahead:][:3].tolist() == [0, 0, 0]


def test_a_stop_in_good_wind_is_believed_though_calms_have_proved_wrong():
    m_s = np.append(np.random.default_rng(2).uniform(0, 14, 239), [10] * 13 + [2.5] * 12)
    meter = hourly(renewables=[TURBINE | CURVE]).supply({"wind.wind_speed_m_s": m_s})
    meter.supply({WIND: [0] * 3}, ends(10)[-1] + HOUR_S).read(ends(10), {WIND: real_turbine_kw(m_s[:240] + 2)})
    kw = meter.expected(WIND)
    assert kw[1:4].tolist() == [0, 0, 0] and kw[4] > 60 and kw[-1] > 3


def test_a_stop_that_the_meter_denies_is_not_believed():
    meter = hourly().supply({LOAD: [100] * 48 + [0] * 24}).read(ends(2), {LOAD: 100})
    assert meter.read(meter.time_s + HOUR_S, {LOAD: 100}).expected()[0] > 50


@pytest.mark.parametrize(("from_s", "issued_kw"), [(0, 120), (-300, 120), (0, 110)])
def test_a_new_issue_that_knows_of_the_error_does_not_count_it_twice(from_s, issued_kw):
    meter = Metered().supply({LOAD: [100] * 72}).read(ends(1, 300), {LOAD: 100})
    meter.supply({LOAD: [issued_kw] * 24}, meter.time_s + 300 + from_s).read(meter.time_s + 300, {LOAD: 120})
    assert meter.expected(step_s=300)[0] == pytest.approx(120, abs=1)
    assert meter.wait(meter.time_s + 1).expected(step_s=300)[0] == pytest.approx(120, abs=1)


def test_a_step_that_was_planned_all_along_comes_on_top_of_the_error():
    meter = Metered().supply({LOAD: [100] * 289 + [120] * 99}, step_minutes=5).read(ends(1, 300), {LOAD: 100})
    assert meter.read(meter.time_s + 300, {LOAD: 120}).expected(step_s=300)[0] == pytest.approx(140, abs=1)


def test_a_calm_is_expected_to_last_where_calms_have():
    # Two days of gusts about 50 kW, and then two with no wind at all. So one calm hour in 48 is the last.
    times_s = ends(31)
    kw = np.where((times_s - 1 - MONDAY_S) // DAY_S % 4 < 2, 50 + noise(len(times_s), 20), 0).clip(0, 100)
    assert hourly(renewables=[TURBINE]).read(times_s, {WIND: kw}).expected(WIND)[0] == pytest.approx(50 / 48, abs=1)


def test_a_good_forecast_is_not_spoiled_on_a_sites_first_day():
    # The load climbs all day, so the little that has been seen of it says nothing of the hours to come.
    times_s = ends(0.5, 300)
    kw = 1000 + 10 * np.arange(288.0)
    meter, errors_kw = Metered().supply({LOAD: kw + noise(288, 15)}, step_minutes=5), []
    for step, time_s in enumerate(times_s):
        errors_kw.append(meter.read(time_s, {LOAD: kw[step]}).expected(steps=1, step_s=300)[0] - kw[step + 1])
    assert np.abs(errors_kw).max() < 4 * 15
