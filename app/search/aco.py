"""Mixed-integer ant colony search (Schlüter, Egea and Banga 2009), as Kreishan and Zobaa 2023 use it.

Ants draw each variable from Gaussian kernels on a ranked archive. A colony that stalls is replaced by a new one,
with the best feasible value so far as its oracle.
"""

import numpy as np
from numpy.typing import NDArray

from app.kernels import kernel
from app.search.oracle import oracle_penalties
from app.search.ranking import Scored
from app.search.search_run import SearchRun
from app.search.task import Flags, Floats

KERNELS = 15
FIRST_ORACLE = 1e9
STALL_GENERATIONS = 10
STALL_SHARE = 1e-4
"""A colony has stalled when its best has gained less than this share of its value for `STALL_GENERATIONS`."""


def aco(run: SearchRun) -> None:
    ants = run.first_generation()
    while run.has_budget():
        oracle = float(run.best.values[0]) if run.best.violations[0] == 0 else FIRST_ORACLE
        _follow_colony(run, ants, oracle)
        if run.has_budget():
            ants = run.best.joined(run.score(_around_best(run)))


def _follow_colony(run: SearchRun, ants: Scored, oracle: float) -> None:
    archive, mark = _ranked(run, ants, oracle)
    generation = stalled = 0
    while run.has_budget() and stalled < STALL_GENERATIONS:
        generation += 1
        ants = run.score(_draw_ants(run, archive.points, generation))
        archive, penalty = _ranked(run, ants.joined(archive), oracle)
        scale = archive.violations[0] or abs(archive.values[0])
        mark, stalled = (penalty, 0) if penalty + STALL_SHARE * scale < mark else (mark, stalled + 1)


def _ranked(run: SearchRun, ants: Scored, oracle: float) -> tuple[Scored, float]:
    """The best ants in order, and the first one's penalty."""
    penalties = np.empty(len(ants.values))
    oracle_penalties(ants.values, ants.violations, oracle, penalties)
    # Beside a far oracle, rounding hides small differences, so the value breaks ties.
    order = np.lexsort((ants.values, penalties))[:KERNELS]
    archive = ants.take(order)
    return archive._replace(points=run.nearest_points(archive.points)), float(penalties[order[0]])


def _draw_ants(run: SearchRun, archive: Floats, generation: int) -> Floats:
    count = len(archive)
    wheel = np.repeat(np.arange(count), np.arange(count, 0, -1))  # A kernel's weight falls linearly with its rank.
    shape = (run.population, len(run.space))
    picks = wheel[run.random.integers(len(wheel), size=shape)]
    ants = run.random.standard_normal(shape)
    _place(ants, archive, picks, _deviations(archive, run.space.integer, generation), run.space.low, run.space.high)
    return ants


def _deviations(archive: Floats, integer: Flags, generation: int) -> Floats:
    """The widest distance in the archive less the narrowest, shrinking with age; for integers, never under a floor."""
    ordered = np.sort(archive, axis=0)
    deviations = (ordered[-1] - ordered[0] - np.diff(ordered, axis=0).min(axis=0)) / generation
    floor = max(1 / generation, (1 - 1 / np.sqrt(max(integer.sum(), 1))) / 2)
    return np.asarray(np.where(integer, np.maximum(deviations, floor), deviations))


def _around_best(run: SearchRun) -> Floats:
    """A new colony: each ant is the best point with some of its variables drawn afresh."""
    fresh = run.random_positions()
    shares = max(len(run.space), 1) ** -run.random.random((run.population, 1))
    return np.where(run.random.random(fresh.shape) < shares, fresh, run.best.points[0])


@kernel
def _place(
    ants: Floats, archive: Floats, picks: NDArray[np.int64], deviations: Floats, low: Floats, high: Floats
) -> None:
    """Turn standard normal draws into positions around the picked kernels."""
    for row in range(ants.shape[0]):
        for column in range(ants.shape[1]):
            position = archive[picks[row, column], column] + deviations[column] * ants[row, column]
            ants[row, column] = min(max(position, low[column]), high[column])
