"""A site whose readings and forecasts a test makes up, seen through `observe` and `outlook`."""

import numpy as np

from app.control.interface import forecast_span_s, observe
from app.control.problem.horizon import forecast_edges
from app.forecasting.memory import Memory
from app.forecasting.outlook import outlook
from app.model.parsing import parse_site
from app.model.series import Samples, Series, overlay
from app.model.times import DAY_S, HOUR_S

MONDAY_S = 1_780_272_000
"""1 June 2026, at midnight in UTC."""
LOAD, SUN, WIND = "town.demand_kw", "solar.available_kw", "wind.available_kw"
ARRAY = {"id": "solar", "kind": "solar", "rated_kw": 100}
TURBINE = {"id": "wind", "kind": "wind", "rated_kw": 100}
CURVE = {"cut_in_m_s": 3, "rated_m_s": 12}


def ends(days, every_s=HOUR_S, start_s=MONDAY_S):
    """The times of readings, each at the end of what it stands for."""
    return start_s + every_s * np.arange(1, round(days * DAY_S / every_s) + 1)


def hour_of(ends_s, every_s=HOUR_S):
    return (ends_s - every_s / 2) % DAY_S / HOUR_S


def daylight(ends_s, every_s=HOUR_S):
    """From 0 at 06:00 and 18:00 to 1 at noon."""
    return np.maximum(-np.cos(hour_of(ends_s, every_s) * np.pi / 12), 0)


def lasting_noise(seed, count, kept, deviation):
    """An AR(1) process, whose fresh part has this deviation."""
    values = np.random.default_rng(seed).normal(0, deviation, count)
    for place in range(1, count):
        values[place] += kept * values[place - 1]
    return values


class Metered:
    def __init__(self, **fields):
        self.memory, self.issues, self.time_s, self.document = Memory(), [], MONDAY_S, {}
        self.change(**{"id": "site", "loads": [{"id": "town"}], "grid": {"import_price": 0.2}, **fields})

    def change(self, step_minutes=None, **fields):
        self.document |= fields | ({"control": {"step_minutes": step_minutes}} if step_minutes else {})
        self.site = parse_site(self.document)
        return self

    def supply(self, values, start_s=MONDAY_S, step_minutes=60):
        self.issues.append(Series.regular(start_s, step_minutes, values))
        return self

    def read(self, times_s, values, at_s=None):
        times_s = np.atleast_1d(times_s).astype(np.int64)
        readings = {point: Samples(times_s, np.zeros(len(times_s)) + kw) for point, kw in values.items()}
        self.time_s = at_s or int(times_s[-1])
        supplied = overlay(self.issues, *forecast_span_s(self.site, readings, self.time_s))
        self.memory = observe(self.site, self.memory, readings, supplied, None, self.time_s)
        return self

    def wait(self, time_s):
        return self.read(time_s, {})

    def ahead(self, steps=24, step_s=HOUR_S, spread=True, edges_s=None):
        known_s = forecast_edges(self.site, self.time_s)
        supplied = overlay(self.issues, int(known_s[0]), int(known_s[-1])).resample(known_s)
        edges_s = self.time_s + step_s * np.arange(steps + 1) if edges_s is None else edges_s
        return outlook(self.site, self.memory, supplied, self.time_s, edges_s, spread)

    def expected(self, point=LOAD, steps=24, step_s=HOUR_S):
        return self.ahead(steps, step_s, spread=False).expected[point]

    def history(self, point=LOAD):
        return self.memory.history(point)
