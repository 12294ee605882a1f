"""The service's decisions with no HTTP, no database and no workers."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from app.control.dispatch import dispatch_stage
from app.control.fallback import fallback_dispatch, fallback_schedule
from app.control.interface import forecast_span_s, observe
from app.control.news import forecast_news, forecasts_at, low_frequency_s, reading_news
from app.control.replanning import schedule_cause
from app.control.schedule import schedule_stage
from app.control.setpoints.alarms import missing_inputs
from app.control.snapshot import Decision, Schedule, Snapshot
from app.estimation.step import LOW_FREQUENCY_S
from app.forecasting.history import KEPT_S
from app.forecasting.memory import Memory
from app.formats.uploads.reading import read_forecast, read_records
from app.model.assets.deferrable import Need
from app.model.series import Readings, Samples, Series, overlay, samples_of
from app.model.setpoints import Alarm
from app.model.site import Site
from app.model.times import DAY_S, step_span, to_iso
from app.service.runs.validation import describe, setpoint_bounds, validate_decision, validate_schedule
from sim.plant.client import Reading, forecast_body, readings_body
from sim.plant.setpoints import ReceivedSetpoints


def _in_order(batches: Sequence[Samples]) -> Samples:
    """A later batch corrects an earlier one."""
    if len(batches) == 1:
        return batches[0]
    by_time: dict[int, float] = {}
    for times_s, values in batches:
        by_time.update(zip(times_s.tolist(), values.tolist(), strict=True))
    return samples_of(by_time)


class InProcessController:
    """Stands where a `SiteClient` does. Inputs pass the service's own readers, and answers its own checks.

    Its decisions have their reasons only if they are to be `explained`.
    """

    def __init__(self, site: Site, explained: bool = False) -> None:
        self._site, self._bounds, self._explained = site, setpoint_bounds(site), explained
        self._forecasts = overlay([], 0, 0)
        self._unread: dict[str, list[Samples]] = defaultdict(list)
        self._memory, self._missing = Memory(), list[Alarm]()
        self._schedule: Schedule | None = None
        self._blocked, self._decided_s, self._slow_until_s = False, 0, 0
        self._used_forecasts = self._forecasts
        self._failures: dict[str, str] = {}
        self.decision: Decision | None = None
        self.tasks: tuple[Need, ...] = ()
        """Those that are posted. The next run takes them in."""

    def register(self, start_s: int) -> None:
        """It holds one site only, from the start."""

    def send_forecast(self, series: Series, issued_s: int) -> None:
        read = read_forecast(self._site, json.dumps(forecast_body(self._site, series, issued_s)).encode())
        self.take_forecast(read.series, issued_s)

    def take_forecast(self, series: Series, time_s: int) -> None:
        """One that the service has read already."""
        to_s = max(self._forecasts.end_s, series.end_s)
        self._forecasts = overlay([self._forecasts, series], time_s - KEPT_S - DAY_S, to_s)

    def send_readings(self, readings: Sequence[Reading]) -> list[dict[str, Any]]:
        read = read_records(self._site, readings_body(self._site, readings))
        for point, samples in read.readings.items():
            self._unread[point].append(samples)
        return [asdict(rejection) for rejection in read.rejected]

    def move_clock(self, time_s: int) -> tuple[ReceivedSetpoints | None, list[str]]:
        readings = {point: _in_order(batches) for point, batches in self._unread.items()}
        if self._is_due(readings, time_s):
            try:
                self._run(readings, time_s)
            except Exception as error:  # as in the service, the last set-points stay and the readings are read again
                self._note("A run failed at {}, and the rules could not stand in", time_s, error)
        orders = self.decision.setpoints if self.decision and not self._site.in_shadow else None
        return ReceivedSetpoints.decided(orders) if orders else None, [alarm.message for alarm in self._missing]

    def stand_by(self) -> None:
        """Another controller has the plant for a step, so this one's last orders no longer hold."""
        self.decision = None
        self._unread.clear()

    def open_alarms(self) -> Sequence[Alarm]:
        return [*self._missing, *(self.decision.alarms if self.decision and not self._blocked else ())]

    def failures(self) -> list[str]:
        """The first of each kind."""
        return list(self._failures.values())

    def _note(self, kind: str, time_s: int, error: Exception) -> None:
        self._failures.setdefault(kind, f"{kind.format(to_iso(time_s, self._site.zone))}: {describe(error)}")

    def _is_due(self, readings: Readings, time_s: int) -> bool:
        """Within a step, only news or the lack of a critical input brings another run."""
        if self.decision is None or self._blocked:
            return True
        site, sent = self._site, self.decision.setpoints
        step_end_s = step_span(self._decided_s, site.zone, site.control.step_minutes)[1]
        if time_s >= min(step_end_s, sent.valid_until_s) or reading_news(site, self._memory, readings, sent):
            return True
        slow_s = low_frequency_s(site, self._memory, readings, self._decided_s) or 0
        if slow_s >= LOW_FREQUENCY_S and time_s >= self._slow_until_s:
            self._slow_until_s = sent.valid_until_s
            return True
        return forecast_news(site, self._used_forecasts, self._forecasts, sent, self._decided_s, time_s) is not None

    def _run(self, readings: Readings, time_s: int) -> None:
        site, sent = self._site, self.decision.setpoints if self.decision else None
        supplied = overlay([self._forecasts], *forecast_span_s(site, readings, time_s))
        memory = observe(site, self._memory, readings, supplied, sent, time_s, tasks=self.tasks)
        forecasts = forecasts_at(site, supplied, time_s)
        snapshot = Snapshot(site, time_s, memory, forecasts, (), self._schedule, sent, self.tasks)
        missing = missing_inputs(snapshot)
        self._missing = list(missing)
        self._blocked = any(alarm.severity == "critical" for alarm in missing)
        if not self._blocked:
            if cause := schedule_cause(snapshot):
                self._schedule = self._planned(snapshot, cause)
            self.decision, self._decided_s = self._dispatched(replace(snapshot, schedule=self._schedule)), time_s
            self._used_forecasts = forecasts
        self._memory = memory
        self._unread.clear()

    def _planned(self, snapshot: Snapshot, cause: str) -> Schedule | None:
        try:
            return validate_schedule(schedule_stage(snapshot, cause), snapshot, self._bounds)
        except Exception as error:
            self._note("The schedule first failed at {}, and the fallback stood in", snapshot.time_s, error)
        try:
            return validate_schedule(fallback_schedule(snapshot, cause), snapshot, self._bounds)
        except Exception as error:  # the dispatch can do without a new schedule
            self._note("The fallback made no schedule either at {}", snapshot.time_s, error)
        return snapshot.schedule

    def _dispatched(self, snapshot: Snapshot) -> Decision:
        try:
            return validate_decision(dispatch_stage(snapshot, self._explained), snapshot, self._bounds)
        except Exception as error:
            self._note("The dispatch first failed at {}, and the fallback stood in", snapshot.time_s, error)
            return validate_decision(fallback_dispatch(snapshot, describe(error)), snapshot, self._bounds)
