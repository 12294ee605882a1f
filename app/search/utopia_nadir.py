"""The utopia-nadir balance: equations 13 to 18 of Kreishan and Zobaa 2023 (doi 10.3390/en16104257)."""

import numpy as np

from app.search.task import Floats


def utopia_nadir(front: Floats) -> tuple[Floats, Floats]:
    """Each objective's best value, and its worst among the points that are best in some objective."""
    return front.min(axis=0), front[front.argmin(axis=0)].max(axis=0)


def balance_target(values: Floats, utopia: Floats, nadir: Floats, weights: Floats | float = 1.0) -> Floats:
    """For each row, its summed distances from utopia plus how unequal they are."""
    distances = weights * (values - utopia) / np.where(nadir > utopia, nadir - utopia, 1.0)
    imbalance = np.abs(distances - distances.mean(axis=1, keepdims=True))
    return np.asarray((distances + imbalance).sum(axis=1))


def balanced_index(front: Floats) -> int:
    """The row of a front that gives up least, and most evenly, on all objectives."""
    return int(balance_target(front, *utopia_nadir(front)).argmin())
