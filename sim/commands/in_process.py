"""The service's decisions with no HTTP, no database and no workers."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from app.control.dispatch import dispatch_stage
from app.control.fallback import fallback_dispatch, fallback_schedule
from app.control.interface import forecast_span_s, observe
from app.control.problem.horizon import forecast_edges
from app.control.replanning import needs_dispatch_now, schedule_cause
from app.control.schedule import schedule_stage
from app.control.setpoints.alarms import missing_inputs
from app.control.snapshot import Decision, Schedule, Snapshot
from app.forecasting.history import KEPT_S
from app.forecasting.memory import Memory
from app.formats.uploads.reading import read_forecast, read_measurements
from app.model.series import Readings, Series, overlay, samples_of
from app.model.site import Site
from app.model.times import DAY_S
from app.service.runs.validation import describe, setpoint_bounds, validate_decision, validate_schedule
from sim.plant.client import Reading, forecast_body, readings_body
from sim.plant.setpoints import ReceivedSetpoints


class InProcessController:
    """Stands where a `SiteClient` does. Inputs pass the service's own readers, and answers its own checks."""

    def __init__(self, site: Site) -> None:
        self._site, self._bounds = site, setpoint_bounds(site)
        self._forecasts = overlay([], 0, 0)
        self._unread: dict[str, dict[int, float]] = defaultdict(dict)
        self._memory, self._missing = Memory(), list[str]()
        self._schedule: Schedule | None = None
        self.decision: Decision | None = None

    def register(self, start_s: int) -> None:
        """It holds one site only, from the start."""

    def send_forecast(self, series: Series, issued_s: int) -> None:
        read = read_forecast(self._site, json.dumps(forecast_body(self._site, series, issued_s)).encode())
        to_s = max(self._forecasts.end_s, read.series.end_s)
        self._forecasts = overlay([self._forecasts, read.series], issued_s - KEPT_S - DAY_S, to_s)

    def send_readings(self, readings: Sequence[Reading]) -> list[dict[str, Any]]:
        read = read_measurements(self._site, json.dumps(readings_body(self._site, readings)).encode())
        for point, (times_s, values) in read.readings.items():
            self._unread[point].update(zip(times_s.tolist(), values.tolist(), strict=True))
        return [asdict(rejection) for rejection in read.rejected]

    def move_clock(self, time_s: int) -> tuple[ReceivedSetpoints | None, list[str]]:
        readings = {point: samples_of(by_time) for point, by_time in self._unread.items()}
        sent = self.decision.setpoints if self.decision else None
        expired = sent is None or time_s >= sent.valid_until_s
        if expired or self._missing or needs_dispatch_now(self._site, self._memory, readings, sent):
            self._unread.clear()
            self._run(readings, time_s)
        return ReceivedSetpoints.decided(self.decision.setpoints) if self.decision else None, self._missing

    def _run(self, readings: Readings, time_s: int) -> None:
        site, sent = self._site, self.decision.setpoints if self.decision else None
        supplied = overlay([self._forecasts], *forecast_span_s(site, readings, time_s))
        self._memory = observe(site, self._memory, readings, supplied, sent, time_s)
        forecasts = supplied.resample(forecast_edges(site, time_s))
        snapshot = Snapshot(site, time_s, self._memory, forecasts, (), self._schedule, sent)
        missing = missing_inputs(snapshot)
        self._missing = [alarm.message for alarm in missing]
        if any(alarm.severity == "critical" for alarm in missing):
            return
        if cause := schedule_cause(snapshot):
            try:
                self._schedule = validate_schedule(schedule_stage(snapshot, cause), snapshot, self._bounds)
            except Exception:  # the dispatch's reasons say that the schedule is the fallback's
                self._schedule = fallback_schedule(snapshot, cause)
        snapshot = replace(snapshot, schedule=self._schedule)
        try:
            self.decision = validate_decision(dispatch_stage(snapshot), snapshot, self._bounds)
        except Exception as error:
            self.decision = fallback_dispatch(snapshot, describe(error))
