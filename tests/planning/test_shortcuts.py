"""What is shared, remembered or skipped for speed changes no plan and hides no fault."""

from dataclasses import replace

import numpy as np
import pytest

from app.planning.couplings import CostToGo
from app.planning.dp.solver import solve_dp
from app.planning.lowering import lower
from app.planning.milp import solve_milp
from app.planning.referee import judge
from app.planning.rules import solve_by_rules
from app.planning.solution import Options
from tests.planning.small import BATTERY, DIESEL, small_problem

UNIT = DIESEL | {"min_kw": 30, "cost_per_hour": 6, "start_cost": 4}
LIKE_UNITS = [UNIT | {"id": name} for name in "abc"]
DEMAND_KW = [40, 150, 260, 90, 20, 170]


def test_what_problems_share_cannot_be_written_to():
    unit = lower(small_problem([50] * 3, generators=[UNIT])).committed[0]
    with pytest.raises(ValueError, match="read-only"):
        unit.high_kw[0] = 1
    with pytest.raises(TypeError, match="no field top_kw"):
        replace(unit, top_kw=1)


@pytest.mark.parametrize("policy", ["load-following", "cycle-charging"])
def test_limits_and_ramps_that_never_bind_change_no_plan(policy):
    units = [UNIT, UNIT | {"id": "curved", "max_kw": 200, "cost_per_kwh": 0.2, "cost_per_kw2h": 0.001}]
    parts = {"batteries": [BATTERY], "reserve": {"kw": 20}}
    plain = solve_by_rules(lower(small_problem(DEMAND_KW, generators=units, **parts)), policy).values
    ramped = [unit | {"ramp_up_kw_per_minute": 50, "ramp_down_kw_per_minute": 60} for unit in units]
    problem = small_problem(DEMAND_KW, {"diesel.max_kw": [500] * 6}, generators=ramped, **parts)
    for point, column in solve_by_rules(lower(problem), policy).values.items():
        assert column == pytest.approx(plain[point]), point


def test_a_revised_site_is_not_planned_at_its_old_prices():
    problem = small_problem([50], generators=[DIESEL, DIESEL | {"id": "other", "cost_per_kwh": 0.4}])
    assert solve_by_rules(lower(problem)).values["diesel.kw"] == pytest.approx([50])
    dearer = problem.site.generators[0].model_copy(update={"cost_per_hour": 10})
    site = problem.site.model_copy(update={"generators": (dearer, problem.site.generators[1])})
    plan = judge(revised := replace(problem, site=site), solve_by_rules(lower(revised)).values)
    assert plan.series["other.kw"] == pytest.approx([50]) and plan.cost == pytest.approx(20)


@pytest.mark.parametrize("odd", [{}, {"start_cost": 40}, {"grid_forming": False}, {"initial": {"running": True}}])
def test_dp_counts_like_units_together_only_as_far_as_they_are_alike(odd):
    units = [LIKE_UNITS[0] | odd, *LIKE_UNITS[1:]]
    problem = replace(small_problem(DEMAND_KW, generators=units), needs_grid_forming=True)
    by_dp, by_milp = (solver(lower(problem), Options(gap=1e-7)) for solver in (solve_dp, solve_milp))
    best = judge(problem, by_milp.values).objective
    assert (by_dp.estimate, judge(problem, by_dp.values).objective) == pytest.approx((best, best))


def test_dp_ends_on_the_one_of_like_units_that_is_to_run_later():
    primitives = lower(small_problem([50, 50], generators=LIKE_UNITS))
    to_go = CostToGo([], np.zeros(1), np.array([[False, False, True]]), np.zeros((1, 1)))
    solution = solve_dp(replace(primitives, costs_to_go=(to_go,)), Options())
    assert solution.values["c.kw"] == pytest.approx([50, 50])
    assert solution.estimate == pytest.approx(4 + 2 * (6 + 0.3 * 50))


def test_the_referee_names_each_generator_for_its_own_fault():
    units = [LIKE_UNITS[0] | {"min_up_minutes": 120}, LIKE_UNITS[1] | {"ramp_up_kw_per_minute": 0.5}, LIKE_UNITS[2]]
    kw = {"a": [50, 0, 0], "b": [30, 90, 30], "c": [90, 80, 140]}
    values = {"town.kw": [170] * 3, "town.shed_kw": [0] * 3, "town.shifted_kw": [0] * 3}
    for name, own_kw in kw.items():
        values |= {f"{name}.kw": own_kw, f"{name}.running": np.sign(own_kw)}
    problem = small_problem([170] * 3, generators=units)
    plan = judge(problem, {point: np.array(column, float) for point, column in values.items()})
    found = {(each.rule, each.subject, problem.inputs.step_at(each.time_s), each.amount) for each in plan.violations}
    assert found == {("min_up", "a", 1, 60), ("ramp_up", "b", 1, 30), ("output_range", "c.kw", 2, 40)}
