"""Scenarios for an island: each bus's load and each renewable is drawn by roulette wheel, once for all the hours."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.forecasting.scenarios.reduction import keep_distribution, most_probable
from app.forecasting.scenarios.wheel import COARSE_WHEEL, FINE_WHEEL
from app.model.assets.renewables import Renewable
from app.model.series import Floats
from app.model.settings import Distribution
from app.physics.flow.layout import Layout
from app.physics.scatter import factor_at, scatters
from app.physics.weather import wind_kw
from app.studies.dump_load.island import Island, turbines


class LoadPart(NamedTuple):
    """What one load draws at one bus."""

    bus: int
    kw: Floats
    kvar: Floats


@dataclass(frozen=True, eq=False)
class Scenarios:
    weights: Floats
    load_factors: Floats
    """[scenario, load part]"""
    renewable_kw: Floats
    """[scenario, renewable, step]"""

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: slice) -> "Scenarios":
        return Scenarios(self.weights[rows], self.load_factors[rows], self.renewable_kw[rows])


def load_parts(island: Island, layout: Layout) -> list[LoadPart]:
    parts = []
    for load in island.site.loads:
        demand_kw, row = island.inputs[load.points.demand_kw], layout.row[load.id]
        kw, kvar = -layout.kw_per_kw[:, row], -layout.kvar_per_kw[:, row]
        loaded = np.flatnonzero((kw != 0) | (kvar != 0))
        parts += [LoadPart(int(bus), kw[bus] * demand_kw, kvar[bus] * demand_kw) for bus in loaded]
    return parts


def draw(island: Island) -> tuple[Scenarios, Scenarios]:
    """All the scenarios, and the reduced set that stands for them."""
    options, sources, steps = island.options, island.site.renewables, len(island.inputs)
    count, rng = options.scenarios, np.random.default_rng(options.seed)
    mean_kw = np.array([part.kw.mean() for part in load_parts(island, Layout(island.site))])
    slots = COARSE_WHEEL.slots_at(rng.standard_normal((count, len(mean_kw))))
    factors = np.maximum(1 + options.load_std * COARSE_WHEEL.scores, 0)[slots]
    log_probabilities = np.log(COARSE_WHEEL.probabilities)[slots].sum(axis=1) * (options.load_std > 0)
    renewable_kw = np.empty((count, len(sources), steps))
    for index, source in enumerate(sources):
        levels_kw, spun = _levels_kw(island, source), FINE_WHEEL.slots_at(rng.standard_normal(count))
        renewable_kw[:, index] = levels_kw[spun]
        log_probabilities += np.log(FINE_WHEEL.probabilities)[spun] * np.ptp(levels_kw, axis=0).any()
    draws = np.hstack([factors, renewable_kw.reshape(count, -1)])
    if options.reduction == "most-probable":
        weights, kept = most_probable(draws, log_probabilities, options.keep)
    else:
        features = np.column_stack([factors @ mean_kw, renewable_kw.mean(axis=2)])
        weights, kept = keep_distribution(draws, features, options.keep, rng)
    kept_factors, kept_kw = np.split(kept, [len(mean_kw)], axis=1)
    every = Scenarios(np.full(count, 1 / count), factors, renewable_kw)
    return every, Scenarios(weights, kept_factors, kept_kw.reshape(len(kept), len(sources), steps))


def _levels_kw(island: Island, source: Renewable) -> Floats:
    """Its output as [slot of the wheel, step]."""
    point, wind, scores = source.points.available_kw, island.options.wind_speed, FINE_WHEEL.scores[:, None]
    if wind and source in turbines(island.site):
        speed = Distribution(distribution="weibull", std_share=min(wind.std_m_s / wind.mean_m_s, 3))
        levels_kw = wind_kw(source, wind.mean_m_s * factor_at(speed, scores))
    else:
        scatter = scatters(island.site, island.inputs).get(point)
        levels_kw = scatter(scores) if scatter else island.inputs[point]
    return np.broadcast_to(levels_kw, (len(scores), len(island.inputs)))
