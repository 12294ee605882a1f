"""Resampling and overlaying, beside the same worked out second by second."""

import numpy as np
import pytest

from app.model.points import GRID
from app.model.series import Series, overlay

SECONDS = 40


def drawn(random):
    edges_s = np.sort(random.choice(SECONDS, random.integers(2, 12), replace=False))
    kw = np.where(random.random(len(edges_s) - 1) < 0.1, np.nan, random.random(len(edges_s) - 1))
    return Series(edges_s, {GRID.kw: kw, GRID.connected: kw.round(), GRID.max_import_kw: kw})


def by_second(series, point):
    values = np.full(SECONDS, np.nan)
    values[series.start_s : series.end_s] = series[point].repeat(np.diff(series.edges_s))
    return values


@pytest.mark.parametrize(
    ("point", "rule"), [(GRID.kw, np.mean), (GRID.connected, np.min), (GRID.max_import_kw, np.fmin.reduce)]
)
def test_a_resampled_step_sums_up_its_seconds(point, rule):
    random = np.random.default_rng(0)
    for _ in range(100):
        series = drawn(random)
        for edges_s in (drawn(random).edges_s, np.arange(series.start_s, series.end_s + 1)):
            expected = [rule(part) for part in np.split(by_second(series, point), edges_s)[1:-1]]
            np.testing.assert_allclose(series.resample(edges_s)[point], expected)


def test_the_last_layer_that_knows_a_second_gives_it():
    random = np.random.default_rng(1)
    for count in [1, 2, 3] * 30:
        layers, expected = [drawn(random) for _ in range(count)], np.full(SECONDS, np.nan)
        for values in (by_second(layer, GRID.kw) for layer in layers):
            expected = np.where(np.isnan(values), expected, values)
        np.testing.assert_array_equal(by_second(overlay(layers, 0, SECONDS), GRID.kw), expected)
