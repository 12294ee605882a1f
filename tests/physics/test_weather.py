from importlib.util import find_spec

import numpy as np
import pytest

from app.model.assets.renewables import Renewable
from app.model.series import Series
from app.model.site import Site
from app.physics.inputs import complete_inputs, respond_to_price
from app.physics.weather import available_kw, solar_kw, wind_kw
from tests.support import require

TURBINE = {"id": "wind", "kind": "wind", "rated_kw": 100, "cut_in_m_s": 3, "rated_m_s": 13, "cut_out_m_s": 25}
ARRAY = {"id": "solar", "kind": "solar", "rated_kw": 250}


def test_solar_agrees_with_pvlib():
    require(find_spec("pvlib"), "pvlib is not installed")
    from pvlib import pvsystem, temperature

    random = np.random.default_rng(1)
    irradiance, air_c = random.uniform(0, 1200, 500), random.uniform(-15, 45, 500)
    array = Renewable(**ARRAY, noct_c=45, temperature_coefficient_per_c=-0.0047)
    theirs = pvsystem.pvwatts_dc(irradiance, temperature.ross(irradiance, air_c, noct=45), 250, -0.0047)
    assert (theirs > 250).any()
    assert solar_kw(array, irradiance, air_c) == pytest.approx(np.minimum(theirs, 250))


def test_without_noct_the_temperature_is_the_cells_and_an_unknown_one_corrects_nothing():
    kw = solar_kw(Renewable(**ARRAY), np.array([800.0, 800, -2]), np.array([50, np.nan, 10]))
    assert kw == pytest.approx([180, 200, 0])


def test_dim_light_gives_power_by_its_square():
    array = Renewable(**ARRAY, low_irradiance_w_m2=180)
    assert solar_kw(array, np.array([90.0, 180, 500])) == pytest.approx([250 * 90**2 / 180_000, 45, 125])


@pytest.mark.parametrize(("curve", "at_8_m_s"), [("cubic", 12.5), ("quadratic", 100 * 55 / 160)])
def test_wind_curves(curve, at_8_m_s):
    kw = wind_kw(Renewable(**TURBINE, wind_curve=curve), np.array([0, 3, 8, 13, 24.9, 25, np.nan]))
    assert kw == pytest.approx([0, 0, at_8_m_s, 100, 100, 0, np.nan], nan_ok=True)


@pytest.mark.parametrize(("cut_out_m_s", "at_20_m_s"), [(None, 0), (25, 90)])
def test_a_tabulated_curve_ends_at_cut_out_or_at_its_last_row(cut_out_m_s, at_20_m_s):
    rows = [{"m_s": 4, "kw": 10}, {"m_s": 12, "kw": 90}]
    turbine = Renewable(id="wind", rated_kw=100, wind_curve=rows, cut_out_m_s=cut_out_m_s)
    assert wind_kw(turbine, np.array([3.0, 8, 20, 26])) == pytest.approx([0, 50, at_20_m_s, 0])


def test_weather_that_does_not_drive_a_source_gives_nothing():
    assert available_kw(Renewable(**TURBINE), {"irradiance_w_m2": np.array([500.0])}) is None
    assert available_kw(Renewable(id="wind", rated_kw=5), {"wind_speed_m_s": np.array([9.0])}) is None


def test_given_power_wins_over_weather_and_unknowns_stay_unknown():
    site = Site(id="s", renewables=[TURBINE, ARRAY])
    given = {"wind.available_kw": [7, np.nan, np.nan], "wind.wind_speed_m_s": [13, 13, np.nan]}
    series = complete_inputs(site, Series.regular(0, 60, given))
    assert series["wind.available_kw"] == pytest.approx([7, 100, np.nan], nan_ok=True)
    assert "solar.available_kw" not in series


def test_demand_follows_its_own_price_then_the_import_price_within_its_bound():
    elasticity = {"coefficient": -0.4, "reference_price": 0.2, "max_share": 0.3}
    site = Site(id="s", loads=[{"id": "town", "elasticity": elasticity}, {"id": "pump"}], grid={"import_price": 0.25})
    given = {
        "town.demand_kw": [100] * 4,
        "pump.demand_kw": [50] * 4,
        "town.price": [0.1, np.nan, np.nan, np.nan],
        "grid.import_price": [0.9, 0.3, 0.9, np.nan],
    }
    series = respond_to_price(site, Series.regular(0, 60, given))
    assert series["town.demand_kw"] == pytest.approx([120, 80, 70, 90])
    assert series["pump.demand_kw"] == pytest.approx([50] * 4)
