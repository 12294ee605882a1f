"""What a site's file asks for, and the forecast that is stored for it."""

import numpy as np
import pytest

from app.model.errors import InputError
from app.model.parsing import parse_site
from app.physics.inputs import complete_inputs
from app.store import retention
from tests.weather.bench import MIDNIGHT_S, PV, TURBINE, document
from tests.weather.host import DAY_S, HOUR_S, air_c, changing, nulls, solar_noon_s, wind_m_s

TOMORROW_S = MIDNIGHT_S + DAY_S
PLACES = {"Munich": (48.1, 11.6), "Hobart": (-42.9, 147.3), "Lima": (-12.0, -77.0), "Anchorage": (61.2, -149.9)}


def powers(bench, site_id):
    row = bench.row(site_id)
    return complete_inputs(bench.service.caches[row.key].site(row), bench.forecast(site_id))


def middles_s(series):
    return series.times_s + HOUR_S / 2


def from_noon_minutes(series, point, longitude):
    """Of tomorrow's highest hour, and of the day's centre of energy."""
    offsets_s = middles_s(series) - solar_noon_s(longitude, TOMORROW_S)
    kw = np.where(np.abs(offsets_s) < DAY_S / 2, series[point], 0.0)
    return offsets_s[kw.argmax()] / 60, np.average(offsets_s, weights=kw) / 60


@pytest.mark.parametrize("place", PLACES)
def test_a_sunny_day_peaks_at_solar_noon_and_east_before_west(bench, host, place):
    latitude, longitude = PLACES[place]
    pv = PV | {"temperature_coefficient_per_c": 0}
    arrays = [pv | {"id": name, "azimuth_deg": bearing} for name, bearing in (("east", 90), ("west", 270))]
    poleward = pv | {"id": "poleward", "azimuth_deg": 0 if latitude > 0 else 180}
    bench.put("a", pv, *arrays, poleward, latitude=latitude, longitude=longitude)
    bench.settle()
    kw = powers(bench, "a")
    peak, centre = from_noon_minutes(kw, "pv.available_kw", longitude)
    assert abs(peak) <= 31 and abs(centre) < 2
    assert max(from_noon_minutes(kw, "east.available_kw", longitude)) < -45
    assert min(from_noon_minutes(kw, "west.available_kw", longitude)) > 45
    assert kw["pv.available_kw"].max() > 1.05 * kw["poleward.available_kw"].max()
    assert sorted(float(call["azimuth"]) for call in host.calls) == [-90, 0, 90, 180]


def test_panels_with_no_tilt_lie_flat_whatever_their_bearing(bench, host):
    bench.put("a", PV | {"tilt_deg": None}, PV | {"id": "roof", "tilt_deg": 0, "azimuth_deg": 90})
    bench.settle()
    assert [(call["tilt"], call["azimuth"]) for call in host.calls] == [("0", "0")]


def test_the_temperature_is_the_airs_with_a_noct_and_else_the_cells(bench):
    bench.put("a", PV, PV | {"id": "rated", "noct_c": 45})
    bench.settle()
    found = powers(bench, "a")
    assert found["rated.temperature_c"] == pytest.approx(air_c(middles_s(found)), abs=0.15)
    assert found["pv.available_kw"] == pytest.approx(found["rated.available_kw"], abs=0.01)
    assert (found["pv.temperature_c"] - found["rated.temperature_c"]).max() > 20


@pytest.mark.parametrize(
    ("height_m", "share"), [(None, 0.01), (35, 0.01), (80, 0.01), (150, 0.01), (7, 0.04), (220, 0.02)]
)
def test_wind_is_at_the_hub_in_the_middle_of_each_hour(bench, height_m, share):
    bench.put("a", TURBINE | {"hub_height_m": height_m})
    bench.settle()
    found = bench.forecast("a")
    assert found["turbine.wind_speed_m_s"] == pytest.approx(
        wind_m_s(height_m or 10, middles_s(found)), rel=share + 0.01
    )


def test_a_height_that_is_null_is_made_up_from_the_others(bench, host):
    host.behaviour = changing(wind_speed_80m=nulls, wind_speed_180m=nulls)
    bench.put("a", TURBINE | {"hub_height_m": 80})
    bench.spend(60)
    found = bench.forecast("a")
    assert found["turbine.wind_speed_m_s"] == pytest.approx(wind_m_s(80, middles_s(found)), rel=0.02)
    assert len(host.calls) == 1


def test_a_new_issue_keeps_the_past_and_its_nulls_let_the_last_show_through(bench, host):
    bench.put("a")
    bench.settle()
    first, first_s = bench.forecast("a"), bench.clock()
    host.behaviour = changing(global_tilted_irradiance=lambda values: [None if i == 13 else 7 for i in range(120)])
    bench.settle(9 * HOUR_S)
    was, now = first["pv.irradiance_w_m2"], bench.forecast("a")["pv.irradiance_w_m2"]
    assert now[:14].tolist() == [*was[:9], 7, 7, 7, was[12], 7] and was[[8, 12]].min() > 100
    assert bench.forecast("a").end_s >= bench.clock() + 3 * DAY_S + 2 * HOUR_S
    assert bench.forecast("a", as_at_s=first_s)["pv.irradiance_w_m2"].tolist() == was.tolist()


@pytest.mark.slow
def test_issues_are_kept_for_as_long_as_the_history(bench):
    bench.put("a")
    bench.spend(12 * DAY_S, every_s=DAY_S)
    from_s = bench.clock() - 5 * DAY_S
    then = bench.forecast("a", as_at_s=from_s)
    retention.prune_site(bench.service.database, bench.row("a"), bench.clock(), retention.KeptDays(5, 1, 1), 300)
    kept = bench.forecast("a", as_at_s=from_s)
    assert kept.start_s > then.start_s
    assert kept.steps(kept.step_at(from_s), 999).row(0) == then.row(then.step_at(from_s)) and kept.end_s == then.end_s


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"latitude": None, "longitude": None}, "weather: needs the site's position"),
        ({"renewables": []}, "weather: needs a renewable that weather drives"),
        ({"renewables": [{"id": "river", "kind": "hydro", "rated_kw": 5}]}, "weather: needs a renewable"),
        ({"renewables": [{"id": "pv", "rated_kw": 5}]}, "whose kind is solar or wind"),
        ({"weather": "http://localhost"}, "weather: .*open-meteo"),
        ({"renewables": [TURBINE | {"hub_height_m": 0}]}, "hub_height_m"),
    ],
)
def test_a_file_that_cannot_be_served_is_refused(changes, fault):
    with pytest.raises(InputError, match=fault):
        parse_site({"id": "a", **document(**changes)})
