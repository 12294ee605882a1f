"""What estimation has found, for people: estimates beside readings, learned limits beside the file's, and alarms."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple, TypeVar

from app.estimation.state import FrequencyRecord, MeterFault, PlantState, Shortfall, UnitRecord
from app.estimation.units.capability import NO_RECORD, learned_battery, load_ceiling
from app.model.assets.asset import Asset
from app.model.assets.demand import Load
from app.model.assets.units import Battery, Generator, Unit
from app.model.points import FLAGS, GRID, SITE, asset_of, quantity_of, unit_of
from app.model.setpoints import Alarm
from app.model.site import Site
from app.model.times import to_clock

Remembered = TypeVar("Remembered", bound=PlantState)

# A meter that nothing else checks is stuck once it has stood still this long, and far longer than it ever has.
STUCK_S, STUCK_AFTER_CHANGES = 45 * 60, 12
# A capacity or an efficiency is planned on as it is learned, and is worth an alarm this far from the file's.
AGED_SHARE = 0.1
# What a unit shows is acted on at once, and is worth an alarm if nothing has disproved it for this long.
LASTING_S = 15 * 60
_TIMES = {1: "once", 2: "twice", 3: "three times"}


class Estimate(NamedTuple):
    measured: float | None
    estimated: float
    basis: str
    """Empty where the meter is believed."""


class LearnedLimit(NamedTuple):
    asset: str
    field: str
    in_file: float
    learned: float
    since_s: int
    evidence: str
    soc: float | None = None


def estimates(site: Site, state: PlantState) -> dict[str, Estimate]:
    """By point: the last step's mean as it was measured and as it is believed, and each charge as it is now."""
    points, found = site.points(), {}
    for point, value in state.step.values.items() if state.step else ():
        meter, basis = state.meters.get(point), state.step.bases.get(point, "") if state.step else ""
        is_fresh = meter and state.step and meter.time_s > state.step.end_s - site.control.step_minutes * 60
        measured = meter.mean if meter and is_fresh and not meter.source else None
        if quantity_of(point) in FLAGS:
            measured = state.latest[point].value
        found[point] = Estimate(measured, value, basis or (meter.source if meter else ""))
    for battery in site.batteries:
        if (soc := state.soc.get(battery.id)) is not None:
            reading, point = state.latest.get(battery.points.soc), battery.points.soc
            is_read = reading and point in found and not state.is_doubted(point)
            found[point] = Estimate(
                reading.value if reading else None, soc, "" if is_read else "the count of its power"
            )
    return {point: estimate for point, estimate in sorted(found.items()) if point in points}


def learned_limits(site: Site, state: PlantState) -> list[LearnedLimit]:
    found = [limit for unit in site.generators for limit in _of_generator(site, state, unit)]
    found += [limit for battery in site.batteries for limit in _of_battery(site, state, battery)]
    for load in site.deferrable_loads:
        if shown := load_ceiling(load, state):
            evidence = f"{load.id} drew {_kw(shown.kw)} of the {_kw(shown.asked_kw)} asked, {_how_often(site, shown)}"
            found.append(LearnedLimit(load.id, "max_kw", load.max_kw, shown.kw, shown.since_s, evidence))
    if site.grid and (shown := blocked_export(state)):
        evidence = f"the tie exported nothing of the {_kw(shown.asked_kw)} planned, {_how_often(site, shown)}"
        in_file = shown.asked_kw if site.grid.max_export_kw is None else site.grid.max_export_kw
        found.append(LearnedLimit(GRID.asset_id, "max_export_kw", in_file, 0.0, shown.since_s, evidence))
    return found


def blocked_export(state: PlantState) -> Shortfall | None:
    shown = state.units.get(GRID.asset_id, NO_RECORD).ignored
    return shown if shown and shown.times > 1 else None


def _of_generator(site: Site, state: PlantState, unit: Generator) -> Iterator[LearnedLimit]:
    record, run, minutes = state.units.get(unit.id, NO_RECORD), state.runs.get(unit.id), site.control.step_minutes
    for shown in () if record.fixed else record.ceilings:
        yield LearnedLimit(unit.id, "max_kw", unit.max_kw, shown.kw, shown.since_s, _fell_short(site, unit, shown, 1))
    if ramp := record.ramp:
        evidence = (
            f"{unit.id} moved {_kw(ramp.kw)} in a step, of the {_kw(ramp.asked_kw)} asked, {_how_often(site, ramp)}"
        )
        in_file = unit.ramp_up_kw_per_minute or unit.max_kw / minutes
        yield LearnedLimit(unit.id, "ramp_up_kw_per_minute", in_file, ramp.kw / minutes, ramp.since_s, evidence)
    if run and run.slow_start_s:
        took = run.slow_start_s / 60
        evidence = f"{unit.id} took {took:.0f} minutes to start, where its file says {unit.start_minutes:g}"
        yield LearnedLimit(unit.id, "start_minutes", unit.start_minutes, took, run.since_s or 0, evidence)


def _of_battery(site: Site, state: PlantState, battery: Battery) -> Iterator[LearnedLimit]:
    record, real = state.units.get(battery.id, NO_RECORD), learned_battery(battery, state)
    for field, side, way in (("max_charge_kw", record.charge_ceilings, -1), ("max_discharge_kw", record.ceilings, 1)):
        for shown in sorted((each for each in side if each.is_limit), key=lambda each: each.soc):
            in_file, evidence = float(battery.limits_kw(shown.soc)[way > 0]), _fell_short(site, battery, shown, way)
            yield LearnedLimit(battery.id, field, in_file, shown.kw, shown.since_s, evidence, round(shown.soc, 3))
    since_s = charge.learned_s if (charge := state.charges.get(battery.id)) else 0
    if real.capacity_kwh != battery.capacity_kwh:
        evidence = (
            f"{battery.id} holds about {real.capacity_kwh:,.0f} kWh of the {battery.capacity_kwh:,.0f} in its file, "
            "by how its charge has followed its power"
        )
        yield LearnedLimit(battery.id, "capacity_kwh", battery.capacity_kwh, real.capacity_kwh, since_s, evidence)
    if (in_file := battery.conversion.round_trip) != (round_trip := real.conversion.round_trip):
        evidence = f"{battery.id} gives back about {round_trip:.0%} of what it takes, where its file says {in_file:.0%}"
        yield LearnedLimit(battery.id, "round_trip_efficiency", in_file, round_trip, since_s, evidence)


def _fell_short(site: Site, unit: Unit, shown: Shortfall, way: int) -> str:
    verb, where = "gave" if way > 0 else "took", f" at {shown.soc:.0%} charge" * isinstance(unit, Battery)
    return f"{unit.id} {verb} {_kw(shown.kw)} of the {shown.asked_kw:,.0f} asked{where}, {_how_often(site, shown)}"


def _how_often(site: Site, shown: Shortfall) -> str:
    return f"{_TIMES.get(shown.times, f'{shown.times} times')} since {to_clock(shown.since_s, site.zone)}"


def _kw(kw: float) -> str:
    return f"{kw + 0.0:,.0f} kW" if abs(kw) >= 10 else f"{round(kw, 1) + 0.0:g} kW"


def estimation_alarms(site: Site, state: PlantState) -> list[Alarm]:
    """One for each asset and code, with all that there is to say of it."""
    said: dict[tuple[str, str], list[str]] = {}
    for code, subject, message in (*_of_meters(site, state), *_of_units(site, state)):
        said.setdefault((code, subject), []).append(message)
    alarms = []
    for (code, subject), messages in said.items():
        severity: Literal["critical", "warning"] = "critical" if code == "shortage" else "warning"
        alarms.append(Alarm(code=code, subject=subject, severity=severity, message="; ".join(messages)))
    return alarms


def _of_meters(site: Site, state: PlantState) -> Iterator[tuple[str, str, str]]:
    points = site.points() if state.faults else {}
    for point, fault in state.faults.items():
        if point in points and (fault.is_certain or site.control.step_minutes >= 30):
            meter, code = state.meters.get(point), "stuck-reading" if fault.kind == "frozen" else "power-balance"
            name = f"{point}, from {meter.source}," if meter and meter.source else point
            rival = f". If that meter is sound, check {fault.rival}" * bool(fault.rival)
            yield code, asset_of(point), _wrong_reading(site, name, quantity_of(point), fault) + rival
    unchecked = [point for load in site.loads for point in (load.points.kw, load.points.demand_kw)]
    for point in (*unchecked, GRID.kw):
        meter, recent = state.meters.get(point), state.recent.get(point)
        if meter and meter.mean and meter.changes >= STUCK_AFTER_CHANGES and point not in state.faults:
            still_s = meter.unchanged_steps * site.control.step_minutes * 60
            is_odd = still_s >= STUCK_S and meter.unchanged_steps > 3 * meter.longest_unchanged_steps
            is_checked = state.step is not None and point in state.step.confirmed
            if is_odd and not is_checked and not (point == GRID.kw and (site.meter_followers or recent is None)):
                since = to_clock(meter.time_s - still_s, site.zone)
                message = f"{point} has read {_kw(meter.mean)} since {since}, and no other meter can stand in for it"
                yield "stuck-reading", asset_of(point), message


def _wrong_reading(site: Site, name: str, quantity: str, fault: MeterFault) -> str:
    def amount(value: float) -> str:
        unit = unit_of(quantity)
        return _kw(value) if unit == "kW" else f"{value:.2f} {unit}".strip() if quantity not in FLAGS else f"{value:g}"

    since, read, estimate = to_clock(fault.since_s, site.zone), amount(fault.read), amount(fault.estimate)
    if fault.kind == "spike":
        return f"{name} read {read} at {since}, where {fault.basis} gave {estimate}"
    if fault.kind == "frozen":
        return (
            f"{name} stands at {read} and has been wrong since {since}: {fault.basis} gives {estimate}, which is used"
        )
    cause = ", so it seems to be reversed" * (fault.kind == "reversed")
    return f"{name} read {read} where {fault.basis} gives {estimate}{cause}. It has been estimated since {since}"


def _of_units(site: Site, state: PlantState) -> Iterator[tuple[str, str, str]]:
    newest: dict[tuple[str, str], LearnedLimit] = {}
    for limit in learned_limits(site, state) if state.units or state.charges or state.runs else ():
        is_slight = (
            limit.field.endswith(("_kwh", "_efficiency")) and abs(limit.learned / limit.in_file - 1) < AGED_SHARE
        )
        lowest = newest.get((limit.asset, limit.field))
        if not is_slight and _has_lasted(state, limit.since_s) and (lowest is None or limit.learned < lowest.learned):
            newest[limit.asset, limit.field] = limit
    yield from (("not-following", limit.asset, limit.evidence) for limit in newest.values())
    for asset in site.assets:
        record = state.units.get(asset.id, NO_RECORD)
        shown = record.fixed or record.ignored
        if shown and _has_lasted(state, shown.since_s) and (message := _disobedience(site, asset, record)):
            yield "not-following", asset.id, message
    for name, run in state.runs.items():
        if run.stopped_unasked and run.tripped_s is not None and not _has_lasted(state, run.tripped_s):
            yield "not-following", name, f"{name} stopped at {to_clock(run.tripped_s, site.zone)} without an order"
    for unit in site.units:
        if state.reports_local(unit) and not site.in_shadow:
            yield "local-control", unit.id, f"{unit.id} is in local control. Its output is counted on as it is"
    if (since_s := state.frequency.short_since_s) is not None:
        message = (
            f"the island has run at {state.frequency.short_hz:.2f} Hz since {to_clock(since_s, site.zone)}, so it is "
            f"short whatever its meters say; {_kw(state.frequency.short_kw)} more is being brought on line"
        )
        yield "shortage", SITE.asset_id, message


def _has_lasted(state: PlantState, since_s: int) -> bool:
    return (state.time_s or 0) - since_s >= LASTING_S


def _disobedience(site: Site, asset: Asset, record: UnitRecord) -> str | None:
    if fixed := record.fixed:
        told = "to stop" if isinstance(asset, Generator) and not fixed.asked_kw else _kw(fixed.asked_kw)
        seen = f"{asset.id} gave {_kw(fixed.kw)} when it was told {told}, {_how_often(site, fixed)}"
        return f"{seen}. It is taken to be in manual, and its output is counted on"
    if (missed := record.ignored) and missed.times > 1 and not isinstance(asset, Unit):
        verb = "drew" if isinstance(asset, Load) or asset.points.draws else "gave"
        return f"{asset.id} {verb} {_kw(missed.kw)} when it was told {_kw(missed.asked_kw)}, {_how_often(site, missed)}"
    return None


def without_learned(state: Remembered, asset_id: str | None) -> Remembered:
    """As if nothing had been found against this asset, or against any."""

    def stays(name: str) -> bool:
        return asset_id is not None and name != asset_id

    return replace(
        state,
        units={name: record for name, record in state.units.items() if stays(name)},
        charges={name: record for name, record in state.charges.items() if stays(name)},
        faults={point: fault for point, fault in state.faults.items() if stays(asset_of(point))},
        runs={n: run if stays(n) else run._replace(slow_start_s=0, failed_s=None) for n, run in state.runs.items()},
        frequency=state.frequency if stays(SITE.asset_id) else FrequencyRecord(),
    )
