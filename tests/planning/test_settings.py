"""Wear, emissions, flexible demand and uncertainty."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from app.model.parsing import parse_site
from app.physics.ageing import life_used
from app.planning.setup import make_problem
from app.planning.solution import Options
from app.planning.solve import solve
from app.studies.planning import plan_site
from tests.forecasting.fresh_draws import fresh_draws
from tests.planning.random_sites import random_case
from tests.planning.small import BATTERY, DIESEL, SOLAR, small_problem

EXACT = Options(gap=0)
SIMPLE = {"quadratic": False, "min_kw": False, "batteries": False}


def plans_as(document, series, change, amounts):
    for amount in amounts:
        change(changed := deepcopy(document), amount)
        yield plan_site(parse_site(changed), series, "milp", EXACT)


def never_rises(values):
    return bool((np.diff(values) <= 1e-6 * (1 + np.abs(values[:-1]))).all())


@pytest.mark.parametrize("seed", range(8))
def test_raising_a_gas_price_never_raises_that_gas(seed):
    def price(document, amount):
        document["emission_prices_per_kg"] = {"co2": amount, "nox": 1}

    plans = plans_as(*random_case(seed, 8, **SIMPLE), price, (0, 0.1, 1, 3))
    assert never_rises([plan.emissions_kg["co2"] for plan in plans])


@pytest.mark.parametrize("seed", range(8))
def test_raising_the_replacement_cost_never_raises_wear(seed):
    def price(document, amount):
        document["batteries"] = [BATTERY | {"wear": {"cycle_life": "nicd", "replacement_cost": amount}}]

    amounts = (1e3, 1e4, 5e4, 1e6)
    plans = plans_as(*random_case(seed, 8, **SIMPLE), price, amounts)
    assert never_rises([plan.cost_breakdown["battery_wear"] / cost for plan, cost in zip(plans, amounts, strict=True)])


@pytest.mark.parametrize("seed", range(8))
def test_more_shifting_never_raises_the_objective(seed):
    def allow(document, amount):
        document["loads"][0]["shift_share"] = amount

    assert never_rises([plan.objective for plan in plans_as(*random_case(seed, 8, **SIMPLE), allow, (0, 0.1, 0.4))])


def test_wear_stops_a_cycle_at_the_depth_where_it_no_longer_pays():
    table = [{"depth": 0.3, "cycles": 10_000}, {"depth": 1, "cycles": 500}]
    battery = BATTERY | {"initial_soc": 1, "wear": {"cycle_life": table, "replacement_cost": 20_000}}
    problem = small_problem([50, 50], {"grid.import_price": [0.4, 0.1]}, batteries=[battery], grid={"max_export_kw": 0})
    plan = solve(problem)
    assert plan.series["battery.soc"] == pytest.approx([0.7, 1])
    assert plan.cost_breakdown["battery_wear"] == pytest.approx(2.0)
    assert life_used(problem.site.batteries[0].wear, [1, 0.7, 1]) == pytest.approx(plan.figures["battery.life_used"])


DIRTY = DIESEL | {"emissions_kg_per_kwh": {"co2": 1.0}}
CLEAN = DIESEL | {"id": "gas", "cost_per_kwh": 0.4, "emissions_kg_per_kwh": {"co2": 0.2}}


def test_an_emission_cap_binds_and_never_sheds():
    capped = solve(small_problem([50] * 24, generators=[DIRTY, CLEAN], emission_caps_kg_per_day={"co2": 720}))
    assert (capped.emissions_kg["co2"], capped.cost) == pytest.approx((720, 600 * 0.3 + 600 * 0.4))
    impossible = solve(small_problem([50] * 24, generators=[DIRTY, CLEAN], emission_caps_kg_per_day={"co2": 1}))
    assert not impossible.series["town.shed_kw"].any()
    assert any("co2 goes" in warning for warning in impossible.warnings)


def test_the_max_max_factor_is_cost_over_emissions_at_full_output():
    plan = solve(small_problem([50], generators=[DIRTY, CLEAN], emission_penalty_factor="max-max"))
    assert (plan.cost, plan.penalties["emissions"]) == pytest.approx((20, 10 * 70 / 120))


@pytest.mark.parametrize(("peak_so_far_kw", "peak_kw"), [(0, 40), (55, 55)])
def test_a_demand_charge_shaves_only_above_the_peak_so_far(peak_so_far_kw, peak_kw):
    grid = {"import_price": 0.1, "demand_charge": {"price_per_kw": 5, "peak_so_far_kw": peak_so_far_kw}}
    battery = BATTERY | {"discharge_cost_per_kwh": 0.01}
    plan = solve(small_problem([20, 80, 20], batteries=[battery], grid=grid))
    assert plan.series["grid.kw"].max() == pytest.approx(peak_kw)
    assert plan.cost_breakdown["demand_charge"] == pytest.approx(5 * (peak_kw - peak_so_far_kw))


def test_a_fuel_curve_is_priced_in_litres():
    curve = [{"kw": 25, "litres_per_hour": 9}, {"kw": 100, "litres_per_hour": 27}]
    plan = solve(
        small_problem([50], generators=[{"id": "set", "max_kw": 100, "fuel": {"price_per_litre": 2, "curve": curve}}])
    )
    assert (plan.figures["set.fuel_litres"], plan.cost) == pytest.approx((15, 30))


def test_elastic_demand_falls_with_the_price():
    load = {"id": "town", "elasticity": {"coefficient": -0.2, "reference_price": 0.1}}
    plan = solve(small_problem([50, 50], {"grid.import_price": [0.1, 0.2]}, loads=[load], grid={}))
    assert plan.series["town.kw"] == pytest.approx([50, 40])


def test_solar_is_scheduled_at_the_quantile_that_its_prices_give():
    solar = SOLAR | {"over_schedule_cost_per_kwh": 1.5, "under_schedule_cost_per_kwh": 0.1}
    scatter = {"inputs": {"solar.available_kw": {"std_share": 0.2}}}
    problem = small_problem(
        [150], {"solar.available_kw": [100]}, renewables=[solar], generators=[DIESEL], uncertainty=scatter
    )
    plan = solve(problem)
    assert plan.series["solar.kw"][0] == pytest.approx(100 - 20 * 0.674, abs=2)  # (0.3 + 0.1) / (1.5 + 0.1) = 25%
    assert plan.cost_breakdown["over_scheduling"] > 0


def under(plan, site, inputs):
    """The plan's commitment, with powers chosen for these inputs."""
    commitment = {unit.id: plan.series[f"{unit.id}.running"] for unit in site.generators}
    return solve(replace(make_problem(site, inputs), commitment=commitment), "milp")


def hedging_case(uncertainty):
    units = [
        DIESEL | {"id": name, "min_kw": 20, "cost_per_hour": 4, "start_cost": 3, "ramp_up_kw_per_minute": 1}
        for name in ("first", "second")
    ]
    problem = small_problem(
        [60, 110, 135, 140, 120, 70],
        {"solar.available_kw": [0, 20, 30, 30, 20, 0], "grid.import_price": [0.2, 0.3, 0.5, 0.5, 0.4, 0.2]},
        generators=units,
        batteries=[BATTERY | {"capacity_kwh": 20, "charge_efficiency": 0.9}],
        renewables=[SOLAR],
        grid={"max_import_kw": 15, "max_export_kw": 5, "export_price": 0.05},
        uncertainty=uncertainty,
    )
    return problem.site, problem.inputs


@pytest.mark.parametrize("draws", [60, pytest.param(1000, marks=pytest.mark.slow)])
def test_a_robust_commitment_keeps_its_promise_inside_the_bands(draws):
    site, inputs = hedging_case({"method": "robust", "load_band": 0.1, "renewable_band": 0.4, "price_band": 0.2})
    plan, random = plan_site(site, inputs), np.random.default_rng(draws)
    bands = {"town.demand_kw": 0.1, "solar.available_kw": 0.4, "grid.import_price": 0.2, "grid.export_price": 0.2}
    for _ in range(draws):
        moves = np.clip(random.normal(0, 1, (4, len(inputs))), -1, 1)  # a third of them at a band's edge
        drawn = {
            point: inputs[point] * (1 + band * move) for (point, band), move in zip(bands.items(), moves, strict=True)
        }
        lived = under(plan, site, inputs.with_values(drawn))
        assert not lived.series["town.shed_kw"].any()
        assert lived.cost <= min(plan.cost, plan.figures["worst_case_objective"]) + 1e-6


@pytest.mark.parametrize(("std_share", "most_ratio"), [(0.002, 1.0001), (0.15, 0.9)])
def test_a_stochastic_commitment_costs_less_on_fresh_draws(std_share, most_ratio):
    scatter = {"inputs": {"town.demand_kw": {"std_share": std_share}}, "keep": 15}
    (site, inputs), (plain_site, _) = hedging_case(scatter | {"method": "stochastic"}), hedging_case(scatter)
    draws = fresh_draws(site, inputs, 60, seed=99)
    hedged, plain = (
        np.mean([under(plan, plain_site, draw).objective for draw in draws])
        for plan in (plan_site(site, inputs), plan_site(plain_site, inputs))
    )
    assert hedged <= most_ratio * plain
