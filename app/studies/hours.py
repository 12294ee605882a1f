"""Hours, for the studies that work by the hour whatever the series' step."""

import numpy as np

from app.model.series import Ints, Series
from app.model.times import HOUR_S


def hour_edges_s(series: Series) -> Ints:
    """The series' edges, with its shorter steps joined into hours from its start."""
    _, firsts = np.unique((series.times_s - series.start_s) // HOUR_S, return_index=True)
    return np.append(series.edges_s[firsts], series.end_s)
