"""A whole closed-loop simulation, and its results."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from app.model.errors import InputError
from app.model.points import SITE
from app.model.series import Floats, Series
from app.model.site import Site
from app.model.times import to_iso
from sim.plant.accounts import WithinSteps, account, reserve_held_kw, shed_costs
from sim.plant.alarms import AlarmSpell
from sim.plant.client import Controller
from sim.plant.closed_loop import ClosedLoop, StepResult
from sim.plant.conditions import Scenario, true_conditions
from sim.plant.plant import Plant
from sim.plant.setpoints import Values
from sim.plant.truth import AS_FILED, PlantFile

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
    within: WithinSteps
    alarms: list[AlarmSpell]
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
        self.within.add(result.samples)
        for values in filter(None, (result.ride_through, *result.samples)):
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
            outcome += f", and {' and '.join(result.dropped)} gave way" if hz and result.dropped else ""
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
        met = {point: column for point, column in self.conditions.values.items() if point not in self.columns}
        series = Series(self.conditions.edges_s, {**self.columns, **met})
        return series.with_values({SITE.reserve_kw: reserve_held_kw(self.site, series)})

    def totals(self) -> dict[str, Any]:
        site = self.site
        return {
            "site": site.id,
            "strategy": site.control.strategy,
            "currency": site.currency,
            **account(site, self.series, self.within),
            **self.extremes.document(),
            "fallback_steps": self.sources["fallback"] + self.sources["stored"],
            "offline_steps": self.sources["stored"] + self.sources["plant"],
            "blackout_steps": int((self.columns[SITE.frequency_hz] == 0).sum()),
            "events": [{"time": to_iso(time_s, site.zone), "message": text} for time_s, text in self.events],
            "alarms": [alarm.document(site.zone) for alarm in self.alarms],
            "warnings": self.warnings,
        }

    def document(self, as_arrays: bool = False) -> dict[str, Any]:
        return {**self.series.document(self.site.zone, as_arrays), **self.totals()}


def _is_dark(result: StepResult) -> bool:
    return result.values[SITE.frequency_hz] == 0


def samples_per_step(site: Site, sample_seconds: int | None) -> int:
    step_s = round(60 * site.control.step_minutes)
    if sample_seconds is None:
        return 1
    if sample_seconds < 1 or sample_seconds % 1 or step_s % sample_seconds:
        cause = f"must be a whole number that divides the control step of {step_s} s (got {sample_seconds})"
        raise InputError.at("--sample-seconds", cause)
    return int(step_s // sample_seconds)


def simulate(
    site: Site,
    scenario: Scenario,
    client: Controller,
    progress: Callable[[float], None] = lambda _share: None,
    truth: PlantFile | None = None,
    sample_seconds: int | None = None,
) -> SimulationLog:
    """The service is told `site`, and the plant is as `truth` says."""
    truth, samples = truth or AS_FILED, samples_per_step(site, sample_seconds)
    true_site = truth.true_site(site)
    conditions = true_conditions(site, true_site, scenario)
    client.register(conditions.start_s)
    loop = ClosedLoop(Plant(true_site, shed_costs(true_site, conditions), truth, samples), client, conditions.start_s)
    if scenario.history:
        loop.send_history(scenario.history)
    log = SimulationLog(true_site, conditions, WithinSteps(true_site), loop.alarms.spells)
    for step in range(len(conditions)):
        time_s = int(conditions.edges_s[step])
        loop.send_forecasts(time_s, scenario.known_ahead)
        log.add(step, loop.step(time_s, conditions.row(step)))
        progress((step + 1) / len(conditions))
    log.warnings += [*scenario.warnings, *loop.warnings.values(), *client.failures()]
    log.warnings += _without_effect(truth, conditions, loop.meters.idle_rows())
    return log


def _without_effect(truth: PlantFile, conditions: Series, idle_rows: list[int]) -> Iterator[str]:
    for row in idle_rows:
        yield f"The plant file's meters[{row}] had no effect: the plant reports none of its points"
    for field_name, spells in (("faults", truth.faults), ("meters", truth.meters)):
        for row, spell in enumerate(spells):
            from_s, until_s = spell.span_s(conditions.start_s)
            covered = (from_s <= conditions.times_s) & ((conditions.times_s < until_s) | (field_name == "meters"))
            if not covered.any():
                yield f"The plant file's {field_name}[{row}] had no effect: no step of the run begins in its hours"
