"""The points that no other beats on every objective, and the choice of one among them.

The choice is the utopia-nadir balance: equations 13 to 18 of Kreishan and Zobaa 2023 (doi 10.3390/en16104257).
"""

import numpy as np

from app.kernels import kernel
from app.search.task import Flags, Floats


class ParetoArchive:
    def __init__(self, variables: int, objectives: int, capacity: int = 1000) -> None:
        self.points: Floats = np.empty((0, variables))
        self.values: Floats = np.empty((0, objectives))
        self._capacity = capacity

    def add(self, points: Floats, values: Floats) -> None:
        """Offer points, one to a row. Of those with the same values the first stays."""
        known = len(self.values)
        points, values = np.concatenate((self.points, points)), np.concatenate((self.values, values))
        kept = np.ones(len(values), dtype=bool)
        _strike_dominated(values, known, kept)
        rows = np.flatnonzero(kept)
        if len(rows) > self._capacity:
            rows = rows[np.sort(np.argsort(-_crowding_distance(values[rows]), kind="stable")[: self._capacity])]
        self.points, self.values = points[rows], values[rows]


def _crowding_distance(values: Floats) -> Floats:
    """The crowding distance: the gap between each point's two neighbours, summed over the objectives."""
    distance = np.zeros(len(values))
    for column in values.T:
        order = np.argsort(column, kind="stable")
        distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / (np.ptp(column) or 1.0)
        distance[order[[0, -1]]] = np.inf
    return distance


@kernel
def _strike_dominated(values: Floats, known: int, kept: Flags) -> None:
    """The first `known` rows are already a front, so only the later ones are compared."""
    for new in range(known, len(values)):
        for old in range(new):
            if not kept[old]:
                continue
            better = worse = False
            for objective in range(values.shape[1]):
                better |= values[new, objective] < values[old, objective]
                worse |= values[new, objective] > values[old, objective]
            if not better:
                kept[new] = False
                break
            kept[old] = worse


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
