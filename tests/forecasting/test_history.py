"""What is recorded, whatever the meters, the clock and the site's file do."""

import numpy as np
import pytest

from app.control.problem.horizon import dispatch_edges
from app.model.times import DAY_S, HOUR_S, parse_time
from tests.forecasting.metered import ARRAY, CURVE, LOAD, MONDAY_S, SUN, TURBINE, WIND, Metered, daylight, ends

pytestmark = pytest.mark.filterwarnings("error")
HOURLY_KW = np.array([80.0, 120, 95, 140])


@pytest.mark.parametrize(("every_s", "batch"), [(1, 14_400), (1, 1000), (300, 48), (300, 1), (3600, 4), (3600, 1)])
def test_the_rate_of_readings_changes_nothing(every_s, batch):
    meter = Metered().read(ends(1, start_s=MONDAY_S - DAY_S), {LOAD: 100})
    times_s, kw = ends(4 / 24, every_s), HOURLY_KW.repeat(HOUR_S // every_s)
    for first in range(0, len(kw), batch):
        meter.read(times_s[first : first + batch], {LOAD: kw[first : first + batch]})
    assert meter.history().kw == pytest.approx([100] * 288 + HOURLY_KW.repeat(12).tolist())
    at_once = Metered().read(ends(28 / 24, start_s=MONDAY_S - DAY_S), {LOAD: [100] * 24 + [*HOURLY_KW]})
    # A new time zone with the same clock has both learn now.
    assert meter.change(timezone="Etc/GMT").wait(meter.time_s).expected() == pytest.approx(at_once.expected())


@pytest.mark.parametrize("every_s", [60, 300, 3600])
def test_a_corrected_reading_leaves_no_trace(every_s):
    times_s = ends(1, every_s)
    meter = Metered().read(times_s[:-1], {LOAD: 100}).read(times_s[-1], {LOAD: 0}).read(times_s[-1], {LOAD: 100})
    assert meter.history().kw == pytest.approx(100)
    assert meter.memory.signals[LOAD].worst_jump_kw == pytest.approx(0, abs=1e-6)


def test_a_gap_stays_unknown_until_late_readings_fill_it():
    times_s = ends(0.5, 300)
    meter = Metered().read(times_s[:48], {LOAD: 100}).read(times_s[96:], {LOAD: 200})
    np.testing.assert_allclose(meter.history().kw, [100] * 48 + [np.nan] * 48 + [200] * 48)
    meter.read(times_s[:-1], {LOAD: 150}, at_s=meter.time_s)
    assert meter.history().kw == pytest.approx([100] * 48 + [150] * 48 + [200] * 48)
    lesson = meter.memory.lessons[LOAD]
    assert meter.read(times_s[:-1], {LOAD: 150}, at_s=meter.time_s).memory.lessons[LOAD] is lesson


def test_late_output_counts_before_the_history_but_not_in_a_gap_that_may_be_curtailment():
    times_s = ends(0.5)
    meter = Metered(renewables=[TURBINE]).change(60).read(times_s[[4, 5, 10, 11]], {"wind.kw": 50})
    meter.read(times_s[:-1], {"wind.kw": 10}, at_s=meter.time_s)
    np.testing.assert_allclose(meter.history(WIND).kw, [10] * 4 + [50] * 2 + [np.nan] * 4 + [50] * 2)


def test_a_lagging_meter_is_not_taken_for_a_clock_set_back():
    times_s = ends(2, 300)
    meter = Metered().read(times_s[:-12], {"town.kw": 100}).read(times_s[-12:], {"town.kw": 130})
    meter.read(times_s[-1] - 60, {LOAD: 130}, at_s=meter.time_s)
    assert meter.history().kw == pytest.approx([100] * 564 + [130] * 12)


def test_the_last_error_of_a_silent_meter_fades():
    meter = Metered().read(ends(2), {LOAD: 100}).supply({LOAD: [100] * 200}).read(MONDAY_S + 49 * HOUR_S, {LOAD: 150})
    assert meter.expected()[0] > 120
    assert meter.wait(meter.time_s + 4 * DAY_S).expected() == pytest.approx(100)


def test_a_clock_set_back_keeps_what_came_before():
    meter = Metered().change(60).read(ends(2), {LOAD: 100}).read(MONDAY_S + 49 * HOUR_S, {LOAD: 200})
    assert meter.wait(MONDAY_S + DAY_S).expected()[16:] == pytest.approx(100)
    assert meter.read(MONDAY_S + DAY_S, {LOAD: 70}).history().kw == pytest.approx([100] * 23 + [70])


@pytest.mark.parametrize("minutes", [1, 2, 4, 6, 12, 20, 60])
def test_another_control_step_keeps_the_history_and_the_days_shape(minutes):
    times_s = ends(4)
    meter = Metered().read(times_s, {LOAD: 100 + 50 * daylight(times_s)}).change(minutes)
    meter.read(meter.time_s + 60 * minutes, {LOAD: 100}).read(MONDAY_S + 97 * HOUR_S, {LOAD: 100})
    assert meter.history().known_hours == pytest.approx(97)
    assert meter.expected() == pytest.approx(100 + 50 * daylight(ends(1) + HOUR_S), abs=1.5)


def test_a_changed_kind_is_learned_at_once_and_a_changed_id_starts_anew():
    times_s = ends(3)
    meter = Metered(renewables=[{**ARRAY, "kind": "other"}]).read(times_s, {SUN: 80 * daylight(times_s), LOAD: 9})
    meter.change(renewables=[ARRAY], loads=[{"id": "city"}]).wait(meter.time_s)
    assert meter.expected(SUN) == pytest.approx(80 * daylight(ends(1)), abs=0.01)
    assert list(meter.memory.signals) == list(meter.memory.lessons) == [SUN]


def _sound(meter):
    for spread, edges_s in (
        (False, meter.time_s + 2 * HOUR_S * np.arange(34 * 12 + 1)),
        (True, meter.time_s + 12 * HOUR_S * np.arange(34 * 2 + 1)),
        (True, dispatch_edges(meter.site, meter.time_s)),
    ):
        expected, paths = meter.ahead(spread=spread, edges_s=edges_s)
        for point, most_kw in ((LOAD, 1e4), (SUN, 100), (WIND, 100)):
            assert ((expected[point] >= 0) & (expected[point] <= most_kw)).all()
            if spread:
                kw, surprises_kw = paths[point]
                for each in (kw, expected[point] + surprises_kw()):
                    assert each.min() >= -1e-9 and each.max() <= most_kw + 1e-9
                    np.testing.assert_allclose(each.mean(axis=0), expected[point], atol=1e-6)


def _eventful(zone, start, level, supplied, events):
    place = {"latitude": 78, "longitude": 15} if supplied else {}
    meter, random = Metered(renewables=[ARRAY, TURBINE | CURVE], timezone=zone, **place), np.random.default_rng(0)
    meter.change(60).time_s = start_s = parse_time(start, meter.site.zone)

    def values(count):
        return {p: random.uniform(0, 100, count) if level is None else np.full(count, level) for p in (LOAD, SUN, WIND)}

    if supplied:
        meter.supply({**values(130), "wind.wind_speed_m_s": random.uniform(0, 15, 130)}, start_s)
    _sound(meter.read(start_s, values(1)))
    _sound(meter.read(ends(4, start_s=start_s), values(96)))
    for change, later_s in events:
        _sound(meter.change(**change).wait(meter.time_s + later_s))
        _sound(meter.read(meter.time_s + 1, values(1)))


EVENTS = [({"step_minutes": 12}, 700), ({"timezone": "Asia/Kathmandu"}, 60), ({}, -DAY_S), ({}, 90 * DAY_S)]
PLACES = [
    ("Asia/Kolkata", "2026-12-20T06:00"),
    ("Australia/Lord_Howe", "2026-04-03T00:00"),
    ("America/Havana", "2026-10-31T23:00"),
    ("Africa/Casablanca", "2026-02-12T00:00"),
]


@pytest.mark.parametrize(("place", "level", "supplied"), [(0, 0.0, True), (2, None, False)])
def test_the_outlook_is_always_sound(place, level, supplied):
    _eventful(*PLACES[place], level, supplied, EVENTS[place : place + 2])


@pytest.mark.slow
@pytest.mark.parametrize("supplied", [False, True])
@pytest.mark.parametrize("level", [0.0, 40.0, None])
@pytest.mark.parametrize("place", PLACES)
def test_the_outlook_is_sound_through_every_event(place, level, supplied):
    steps = [({"step_minutes": minutes}, 1000) for minutes in (1, 2, 4, 6, 20, 60)]
    kinds = [({"renewables": [ARRAY | {"kind": "hydro"}, TURBINE | {"kind": "solar"}]}, 0)]
    _eventful(*place, level, supplied, [*steps, *kinds, *EVENTS, ({}, -200 * DAY_S)])
