import numpy as np
import pytest
from scipy import stats

from app.forecasting.scenarios.draws import draw_scenarios
from app.forecasting.scenarios.wheel import COARSE_WHEEL
from app.model.errors import InputError
from app.model.parsing import parse_site
from app.model.series import Series
from tests.forecasting.fresh_draws import fresh_draws

SCATTER = {
    "town.demand_kw": {"std_share": 0.1},
    "wind.available_kw": {"distribution": "weibull", "std_share": 0.4},
    "grid.import_price": {"distribution": "lognormal", "std_share": 0.2},
    "grid.export_price": {"distribution": "lognormal", "std_share": 0.2},
}
EDGES_S = np.concatenate([np.arange(0, 6 * 3600, 300), np.arange(6 * 3600, 25 * 3600, 3600)])
LEVELS = {"town.demand_kw": 200, "wind.available_kw": 80, "grid.import_price": 0.3, "grid.export_price": 0.1}
FORECAST = Series(EDGES_S, {point: np.full(len(EDGES_S) - 1, float(level)) for point, level in LEVELS.items()})


def site_with(**uncertainty):
    assets = {"renewables": [{"id": "wind", "rated_kw": 250}], "loads": [{"id": "town"}], "grid": {}}
    return parse_site({"id": "s", **assets, "uncertainty": {"method": "stochastic", "inputs": SCATTER, **uncertainty}})


def moments(scenarios, measure):
    weights = [weight for weight, _ in scenarios]
    values = np.array([measure(inputs) for _, inputs in scenarios])
    mean = np.average(values, axis=0, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))


def net_kwh(inputs):
    return (inputs["town.demand_kw"] - inputs["wind.available_kw"]) @ inputs.hours


def test_the_wheel_stops_on_each_slot_as_often_as_its_probability():
    slots = COARSE_WHEEL.slots_at(np.random.default_rng(0).standard_normal(200_000))
    assert COARSE_WHEEL.probabilities[7] == pytest.approx(stats.norm.cdf(0.25) - stats.norm.cdf(-0.25))
    assert np.bincount(slots) / 200_000 == pytest.approx(COARSE_WHEEL.probabilities, abs=2e-3)


def test_errors_lose_their_correlation_with_time_whatever_the_steps_lengths():
    draws = np.array([inputs["town.demand_kw"] for inputs in fresh_draws(site_with(), FORECAST, 5000, seed=1)])
    middles_minutes = (EDGES_S[:-1] + EDGES_S[1:]) / 120
    for one, other in [(0, 1), (0, 36), (70, 73), (75, 78)]:
        expected = np.exp((middles_minutes[one] - middles_minutes[other]) / 180)
        assert np.corrcoef(draws[:, one], draws[:, other])[0, 1] == pytest.approx(expected, abs=0.04)
    assert draws.std(axis=0) == pytest.approx(20, rel=0.05)


def test_the_two_prices_move_together():
    for inputs in fresh_draws(site_with(), FORECAST, 5, seed=1):
        assert inputs["grid.import_price"] == pytest.approx(3 * inputs["grid.export_price"])


@pytest.mark.parametrize("point", SCATTER)
def test_reduction_keeps_each_steps_mean_and_deviation(point):
    scenarios = draw_scenarios(site_with(), FORECAST)
    mean, deviation = moments(scenarios, lambda inputs: inputs[point])
    assert len(scenarios) == 10
    assert sum(weight for weight, _ in scenarios) == pytest.approx(1)
    assert mean == pytest.approx(LEVELS[point], rel=0.05)
    assert deviation == pytest.approx(LEVELS[point] * SCATTER[point]["std_share"], rel=0.15)


def test_the_default_reduction_keeps_the_spread_of_the_days_energy_and_the_papers_does_not():
    true_kwh = np.std([net_kwh(inputs) for inputs in fresh_draws(site_with(), FORECAST, 3000, seed=2)])
    _, kept_kwh = moments(draw_scenarios(site_with(keep=20), FORECAST), net_kwh)
    _, likeliest_kwh = moments(draw_scenarios(site_with(keep=20, reduction="most-probable"), FORECAST), net_kwh)
    assert kept_kwh == pytest.approx(true_kwh, rel=0.25)
    assert likeliest_kwh < 0.6 * true_kwh


def test_the_most_probable_scenarios_are_distinct_and_weighted_by_their_slots():
    site = site_with(inputs={"town.demand_kw": {"std_share": 0.1}}, keep=3, reduction="most-probable")
    scenarios = draw_scenarios(site, FORECAST.steps(0, 1))
    slots = np.diff(stats.norm.cdf([-0.75, -0.25, 0.25, 0.75]))
    assert sorted(round(inputs["town.demand_kw"][0]) for _, inputs in scenarios) == [190, 200, 210]
    assert sorted(weight for weight, _ in scenarios) == pytest.approx(sorted(slots / slots.sum()))


def test_scenarios_depend_only_on_the_seed():
    first, again, other = (draw_scenarios(site_with(seed=seed), FORECAST)[0][1] for seed in (1, 1, 2))
    assert np.array_equal(first["town.demand_kw"], again["town.demand_kw"])
    assert not np.array_equal(first["town.demand_kw"], other["town.demand_kw"])


def test_an_input_that_is_zero_throughout_gives_one_scenario():
    calm = FORECAST.with_values({"wind.available_kw": np.zeros(len(FORECAST))})
    [(weight, inputs)] = draw_scenarios(site_with(inputs={"wind.available_kw": {"std_share": 0.3}}), calm)
    assert weight == 1
    assert not inputs["wind.available_kw"].any()


def test_with_no_scatter_the_forecast_is_the_only_scenario():
    assert draw_scenarios(site_with(inputs={}), FORECAST) == ((1.0, FORECAST),)


def test_more_draws_than_memory_should_hold_are_refused():
    with pytest.raises(InputError, match=r"uncertainty\.scenarios: at most 83333"):
        draw_scenarios(site_with(scenarios=100_000), FORECAST)
