"""Whether each unit did as it was asked, and what it has shown of its real limits if it did not."""

from collections.abc import Iterator
from math import inf, isnan
from typing import NamedTuple

from app.estimation.deferrable.ceiling import FOLLOWING_SHARE, had_supply, with_ceiling
from app.estimation.meters.flags import RUNNING_SHARE
from app.estimation.state import Shortfall, UnitRecord
from app.estimation.step import NOISE_SHARE, STEPS_TO_CLEAR, MeteredStep
from app.estimation.units.asked import (
    STILL_SHARE,
    asked_range_kw,
    has_outlet,
    has_spare_power,
    is_export_blocked,
    is_fast,
    is_slow,
    slow_hz,
)
from app.estimation.units.capability import (
    FADING_SHARE,
    KEPT_S,
    NO_RECORD,
    below_the_file,
    depth_of,
    learned_range_kw,
    without_old,
)
from app.model.assets.asset import Asset
from app.model.assets.deferrable import DeferrableLoad
from app.model.assets.units import Battery, Generator, Unit
from app.model.points import GRID
from app.model.times import DAY_S, HOUR_S

FIRST_RETRY_S, LATER_RETRY_S = 30 * 60, 60 * 60
# A step's mean lags an order by up to this share of the move, while the unit gets there.
SETTLING_SHARE = 0.25
# Limits that a battery shows within this much charge of each other are the same one.
SAME_SOC = 0.02
_AVERAGED_TIMES = 8
# An export that a limiter has blocked is planned again after this long.
BLOCKED_S = 6 * HOUR_S


class Response(NamedTuple):
    """A unit's answer to its orders in one step."""

    unit: Unit
    kw: float
    least_kw: float
    most_kw: float
    tolerance_kw: float
    sign: int
    """-1 if it gave too little, 1 if too much, and 0 if it followed."""

    @property
    def asked_kw(self) -> float:
        return self.least_kw if self.sign < 0 else self.most_kw


def check_following(step: MeteredStep) -> dict[str, UnitRecord]:
    records = dict.fromkeys((unit.id for unit in step.site.units), NO_RECORD)
    for unit in step.site.units:
        if record := step.state.units.get(unit.id):
            records[unit.id] = below_the_file(
                unit, without_old(record, step.end_s - KEPT_S), step.tolerance_kw(unit) / 2
            )
    if step.in_shadow:  # nothing is asked, so only the limits that were found before still stand
        kept = {name: _obedient(record) for name, record in (step.state.units | records).items()}
        return {name: record for name, record in kept.items() if record != NO_RECORD}
    is_telling = step.is_steady and not step.is_dark
    judged = [unit for unit in step.site.units if _is_metered(step, unit) and is_telling]
    for unit in judged:
        if step.is_local(unit):
            records[unit.id] = _obedient(records[unit.id])
        elif isinstance(unit, Generator) and not step.told[unit.points.running]:
            records[unit.id] = _after_a_stop(step, unit, records[unit.id])
    responses = [_response(step, unit) for unit in judged if step.is_planned_on(unit) and not step.is_local(unit)]
    for response in _without_bystanders(step, [each for each in responses if not _is_off(step, each.unit)]):
        records[response.unit.id] = _learned(step, response, records[response.unit.id])
    if any(record.fixed and record.fixed.since_s >= step.end_s - 2 * step.step_s for record in records.values()):
        # What the others seemed to lack just before was their making way for it.
        for name, record in records.items():
            records[name] = record if record.fixed else without_old(record, 0, step.end_s - 3 * step.step_s)
    for unit in step.site.generators:
        if not step.statuses.get(unit.points.running, 1.0):
            records[unit.id] = _obedient(records[unit.id])
    records |= {name: UnitRecord(ignored=missed) for name, missed in _of_flows(step) if missed}
    for load in step.site.deferrable_loads:
        records[load.id] = with_ceiling(step, load, _missed_by_deferrable(step, load))
    return {name: record for name, record in records.items() if record != NO_RECORD}


def _obedient(record: UnitRecord) -> UnitRecord:
    return record._replace(fixed=None, ignored=None) if record.fixed or record.ignored else record


def _is_metered(step: MeteredStep, unit: Unit) -> bool:
    """A unit is judged on the word of the other meters once its own is proved wrong, or if its charge agrees."""
    if (fault := step.faults.get(unit.points.kw)) and fault.steps < STEPS_TO_CLEAR and unit.points.kw in step.bases:
        return False
    point = unit.points.kw
    return point in step.means and point in step.told and (point in step.meters or point in step.confirmed)


def _is_off(step: MeteredStep, unit: Unit) -> bool:
    """Whether it was told to stop, or did not run, which is a trip or a failed start."""
    if not isinstance(unit, Generator):
        return False
    is_idle = step.means[unit.points.kw].high <= RUNNING_SHARE * unit.max_kw and unit.min_kw > 0
    # One that came on line in the step may have missed the spell in which it was needed.
    is_idle |= is_slow(step) and step.means[unit.points.kw].low <= RUNNING_SHARE * unit.max_kw
    return is_idle or not step.told[unit.points.running] or step.value(unit.points.running) == 0


def _response(step: MeteredStep, unit: Unit) -> Response:
    read, (least_kw, most_kw) = step.means[unit.points.kw], asked_range_kw(step, unit)
    was_kw, tolerance_kw = step.before.get(unit.points.kw, read.mean), step.tolerance_kw(unit)
    # Where a unit meets a limit in part of the swings, its mean is off by some of them, though it follows.
    flows = (*step.site.loads, *step.site.renewables)
    swing_kw = sum(each.high - each.low for flow in flows if (each := step.means.get(flow.points.kw))) / 4
    swing_kw = max(swing_kw, (read.high - read.low) / 4)
    takes_swings = not step.is_connected or unit in step.site.meter_followers
    sign, unseen_kw = 0, step.unseen_swing_kw * (takes_swings and read.low == read.high)
    for side, asked_kw, nearest_kw in ((-1, least_kw, read.high), (1, most_kw, read.low)):
        # What the balance lacks may be an error of this unit's meter.
        slack_kw = tolerance_kw + max(side * step.residual_kw, 0.0) + unseen_kw
        settling_kw = SETTLING_SHARE * max(side * (was_kw - asked_kw), 0.0)
        by_mean = side * (read.mean - asked_kw) > slack_kw + settling_kw + swing_kw
        by_nearest = side * (nearest_kw - asked_kw) > slack_kw
        if not (by_mean or by_nearest):
            continue
        if by_nearest if is_slow(step) or is_fast(step) else by_mean or read.low < read.high:
            sign = side
    return Response(unit, read.mean, least_kw, most_kw, tolerance_kw, sign)


def _without_bystanders(step: MeteredStep, responses: list[Response]) -> list[Response]:
    """A unit that gives too little pushes the others up, and one that gives too much pushes them down.

    Where no frequency tells which it was, the one that stands still is at fault, or else the one that gave too little.
    """
    short, over = ([each for each in responses if each.sign == sign] for sign in (-1, 1))
    is_held = step.is_connected and not step.tie_range_kw[0] < step.value(GRID.kw) < step.tie_range_kw[1]
    if not (short and over) or (step.is_connected and not is_held) or is_slow(step) or not isnan(slow_hz(step)):
        return responses
    stillest_short, stillest_over = (min(step.unrest(each.unit) for each in side) for side in (short, over))
    is_over = stillest_over < min(STILL_SHARE, stillest_short / 3) or any(_is_filling(step, each) for each in over)
    bystanders = short if is_fast(step) or (is_over and stillest_short > 0.005) else over
    return [each for each in responses if each not in bystanders]


def _is_filling(step: MeteredStep, response: Response) -> bool:
    unit = response.unit
    if not isinstance(unit, Battery) or response.kw > response.tolerance_kw:
        return False
    return depth_of(unit, step.soc.get(unit.id, unit.initial_soc), -1) < FADING_SHARE


def _shown(step: MeteredStep, earlier: Shortfall | None, kw: float, asked_kw: float, soc: float = 0.0) -> Shortfall:
    since_s, times = (earlier.since_s, earlier.times + 1) if earlier else (step.end_s - step.step_s, 1)
    retry_s = step.end_s + (LATER_RETRY_S if earlier else FIRST_RETRY_S)
    return Shortfall(kw, asked_kw, since_s, step.end_s, times, retry_s, soc)


def _after_a_stop(step: MeteredStep, unit: Generator, record: UnitRecord) -> UnitRecord:
    """A unit may take a step to unload. One that runs on after that takes no orders."""
    read = step.means[unit.points.kw]
    if read.low <= RUNNING_SHARE * unit.max_kw + read.doubt:
        return _obedient(record)
    shown = _shown(step, record.fixed or record.ignored, read.mean, 0.0)
    return record._replace(fixed=shown, ignored=None) if shown.times > 1 else record._replace(ignored=shown)


def _learned(step: MeteredStep, response: Response, record: UnitRecord) -> UnitRecord:
    if not response.sign and record == NO_RECORD:
        return record
    unit, kw, sign, tolerance_kw = response.unit, response.kw, response.sign, response.tolerance_kw
    told_kw, moved_kw = step.told[unit.points.kw], kw - step.before.get(unit.points.kw, kw)
    ignored, record = record.ignored, record._replace(ignored=None)
    if fixed := record.fixed:
        is_trial = abs(told_kw - step.expected[unit.points.kw]) > tolerance_kw
        if not is_trial or abs(told_kw - fixed.kw) <= 2 * tolerance_kw:
            return record._replace(fixed=fixed._replace(kw=kw, seen_s=step.end_s))
        if (kw - fixed.kw) / (told_kw - fixed.kw) > 0.5:  # what it seemed unable to give was part of the same fault
            return NO_RECORD
        return record._replace(fixed=_shown(step, fixed, kw, told_kw))
    if isinstance(unit, Generator) and (slowed := _ramp(step, response, record, moved_kw)):
        return slowed
    if (sign > 0 and kw > tolerance_kw) or (sign < 0 and kw < -tolerance_kw):
        shown = _shown(step, ignored, kw, response.asked_kw)
        is_plain = ignored or abs(kw - response.asked_kw) > 4 * tolerance_kw
        return record._replace(fixed=shown) if is_plain else record._replace(ignored=shown)
    ceilings = _ceilings(step, response, record.ceilings, 1)
    if sign < 0 and isinstance(unit, Generator) and moved_kw > tolerance_kw and not record.ceilings:
        ceilings = (ceilings[0]._replace(retry_s=step.end_s),)  # it may only be slow, which the next step will show
    return record._replace(ceilings=ceilings, charge_ceilings=_ceilings(step, response, record.charge_ceilings, -1))


def _ramp(step: MeteredStep, response: Response, record: UnitRecord, moved_kw: float) -> UnitRecord | None:
    """A generator that is still on its way, past where it seemed to stop, is slow and not derated."""
    toward_kw, ramp, ceiling = -response.sign * moved_kw, record.ramp, next(iter(record.ceilings), None)
    if not response.sign:
        is_quicker = ramp and abs(moved_kw) > 1.5 * ramp.kw + response.tolerance_kw
        return record._replace(ramp=None) if is_quicker and step.before.get(response.unit.points.kw) else None
    is_past = ceiling and ceiling.seen_s == step.end_s - step.step_s and response.kw > ceiling.kw
    is_as_before = ramp and toward_kw > 0.4 * ramp.kw
    if toward_kw <= response.tolerance_kw or not (response.sign > 0 or is_past or is_as_before):
        return None
    asked_kw = toward_kw + abs(response.asked_kw - response.kw)
    shown = _shown(step, ramp, max(toward_kw, ramp.kw if ramp else 0.0), asked_kw)
    return record._replace(ramp=shown, ceilings=() if is_past else record.ceilings)


def _ceilings(step: MeteredStep, response: Response, shown: tuple[Shortfall, ...], way: int) -> tuple[Shortfall, ...]:
    """Its limits for giving (1) or for taking (-1), brought up to date. None falls as its charge allows more."""
    unit, read, tolerance_kw = response.unit, step.means[response.unit.points.kw], response.tolerance_kw
    if not shown and response.sign != -way:
        return shown
    soc = step.state.soc.get(unit.id, 0.0)
    given_kw = max(way * read.mean, way * (read.high if way > 0 else read.low) * (1 - NOISE_SHARE), 0.0)
    here = [each for each in shown if abs(each.soc - soc) <= SAME_SOC]
    behind = [each for each in shown if way * (each.soc - soc) < -SAME_SOC]
    beyond = [each for each in shown if way * (each.soc - soc) > SAME_SOC]
    if response.sign == -way:
        earlier = max((each for each in shown if each.is_limit), key=lambda each: each.times, default=None)
        if len(here) == 1 and abs(here[0].kw - given_kw) <= tolerance_kw and not _is_fading(unit, soc, way):
            given_kw += (here[0].kw - given_kw) * (1 - 1 / min(here[0].times + 1, _AVERAGED_TIMES))
        knot = _shown(step, earlier, given_kw, way * response.asked_kw, soc)
        if any(each.kw > given_kw + 2 * tolerance_kw for each in (*here, *behind)) and not _is_fading(unit, soc, way):
            return (knot,)  # it has got worse, so what it gave before says nothing
        return (*(e for e in behind if e.kw <= given_kw), knot, *(e for e in beyond if e.kw >= given_kw))
    if given_kw <= way * learned_range_kw(unit, step.state)[way > 0] + tolerance_kw:
        return shown
    refuted = [each for each in (*here, *beyond) if each.kw < given_kw]
    nearest = min(shown, key=lambda each: abs(each.soc - soc))
    # A limit stands, though higher, until the unit has given what it once failed to.
    stands = any(each.is_limit and given_kw < each.asked_kw - tolerance_kw for each in refuted)
    knot = nearest._replace(kw=given_kw, seen_s=step.end_s, retry_s=step.end_s, soc=soc, is_limit=stands)
    if not refuted and not _is_fading(unit, nearest.soc, way) and given_kw >= nearest.asked_kw - tolerance_kw:
        return ()
    left = (*behind, knot, *(each for each in beyond if each.kw >= given_kw))
    return left if any(each.is_limit for each in left) else ()


def _is_fading(unit: Unit, soc: float, way: int) -> bool:
    return isinstance(unit, Battery) and depth_of(unit, soc, way) < FADING_SHARE


def _of_flows(step: MeteredStep) -> Iterator[tuple[str, Shortfall | None]]:
    """The orders that renewables, loads and the tie have missed."""
    site, told = step.site, step.told
    for source in site.renewables:
        limit_kw = told.get(source.points.limit_kw, inf)
        limit_kw = limit_kw if source.curtailable and limit_kw < source.rated_kw else inf
        yield source.id, _missed(step, source, -inf, limit_kw, source.rated_kw)
    for load in site.loads:
        yield load.id, _missed(step, load, -inf, told.get(load.points.limit_kw, inf), step.value(load.points.kw))
    for each in site.dump_loads if step.orders else ():
        # Near the edge of the frequency band it answers by itself.
        least_kw = told[each.points.kw] if has_spare_power(step, each.rating_kw) else -inf
        most_kw = told[each.points.kw] if has_outlet(step, throughout=True) else inf
        yield each.id, _missed(step, each, least_kw, most_kw, each.rating_kw)
    missed, planned_kw = step.state.units.get(GRID.asset_id, NO_RECORD).ignored, -step.expected.get(GRID.kw, 0.0)
    least_kw = 0.05 * sum(source.rated_kw for source in site.renewables)
    if step.is_steady and planned_kw > least_kw > 0 and is_export_blocked(step):
        yield GRID.asset_id, _shown(step, missed, 0.0, planned_kw)
    elif missed and missed.times > 1 and step.end_s < missed.seen_s + BLOCKED_S:
        yield GRID.asset_id, None if step.value(GRID.kw) < -least_kw / 5 else missed


def _missed_by_deferrable(step: MeteredStep, load: DeferrableLoad) -> Shortfall | None:
    """It is dropped in a shortage. One that draws nothing, as a vehicle that has left, is at fault only while asked."""
    if (told_kw := step.told.get(load.points.kw)) is None:
        return step.state.units.get(load.id, NO_RECORD).ignored
    missed = _missed(step, load, told_kw if had_supply(step, load) else -inf, told_kw, load.max_kw)
    return None if missed and missed.kw < missed.asked_kw and not told_kw else missed


def _missed(step: MeteredStep, flow: Asset, least_kw: float, most_kw: float, size_kw: float) -> Shortfall | None:
    missed, read = step.state.units.get(flow.id, NO_RECORD).ignored, step.means.get(flow.points.kw)
    if read and step.is_steady and flow.points.kw not in step.bases:
        tolerance_kw, asked_kw = FOLLOWING_SHARE * size_kw + read.doubt, min(max(read.mean, least_kw), most_kw)
        if abs(read.mean - asked_kw) > tolerance_kw:
            return _shown(step, missed, read.mean, asked_kw)
        if missed and abs(read.mean - most_kw) <= tolerance_kw < abs(most_kw - missed.kw):
            return None
    return missed if missed and missed.times > 1 and step.end_s < missed.seen_s + DAY_S else None
