"""What a search is given and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

Objective = Callable[[Floats], Floats | tuple[Floats, Floats]]
"""Scores a population, one point to a row: the values to minimise, or those and each point's violation.

A violation is the summed amount by which constraints are broken, and 0 where all hold.
A point with a score that is not finite ranks below all others.
"""

SMALLEST_POPULATION = 4


class Space:
    """The variables' bounds, and which take whole values. A binary variable is an integer from 0 to 1."""

    def __init__(self, low: ArrayLike, high: ArrayLike, integer: ArrayLike | None = None) -> None:
        self.low: Floats = np.array(low, dtype=np.float64)
        self.high: Floats = np.array(high, dtype=np.float64)
        self.integer: Flags = np.zeros(self.low.shape, bool) if integer is None else np.array(integer, dtype=bool)
        if self.low.ndim != 1 or not self.low.shape == self.high.shape == self.integer.shape:
            raise ValueError("low, high and integer need one entry for each variable")
        self.low[self.integer] = np.ceil(self.low[self.integer])
        self.high[self.integer] = np.floor(self.high[self.integer])
        empty = ~(np.isfinite(self.low) & np.isfinite(self.high) & (self.low <= self.high))
        if empty.any():
            raise ValueError(f"variable {empty.argmax()} needs finite bounds with a value between them")
        self.binary: Flags = self.integer & (self.low == 0) & (self.high == 1)
        # Searches move in a box that is half a unit wider, so that rounding favours no integer over the end ones.
        self.box_low: Floats = self.low - 0.5 * self.integer
        self.box_high: Floats = self.high + 0.5 * self.integer

    def __len__(self) -> int:
        return len(self.low)


@dataclass(frozen=True, eq=False)
class Settings:
    evaluations: int | None = 10_000
    """Never exceeded. With None the budget is `seconds`, and the result depends on the machine's speed."""
    seconds: float = inf
    """Cuts the search short, after the generation in which it passes."""
    population: int = 50
    seed: int = 0
    starts: Floats | None = None
    """Points for the first population, one to a row. The result is never worse than the best of them."""
    progress: Callable[[float], None] | None = None
    """Told the share done after each generation. It cancels the search by raising."""

    def __post_init__(self) -> None:
        if self.evaluations is None and self.seconds == inf:
            raise ValueError("a search needs a budget in evaluations or in seconds")
        if self.population < SMALLEST_POPULATION:
            raise ValueError(f"the population must be at least {SMALLEST_POPULATION}")
        if self.evaluations is not None and self.evaluations < SMALLEST_POPULATION:
            raise ValueError(f"the budget must be at least {SMALLEST_POPULATION} evaluations")


@dataclass(frozen=True, eq=False)
class SearchResult:
    point: Floats
    value: float
    violation: float
    evaluations: int
    timed_out: bool
    """Whether `seconds` passed before the evaluations were spent."""
    history: Floats
    """A row for each generation: evaluations so far, the best point's value, and its violation."""

    @property
    def feasible(self) -> bool:
        return self.violation == 0
