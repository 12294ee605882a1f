"""Which of two points is the better: the one with less violation, and between equals the one with the lower value."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.kernels import kernel
from app.search.task import Floats


class Scored(NamedTuple):
    """Points, one to a row, with their scores."""

    points: Floats
    values: Floats
    violations: Floats

    def take(self, rows: NDArray[np.intp]) -> "Scored":
        return Scored(self.points[rows], self.values[rows], self.violations[rows])

    def joined(self, other: "Scored") -> "Scored":
        return Scored(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


def unscored(count: int, variables: int) -> Scored:
    """Places that any scored point will take."""
    return Scored(np.zeros((count, variables)), np.full(count, np.inf), np.full(count, np.inf))


@kernel
def keep_better(
    points: Floats, values: Floats, violations: Floats, trials: Floats, trial_values: Floats, trial_violations: Floats
) -> None:
    """Replace each row by its trial unless that is worse. Taking ties lets a search drift across a plateau."""
    for row in range(len(values)):
        if not _beats(values[row], violations[row], trial_values[row], trial_violations[row]):
            values[row], violations[row] = trial_values[row], trial_violations[row]
            for column in range(points.shape[1]):
                points[row, column] = trials[row, column]


@kernel
def keep_leaders(
    points: Floats, values: Floats, violations: Floats, trials: Floats, trial_values: Floats, trial_violations: Floats
) -> None:
    """Let each trial in turn replace the first leader that does not beat it."""
    for row in range(len(trial_values)):
        value, violation = trial_values[row], trial_violations[row]
        for place in range(len(values)):
            if _beats(values[place], violations[place], value, violation):
                continue
            values[place], violations[place] = value, violation
            for column in range(points.shape[1]):
                points[place, column] = trials[row, column]
            break


@kernel
def _beats(value: float, violation: float, other_value: float, other_violation: float) -> bool:
    return violation < other_violation or (violation == other_violation and value < other_value)
