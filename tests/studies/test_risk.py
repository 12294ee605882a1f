import numpy as np
import pytest
from scipy import stats

from app.model.parsing import parse_site
from app.model.series import Series
from tests.studies.helpers import example, example_options, run_study

SHOP = {"id": "shop", "loads": [{"id": "shop"}], "grid": {"import_price": 0.5}}
DEMAND = Series.regular(0, 60, {"shop.demand_kw": [30, 40, 0]})


def test_the_low_voltage_day_has_its_known_mean_and_deviation():
    result = run_study("risk", *example("low-voltage", "day.csv"), **example_options("low-voltage", "risk.yaml"))
    assert (result["mean"], result["std"]) == pytest.approx((272.96, 26.50), abs=0.05)
    assert (result["inputs"], result["runs"]) == (82, 165)
    assert (result["quantiles"]["0.05"], result["quantiles"]["0.95"]) == pytest.approx((230.9, 316.7), abs=1.5)


@pytest.mark.slow
def test_monte_carlo_agrees_on_the_low_voltage_day():
    options = example_options("low-voltage", "risk.yaml") | {"method": "monte-carlo", "samples": 1000}
    result = run_study("risk", *example("low-voltage", "day.csv"), **options)
    assert result["mean"] == pytest.approx(272.96, abs=3 * result["standard_error"])
    assert result["std"] == pytest.approx(26.50, abs=3 * result["standard_error"] / np.sqrt(2))


@pytest.mark.parametrize(("options", "tolerance"), [({}, 1e-3), ({"method": "monte-carlo", "samples": 250}, 0.2)])
def test_a_bill_that_is_a_sum_of_products_has_its_closed_form(options, tolerance):
    result = run_study("risk", parse_site(SHOP), DEMAND, std={"shop.demand_kw": 0.04, "grid.price": 0.03}, **options)
    assert result["mean"] == pytest.approx(35, abs=tolerance * 1.25)
    assert result["std"] == pytest.approx(1.25, rel=tolerance)
    assert result["quantiles"]["0.95"] == pytest.approx(stats.norm.ppf(0.95, 35, 1.25), abs=2 * tolerance)
    shares = {driver["point"]: driver["variance_share"] for driver in result["drivers"]}
    assert shares == pytest.approx({"shop.demand_kw": 0.64, "grid.price": 0.36}, abs=tolerance)


def test_an_error_that_is_held_adds_up_across_steps():
    result = run_study("risk", parse_site(SHOP), DEMAND, std={"shop.demand_kw": 0.1}, hold_minutes=180)
    assert (result["runs"], result["std"]) == (3, pytest.approx(3.5))


def test_a_strongly_skewed_input_skews_the_cost_and_brings_a_warning():
    options = {"std": {"grid.price": 0.5}, "distributions": {"grid.price": "lognormal"}}
    result = run_study("risk", parse_site(SHOP), DEMAND.steps(0, 1), **options)
    assert result["skewness"] == pytest.approx(3 * 0.5 + 0.5**3)
    assert any("density is negative" in warning for warning in result["warnings"])


def test_uncertain_weather_acts_through_the_power_curve():
    site = parse_site({**SHOP, "renewables": [{"id": "roof", "kind": "solar", "rated_kw": 20}]})
    series = Series.regular(0, 60, {"shop.demand_kw": [30], "roof.irradiance_w_m2": [500]})
    result = run_study("risk", site, series, std={"roof.irradiance_w_m2": 0.1})
    assert (result["mean"], result["std"]) == pytest.approx((10, 0.5))


def test_an_input_that_changes_nothing_gives_a_certain_cost():
    site = parse_site({**SHOP, "grid": {"import_price": 0.5, "export_price": 0.1}})
    result = run_study("risk", site, DEMAND, std={"grid.export_price": 0.1})
    assert (result["std"], result["quantiles"]["0.99"]) == (0, pytest.approx(35))


def test_shedding_in_any_run_is_pointed_out():
    site = parse_site({**SHOP, "grid": {"import_price": 0.5, "max_import_kw": 41}})
    assert "1 of 5 plans shed load" in run_study("risk", site, DEMAND, std={"shop.demand_kw": 0.05})["warnings"][0]
