"""The roulette wheel of Kreishan and Zobaa (2023), with its slots laid out over standard normal scores."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from app.model.series import Floats

SPAN = 7.5
"""The deviations that the slots cover between them. The two end slots take the tails as well."""


@dataclass(frozen=True, eq=False)
class Wheel:
    scores: Floats
    """The mean score in each slot."""
    probabilities: Floats

    @classmethod
    def of(cls, slots: int) -> Self:
        edges = np.linspace(-SPAN / 2, SPAN / 2, slots + 1)
        edges[[0, -1]] = -np.inf, np.inf
        probabilities = np.diff(ndtr(edges))
        density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
        return cls(-np.diff(density) / probabilities, probabilities)

    def slots_at(self, scores: Floats) -> NDArray[np.intp]:
        count = len(self.scores)
        return np.clip((scores / SPAN + 0.5) * count, 0, count - 1).astype(np.intp)


COARSE_WHEEL = Wheel.of(15)
"""Slots half a deviation wide: the paper's wheel for loads."""
FINE_WHEEL = Wheel.of(30)
"""For skewed inputs, and those that pass through a power curve."""
