"""Studies of sites with a tariff, deferrable loads and shared inverters, against sums by hand."""

import pytest
from pytest import approx

from app.model.parsing import parse_site
from app.model.series import Series
from app.studies.planning import plan_site
from tests.studies.helpers import example, example_options, run_study

PERIODS = [{"from": "02:00", "to": "04:00", "import_price": 0.1}, {"import_price": 0.3}]
GRID = {"max_export_kw": 0, "tariff": {"periods": PERIODS, "import_adder_per_kwh": 0.05}}
PUMP = {"id": "pump", "min_kw": 20, "max_kw": 20, "daily": [{"to": "04:00", "energy_kwh": 40}]}
DEMAND = Series.regular(0, 60, {"town.demand_kw": [10] * 4})
COST = 20 * 0.35 + 60 * 0.15
SIZES = {"parts": ["battery-size"], "capacities_kwh": [0, 100], "capital_cost_per_kwh": 0}


def site_with(**parts):
    return parse_site({"id": "s", "loads": [{"id": "town"}], "grid": GRID, "deferrable_loads": [PUMP], **parts})


def cell(kw):
    return {"id": "cell", "capacity_kwh": 100, "max_charge_kw": kw, "max_discharge_kw": kw, "initial_soc": 0.5}


@pytest.mark.parametrize(
    "series", [DEMAND, DEMAND.with_values({"grid.import_price": DEMAND["town.demand_kw"] * [0.03, 0.03, 0.01, 0.01]})]
)
def test_risk_pays_the_adder_once_and_scatters_only_the_price(series):
    result = run_study("risk", site_with(), series, std={"grid.import_price": 0.1})
    assert result["mean"] == approx(COST)
    assert result["std"] == approx(0.1 * (4 * 3**2) ** 0.5)


def test_the_tariff_study_pays_the_adder_once():
    result = run_study("tariff", site_with(), DEMAND, elasticity=-0.3, reference_price=0.4)
    assert result["before"]["cost"] == approx(COST)
    assert result["operator_gain"] > 0


@pytest.mark.parametrize("behind", [["cell"], ["cell", "pv"]])
def test_a_battery_behind_an_inverter_is_sized_from_none(behind):
    inverter, pv = {"id": "hybrid", "rated_kw": 5, "assets": behind}, {"id": "pv", "rated_kw": 1}
    site = site_with(batteries=[cell(50)], renewables=[pv], inverters=[inverter])
    result = run_study("tradeoff", site, DEMAND.with_values({"pv.available_kw": 0 * DEMAND.hours}), **SIZES)
    yearly = [point["operating_cost_per_year"] for point in result["battery_size"]]
    assert yearly == approx([6 * 365.25 * cost for cost in (COST, COST - 10 * 0.2)])


def test_a_year_has_twelve_monthly_demand_charges():
    grid = {"import_price": 0.1, "tariff": {"demand_charges": [{"price_per_kw": 9, "peak_so_far_kw": 5}]}}
    site = site_with(grid=grid, batteries=[cell(50)], deferrable_loads=[])
    result = run_study("tradeoff", site, Series.regular(0, 60, {"town.demand_kw": [10, 30, 10, 10]}), **SIZES)
    yearly = [point["operating_cost_per_year"] for point in result["battery_size"]]
    assert yearly == approx([6 * 365.25 * 6 + 12 * 9 * peak_kw for peak_kw in (30, 15)])


def test_a_missed_deadline_is_a_caveat():
    site = site_with(deferrable_loads=[PUMP | {"daily": [{"to": "04:00", "energy_kwh": 100}]}])
    assert "miss a deadline" in " ".join(run_study("risk", site, DEMAND, std={"town.demand_kw": 0.1})["warnings"])


@pytest.mark.slow
def test_the_optimal_power_flow_keeps_a_deferrable_loads_plan():
    feeder = {"base_kv": 0.4, "lines": [{"from": "a", "to": "b", "r_ohm": 0.05, "x_ohm": 0.02}]}
    placed = {"loads": [{"id": "town", "bus": "b"}], "deferrable_loads": [PUMP | {"bus": "b"}]}
    site = site_with(network=feeder, grid=GRID | {"bus": "a"}, batteries=[cell(5) | {"bus": "b"}], **placed)
    runs = run_study("opf", site, DEMAND, evaluations=120, rounds=1)["runs"]
    assert [(run["within_limits"], run["series"]["pump.kw"]) for run in runs] == [(True, approx([0, 0, 20, 20]))] * 3
    assert runs[0]["cost"] == approx(plan_site(site, DEMAND).cost, rel=0.01)


@pytest.mark.slow
def test_the_dump_load_study_takes_deferrable_loads_to_be_off():
    site, series = example("droop-69", "night.csv")
    pumping = parse_site(site.document() | {"deferrable_loads": [PUMP | {"bus": site.units[0].bus}]})
    options = example_options("droop-69", "dump-load.yaml") | {"evaluations": 100, "scenarios": 100}
    plain, result = (run_study("dump-load", each, series, **options) for each in (site, pumping))
    assert result["as_it_stands"] == plain["as_it_stands"]
    assert any("taken to be off" in warning for warning in result["warnings"])
