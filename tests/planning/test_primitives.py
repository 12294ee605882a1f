"""What the primitives can say beyond today's assets: bounds that change by step, and a switched load with a deadline.

No site lowers to these, so the referee cannot judge them. They are held to closed forms and to brute force.
"""

from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pytest

from app.model.assets.units import Conversion
from app.planning.dp import coverage as dp_coverage
from app.planning.dp.solver import solve_dp
from app.planning.lowering import committed_unit, lower
from app.planning.milp import solve_milp
from app.planning.primitives import EnergyNeed, Group, RunState
from app.planning.rules import solve_by_rules
from app.planning.searches import coverage as search_coverage
from app.planning.searches.solver import solve_by_search
from app.planning.solution import Options
from tests.planning.small import BATTERY, DIESEL, SOLAR, small_problem

EXACT = Options(gap=1e-7)
SOLVERS = {
    "milp": lambda primitives: solve_milp(primitives, EXACT).values,
    "dp": lambda primitives: solve_dp(primitives, EXACT).values,
    "rules": lambda primitives: solve_by_rules(primitives).values,
    "pso": lambda primitives: solve_by_search("pso", primitives, EXACT).values,
}
NEED_PRICE = 2.0


def with_pump(problem, *needs, min_kw=30, max_kw=30, **fields):
    primitives, zeros = lower(problem), np.zeros(problem.steps)
    fields = {"initial": RunState(False, 0.0, np.inf)} | fields
    pump = committed_unit(
        problem,
        **{"id": "pump", "kw_point": "pump.kw", "running_point": "pump.running", "group": Group.CONTROLLABLE_LOAD},
        **{"sign": -1, "low_kw": zeros - max_kw, "high_kw": zeros - min_kw},
        **dict.fromkeys(("feed_price", "draw_price", "firm_kw", "reserve_share"), zeros),
        available=zeros == 0,
        needs=tuple(EnergyNeed(*need) for need in needs),
        need_price=NEED_PRICE,
        **fields,
    )
    return replace(primitives, committed=(*primitives.committed, pump))


def test_a_stores_balance_and_its_inverse():
    conversion, kw = Conversion(0.8, 0.5), np.array([-10.0, 0.0, 10.0])
    assert conversion.gain_kwh(kw, 2.0) == pytest.approx([16, 0, -40])
    assert conversion.power_kw(conversion.gain_kwh(kw, 2.0), 2.0) == pytest.approx(kw)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_units_limit_may_change_from_step_to_step(solver):
    dear = DIESEL | {"id": "dear", "cost_per_kwh": 0.6}
    primitives = lower(small_problem([80] * 4, generators=[DIESEL | {"min_kw": 10}, dear]))
    derated = replace(primitives.committed[0], high_kw=np.array([100.0, 50, 20, 100]))
    values = SOLVERS[solver](replace(primitives, committed=(derated, primitives.committed[1])))
    assert values["diesel.kw"] == pytest.approx([80, 50, 20, 80])
    assert values["dear.kw"] == pytest.approx([0, 30, 60, 0])


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_stores_limits_may_change_from_step_to_step(solver):
    primitives = lower(small_problem([40] * 3, generators=[DIESEL], batteries=[BATTERY | {"final_soc": 0}]))
    fading = replace(primitives.stores[0], high_kw=np.array([20.0, 0, 5]), low_kw=np.zeros(3))
    assert SOLVERS[solver](replace(primitives, stores=(fading,)))["battery.kw"] == pytest.approx([20, 0, 5], abs=1e-3)


@pytest.mark.parametrize("solver", ["milp", "rules"])
def test_a_store_charges_ahead_of_a_floor_that_rises(solver):
    primitives = lower(small_problem([10] * 4, generators=[DIESEL], batteries=[BATTERY | {"final_soc": 0}]))
    floor_kwh = np.array([0.0, 0, 90, 0])
    primitives = replace(primitives, stores=(replace(primitives.stores[0], floor_kwh=floor_kwh),))
    assert SOLVERS[solver](primitives)["battery.soc"][2:] == pytest.approx([0.9, 0.8])
    for coverage in (dp_coverage, search_coverage):
        assert list(coverage.uncovered(primitives)) == ["the changing range of battery"]


@pytest.mark.parametrize("seed", range(6))
def test_a_load_with_deadlines_runs_as_brute_force_would_run_it(seed):
    price, needs = np.random.default_rng(seed).uniform(0.1, 0.9, 9), ((0, 5, 60), (5, 9, 90))
    problem = small_problem([20] * 9, {"grid.import_price": price}, grid={"max_export_kw": 0})

    def cost(running):
        runs = [len(list(steps)) for on, steps in groupby([*running, 1]) if on]
        wrong_kwh = sum(abs(30 * sum(running[first:stop]) - kwh) for first, stop, kwh in needs)
        return 30 * price @ running + NEED_PRICE * wrong_kwh if min(runs[:-1], default=2) >= 2 else np.inf

    values = SOLVERS["milp"](with_pump(problem, *needs, min_up_minutes=120))
    assert cost(values["pump.running"]) == pytest.approx(min(map(cost, product((0, 1), repeat=9))))
    assert values["grid.kw"] == pytest.approx(20 + 30 * values["pump.running"])


@pytest.mark.parametrize("solver", ["milp", "rules"])
def test_needs_that_overlap_are_each_met_and_nothing_more_is_drawn(solver):
    problem = small_problem([10] * 6, {"solar.available_kw": [200] * 6}, renewables=[SOLAR])
    kw = SOLVERS[solver](with_pump(problem, (1, 5, 50), (2, 4, 55), min_kw=0))["pump.kw"]
    assert (kw[0], kw[5], kw.sum()) == pytest.approx((0, 0, 105))
    assert kw[2:4].sum() >= 55 - 1e-6


@pytest.mark.parametrize("solver", ["milp", "rules"])
def test_a_deadline_out_of_reach_gets_what_is_spare_and_sheds_nothing(solver):
    values = SOLVERS[solver](with_pump(small_problem([90, 60, 95], generators=[DIESEL]), (0, 3, 90), min_kw=10))
    assert values["pump.kw"] == pytest.approx([10, 30, 0])
    assert not values["town.shed_kw"].any()


@pytest.mark.parametrize("solver", ["milp", "rules"])
@pytest.mark.parametrize(("demand_kw", "pump_kw"), [([10, 10, 10], [30, 30, 0]), ([10, 90, 10], [30, 0, 0])])
def test_a_least_run_is_kept_unless_it_would_shed_other_load(solver, demand_kw, pump_kw):
    running = {"min_up_minutes": 180, "initial": RunState(True, -30.0, 60)}
    values = SOLVERS[solver](with_pump(small_problem(demand_kw, generators=[DIESEL]), (0, 1, 30), **running))
    assert values["pump.kw"] == pytest.approx(pump_kw)
    assert not values["town.shed_kw"].any()


def test_the_solvers_that_cannot_plan_a_deadline_say_so():
    primitives = with_pump(small_problem([10], generators=[DIESEL]), (0, 1, 30))
    assert all("pump" in next(coverage.uncovered(primitives)) for coverage in (dp_coverage, search_coverage))
