"""The equilibrium optimizer, as in ElSayed et al. 2021 (doi 10.3390/en14051373), with its inventors' constants."""

import numpy as np

from app.kernels import kernel
from app.search.ranking import keep_better, keep_leaders
from app.search.search_run import SearchRun
from app.search.task import Floats

EXPLORATION = 2.0
EXPLOITATION = 1.0
GENERATION_PROBABILITY = 0.5
LEADERS = 4


def eo(run: SearchRun) -> None:
    particles = run.first_generation()
    leaders = particles.take(np.lexsort((particles.values, particles.violations))[:LEADERS])
    while run.has_budget():
        time = (1 - run.share) ** (EXPLOITATION * run.share)
        turnover = 1 - run.random.random(particles.points.shape)
        decay = np.exp(-time * turnover)
        trials = run.random.random(particles.points.shape)
        choices = run.random.random((run.population, 3))
        _balance_masses(particles.points, leaders.points, turnover, decay, choices, trials)
        scored = run.score(trials.clip(run.space.box_low, run.space.box_high, out=trials))
        keep_leaders(*leaders, *scored)
        keep_better(*particles, *scored)


@kernel
def _balance_masses(
    points: Floats, leaders: Floats, turnover: Floats, decay: Floats, choices: Floats, trials: Floats
) -> None:
    """Move each particle about a candidate from the pool: one of the leaders, or their mean.

    `trials` comes in holding the uniform draws that choose each move's direction.
    """
    pool = np.zeros((LEADERS + 1, points.shape[1]))
    for place in range(LEADERS):
        for column in range(points.shape[1]):
            pool[place, column] = leaders[place, column]
            pool[LEADERS, column] += leaders[place, column] / LEADERS
    for row in range(points.shape[0]):
        candidate = int(choices[row, 0] * (LEADERS + 1))
        control = 0.5 * choices[row, 1] if choices[row, 2] >= GENERATION_PROBABILITY else 0.0
        for column in range(points.shape[1]):
            own, equilibrium, rate = points[row, column], pool[candidate, column], turnover[row, column]
            exponential = (EXPLORATION if trials[row, column] >= 0.5 else -EXPLORATION) * (decay[row, column] - 1)
            generation = control * (equilibrium - rate * own) * exponential
            trials[row, column] = (
                equilibrium + (own - equilibrium) * exponential + generation / rate * (1 - exponential)
            )
