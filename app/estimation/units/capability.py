"""What each unit can really do: the limits that it has shown, in the form that planning takes."""

from collections.abc import Iterator, Sequence
from math import inf, sqrt

import numpy as np

from app.estimation.state import ChargeRecord, PlantState, Shortfall, UnitRecord
from app.model.assets.deferrable import DeferrableLoad
from app.model.assets.units import Battery, Generator, SocLimit, Unit
from app.model.site import Site
from app.model.times import DAY_S

# A battery that falls short within this share of its range from an end is taken to fade toward that end.
FADING_SHARE = 0.3
# A limit that the unit has had no chance to show again is dropped after this long.
KEPT_S = 7 * DAY_S
NO_RECORD = UnitRecord()


def learned_site(site: Site, state: PlantState) -> Site:
    """The site with what has been learned in the place of its file's. Generators' ceilings are limit points."""
    minutes, local_kw = site.control.step_minutes, local_outputs_kw(site, state)
    generators = tuple(_generator(unit, state, minutes, local_kw.get(unit.id)) for unit in site.generators)
    batteries = tuple(learned_battery(battery, state) for battery in site.batteries)
    loads = tuple(learned_load(load, state) for load in site.deferrable_loads)
    filed = (*site.units, *site.deferrable_loads)
    if all(new is old for new, old in zip((*generators, *batteries, *loads), filed, strict=True)):
        return site
    return site.with_changes({"generators": generators, "batteries": batteries, "deferrable_loads": loads})


def load_ceiling(load: DeferrableLoad, state: PlantState) -> Shortfall | None:
    return next((each for each in state.units.get(load.id, NO_RECORD).ceilings if each.kw < load.max_kw), None)


def learned_load(load: DeferrableLoad, state: PlantState) -> DeferrableLoad:
    if (ceiling := load_ceiling(load, state)) is None:
        return load
    return load.with_changes({"max_kw": ceiling.kw, "min_kw": min(load.min_kw, ceiling.kw)})


def learned_range_kw(unit: Unit, state: PlantState) -> tuple[float, float]:
    record = state.units.get(unit.id, NO_RECORD)
    if not isinstance(unit, Battery):
        return -inf, record.ceilings[0].kw if record.ceilings else inf
    soc = state.soc.get(unit.id, unit.initial_soc)
    return (
        -float(np.interp(soc, *ceiling_curve(unit, record.charge_ceilings, -1))) if record.charge_ceilings else -inf,
        float(np.interp(soc, *ceiling_curve(unit, record.ceilings, 1))) if record.ceilings else inf,
    )


def depth_of(battery: Battery, soc: float, sign: int) -> float:
    """The share of its range that is left for discharging (1), or for charging (-1)."""
    above = (soc - battery.floor_soc) / max(battery.max_soc - battery.floor_soc, 1e-9)
    return above if sign > 0 else 1 - above


def ceiling_curve(battery: Battery, shown: Sequence[Shortfall], sign: int) -> tuple[list[float], list[float]]:
    """Rising charges, and the most power at each. Near an end the power fades to 0; elsewhere a limit is flat."""
    rated_kw = battery.max_discharge_kw if sign > 0 else battery.max_charge_kw
    knots = sorted((max(depth_of(battery, each.soc, sign), 1e-3), each.kw) for each in shown)
    (first, _), (last, last_kw) = knots[0], knots[-1]
    if first < FADING_SHARE:
        knots.insert(0, (0.0, 0.0))
    if last < FADING_SHARE and last_kw < rated_kw:
        knots.append((last + (rated_kw - last_kw) / max(last_kw / last, rated_kw / FADING_SHARE), rated_kw))
    span = battery.max_soc - battery.floor_soc
    rows = sorted((battery.floor_soc + span * (left if sign > 0 else 1 - left), kw) for left, kw in knots)
    return [soc for soc, _ in rows], [kw for _, kw in rows]


def charge_record(battery: Battery, state: PlantState) -> ChargeRecord | None:
    """None too if the site's file has been given another capacity or efficiency since."""
    record = state.charges.get(battery.id)
    return record if record and record.filed == (battery.capacity_kwh, battery.conversion.round_trip) else None


def learned_battery(battery: Battery, state: PlantState) -> Battery:
    record, charge = state.units.get(battery.id, NO_RECORD), charge_record(battery, state)
    changes: dict[str, object] = {}
    if charge and charge.learned != (1.0, 1.0):
        capacity_share, each_way = charge.learned[0], sqrt(charge.learned[1])
        changes["capacity_kwh"] = battery.capacity_kwh * capacity_share
        changes["charge_efficiency"] = min(battery.charge_efficiency * each_way, 1.0)
        changes["discharge_efficiency"] = min(battery.discharge_efficiency * each_way, 1.0)
    if record.ceilings or record.charge_ceilings:
        changes["limits_by_soc"] = tuple(_rows(battery, record))
    return battery.with_changes(changes)


def _rows(battery: Battery, record: UnitRecord) -> Iterator[SocLimit]:
    """The lower of the file's limit and the learned one, at the corners of both."""
    sides = ((record.charge_ceilings, -1), (record.ceilings, 1))
    curves = [ceiling_curve(battery, shown, sign) if shown else ([0.5], [inf]) for shown, sign in sides]
    corners = [soc for socs, kw in curves if kw[0] < inf for soc in socs] + [row.soc for row in battery.limits_by_soc]
    for soc in sorted({round(min(max(soc, 0.0), 1.0), 4) for soc in corners}):
        in_file = battery.limits_kw(soc)
        kw = [min(float(np.interp(soc, *curve)), float(own)) for curve, own in zip(curves, in_file, strict=True)]
        yield SocLimit(soc=soc, max_charge_kw=kw[0], max_discharge_kw=kw[1])


def _generator(unit: Generator, state: PlantState, step_minutes: int, local_kw: float | None) -> Generator:
    record, run = state.units.get(unit.id, NO_RECORD), state.runs.get(unit.id)
    if record is NO_RECORD and not local_kw and not (run and run.slow_start_s):
        return unit
    changes: dict[str, float] = {}
    shown_kw = [each.kw for each in record.ceilings] + [local_kw or inf]
    if min(shown_kw) < unit.min_kw:
        changes["min_kw"] = min(shown_kw)
    if record.ramp:
        rate = record.ramp.kw / step_minutes
        changes["ramp_up_kw_per_minute"] = min(rate, unit.ramp_up_kw_per_minute or inf)
        changes["ramp_down_kw_per_minute"] = min(rate, unit.ramp_down_kw_per_minute or inf)
    if run and run.slow_start_s:
        changes["start_minutes"] = run.slow_start_s / 60
    return unit.with_changes(changes)


def below_the_file(unit: Unit, record: UnitRecord, margin_kw: float) -> UnitRecord:
    """Without the limits that the site's file has since been given."""

    def side(shown: tuple[Shortfall, ...], way: int) -> tuple[Shortfall, ...]:
        rated_kw = (
            float(unit.limits_kw(x.soc)[way > 0]) if isinstance(unit, Battery) else unit.rating_kw for x in shown
        )
        return shown if any(x.is_limit and x.kw < kw - margin_kw for x, kw in zip(shown, rated_kw, strict=True)) else ()

    return record._replace(ceilings=side(record.ceilings, 1), charge_ceilings=side(record.charge_ceilings, -1))


def without_old(record: UnitRecord, from_s: int, until_s: float = inf) -> UnitRecord:
    """Only what was last seen from `from_s` on, and first seen before `until_s`."""

    def holds(shown: Shortfall) -> bool:
        return shown.seen_s >= from_s and shown.since_s < until_s

    def side(shown: tuple[Shortfall, ...]) -> tuple[Shortfall, ...]:
        kept = tuple(filter(holds, shown))
        return kept if any(each.is_limit for each in kept) else ()

    singles = (each if each and holds(each) else None for each in (record.ramp, record.fixed, record.ignored))
    return UnitRecord(side(record.ceilings), side(record.charge_ceilings), *singles)


def local_outputs_kw(site: Site, state: PlantState) -> dict[str, float]:
    """By unit that takes no orders now, whether or not it says so: what it gives. 0 for a generator that is off."""
    found = {}
    for unit in () if site.in_shadow else site.units:  # advice is for a plant that has handed over its units
        if state.units.get(unit.id, NO_RECORD).fixed or state.reports_local(unit):
            found[unit.id] = present_kw(unit, state)
    return found


def present_kw(unit: Unit, state: PlantState) -> float:
    if isinstance(unit, Generator):
        run = state.runs.get(unit.id)
        return max(run.kw, 1e-3) if run and run.running else 0.0
    assert isinstance(unit, Battery)
    step, reading = state.step, state.latest.get(unit.points.kw)
    kw = step.values.get(unit.points.kw, 0.0) if step else 0.0
    if reading and not state.is_doubted(unit.points.kw) and (step is None or reading.time_s > step.end_s):
        kw = reading.value
    return min(max(kw, -unit.max_charge_kw), unit.max_discharge_kw)
