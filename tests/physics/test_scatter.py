import numpy as np
import pytest
from scipy import stats

from app.model.parsing import parse_site
from app.model.series import Series
from app.model.settings import Distribution
from app.physics.scatter import factor_at, outcomes_kw, scatters, weibull_shape

SCORES = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
TURBINE = {"id": "wind", "kind": "wind", "rated_kw": 100, "cut_in_m_s": 4, "rated_m_s": 12, "cut_out_m_s": 25}


def site_with(inputs):
    return parse_site(
        {"id": "s", "renewables": [TURBINE], "loads": [{"id": "town"}], "uncertainty": {"inputs": inputs}}
    )


@pytest.mark.parametrize("name", ["normal", "weibull", "lognormal"])
@pytest.mark.parametrize("std_share", [0.02, 0.35, 1.0])
def test_a_factor_has_a_mean_of_one_and_the_stated_deviation(name, std_share):
    factors = factor_at(Distribution(distribution=name, std_share=std_share), SCORES)
    assert factors.mean() == pytest.approx(1, abs=1e-3)
    assert factors.std() == pytest.approx(std_share, rel=3e-3)


def test_weibull_factors_are_scipys_quantiles():
    reference = stats.weibull_min(weibull_shape(0.35))
    factors = factor_at(Distribution(distribution="weibull", std_share=0.35), stats.norm.ppf([0.01, 0.5, 0.99]))
    assert factors == pytest.approx(reference.ppf([0.01, 0.5, 0.99]) / reference.mean())


def test_a_forecasts_band_takes_precedence_only_where_it_is_given():
    site = site_with({"town.demand_kw": {"std_share": 0.1}})
    columns = {"town.demand_kw": [50, 50], "town.demand_p10_kw": [45, np.nan], "town.demand_p90_kw": [70, np.nan]}
    scatter = scatters(site, Series.regular(0, 60, columns))["town.demand_kw"]
    values = scatter(stats.norm.ppf([[0.1], [0.5], [0.9]]))
    assert values[:, 0] == pytest.approx([45, 50, 70])
    assert values[:, 1] == pytest.approx(stats.norm.ppf([0.1, 0.5, 0.9], 50, 5))


def test_outcomes_of_a_scattered_wind_speed_average_to_the_integral_of_the_power_curve():
    site = site_with({"wind.wind_speed_m_s": {"distribution": "weibull", "std_share": 0.4}})
    inputs = Series.regular(0, 60, {"wind.wind_speed_m_s": [8], "wind.available_kw": [12.5]})
    shape = weibull_shape(0.4)
    speed = stats.weibull_min(shape, scale=8 / stats.weibull_min(shape).mean())
    expected_kw = speed.expect(lambda v: 100 * min((v - 4) / 8, 1) ** 3, lb=4, ub=25)
    outcomes = outcomes_kw(site, site.renewables[0], inputs)
    assert outcomes.shape == (1, 20)
    assert outcomes.mean() == pytest.approx(expected_kw, rel=3e-3)
    assert (outcomes.min(), outcomes.max()) == (0, 100)


def test_with_no_weather_forecast_its_scatter_goes_on_the_output():
    site = site_with({"wind.wind_speed_m_s": {"std_share": 0.1}})
    outcomes = outcomes_kw(site, site.renewables[0], Series.regular(0, 60, {"wind.available_kw": [40]}))
    assert (outcomes.mean(), outcomes.std()) == pytest.approx((40, 4), rel=0.02)


def test_a_source_with_no_stated_scatter_has_no_outcomes():
    site = site_with({})
    assert outcomes_kw(site, site.renewables[0], Series.regular(0, 60, {"wind.available_kw": [40]})) is None
