"""Own forecasts against two naive ones, and how often their spread holds. Run as `python -m benchmarks.forecasts`."""

import sys
from collections import defaultdict

import numpy as np

from app.cli.shared import print_table
from app.control.interface import observe
from app.control.problem.horizon import forecast_edges
from app.forecasting.memory import Memory
from app.forecasting.outlook import outlook
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.model.series import Samples, Series
from app.model.times import DAY_S, HOUR_S, parse_time
from benchmarks.common import FIELD_SITES, public_data

LEADS_HOURS = (1, 6, 24)
EVERY_S = 5 * HOUR_S
"""Forecasts are made this far apart, so that they start from every hour of the day."""


def forecasts_made(field, from_s=None, to_s=None):
    """By point: rows of the actual hour's mean, our forecast, its P10 and P90, yesterday's and the last hour's."""
    folder = public_data(field.name)
    site = load_site(folder / "site.yaml")
    actual = load_series(site, [folder / "actual.csv"]).series
    given = load_series(site, [folder / field.forecast]).series if field.forecast else Series(actual.edges_s, {})
    from_s = from_s or max(parse_time(field.start, site.zone), actual.start_s + DAY_S)
    to_s = to_s or min(from_s + field.days * DAY_S, actual.end_s)
    memory, read, rows = Memory(), 0, defaultdict(list)
    for time_s in range(from_s, to_s - DAY_S, EVERY_S):
        stop = actual.step_at(time_s)
        readings = {p: Samples(actual.edges_s[read + 1 : stop + 1], v[read:stop]) for p, v in actual.values.items()}
        memory, read = observe(site, memory, readings, given, None, time_s), stop
        edges_s = time_s + HOUR_S * np.arange(25)
        expected, paths = outlook(site, memory, given.resample(forecast_edges(site, time_s)), time_s, edges_s, True)
        came, before = actual.resample(edges_s), actual.resample(edges_s - DAY_S)
        for point, (paths_kw, _) in paths.items():
            low_kw, high_kw = np.quantile(paths_kw, (0.1, 0.9), axis=0)
            last_kw = np.full(24, before[point][-1])
            rows[point].append((np.maximum(came[point], 0), expected[point], low_kw, high_kw, before[point], last_kw))
    return {point: np.array(found).transpose(1, 0, 2) for point, found in rows.items()}


def scored(field, from_s=None, to_s=None):
    for point, (came, ours, low, high, yesterday, last) in forecasts_made(field, from_s, to_s).items():
        errors = [
            " / ".join(f"{np.sqrt(np.mean((each - came)[:, hours - 1] ** 2)):.3g}" for each in (ours, yesterday, last))
            for hours in LEADS_HOURS
        ]
        uncertain = high - low > 0.01 * came.max()  # nights would make any solar forecast look well covered
        covered = ((low <= came) & (came <= high))[uncertain].mean()
        yield field.name, point, *errors, f"{covered:.0%}"


if __name__ == "__main__":
    heads = [f"{hours} h: ours / yesterday / persistence" for hours in LEADS_HOURS]
    fields = [field for field in FIELD_SITES if field.name in sys.argv[1:] or len(sys.argv) == 1]
    print_table(("RMS error, kW", "", *heads, "In P10 to P90"), [row for field in fields for row in scored(field)])
