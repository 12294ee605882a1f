"""Loads with a deadline, against brute force and closed forms."""

from itertools import groupby, product

import numpy as np
import pytest
from pytest import approx

from app.model.errors import InputError
from app.planning.referee import judge
from app.planning.solution import Options
from app.planning.solve import solve
from tests.planning.small import DIESEL, SOLAR, small_problem, small_site

EXACT = Options(gap=1e-7)
GRID = {"max_export_kw": 0, "import_price": 0.2}
BOTH = pytest.mark.parametrize("solver", ["milp", "rules"])


def pump(*needs, **fields):
    daily = [{"from": f"{first}:00", "to": f"{stop}:00", "energy_kwh": kwh} for first, stop, kwh in needs]
    return [{"id": "pump", "min_kw": 30, "max_kw": 30, "daily": daily} | fields]


@pytest.mark.parametrize("seed", range(8))
def test_an_on_off_load_runs_as_brute_force_would_run_it_under_a_demand_charge(seed):
    random = np.random.default_rng(seed)
    price, demand_kw, needs = random.uniform(0.1, 0.9, 10), random.uniform(0, 60, 10), ((0, 5, 60), (5, 9, 80))
    grid, loads = GRID | {"demand_charge": {"price_per_kw": 0.4}}, pump(*needs, min_up_minutes=120)

    def cost(running):
        runs, kw = [len(list(steps)) for on, steps in groupby(running) if on], demand_kw + 30 * np.array(running)
        allowed = min(runs, default=2) >= 2 and [sum(running[:5]), sum(running[5:9]), running[9]] == [2, 3, 0]
        return price @ kw + 0.4 * kw.max() if allowed else np.inf

    plan = solve(
        small_problem(demand_kw, {"grid.import_price": price}, grid=grid, deferrable_loads=loads), "milp", EXACT
    )
    assert plan.cost == approx(min(map(cost, product((0, 1), repeat=10))))
    assert plan.cost == approx(cost(plan.series["pump.running"].astype(int).tolist()))
    assert not plan.warnings and plan.figures["pump.needed_kwh"] == 140


@pytest.mark.parametrize("seed", range(4))
def test_a_variable_load_fills_the_cheapest_hours(seed):
    price = np.random.default_rng(seed).uniform(-0.1, 0.9, 8)
    problem = small_problem(
        [5] * 8, {"grid.import_price": price}, grid=GRID, deferrable_loads=pump((1, 7, 75), min_kw=0)
    )
    expected_kw = np.zeros(8)
    expected_kw[1 + price[1:7].argsort()[:3]] = 30, 30, 15
    series = solve(problem).series
    assert series["pump.kw"] == approx(expected_kw) and series["pump.running"] == approx(1.0 * (expected_kw > 0))


@BOTH
@pytest.mark.parametrize("fields", [{}, {"min_kw": 0}, {"min_kw": 10, "min_up_minutes": 60}])
def test_of_equally_cheap_times_the_earlier_is_taken(solver, fields):
    problem = small_problem([500] * 96, step_minutes=15, grid=GRID, deferrable_loads=pump((3, 20, 60), **fields))
    assert solve(problem, solver).series["pump.kw"] == approx([0] * 12 + [30] * 8 + [0] * 76)


@BOTH
def test_needs_that_overlap_are_each_met_and_nothing_more_is_drawn(solver):
    loads = pump((1, 5, 50), (2, 4, 55), min_kw=0)
    problem = small_problem([10] * 6, {"solar.available_kw": [200] * 6}, renewables=[SOLAR], deferrable_loads=loads)
    kw = solve(problem, solver).series["pump.kw"]
    assert (kw[0], kw[5], kw.sum()) == approx((0, 0, 105))
    assert kw[2:4].sum() >= 55 - 1e-6


@BOTH
def test_one_least_run_serves_two_small_needs(solver):
    loads = pump((1, 4, 10), (0, 6, 10), min_up_minutes=120)
    plan = solve(small_problem([10] * 6, grid=GRID, deferrable_loads=loads), solver)
    assert plan.series["pump.kw"].sum() <= (60 if solver == "milp" else 90) and plan.figures["pump.missed_kwh"] == 0


@BOTH
@pytest.mark.parametrize("shed_cost", [0.35, 1000])
def test_a_deadline_out_of_reach_gets_what_is_spare_and_sheds_nothing(solver, shed_cost):
    parts = {"generators": [DIESEL], "loads": [{"id": "town", "shed_cost_per_kwh": shed_cost}]}
    plan = solve(small_problem([90, 60, 95], deferrable_loads=pump((0, 3, 90), min_kw=10), **parts), solver)
    assert plan.series["pump.kw"] == approx([10, 30, 0]) and not plan.series["town.shed_kw"].any()
    assert plan.figures["pump.missed_kwh"] == approx(50)
    assert "pump gets 50.0 kWh less than the 90.0 kWh that it needs by 2026-06-01T03:00" in plan.warnings[0]


@BOTH
def test_a_small_need_is_met_though_it_takes_a_start_or_a_new_peak(solver):
    loads, unit = pump((0, 1, 2), min_kw=0), DIESEL | {"start_cost": 20, "cost_per_hour": 10}
    charged = GRID | {"tariff": {"demand_charges": [{"price_per_kw": 30}]}}
    for parts in ({"generators": [unit]}, {"grid": charged, "control": {"strategy": "peak-shaving"}}):
        assert solve(small_problem([0, 0], deferrable_loads=loads, **parts), solver).series["pump.kw"] == approx([2, 0])


@BOTH
def test_a_load_is_covered_by_n_1_where_it_can_be_and_still_runs_where_it_cannot(solver):
    units = [DIESEL | {"id": name, "cost_per_hour": 5} for name in "abc"]
    for count in (3, 2, 1):
        parts = {"generators": units[:count], "reserve": {"largest_unit": True}, "deferrable_loads": pump((0, 1, 30))}
        series = solve(small_problem([80 if count > 1 else 60], **parts), solver).series
        assert series["pump.kw"] == [30] and sum(series[f"{unit['id']}.running"] for unit in units[:count]) == [count]


def test_a_least_run_is_cut_short_only_to_keep_other_load_on():
    loads = pump((0, 1, 30), min_up_minutes=120)
    assert solve(small_problem([10, 10, 10], generators=[DIESEL], deferrable_loads=loads)).series["pump.kw"] == approx(
        [30, 30, 0]
    )
    plan = solve(small_problem([10, 90, 10], generators=[DIESEL], deferrable_loads=loads), "rules")
    assert plan.series["pump.kw"] == approx([30, 0, 0]) and not plan.series["town.shed_kw"].any()
    assert "pump stops before its least run is over" in plan.warnings[0]


def test_a_task_that_ends_after_the_plan_takes_only_what_cannot_wait():
    loads = pump(min_kw=0, tasks=[{"energy_kwh": 100, "from": "2026-06-01T01:00", "until": "2026-06-01T06:00"}])
    assert solve(small_problem([10] * 4, grid=GRID, deferrable_loads=loads)).series["pump.kw"] == approx([0, 30, 10, 0])


def test_a_window_follows_the_local_clock_across_its_changes():
    site = small_site(timezone="Europe/Oslo", deferrable_loads=pump((20, 8, 30), (2, 3, 5)))
    for noon_s, night_hours in ((1_774_699_200, 11), (1_792_843_200, 13)):  # before the changes of 2026
        needs = site.needs(noon_s, noon_s + 86_400)
        assert [(need.until_s - need.from_s) / 3600 for need in needs] == [night_hours, 1 if night_hours == 11 else 2]


def test_the_referee_refuses_a_run_outside_the_window_or_below_the_least_power():
    problem = small_problem([10] * 3, grid=GRID, deferrable_loads=pump((0, 2, 30)))
    values = dict(solve(problem).series.values)
    for kw, rule in (([30.0, 0, 30], "window"), ([15.0, 15, 0], "output_range")):
        changed = {"pump.kw": np.array(kw), "pump.running": np.sign(kw), "grid.kw": 10 + np.array(kw)}
        assert [violation.rule for violation in judge(problem, values | changed).violations] == [rule]


@pytest.mark.parametrize("solver", ["dp", "pso"])
def test_the_solvers_that_cannot_plan_a_deadline_say_so(solver):
    with pytest.raises(InputError, match="pump"):
        solve(small_problem([10], generators=[DIESEL], deferrable_loads=pump((0, 1, 30))), solver)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"min_kw": 0, "min_up_minutes": 30}, r"\[pump\].min_up_minutes: needs a min_kw"),
        ({"daily": [{"from": "25:00", "energy_kwh": 1}]}, r"daily\[0\].from: must be a time of day"),
        ({"tasks": [{"until": "soon", "energy_kwh": 1}]}, r"tasks\[0\].until: 'soon' is not an ISO 8601 time"),
    ],
)
def test_a_bad_load_is_refused_with_its_place(fields, words):
    with pytest.raises(InputError, match=words):
        small_site(deferrable_loads=pump(**fields))
