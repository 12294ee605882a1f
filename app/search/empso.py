"""Enhanced mixed PSO, and the binary PSO that it is compared with: Premkumar et al. 2023 (Energy Reports 9).

Continuous variables fly, integers fly and are rounded, and a transfer function turns a binary's velocity into a chance.
"""

from collections.abc import Callable
from math import exp

import numpy as np

from app.search.pso import PULL
from app.search.search_run import SearchRun
from app.search.swarm import TOP_SPEED_SHARE, Swarm
from app.search.task import Flags, Floats

LEAST_PULL = 0.5
MOST_PULL = 2.2
TOP_BINARY_SPEED = 6.0

Transfer = Callable[[Flags, Floats, Floats], Flags]
"""From bits, their velocities and uniform draws to the next bits."""


def s_shaped(bits: Flags, velocities: Floats, draws: Floats) -> Flags:
    """Equations 29 and 30: the velocity sets the chance of a 1, whatever the bit was."""
    return np.asarray(draws < 1 / (1 + np.exp(-velocities)))


def v_shaped(bits: Flags, velocities: Floats, draws: Floats) -> Flags:
    """Equations 31 and 32: the speed sets the chance of a flip."""
    return bits ^ (draws < 2 / np.pi * np.arctan(np.pi / 2 * np.abs(velocities)))


def quadratic(bits: Flags, velocities: Floats, draws: Floats) -> Flags:
    """Equations 33 and 32: a flip is rare at low speed, and sure from half the top speed."""
    return bits ^ (draws < (velocities / (0.5 * TOP_BINARY_SPEED)) ** 2)


def exponential_pulls(share: float) -> tuple[float, float]:
    """Equations 26 and 27: the cognitive coefficient falls over the run, and the social one rises."""
    early = (MOST_PULL - LEAST_PULL) * exp(-((4 * share) ** 2))
    return LEAST_PULL + early, MOST_PULL - early


def empso(run: SearchRun, transfer: Transfer) -> None:
    _mixed_swarm(run, transfer, exponential_pulls)


def binary_pso(run: SearchRun) -> None:
    _mixed_swarm(run, s_shaped, lambda _: (PULL, PULL))


def _mixed_swarm(run: SearchRun, transfer: Transfer, pulls: Callable[[float], tuple[float, float]]) -> None:
    space = run.space
    # An integer that moved less than one a step would be rounded back for ever.
    top_speed = np.maximum(TOP_SPEED_SHARE * (space.high - space.low), space.integer)
    swarm = Swarm(run, np.where(space.binary, TOP_BINARY_SPEED, top_speed))
    for positions in (swarm.positions, swarm.own_best.points, run.best.points):
        positions[:] = run.nearest_points(positions)
    binary = np.flatnonzero(space.binary)
    while run.has_budget():
        bits = swarm.positions[:, binary] == 1
        swarm.fly(*pulls(run.share))
        swarm.positions = run.nearest_points(swarm.positions)  # Equation 34.
        swarm.positions[:, binary] = transfer(bits, swarm.velocities[:, binary], run.random.random(bits.shape))
        swarm.score()
