"""Paths of forecast error, correlated in time, and the inputs that follow from them."""

from collections.abc import Iterable

import numpy as np

from app.forecasting.scenarios.reduction import keep_distribution, most_probable
from app.forecasting.scenarios.wheel import COARSE_WHEEL, FINE_WHEEL
from app.model.errors import InputError
from app.model.points import PRICES, asset_of, quantity_of
from app.model.series import Floats, Series
from app.model.site import Site
from app.physics.scatter import scatters

MAX_DRAWN_VALUES = 30_000_000
_FEATURE_BLOCKS = 12
_WHOLE_WEIGHT = 2.5
"""The whole horizon's energy counts extra, or the kept scenarios would differ too little in it."""


def draw_scenarios(site: Site, inputs: Series) -> tuple[tuple[float, Series], ...]:
    """At most `uncertainty.keep` scenarios, with weights that sum to 1. With no scatter stated, the forecast alone."""
    settings = site.uncertainty
    scatter_of = scatters(site, inputs)
    if not scatter_of:
        return ((1.0, inputs),)
    _check_size(settings.scenarios, len(inputs), len(scatter_of))
    rng = np.random.default_rng(settings.seed)
    values, log_probabilities = {}, {}
    for point, scores in score_paths(site, inputs, scatter_of, settings.scenarios, rng).items():
        stated = settings.inputs.get(point)
        wheel = COARSE_WHEEL if stated and stated.distribution == "normal" else FINE_WHEEL
        slots = wheel.slots_at(scores)
        levels = scatter_of[point](wheel.scores[:, None])
        values[point] = np.take_along_axis(levels, slots, axis=0)
        if settings.reduction == "most-probable":
            log_probabilities[asset_of(point)] = np.log(wheel.probabilities)[slots] @ (np.ptp(levels, axis=0) > 0)
    draws = np.hstack(list(values.values()))
    if settings.reduction == "most-probable":
        weights, kept = most_probable(draws, np.sum(list(log_probabilities.values()), axis=0), settings.keep)
    else:
        weights, kept = keep_distribution(draws, _features(site, inputs, values), settings.keep, rng)
    return tuple(
        (float(weight), inputs.with_values(dict(zip(values, np.split(row.copy(), len(values)), strict=True))))
        for weight, row in zip(weights, kept, strict=True)
        if weight > 0
    )


def _check_size(draws: int, steps: int, points: int) -> None:
    if draws * steps * points > MAX_DRAWN_VALUES:
        most = MAX_DRAWN_VALUES // (steps * points)
        raise InputError.at("uncertainty.scenarios", f"at most {most} fit with {points} inputs over {steps} steps")


def score_paths(
    site: Site, inputs: Series, points: Iterable[str], count: int, rng: np.random.Generator
) -> dict[str, Floats]:
    """Standard normal scores as [draw, step] that forget their past exponentially. The grid's prices share a path."""
    memory_s = site.uncertainty.correlation_minutes * 60
    middles_s = (inputs.edges_s[:-1] + inputs.edges_s[1:]) / 2
    carried = np.exp(-np.diff(middles_s) / memory_s) if memory_s else np.zeros(len(inputs) - 1)
    assets = list(dict.fromkeys(map(asset_of, points)))
    scores = rng.standard_normal((len(inputs), len(assets), count))
    scores[1:] *= np.sqrt(1 - carried**2)[:, None, None]
    for step, share in enumerate(carried):
        scores[step + 1] += share * scores[step]
    return {point: scores[:, assets.index(asset_of(point))].T for point in points}


def _features(site: Site, inputs: Series, values: dict[str, Floats]) -> Floats:
    """What tells draws apart for a plan: the net load, and prices scaled to the demand, over a few blocks of time."""
    demand_kw = sum(float(inputs.get(load.points.demand_kw, 0).mean()) for load in site.loads) or 1.0
    net_kw = np.zeros_like(next(iter(values.values())))
    prices_kw = []
    for point, rows in values.items():
        if quantity_of(point) in PRICES:
            prices_kw.append(rows * demand_kw / (np.abs(inputs[point]).mean() or 1.0))
        else:
            net_kw += rows if quantity_of(point) == "demand_kw" else -rows
    blocks = (inputs.times_s - inputs.start_s) * _FEATURE_BLOCKS // (inputs.end_s - inputs.start_s)
    hours = (blocks[:, None] == np.unique(blocks)) * inputs.hours[:, None]
    spans = hours / np.sqrt(hours.sum(axis=0))
    whole = _WHOLE_WEIGHT * inputs.hours / np.sqrt(inputs.hours.sum())
    return np.column_stack([net_kw @ whole, *(rows @ spans for rows in (net_kw, *prices_kw))])
