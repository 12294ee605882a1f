"""The probability distribution of each uncertain input around its forecast.

Each is a `Scatter`: a function of a standard normal score, so one correlated path of scores serves any distribution.
"""

from collections.abc import Callable
from functools import cache
from math import exp, gamma, lgamma, log1p, sqrt

import numpy as np
from scipy.special import log_ndtr, ndtri

from app.model.assets.renewables import Renewable
from app.model.points import GRID
from app.model.series import Floats, Series
from app.model.settings import Distribution
from app.model.site import Site
from app.physics.weather import available_kw, weather_of

Scatter = Callable[[Floats], Floats]
"""A point's values at scores of shape [..., steps] or [..., 1]."""

OUTCOMES = 20
_P90_SCORE = float(ndtri(0.9))


@cache
def weibull_shape(std_share: float) -> float:
    """The shape whose deviation is exactly this share of its mean, by bisection."""
    low, high = 0.05, 1e6
    for _ in range(60):
        shape = sqrt(low * high)
        too_wide = lgamma(1 + 2 / shape) - 2 * lgamma(1 + 1 / shape) > log1p(std_share**2)
        low, high = (shape, high) if too_wide else (low, shape)
    return shape


def factor_at(scatter: Distribution, scores: Floats) -> Floats:
    """The multiple of its mean that an input takes at each score."""
    if scatter.distribution == "normal":
        return 1 + scatter.std_share * scores
    if scatter.distribution == "lognormal":
        variance = log1p(scatter.std_share**2)
        return np.exp(sqrt(variance) * scores) / exp(variance / 2)
    shape = weibull_shape(scatter.std_share)
    return np.asarray((-log_ndtr(-scores)) ** (1 / shape) / gamma(1 + 1 / shape))


def scatters(site: Site, inputs: Series) -> dict[str, Scatter]:
    """The scatter of each demand, available power and grid price that has one."""
    found = {source.points.available_kw: _output_scatter(site, source, inputs) for source in site.renewables}
    for load in site.loads:
        point, band = load.points.demand_kw, (load.points.demand_p10_kw, load.points.demand_p90_kw)
        found[point] = _within(_banded(inputs, point, band, _stated(site, inputs, point)), np.inf)
    for point in (GRID.import_price, GRID.export_price):
        found[point] = _stated(site, inputs, point)
    return {point: scatter for point, scatter in found.items() if scatter is not None}


def outcomes_kw(site: Site, renewable: Renewable, inputs: Series) -> Floats | None:
    """Equally likely outputs as [step, outcome], rising: each the mean of its own band of probability."""
    scatter = _output_scatter(site, renewable, inputs)
    if scatter is None:
        return None
    count = 25 * OUTCOMES
    fine_kw = np.sort(scatter(ndtri((np.arange(count) + 0.5) / count)[:, None]).T)
    return np.asarray(fine_kw.reshape(len(inputs), OUTCOMES, -1).mean(axis=2))


def available_in_weather_kw(source: Renewable, inputs: Series, weather: dict[str, Floats]) -> Floats:
    """The forecast output, moved by what a change in weather does. NaN where the weather is not forecast.

    Moving it, and not replacing it, keeps any correction that measurements have made to the forecast.
    """
    forecast = weather_of(source, inputs.values)
    changed = dict(zip({**forecast, **weather}, np.broadcast_arrays(*{**forecast, **weather}.values()), strict=True))
    shape = next(iter(changed.values())).shape
    before_kw = available_kw(source, forecast)
    after_kw = available_kw(source, {quantity: values.ravel() for quantity, values in changed.items()})
    if before_kw is None or after_kw is None:
        return np.full(shape, np.nan)
    return np.asarray(inputs[source.points.available_kw] + after_kw.reshape(shape) - before_kw)


def _stated(site: Site, inputs: Series, point: str) -> Scatter | None:
    stated = site.uncertainty.inputs.get(point)
    if stated is None or point not in inputs:
        return None
    return lambda scores: inputs[point] * factor_at(stated, scores)


def _output_scatter(site: Site, source: Renewable, inputs: Series) -> Scatter | None:
    point, band = source.points.available_kw, (source.points.available_p10_kw, source.points.available_p90_kw)
    if point not in inputs:
        return None
    scatter = _stated(site, inputs, point) or _through_weather(site, source, inputs)
    return _within(_banded(inputs, point, band, scatter), np.maximum(source.rated_kw, inputs[point]))


def _through_weather(site: Site, source: Renewable, inputs: Series) -> Scatter | None:
    """In a step with no forecast of the weather, the weather's scatter is put on the output itself."""
    stated = weather_of(source, site.uncertainty.inputs)
    if not stated:
        return None
    driver = stated.get("irradiance_w_m2") or stated.get("wind_speed_m_s")

    def at(scores: Floats) -> Floats:
        weather = {
            quantity: inputs.get(source.points.named(quantity), np.nan) * np.maximum(factor_at(scatter, scores), 0)
            for quantity, scatter in stated.items()
        }
        moved_kw = available_in_weather_kw(source, inputs, weather)
        direct_kw = inputs[source.points.available_kw] * (factor_at(driver, scores) if driver else 1)
        return np.where(np.isnan(moved_kw), direct_kw, moved_kw)

    return at


def _banded(inputs: Series, point: str, band: tuple[str, str], otherwise: Scatter | None) -> Scatter | None:
    """Two half normals that meet at the forecast and pass through its P10 and P90, in the steps that have both."""
    p10, p90 = (inputs.get(quantile, np.nan) for quantile in band)
    known = ~np.isnan(p10 + p90)
    if point not in inputs or not known.any():
        return otherwise
    low, high = np.minimum(p10, p90), np.maximum(p10, p90)
    median = np.clip(inputs[point], low, high)

    def at(scores: Floats) -> Floats:
        banded = median + scores / _P90_SCORE * np.where(scores < 0, median - low, high - median)
        return np.where(known, banded, otherwise(scores) if otherwise else inputs[point])

    return at


def _within(scatter: Scatter | None, highest_kw: Floats | float) -> Scatter | None:
    if scatter is None:
        return None
    return lambda scores: np.clip(scatter(scores), 0, highest_kw)
