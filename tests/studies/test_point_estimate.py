import numpy as np
import pytest
from scipy import stats

from app.model.settings import Distribution
from app.physics.scatter import weibull_shape
from app.studies.risk.gram_charlier import GramCharlier
from app.studies.risk.point_estimate import Moments, concentrations, estimate

REFERENCES = {
    "normal": stats.norm(1, 0.3),
    "lognormal": stats.lognorm(np.sqrt(np.log(1.09)), scale=1.09**-0.5),
    "weibull": stats.weibull_min(weibull_shape(0.3), scale=1 / stats.weibull_min(weibull_shape(0.3)).mean()),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_a_weighted_sum_of_many_inputs_gets_its_exact_moments(name):
    slopes = np.linspace(-1, 3, 40)
    factors, weights = concentrations(Distribution(distribution=name, std_share=0.3))
    values = slopes.sum() + np.outer(slopes, np.array(factors) - 1)
    moments, variances = estimate(slopes.sum(), values, np.tile(weights, (40, 1)))
    skewness, excess = REFERENCES[name].stats("sk")
    size = np.linalg.norm(slopes)
    exact = slopes.sum(), 0.3 * size, skewness * (slopes**3).sum() / size**3, excess * (slopes**4).sum() / size**4
    assert moments == pytest.approx(exact, abs=1e-6)
    assert variances == pytest.approx((0.3 * slopes) ** 2)


@pytest.mark.parametrize("name", REFERENCES)
def test_the_square_of_an_input_gets_its_exact_mean_and_deviation(name):
    factors, weights = concentrations(Distribution(distribution=name, std_share=0.3))
    moments, _ = estimate(1.0, np.square([factors]), np.array([weights]))
    second, fourth = REFERENCES[name].moment(2), REFERENCES[name].moment(4)
    assert moments[:2] == pytest.approx((second, np.sqrt(fourth - second**2)))


def test_the_series_follows_a_skewed_distribution_better_than_a_normal_does():
    reference, probabilities = stats.gamma(50), np.array([0.01, 0.05, 0.5, 0.95, 0.99])
    mean, variance, skewness, excess = reference.stats("mvsk")
    series = GramCharlier(Moments(mean, np.sqrt(variance), skewness, excess))
    error = np.abs(series.quantiles(probabilities) - reference.ppf(probabilities)).max()
    assert (
        error < 0.25 * np.abs(stats.norm.ppf(probabilities, mean, variance**0.5) - reference.ppf(probabilities)).max()
    )
    values = np.linspace(0, 100, 2001)
    assert np.gradient(series.cumulative(values), values) == pytest.approx(series.density(values), abs=1e-5)


def test_a_negative_density_is_found_where_its_polynomial_has_its_root():
    [(low, high, lost)] = GramCharlier(Moments(100, 10, 1.0, 0)).negative_spans()
    root = min(np.roots([1 / 6, 0, -1 / 2, 1]).real)
    assert (low, high) == pytest.approx((20, 100 + 10 * root), abs=0.02)
    assert lost == pytest.approx(stats.norm.pdf(root) * (root**2 - 1) / 6 - stats.norm.cdf(root), rel=1e-3)
    assert GramCharlier(Moments(100, 10, 0.3, 1.0)).negative_spans() == []


def test_quantiles_never_cross_even_where_the_density_is_negative():
    quantiles = GramCharlier(Moments(0, 1, 2.5, 6)).quantiles(np.linspace(0.001, 0.999, 500))
    assert (np.diff(quantiles) >= 0).all()
