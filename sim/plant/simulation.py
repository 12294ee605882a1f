"""A whole closed-loop simulation, and its results."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from app.model.points import SITE
from app.model.series import Floats, Series
from app.model.site import Site
from app.model.times import to_iso
from sim.plant.accounts import account, reserve_held_kw, shed_costs
from sim.plant.client import Controller
from sim.plant.closed_loop import ClosedLoop, StepResult
from sim.plant.conditions import Scenario
from sim.plant.plant import Plant
from sim.plant.setpoints import Values

_MOST_EVENTS = 1000


@dataclass
class Extremes:
    """Over every operating point at which the plant was live, those just after a fault included."""

    min_frequency_hz: float = inf
    max_frequency_hz: float = -inf
    min_voltage_pu: float = inf
    max_voltage_pu: float = -inf

    def include(self, point: Values) -> None:
        if hz := point[SITE.frequency_hz]:
            self.min_frequency_hz = min(self.min_frequency_hz, hz)
            self.max_frequency_hz = max(self.max_frequency_hz, hz)
            self.min_voltage_pu = min(self.min_voltage_pu, point.get(SITE.min_voltage_pu, 1.0))
            self.max_voltage_pu = max(self.max_voltage_pu, point.get(SITE.max_voltage_pu, 1.0))

    def document(self) -> dict[str, float]:
        """All 0 for a plant that was never live."""
        return {name: 0.0 if abs(value) == inf else value for name, value in vars(self).items()}


@dataclass
class SimulationLog:
    site: Site
    conditions: Series
    columns: dict[str, Floats] = field(default_factory=dict)
    extremes: Extremes = field(default_factory=Extremes)
    sources: Counter[str] = field(default_factory=Counter)
    events: list[tuple[int, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _last: StepResult | None = None

    def add(self, step: int, result: StepResult) -> None:
        if not self.columns:
            self.columns = {point: np.full(len(self.conditions), np.nan) for point in result.values}
        for point, column in self.columns.items():
            column[step] = result.values[point]
        for values in filter(None, (result.ride_through, result.values)):
            self.extremes.include(values)
        self.sources[result.source] += 1
        if len(self.events) < _MOST_EVENTS:
            self.events += [(int(self.conditions.edges_s[step]), text) for text in self._events_in(result)]
        self._last = result

    def _events_in(self, result: StepResult) -> Iterator[str]:
        last = self._last
        if result.ride_through:
            hz, shed_kw = result.ride_through[SITE.frequency_hz], self._shed_kw(result.ride_through)
            outcome = f"droop held {hz:.2f} Hz with {shed_kw:,.0f} kW shed" if hz else "the plant went dark"
            outcome = "all load was shed" if hz and shed_kw and not self._served_kw(result.ride_through) else outcome
            yield f"{' and '.join(result.lost)} lost: {outcome}"
        is_dark, was_dark = _is_dark(result), last is not None and _is_dark(last)
        if is_dark != was_dark:
            yield "Blackout" if is_dark else "The plant is live again"
        if not is_dark and self._shed_kw(result.values) > 0 and not (last and self._shed_kw(last.values) > 0):
            yield f"Load is being shed: {self._shed_kw(result.values):,.1f} kW"
        if (result.source == "stored") != (last is not None and last.source == "stored"):
            yield "No new set-points: on stored ones" if result.source == "stored" else "Set-points are arriving again"

    def _shed_kw(self, values: Values) -> float:
        return sum(values[load.points.shed_kw] for load in self.site.loads)

    def _served_kw(self, values: Values) -> float:
        return round(sum(values[load.points.kw] for load in self.site.loads), 6)

    @property
    def series(self) -> Series:
        """What the plant did, with the conditions in which it did it."""
        series = Series(self.conditions.edges_s, {**self.columns, **self.conditions.values})
        return series.with_values({SITE.reserve_kw: reserve_held_kw(self.site, series)})

    def totals(self) -> dict[str, Any]:
        site = self.site
        return {
            "site": site.id,
            "strategy": site.control.strategy,
            "currency": site.currency,
            **account(site, self.series),
            **self.extremes.document(),
            "fallback_steps": self.sources["fallback"] + self.sources["stored"],
            "offline_steps": self.sources["stored"] + self.sources["plant"],
            "blackout_steps": int((self.columns[SITE.frequency_hz] == 0).sum()),
            "events": [{"time": to_iso(time_s, site.zone), "message": text} for time_s, text in self.events],
            "warnings": self.warnings,
        }

    def document(self) -> dict[str, Any]:
        return {**self.series.document(self.site.zone), **self.totals()}


def _is_dark(result: StepResult) -> bool:
    return result.values[SITE.frequency_hz] == 0


def simulate(
    site: Site, scenario: Scenario, client: Controller, progress: Callable[[float], None] = lambda _share: None
) -> SimulationLog:
    conditions = scenario.conditions
    client.register(conditions.start_s)
    loop = ClosedLoop(Plant(site, shed_costs(site, conditions)), client)
    if scenario.history:
        loop.send_history(scenario.history)
    log = SimulationLog(site, conditions)
    for step in range(len(conditions)):
        time_s = int(conditions.edges_s[step])
        loop.send_forecasts(time_s, scenario.known_ahead)
        log.add(step, loop.step(time_s, conditions.row(step)))
        progress((step + 1) / len(conditions))
    log.warnings += [*scenario.warnings, *loop.warnings.values(), *client.failures()]
    return log
