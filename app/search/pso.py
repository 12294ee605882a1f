"""Particle swarm optimization, plain and customized: Amir, Shareef and Awwad 2023 (doi 10.3390/en16083400)."""

import numpy as np

from app.search.search_run import SearchRun
from app.search.swarm import TOP_SPEED_SHARE, Swarm

PULL = 2.0
ALONE_SHARE = 0.2
"""The paper's w1: for this share of a customized run, particles ignore the swarm's best."""
RELOCATION_SHARE = 0.1


def _plain_swarm(run: SearchRun) -> Swarm:
    return Swarm(run, TOP_SPEED_SHARE * (run.space.box_high - run.space.box_low))


def pso(run: SearchRun) -> None:
    """Equations 10 and 11."""
    swarm = _plain_swarm(run)
    while run.has_budget():
        swarm.fly(PULL, PULL)
        swarm.score()


def cpso(run: SearchRun) -> None:
    """Equations 12 and 13."""
    swarm = _plain_swarm(run)
    while run.has_budget():
        leader = np.lexsort((swarm.own_best.values, swarm.own_best.violations))[0]
        swarm.positions[leader] *= 1 - RELOCATION_SHARE * run.random.random()
        swarm.fly(PULL, 0.0 if run.share <= ALONE_SHARE else PULL)
        swarm.score()
