"""Several objectives at once: a series of single-objective searches that all feed one Pareto archive."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import monotonic

import numpy as np

from app.search.minimize import minimize
from app.search.pareto import ParetoArchive, balance_target, balanced_index, utopia_nadir
from app.search.search_run import SearchRun
from app.search.task import SMALLEST_POPULATION, Floats, Objective, Settings, Space

Target = Callable[[Floats], Floats]
"""From rows of objectives to the one value that a search minimises."""

LEAN = 3.0
"""How much more one objective weighs than the others, in the searches between an end of the front and its middle."""
TIE_BREAK = 1e-3
"""The others' weight while one objective is sought alone. With none, the end found could overstate the nadir."""
BALANCED_SHARE = 0.3
"""What the last search, with equal weights, gets of the budget."""


@dataclass(frozen=True, eq=False)
class Front:
    """The feasible points found that none of the others dominates, one to a row."""

    points: Floats
    values: Floats
    balanced: int | None
    """The row that the utopia-nadir balance picks. None if no feasible point was found."""
    evaluations: int


def trace_front(name: str, space: Space, objective: Objective, settings: Settings) -> Front:
    """Search for each objective alone, then leaning toward each, then for the balance of all.

    The objective's values have a column for each objective.
    """
    tracer = _Tracer(name, space, objective, settings)
    count = tracer.archive.values.shape[1]
    stage_share = (1 - BALANCED_SHARE) / (2 * count)
    for stage, alone in enumerate(np.eye(count)):
        tracer.search(partial(np.dot, b=(alone + TIE_BREAK) / tracer.spread), (stage + 1) * stage_share)
    for stage, alone in enumerate(np.eye(count), start=count):
        tracer.search(tracer.balance(1 + (LEAN - 1) * alone), (stage + 1) * stage_share)
    tracer.search(tracer.balance(np.ones(count)), 1.0)
    points, values = tracer.archive.points, tracer.archive.values
    return Front(points, values, balanced_index(values) if len(values) else None, tracer.spent)


class _Tracer:
    def __init__(self, name: str, space: Space, objective: Objective, settings: Settings) -> None:
        self._name, self._space, self._objective, self._settings = name, space, objective, settings
        self._started = monotonic()
        self._seeds = np.random.default_rng([settings.seed, 1])
        self.spent = 0
        first = SearchRun(space, objective, settings)
        points = first.nearest_points(first.first_positions())
        values, violations = self._evaluate(points)
        self.archive = ParetoArchive(len(space), values.shape[1])
        self.archive.add(points[violations <= 0], values[violations <= 0])
        spread = values.std(axis=0)
        self.spread: Floats = np.where(spread > 0, spread, 1.0)
        self._nearest_feasible = points[[violations.argmin()]]

    def balance(self, weights: Floats) -> Target:
        if not len(self.archive.values):
            return partial(np.dot, b=weights / self.spread)
        utopia, nadir = utopia_nadir(self.archive.values)
        return partial(balance_target, utopia=utopia, nadir=nadir, weights=weights)

    def search(self, target: Target, until_share: float) -> None:
        """Minimise a target, from the best point so far for it, until this share of the whole budget is spent."""
        whole, archive = self._settings, self.archive
        evaluations = None if whole.evaluations is None else round(until_share * whole.evaluations) - self.spent
        seconds = whole.seconds * (until_share if evaluations is None else 1) - (monotonic() - self._started)
        if seconds <= 0 or (evaluations is not None and evaluations < SMALLEST_POPULATION):
            return
        start = archive.points[[target(archive.values).argmin()]] if len(archive.values) else self._nearest_feasible
        settings = Settings(evaluations, seconds, whole.population, int(self._seeds.integers(2**32)), start)
        result = minimize(self._name, self._space, partial(self._score, target), settings)
        self._nearest_feasible = result.point[None]

    def _score(self, target: Target, points: Floats) -> tuple[Floats, Floats]:
        values, violations = self._evaluate(points)
        self.archive.add(points[violations <= 0], values[violations <= 0])
        return target(values), violations

    def _evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """Values and violations; an unusable point gets zeros and an infinite violation."""
        answer = self._objective(points)
        values, violations = answer if isinstance(answer, tuple) else (answer, np.zeros(len(points)))
        usable = np.isfinite(values).all(axis=1) & np.isfinite(violations)
        self.spent += len(points)
        whole = self._settings
        if whole.progress is not None:
            elapsed_share = min((monotonic() - self._started) / whole.seconds, 1.0)
            whole.progress(self.spent / whole.evaluations if whole.evaluations else elapsed_share)
        return np.where(usable[:, None], values, 0.0), np.where(usable, violations, np.inf)
