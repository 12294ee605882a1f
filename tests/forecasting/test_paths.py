"""The spread of a forecast, on processes whose spread is known."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from app.forecasting.correction import BaseForecast, Correction, PastErrors, last_errors
from app.forecasting.replay import ErrorReplay
from app.model.times import HOUR_S
from tests.forecasting.metered import ARRAY, LOAD, SUN, TURBINE, WIND, Metered, daylight, ends, lasting_noise

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("supplied", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_p10_to_p90_covers_four_in_five(supplied):
    times_s, covered = ends(60), []
    kw = 500 + lasting_noise(3, len(times_s), 0.8, 10)
    meter, read = Metered().change(60).supply({LOAD: [500] * 1500} if supplied else {}), 0
    for stop in range(30 * 24, 58 * 24, 34):
        paths_kw = meter.read(times_s[read:stop], {LOAD: kw[read:stop]}).ahead(34).paths[LOAD].kw
        (low_kw, high_kw), came_kw, read = np.quantile(paths_kw, (0.1, 0.9), axis=0), kw[stop : stop + 34], stop
        covered.append((low_kw <= came_kw) & (came_kw <= high_kw))
    assert np.mean(covered) == pytest.approx(0.8, abs=0.06)
    assert paths_kw.std(axis=0)[[0, -1]] == pytest.approx([10, 10 / 0.6], rel=0.25)


@pytest.mark.parametrize("sign", [-1, 0, 1])
def test_errors_that_come_together_stay_together(sign):
    shared, own = (lasting_noise(seed, 720, 0.5, 5) for seed in (4, 5))
    meter = Metered(renewables=[TURBINE]).change(60)
    paths = meter.read(ends(30), {LOAD: 100 + shared, WIND: 50 + (sign * shared if sign else own)}).ahead().paths
    load, wind = paths[LOAD], paths[WIND]
    for load_kw, wind_kw in ((load.kw, wind.kw), (load.surprises_kw(), wind.surprises_kw())):
        together = np.corrcoef(*((kw - kw.mean(axis=0)).ravel() for kw in (load_kw, wind_kw)))[0, 1]
        assert together == pytest.approx(sign, abs=0.15)


def test_points_that_began_at_different_times_are_learned_together():
    meter = Metered(renewables=[TURBINE]).change(60).read(ends(5), {LOAD: 100})
    for _ in range(3):
        lessons = meter.read(meter.time_s + HOUR_S, {LOAD: 100, WIND: 50}).memory.lessons
        assert lessons[LOAD].history.end_s == lessons[WIND].history.end_s


@pytest.mark.parametrize("deviation", [0, 3, None])
@pytest.mark.parametrize("band_kw", [(80, 120), (90, 116)])
def test_a_supplied_band_is_kept_to(band_kw, deviation):
    band = {"town.demand_p10_kw": [band_kw[0]] * 252, "town.demand_p90_kw": [band_kw[1]] * 252}
    meter = Metered().change(60).supply({LOAD: [100] * 300}).supply(band)
    if deviation is None:
        meter.wait(ends(10)[-1])
    else:
        meter.read(ends(10), {LOAD: 100 + deviation * np.random.default_rng(6).standard_t(2, 240)})
    expected, paths = meter.ahead()
    moved_kw = expected[LOAD][:12] - 100
    found_kw = np.quantile(paths[LOAD].kw[:, :12], (0.1, 0.9), axis=0) - moved_kw
    np.testing.assert_allclose(found_kw.T, [band_kw] * 12, atol=0.1)
    assert paths[LOAD].kw.mean(axis=0) == pytest.approx(expected[LOAD])


def test_a_young_site_allows_for_whole_days_that_are_brighter_or_duller():
    # Whole days differ by a deviation of 29% here. Hours that erred by themselves would nearly cancel over a day.
    times_s, covered = ends(2), []
    for seed in range(20):
        shares = np.random.default_rng(seed).uniform(0.3, 0.9, 3)
        kw = 100 * daylight(times_s) * np.repeat(shares[:2], 24)
        paths_kw = Metered(renewables=[ARRAY]).change(60).read(times_s, {SUN: kw}).ahead().paths[SUN].kw
        low_kwh, high_kwh = np.quantile(paths_kw.sum(axis=1), (0.1, 0.9))
        covered.append(low_kwh <= shares[2] * 100 * daylight(times_s[:24]).sum() <= high_kwh)
    assert np.mean(covered) >= 0.65


def test_a_high_output_can_fall_as_far_as_a_lower_one_did():
    # The wind has been steady whenever it was strong, and once died from half its rating.
    kw = np.tile(np.concatenate((np.linspace(50, 90, 60), np.linspace(90, 50, 60))), 6)[:660]
    kw[360] = 0
    paths = Metered(renewables=[TURBINE]).change(60).read(ends(27.5), {WIND: kw}).ahead().paths[WIND]
    assert paths.kw[:, 0].mean() > 80
    assert paths.surprises_kw()[:, 0].min() == pytest.approx(-50, abs=6)


@pytest.mark.parametrize("origin", [30, 75, 90])
def test_a_replay_has_the_errors_that_the_live_correction_would_have_made(origin):
    random, slots = np.random.default_rng(origin), 96
    kw, pulls, telling = random.uniform(20, 80, slots), random.uniform(0, 50, (slots, 2)), random.uniform(0, 1, slots)
    errors = np.where(np.arange(slots) % 7 == 3, np.nan, random.normal(0, 10, slots))
    past = PastErrors(BaseForecast(kw, np.ones(slots), telling, pulls), kw + errors, HOUR_S, "flat")
    correction = Correction(np.array([60.0, 300, 3000]), random.uniform(0, 1, (3, 7)), *np.ones((2, 3)), calm_kw=30)
    ahead, leads_minutes = np.array([[1, 3, 10], [3, 10, 130]]), np.array([30.0, 200, 4000])
    found, levels = ErrorReplay(past, correction, 1.5).errors(np.array([origin]), ahead, leads_minutes)

    last_day = slice(origin - 23, origin + 1)
    recent = last_errors(errors[last_day], telling[last_day], HOUR_S, "flat")
    spans = [(origin + np.arange(first, stop)) % slots for first, stop in ahead.T]  # the last goes all the way round
    means = np.array([np.column_stack((errors, kw, pulls))[span[~np.isnan(errors[span])]].mean(0) for span in spans])
    expected = correction.expected(recent, pulls[origin, 0], means[:, 2:], leads_minutes)
    assert found[:, 0] == pytest.approx(1.5 * (means[:, 0] - expected))
    assert levels[:, 0] == pytest.approx(means[:, 1] + expected)


@pytest.mark.slow
def test_the_warm_up_leaves_nothing_of_the_paths_to_compile():
    code = """
from app.control.warmup import warm_up
from app.forecasting import paths, replay
from tests.forecasting.metered import *
warm_up()
kernels = [each for module in (paths, replay) for each in vars(module).values() if hasattr(each, "signatures")]
warmed = [list(each.signatures) for each in kernels]
times_s = ends(5)
readings = {LOAD: 100, SUN: 80 * daylight(times_s), WIND: 50 + lasting_noise(1, len(times_s), 0.5, 5)}
for each in Metered(renewables=[ARRAY, TURBINE]).read(times_s, readings).ahead().paths.values():
    each.surprises_kw()
assert kernels and all(warmed) and warmed == [each.signatures for each in kernels]
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])
