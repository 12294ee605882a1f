"""The oracle penalty of Schlüter and Gerdts 2010 (Journal of Global Optimization 47, 293-325)."""

from math import sqrt

import numpy as np

from app.kernels import kernel
from app.search.task import Floats

_NEAR_WEIGHT = (6 * sqrt(3) - 2) / (6 * sqrt(3))


@kernel
def oracle_penalties(values: Floats, violations: Floats, oracle: float, penalties: Floats) -> None:
    """Fill in one number to rank each point by. `oracle` is a guess at the best feasible value.

    Below the oracle only violation counts, until there is none. Above it, the excess and the violation are blended.
    """
    for row in range(len(values)):
        excess, violation = values[row] - oracle, violations[row]
        if violation == np.inf:
            penalties[row] = np.inf
        elif excess <= 0:
            penalties[row] = violation if violation > 0 else excess
        else:
            weight = _excess_weight(excess, violation)
            penalties[row] = weight * excess + (1 - weight) * violation


@kernel
def _excess_weight(excess: float, violation: float) -> float:
    if violation < excess / 3:
        return (excess * _NEAR_WEIGHT - violation) / (excess - violation)
    if violation <= excess:
        return 1 - 1 / (2 * sqrt(excess / violation))
    return sqrt(excess / violation) / 2
