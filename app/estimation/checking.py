"""Checks one step's readings against each other and against its orders, and learns from what is left."""

from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

from app.estimation.frequency import check_frequency
from app.estimation.meters.balance import check_balance
from app.estimation.meters.flags import check_flags
from app.estimation.meters.pacing import LATE_SHARE
from app.estimation.powers import checked_available_kw, checked_demand_kw
from app.estimation.state import BelievedStep, MeterFault, PlantState, UnitRecord
from app.estimation.step import STEPS_TO_CLEAR, MeteredStep
from app.estimation.units.capability import NO_RECORD, learned_battery, without_old
from app.estimation.units.charge import BY_CHARGE, ReadCharge, check_charge, read_charge
from app.estimation.units.following import check_following
from app.model.points import SITE
from app.model.series import Readings, Samples

# A meter may have been wrong for this long before it was found out.
MISTAKEN_S = 15 * 60


class CheckedStep(NamedTuple):
    state: PlantState
    powers: dict[str, float]
    """Each demand and available power that the step does not hide."""


def check_step(
    step: MeteredStep,
    new: Readings,
    spikes: Mapping[str, tuple[float, float]],
    known: Container[str],
    forecasts: Container[str],
) -> CheckedStep:
    """`known` has the demands and available powers that have a history, and `forecasts` the assets with a forecast."""
    site, state = step.site, step.state
    readings = dict(_read_charges(step, new))
    for name, reading in readings.items():
        step.believe_soc(name, reading.soc)
    for point, fault in list(step.faults.items()):
        if fault.kind == "spike" and step.end_s >= fault.since_s + STEPS_TO_CLEAR * step.step_s:
            del step.faults[point]
        elif fault.basis == BY_CHARGE and point in step.means:
            step.estimate(point, -step.value(point), BY_CHARGE)
    check_balance(step)
    check_flags(step)
    charges = state.charges | {b.id: check_charge(step, b, readings[b.id]) for b in site.batteries if b.id in readings}
    step.learn(check_following(step))
    frequency = check_frequency(step)
    powers, held_back = {load.points.demand_kw: checked_demand_kw(step, load, known) for load in site.loads}, {}
    for load in site.loads if step.orders is None and state.step is None else ():
        # A plant's very first report may be no operating point at all, so it is used only for want of anything else.
        if load.points.kw in step.bases and (load.id in forecasts or load.points.demand_kw in known):
            powers[load.points.demand_kw] = None
    for source in site.renewables:
        powers[source.points.available_kw], held_back[source.id] = checked_available_kw(step, source, forecasts)
    _note_spikes(step, spikes)
    values = {point: read.mean for point, read in step.means.items()}
    values |= {b.points.soc: step.soc[b.id] for b in site.batteries if b.id in step.soc}
    checked = state.changed(
        step=BelievedStep(step.end_s, values, step.bases, tuple(sorted(step.confirmed))),
        faults=step.faults,
        imbalance=step.imbalance,
        units=_without_mistakes(step, state),
        charges=charges,
        frequency=frequency,
        held_back_steps={name: steps for name, steps in held_back.items() if steps},
    )
    return CheckedStep(checked, {point: kw for point, kw in powers.items() if kw is not None})


def check_spell(step: MeteredStep) -> PlantState:
    """A low frequency cannot wait for the step's end, and is judged by the samples since it began."""
    for name, soc in step.state.soc.items():
        step.believe_soc(name, soc)
    check_balance(step)
    step.learn(check_following(step))
    return step.state.changed(frequency=check_frequency(step))


def _note_spikes(step: MeteredStep, spikes: Mapping[str, tuple[float, float]]) -> None:
    """A sample that was dropped is worth an alarm, unless something that has no meter could have caused it."""
    if not spikes:
        return
    unmetered = (each for each in (*step.site.units, *step.site.renewables) if each.points.kw not in step.confirmed)
    unseen_kw = sum(each.rating_kw for each in unmetered)
    for point, (read, kept) in spikes.items():
        if abs(read - kept) > unseen_kw:
            fault = MeterFault("spike", step.end_s, read, kept, "its neighbours", is_certain=True)
            step.faults.setdefault(point, fault)


def _read_charges(step: MeteredStep, new: Readings) -> Iterator[tuple[str, ReadCharge]]:
    """By battery, its charge at the step's end, if that was read."""
    slack_s = int(LATE_SHARE * step.step_s)
    for battery in step.site.batteries:
        samples, was = new.get(battery.points.soc), step.state.latest.get(battery.points.soc)
        in_step = samples and _between(samples, step.end_s - step.step_s, step.end_s + slack_s)
        if in_step and len(in_step.times_s) and in_step.times_s.item(-1) >= step.end_s - step.step_s // 2:
            power = None if step.state.is_doubted(battery.points.kw) else new.get(battery.points.kw)
            yield battery.id, read_charge(learned_battery(battery, step.state), in_step, power)
        elif was and abs(was.time_s - step.end_s) <= slack_s:
            yield battery.id, ReadCharge(was.value)


def _between(samples: Samples, after_s: int, until_s: int) -> Samples:
    first, stop = samples.times_s.searchsorted((after_s, until_s), side="right").tolist()
    return Samples(samples.times_s[first:stop], samples.values[first:stop])


def _without_mistakes(step: MeteredStep, before: PlantState) -> dict[str, UnitRecord]:
    """What a unit seemed to show on the word of a meter that has since proved wrong is dropped."""
    if not (units := dict(step.state.units)):
        return units
    witnesses = {p: [battery.id] for battery in step.site.batteries for p in (battery.points.soc, battery.points.kw)}
    for point, names in (witnesses | {SITE.frequency_hz: [unit.id for unit in step.site.units]}).items():
        fault, was = step.faults.get(point), before.faults.get(point)
        if fault and _is_proved(fault) and not (was and _is_proved(was)):
            units |= {name: without_old(units[name], 0, fault.since_s - MISTAKEN_S) for name in names if name in units}
    return {name: record for name, record in units.items() if record != NO_RECORD}


def _is_proved(fault: MeterFault) -> bool:
    return fault.is_certain and fault.kind != "spike"
