"""The two ways to the distribution of cost: the point estimate, and Monte Carlo."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from app.model.series import Floats
from app.physics.scatter import factor_at
from app.studies.cases import Case, caveat_warnings, caveats
from app.studies.parallel import Item, Workers
from app.studies.results import Document
from app.studies.risk.gram_charlier import GramCharlier
from app.studies.risk.inputs import UncertainDay
from app.studies.risk.options import RiskOptions
from app.studies.risk.point_estimate import Moments, concentrations, estimate

_STEPS_A_TASK = 250
"""A task plans about this many steps in all: enough to be worth sending, and soon cancelled."""
_CURVE_POINTS = 161


class PlanSample(NamedTuple):
    cost: float
    caveats: list[str]
    gap_cost: float
    """How far above the optimum the plan may be."""


@dataclass(frozen=True)
class CostDistribution:
    moments: Moments
    quantiles: Floats
    curve: Document
    """`cost`, with the `density` and the `cumulative` probability at each."""
    variances: Floats
    """The variance that each input causes alone."""
    runs: int
    warnings: list[str]
    standard_error: float | None = None


def by_point_estimate(day: UncertainDay, options: RiskOptions, workers: Workers) -> CostDistribution:
    points = {scatter: concentrations(scatter) for scatter in {scatter for _, _, scatter in day.inputs}}
    trials = [(index, factor) for index, given in enumerate(day.inputs) for factor in points[given.scatter].factors]
    outcomes = _plan_all(day, workers, partial(_try_each, day, options), [(0, 1.0), *trials])
    centre, *costs = (outcome.cost for outcome in outcomes)
    weights = np.array([points[given.scatter].weights for given in day.inputs])
    moments, variances = estimate(centre, np.reshape(costs, (-1, 2)), weights)
    warnings = caveat_warnings([outcome.caveats for outcome in outcomes])
    if below_zero := sorted({day.inputs[index].name for index, factor in trials if factor < 0}):
        warnings.append(f"{', '.join(below_zero)} would be tried below zero, so this is rough. Use monte-carlo.")
    if not moments.std:
        return _certain(moments.mean, day, options, len(outcomes), warnings)
    # The plan at the forecast has a weight of about -m/3, which magnifies whatever it misses its optimum by.
    if (error := weights.sum() * max(outcome.gap_cost for outcome in outcomes)) > moments.std / 4:
        warnings.append(f"The plans' gaps could move the mean by up to {error:,.2f}. Use monte-carlo.")
    series = GramCharlier(moments)
    warnings += [
        f"The Gram-Charlier density is negative for costs from {low:,.2f} to {high:,.2f} (by a probability of "
        f"{lost:.2g}), so quantiles near there are unsound. Use monte-carlo."
        for low, high, lost in series.negative_spans()
    ]
    cost = moments.mean + moments.std * np.linspace(-4, 4, _CURVE_POINTS)
    curve = {"cost": cost, "density": series.density(cost), "cumulative": series.cumulative(cost)}
    quantiles = series.quantiles(np.array(options.quantiles))
    return CostDistribution(moments, quantiles, curve, variances, len(outcomes), warnings)


def by_monte_carlo(day: UncertainDay, options: RiskOptions, workers: Workers) -> CostDistribution:
    outcomes = _plan_all(day, workers, partial(_sample, day, options), range(options.samples))
    costs = np.array([outcome.cost for outcome in outcomes])
    warnings = caveat_warnings([outcome.caveats for outcome in outcomes])
    mean, std = float(costs.mean()), float(costs.std(ddof=1))
    if std <= 1e-9 * abs(mean):
        return _certain(mean, day, options, len(costs), warnings)
    standard = (costs - mean) / costs.std()
    moments = Moments(mean, std, float(np.mean(standard**3)), float(np.mean(standard**4)) - 3)
    density, edges = np.histogram(costs, bins=min(round(2 * len(costs) ** (1 / 3)), _CURVE_POINTS), density=True)
    cost = (edges[:-1] + edges[1:]) / 2
    curve = {"cost": cost, "density": density, "cumulative": np.searchsorted(np.sort(costs), cost) / len(costs)}
    covariances = sum(_scores(day, options, draw) * (costs[draw] - mean) for draw in range(len(costs))) / len(costs)
    # Chance alone gives each input a squared covariance of the variance over the count.
    variances = np.maximum(np.square(covariances) - std**2 / len(costs), 0)
    quantiles = np.quantile(costs, options.quantiles)
    return CostDistribution(moments, quantiles, curve, variances, len(costs), warnings, std / np.sqrt(len(costs)))


def _certain(cost: float, day: UncertainDay, options: RiskOptions, runs: int, warnings: list[str]) -> CostDistribution:
    curve: Document = {"cost": [], "density": [], "cumulative": []}
    quantiles, variances = np.full(len(options.quantiles), cost), np.zeros(len(day.inputs))
    warnings = [*warnings, "None of the uncertain inputs changes the cost."]
    return CostDistribution(Moments(cost, 0.0, 0.0, 0.0), quantiles, curve, variances, runs, warnings)


def _plan_all(
    day: UncertainDay, workers: Workers, plan: Callable[[Sequence[Item]], list[PlanSample]], items: Sequence[Item]
) -> list[PlanSample]:
    size = max(_STEPS_A_TASK // len(day.forecast), 1)
    tasks = [items[first : first + size] for first in range(0, len(items), size)]
    return [outcome for done in workers.map(plan, tasks, until=1) for outcome in done]


def _outcome(day: UncertainDay, options: RiskOptions, factors: Floats) -> PlanSample:
    plan = Case(day.site, day.outcome(factors), options).plan()
    return PlanSample(plan.cost, caveats(day.site, plan), (plan.solver.gap or 0.0) * abs(plan.objective))


def _try_each(day: UncertainDay, options: RiskOptions, trials: Sequence[tuple[int, float]]) -> list[PlanSample]:
    indices = np.arange(len(day.inputs))
    return [_outcome(day, options, np.where(indices == index, factor, 1.0)) for index, factor in trials]


def _scores(day: UncertainDay, options: RiskOptions, draw: int) -> Floats:
    return np.random.default_rng([options.seed, draw]).standard_normal(len(day.inputs))


def _sample(day: UncertainDay, options: RiskOptions, draws: Sequence[int]) -> list[PlanSample]:
    scores = np.array([_scores(day, options, draw) for draw in draws])
    factors = [factor_at(given.scatter, column) for given, column in zip(day.inputs, scores.T, strict=True)]
    return [_outcome(day, options, row) for row in np.transpose(factors)]
