"""Real exports, read as they were published with nothing but tags and a zone."""

import numpy as np
import pytest

from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.formats.uploads.reading import read_measurements
from app.model.errors import InputError
from tests.formats.support import LOAD, PRICE, epoch, make_site

SOLAR = [{"id": "pv", "rated_kw": 2e6}]


def load(data_dir, file, tags, timezone="Europe/Berlin"):
    site = make_site(tags=tags, timezone=timezone, renewables=SOLAR)
    return load_series(site, [data_dir / "exports" / file], allow_gaps=True)


def value(loaded, point, time):
    return loaded.series[point][loaded.series.times_s.tolist().index(epoch(time))]


def test_market_prices_have_both_of_the_repeated_hours(data_dir):
    loaded = load(data_dir, "smard_prices.csv", {"Deutschland/Luxemburg": PRICE})
    assert value(loaded, PRICE, "2023-10-29T02:00+02:00") == pytest.approx(0.01e-3)
    assert value(loaded, PRICE, "2023-10-29T02:00+01:00") == pytest.approx(0.02e-3)
    assert value(loaded, PRICE, "2023-01-01T00:00+01:00") == pytest.approx(-5.17e-3)
    assert value(loaded, PRICE, "2023-03-26T01:00+01:00") == pytest.approx(39.23e-3)
    assert (len(loaded.series), loaded.reports[0].gaps) == (17_544, [])


def test_solar_forecasts_newest_first(data_dir):
    loaded = load(data_dir, "elia_ods032.csv", {"Most recent forecast": {"point": "pv.available_kw", "unit": "MW"}})
    assert value(loaded, "pv.available_kw", "2025-12-31T16:30+01:00") == pytest.approx(1045)
    assert value(loaded, "pv.available_kw", "2025-08-31T18:00+02:00") == pytest.approx(185_160)
    assert (len(loaded.series), loaded.series.step_minutes) == (11_712, 15)


def test_weather_at_the_preambles_fixed_offset(data_dir):
    loaded = load(data_dir, "open-meteo.csv", {"temperature_2m": "pv.temperature_c"})
    assert value(loaded, "pv.temperature_c", "2023-01-01T00:00+02:00") == 7.4
    assert value(loaded, "pv.temperature_c", "2024-12-31T23:00+02:00") == 2.4
    assert (len(loaded.series), loaded.warnings) == (17_544, ())


def test_irradiance_between_a_header_and_a_footer(data_dir):
    loaded = load(data_dir, "pvgis_hourly.csv", {"Gb(i)": "pv.irradiance_w_m2", "T2m": "pv.temperature_c"}, "UTC")
    assert value(loaded, "pv.temperature_c", "2016-01-01T00:10Z") == 3.44
    assert (len(loaded.series), loaded.series["pv.irradiance_w_m2"].max()) == (14, 26.71)


def test_an_inverter_log_in_watts_with_gaps(data_dir):
    loaded = load(data_dir, "danfoss_summary.txt", {"Potenza [W]": "pv.kw"}, "Europe/Rome")
    assert value(loaded, "pv.kw", "2019-09-01T17:40+02:00") == 28.353
    assert np.isnan(value(loaded, "pv.kw", "2019-09-05T12:00+02:00"))
    assert loaded.reports[0].gaps[0].start == "2019-09-01T20:20:00+02:00"


def test_a_historians_long_table(data_dir):
    result = read_measurements(make_site(tags={"Tag4": LOAD}), (data_dir / "exports/wincc_long.csv").read_bytes())
    times_s, values = result.readings[LOAD]
    assert (times_s[0], values[:2].tolist(), len(values)) == (epoch("2023-02-10T17:45:20+01:00"), [1693, 1691], 66)
    assert "$RT_OFF$" in result.report.ignored


def test_ryes_blank_wind_values_are_reported_by_point_and_time(data_dir):
    site, paths = load_site(data_dir / "rye/site.yaml"), [data_dir / "rye/rye_generation_and_load.csv"]
    with pytest.raises(InputError, match=r"wind.available_kw has no values from 2020-11-12T09:00.* \(14 steps"):
        load_series(site, paths)
    week = load_series(site, paths, start="2020-11-23", hours=168)
    assert (len(week.series), week.warnings) == (168, ())
    assert [(gap.point, gap.steps) for gap in week.reports[0].gaps] == [("wind.available_kw", 14)]
