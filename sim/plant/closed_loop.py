"""The closed loop: at each step the plant reports to the service, fetches set-points and follows them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import fsum, isnan
from typing import Any

import numpy as np

from app.model.points import GRID, LIMITS, SITE, UnitPoints, asset_of, quantity_of
from app.model.series import Series
from app.model.times import DAY_S, day_span
from sim.plant.alarms import AlarmLog, AlarmSource
from sim.plant.client import Controller, LocalController, Reading
from sim.plant.faults import SOUND, impairments
from sim.plant.meters import Meters
from sim.plant.plant import Plant
from sim.plant.setpoints import ReceivedSetpoints, Values
from sim.plant.swings import Swings

FAULT_REPORT_S = 1
"""How long after a step's dispatch the service hears of a fault."""
RECLOSE_S = 60
"""How long load that a fault has dropped stays off, at least."""
KNOWN_AHEAD_S = 3 * DAY_S
_STEPS_KEPT = 2000
_BATCH, _HISTORY_BATCH = 2000, 500
_FOLLOWING_POLLS = 4
"""The most in a sample. A meter's last digit can keep a fast loop from ever coming to rest."""
_EXTREMES = {SITE.min_voltage_pu: min, SITE.max_voltage_pu: max, SITE.max_loading: max}


@dataclass
class StepResult:
    """What happened in a step."""

    values: dict[str, float] = field(default_factory=dict)
    """Means over the step, and the state at its end."""
    samples: list[dict[str, float]] = field(default_factory=list)
    source: str = "plant"
    """The set-points' source; `stored` if they were from an earlier step, and `plant` if there were none."""
    ride_through: Values | None = None
    """The operating point just after a fault, before any new set-points."""
    lost: Sequence[str] = ()
    dropped: Sequence[str] = ()
    """The deferrable loads that gave way in the ride-through."""


class ClosedLoop:
    def __init__(self, plant: Plant, client: Controller, start_s: int) -> None:
        self._plant, self._client, self._start_s = plant, client, start_s
        site, truth = plant.site, plant.truth
        self.faults = truth.faults
        self.meters = Meters(site, truth, start_s, _STEPS_KEPT * plant.samples)
        self.alarms = AlarmLog()
        self.warnings: dict[str, str] = {}
        """The service's first warning about each point."""
        self._alarm_source = client if isinstance(client, AlarmSource) else None
        self._local = client if isinstance(client, LocalController) else None
        self._swings = Swings(site, plant.samples, truth.seed, truth.variability)
        self._sample_s = round(60 * site.control.step_minutes) // plant.samples
        self._report_s = self._sample_s * (plant.samples if truth.step_means else 1)
        self._status_points = [name for name in site.points() if quantity_of(name) in ("available", "connected")]
        self._limit_points = [name for name in site.points() if quantity_of(name) in (*LIMITS, "remote")]
        self._last: Values = plant.state()
        """The last sample, which is read together with the next step's statuses."""
        self._received: ReceivedSetpoints | None = None
        self._forecast_until_s = 0
        self._next_forecast_s = 0

    def send_history(self, history: Series) -> None:
        """Each step's mean is a reading at the step's end, when it became known. Its forecasts follow it."""
        self._forecast_until_s = history.start_s
        rows = (
            {p: value for p, value in history.row(step).items() if not isnan(value)} for step in range(len(history))
        )
        readings = [(int(end_s), row) for end_s, row in zip(history.edges_s[1:], rows, strict=True) if row]
        self._send(readings, _HISTORY_BATCH, self._local.send_history if self._local else self._client.send_readings)

    def send_forecasts(self, time_s: int, known_ahead: Sequence[Series]) -> None:
        """Once a day, send the part of each forecast that is now within the horizon, even with the link down."""
        if time_s < self._next_forecast_s:
            return
        from_s, until_s = self._forecast_until_s or time_s, time_s + KNOWN_AHEAD_S
        for series in known_ahead:
            part = series.steps(max(series.step_at(from_s), 0), min(series.step_at(until_s - 1) + 1, len(series)))
            if known := {point: column for point, column in part.values.items() if not np.isnan(column).all()}:
                self._client.send_forecast(Series(part.edges_s, known), time_s)
        self._forecast_until_s, self._next_forecast_s = until_s, day_span(time_s, self._plant.site.zone)[1]

    def step(self, time_s: int, conditions: Values) -> StepResult:
        """A unit or the grid that is back is reported before the dispatch. One that is lost fails just after it."""
        self._plant.impairments = impairments(self.faults, self._start_s, time_s)
        lost = [point for point in self._status_points if self._last.get(point) and not conditions[point]]
        statuses = {point: 1.0 if point in lost else conditions[point] for point in self._status_points}
        result, limits = StepResult(lost=[asset_of(point) for point in lost]), self._declared_limits(conditions)
        self.meters.read(time_s, {**self._last, **statuses, **limits}, self._report_s * (time_s > self._start_s))
        self._exchange(time_s, conditions)
        self._apply_setpoints(time_s, {**conditions, **statuses})
        dropped_kw = self._ride_through(time_s, conditions, limits, result) if lost else 0.0
        for index, now in enumerate(self._swings.within(conditions)):
            if index and self._report_s == self._sample_s:
                self.meters.read(time_s + index * self._sample_s, self._last, self._sample_s)
                if self._local:
                    self._report(time_s + index * self._sample_s, linked=True)
            off_s = min(max(RECLOSE_S - index * self._sample_s, 0), self._sample_s)
            settle = partial(self._plant.settle, now, self._shed_first(result), dropped_kw * off_s / self._sample_s)
            point = self._followed(time_s, index, conditions, settle)
            result.samples.append(self._plant.advance(point))
            self._last = {**now, **result.samples[-1], **limits}
        result.values = _step_means(result.samples) | self._plant.state() | self._plant.hidden_state()
        if self._report_s > self._sample_s:
            self._last = {**conditions, **result.values, **limits}
        if self._received:
            result.source = self._received.source if self._received.is_for(time_s) else "stored"
        return result

    def _followed(
        self, time_s: int, sample: int, conditions: Values, settle: Callable[[], dict[str, float]]
    ) -> dict[str, float]:
        """The sample's operating point, once a local controller's fast loop has answered the grid meter."""
        point = settle()
        if self._local and self._plant.site.meter_followers and conditions.get(GRID.connected):
            for _ in range(_FOLLOWING_POLLS):
                if not (moved := self._local.follow_meter(time_s + sample * self._sample_s, point)):
                    break
                self._received = moved
                self._apply_setpoints(time_s, conditions)
                point = settle()
        return point

    def _declared_limits(self, conditions: Values) -> dict[str, float]:
        """The limit points and `remote` that the plant reports. A derating is not among them."""
        limits = {point: conditions[point] for point in self._limit_points if point in conditions}
        for fault in self.faults:
            if fault.reports:
                point, impairment = UnitPoints.of(fault.asset).remote, self._plant.impairments.get(fault.asset, SOUND)
                limits[point] = 0.0 if impairment.reports_manual else limits.get(point, 1.0)
        return limits

    def _ride_through(self, time_s: int, conditions: Values, limits: Values, result: StepResult) -> float:
        """Ride through a fault on droop and report it. Returns the load that was shed."""
        self._apply_setpoints(time_s, conditions)
        ride_through = result.ride_through = self._plant.settle(conditions, self._shed_first(result))
        result.dropped = self._plant.dropped
        self.meters.read(time_s + FAULT_REPORT_S, {**conditions, **ride_through, **limits}, None)
        self._exchange(time_s + FAULT_REPORT_S, conditions)
        self._apply_setpoints(time_s, conditions)
        return sum(ride_through[load.points.shed_kw] for load in self._plant.site.loads)

    def _shed_first(self, result: StepResult) -> Sequence[str]:
        orders = self._received.shed_orders if self._received else {}
        return next((orders[lost] for lost in result.lost if lost in orders), ())

    def _apply_setpoints(self, time_s: int, conditions: Values) -> None:
        setpoints = self._received.values_at(time_s) if self._received else self._plant.manual_setpoints(conditions)
        if self._received and time_s >= self._received.steps[-1][0]:  # nothing would ever tell them to stop
            setpoints = {**setpoints, **{load.points.running: 0.0 for load in self._plant.site.deferrable_loads}}
        self._plant.is_overridden = self._received is not None and self._received.source == "override"
        self._plant.apply_setpoints(time_s, setpoints, conditions)

    def _exchange(self, time_s: int, conditions: Values) -> None:
        """Report, move the clock and fetch set-points. With the link down, readings wait and only time goes on."""
        linked = bool(conditions[SITE.link_up])
        if self._local:  # it keeps the readings and the next steps itself, and the plant always reaches it
            self._local.is_linked, linked = linked, True
        self._report(time_s, linked)
        received, missing = self._client.move_clock(time_s)
        if self._alarm_source:
            self.alarms.update(time_s, self._alarm_source.open_alarms())
        if missing and received and received.is_for(time_s):
            self.warnings.setdefault("lacking", f"The service decided without an input for a time. {missing[0]}")
        elif missing:
            self.warnings.setdefault("missing", f"The plant ran without new set-points for a time. {missing[0]}")
        if linked:
            self._received = received or self._received

    def _report(self, time_s: int, linked: bool) -> None:
        self._send(self.meters.due(time_s, linked), _BATCH, self._client.send_readings)

    def _send(
        self, readings: Sequence[Reading], batch: int, send: Callable[[Sequence[Reading]], list[dict[str, Any]]]
    ) -> None:
        for first in range(0, len(readings), batch):
            for refused in send(readings[first : first + batch]):
                message = f"The service refused {refused['point']} at {refused['time']}: {refused['reason']}"
                self.warnings.setdefault(refused["point"], message)


def _step_means(samples: Sequence[Values]) -> dict[str, float]:
    """A network's extremes stay extremes, and a step that is dark for any time has no frequency."""
    if len(samples) == 1:
        return dict(samples[0])
    columns = {point: [sample[point] for sample in samples] for point in samples[0]}
    means = {point: fsum(column) / len(column) for point, column in columns.items()}
    means |= {point: extreme(columns[point]) for point, extreme in _EXTREMES.items() if point in columns}
    return means if all(columns[SITE.frequency_hz]) else means | {SITE.frequency_hz: 0.0}
