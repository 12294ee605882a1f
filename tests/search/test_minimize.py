"""Every algorithm, held to problems whose answers are known."""

from itertools import count, product

import numpy as np
import pytest

from app.model.settings import SEARCHES
from app.search.minimize import ALGORITHMS, minimize
from app.search.task import Settings, Space

CENTRE = np.array([31.0, -57.0, 8.0, 72.0])
BOX = Space([-100] * 4, [100] * 4)
every_algorithm = pytest.mark.parametrize("name", ALGORITHMS)


def bowl(points):
    return ((points - CENTRE) ** 2).sum(axis=1)


class Watched:
    """An objective that keeps what it was asked."""

    def __init__(self, objective):
        self.objective, self.asked = objective, []

    def __call__(self, points):
        self.asked.append(points.copy())
        return self.objective(points)

    @property
    def points(self):
        return np.concatenate(self.asked)


def test_every_search_that_a_site_can_name_exists():
    assert set(ALGORITHMS) == set(SEARCHES)


@every_algorithm
def test_finds_an_optimum_away_from_the_origin(name):
    assert minimize(name, BOX, bowl, Settings()).point == pytest.approx(CENTRE, abs=0.05)


@every_algorithm
def test_stops_at_a_constraint_that_cuts_off_the_optimum(name):
    def inside_the_circle(points):
        return points.sum(axis=1), np.maximum((points**2).sum(axis=1) - 2, 0)

    result = minimize(name, Space([-5, -5], [5, 5]), inside_the_circle, Settings())
    assert result.feasible
    assert -2 <= result.value < -1.995


@every_algorithm
def test_mixed_variables_match_enumeration(name):
    worths, weights = np.array([9, 11, 13, 15, 4, 7, 8, 3.0]), np.array([6, 5, 9, 7, 3, 6, 4, 1.0])

    def knapsack(points):
        bits, crates, ballast = points[:, :8], points[:, 8], points[:, 9]
        load = bits @ weights + 2 * crates
        return -(bits @ worths) - 3.1 * crates + (ballast - 0.3) ** 2, np.maximum(load - 23, 0)

    values, violations = knapsack(np.array([(*rest, 0.3) for rest in product(*[(0, 1)] * 8, range(6))]))
    watched = Watched(knapsack)
    space = Space([0] * 10, [1] * 8 + [5, 1], [True] * 9 + [False])
    result = minimize(name, space, watched, Settings(20_000, population=200))
    assert result.value == pytest.approx(values[violations == 0].min(), abs=0.01)
    assert (watched.points[:, :9] % 1 == 0).all()
    assert ((watched.points >= space.low) & (watched.points <= space.high)).all()


@every_algorithm
def test_a_seed_gives_one_result_and_another_seed_another(name):
    first, again, other = (minimize(name, BOX, bowl, Settings(500, seed=seed)) for seed in (3, 3, 4))
    assert np.array_equal(first.history, again.history)
    assert np.array_equal(first.point, again.point)
    assert first.value != other.value


@every_algorithm
@pytest.mark.parametrize("evaluations", [4, 49, 1030])
def test_keeps_its_budget_and_reports_the_best_that_it_saw(name, evaluations):
    watched = Watched(bowl)
    result = minimize(name, BOX, watched, Settings(evaluations))
    assert evaluations - 50 < len(watched.points) == result.evaluations <= evaluations
    assert result.value == bowl(watched.points).min() == bowl(result.point[None])[0] == result.history[-1, 1]
    assert (np.diff(result.history[:, 1]) <= 0).all()
    assert not result.timed_out


@every_algorithm
def test_is_never_worse_than_its_start(name):
    assert minimize(name, BOX, bowl, Settings(200, starts=CENTRE[None])).value == 0


@every_algorithm
def test_passes_over_points_that_cannot_be_scored(name):
    def holed(points):
        return np.where(points[:, 0] < 0, np.nan, bowl(points)), np.where(points[:, 3] < 0, np.inf, 0)

    assert minimize(name, BOX, holed, Settings()).point == pytest.approx(CENTRE, abs=0.1)


@every_algorithm
def test_says_so_when_nothing_is_feasible(name):
    space = Space([0, 2], [1, 2])
    result = minimize(name, space, lambda points: (points[:, 0], 3 - points[:, 0]), Settings(2000))
    assert not result.feasible
    assert result.point == pytest.approx([1, 2], abs=0.01)


@every_algorithm
def test_progress_cancels_by_raising(name):
    def cancel_halfway(share):
        if share >= 0.5:
            raise InterruptedError

    watched = Watched(bowl)
    with pytest.raises(InterruptedError):
        minimize(name, BOX, watched, Settings(1000, progress=cancel_halfway))
    assert len(watched.points) == 500


def test_seconds_cut_a_search_short_or_are_its_budget(monkeypatch):
    ticks = count()
    monkeypatch.setattr("app.search.search_run.monotonic", lambda: next(ticks))
    cut = minimize("pso", BOX, bowl, Settings(10**6, seconds=20))
    assert cut.timed_out
    assert cut.evaluations < 2000
    timed = minimize("pso", BOX, bowl, Settings(None, seconds=1000))
    assert not timed.timed_out
    assert timed.value < 0.01


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: Space([0, 2], [1, 1]), "variable 1"),
        (lambda: Space([0.2], [0.8], [True]), "variable 0"),
        (lambda: Space([0], [np.inf]), "finite"),
        (lambda: Space([0], [1, 2]), "one entry"),
        (lambda: Settings(None), "budget"),
        (lambda: Settings(population=3), "population"),
        (lambda: minimize("annealing", BOX, bowl, Settings()), "annealing"),
        (lambda: minimize("eo", BOX, lambda points: points, Settings()), "one value"),
        (lambda: minimize("eo", BOX, bowl, Settings(starts=np.zeros((51, 4)))), "51 start points"),
    ],
)
def test_refuses_what_it_cannot_search(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()
