"""Generalized normal distribution optimization, as in Barnawi 2023 (doi 10.3390/su152115671), equations 69 to 79."""

import numpy as np
from numpy.typing import NDArray

from app.kernels import kernel
from app.search.ranking import keep_better
from app.search.search_run import SearchRun
from app.search.task import Floats


def gndo(run: SearchRun) -> None:
    population = run.first_generation()
    count, variables = population.points.shape
    while run.has_budget():
        best = run.best.points[0]
        ranks = np.lexsort((population.values, population.violations)).argsort()
        trials = np.empty_like(population.points)
        exploiters, explorers = np.split(run.random.permutation(count), [run.random.binomial(count, 0.5)])
        # Equation 72 is the Box-Muller transform without its factor of 2: a normal draw with a variance of 1/2.
        draws = run.random.normal(0, np.sqrt(0.5), (len(exploiters), variables))
        _exploit(population.points, exploiters, best, population.points.mean(axis=0), draws, trials)
        beta = run.random.random(len(explorers))
        reach = np.abs(run.random.standard_normal((2, len(explorers)))) * (beta, 1 - beta)
        _explore(population.points, explorers, _three_others(run.random, explorers, count), ranks, reach, trials)
        inside = (trials >= run.space.box_low) & (trials <= run.space.box_high)
        keep_better(*population, *run.score(np.where(inside, trials, best)))  # Equations 77 and 79.


def _three_others(random: np.random.Generator, members: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """For each member, three others that all differ."""
    offsets = 1 + random.random((len(members), count - 1)).argpartition(2, axis=1)[:, :3]
    return np.asarray((members[:, None] + random.permuted(offsets, axis=1)) % count)


@kernel
def _exploit(
    points: Floats, members: NDArray[np.int64], best: Floats, mean: Floats, draws: Floats, trials: Floats
) -> None:
    """Equations 69 to 71: draw around the centre of the member, the best and the population's mean."""
    for index, row in enumerate(members):
        for column in range(points.shape[1]):
            own = points[row, column]
            centre = (own + best[column] + mean[column]) / 3
            variance = ((own - centre) ** 2 + (best[column] - centre) ** 2 + (mean[column] - centre) ** 2) / 3
            trials[row, column] = centre + np.sqrt(variance) * draws[index, column]


@kernel
def _explore(
    points: Floats,
    members: NDArray[np.int64],
    others: NDArray[np.int64],
    ranks: NDArray[np.int64],
    reach: Floats,
    trials: Floats,
) -> None:
    """Equations 74 to 76: step along two differences, each pointing from the worse of a pair to the better."""
    for index, row in enumerate(members):
        first, second, third = others[index, 0], others[index, 1], others[index, 2]
        own_reach = reach[0, index] if ranks[row] < ranks[first] else -reach[0, index]
        far_reach = reach[1, index] if ranks[second] < ranks[third] else -reach[1, index]
        for column in range(points.shape[1]):
            own_step = own_reach * (points[row, column] - points[first, column])
            far_step = far_reach * (points[second, column] - points[third, column])
            trials[row, column] = points[row, column] + own_step + far_step
