from itertools import product

import numpy as np
import pytest

from app.model.parsing import parse_site
from app.model.series import Series
from tests.studies.helpers import example, example_options, run_study

LEVELS = (0.6, 0.8, 1, 1.2, 1.4)
TOWN = {"id": "town", "elasticity": {"coefficient": -0.5, "reference_price": 0.3}}


@pytest.mark.parametrize("seed", range(4))
def test_the_levels_are_the_best_of_all_that_the_customers_would_accept(seed):
    rng = np.random.default_rng(seed)
    demand_kw, prices = rng.uniform(50, 150, 5), rng.uniform(0.05, 0.9, 5)
    site = parse_site({"id": "s", "loads": [TOWN], "grid": {}})
    series = Series.regular(0, 60, {"town.demand_kw": demand_kw, "grid.import_price": prices})
    result = run_study("tariff", site, series, levels=LEVELS)

    levels = np.array(list(product(LEVELS, repeat=5)))
    kw = demand_kw * (1 - 0.5 * (levels - 1))
    bills = (kw * 0.3 * levels).sum(axis=1)
    accepted = (bills <= 0.3 * demand_kw.sum() + 1e-9) & (kw.sum(axis=1) >= demand_kw.sum() - 1e-9)
    gains = bills - kw @ prices - demand_kw @ (0.3 - prices)
    assert result["operator_gain"] == pytest.approx(gains[accepted].max(), abs=0.03)
    assert accepted[(levels == result["levels"]).all(axis=1)].all()


def test_on_the_low_voltage_day_the_operator_gains_and_the_customers_do_not_lose():
    result = run_study("tariff", *example("low-voltage", "day.csv"), **example_options("low-voltage", "tariff.yaml"))
    before, after = result["before"], result["after"]
    assert before["cost"] == pytest.approx(269.796, abs=1e-3)
    assert result["operator_gain"] > 10
    assert after["bill"] == pytest.approx(np.dot(result["series"]["load.price"], result["series"]["load.kw"]))
    assert after["bill"] <= before["bill"]
    assert after["energy_kwh"] >= before["energy_kwh"] - 1e-6


def test_short_steps_share_their_hours_level():
    site = parse_site({"id": "s", "loads": [TOWN], "grid": {}})
    series = Series.regular(0, 30, {"town.demand_kw": [90, 110, 80, 120], "grid.import_price": [0.9, 0.9, 0.1, 0.1]})
    result = run_study("tariff", site, series, levels=[0.8, 1, 1.2])
    assert result["series"]["town.price"] == pytest.approx([0.36, 0.36, 0.24, 0.24])


def test_with_one_cost_all_day_the_present_price_stands():
    site = parse_site({"id": "s", "loads": [{"id": "town"}], "grid": {"import_price": 0.2}})
    result = run_study("tariff", site, Series.regular(0, 60, {"town.demand_kw": [50, 80, 60]}))
    assert (result["levels"], result["operator_gain"]) == ([1, 1, 1], 0)
    assert ["assumed" in warning for warning in result["warnings"]] == [True, True, False]
