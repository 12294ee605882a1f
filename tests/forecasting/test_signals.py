"""Correction and own forecasts, on processes whose best forecast is known."""

from datetime import UTC

import numpy as np
import pytest

from app.forecasting.correction import weights
from app.forecasting.signals import SignalSpec, forecast_signal, update_signal
from app.model.series import Samples, Series

MONDAY_S = 1_780_272_000
LOAD, SUN = SignalSpec("town.demand_kw", "load", np.inf), SignalSpec("solar.available_kw", "solar", 100)


def flat(source, time_s, kw, hours=24):
    return Series.regular(time_s - 300, 5, {source.point: np.full(hours * 12, kw)})


def reading(time_s, kw):
    return Samples(np.array([time_s]), np.array([float(kw)]))


def test_an_error_fades_with_lead_time():
    supplied = flat(LOAD, MONDAY_S, 100.0)
    kw = forecast_signal(update_signal(None, LOAD, reading(MONDAY_S, 120), supplied, UTC), LOAD, supplied, UTC)[1:]
    assert kw[0] > 119 and kw[-1] == 100
    assert (np.diff(kw) <= 0).all()


@pytest.mark.parametrize("kept", [0.0, 0.9])
def test_it_learns_how_much_of_an_error_lasts(kept):
    random, signal, error = np.random.default_rng(1), None, 0.0
    for time_s in range(MONDAY_S, MONDAY_S + 900 * 300, 300):
        error = kept * error + random.normal(0, 10)
        signal = update_signal(signal, LOAD, reading(time_s, 500 + error), flat(LOAD, time_s, 500.0, 9), UTC)
    last, _, usual = weights(signal.tracks, "load")[0]
    assert last - usual == pytest.approx(kept, abs=0.12)
    assert np.sqrt(signal.tracks[0].squared_error / signal.tracks[0].samples) == pytest.approx(10, rel=0.12)


def test_cloud_by_day_does_not_become_sun_by_night():
    supplied = Series.regular(MONDAY_S - 3600, 60, {SUN.point: [40, 20, 0, 0]})
    kw = forecast_signal(update_signal(None, SUN, reading(MONDAY_S, 60), supplied, UTC), SUN, supplied, UTC)
    assert kw[1] > 20 and kw[2:].tolist() == [0, 0]


def test_history_gives_the_days_shape_where_no_forecast_is_supplied():
    times_s = MONDAY_S + 900 * np.arange(1, 96 * 14 + 1)
    hour, weekend = (times_s - 1) % 86_400 / 3600, (times_s - 1 - MONDAY_S) // 86_400 % 7 >= 5
    demand_kw = np.where(weekend, 40, 100) + 30 * np.sin(hour * np.pi / 12)
    nothing = Series(times_s[-1] + 3600 * np.arange(25), {})
    kw = forecast_signal(update_signal(None, LOAD, Samples(times_s, demand_kw), nothing, UTC), LOAD, nothing, UTC)
    assert kw[8:] == pytest.approx(100 + 30 * np.sin((np.arange(8, 24) + 0.5) * np.pi / 12), abs=4)
