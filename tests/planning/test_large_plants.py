"""The search for a large plant's commitment, against enumeration, the branch and bound, and the referee."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pytest

from app.model.parsing import parse_site
from app.model.series import Series
from app.planning.commitment import coverage
from app.planning.lowering import lower
from app.planning.milp import solve_milp
from app.planning.milp.highs import HighsSolver
from app.planning.setup import make_problem
from app.planning.solution import Options
from app.planning.solve import refereed, solve
from tests.planning.large_sites import FEATURES, START_S, large_problem
from tests.planning.random_sites import random_problem

LIVE = Options(gap=2e-3, quick=True)
PLAIN = dict.fromkeys(FEATURES, False)


@pytest.fixture
def branchings(monkeypatch):
    """How often HiGHS has been asked for integers."""
    calls, run = [], HighsSolver._solve

    def counted(self, low, high, integer, *more, **named):
        calls.extend([1] * integer)
        return run(self, low, high, integer, *more, **named)

    monkeypatch.setattr(HighsSolver, "_solve", counted)
    return calls


def without_search(monkeypatch, problem, options):
    with monkeypatch.context() as patch:
        patch.setattr(coverage, "FEWEST_DECISIONS", np.inf)
        return solve(problem, "milp", options)


def cheapest_by_enumeration(units, demand_kw):
    """Every set in every hour, with each set's units loaded in merit order."""
    sets = list(itertools.product((0, 1), repeat=len(units)))

    def hourly(flags, kw):
        running = sorted((unit for unit, on in zip(units, flags, strict=True) if on), key=lambda u: u["cost_per_kwh"])
        cost, kw = (
            sum(u["cost_per_hour"] + u["min_kw"] * u["cost_per_kwh"] for u in running),
            kw - sum(u["min_kw"] for u in running),
        )
        for unit in running if kw >= 0 else ():
            more_kw = min(kw, unit["max_kw"] - unit["min_kw"])
            cost, kw = cost + more_kw * unit["cost_per_kwh"], kw - more_kw
        return np.inf if kw else cost

    starts = np.maximum(np.array(sets) - np.array(sets)[:, None], 0) @ [unit["start_cost"] for unit in units]
    least = np.append(0.0, np.full(len(sets) - 1, np.inf))
    for kw in demand_kw:
        least = (least[:, None] + starts).min(axis=0) + [hourly(flags, kw) for flags in sets]
    return least.min()


def test_like_units_that_are_counted_together_cost_what_every_set_of_them_would(branchings):
    small = {"min_kw": 100, "max_kw": 300, "cost_per_hour": 14, "cost_per_kwh": 0.25, "start_cost": 9}
    medium = {"min_kw": 200, "max_kw": 500, "cost_per_hour": 22, "cost_per_kwh": 0.23, "start_cost": 20}
    large = {"min_kw": 400, "max_kw": 900, "cost_per_hour": 30, "cost_per_kwh": 0.22, "start_cost": 45}
    units = [kind | {"id": f"unit-{place}"} for place, kind in enumerate((small, medium, small, large, medium, small))]
    demand_kw = np.round(1300 + 800 * np.sin(np.arange(30) / 3))
    site = parse_site({"id": "island", "generators": units, "loads": [{"id": "town"}]})
    plan = solve(make_problem(site, Series.regular(START_S, 60, {"town.demand_kw": demand_kw})), "milp", LIVE)
    assert plan.cost == pytest.approx(cheapest_by_enumeration(units, demand_kw.tolist()), rel=1e-4)
    assert not branchings


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["ramps", "cold", "quadratic", "wear", "peak", "outages", "largest_unit"])
def test_a_search_by_itself_comes_near_the_branch_and_bound(feature, monkeypatch, branchings):
    problems = [large_problem(seed, 30, 6, **PLAIN | {feature: True, "batteries": seed}) for seed in range(3)]
    plans = [solve(problem, "milp", LIVE) for problem in problems]
    assert not branchings
    rivals = [without_search(monkeypatch, problem, replace(LIVE, time_limit_seconds=1.5)) for problem in problems]
    above = [plan.objective / rival.objective - 1 for plan, rival in zip(plans, rivals, strict=True)]
    assert max(above) < 0.006
    assert np.mean(above) < 0.002
    for plan, rival in zip(plans, rivals, strict=True):  # the gap that it states is one that holds
        assert plan.objective * (1 - plan.solver.gap) <= rival.objective + 1e-6


def test_thirty_generators_and_four_stores_need_no_branching(branchings):
    plan = solve(large_problem(3, 24, 30, **PLAIN | {"ramps": True, "batteries": 4}), "milp", LIVE)
    assert (branchings, plan.penalties, plan.violations) == ([], {}, ())
    assert plan.solver.gap < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_what_a_search_cannot_see_goes_on_to_the_branch_and_bound(seed, monkeypatch):
    problem = large_problem(seed, 30, 6, **PLAIN | {"shift": True, "batteries": 1})
    plan, rival = solve(problem, "milp", LIVE), without_search(monkeypatch, problem, LIVE)
    assert plan.objective <= rival.objective * (1 + LIVE.gap)


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 40))])
def test_a_search_keeps_every_limit_and_spoils_no_proof(seed, monkeypatch):
    problem = random_problem(seed, 8, limited=seed % 2, ruled=seed % 3 == 0)
    best = solve(problem, "milp", Options(gap=1e-6))
    monkeypatch.setattr("app.planning.milp.is_worth_searching", lambda _primitives: True)
    assert solve(problem, "milp", Options(gap=1e-6)).objective == pytest.approx(best.objective, rel=1e-4, abs=1e-3)
    live = solve(problem, "milp", LIVE)
    assert not live.violations
    assert live.penalties.get("shedding", 0) <= best.penalties.get("shedding", 0) + 0.01 * abs(best.objective) + 1e-3


@pytest.mark.slow
def test_a_commitment_that_a_dead_band_spoils_is_not_kept(monkeypatch):
    unit = {"min_kw": 270, "max_kw": 300, "cost_per_hour": 14, "cost_per_kwh": 0.25, "start_cost": 9}
    battery = {"id": "battery", "capacity_kwh": 800, "initial_soc": 0.5, "min_kw": 150}
    battery |= {"max_charge_kw": 200, "max_discharge_kw": 200}
    parts = {"generators": [unit | {"id": f"unit-{place}"} for place in range(6)], "batteries": [battery]}
    site = parse_site(
        {"id": "island", "loads": [{"id": "town"}], "dump_loads": [{"id": "dump", "max_kw": 300}]} | parts
    )
    problem = make_problem(site, Series.regular(START_S, 60, {"town.demand_kw": 900 + 400 * np.sin(np.arange(26) / 3)}))
    rival = without_search(monkeypatch, problem, LIVE)
    assert solve(problem, "milp", LIVE).objective <= rival.objective * (1 + LIVE.gap)


def test_an_earlier_commitment_is_kept_where_the_search_finds_no_better():
    unit = {"min_kw": 100, "max_kw": 300, "cost_per_hour": 14, "cost_per_kwh": 0.25, "start_cost": 9}
    units = [unit | {"id": f"unit-{place}"} for place in range(6)]
    site = parse_site({"id": "island", "generators": units, "loads": [{"id": "town"}]})
    problem = make_problem(site, Series.regular(START_S, 60, {"town.demand_kw": np.linspace(400, 1100, 30)}))
    first, (one, *_, other) = solve_milp(lower(problem), LIVE).values, lower(problem).committed
    assert first[one.running_point].tolist() != first[other.running_point].tolist()
    swapped = {**first, one.running_point: first[other.running_point], other.running_point: first[one.running_point]}
    again = solve_milp(lower(problem), replace(LIVE, start=Series(problem.inputs.edges_s, swapped)))
    assert again.values[one.running_point].tolist() == first[other.running_point].tolist()
    assert not refereed(problem, again, "milp").violations


@pytest.mark.slow
def test_a_live_solve_that_is_kept_waiting_gives_the_same_plan(monkeypatch):
    monkeypatch.setattr(coverage, "FEWEST_DECISIONS", np.inf)
    problem, options = large_problem(2, 12, 8, **PLAIN | {"batteries": 2}), replace(LIVE, time_limit_seconds=3)
    pauses = [3.2]
    waiting = replace(options, progress=lambda _share: time.sleep(pauses.pop() if pauses else 0))
    plain, held = solve(problem, "milp", options), solve(problem, "milp", waiting)
    assert not pauses
    assert (held.solver.status, held.objective) == ("optimal", plain.objective)


def test_a_live_solve_stops_when_its_processor_time_is_spent():
    problem = large_problem(0, 30, 6, **PLAIN | {"shift": True, "batteries": 1})
    plan = solve(problem, "milp", replace(LIVE, time_limit_seconds=1e-3))
    assert (plan.solver.name, plan.solver.status, plan.violations) == ("milp", "time_limit", ())
