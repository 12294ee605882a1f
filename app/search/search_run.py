"""What all the algorithms share in a run: random numbers, the budget, scoring, and the best point so far."""

from time import monotonic

import numpy as np

from app.kernels import kernel
from app.search.ranking import Scored, keep_leaders, unscored
from app.search.task import Flags, Floats, Objective, SearchResult, Settings, Space


class SearchRun:
    def __init__(self, space: Space, objective: Objective, settings: Settings) -> None:
        self.space = space
        self.random = np.random.default_rng(settings.seed)
        self.population = min(settings.population, settings.evaluations or settings.population)
        self.best = unscored(1, len(space))
        self._objective = objective
        self._settings = settings
        self._started = monotonic()
        self._spent = 0
        self._history: list[tuple[int, float, float]] = []

    @property
    def share(self) -> float:
        """How much of the budget is spent: the papers' iteration over their last iteration."""
        if self._settings.evaluations is not None:
            return self._spent / self._settings.evaluations
        return 1.0 if self._out_of_time() else (monotonic() - self._started) / self._settings.seconds

    def has_budget(self) -> bool:
        """Whether the budget allows another generation."""
        return self._has_evaluations_left() and not self._out_of_time()

    def random_positions(self) -> Floats:
        """A population drawn evenly from the space."""
        return self.random.uniform(self.space.box_low, self.space.box_high, (self.population, len(self.space)))

    def first_positions(self) -> Floats:
        """A scattered population with the start points in it."""
        positions = self.random_positions()
        if self._settings.starts is not None:
            starts = np.reshape(self._settings.starts, (-1, len(self.space)))
            if len(starts) > self.population:
                raise ValueError(f"{len(starts)} start points do not fit in a population of {self.population}")
            positions[: len(starts)] = np.clip(starts, self.space.low, self.space.high)
        return positions

    def first_generation(self) -> Scored:
        return self.score(self.first_positions())

    def score(self, positions: Floats) -> Scored:
        """Score the points nearest to these positions. The answer keeps the positions as they are."""
        answer = self._objective(self.nearest_points(positions))
        values, violations = answer if isinstance(answer, tuple) else (answer, np.zeros(len(positions)))
        scored = Scored(positions, np.array(values, dtype=np.float64), np.array(violations, dtype=np.float64))
        if not scored.values.shape == scored.violations.shape == (len(positions),):
            raise ValueError("the objective must give one value, and one violation if any, for each point")
        _rank_unusable_last(scored.values, scored.violations)
        keep_leaders(*self.best, *scored)
        self._spent += len(positions)
        self._history.append((self._spent, self.best.values[0], self.best.violations[0]))
        if self._settings.progress is not None:
            self._settings.progress(self.share)
        return scored

    def nearest_points(self, positions: Floats) -> Floats:
        points = np.empty_like(positions)
        _round_integers(positions, self.space.integer, self.space.low, self.space.high, points)
        return points

    def result(self) -> SearchResult:
        return SearchResult(
            point=self.nearest_points(self.best.points)[0],
            value=float(self.best.values[0]),
            violation=float(self.best.violations[0]),
            evaluations=self._spent,
            timed_out=self._settings.evaluations is not None and self._has_evaluations_left(),
            history=np.array(self._history),
        )

    def _has_evaluations_left(self) -> bool:
        return self._settings.evaluations is None or self._spent + self.population <= self._settings.evaluations

    def _out_of_time(self) -> bool:
        return monotonic() - self._started >= self._settings.seconds


@kernel
def _round_integers(positions: Floats, integer: Flags, low: Floats, high: Floats, points: Floats) -> None:
    for row in range(positions.shape[0]):
        for column in range(positions.shape[1]):
            position = positions[row, column]
            nearest = np.floor(position + 0.5) if integer[column] else position
            points[row, column] = min(max(nearest, low[column]), high[column])


@kernel
def _rank_unusable_last(values: Floats, violations: Floats) -> None:
    for row in range(len(values)):
        if np.isfinite(values[row]) and np.isfinite(violations[row]):
            violations[row] = max(violations[row], 0.0)
        else:
            values[row] = violations[row] = np.inf
