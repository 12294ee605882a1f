"""The searches as solvers, held to the referee and to proven optima."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest

from app.examples import example_path
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.model.errors import InputError
from app.model.parsing import parse_site
from app.model.series import Series
from app.model.settings import SEARCHES
from app.planning.lowering import lower
from app.planning.problem import ChargeTarget, Hold
from app.planning.referee import judge
from app.planning.searches.coverage import uncovered
from app.planning.searches.encoding import Encoding
from app.planning.setup import make_problem, nominal_problem
from app.planning.solution import NoPlanError, Options
from app.planning.solve import solve
from tests.planning.random_sites import START_S, random_case, random_problem

QUICK = Options(quick=True)


def example(name):
    site = load_site(example_path(name))
    return make_problem(site, load_series(site, [example_path(name, "day.csv")]).series)


def small_problem(demand_kw, inputs=(), **assets):
    site = parse_site({"id": "small", "loads": [{"id": "town"}], **assets})
    return make_problem(site, Series.regular(START_S, 60, {"town.demand_kw": demand_kw, **dict(inputs)}))


def priced_problem(seed):
    """A random site with the costs that span steps, and prices that run the wrong way."""
    document, series = random_case(seed, grid=True, wear=True)
    document["grid"] |= {"demand_charge": {"price_per_kw": 2, "peak_so_far_kw": 30}}
    document["grid"] |= {"emissions_kg_per_kwh": {"co2": 0.5}}
    document |= {"emission_prices_per_kg": {"nox": 3}, "emission_caps_kg_per_day": {"co2": 900}}
    for battery in document["batteries"]:
        battery["wear"]["life_objective"] = {"weight": 0.1, "reference_cost": 300, "reference_cycles": 350}
    return make_problem(
        parse_site(document), series.with_values({"grid.export_price": series["grid.export_price"] * 3})
    )


def live_problem(seed):
    """A random site as live control poses it: unequal steps, carried state, losses, a day's end and holds."""
    random = np.random.default_rng(seed)
    document, series = random_case(seed, steps=16)
    for unit in document["generators"] + document["batteries"]:
        unit["grid_forming"] = bool(random.random() < 0.6)
    edges_s = START_S + 60 * np.cumsum([0] + [5] * 8 + [15] * 4 + [60] * 4)
    problem = make_problem(parse_site(document), Series(edges_s, series.values))
    site, unit = problem.site, problem.site.generators[0]
    runs = {name: run._replace(lead_minutes=0 if run.running else 7) for name, run in problem.state.generators.items()}
    holds = [Hold(unit.id, 10, 13, (unit.min_kw + unit.max_kw) / 2 if seed % 2 else None)]
    holds += [Hold(battery.id, 3, 5, random.choice([-30, 0, 30])) for battery in site.batteries[1:]]
    return replace(
        problem,
        live=True,
        state=replace(problem.state, generators=runs, shifted_kwh={"town": 4.0}),
        prices=replace(problem.prices, shed_weight=30, stored={battery.id: 0.2 for battery in site.batteries}),
        charge_targets=tuple(ChargeTarget(battery.id, 12, 0.5) for battery in site.batteries),
        holds=tuple(holds) if seed % 3 else (),
        day_ends=(13,),
        urgency=np.linspace(3, 1, 16),
        loss_kw=random.uniform(0, 5, 16),
        departure_prices={unit.id: random.uniform(-3, 3, 16)},
    )


def limited_problem(seed):
    return random_problem(seed, limited=True, start_stop=False)


@pytest.mark.parametrize("pose", [random_problem, priced_problem, live_problem, limited_problem])
def test_any_genes_give_a_plan_that_the_referee_passes_at_the_same_objective(pose):
    judged = 0
    for seed in range(60):
        problem = pose(seed)
        encoding = Encoding(lower(problem))
        points = np.random.default_rng(seed).uniform(-1.3, 1.3, (6, len(encoding.space)))
        points = np.where(encoding.space.binary, points > 0, points.clip(-1, 1))
        for point, objective, violation in zip(points, *encoding.score(points), strict=True):
            plan = judge(problem, encoding.values(point))
            if violation:
                assert problem.holds, seed
                assert {broken.rule for broken in plan.violations} <= {"hold"}, seed
            else:
                assert not plan.violations, seed
                assert objective == pytest.approx(plan.objective, rel=1e-6), seed
                judged += 1
    assert judged > 280


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pose", "usual_excess"), [(random_problem, 0.01), (priced_problem, 0.05), (live_problem, 0.02)]
)
def test_plans_lie_just_above_the_proven_optimum(pose, usual_excess):
    excesses = []
    for seed in range(0, 27, 3):
        problem = pose(seed)
        optimum = solve(problem, "milp").objective
        excesses.append((solve(problem, "empso-q", QUICK).objective - optimum) / abs(optimum))
    assert min(excesses) > -1e-3
    assert np.median(excesses) < usual_excess


@pytest.mark.parametrize("name", ["cpso", "empso-q", "eo", "gndo", "aco"])
@pytest.mark.slow
def test_market_4_is_cheaper_than_the_papers_best(name):
    plan = solve(example("market-4"), name)
    assert 8485.58 < plan.cost < (8485.59 * 1.01 if name == "empso-q" else 8729.87)
    assert (plan.solver.name, plan.solver.status, plan.solver.gap) == (name, "feasible", None)


def test_eo_reaches_the_optimum_of_low_voltage():
    assert solve(example("low-voltage"), "eo").cost == pytest.approx(269.796, rel=1e-3)


def test_a_short_live_plan_lies_just_above_the_proven_optimum():
    for seed in (0, 1, 2):
        problem = live_problem(seed)
        optimum = solve(problem, "milp").objective
        assert solve(problem, "eo").objective == pytest.approx(optimum, rel=0.01)


def test_repair_does_not_force_a_start_that_would_leave_a_surplus():
    big = {"id": "big", "min_kw": 100, "max_kw": 200, "cost_per_kwh": 0.3, "min_up_minutes": 180}
    plan = solve(small_problem([120, 0, 0], generators=[big]), "pso")
    assert plan.series["big.running"].tolist() == [0, 0, 0]


def test_a_search_stopped_at_once_says_so_and_has_a_dearer_plan():
    plan = solve(example("market-4"), "empso-q", Options(time_limit_seconds=0))
    assert plan.solver.status == "time_limit"
    assert plan.cost > 8485.59 * 1.01


def planned(seed):
    plan = solve(random_problem(1, steps=6), "cpso", Options(seed=seed))
    return {point: column.tolist() for point, column in plan.series.values.items()}


@pytest.mark.slow
def test_a_seed_gives_the_same_plan_in_any_worker():
    here = [planned(seed) for seed in range(3)]
    with ProcessPoolExecutor(2, get_context("spawn")) as workers:
        assert list(workers.map(planned, range(3))) == here


@pytest.mark.parametrize("name", SEARCHES)
def test_a_site_with_nothing_to_choose_is_still_planned(name):
    assert solve(small_problem([10, 20], grid={"import_price": 0.5}), name).cost == pytest.approx(15)


def test_a_slow_unit_climbs_before_the_load_arrives():
    slow = {"id": "slow", "max_kw": 300, "cost_per_kwh": 0.3, "ramp_up_kw_per_minute": 100 / 60, "must_run": True}
    problem = small_problem([100, 100, 100, 350], generators=[slow], grid={"import_price": 0.1, "max_import_kw": 150})
    assert solve(problem, "eo").series["slow.kw"] == pytest.approx([0, 0, 100, 200], abs=1)


def test_a_hold_that_no_plan_can_keep_is_not_served():
    battery = {"id": "store", "capacity_kwh": 10, "max_charge_kw": 50, "max_discharge_kw": 50, "initial_soc": 0.5}
    problem = replace(small_problem([40, 40], batteries=[battery]), holds=(Hold("store", 0, 2, 40),))
    with pytest.raises(NoPlanError, match="holds"):
        solve(problem, "gndo")


def test_what_the_encoding_lacks_is_refused_by_name():
    sun = {"id": "sun", "rated_kw": 10, "over_schedule_cost_per_kwh": 0.1}
    problem = small_problem([5], {"sun.available_kw": [8]}, renewables=[sun])
    with pytest.raises(InputError, match="aco cannot plan with over_schedule_cost_per_kwh of sun"):
        solve(problem, "aco")
    robust = parse_site({"id": "hedged", "uncertainty": {"method": "robust", "load_band": 0.1}})
    assert list(uncovered(lower(nominal_problem(robust)))) == ["a robust commitment (uncertainty.method)"]
