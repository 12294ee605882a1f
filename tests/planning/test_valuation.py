"""The valuation and its lattice, against `milp` and closed forms; and the rules' guarding of a peak."""

from statistics import NormalDist

import numba
import numpy as np
import pytest

from app.kernels import rank
from app.planning.lowering import lower
from app.planning.rules import solve_by_rules
from app.planning.solution import Solution
from app.planning.solve import refereed, solve
from app.planning.value.lattice import STATE_ODDS, SURPRISE_ODDS, PathErrors, lattice_of
from app.planning.value.valuation import Valuation
from app.planning.value.view import View, viewed
from app.rows import LEVELS, if_less, least, place_of_least, put_row, row_at
from tests.planning.random_sites import random_problem
from tests.planning.small import BATTERY, DIESEL, small_problem

EMPTY = BATTERY | {"initial_soc": 0}
NORMAL = np.array([NormalDist().inv_cdf((rank + 0.5) / 448) for rank in range(448)])


def demand_lattice(errors_kw, surprises_kw=None):
    zeros, steps = 0 * errors_kw, errors_kw.shape[1]
    surprises = None if surprises_kw is None else PathErrors(surprises_kw, zeros)
    return lattice_of(PathErrors(errors_kw, zeros), surprises, np.zeros(steps), np.ones(steps))


def valued(problem, errors_kw=None, peaks_kw=(0.0,)):
    lattice = demand_lattice(np.zeros((8, problem.steps)) if errors_kw is None else errors_kw)
    return Valuation(View(lower(problem)), lattice, np.array(peaks_kw), np.zeros(problem.steps))


def random_day(seed, kind):
    """Nothing can happen in the first step, so the cost to go from its end is the whole cost."""
    random, later = np.random.default_rng(seed), np.arange(10) > 0
    battery = EMPTY | {"charge_efficiency": random.uniform(0.8, 1), "discharge_efficiency": random.uniform(0.9, 1)}
    battery["discharge_cost_per_kwh"] = random.choice([0, 0.02])
    series = {"battery.available": 1.0 * later, "grid.import_price": random.uniform(0.05, 0.5, 10)}
    series["grid.export_price"] = series["grid.import_price"] * random.uniform(0, 0.9, 10)
    parts = {"batteries": [battery], "grid": {"max_import_kw": 150, "max_export_kw": 30}}
    if kind == "peak":
        parts["grid"]["demand_charge"] = {"price_per_kw": random.uniform(0.3, 2)}
    if kind == "generator":
        unit = {"min_kw": 40, "cost_per_kwh": 0.2, "cost_per_hour": 3, "start_cost": 1, "min_up_minutes": 180}
        parts["generators"], series["diesel.available"] = [DIESEL | unit], 1.0 * later
    return small_problem(random.uniform(20, 100, 10) * later, series, **parts)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))])
@pytest.mark.parametrize("kind", ["prices", "peak", "generator"])
def test_with_no_spread_the_cost_and_the_course_are_milps(kind, seed):
    problem = random_day(seed, kind)
    best = solve(problem, "milp")
    valuation = valued(problem, peaks_kw=np.linspace(0, 150, 151) if kind == "peak" else (0.0,))
    # The referee prices the course, and refuses one that breaks a limit or a minimum up time.
    values = valuation.continued(best.series.steps(0, 1).values, 0)
    course = refereed(problem, Solution(values), "the valuation")
    assert valuation.expected[0, 0, 0, 0] == pytest.approx(best.objective, rel=0.01)
    assert course.objective == pytest.approx(best.objective, rel=0.01)


@pytest.mark.parametrize(("min_up_minutes", "running"), [(60, [0, 0, 1, 0, 0, 0]), (180, [0] * 6)])
def test_a_brief_dear_hour_is_not_worth_a_long_least_run(min_up_minutes, running):
    # The dear hour saves 15, and each other hour of running loses 10.
    unit = DIESEL | {"min_kw": 50, "min_up_minutes": min_up_minutes}
    prices = {"grid.import_price": [0.1, 0.1, 0.6, 0.1, 0.1, 0.1]}
    problem = small_problem([50] * 6, prices, generators=[unit], grid={"max_export_kw": 0})
    values = valued(problem).continued(solve(problem, "milp").series.steps(0, 1).values, 0)
    assert values["diesel.running"].tolist() == running


@pytest.mark.parametrize("quantile", [0.08, 0.23, 0.5, 0.77, 0.92])
def test_a_night_charge_for_an_uncertain_day_is_the_newsvendors_quantile(quantile):
    night, day, demand = 0.4 * (1 - quantile), 0.4, NormalDist(100, 25)
    battery = EMPTY | {"capacity_kwh": 180, "max_charge_kw": 200, "max_discharge_kw": 200}
    problem = small_problem(
        [0, 100], {"grid.import_price": [night, day]}, batteries=[battery], grid={"max_export_kw": 0}
    )
    valuation = valued(problem, np.outer(NORMAL, [0, demand.stdev]))
    assert valuation.course(1, 0).energy_kwh[0] == pytest.approx(demand.inv_cdf(quantile), abs=180 / 39)
    kwh = valuation.pool.levels_kwh
    bought_kwh = np.maximum(100 + 25 * NORMAL[:, None] - kwh, 0).mean(axis=0)
    assert valuation.expected[0, 0, 0] == pytest.approx(day * bought_kwh, abs=0.3)


def wandering_kw(correlation, paths=2000, steps=16):
    errors = np.random.default_rng(1).normal(size=(paths, steps))
    for step in range(1, steps):
        errors[:, step] = correlation * errors[:, step - 1] + np.sqrt(1 - correlation**2) * errors[:, step]
    return 20 * errors


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9, 0.98, 1])
def test_the_lattice_keeps_each_states_odds_and_the_spread_of_the_paths_energy(correlation):
    paths_kw = wandering_kw(correlation)
    lattice = demand_lattice(paths_kw)
    assert lattice.moves.min() >= 0
    assert lattice.moves.sum(axis=2) == pytest.approx(1)
    assert np.abs(STATE_ODDS @ lattice.moves - STATE_ODDS).max() < 1e-3
    assert lattice.demand_kw @ STATE_ODDS == pytest.approx(paths_kw.mean(axis=0))
    # The chain's exact variance of the summed errors, from the end backwards.
    variance, later_kw = 0.0, np.zeros(len(STATE_ODDS))
    for kw, moves in zip((lattice.demand_kw - paths_kw.mean(axis=0)[:, None])[::-1], lattice.moves[::-1], strict=True):
        variance += STATE_ODDS @ (kw * (kw + 2 * later_kw))
        later_kw = moves @ (kw + later_kw)
    assert np.sqrt(variance) == pytest.approx(paths_kw.sum(axis=1).std(), rel=0.08)


def test_surprises_keep_their_mean_and_spread():
    surprises_kw = demand_lattice(np.zeros((len(NORMAL), 2)), np.outer(NORMAL, [10, 10])).surprises_kw[1, -1]
    assert (np.diff(surprises_kw) > 0).all()
    assert surprises_kw @ SURPRISE_ODDS == pytest.approx(0, abs=0.2)
    assert np.sqrt(surprises_kw**2 @ SURPRISE_ODDS) == pytest.approx(10, rel=0.05)


def test_a_renewable_cannot_fall_by_more_than_it_gives():
    zeros, errors_kw = np.zeros((len(NORMAL), 1)), np.clip(20 * NORMAL[:, None], -30, 30)
    lattice = lattice_of(PathErrors(zeros, errors_kw), PathErrors(zeros, errors_kw), np.array([30.0]), np.ones(1))
    assert lattice.surprises_kw[0, :, -1] == pytest.approx([*(30 + lattice.renewable_kw[0]), 30], abs=1e-6)


def shaved(demand_kw, **parts):
    grid = {"import_price": 0.1, "demand_charge": {"price_per_kw": 10, "peak_so_far_kw": 60}}
    return solve_by_rules(lower(small_problem(demand_kw, grid=grid, **parts)), "peak-shaving").values


def test_the_peak_shaving_rule_refills_up_to_the_peak_and_gives_only_above_it():
    values = shaved([40, 60, 90, 10, 10], batteries=[BATTERY | {"final_soc": 0}])
    assert values["grid.kw"] == pytest.approx([60, 60, 60, 60, 20])


def test_the_rules_pass_a_peak_rather_than_shed():
    values = shaved([150], batteries=[BATTERY | {"final_soc": 0}])
    assert [values[point][0] for point in ("battery.kw", "grid.kw", "town.shed_kw")] == pytest.approx([50, 100, 0])


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))])
def test_two_unlike_stores_on_crowded_levels_cost_what_milp_finds(seed):
    random, later = np.random.default_rng(seed), np.arange(8) > 0
    small = EMPTY | {"capacity_kwh": 40, "charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    large = EMPTY | {"id": "large", "capacity_kwh": 150, "charge_efficiency": 0.7, "discharge_efficiency": 0.9}
    series = {"battery.available": 1.0 * later, "large.available": 1.0 * later}
    series["grid.import_price"] = np.repeat((0.1, 0.5), 4) * random.uniform(0.9, 1.1, 8)
    problem = small_problem(
        random.uniform(30, 50, 8) * later, series, batteries=[small, large], grid={"max_export_kw": 0}
    )
    valuation = valued(problem)
    assert np.diff(valuation.pool.levels_kwh, 2).min() > 0
    assert valuation.expected[0, 0, 0, 0] == pytest.approx(solve(problem, "milp").objective, rel=0.02)


@pytest.mark.slow
def test_every_level_of_a_random_site_has_a_way_on():
    for seed in range(60):
        primitives = lower(random_problem(seed, limited=bool(seed % 2), ruled=seed % 3 == 0))
        lattice = demand_lattice(wandering_kw(0.8, 40, primitives.steps))
        valuation = Valuation(viewed(primitives, "", {}), lattice, np.zeros(1), np.zeros(primitives.steps))
        assert np.abs(valuation.expected).max() < 1e10, seed


@pytest.mark.slow
def test_rows_and_ranks_are_numpys():
    @numba.njit
    def worked(values, start, found, ranks):
        one, other = row_at(values, start), row_at(values, start + LEVELS)
        put_row(found, 1, if_less(one, other, 2.0 - one * other, other + 0.5))
        rank(values, ranks)
        return least(one), place_of_least(one)

    for start in range(LEVELS + 1):
        values = np.random.default_rng(start).integers(-20, 20, 3 * LEVELS) * 1.0  # with many that are equal
        found, ranks = np.zeros(LEVELS + 2), np.empty(len(values), np.int64)
        one, other = values[start : start + 2 * LEVELS].reshape(2, LEVELS)
        assert worked(values, start, found, ranks) == (one.min(), one.argmin())
        assert found.tolist() == [0, *np.where(one < other, 2 - one * other, other + 0.5), 0]
        assert ranks.tolist() == values.argsort(kind="stable").argsort().tolist()
