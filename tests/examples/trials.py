"""Closed-loop trials of the `mine` and `commercial` examples, which the tests run small and the benchmark in full."""

import signal
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from app.examples import example_path
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.model.assets.deferrable import Need
from app.model.parsing import parse_site
from app.model.series import Series
from app.model.times import DAY_S, HOUR_S, to_iso
from sim.commands.in_process import InProcessController
from sim.commands.rivals import corrected_cost
from sim.plant.accounts import shed_costs, stored_values_per_kwh
from sim.plant.client import SiteClient, connect
from sim.plant.closed_loop import ClosedLoop
from sim.plant.plant import Plant
from sim.plant.simulation import simulate
from tests.service.servers import ADMIN_KEY, ServerProcess
from tests.sim.runs import scenario_of


def example(name, step_minutes, **control):
    return changed(load_site(example_path(name)), control={"step_minutes": step_minutes, **control})


def changed(site, **parts):
    """A mapping is merged into the site's own, and anything else replaces it."""
    document = site.document()
    merged = {name: document.get(name, {}) | part for name, part in parts.items() if isinstance(part, dict)}
    return parse_site(document | parts | merged)


def days_of(site, days, from_hour=0, seed=0):
    """The actual series and the forecast. Days after the first are busier or duller, and forecast with errors."""
    actual, forecast = (load_series(site, [example_path(site.id, f)]).series for f in ("actual.csv", "forecast.csv"))
    random, columns, steps = np.random.default_rng(seed), ({}, {}), len(actual)
    for point in actual.values:
        (low, high), error = ((0.5, 1.0), 0.08) if "solar" in point else ((0.9, 1.04), 0.015)
        level, wrong = random.uniform(low, high, days + 3), random.normal(1, error, days + 3)
        level[0] = wrong[0] = 1
        columns[0][point] = np.outer(level * wrong, actual[point]).ravel()
        columns[1][point] = np.outer(level, forecast[point]).ravel()
    actual, forecast = (Series.regular(actual.start_s, actual.step_minutes, each) for each in columns)
    first = steps * from_hour // 24
    return actual.steps(first, first + days * steps), forecast.steps(first, len(forecast))


def in_process(site, actual, forecast):
    return simulate(site, scenario_of(site, actual, forecast), InProcessController(site))


def fair_cost(log):
    """Corrected for the charge that the batteries end on."""
    return corrected_cost(log.site, log.totals(), stored_values_per_kwh(log.site, log.conditions))


class Trip(NamedTuple):
    time: str
    unit: str
    lost_kw: float
    """Of all loads, the deferrable ones too."""
    frequency_hz: float


class TrippedPlant(Plant):
    """Under each step's set-points, a copy of it loses each unit that is on line."""

    def __init__(self, site, conditions):
        super().__init__(site, shed_costs(site, conditions))
        self.trips = []

    def apply_setpoints(self, time_s, setpoints, conditions):
        super().apply_setpoints(time_s, setpoints, conditions)
        site, state = self.site, self.state()
        wanted_kw = sum(conditions[load.points.demand_kw] for load in site.loads)
        wanted_kw += sum(setpoints.get(load.points.kw, 0.0) for load in site.deferrable_loads)
        for unit in (unit for unit in site.units if unit.is_on_line(state)):
            copy = deepcopy(self, {id(part): part for part in (site, self.trips, *site.assets)})
            Plant.apply_setpoints(copy, time_s, setpoints, without := {**conditions, unit.points.available: 0.0})
            point = copy.settle(without)
            assert point[unit.points.kw] == 0
            lost_kw = wanted_kw - sum(point[load.points.kw] for load in (*site.loads, *site.deferrable_loads))
            self.trips.append(Trip(to_iso(time_s, site.zone), unit.id, round(lost_kw, 3), point["site.frequency_hz"]))


def every_trip(site):
    """At each step of the example's day."""
    scenario = scenario_of(site, *days_of(site, 1))
    conditions, controller = scenario.conditions, InProcessController(site)
    loop = ClosedLoop(plant := TrippedPlant(site, conditions), controller, conditions.start_s)
    for step, time_s in enumerate(conditions.times_s.tolist()):
        loop.send_forecasts(time_s, scenario.known_ahead)
        loop.step(time_s, conditions.row(step))
    assert controller.failures() == []
    return plant.trips


def mine_month(step_minutes, balanced, days=30, pump=True):
    site = example("mine", step_minutes, balance_run_hours=balanced)
    # From level hour meters, or evening those out would itself make the month's hours unequal.
    units = [unit | {"initial": unit["initial"] | {"run_hours": 0}} for unit in site.document()["generators"]]
    site = changed(site, generators=units, **({} if pump else {"deferrable_loads": []}))
    return in_process(site, *days_of(site, days))


def hours_spread(log):
    """How far the least-run generator is behind the most-run, as a share."""
    hours = log.totals()["run_hours"].values()
    return 1 - min(hours) / max(hours)


class Week(NamedTuple):
    """From one morning's deadline to another's, with a task that is posted as its window opens."""

    site: object
    actual: Series
    forecast: Series
    task: Need

    @classmethod
    def commercial(cls, step_minutes):
        site = example("commercial", step_minutes)
        actual, forecast = days_of(site, 7, from_hour=6)
        from_s = actual.start_s + 2 * DAY_S + 9 * HOUR_S
        return cls(site, actual, forecast, Need("posted", "vans", from_s, from_s + 12 * HOUR_S, 200))


class InterruptedClient(SiteClient):
    """It posts the task, and kills the service and starts it again while the task's load has had part of its needs."""

    def __init__(self, http, week, server):
        super().__init__(http, week.site)
        self.week, self.server, self.listed_at_restart = week, server, None

    def move_clock(self, time_s):
        site, task, answer = self.week.site, self.week.task, super().move_clock(time_s)
        path, step_s = f"/v1/sites/{site.id}/tasks", 60 * site.control.step_minutes
        if time_s == task.from_s - step_s:
            times = {"from": to_iso(task.from_s, site.zone), "until": to_iso(task.until_s, site.zone)}
            self.server.client.post(
                path, json={"asset": task.asset, "energy_kwh": task.kwh, **times}
            ).raise_for_status()
        elif task.from_s < time_s <= task.until_s and not self.listed_at_restart:
            (posted,) = (each for each in self.server.client.get(path).json() if each["source"] == "posted")
            if posted["delivered_kwh"] > task.kwh / 4:
                self.listed_at_restart = posted
                self.server.stop(signal.SIGKILL)
                self.server.start()
        return answer


def through_a_restart(week, folder):
    """The log, and the task as the service listed it just before it was killed."""
    with ServerProcess(folder) as server, connect(server.url, ADMIN_KEY) as http:
        client = InterruptedClient(http, week, server)
        return simulate(week.site, scenario_of(week.site, week.actual, week.forecast), client), client.listed_at_restart


def as_soon_as_it_may(week):
    """Each deferrable load becomes a plain one, forecast exactly, which draws its most whenever it needs anything."""
    site, actual, forecast, task = week
    needs = sorted([*site.needs(forecast.start_s, forecast.end_s), task], key=lambda need: need.until_s)
    kw = {load.id: np.zeros(len(forecast)) for load in site.deferrable_loads}
    most_kw = {load.id: load.max_kw for load in site.deferrable_loads}
    for need in needs:
        is_open = (need.from_s <= forecast.times_s) & (forecast.times_s < need.until_s)
        room_kwh = (most_kw[need.asset] - kw[need.asset]) * forecast.hours * is_open
        kw[need.asset] += np.diff(np.minimum(room_kwh.cumsum(), need.kwh), prepend=0) / forecast.hours
    plain = changed(site, deferrable_loads=[], loads=[*site.document()["loads"], *({"id": name} for name in kw)])
    told = {f"{name}.demand_kw": column.round(6) for name, column in kw.items()}
    met = {point: column[: len(actual)] for point, column in told.items()}
    return in_process(plain, actual.with_values(met), forecast.with_values(told))
