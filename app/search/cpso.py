"""Customized PSO: equations 12 and 13 of Amir, Shareef and Awwad 2023 (doi 10.3390/en16083400)."""

import numpy as np

from app.search.pso import PULL, plain_swarm
from app.search.search_run import SearchRun

ALONE_SHARE = 0.2
"""The paper's w1: for this share of the run, particles ignore the swarm's best."""
RELOCATION_SHARE = 0.1


def cpso(run: SearchRun) -> None:
    swarm = plain_swarm(run)
    while run.has_budget():
        leader = np.lexsort((swarm.own_best.values, swarm.own_best.violations))[0]
        swarm.positions[leader] *= 1 - RELOCATION_SHARE * run.random.random()
        swarm.fly(PULL, 0.0 if run.share <= ALONE_SHARE else PULL)
        swarm.score()
