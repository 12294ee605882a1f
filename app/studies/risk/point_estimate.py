"""Hong's 2m+1 point estimate: the moments of a function of m independent inputs, from 2m+1 values of it."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from app.model.series import Floats
from app.model.settings import Distribution
from app.physics.scatter import factor_at


class Concentrations(NamedTuple):
    """The two multiples of its mean at which an input is tried, and their weights."""

    factors: tuple[float, float]
    weights: tuple[float, float]


class Moments(NamedTuple):
    mean: float
    std: float
    skewness: float
    excess_kurtosis: float


def concentrations(scatter: Distribution) -> Concentrations:
    """With the mean, these three points have the input's first four moments."""
    scores, weights = hermegauss(120)
    standard = (factor_at(scatter, scores) - 1) / scatter.std_share
    skewness, kurtosis = (float(np.average(standard**power, weights=weights)) for power in (3, 4))
    reach = sqrt(kurtosis - 0.75 * skewness**2)
    high, low = skewness / 2 + reach, skewness / 2 - reach
    return Concentrations(
        (1 + scatter.std_share * high, 1 + scatter.std_share * low),
        (1 / (high * (high - low)), -1 / (low * (high - low))),
    )


def estimate(centre: float, values: Floats, weights: Floats) -> tuple[Moments, Floats]:
    """The moments, and the variance that each input causes alone. `values` and `weights` are [input, 2].

    The shape comes from the sum of each input's own cumulants. Hong's weighted sums leave out the products of
    different inputs' effects, which make up most of the third and fourth moments once there are many inputs.
    """
    first, second, third, fourth = ((weights * (values - centre) ** power).sum(axis=1) for power in (1, 2, 3, 4))
    variances = second - first**2
    third_cumulant = third - 3 * second * first + 2 * first**3
    fourth_cumulant = fourth - 4 * third * first - 3 * second**2 + 12 * second * first**2 - 6 * first**4
    mean, variance = centre + float(first.sum()), float(variances.sum())
    if sqrt(max(variance, 0.0)) <= 1e-9 * abs(centre):
        return Moments(mean, 0.0, 0.0, 0.0), np.zeros(len(values))
    skewness, excess = float(third_cumulant.sum()) / variance**1.5, float(fourth_cumulant.sum()) / variance**2
    return Moments(mean, sqrt(variance), skewness, excess), variances
