"""Outcomes to test a hedged plan on."""

import numpy as np

from app.forecasting.scenarios.draws import score_paths
from app.physics.scatter import scatters


def fresh_draws(site, inputs, count, seed):
    """Equally likely draws from the continuous distributions, apart from those that the scenarios came from."""
    scatter_of = scatters(site, inputs)
    paths = score_paths(site, inputs, scatter_of, count, np.random.default_rng([seed, 1]))
    values = {point: scatter_of[point](scores) for point, scores in paths.items()}
    return [inputs.with_values({point: rows[draw] for point, rows in values.items()}) for draw in range(count)]
