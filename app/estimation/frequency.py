"""An island's frequency as evidence: whether it tells of the droop lines, and whether it shows a shortage."""

from math import exp, isnan, nan
from typing import Literal

from app.estimation.state import FrequencyRecord, MeterFault
from app.estimation.step import MeteredStep
from app.estimation.units.asked import (
    MISSES,
    is_slow,
    real_range_kw,
    responding_units,
)
from app.model.assets.units import Generator
from app.model.points import SITE

DROOP = "the droop of the units"
# A shortage's size cannot be read. It is taken as this share of the load, and as much again for each step it lasts.
SHORTAGE_SHARE, SHORTAGE_FADES_S = 0.25, 6 * 3600
# A frequency meter is wrong once it has missed for this many steps.
WRONG_STEPS = 3
# Protection would have tripped the plant long before this share of the nominal frequency.
IMPOSSIBLE_SHARE = 1.15
_NEW_SHARE = 0.08


def check_frequency(step: MeteredStep) -> FrequencyRecord:
    record, hz = step.state.frequency, step.value(SITE.frequency_hz)
    unmetered = [unit for unit in responding_units(step) if unit.points.kw not in step.meters]
    # What metered units could not give is learned as their limits. Without that, the margin has to last.
    fading = exp(-step.step_s / SHORTAGE_FADES_S) * (record.is_unexplained and record.short_kw > 0.01)
    sound = record._replace(short_since_s=None, short_kw=record.short_kw * fading)
    if isnan(hz) or step.is_connected or step.is_dark or not step.orders or step.in_shadow:
        return sound
    if (high_hz := step.means[SITE.frequency_hz].high) > IMPOSSIBLE_SHARE * step.site.frequency_hz:
        fault = MeterFault("spike", step.end_s, high_hz, step.site.frequency_hz, DROOP, is_certain=True)
        step.faults.setdefault(SITE.frequency_hz, fault)
        return sound
    implied_hz, slow_by_hz = _implied_hz(step), step.site.frequency_hz - hz
    if is_slow(step) and record.short_since_s is not None and _has_eased(step):
        estimate = step.site.frequency_hz - (0.0 if isnan(implied_hz) else implied_hz)
        step.blame(SITE.frequency_hz, estimate, DROOP, is_certain=True)
        step.faults[SITE.frequency_hz] = step.faults[SITE.frequency_hz]._replace(since_s=record.short_since_s)
        return sound._replace(short_kw=0.0)
    is_over = not step.orders.is_whole and step.means[SITE.frequency_hz].high >= step.site.frequency_range_hz[0]
    is_answered = is_over and record.short_since_s is not None
    if is_slow(step) and not is_answered and not abs(slow_by_hz - implied_hz) < slow_by_hz / 2:
        load_kw = sum(step.expected.get(load.points.demand_kw, 0.0) for load in step.site.loads)
        since_s = step.end_s - step.step_s if record.short_since_s is None else record.short_since_s
        unproven = unmetered if step.is_steady else responding_units(step)
        spare_kw = sum(real_range_kw(step, unit)[1] - step.expected[unit.points.kw] for unit in unproven)
        short_kw = max(min(record.short_kw, load_kw), spare_kw) + SHORTAGE_SHARE * load_kw
        return record._replace(short_since_s=since_s, short_kw=short_kw, short_hz=hz, is_unexplained=bool(unproven))
    return sound if isnan(implied_hz) or not step.is_steady else _compared(step, sound, slow_by_hz, implied_hz)


def _implied_hz(step: MeteredStep) -> float:
    """How slow the island should be, by the units that kept clear of their limits. NaN if none did."""
    moved_kw = kw_per_hz = 0.0
    for unit in responding_units(step):
        read, (low_kw, high_kw) = step.means.get(unit.points.kw), real_range_kw(step, unit)
        margin_kw = step.tolerance_kw(unit) / 2 + 2 * step.unseen_swing_kw * bool(read and read.low == read.high)
        if unit.accepts == "start-stop":
            return nan
        if read and low_kw + margin_kw < read.low and read.high < high_kw - margin_kw:
            moved_kw += read.mean - step.told[unit.points.kw]
            kw_per_hz += 1 / step.told[unit.points.hz_per_kw]
    return moved_kw / kw_per_hz if kw_per_hz else nan


def _has_eased(step: MeteredStep) -> bool:
    """In a real shortage every unit gives all that it can. Here one charges, or keeps to a lower set-point."""
    if step.means[SITE.frequency_hz].high > step.site.frequency_range_hz[0]:
        return False
    for unit in responding_units(step):
        point, kw, tolerance_kw = unit.points.kw, step.value(unit.points.kw), step.tolerance_kw(unit)
        lower_kw = step.before.get(point, kw) - 2 * tolerance_kw
        is_new = isinstance(unit, Generator) and step.before.get(point, kw) <= tolerance_kw
        holds_back = is_new and kw - tolerance_kw <= step.told[point] < step.range_kw(unit)[1] - 3 * tolerance_kw
        if kw < -tolerance_kw or max(kw, step.told[point]) < lower_kw or holds_back:
            return True
    return False


def _compared(step: MeteredStep, record: FrequencyRecord, slow_by_hz: float, implied_hz: float) -> FrequencyRecord:
    point, miss_hz = SITE.frequency_hz, abs(slow_by_hz - implied_hz)
    band_hz = step.site.frequency_hz - step.site.frequency_range_hz[0]
    doubt_hz = max(step.tolerance_kw(unit) * step.told[unit.points.hz_per_kw] for unit in responding_units(step))
    doubt_hz = min(doubt_hz, band_hz / 4) + MISSES * record.miss_hz + 0.25 * abs(implied_hz)
    if point in step.faults and miss_hz > doubt_hz:
        step.blame(point, step.site.frequency_hz - implied_hz, DROOP)
    elif record.is_trusted and miss_hz > doubt_hz and record.missed_steps + 1 >= WRONG_STEPS:
        hz, since_s = step.site.frequency_hz, step.end_s - WRONG_STEPS * step.step_s
        kind: Literal["frozen", "wrong"] = "frozen" if step.meters[point].unchanged_steps else "wrong"
        step.faults[point] = MeterFault(kind, since_s, hz - slow_by_hz, hz - implied_hz, DROOP, WRONG_STEPS, 0, True)
    elif record.is_trusted and miss_hz > doubt_hz:
        return record._replace(missed_steps=record.missed_steps + 1)
    elif record.is_trusted and step.meters[point].unchanged_steps:  # a frozen meter is right now and then, by chance
        return record
    else:
        step.absolve(point)
        share = max(_NEW_SHARE, 1 / (record.steps + 1))
        swing_hz = record.swing_hz + share * (abs(implied_hz) - record.swing_hz)
        miss_hz = record.miss_hz + share * (miss_hz - record.miss_hz)
        record = record._replace(steps=record.steps + 1, swing_hz=swing_hz, miss_hz=miss_hz)
    return record._replace(missed_steps=0)
