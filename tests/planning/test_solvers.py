"""The solvers against the referee, against brute force and against each other."""

from dataclasses import replace
from itertools import product

import highspy
import numpy as np
import pytest

from app import load_series, load_site, plan_site
from app.examples import example_path
from app.model.errors import InputError
from app.planning import solve as solving
from app.planning.lowering import lower
from app.planning.milp import solve_milp
from app.planning.referee import judge
from app.planning.rules import solve_by_rules
from app.planning.solution import NoPlanError, Options, Solution
from app.planning.solve import solve
from tests.planning.random_sites import DP_FEATURES, random_problem
from tests.planning.small import BATTERY, DIESEL, SOLAR, small_problem

EXACT = Options(gap=1e-6)
SOLVERS = ["milp", "dp", "rules"]


@pytest.mark.parametrize("seed", range(30))
def test_random_sites_pass_the_referee_and_none_beats_the_bound(seed):
    problem = random_problem(seed, 10, limited=seed >= 14, **(DP_FEATURES if seed % 2 else {}))
    plans = {name: solve(problem, name, EXACT) for name in SOLVERS if name != "dp" or seed % 2}
    optimum = plans["milp"].objective
    assert plans["milp"].solver.gap < 1e-4
    for plan in plans.values():
        assert not judge(problem, plan.series.values).violations
        assert not any("fades" in warning for warning in plan.warnings)
        assert plan.objective >= optimum - 1e-4 * abs(optimum)
        if plan.solver.gap is not None:
            assert plan.objective - plan.solver.gap * abs(plan.objective) <= optimum + 1e-6 * abs(optimum)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 80))])
def test_random_sites_with_tariffs_deadlines_and_rules_pass_the_referee_at_the_solvers_own_cost(seed):
    problem = random_problem(seed, 8, ruled=True, limited=seed % 3 == 2, grid=seed % 4 > 0, cold=False)
    best = solve(problem, "milp", EXACT)
    assert best.solver.gap < 1e-4
    assert solve_milp(lower(problem), EXACT).bound <= best.objective + 1e-6 * (1 + abs(best.objective))
    for policy in ("load-following", "cycle-charging", "peak-shaving"):
        plan = judge(problem, solve_by_rules(lower(problem), policy).values)
        assert not plan.violations
        assert plan.objective >= best.objective - 1e-4 * abs(best.objective)


@pytest.mark.parametrize("seed", range(6))
def test_the_commitment_is_the_best_of_all_that_the_referee_allows(seed):
    random = np.random.default_rng(seed)
    timers = {"min_up_minutes": 100, "min_down_minutes": 120, "start_cost": 2, "stop_cost": 1, "cost_per_hour": 4}
    unit = DIESEL | timers | {"min_kw": 30, "cold_start_cost": 9, "cold_after_minutes": 150}
    demand_kw, price = random.uniform(30, 100, 8), random.uniform(0.1, 0.7, 8)
    problem = small_problem(demand_kw, {"grid.import_price": price}, generators=[unit], grid={"max_export_kw": 0})
    costs = []
    for running in map(np.array, product((0.0, 1.0), repeat=8)):
        kw = running * np.where(price > 0.3, demand_kw, 30)
        values = {"diesel.running": running, "diesel.kw": kw, "grid.kw": demand_kw - kw, "town.kw": demand_kw}
        plan = judge(problem, values | {"town.shed_kw": 0 * kw, "town.shifted_kw": 0 * kw})
        costs += [] if plan.violations else [plan.cost]
    assert solve(problem, "milp", EXACT).cost == pytest.approx(min(costs))


def test_quadratic_units_meet_at_equal_marginal_cost():
    units = [DIESEL | {"id": name, "cost_per_kw2h": q} for name, q in (("a", 0.001), ("b", 0.003))]
    for solver in ("milp", "dp"):
        assert solve(small_problem([100], generators=units), solver).cost == pytest.approx(30 + 5.625 + 1.875, rel=2e-3)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("soc", [0.14, 0.97])
def test_a_battery_outside_its_range_comes_back_and_goes_no_further(solver, soc):
    battery = BATTERY | {"initial_soc": soc, "min_soc": 0.15, "max_soc": 0.9}
    plan = solve(small_problem([40] * 6, generators=[DIESEL], batteries=[battery]), solver)
    charge = plan.series["battery.soc"]
    assert min(soc, 0.15) <= charge.min() and charge.max() <= max(soc, 0.9)
    assert 0.15 - 1e-9 <= charge[-1] <= 0.9 + 1e-9
    assert any("battery starts at" in warning for warning in plan.warnings)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_end_charge_out_of_reach_gives_the_closest_plan(solver):
    battery = BATTERY | {"initial_soc": 0.1, "final_soc": 1, "max_charge_kw": 20}
    plan = solve(small_problem([10, 10], generators=[DIESEL], batteries=[battery]), solver)
    assert plan.series["battery.soc"][-1] == pytest.approx(0.5)
    assert any("battery falls 50.0 kWh short" in warning for warning in plan.warnings)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("min_kw", [0, 10])
def test_a_surplus_is_stored_before_it_is_curtailed(solver, min_kw):
    battery = BATTERY | {"final_soc": 0, "charge_efficiency": 0.9, "max_charge_kw": 20, "min_kw": min_kw}
    plan = solve(
        small_problem([10] * 4, {"solar.available_kw": [90] * 4}, batteries=[battery], renewables=[SOLAR]), solver
    )
    assert plan.series["battery.soc"] == pytest.approx([0.68, 0.86, 1, 1], abs=0.005)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_unit_that_stops_near_the_end_rests_its_whole_down_time(solver):
    unit = DIESEL | {"min_kw": 20, "min_down_minutes": 180, "initial": {"running": True}}
    running = solve(small_problem([50, 50, 50, 0, 50, 50], generators=[unit]), solver).series["diesel.running"]
    rests = "".join(str(int(flag)) for flag in running).rstrip("0").split("1")
    assert all(len(rest) >= 3 for rest in rests if rest)


@pytest.mark.parametrize("solver", ["milp", "rules"])
def test_import_and_export_never_share_a_step(solver):
    grid = {"max_import_kw": 100, "max_export_kw": 100, "import_price": 0.10, "export_price": 0.11}
    assert solve(small_problem([30, 30], grid=grid), solver).cost == pytest.approx(6.0)


@pytest.mark.parametrize("solver", ["milp", "rules"])
def test_a_negative_export_price_curtails(solver):
    parts = {
        "batteries": [BATTERY | {"initial_soc": 1}],
        "renewables": [SOLAR],
        "grid": {"export_price": -0.05, "import_price": 0.2},
    }
    plan = solve(small_problem([10, 10], {"solar.available_kw": [90, 90]}, **parts), solver)
    assert plan.series["solar.kw"] == pytest.approx([10, 10])
    assert plan.cost == pytest.approx(0)


@pytest.mark.parametrize("solver", ["milp", "rules"])
def test_a_full_battery_does_not_burn_a_surplus_by_going_both_ways(solver):
    battery = BATTERY | {"initial_soc": 1, "charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    parts = {"batteries": [battery], "renewables": [SOLAR | {"curtailable": False}], "grid": {"export_price": -1}}
    assert solve(small_problem([10], {"solar.available_kw": [20]}, **parts), solver).cost == pytest.approx(10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_same_request_gives_the_same_plan(solver):
    twins = [DIESEL | {"id": name, "min_kw": 20, "cost_per_hour": 3} for name in "abc"]
    problem = small_problem([50, 130, 250, 60] * 3, generators=twins, batteries=[BATTERY])
    one, other = (solve(problem, solver).series.values for _ in range(2))
    assert all((one[point] == other[point]).all() for point in one)


@pytest.mark.parametrize("seconds", [1e-6, 0.3])
def test_the_time_limit_still_gives_a_valid_plan(seconds):
    problem = random_problem(28, 200, batteries=True, min_kw=True, ramps=True)
    plan = solve(problem, "milp", Options(gap=0, time_limit_seconds=seconds))
    assert (plan.solver.status, plan.violations) == ("time_limit", ())
    assert plan.solver.name == "rules" or plan.solver.gap > 0
    assert any("time limit" in warning for warning in plan.warnings)


def test_nonsense_from_a_solver_is_stopped(monkeypatch):
    problem = small_problem([50], generators=[DIESEL])
    good = solve(problem, "rules").series.values
    monkeypatch.setattr(solving, "solve_by_rules", lambda *_: Solution({**good, "diesel.kw": np.array([500.0])}))
    with pytest.raises(NoPlanError, match="referee"):
        solve(problem, "rules")


def test_dp_refuses_what_it_does_not_cover():
    with pytest.raises(InputError, match="more than one battery"):
        solve(small_problem([1], batteries=[BATTERY, BATTERY | {"id": "other"}]), "dp")


def test_a_missing_series_is_refused_and_not_invented():
    with pytest.raises(InputError, match=r"solar\.available_kw"):
        small_problem([1], renewables=[SOLAR])


def test_a_given_commitment_is_kept():
    problem = small_problem([50, 50], generators=[DIESEL | {"cost_per_hour": 100}], grid={"import_price": 0.1})
    plan = solve(replace(problem, commitment={"diesel": np.array([0.0, 1.0])}), "milp")
    assert plan.cost == pytest.approx(110)


def test_a_plan_and_another_user_of_highs_take_turns_in_one_process():
    def solved_on_two_threads():
        other = highspy.Highs()
        other.setOptionValue("output_flag", False)
        other.setOptionValue("threads", 2)
        other.maximize(other.addIntegral(0, 5.5))
        return other.getModelStatus() == highspy.HighsModelStatus.kOptimal

    site = load_site(example_path("market-4"))
    series = load_series(site, [example_path("market-4", "day.csv")]).series
    assert solved_on_two_threads()
    assert plan_site(site, series, "milp").cost == pytest.approx(8485.59, rel=1e-3)
    assert solved_on_two_threads()
