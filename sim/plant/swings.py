"""Gusts, cloud and load noise within a step. They are seeded, and keep each step's mean."""

from math import exp, inf, sqrt
from random import Random
from typing import NamedTuple

import numpy as np

from app.model.series import Floats
from app.model.site import Site
from sim.plant.setpoints import Values


class Turbulence(NamedTuple):
    share: float
    """The standard deviation, as a share of the step's mean."""
    memory_s: float
    """The time in which the autocorrelation falls to 1/e."""


LOAD_NOISE = Turbulence(0.03, 60)
BY_RENEWABLE_KIND = {
    "wind": Turbulence(0.11, 30),
    "solar": Turbulence(0.12, 90),
    "hydro": Turbulence(0.01, 120),
    "other": Turbulence(0.03, 60),
}


class Swing:
    """One point's swings: an Ornstein-Uhlenbeck process, less its mean over each step."""

    def __init__(self, turbulence: Turbulence, most_kw: float, sample_s: float, random: Random) -> None:
        spans = sample_s / turbulence.memory_s
        self._kept = exp(-spans)
        # A sample is the mean over its span, so a long one swings less.
        self._share = turbulence.share * sqrt(2 * (spans - 1 + self._kept)) / spans
        self._most_kw, self._random = most_kw, random
        self._level = random.gauss()

    def around(self, mean_kw: float, samples: int) -> Floats:
        """Swings that would pass 0 or the rating are scaled down, since clipping them would move the mean."""
        levels, fresh = np.empty(samples), sqrt(1 - self._kept**2)
        for sample in range(samples):
            levels[sample] = self._level = self._kept * self._level + fresh * self._random.gauss()
        swing_kw: Floats = (levels - levels.mean()) * self._share * mean_kw
        if not 0 < mean_kw < self._most_kw or not swing_kw.min() < 0 < swing_kw.max():
            return np.full(samples, mean_kw)
        fit = min(1.0, mean_kw / -swing_kw.min(), (self._most_kw - mean_kw) / swing_kw.max())
        return np.clip(mean_kw + fit * swing_kw, 0, self._most_kw)


class Swings:
    def __init__(self, site: Site, samples: int, seed: int, variability: float) -> None:
        kinds = {load.points.demand_kw: (LOAD_NOISE, load.max_kw or inf) for load in site.loads}
        kinds |= {own.points.available_kw: (BY_RENEWABLE_KIND[own.kind], own.rated_kw) for own in site.renewables}
        sample_s, self._samples = 60 * site.control.step_minutes / samples, samples
        self._swings = {
            point: Swing(kind._replace(share=kind.share * variability), most_kw, sample_s, Random(f"{seed} {point}"))
            for point, (kind, most_kw) in kinds.items()
            if samples > 1 and variability
        }

    def within(self, conditions: Values) -> list[Values]:
        """The conditions of each of a step's samples."""
        kw = {point: swing.around(conditions[point], self._samples).tolist() for point, swing in self._swings.items()}
        return [{**conditions, **{point: kw[point][sample] for point in kw}} for sample in range(self._samples)]
