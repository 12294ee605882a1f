"""Trials: now and then a unit is asked for what it once failed to give, to see whether it can again.

Another unit, or the tie, is told to make way by as much. If the trial fails, droop brings that one back to its
planned power, so the plant ends up where the plan has it and nothing rests on the outcome.
"""

from collections.abc import Iterator, Mapping
from math import inf
from typing import NamedTuple

from app.control.look_ahead import LookAhead
from app.control.setpoints.band import free_import_kw
from app.control.setpoints.frequency_droop import Headroom
from app.control.setpoints.wording import in_kw
from app.control.snapshot import Snapshot
from app.estimation.state import Shortfall
from app.estimation.units.capability import NO_RECORD, learned_range_kw, load_ceiling
from app.model.assets.units import Battery, Generator, Unit
from app.model.points import GRID, SITE, AssetPoints, asset_of
from app.planning.network.ranges import ORDINARY, PowerRange

# A smaller trial, as a share of the unit's rating, could not be told from noise.
LEAST_SHARE = 0.1
# A failed trial moves an island's frequency by at most this share of its band.
BAND_SHARE = 0.5
LOSS_SHARE = 0.05
_SLACK_KW = 0.05


class Trial(NamedTuple):
    unit_id: str
    values: dict[str, float]
    """The set-points that take the place of the plan's, for one step."""
    note: str


def due_trials(
    snapshot: Snapshot, look_ahead: LookAhead, headroom: Mapping[str, Headroom], told: Mapping[str, float]
) -> list[Trial]:
    """One of a unit, or else those of deferrable loads. None while the frequency or the network is in trouble."""
    if not snapshot.memory.units or snapshot.memory.frequency.short_since_s is not None or look_ahead.broken:
        return []
    trial = _of_a_unit(snapshot, look_ahead, headroom, told)
    return [trial] if trial else _of_loads(snapshot, look_ahead, headroom, told)


def _of_loads(
    snapshot: Snapshot, look_ahead: LookAhead, headroom: Mapping[str, Headroom], told: Mapping[str, float]
) -> list[Trial]:
    """One that is planned at the most that it has drawn is offered more, out of what the site has to spare.

    Nothing makes way, since the load most likely stays where the plan has it.
    """
    problem, now, trials = look_ahead.problem, look_ahead.now, list[Trial]()
    room_kw, spare_kw = _room_kw(snapshot, look_ahead, headroom, told, None, -1)
    spare_kw = min(spare_kw, sum(room_kw.values()), _spare_reserve_kw(snapshot, look_ahead))
    more_kw: dict[str, float] = {}
    for load in snapshot.site.deferrable_loads:
        point, ceiling = load.points.kw, load_ceiling(load, snapshot.memory)
        if ceiling is None or now[point] <= 0 or now[point] < ceiling.kw - _SLACK_KW:
            continue
        needs = (need for need in problem.needs if need.asset == load.id and need.from_s <= snapshot.time_s)
        wanted_kw = min(load.max_kw, sum(need.kwh for need in needs) / float(problem.inputs.hours[0]))
        if (kw := min(wanted_kw, now[point] + spare_kw - sum(more_kw.values()))) > told[point] + _SLACK_KW:
            more_kw[point] = kw - now[point]
            trials.append(Trial(load.id, {point: kw}, f"It is offered {in_kw(kw)}, in case it can take more again"))
    if not trials:
        return []
    more_kw |= {point: sum(more_kw.values()) * kw / sum(room_kw.values()) for point, kw in room_kw.items()}
    return trials if _holds_on_network(snapshot, now, {point: now[point] + kw for point, kw in more_kw.items()}) else []


def _spare_reserve_kw(snapshot: Snapshot, look_ahead: LookAhead) -> float:
    now, share = look_ahead.now, 1.0 if snapshot.site.covers_largest_unit else 0.5
    return now[SITE.reserve_kw] - share * now[SITE.reserve_needed_kw] if look_ahead.problem.reserve else inf


def _of_a_unit(
    snapshot: Snapshot, look_ahead: LookAhead, headroom: Mapping[str, Headroom], told: Mapping[str, float]
) -> Trial | None:
    now, held = look_ahead.now, {override.asset for override in snapshot.active_overrides}
    wanted = (each for unit in snapshot.site.units if unit.id not in held for each in _wanted(snapshot, now, unit))
    for _, unit, kw in sorted(wanted, key=lambda each: each[0].retry_s):
        for share in (1.0, 0.5):
            values = _swap(snapshot, look_ahead, headroom, told, unit, share * (kw - now[unit.points.kw]))
            if values and _holds_on_network(snapshot, now, values):
                asked = f"{values[unit.points.kw]:,.0f} kW" if values.get(unit.points.named("running"), 1) else "a stop"
                return Trial(unit.id, values, f"It is asked for {asked} as a trial, which the others can cover")
    return None


def _wanted(snapshot: Snapshot, now: Mapping[str, float], unit: Unit) -> Iterator[tuple[Shortfall, Unit, float]]:
    """What it has failed at and is due to try again, with the power that would show it."""
    memory, record = snapshot.memory, snapshot.memory.units.get(unit.id, NO_RECORD)
    if record == NO_RECORD or not unit.is_on_line(now) or memory.reports_local(unit):
        return
    (low_kw, high_kw), kw = _rated_range_kw(snapshot, now, unit), now[unit.points.kw]
    least_kw, most_kw = learned_range_kw(unit, memory)
    margin_kw, found = LEAST_SHARE * unit.rating_kw, list[tuple[Shortfall, float]]()
    if record.fixed and isinstance(unit, Generator):
        found.append((record.fixed, low_kw if kw - low_kw > 2 * margin_kw and record.fixed.asked_kw else 0.0))
    elif record.fixed:
        found.append((record.fixed, low_kw if kw > 0 else high_kw))
    else:
        for side, rated_kw, learned_kw in (
            (record.ceilings, high_kw, most_kw),
            (record.charge_ceilings, low_kw, least_kw),
        ):
            if side and abs(rated_kw) - abs(learned_kw) > margin_kw / 2:
                found.append((max(side, key=lambda shown: shown.seen_s), rated_kw))
    yield from ((shown, unit, target_kw) for shown, target_kw in found if shown.retry_s <= snapshot.time_s)


def _rated_range_kw(snapshot: Snapshot, now: Mapping[str, float], unit: Unit) -> tuple[float, float]:
    """By its file, its limit points as measured and forecast, its ramps and its charge."""
    forecast, hours = snapshot.forecasts.row(1), snapshot.site.control.step_minutes / 60

    def limit_kw(point: str, kw: float) -> float:
        reading = snapshot.memory.latest.get(point)
        return min(kw, reading.value if reading else kw, forecast.get(point, kw))

    if isinstance(unit, Generator):
        was_kw = run.kw if (run := snapshot.memory.runs.get(unit.id)) else 0.0
        rise_kw, fall_kw = (
            60 * hours * (rate or unit.max_kw * 60)
            for rate in (unit.ramp_up_kw_per_minute, unit.ramp_down_kw_per_minute)
        )
        return max(unit.min_kw, was_kw - fall_kw), limit_kw(unit.points.max_kw, min(unit.max_kw, was_kw + rise_kw))
    real = next(battery for battery in snapshot.plant.batteries if battery.id == unit.id)
    assert isinstance(unit, Battery)
    soc = snapshot.memory.soc.get(unit.id, unit.initial_soc)
    # Half of what it has is left for the plan.
    fill_kw, empty_kw = (
        float(real.conversion.power_kw((end - soc) * real.capacity_kwh / 2, hours))
        for end in (unit.max_soc, unit.floor_soc)
    )
    charge_kw, discharge_kw = map(float, unit.limits_kw(soc))
    return (
        -limit_kw(unit.points.max_charge_kw, max(min(charge_kw, -fill_kw), 0.0)),
        limit_kw(unit.points.max_discharge_kw, max(min(discharge_kw, empty_kw), 0.0)),
    )


def _swap(
    snapshot: Snapshot,
    look_ahead: LookAhead,
    headroom: Mapping[str, Headroom],
    told: Mapping[str, float],
    unit: Unit,
    wanted_kw: float,
) -> dict[str, float] | None:
    """The set-points that move the unit by as much of `wanted_kw` as the others can make way for."""
    now, sign = look_ahead.now, 1 if wanted_kw > 0 else -1
    room_kw, most_kw = _room_kw(snapshot, look_ahead, headroom, told, unit, sign)
    if sign < 0:  # if it succeeds, the others really have to give that much more
        most_kw = min(most_kw, _spare_reserve_kw(snapshot, look_ahead))
    moved_kw = sign * min(abs(wanted_kw), sum(room_kw.values()), most_kw)
    kw = now[unit.points.kw] + moved_kw
    values = {unit.points.kw: kw}
    if snapshot.memory.units[unit.id].fixed:
        is_telling = abs(moved_kw) >= 2 * LEAST_SHARE * unit.rating_kw
    else:
        is_telling = sign * (kw - learned_range_kw(unit, snapshot.memory)[sign > 0]) >= LEAST_SHARE * unit.rating_kw / 2
    if isinstance(unit, Generator) and kw < unit.min_kw - _SLACK_KW:
        is_telling, values = kw < _SLACK_KW and not unit.must_run, {unit.points.kw: 0.0, unit.points.running: 0.0}
    if not is_telling or sign * moved_kw <= 0 or (isinstance(unit, Battery) and 0 < abs(kw) < unit.min_kw):
        return None
    values |= {point: told[point] - moved_kw * own_kw / sum(room_kw.values()) for point, own_kw in room_kw.items()}
    if GRID.lower_kw in told:  # the band moves with the tie, or the batteries would undo the trial
        values |= {point: told[point] - moved_kw for point in (GRID.lower_kw, GRID.upper_kw)}
    if isinstance(unit, Battery) and unit.points.lower_kw in told:
        values |= {unit.points.lower_kw: kw, unit.points.upper_kw: kw}
    return values


def _room_kw(
    snapshot: Snapshot,
    look_ahead: LookAhead,
    headroom: Mapping[str, Headroom],
    told: Mapping[str, float],
    unit: Unit | None,
    sign: int,
) -> tuple[dict[str, float], float]:
    """How far each other power can make way, by point; and how far they can together, if the trial fails."""
    site, problem, now = snapshot.site, look_ahead.problem, look_ahead.now
    if now.get(GRID.connected):
        import_kw = free_import_kw(problem, 0)
        room_kw = now[GRID.kw] + float(problem.export_limit_kw[0]) if sign > 0 else import_kw - now[GRID.kw]
        return {GRID.kw: max(room_kw, 0.0)}, room_kw
    others = [each for each in site.units if each.id in headroom and each is not unit]
    rooms_kw = {each.points.kw: headroom[each.id].down_kw if sign > 0 else headroom[each.id].up_kw for each in others}
    kw_per_hz = sum(1 / told[each.points.hz_per_kw] for each in others if rooms_kw[each.points.kw] > _SLACK_KW)
    band_hz = min(abs(edge_hz - site.frequency_hz) for edge_hz in site.frequency_range_hz)
    return {point: kw for point, kw in rooms_kw.items() if kw > _SLACK_KW}, BAND_SHARE * band_hz * kw_per_hz


def _holds_on_network(snapshot: Snapshot, now: Mapping[str, float], values: Mapping[str, float]) -> bool:
    """With the trial's powers, and nothing moved for them but by the change in the losses."""
    if snapshot.site.network is None:
        return True
    from app.planning.network.step import redispatch_step  # the fallback, which makes no trials, has no compiler

    tried = {**now, **values}
    margin_kw = LOSS_SHARE * sum(abs(kw - now[point]) for point, kw in values.items() if point in now)
    moved = {asset_of(point): kw for point, kw in values.items() if point == AssetPoints.of(asset_of(point)).kw}
    ranges = {name: PowerRange(kw - margin_kw, kw + margin_kw, 0.0, ORDINARY) for name, kw in moved.items()}
    return not redispatch_step(snapshot.site, tried, ranges).broken
