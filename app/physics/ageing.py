"""Battery ageing: cycle life by depth of discharge, and the life that a state-of-charge history uses."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from app.model.assets.units import Wear
from app.model.series import Floats

# Cycles to end of life at depths of 0.1, 0.2 ... 1: Premkumar et al. 2023, table 1.
_CHEMISTRIES = {
    "lead-acid": (8000, 2500, 1500, 950, 700, 590, 500, 450, 390, 350),
    "nicd": (7900, 5800, 3400, 2000, 1200, 900, 800, 700, 600, 500),
    "nas": (100_000, 60_000, 30_000, 15_000, 10_000, 9000, 7000, 6000, 5000, 4000),
}


class Cycle(NamedTuple):
    depth: float
    times: float
    """1 for a closed cycle, 0.5 for a swing that has not come back."""


class LifeCurve(NamedTuple):
    """cycles = scale × depth^-exponent × exp(-decay × depth): Barnawi 2023, equation 11."""

    scale: float
    exponent: float
    decay: float

    def cycles(self, depth: Floats) -> Floats:
        return self.scale * depth**-self.exponent * np.exp(-self.decay * depth)


def _given_table(wear: Wear) -> tuple[Floats, Floats]:
    if isinstance(wear.cycle_life, str):
        return np.arange(1, 11) / 10, np.array(_CHEMISTRIES[wear.cycle_life], dtype=np.float64)
    depths, cycles = np.array(sorted((row.depth, row.cycles) for row in wear.cycle_life)).T
    return depths, cycles


@lru_cache(maxsize=256)
def life_curve(wear: Wear) -> LifeCurve:
    """The least-squares fit to the logarithm of the table's cycles, with no factor below zero."""
    from scipy.optimize import nnls

    depths, cycles = _given_table(wear)
    if len(depths) == 1:
        return LifeCurve(float(cycles[0] * depths[0]), 1.0, 0.0)
    terms = -np.column_stack([np.log(depths), depths * (len(depths) > 2)])  # two rows cannot fix the decay too
    factors, _ = nnls(terms - terms.mean(axis=0), np.log(cycles) - np.log(cycles).mean())
    return LifeCurve(float(np.exp((np.log(cycles) - terms @ factors).mean())), float(factors[0]), float(factors[1]))


def life_table(wear: Wear) -> tuple[Floats, Floats]:
    """Depths, rising, and the cycles to end of life at each: on the fitted curve, where the battery asks for one."""
    depths, cycles = _given_table(wear)
    return depths, life_curve(wear).cycles(depths) if wear.fit_curve else cycles


def life_per_cycle(wear: Wear, depth: ArrayLike) -> Floats:
    """The share of its life that one full cycle takes from a battery.

    Between a table's rows it is linear. Beyond the rows nothing is known, and it is taken in proportion to depth.
    """
    depths, cycles = _given_table(wear)
    swing = np.asarray(depth, dtype=np.float64)
    nearest = np.clip(swing, depths[0], depths[-1])
    used = 1 / life_curve(wear).cycles(nearest) if wear.fit_curve else np.interp(nearest, depths, 1 / cycles)
    return np.asarray(used * swing / nearest, dtype=np.float64)


def _close_cycles(soc: Iterable[float]) -> tuple[list[float], list[float]]:
    """The depth of each closed cycle, and the turning points that are left, by the four-point rule."""
    closed: list[float] = []
    turns: list[float] = []
    for level in map(float, soc):
        if turns and level == turns[-1]:
            continue
        if len(turns) > 1 and (level > turns[-1]) == (turns[-1] > turns[-2]):
            turns.pop()
        turns.append(level)
        while len(turns) > 3:
            before, inner, after = (abs(b - a) for a, b in pairwise(turns[-4:]))
            if inner > before or inner > after:
                break
            closed.append(inner)
            del turns[-3:-1]
    return closed, turns


def rainflow(soc: Iterable[float]) -> list[Cycle]:
    """The cycles of a charge history, which starts with the charge before the first step. Counts as ASTM E1049."""
    closed, turns = _close_cycles(soc)
    return [Cycle(depth, 1.0) for depth in closed] + [Cycle(abs(b - a), 0.5) for a, b in pairwise(turns)]


def open_turns(soc: Iterable[float]) -> tuple[float, ...]:
    """The rainflow residue, ending with the last state of charge. Counting can resume from it without the past."""
    return tuple(_close_cycles(soc)[1])


def life_used(wear: Wear, soc: Iterable[float]) -> float:
    """The share of the battery's life that a charge history uses, by Miner's rule."""
    depths, times = np.array(rainflow(soc)).reshape(-1, 2).T
    return float(times @ life_per_cycle(wear, depths))
