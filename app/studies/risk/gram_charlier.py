"""The Gram-Charlier A series: a normal density, corrected for skewness and kurtosis."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import HermiteE
from scipy.special import ndtr

from app.model.series import Floats
from app.studies.risk.point_estimate import Moments

_SCORES = np.linspace(-8, 8, 16_001)
_NEGLIGIBLE_PROBABILITY = 1e-6


@dataclass(frozen=True)
class GramCharlier:
    moments: Moments

    @property
    def _correction(self) -> HermiteE:
        return HermiteE([1, 0, 0, self.moments.skewness / 6, self.moments.excess_kurtosis / 24])

    @property
    def _grid(self) -> Floats:
        return self.moments.mean + self.moments.std * _SCORES

    def density(self, values: Floats) -> Floats:
        scores = (values - self.moments.mean) / self.moments.std
        return np.asarray(_normal_density(scores) * self._correction(scores) / self.moments.std)

    def cumulative(self, values: Floats) -> Floats:
        scores = (values - self.moments.mean) / self.moments.std
        return np.asarray(ndtr(scores) - _normal_density(scores) * HermiteE(self._correction.coef[1:])(scores))

    def quantiles(self, probabilities: Floats) -> Floats:
        """Where the series is not monotone it is sorted first, so that quantiles never cross."""
        return np.interp(probabilities, np.sort(self.cumulative(self._grid)), self._grid)

    def negative_spans(self) -> list[tuple[float, float, float]]:
        """The ends of each stretch where the density is below zero, and the probability that it takes away."""
        grid = self._grid
        ends = np.flatnonzero(np.diff(self.density(grid) < 0, prepend=False, append=False)).reshape(-1, 2) - [0, 1]
        spans = [(grid[low], grid[high], -np.diff(self.cumulative(grid[[low, high]]))[0]) for low, high in ends]
        return [span for span in spans if span[2] > _NEGLIGIBLE_PROBABILITY]


def _normal_density(scores: Floats) -> Floats:
    return np.asarray(np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi))
