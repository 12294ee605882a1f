"""A solar point with no value is 0 while the sun is down, and only then."""

import numpy as np
import pytest

from app.formats.series.loading import load_series
from app.formats.uploads.reading import read_measurements
from app.model.times import to_iso
from tests.formats.support import epoch, make_site, read, refusal, table

SOLAR = "pv.available_kw"
PLACES = [
    ("Europe/Berlin", 48.1, 11.6),
    ("Australia/Perth", -30.7, 121.5),
    ("America/Chicago", 32.8, -96.8),
    ("Etc/GMT+7", 39.7, -105.0),
    ("UTC", 51.5, -0.1),
]


def solar_site(zone="Europe/Berlin", kind="solar", **position):
    renewables = [{"id": "pv", "kind": kind, "rated_kw": 10}]
    return make_site(timezone=zone, renewables=renewables, tags={"PV": SOLAR, "Load": "town.demand_kw"}, **position)


def three_days(place, day="2026-06-15", minutes=30):
    """Times, and the power of a flat array on overcast days, by pvlib's sun."""
    pvlib, pandas = pytest.importorskip("pvlib"), pytest.importorskip("pandas")
    zone, latitude, longitude = place
    times = pandas.date_range(day, periods=3 * 1440 // minutes, freq=f"{minutes}min", tz=zone)
    sun = pvlib.solarposition.spa_python(times + pandas.Timedelta(minutes=minutes / 2), latitude, longitude)
    height = np.sin(np.radians(sun.elevation.to_numpy()))
    return np.array([time.isoformat() for time in times]), np.round(np.where(height > 0.02, 6 * height, 0), 2)


@pytest.mark.parametrize("place", PLACES, ids=[place[0] for place in PLACES])
@pytest.mark.parametrize("day", ["2026-06-15", "2026-12-15"])
@pytest.mark.parametrize("placed", [True, False], ids=["by its position", "by its zone"])
@pytest.mark.parametrize("night", ["NaN", "", None], ids=["NaN", "blank", "no rows"])
def test_the_night_is_zero(place, day, placed, night, tmp_path):
    times, kw = three_days(place, day)
    site = solar_site(place[0], **({"latitude": place[1], "longitude": place[2]} if placed else {}))
    rows = [(time, value or night) for time, value in zip(times, kw, strict=True) if value or night is not None]
    (tmp_path / "pv.csv").write_text(table("time,PV", *zip(*rows, strict=True)))
    (tmp_path / "load.csv").write_text(table("time,Load", times, [1] * len(times)))
    loaded = load_series(site, sorted(tmp_path.iterdir()))
    assert loaded.series[SOLAR].tolist() == kw.tolist()
    assert "at night, which are read as 0" in loaded.warnings[0]


@pytest.mark.parametrize(
    "hours", [(10, 15), (13, 30), (20, 36), (24, 48)], ids=["noon", "afternoon", "morning", "a day"]
)
@pytest.mark.parametrize("position", [{}, {"latitude": 48.1, "longitude": 11.6}])
def test_an_outage_by_day_stays_a_gap(hours, position):
    times, kw = three_days(PLACES[0], minutes=60)
    kept = (kw > 0) & ~np.isin(np.arange(72), range(*hours))
    text, site = table("time,PV", times[kept], kw[kept]), solar_site(**position)
    series = read(text, site, allow_gaps=True).series
    lost = (kw > 2.5) & ~kept
    assert np.isnan(series[SOLAR][np.flatnonzero(lost) - kept.argmax()]).all()
    assert "too long to fill" in refusal(text, site)


def test_nan_at_noon_is_refused_unless_it_stands_for_the_night_too():
    times, kw = three_days(PLACES[0], minutes=60)
    by_day = table("time,PV", times, ["NaN" if hour == 12 else value for hour, value in enumerate(kw)])
    assert "NaN is not a finite number" in refusal(by_day, solar_site())
    series = read(by_day.replace(",0.0\n", ",NaN\n"), solar_site()).series
    assert series[SOLAR][11:14] == pytest.approx([kw[11], (kw[11] + kw[13]) / 2, kw[13]])


@pytest.mark.parametrize("site", [solar_site(kind="wind"), solar_site("Asia/Tokyo")], ids=["wind", "wrong zone"])
def test_no_night_is_made_up_for_what_does_not_follow_the_sun(site):
    times, kw = three_days(PLACES[0])
    assert not (read(table("time,PV", times[kw > 0], kw[kw > 0]), site, allow_gaps=True).series[SOLAR] == 0).any()


@pytest.mark.parametrize("hours", [(9, 16), (11, 14)], ids=["seven hours of sun", "three"])
def test_stamps_at_sunrise_and_sunset_do_not_move_the_steps(hours):
    site, midnight_s = (
        solar_site("Europe/Oslo", latitude=60 + hours[0] / 2, longitude=10),
        epoch("2026-12-15T00:00+01:00"),
    )
    day = [(3600 * hours[0] - 1500, 0), *((3600 * hour, 1) for hour in range(*hours)), (3600 * hours[1] - 2700, 0)]
    rows = [(to_iso(midnight_s + 86_400 * days + clock_s, site.zone), kw) for days in range(3) for clock_s, kw in day]
    series = read(table("time,PV", *zip(*rows, strict=True)), site).series
    lit = hours[1] - hours[0]
    assert (series.start_s, series.step_minutes) == (midnight_s + 3600 * hours[0], 60)
    assert series[SOLAR].tolist() == ([*[1] * (lit - 1), 0.25, *[0] * (24 - lit)] * 3)[: 48 + lit]


def test_measurements_get_zeros_for_their_own_rows_and_no_others():
    times, kw = three_days(PLACES[0], minutes=60)
    kept = np.arange(72) % 24 != 2
    data = table("time,PV", times[kept], [value or "NaN" for value in kw[kept]]).encode()
    result = read_measurements(solar_site(), data)
    assert (result.readings[SOLAR].times_s.tolist(), result.rejected) == ([*map(epoch, times[kept])], [])
    assert result.readings[SOLAR].values.tolist() == kw[kept].tolist()


def test_nights_that_cannot_be_told_name_what_the_site_lacks():
    times, kw = three_days(PLACES[0])
    assert "give it kind: solar" in refusal(table("time,PV", times[kw > 0], kw[kw > 0]), solar_site(kind="other"))
    times, kw = three_days(("UTC", 40, -45))
    text = table("time,PV", times[kw > 0], kw[kw > 0] + 3)
    assert "give the site its latitude and longitude" in refusal(text, solar_site("UTC"))
    assert np.isfinite(read(text, solar_site("UTC", latitude=40, longitude=-45)).series[SOLAR]).all()


def test_a_measurement_that_is_rejected_at_night_is_not_stored_as_zero():
    times = [f"2026-06-15T0{hour}:00+02:00" for hour in range(3)]
    result = read_measurements(solar_site(), table("time,PV", times, [-0.2, 900, "x"]).encode())
    assert (result.readings[SOLAR].values.tolist(), len(result.rejected)) == ([-0.2], 2)
