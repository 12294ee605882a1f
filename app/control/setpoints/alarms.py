"""The conditions that an operator should know of: in the inputs, in the plant, and in the decision."""

from collections.abc import Iterator, Mapping

import numpy as np

from app.control.problem.horizon import day_edges
from app.control.snapshot import Snapshot
from app.estimation.findings import estimation_alarms
from app.estimation.shadow import as_given
from app.estimation.units.generators import due_after_s
from app.forecasting.lessons import signal_specs
from app.forecasting.memory import supplied_powers
from app.model.assets.units import Generator
from app.model.points import GRID, SITE, AssetPoints, asset_of
from app.model.setpoints import Alarm
from app.model.site import Site
from app.model.times import DAY_S, HOUR_S, to_clock, to_iso
from app.planning.problem import Problem

STALE_AFTER_S = 15 * 60
# A forecast that ends later than this needs no alarm, since its next issue will come before the end matters.
FORECAST_NEEDED_S = 6 * HOUR_S
SLOW_START_S = 10 * 60


def missing_inputs(snapshot: Snapshot) -> tuple[Alarm, ...]:
    """What has never arrived. Without a demand there is nothing to decide on, so that one is critical."""
    site, memory = snapshot.site, snapshot.memory
    lacking = [source for source in signal_specs(site) if source.point not in memory.signals]
    now = max(snapshot.forecasts.step_at(snapshot.time_s), 0) if lacking else 0
    supplied = supplied_powers(site, snapshot.forecasts) if lacking else snapshot.forecasts
    alarms = []
    for point, shape, *_ in lacking:
        given = supplied.get(point, np.nan)
        if shape == "load" and np.isnan(given[: now + 1]).all():
            alarms.append(_alarm("missing-input", point, f"{point} has no forecast for now and no reading", "critical"))
        elif shape != "load" and np.isnan(given[now]):
            alarms.append(
                _alarm("missing-input", point, f"{point} has no forecast and no reading, so it is not counted on")
            )
    for battery in site.batteries:
        if (point := battery.points.soc) not in memory.latest:
            message = f"{point} has never been measured; it is reckoned from initial_soc ({battery.initial_soc:g})"
            alarms.append(_alarm("missing-input", point, message))
    return tuple(alarms)


def input_alarms(snapshot: Snapshot) -> Iterator[Alarm]:
    yield from missing_inputs(snapshot)
    yield from _stale_meters(snapshot)
    site, first_day = snapshot.site, snapshot.forecasts.steps(0, len(day_edges(snapshot.site, snapshot.time_s)))
    supplied = supplied_powers(site, first_day)
    soon = (supplied.edges_s[1:] > snapshot.time_s) & (supplied.times_s < snapshot.time_s + FORECAST_NEEDED_S)
    for point, *_ in signal_specs(site):
        if not np.count_nonzero(unknown := np.isnan(supplied.get(point, np.nan)) & soon):
            continue
        if point in snapshot.memory.signals:
            since = "" if unknown[soon].all() else f" from {to_clock(supplied.times_s[unknown.argmax()], site.zone)}"
            yield _alarm("own-forecast", point, f"{point} has no supplied forecast{since}; its history is used", "info")
        elif not unknown[soon].all():
            until = to_clock(supplied.times_s[unknown.argmax()], site.zone)
            yield _alarm("forecast-ends", point, f"the forecast of {point} ends at {until}, and it has no history")
    for _, point, is_priced, limit_kw in site.grid.directions if site.grid else ():
        if is_priced or limit_kw == 0:
            continue
        if (unknown := np.isnan(supplied.get(point, np.nan)) & (supplied.edges_s[1:] > snapshot.time_s)).any():
            filled = "the last price is held" if point in snapshot.memory.prices else "it is taken as 0"
            message = f"{point} is not given from {to_clock(supplied.times_s[unknown.argmax()], site.zone)}; {filled}"
            yield _alarm("forecast-ends", point, message, "warning" if (unknown & soon).any() else "info")


def plant_alarms(snapshot: Snapshot) -> Iterator[Alarm]:
    site, memory = snapshot.site, snapshot.memory
    yield from estimation_alarms(site, memory)
    for unit in site.units:
        if snapshot.is_down(unit.points.available):
            yield _alarm("unit-unavailable", unit.id, f"{unit.id} has tripped or is not available")
    for unit in site.generators:
        told_s = run.commanded_s if (run := memory.runs.get(unit.id)) else None
        if run and run.failed_s is not None:
            given_up = to_clock(run.failed_s, site.zone)
            yield _alarm("not-started", unit.id, f"{unit.id} failed to start by {given_up}, and has not run since")
        elif told_s is not None and snapshot.time_s - told_s > _start_patience_s(site, unit):
            yield _alarm(
                "not-started", unit.id, f"{unit.id} was told to start at {to_clock(told_s, site.zone)}, and has not"
            )
    if site.grid and snapshot.is_down(GRID.connected):
        yield _alarm("islanded", "grid", "the grid is disconnected, and the site runs as an island")
    for battery in site.batteries:
        charge = memory.charges.get(battery.id)
        slack = 1e-3 + (min(charge.resolution, 0.01) / 2 + 3 * charge.noise if charge else 0.0)
        if (
            not battery.floor_soc - slack
            <= (soc := memory.soc.get(battery.id, battery.initial_soc))
            <= battery.max_soc + slack
        ):
            message = f"{battery.id} is at {soc:.3f}, outside its range of {battery.floor_soc:g} to {battery.max_soc:g}"
            yield _alarm("charge-out-of-range", battery.id, message)
    low_hz, high_hz = site.frequency_range_hz
    reading = memory.latest.get(SITE.frequency_hz)
    is_fresh = (
        reading and snapshot.time_s - reading.time_s <= STALE_AFTER_S and not memory.is_doubted(SITE.frequency_hz)
    )
    if reading and is_fresh and not low_hz <= reading.value <= high_hz:
        message = f"frequency is {reading.value:.2f} Hz, outside {low_hz:g} to {high_hz:g} Hz"
        yield _alarm("frequency", "site", message, "critical")


def _start_patience_s(site: Site, unit: Generator) -> float:
    return max(unit.start_minutes * 60 + SLOW_START_S, due_after_s(unit, site.control.step_minutes * 60))


def decision_alarms(problem: Problem, now: Mapping[str, float]) -> Iterator[Alarm]:
    site = problem.site
    for load in site.loads:
        if (kw := now[load.points.shed_kw]) > 0.05:
            yield _alarm("shedding", load.id, f"{load.id} is shed by {kw:,.1f} kW", "critical")
    # A margin for errors can be a little thin. A reserve for the largest loss either covers it or does not.
    slack_kw = 0.005 * problem.demand_kw[0] if site.covers_largest_unit else 0.05 * now[SITE.reserve_needed_kw]
    if (kw := now[SITE.reserve_needed_kw] - now[SITE.reserve_kw]) > slack_kw + 0.05:
        yield _alarm("reserve-short", "site", f"the reserve is {kw:,.1f} kW short of what is needed")
    if (kw := now[SITE.surplus_kw]) > 0.05:
        yield _alarm("surplus", "site", f"nothing can take a surplus of {kw:,.1f} kW", "critical")
    if is_dark(problem, now):
        yield _alarm("blackout", "site", "no grid-forming unit can run, so the island is dark", "critical")


def as_advice(alarm: Alarm) -> Alarm:
    """In shadow, what a decision would bring has not happened, and is one degree less urgent."""
    severity = "warning" if alarm.severity == "critical" else "info"
    return _alarm(alarm.code, alarm.subject, f"If the advice were followed: {alarm.message}", severity)


def is_dark(problem: Problem, now: Mapping[str, float]) -> bool:
    formers = (now[unit.points.running] for unit in problem.site.generators if unit.grid_forming)
    return bool(problem.blackout_prices[0]) and not any(formers) and not now.get(GRID.connected)


def _stale_meters(snapshot: Snapshot) -> Iterator[Alarm]:
    """A meter that goes on sending zero is not stale, nor one that is merely slow, nor that of something at rest."""
    site, memory = snapshot.site, snapshot.memory
    patience_s = max(STALE_AFTER_S, 3 * site.control.step_minutes * 60)
    if all(snapshot.time_s - reading.time_s <= patience_s for reading in memory.latest.values()):
        return
    expected = sent.expected if (sent := as_given(site, snapshot.previous)) else {}
    if sent and sent.shadow:  # what is in use is then known only from the meters
        expected = {point: reading.value for point, reading in memory.latest.items()} | expected
    watched: list[tuple[str, ...]] = [(battery.points.soc,) for battery in site.batteries]
    watched += [(spec.point, AssetPoints.of(asset_of(spec.point)).kw) for spec in signal_specs(site)]
    in_use = {**expected, SITE.frequency_hz: not expected.get(GRID.connected)}
    watched += [(p,) for p, meter in memory.meters.items() if meter.is_live and in_use.get(p)]
    stale = {}
    for stand_ins in watched:
        meters = {point: memory.meters.get(point) for point in stand_ins}
        sources = {(meter and meter.source) or point: meter for point, meter in meters.items()}
        if heard := {name: memory.latest[name].time_s for name in sources if name in memory.latest}:
            name = max(heard, key=lambda name: heard[name])
            usual_s = 1.25 * min(meter.interval_s, HOUR_S) if (meter := sources[name]) else 0
            if snapshot.time_s - heard[name] > max(patience_s, usual_s):
                is_history = meter and not meter.is_live and memory.step and stand_ins[-1] in memory.step.bases
                to_text = to_clock if snapshot.time_s - heard[name] < DAY_S else to_iso
                stale[name] = (to_text(heard[name], site.zone), "info" if is_history else "warning")
    for name, (since, severity) in stale.items():
        yield _alarm(
            "stale-input", name, f"{name} is stale: it has been silent since {since}, and is estimated", severity
        )


def _alarm(code: str, subject: str, message: str, severity: str = "warning") -> Alarm:
    return Alarm.model_validate({"code": code, "subject": subject, "severity": severity, "message": message})
