import numpy as np
import pytest

from app.model.errors import InputError
from app.model.parsing import parse_site
from app.model.series import Series
from app.physics.ageing import life_per_cycle
from app.studies.tradeoff.fronts import non_dominated
from app.studies.tradeoff.sizing import recovery_factor
from tests.studies.helpers import example, run_study

BATTERY = {"id": "cell", "capacity_kwh": 100, "max_charge_kw": 100, "max_discharge_kw": 100, "initial_soc": 1}
DEAR_THEN_CHEAP = Series.regular(0, 720, {"town.demand_kw": [12.5, 12.5], "grid.import_price": [0.3, 0.1]})


def site_with(**parts):
    return parse_site({"id": "s", "loads": [{"id": "town"}], **parts})


def test_the_emissions_front_swaps_the_cheapest_abatement_first_and_sheds_nothing():
    units = [("coal", 0.1, 1.0, 100), ("gas", 0.15, 0.5, 50), ("biogas", 0.5, 0.1, 100)]
    generators = [
        {"id": name, "max_kw": kw, "cost_per_kwh": cost, "emissions_kg_per_kwh": {"co2": kg}}
        for name, cost, kg, kw in units
    ]
    site = site_with(generators=generators, emission_prices_per_kg={"co2": 5})
    result = run_study("tradeoff", site, Series.regular(0, 60, {"town.demand_kw": [100]}), points=7)
    emitted = [point["emissions_kg"] for point in result["emissions"]]
    corners_kg, corner_costs = [10, 30, 75, 100], [50, 32.5, 12.5, 10]
    assert emitted == pytest.approx(np.linspace(100, 10, 7))
    assert [point["cost"] for point in result["emissions"]] == pytest.approx(
        np.interp(emitted, corners_kg, corner_costs)
    )
    assert result["warnings"] == []


def test_a_shallower_cycle_saves_less_and_lasts_as_the_table_says():
    site = site_with(batteries=[{**BATTERY, "wear": {"cycle_life": "lead-acid", "replacement_cost": 1e6}}], grid={})
    points = run_study("tradeoff", site, DEAR_THEN_CHEAP, parts=["battery-life"], depths=[0.2, 0.6])["battery_life"]
    for point, (depth, cycles) in zip(points, [(1, 350), (0.2, 2500), (0.6, 590)], strict=False):
        assert point["cost"] == pytest.approx(60 - 20 * depth)
        assert point["life_years"] == pytest.approx(cycles / 365.25)
    for point in points[3:]:
        depth = (60 - point["cost"]) / 20
        assert point["life_used"] == pytest.approx(life_per_cycle(site.batteries[0].wear, depth))
    assert points[-1]["life_years"] is None


def test_depth_caps_on_the_market_day_cost_what_is_known():
    options = {"parts": ["battery-life"], "depths": [0.6, 0.9], "points": 2, "gap": 1e-4}
    points = run_study("tradeoff", *example("market-4", "day.csv"), **options)["battery_life"]
    assert [point["cost"] for point in points[:3]] == pytest.approx([8485.59, 8645.46, 8511.53], rel=5e-4)


def test_the_best_size_is_where_a_further_kwh_stops_paying():
    site = site_with(batteries=[{**BATTERY, "final_soc": 0}], grid={})
    options = {"parts": ["battery-size"], "capital_cost_per_kwh": 300, "upkeep_per_kwh_year": 5, "interest_rate": 0}
    result = run_study("tradeoff", site, DEAR_THEN_CHEAP, **options)
    for point in result["battery_size"]:
        kwh = point["capacity_kwh"]
        assert point["total_cost_per_year"] == pytest.approx(365.25 * (60 - 0.2 * min(kwh, 150)) + 35 * kwh)
    assert result["summary"][0]["value"] == 150


def test_solar_and_battery_are_sized_together():
    """By day a kW of solar gives half a kW. Both are worth having until they cover the day's and the night's 10 kW."""
    arrays = [{"id": "pv", "kind": "solar", "rated_kw": 10}, {"id": "mill", "kind": "wind", "rated_kw": 99}]
    site = site_with(batteries=[BATTERY | {"initial_soc": 0}], renewables=arrays, grid={"import_price": 0.2})
    days = Series.regular(0, 720, {"town.demand_kw": [10, 10], "pv.available_kw": [5, 0], "mill.available_kw": [0, 0]})
    sizes = {"capacities_kwh": [0, 60, 120, 180], "solar_sizes_kw": [0, 20, 40, 60], "interest_rate": 0}
    prices = {"solar_capital_cost_per_kw": 800, "solar_lifetime_years": 20, "solar_upkeep_per_kw_year": 7}
    result = run_study("tradeoff", site, days, capital_cost_per_kwh=100, **sizes, **prices)
    assert len(result["battery_size"]) == 16 and "battery_life" not in result
    for point in result["battery_size"]:
        kwh, kw = point["capacity_kwh"], point["solar_kw"]
        bought_kwh = max(120 - 6 * kw, 0) + 120 - min(kwh, max(6 * kw - 120, 0), 120)
        assert point["total_cost_per_year"] == pytest.approx(365.25 * 0.2 * bought_kwh + 10 * kwh + 47 * kw)
    assert [line["value"] for line in result["summary"][:2]] == [120, 40]
    assert ["too short to stand for a year" in warning for warning in result["warnings"]] == [True]

    narrow = run_study("tradeoff", site, days, capacities_kwh=[150, 180], solar_sizes_kw=[20, 40], **prices)
    assert "battery size is the smallest" in str(narrow["warnings"])
    assert "solar size is the largest" in str(narrow["warnings"])


def test_solar_is_sized_from_its_weather_on_a_site_with_no_battery():
    site = site_with(renewables=[{"id": "pv", "rated_kw": 10}], grid={"import_price": 0.2})
    day = Series.regular(0, 1440, {"town.demand_kw": [10], "pv.irradiance_w_m2": [250]})
    points = run_study("tradeoff", site, day, solar="pv", solar_sizes_kw=[0, 20])["battery_size"]
    assert [point["operating_cost_per_year"] for point in points] == pytest.approx([8766 * 2, 8766])


def test_a_batterys_fading_and_declared_limits_grow_with_it():
    fading = BATTERY | {"limits_by_soc": [{"soc": 0.5, "max_discharge_kw": 2}]}
    declared = DEAR_THEN_CHEAP.with_values({"cell.max_discharge_kw": np.array([2.0, 2.0])})
    for battery, series in (fading, DEAR_THEN_CHEAP), (BATTERY, declared):
        site = site_with(batteries=[battery], grid={})
        (point,) = run_study("tradeoff", site, series, parts=["battery-size"], capacities_kwh=[300])["battery_size"]
        assert point["operating_cost_per_year"] == pytest.approx(365.25 * (60 - 0.2 * 6 * 12))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solar_sizes_kw": [5]}, "solar_sizes_kw: needs a renewable whose kind is solar"),
        ({"solar_sizes_kw": [5], "solar": "mill"}, "solar: the site has no solar array 'mill'"),
        ({"solar_lifetime_years": 20}, "has no effect without solar_sizes_kw"),
        ({"foresight": False}, "has no effect without replay"),
        ({"replay": "true"}, "replay"),
        ({"replay": True, "parts": ["battery-life"]}, "which parts leaves out"),
        ({"solar": "pv", "solar_sizes_kw": list(range(51))}, "makes 408 sizes"),
    ],
)
def test_sizes_that_do_not_fit_are_refused(options, message):
    sources = [{"id": "mill", "kind": "wind", "rated_kw": 9}, {"id": "pv", "rated_kw": 9}]
    series = DEAR_THEN_CHEAP.with_values({f"{source['id']}.available_kw": np.zeros(2) for source in sources})
    with pytest.raises(InputError, match=message):
        run_study("tradeoff", site_with(batteries=[BATTERY], renewables=sources, grid={}), series, **options)


def test_the_yearly_payments_are_worth_the_loan():
    assert sum(recovery_factor(0.06, 12) / 1.06**year for year in range(1, 13)) == pytest.approx(1)


def test_the_front_is_what_comparing_every_pair_leaves():
    pairs = list({tuple(pair) for pair in np.random.default_rng(3).integers(0, 30, (80, 2)).tolist()})
    unbeaten = [a for a in pairs if not any(b != a and b[0] <= a[0] and b[1] <= a[1] for b in pairs)]
    assert [pairs[index] for index in non_dominated(pairs)] == sorted(unbeaten)
