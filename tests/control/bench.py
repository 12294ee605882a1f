"""Runs the controller cycle by cycle, against a plant that does just as it is told."""

from dataclasses import replace

import numpy as np

from app.control.dispatch import dispatch_stage
from app.control.interface import observe
from app.control.problem.horizon import forecast_edges
from app.control.replanning import schedule_cause
from app.control.schedule import schedule_stage
from app.control.snapshot import Snapshot
from app.forecasting.memory import Memory
from app.model.series import Samples, Series
from tests.planning.small import START_S, small_site


class Bench:
    """`forecast` gives each point as one number, or as a list by the hour."""

    def __init__(self, forecast, start_s=START_S, **parts):
        self.site, self.time_s, self.overrides, self.tasks = small_site(**parts), start_s, (), ()
        self.memory, self.schedule, self.setpoints, self.alarms, self.causes = Memory(), None, None, {}, []
        self.issue(forecast)

    def issue(self, forecast):
        hourly = {point: np.resize(np.array(values, float), 96) for point, values in forecast.items()}
        self.forecast = Series.regular(self.time_s, 60, hourly) if hourly else Series.regular(0, 60, {"none": [0]})

    def sampled(self, values):
        """One number is a reading now. Several are spread evenly over the step that has just ended."""
        if isinstance(values, Samples):
            return values
        values, step_s = np.atleast_1d(np.array(values, float)), 60 * self.site.control.step_minutes
        return Samples(self.time_s - step_s // len(values) * np.arange(len(values))[::-1], values)

    def snapshot(self, readings=None):
        """After the readings have been observed."""
        samples = {point: self.sampled(values) for point, values in (readings or {}).items()}
        forecasts = self.forecast.resample(forecast_edges(self.site, self.time_s))
        self.memory = observe(self.site, self.memory, samples, forecasts, self.setpoints, self.time_s)
        return Snapshot(
            self.site, self.time_s, self.memory, forecasts, self.overrides, self.schedule, self.setpoints, self.tasks
        )

    def step(self, readings=None, dispatch=dispatch_stage):
        snapshot = self.snapshot(readings)
        if cause := schedule_cause(snapshot):
            self.schedule = schedule_stage(snapshot, cause)
            self.causes.append(cause)
        decision = dispatch(replace(snapshot, schedule=self.schedule))
        self.setpoints, self.time_s = decision.setpoints, decision.setpoints.valid_until_s
        self.alarms = {(alarm.code, alarm.subject): alarm for alarm in decision.alarms}
        return self.setpoints.values

    def run(self, steps, readings=None):
        return [self.step(readings) for _ in range(steps)]
