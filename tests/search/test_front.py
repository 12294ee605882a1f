import numpy as np
import pytest

from app.search.front import trace_front
from app.search.pareto import ParetoArchive, balance_target, balanced_index, utopia_nadir
from app.search.task import Settings, Space

CUBE = Space([0] * 3, [1] * 3)


def bulging(points):
    """Its front is 1 - x², which no weighted sum can trace."""
    first, height = points[:, 0], 1 + 9 * np.abs(points[:, 1:] - 0.4).mean(axis=1)
    return np.column_stack((first, height * (1 - (first / height) ** 2)))


@pytest.mark.parametrize("seed", range(5))
def test_archive_keeps_what_comparing_all_pairs_keeps(seed):
    values = np.random.default_rng(seed).integers(0, 12, (300, 3)).astype(float)
    values = values[values.sum(axis=1) > 12]
    archive = ParetoArchive(1, 3)
    for rows in np.array_split(np.arange(len(values)), 7):
        archive.add(rows[:, None].astype(float), values[rows])
    undominated = {tuple(row) for row in values if not ((values <= row).all(1) & (values < row).any(1)).any()}
    assert sorted(map(tuple, archive.values)) == sorted(undominated)
    assert np.array_equal(values[archive.points[:, 0].astype(int)], archive.values)


def test_full_archive_drops_the_crowded_and_keeps_the_ends():
    along = np.array([0, 0.01, 0.02, 0.5, 0.7, 1])
    archive = ParetoArchive(1, 2, capacity=5)
    archive.add(along[:, None], np.column_stack((along, 1 - along)))
    assert archive.points[:, 0].tolist() == [0, 0.02, 0.5, 0.7, 1]


def test_balance_ignores_units_and_prefers_an_even_loss():
    front = np.array([[0, 1000], [0.1, 500], [0.35, 350], [1, 0.0]])
    utopia, nadir = utopia_nadir(front)
    assert balance_target(front, utopia, nadir) == pytest.approx([2, 1, 0.7, 2])
    assert balanced_index(front) == 2


@pytest.mark.parametrize("name", ["aco", "gndo", "eo", "empso-q"])
def test_traces_a_front_that_is_not_convex(name):
    shares = []
    front = trace_front(name, CUBE, bulging, Settings(progress=shares.append))
    golden = (np.sqrt(5) - 1) / 2
    assert front.values[front.balanced] == pytest.approx([golden, golden], abs=0.03)
    assert np.median(front.values[:, 1] - (1 - front.values[:, 0] ** 2)) < 0.01
    assert np.array_equal(bulging(front.points), front.values)
    assert 9900 < front.evaluations <= 10_000
    assert shares == sorted(shares)


def test_front_holds_only_feasible_points():
    front = trace_front("aco", CUBE, lambda x: (bulging(x), np.maximum(0.7 - x[:, 0], 0)), Settings(3000))
    assert 0.7 <= front.points[:, 0].min() < 0.71
    empty = trace_front("aco", CUBE, lambda x: (bulging(x), np.ones(len(x))), Settings(500))
    assert (len(empty.points), empty.balanced) == (0, None)
