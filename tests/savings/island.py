"""A small solar island, with days that differ."""

import numpy as np

from app.model.series import Series
from app.model.times import parse_time
from sim.commands.in_process import InProcessController
from sim.commands.rivals import under_control
from sim.plant.simulation import simulate
from tests.estimation.plants import battery, diesel, site_of
from tests.sim.runs import scenario_of

START = "2026-03-02T00:00"
FUEL = {"price_per_litre": 1.1, "curve": [{"kw": 30, "litres_per_hour": 12}, {"kw": 120, "litres_per_hour": 34.5}]}


def island(step_minutes=60, **parts):
    big = {"id": "big", "min_kw": 30, "max_kw": 120, "fuel": FUEL, "start_cost": 4, "min_up_minutes": 60}
    own = {
        "currency": "USD",
        "generators": [big | {"emissions_kg_per_kwh": {"co2": 0.7}}, diesel("small", 60)],
        "batteries": [battery(300, 80)],
        "renewables": [{"id": "pv", "kind": "solar", "rated_kw": 200}],
        "control": {"step_minutes": step_minutes},
    }
    return site_of(**own | parts)


def weather(site, days, seed=1):
    minutes, random = site.control.step_minutes, np.random.default_rng(seed)
    hours = np.arange(0, 24 * days, minutes / 60)
    sun = np.maximum(np.sin((hours - 6) * np.pi / 12), 0) * random.uniform(0.5, 1, days)[(hours // 24).astype(int)]
    demand_kw = 55 + 60 * np.exp(-(((hours % 24 - 19) / 2.5) ** 2)) + random.normal(0, 4, len(hours))
    values = {"town.demand_kw": demand_kw.round(2), "pv.available_kw": (195 * sun).round(2)}
    return Series.regular(parse_time(START, site.zone), minutes, values)


def run_under(site, actual, strategy, forecast=None):
    controlled = under_control(site, strategy)
    return simulate(controlled, scenario_of(controlled, actual, forecast), InProcessController(controlled))


def without(series, *points):
    return Series(series.edges_s, {point: column for point, column in series.values.items() if point not in points})


def with_hole(series, point, first, stop):
    column = series[point].copy()
    column[first:stop] = np.nan
    return series.with_values({point: column})
