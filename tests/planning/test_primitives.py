"""What the primitives can say beyond today's assets: bounds that change by step.

No site lowers to these, so the referee cannot judge them. They are held to closed forms.
"""

from dataclasses import replace

import numpy as np
import pytest

from app.model.assets.units import Conversion
from app.planning.dp import coverage as dp_coverage
from app.planning.dp.solver import solve_dp
from app.planning.lowering import lower
from app.planning.milp import solve_milp
from app.planning.rules import solve_by_rules
from app.planning.searches import coverage as search_coverage
from app.planning.searches.solver import solve_by_search
from app.planning.solution import Options
from tests.planning.small import BATTERY, DIESEL, small_problem

EXACT = Options(gap=1e-7)
SOLVERS = {
    "milp": lambda primitives: solve_milp(primitives, EXACT).values,
    "dp": lambda primitives: solve_dp(primitives, EXACT).values,
    "rules": lambda primitives: solve_by_rules(primitives).values,
    "pso": lambda primitives: solve_by_search("pso", primitives, EXACT).values,
}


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
