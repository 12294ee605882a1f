"""Small plants with a truth of their own, run in process, with all that the controller was told and decided."""

from collections import defaultdict

import numpy as np

from app.model.parsing import parse_site
from sim.commands.in_process import InProcessController
from sim.plant.simulation import simulate
from sim.plant.truth import PlantFile
from tests.sim.runs import columns, scenario_of

ESTIMATION_CODES = ("not-following", "stuck-reading", "power-balance", "local-control", "shortage", "stale-input")


def diesel(name, max_kw, **fields):
    costs = {"cost_per_hour": 0.04 * max_kw, "cost_per_kwh": 0.3, "start_cost": 0.02 * max_kw}
    return {"id": name, "min_kw": 0.25 * max_kw, "max_kw": max_kw, **costs, **fields}


def battery(kwh=200, kw=100, **fields):
    losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    ratings = {"capacity_kwh": kwh, "max_charge_kw": kw, "max_discharge_kw": kw}
    return {"id": "battery", **ratings, "min_soc": 0.1, "initial_soc": 0.6, **losses, **fields}


def site_of(**parts):
    return parse_site({"id": "plant", "loads": [{"id": "town"}], **parts})


class Recorder(InProcessController):
    def __init__(self, site):
        super().__init__(site)
        self.heard, self.decisions, self.memories = defaultdict(dict), {}, {}

    def send_readings(self, readings):
        for time_s, values in readings:
            for point, value in values.items():
                self.heard[point][time_s] = value
        return super().send_readings(readings)

    def move_clock(self, time_s):
        answer = super().move_clock(time_s)
        self.decisions[time_s], self.memories[time_s] = self.decision, self._memory
        return answer


class PlantRun:
    """`actual` and `forecast` give each point as a number or by the step."""

    def __init__(self, site, steps, actual, forecast=None, sample_seconds=None, start="2026-03-02T08:00", **truth):
        self.site, self.controller = site, Recorder(site)
        expected = columns(site, steps, actual if forecast is None else forecast, start)
        scenario = scenario_of(site, columns(site, steps, actual, start), expected if expected.values else None)
        self.log = simulate(site, scenario, self.controller, truth=PlantFile(**truth), sample_seconds=sample_seconds)
        self.series, self.totals = self.log.series, self.log.totals()
        assert not self.controller.failures(), self.controller.failures()

    def told(self, point):
        """By step."""
        decisions = (self.controller.decisions[time_s] for time_s in self.series.times_s.tolist())
        return np.array([each.setpoints.values.get(point, np.nan) if each else np.nan for each in decisions])

    def expected(self, point):
        return np.array([self.controller.decisions[t].setpoints.expected[point] for t in self.series.times_s.tolist()])

    def shown(self, point):
        """The mean of what its meter showed in each step, NaN where it showed nothing."""
        times_s, values = np.array(list(self.controller.heard[point].items()) or [(0, 0)]).T
        steps = self.series.edges_s.searchsorted(times_s) - 1
        return np.array([values[steps == s].mean() if (steps == s).any() else np.nan for s in range(len(self.series))])

    def memory(self, step=-1):
        return self.controller.memories[int(self.series.times_s[step])]

    @property
    def lost_kw(self):
        return sum(self.series[load.points.shed_kw] for load in self.site.loads)

    def alarms(self, step):
        """The messages of those from estimation that are open once this step has been dispatched."""
        decision = self.controller.decisions[int(self.series.times_s[step])]
        found = decision.alarms if decision else ()
        return {(each.code, each.subject): each.message for each in found if each.code in ESTIMATION_CODES}

    def first_alarm(self, asset, codes=(*ESTIMATION_CODES, "not-started", "unit-unavailable")):
        """The first step at which an alarm names the asset."""
        for step, time_s in enumerate(self.series.times_s.tolist()):
            alarms = decision.alarms if (decision := self.controller.decisions[time_s]) else ()
            if any(each.code in codes and each.subject.split(".")[0] == asset for each in alarms):
                return step
        return None

    @property
    def all_alarms(self):
        return {key: text for step in range(len(self.series)) for key, text in self.alarms(step).items()}
