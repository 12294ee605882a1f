"""Sizing by replay, against `ems simulate` on files that are written at each size."""

import json

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from app import InputError, Series, load_excerpt, load_site, prepare_study
from app.cli.main import build_cli
from app.model.parsing import parse_site
from sim.sizing import replays
from tests.sizing.shop import FROM, HOURS, OPTIONS, PRICE_PER_KW, as_csv, days, write_shop
from tests.studies.helpers import run_study

pytestmark = pytest.mark.slow

A_YEAR = 8766
CELL = {"id": "cell", "capacity_kwh": 100, "max_charge_kw": 20, "max_discharge_kw": 20, "initial_soc": 0.5}


def ems_json(*arguments):
    done = CliRunner().invoke(build_cli(), list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def small_site(**parts):
    return parse_site({"id": "s", "loads": [{"id": "town"}], "control": {"step_minutes": 60}, **parts})


def steady(kw, hours=6, **more):
    return Series.regular(0, 60, {"town.demand_kw": [kw] * hours, **more})


@pytest.mark.parametrize(
    ("with_forecast", "sizes"), [(True, {"capacities_kwh": [60], "solar_sizes_kw": [75]}), (False, {})]
)
def test_each_size_costs_what_a_simulation_of_it_does(tmp_path, with_forecast, sizes):
    def files(*size):
        return write_shop(tmp_path, *size)[: None if with_forecast else -2]

    (tmp_path / "sizes.json").write_text(json.dumps(OPTIONS | sizes))
    result = ems_json("study", "tradeoff", *files(), "--options", tmp_path / "sizes.json", "--workers", 1)
    assert len(result["battery_size"]) == (1 if sizes else 4)
    for point, row in zip(result["battery_size"], result["table"]["rows"], strict=True):
        kwh = point["capacity_kwh"]
        run = ems_json("simulate", *files(kwh, point["solar_kw"]), "--in-process")
        costs, van = run["cost_breakdown"], run["deferrable_loads"]["van"]
        early_kwh = max(van["delivered_kwh"] - van["needed_kwh"], 0)
        end_charge = 0.15 * kwh * (0.8 - run["final_soc"].get("cell", 0))
        cost = run["cost"] - costs.get("battery_wear", 0) + end_charge - 0.12 * early_kwh
        assert (row[1], van["missed_kwh"]) == (approx(cost, rel=1e-6), 0)
        # Six hours are of March, and a day is of April.
        peak_kw = np.average([bill["peaks"][0]["reached_kw"] for bill in run["bills"]], weights=[6 / 743, 24 / 720])
        yearly = (cost - costs["demand_charge"]) * A_YEAR / HOURS + 12 * PRICE_PER_KW * peak_kw
        assert point["operating_cost_per_year"] == approx(yearly, rel=1e-6)
        assert point["end_charge_cost_per_year"] == approx(end_charge * A_YEAR / HOURS, abs=1e-3)
        life_used = run["figures"].get("cell.life_used")
        assert point["life_years"] == (approx(HOURS / A_YEAR / life_used) if life_used else None)
    flattered = result["battery_size"][-1]
    assert flattered["foresight_cost_per_year"] < 0.99 * flattered["total_cost_per_year"]
    assert "hybrid stays at 45 kW" in str(result["warnings"])


def test_demand_and_sun_after_the_span_are_not_seen_and_batches_change_nothing(tmp_path, monkeypatch):
    site_path, actual, *_ = write_shop(tmp_path)
    site, options, shares = load_site(site_path), OPTIONS | {"solar_sizes_kw": [75], "foresight": False}, []

    def study():
        series = load_excerpt(site, [actual], start=FROM, hours=8).series
        return prepare_study("tradeoff", site, series, options).run(progress=shares.append)

    before, whole = study(), days()
    later = np.arange(len(whole)) >= 64 + 8
    actual.write_text(as_csv(whole.with_values({p: whole[p] * ~later for p in ("shop.demand_kw", "pv.available_kw")})))
    monkeypatch.setattr(replays, "_MOST_VALUES_HELD", 1)
    shares.clear()
    assert study() == before
    assert shares == sorted(shares) and len(set(shares)) > 4


def test_a_size_that_cannot_run_is_not_best_however_cheap():
    diesel = {"id": "diesel", "min_kw": 20, "max_kw": 50, "cost_per_kwh": 0.3}
    options = {"replay": True, "capacities_kwh": [0, 100], "capital_cost_per_kwh": 1e5}
    result = run_study("tradeoff", small_site(generators=[diesel], batteries=[CELL]), steady(10), **options)
    bare, whole = result["battery_size"]
    assert bare["total_cost_per_year"] < whole["total_cost_per_year"]
    assert (bare["cannot_run"], whole["best"]) == (f"nothing can take {10 * A_YEAR:,} kWh a year", True)
    # Each kWh costs the diesel's price, whether it is made now or taken from store.
    foreseen = whole["foresight_cost_per_year"] - whole["capital_cost_per_year"]
    assert (bare["foresight_cost_per_year"], foreseen) == (None, approx(10 * 0.3 * A_YEAR, rel=1e-3))
    assert "1 of the 2 sizes cannot run" in str(result["warnings"])
    assert "no history and no forecast" in str(result["warnings"])


@pytest.mark.parametrize("replay", [True, False])
def test_an_island_with_nothing_to_form_its_grid_cannot_run(replay):
    site = small_site(batteries=[CELL], renewables=[{"id": "pv", "kind": "solar", "rated_kw": 20}])
    series, options = steady(5, **{"pv.available_kw": [10] * 6}), {"replay": replay, "solar_sizes_kw": [20]}
    bare, whole = run_study("tradeoff", site, series, capacities_kwh=[0, 100], **options)["battery_size"]
    assert (bare["cannot_run"], bare["total_cost_per_year"] is None) == ("nothing can form its grid", replay)
    assert (whole["best"], whole["unserved_kwh_per_year"]) == (True, 0)
    if replay:
        with pytest.raises(InputError, match="at none of the sizes"):
            run_study("tradeoff", site, series, capacities_kwh=[0], **options)


def test_lost_load_is_priced_and_a_best_size_that_loses_some_says_so():
    loads, grid = [{"id": "town", "shed_cost_per_kwh": 2}], {"max_import_kw": 8, "import_price": 0.1}
    site = small_site(loads=loads, grid=grid, batteries=[CELL])
    result = run_study("tradeoff", site, steady(10), replay=True, capacities_kwh=[0, 100], capital_cost_per_kwh=1e4)
    bare = result["battery_size"][0]
    assert (bare["best"], bare["unserved_kwh_per_year"]) == (True, approx(2 * A_YEAR))
    assert bare["total_cost_per_year"] == approx(A_YEAR * (8 * 0.1 + 2 * 2))
    assert "20% of the demand" in result["warnings"][0] and "serves all the load is 100 kWh" in result["warnings"][0]


def test_a_network_counts_its_losses_and_an_array_that_it_cannot_carry_is_not_best():
    line = {"from": "a", "to": "b", "r_ohm": 0.1, "x_ohm": 0.02}
    site = small_site(
        network={"base_kv": 0.4, "lines": [line]},
        grid={"bus": "a", "import_price": 0.2, "export_price": 0.2},
        loads=[{"id": "town", "bus": "b"}],
        renewables=[{"id": "pv", "kind": "solar", "rated_kw": 50, "bus": "b", "curtailable": False}],
        batteries=[CELL | {"bus": "b"}],
    )
    series = steady(40, 3, **{"pv.available_kw": [40] * 3})
    options = {"replay": True, "foresight": False, "capacities_kwh": [0], "solar_sizes_kw": [0, 50, 250]}
    none, fitting, large = run_study("tradeoff", site, series, **options)["battery_size"]
    loss_kw = 0.1 * (40 / 0.39) ** 2 / 1000  # at the far end's 390 V
    assert none["operating_cost_per_year"] == approx(A_YEAR * 0.2 * (40 + loss_kw), rel=1e-3)
    assert fitting["best"] and "network is beyond its limits" in large["cannot_run"]
    assert run_study("tradeoff", site, series, network=False, **options)["battery_size"][-1]["best"]
