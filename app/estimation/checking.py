"""Checks one step's readings against each other and against its orders, and learns from what is left."""

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import NamedTuple

from app.estimation.frequency import check_frequency
from app.estimation.meters.balance import check_balance
from app.estimation.meters.flags import check_flags
from app.estimation.powers import checked_available_kw, checked_demand_kw
from app.estimation.state import BelievedStep, MeterFault, PlantState, UnitRecord
from app.estimation.step import STEPS_TO_CLEAR, MeteredStep
from app.estimation.units.capability import NO_RECORD, without_old
from app.estimation.units.charge import BY_CHARGE, check_charge, smoothed
from app.estimation.units.following import check_following
from app.model.points import SITE
from app.model.series import Readings, Samples


class CheckedStep(NamedTuple):
    state: PlantState
    powers: dict[str, float | None]
    """Each demand and available power that the step speaks of; None where it hides it."""


def check_step(
    step: MeteredStep,
    new: Readings,
    spikes: Mapping[str, tuple[float, float]],
    known: Container[str],
    forecasts: Container[str],
) -> CheckedStep:
    """`known` has the demands and available powers that have a history, and `forecasts` the assets with a forecast."""
    site, state = step.site, step.state
    noise = _read_charges(step, new)
    for point, fault in list(step.faults.items()):
        if fault.kind == "spike" and step.end_s >= fault.since_s + STEPS_TO_CLEAR * step.step_s:
            del step.faults[point]
        elif fault.basis == BY_CHARGE and point in step.means:
            step.estimate(point, -step.value(point), BY_CHARGE)
    check_balance(step)
    check_flags(step)
    charges = {b.id: record for b in site.batteries if (record := check_charge(step, b, noise.get(b.id, 0.0)))}
    frequency = check_frequency(step)
    step.state = replace(state, units=check_following(step))
    powers, held_back = {load.points.demand_kw: checked_demand_kw(step, load, known) for load in site.loads}, {}
    for source in site.renewables:
        powers[source.points.available_kw], held_back[source.id] = checked_available_kw(step, source, forecasts)
    for point, (read, kept) in spikes.items():
        step.faults.setdefault(point, MeterFault("spike", step.end_s, read, kept, "its neighbours", is_certain=True))
    values = {point: read.mean for point, read in step.means.items()}
    values |= {b.points.soc: step.soc[b.id] for b in site.batteries if b.id in step.soc}
    checked = replace(
        state,
        step=BelievedStep(step.end_s, values, step.bases, tuple(sorted(step.confirmed))),
        faults=step.faults,
        units=_without_mistakes(step, state),
        charges=charges,
        frequency=frequency,
        held_back_steps={name: steps for name, steps in held_back.items() if steps},
    )
    heard = {each.points.kw for each in site.assets if each.points.kw in step.means}
    owners = {load.points.demand_kw: load.points.kw for load in site.loads}
    owners |= {source.points.available_kw: source.points.kw for source in site.renewables}
    return CheckedStep(checked, {p: kw for p, kw in powers.items() if kw is not None or owners[p] in heard})


def check_spell(step: MeteredStep) -> PlantState:
    """A low frequency cannot wait for the step's end, and is judged by the samples since it began."""
    step.soc |= step.state.soc
    check_balance(step)
    frequency = check_frequency(step)
    return replace(step.state, units=check_following(step), frequency=frequency)


def _read_charges(step: MeteredStep, new: Readings) -> dict[str, float]:
    """Puts each charge at the step's end into it. Returns the readings' noise."""
    noise = {}
    for battery in step.site.batteries:
        samples, was = new.get(battery.points.soc), step.state.latest.get(battery.points.soc)
        stop = samples.times_s.searchsorted(step.end_s + step.step_s // 10, side="right") if samples else 0
        if samples and stop and samples.times_s[stop - 1] >= step.end_s - step.step_s // 2:
            last, noise[battery.id] = smoothed(Samples(samples.times_s[:stop], samples.values[:stop]))
            step.soc[battery.id] = float(last.values[0])
        elif was and abs(was.time_s - step.end_s) <= step.step_s // 10:
            step.soc[battery.id] = was.value
    return noise


def _without_mistakes(step: MeteredStep, before: PlantState) -> dict[str, UnitRecord]:
    """What a unit seemed to show on the word of a charge or a frequency that has since proved wrong is dropped."""
    units = dict(step.state.units)
    witnesses = {battery.points.soc: [battery.id] for battery in step.site.batteries}
    for point, names in (witnesses | {SITE.frequency_hz: [unit.id for unit in step.site.units]}).items():
        fault, was = step.faults.get(point), before.faults.get(point)
        if fault and fault.kind != "spike" and (was is None or was.kind == "spike"):
            units |= {name: without_old(units[name], 0, fault.since_s - step.step_s) for name in names if name in units}
    return {name: record for name, record in units.items() if record != NO_RECORD}
