"""The closed loop: at each step the plant reports to the service, fetches set-points and follows them."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isnan

import numpy as np

from app.model.points import SITE, asset_of, quantity_of
from app.model.series import Series
from app.model.times import DAY_S, day_span
from sim.plant.client import Controller, Reading
from sim.plant.plant import Plant
from sim.plant.setpoints import ReceivedSetpoints, Values

FAULT_REPORT_S = 1
"""How long after a step's dispatch the service hears of a fault."""
RECLOSE_S = 60
"""How long load that a fault has dropped stays off, at least."""
KNOWN_AHEAD_S = 3 * DAY_S
_READINGS_KEPT = 2000
_HISTORY_BATCH = 500


@dataclass
class StepResult:
    """What happened in a step."""

    values: dict[str, float] = field(default_factory=dict)
    source: str = "plant"
    """The set-points' source; `stored` if they were from an earlier step, and `plant` if there were none."""
    ride_through: Values | None = None
    """The operating point just after a fault, before any new set-points."""
    lost: Sequence[str] = ()


class ClosedLoop:
    def __init__(self, plant: Plant, client: Controller) -> None:
        self._plant = plant
        self._client = client
        points = plant.site.points()
        self._measured = frozenset(name for name, point in points.items() if "measured" in point.roles)
        self._status_points = [name for name in points if quantity_of(name) in ("available", "connected")]
        self._last: Values = plant.outputs() | plant.state()
        self._unsent: deque[Reading] = deque(maxlen=_READINGS_KEPT)
        self._received: ReceivedSetpoints | None = None
        self._forecast_until_s = 0
        self._next_forecast_s = 0
        self.warnings: dict[str, str] = {}
        """The service's first warning about each point."""

    def send_history(self, history: Series) -> None:
        """Each step's mean is a reading at the step's end, when it became known. Its forecasts follow it."""
        self._forecast_until_s = history.start_s
        rows = (
            {p: value for p, value in history.row(step).items() if not isnan(value)} for step in range(len(history))
        )
        readings = [(int(end_s), row) for end_s, row in zip(history.edges_s[1:], rows, strict=True) if row]
        for first in range(0, len(readings), _HISTORY_BATCH):
            self._send(readings[first : first + _HISTORY_BATCH])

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
        lost = [point for point in self._status_points if self._last.get(point) and not conditions[point]]
        statuses = {point: 1.0 if point in lost else conditions[point] for point in self._status_points}
        result = StepResult(lost=[asset_of(point) for point in lost])
        self._exchange(time_s, {**self._last, **statuses}, conditions)
        self._apply_setpoints(time_s, {**conditions, **statuses})
        least_shed_kw = self._ride_through(time_s, conditions, result) if lost else 0.0
        result.values = self._plant.advance(self._plant.settle(conditions, self._shed_first(result), least_shed_kw))
        if self._received:
            result.source = self._received.source if self._received.is_for(time_s) else "stored"
        self._last = {**conditions, **result.values}
        return result

    def _ride_through(self, time_s: int, conditions: Values, result: StepResult) -> float:
        """Ride through a fault on droop and report it. Returns the load that was shed, as a mean over the step."""
        site = self._plant.site
        self._apply_setpoints(time_s, conditions)
        ride_through = result.ride_through = self._plant.settle(conditions, self._shed_first(result))
        self._exchange(time_s + FAULT_REPORT_S, {**conditions, **ride_through}, conditions)
        self._apply_setpoints(time_s, conditions)
        shed_kw = sum(ride_through[load.points.shed_kw] for load in site.loads)
        return shed_kw * RECLOSE_S / (60 * site.control.step_minutes)

    def _shed_first(self, result: StepResult) -> Sequence[str]:
        orders = self._received.shed_orders if self._received else {}
        return next((orders[lost] for lost in result.lost if lost in orders), ())

    def _apply_setpoints(self, time_s: int, conditions: Values) -> None:
        setpoints = self._received.values_at(time_s) if self._received else self._plant.manual_setpoints(conditions)
        self._plant.apply_setpoints(time_s, setpoints, conditions)

    def _exchange(self, time_s: int, values: Values, conditions: Values) -> None:
        """Report, move the clock and fetch set-points. With the link down, readings wait and only time goes on."""
        linked = conditions[SITE.link_up]
        if readings := {p: value for p, value in values.items() if p in self._measured and not isnan(value)}:
            self._unsent.append((time_s, readings))
        if linked and self._unsent:
            self._send(list(self._unsent))
            self._unsent.clear()
        received, missing = self._client.move_clock(time_s)
        if missing and received and received.is_for(time_s):
            self.warnings.setdefault("lacking", f"The service decided without an input for a time. {missing[0]}")
        elif missing:
            self.warnings.setdefault("missing", f"The plant ran without new set-points for a time. {missing[0]}")
        if linked:
            self._received = received or self._received

    def _send(self, readings: Sequence[Reading]) -> None:
        for refused in self._client.send_readings(readings):
            message = f"The service refused {refused['point']} at {refused['time']}: {refused['reason']}"
            self.warnings.setdefault(refused["point"], message)
