"""The search for the Pareto front, by independent runs (colonies) whose scored decisions are pooled."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from app.model.series import Flags, Floats, Ints
from app.search.front import trace_front
from app.search.pareto import ParetoArchive
from app.search.task import Settings, Space
from app.studies.dump_load.island import Island
from app.studies.dump_load.scenarios import Scenarios
from app.studies.dump_load.scoring import OBJECTIVES, DumpLoadChoice, Scorer

NEAR_MISS = 1.5
"""If no decision is feasible, the front is of those whose violation is at most this multiple of the least."""
_EVALUATIONS_A_COLONY = 1250
_ANTS = 20
_GAINS_TRIED = 100


class Trials(NamedTuple):
    """Scored decisions. A point is the bus's number, kW, kvar and the gain's logarithm."""

    points: Floats
    objectives: Floats
    violations: Floats

    @classmethod
    def joined(cls, parts: "list[Trials]") -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Ints) -> "Trials":
        return Trials(*(field[rows] for field in self))

    @property
    def acceptable(self) -> Flags:
        """Those within the limits, or if there are none, those nearest to it."""
        solved = np.isfinite(self.objectives).all(axis=1)
        return np.asarray(solved & (self.violations <= NEAR_MISS * self.violations[solved].min(initial=np.inf)))

    def front(self) -> "Trials":
        """By rising cost. Empty only if no decision has a power flow."""
        rows = np.flatnonzero(self.acceptable)
        archive = ParetoArchive(1, len(OBJECTIVES))
        archive.add(rows[:, None].astype(np.float64), self.objectives[rows])
        return self.take(archive.points[archive.values[:, 0].argsort(kind="stable"), 0].astype(np.int64))


def choice_at(island: Island, point: Floats) -> DumpLoadChoice:
    """A dump load of no power draws no reactive power either."""
    number, kw, kvar, log_gain = point.tolist()
    hz_per_kw = float(np.clip(10**log_gain, *island.hz_per_kw_range))
    return DumpLoadChoice(island.buses[int(number)], kw, kvar if kw else 0.0, hz_per_kw, island.pu_per_kvar(hz_per_kw))


def colony_budgets(evaluations: int) -> list[int]:
    count = max(round(evaluations / _EVALUATIONS_A_COLONY), 1)
    return [(evaluations + index) // count for index in range(count)] if evaluations else []


@dataclass(frozen=True)
class Searcher:
    island: Island
    scenarios: Scenarios

    def without_dump_load(self) -> Trials:
        """With only the gain to choose, all of its range can be tried."""
        points = np.zeros((_GAINS_TRIED, 4))
        points[:, 3] = np.log10(np.geomspace(*self.island.hz_per_kw_range, _GAINS_TRIED))
        return self._scored(Scorer(self.island, self.scenarios), points)

    def colony(self, starts: Floats | None, budget: tuple[int, int]) -> Trials:
        number, evaluations = budget
        island, scorer, seen = self.island, Scorer(self.island, self.scenarios), list[Trials]()

        def objective(points: Floats) -> tuple[Floats, Floats]:
            seen.append(self._scored(scorer, points.copy()))
            return seen[-1].objectives, seen[-1].violations

        low, high = np.log10(island.hz_per_kw_range)
        space = Space(
            np.array([0, 0, 0, low]),
            np.array([len(island.buses) - 1, island.max_kw, island.max_kvar, high]),
            np.array([True, False, False, False]),
        )
        seed = int(np.random.default_rng([island.options.seed, number]).integers(2**32))
        trace_front(island.options.search, space, objective, Settings(evaluations, np.inf, _ANTS, seed, starts))
        return Trials.joined(seen)

    def _scored(self, scorer: Scorer, points: Floats) -> Trials:
        scores = scorer.score([choice_at(self.island, point) for point in points])
        return Trials(points, scores.objectives, scores.violations)
