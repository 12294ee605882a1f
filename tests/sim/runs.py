"""Whole runs of a plant against the real service."""

from itertools import count

import numpy as np

from app.model.series import Series
from app.model.site import Site
from app.model.times import parse_time
from sim.commands.options import varied
from sim.plant.client import SiteClient
from sim.plant.conditions import Scenario, conditions_of, known_ahead
from sim.plant.simulation import simulate

_numbers = count()


def columns(site, steps, values, start="2026-03-02T00:00"):
    full = {point: np.broadcast_to(np.asarray(value, dtype=float), steps).copy() for point, value in values.items()}
    return Series.regular(parse_time(start, site.zone), site.control.step_minutes, full)


def flag_down(steps, first, stop):
    flags = np.ones(steps)
    flags[first:stop] = 0
    return flags


def scenario_of(site, actual, forecast):
    return Scenario(actual, conditions_of(site, actual, "actual"), known_ahead(site, actual, forecast))


def fresh(site: Site, **control):
    """The site under an id that the shared service has not seen."""
    return varied(site, f"run-{next(_numbers)}", **control)


def run(http, site, actual, forecast):
    site = fresh(site)
    return simulate(site, scenario_of(site, actual, forecast), SiteClient(http, site))


def total(series, assets, quantity="kw"):
    return sum((series[f"{asset.id}.{quantity}"] for asset in assets), np.zeros(len(series)))
