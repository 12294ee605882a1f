"""A plant with no service, driven by set-points that a test writes."""

import numpy as np

from app.model.series import Series
from app.model.site import Site
from sim.plant.conditions import Scenario, conditions_of
from sim.plant.plant import Plant
from sim.plant.setpoints import ReceivedSetpoints
from sim.plant.simulation import simulate
from sim.plant.truth import PlantFile

STEP_S = 300


def generator(name, max_kw, **fields):
    return {"id": name, "max_kw": max_kw, "initial": {"running": True}, **fields}


def battery(**fields):
    ratings = {"capacity_kwh": 100, "max_charge_kw": 60, "max_discharge_kw": 60, "initial_soc": 0.5}
    return {"id": "battery", **ratings, **fields}


def line(name, kw, hz_per_kw=0.001):
    return {f"{name}.kw": kw, f"{name}.hz_per_kw": hz_per_kw}


class Bench:
    def __init__(self, site=None, **parts):
        self.site = site or Site(**{"id": "bench", "loads": [{"id": "town"}], **parts})
        self.plant = Plant(self.site, self.site.shed_costs())
        self.time_s = 0

    def step(self, setpoints, actual, **options):
        actual = actual if isinstance(actual, dict) else {"town.demand_kw": actual}
        series = Series.regular(0, 5, {point: [value] for point, value in actual.items()})
        conditions = conditions_of(self.site, series, "actual").row(0)
        self.plant.apply_setpoints(self.time_s, setpoints, conditions)
        self.time_s += STEP_S
        return self.plant.advance(self.plant.settle(conditions, **options))


class Script:
    """A controller that sends the given set-points, one for each step and then the last, and keeps what it is sent."""

    def __init__(self, setpoints):
        self.setpoints = setpoints if isinstance(setpoints, list) else [setpoints]
        self.batches = []

    def register(self, start_s):
        pass

    def send_readings(self, readings):
        self.batches.append(list(readings))
        return []

    def move_clock(self, time_s):
        self.batches.append(time_s)
        values = self.setpoints[min(time_s // STEP_S, len(self.setpoints) - 1)]
        steps = [(time_s + ahead * STEP_S, values) for ahead in (1, 2, 3)]
        return ReceivedSetpoints(values, "optimizer", steps, {}), []

    def failures(self):
        return []

    def sent(self, point):
        """By stamp."""
        readings = (reading for batch in self.batches if isinstance(batch, list) for reading in batch)
        return {time_s: values[point] for time_s, values in readings if point in values}

    def points(self):
        return {point for batch in self.batches if isinstance(batch, list) for _, values in batch for point in values}


def scripted(parts, setpoints, actual, steps=None, truth=None, sample_seconds=None):
    """A whole run under a `Script`. Returns its log and the script."""
    site = Site(**{"id": "bench", "loads": [{"id": "town"}], **parts})
    actual = actual if isinstance(actual, dict) else {"town.demand_kw": actual}
    steps = steps or max(map(np.size, actual.values()))
    series = Series.regular(0, 5, {point: np.broadcast_to(value, steps) for point, value in actual.items()})
    script, truth = Script(setpoints), None if truth is None else PlantFile(**truth)
    scenario = Scenario(series, conditions_of(site, series, "actual"))
    return simulate(site, scenario, script, truth=truth, sample_seconds=sample_seconds), script


def imbalance_kw(site, values):
    fed = [*site.units, *site.renewables, *([site.grid] if site.grid else [])]
    drawn_kw = sum(values[f"{asset.id}.kw"] for asset in (*site.loads, *site.controllable_loads))
    return (
        sum(values[f"{asset.id}.kw"] for asset in fed) - drawn_kw - values["site.loss_kw"] - values["site.surplus_kw"]
    )
