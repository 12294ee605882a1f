"""What a unit's orders asked of it in a step, once droop and the tie's band are allowed for."""

from collections.abc import Sequence
from math import inf, isnan, nan

from app.estimation.step import LOW_FREQUENCY_S, MeteredStep, remembered
from app.estimation.units.capability import learned_range_kw
from app.estimation.units.room import allowed_range_kw
from app.model.assets.units import Battery, Unit
from app.model.base import once_per_part
from app.model.points import GRID, SITE
from app.model.site import Site

# A frequency that is trusted is taken to be within this many of its usual misses.
MISSES = 4.0
# A unit that moves by less than this share of its rating stands still.
STILL_SHARE = 0.02
# An island that is this much slow, or this many times its band, is short unless its droop lines explain it.
SLOW_SHARE, SLOW_BANDS = 0.01, 1.5
# From this share of the frequency band on, renewables may be backing off by themselves.
FAST_SHARE = 0.8


@remembered
def responding_units(step: MeteredStep) -> Sequence[Unit]:
    """Those that take up an island's errors."""
    return [
        unit
        for unit in step.site.units
        if unit.grid_forming
        and step.is_planned_on(unit)
        and not step.is_local(unit)
        and not ((record := step.state.units.get(unit.id)) and record.fixed)
    ]


def _balancing_units(step: MeteredStep) -> Sequence[Unit]:
    """The same, or in a plant that runs itself, all those on line that could form its grid."""
    if not step.in_shadow:
        return responding_units(step)
    return [unit for unit in step.site.units if unit.grid_forming and unit.is_on_line(step.statuses)]


@remembered
def real_range_kw(step: MeteredStep, unit: Unit) -> tuple[float, float]:
    (low_kw, high_kw), (least_kw, most_kw) = allowed_range_kw(step, unit), learned_range_kw(unit, step.state)
    return min(max(low_kw, least_kw), most_kw), min(high_kw, most_kw)


@remembered
def departure_kw(step: MeteredStep, unit: Unit) -> float:
    """What it gave above its set-point, as far as it is known to be able to keep to that."""
    if step.in_shadow:
        return 0.0
    (low_kw, high_kw), told_kw = real_range_kw(step, unit), step.told[unit.points.kw]
    kw, ends_kw = step.value(unit.points.kw), (told_kw, min(max(told_kw, low_kw), high_kw))
    return kw - min(max(kw, min(ends_kw)), max(ends_kw))


def slow_hz(step: MeteredStep) -> float:
    """How far an island's frequency is below nominal. NaN outside its band, or until it is trusted."""
    record, meter = step.state.frequency, step.meters.get(SITE.frequency_hz)
    if (
        step.is_connected
        or not record.is_trusted
        or SITE.frequency_hz in step.faults
        or (meter and meter.unchanged_steps)
    ):
        return nan
    if any(unit.accepts == "start-stop" for unit in responding_units(step)):
        return nan
    hz, (low_hz, high_hz) = step.value(SITE.frequency_hz), step.site.frequency_range_hz
    return step.site.frequency_hz - hz if low_hz <= hz <= high_hz else nan


@once_per_part
def slow_below_hz(site: Site) -> float:
    band_hz = site.frequency_hz - site.frequency_range_hz[0]
    return site.frequency_hz - min(SLOW_SHARE * site.frequency_hz, SLOW_BANDS * band_hz)


def is_slow(step: MeteredStep) -> bool:
    """Whether an island ran slow, for all of the step or for more than a moment of it."""
    read, nominal_hz = step.means.get(SITE.frequency_hz), step.site.frequency_hz
    if read is None or read.low > slow_below_hz(step.site):
        return False
    if step.is_connected or step.is_dark or SITE.frequency_hz in step.faults:
        return False
    slow_s = step.step_s * (nominal_hz - read.mean) / (nominal_hz - read.low)
    return slow_s >= 0.75 * LOW_FREQUENCY_S


def _reads_fast(step: MeteredStep) -> bool:
    read, nominal_hz = step.means.get(SITE.frequency_hz), step.site.frequency_hz
    edge_hz = nominal_hz + FAST_SHARE * (step.site.frequency_range_hz[1] - nominal_hz)
    return read is not None and read.high > edge_hz and SITE.frequency_hz not in step.faults and not step.is_connected


def is_fast(step: MeteredStep) -> bool:
    """Whether an island ran near the top of its band, at any time in the step."""
    if not _reads_fast(step):
        return False
    # Had it really, each generator that moves would have been pushed down, or be as far down as it goes.
    moving = [
        unit for unit in responding_units(step) if unit.points.kw in step.means and step.unrest(unit) > STILL_SHARE
    ]
    return all(
        min(departure_kw(step, unit) + 3 * step.tolerance_kw(unit), _above_floor_kw(step, unit))
        <= step.tolerance_kw(unit)
        for unit in moving
        if not isinstance(unit, Battery)
    )


def _above_floor_kw(step: MeteredStep, unit: Unit) -> float:
    return step.means[unit.points.kw].low - real_range_kw(step, unit)[0]


def line_kw(step: MeteredStep, unit: Unit, slow_by_hz: float) -> float:
    return step.told[unit.points.kw] + slow_by_hz / step.told[unit.points.hz_per_kw]


def droop_line_kw(step: MeteredStep, unit: Unit) -> float:
    """What it should have given at the measured frequency, or NaN."""
    if not step.is_steady or isnan(hz := slow_hz(step)) or not step.is_planned_on(unit):
        return nan
    low_kw, high_kw = real_range_kw(step, unit)
    return min(max(line_kw(step, unit, hz), low_kw), high_kw)


def has_spare_power(step: MeteredStep, kw: float) -> bool:
    """Whether the tie, or a unit that gives what it was told, could plainly have given this much more."""
    if step.is_connected:
        return not step.value(GRID.kw) + kw >= step.tie_range_kw[1]
    if is_slow(step) or not step.orders:
        return False
    for unit in _balancing_units(step):
        given_kw, tolerance_kw = step.value(unit.points.kw), step.tolerance_kw(unit)
        if departure_kw(step, unit) >= -tolerance_kw and real_range_kw(step, unit)[1] - given_kw > 2 * tolerance_kw:
            return True
    return False


def are_all_at_limit(step: MeteredStep, sign: int) -> bool:
    """Whether no unit that responds could have given more (1), or less (-1)."""
    return all(
        sign * (real_range_kw(step, unit)[sign > 0] - step.value(unit.points.kw)) <= step.tolerance_kw(unit)
        for unit in _balancing_units(step)
    )


def asked_range_kw(step: MeteredStep, unit: Unit) -> tuple[float, float]:
    """The least and the most that it could rightly have given, on average."""
    least_kw, most_kw = _on_grid(step, unit) if step.is_connected else _in_island(step, unit)
    low_kw, high_kw = allowed_range_kw(step, unit)
    if isinstance(unit, Battery) and unit.min_kw:
        least_kw, most_kw = least_kw - unit.min_kw, most_kw + unit.min_kw
    return min(least_kw, high_kw), max(most_kw, low_kw)


def _on_grid(step: MeteredStep, unit: Unit) -> tuple[float, float]:
    told, (export_kw, import_kw), tie = step.told, step.tie_range_kw, step.means.get(GRID.kw)
    least_kw = most_kw = told[unit.points.kw]
    if isinstance(unit, Battery) and unit.points.lower_kw in told:
        least_kw, most_kw = min(told[unit.points.lower_kw], least_kw), max(told[unit.points.upper_kw], most_kw)
        kw, slack_kw = step.value(unit.points.kw), 0.02 * abs(tie.mean) + tie.doubt if tie else 0.0
        if tie and (above_kw := tie.mean - slack_kw - told[GRID.upper_kw]) > 0:
            least_kw = min(max(kw + above_kw, least_kw), most_kw)
        elif tie and (below_kw := told[GRID.lower_kw] - tie.mean - slack_kw) > 0:
            most_kw = max(min(kw - below_kw, most_kw), least_kw)
    # At the tie's limits, a limiter may move the units to hold it there.
    slack_kw = step.tolerance_kw(unit)
    if export_kw > -inf and (tie is None or tie.low <= 0.97 * export_kw + slack_kw):
        least_kw = min(least_kw, least_kw + _unforeseen_kw(step, -1))
    if import_kw < inf and (tie is None or tie.high >= 0.97 * import_kw - slack_kw):
        most_kw = max(most_kw, most_kw + _unforeseen_kw(step, 1))
    return least_kw, most_kw


def _unforeseen_kw(step: MeteredStep, sign: int) -> float:
    """How far the units together had to move from their set-points, with the tie where it was."""
    units = [unit for unit in step.site.units if step.is_planned_on(unit)]
    moved_kw = sum(step.value(unit.points.kw) - step.told[unit.points.kw] for unit in units)
    return sign * inf if isnan(moved_kw) or GRID.kw not in step.means else moved_kw


def _in_island(step: MeteredStep, unit: Unit) -> tuple[float, float]:
    """However the units really share an error, none moves against it. A frequency that is believed says more."""
    told_kw, others = step.told[unit.points.kw], [each for each in responding_units(step) if each is not unit]
    others_kw = sum(departure_kw(step, each) for each in others)
    error_kw = others_kw + (step.value(unit.points.kw) - told_kw) * unit.grid_forming
    least_kw, most_kw = (-inf, inf) if isnan(error_kw) else (told_kw + min(error_kw, 0), told_kw + max(error_kw, 0))
    if not unit.grid_forming:  # it backs off once the others can do no more
        return (
            min(least_kw, 0.0) if are_all_at_limit(step, -1) or error_kw < 0 else least_kw,
            max(most_kw, 0.0) if are_all_at_limit(step, 1) or error_kw > 0 else most_kw,
        )
    if is_slow(step):
        hz = step.site.frequency_hz - step.means[SITE.frequency_hz].low
        return inf if unit.accepts == "start-stop" else line_kw(step, unit, hz / 2), inf
    if is_fast(step) and isinstance(unit, Battery) and step.state.frequency.is_trusted:
        band_hz = step.site.frequency_range_hz[1] - step.site.frequency_hz
        is_taking = step.value(unit.points.kw) <= step.tolerance_kw(unit) or step.unrest(unit) < STILL_SHARE
        if is_taking and step.state.frequency.missed_steps < 2:
            return -inf, line_kw(step, unit, -FAST_SHARE * band_hz / 2)
    if isnan(hz := slow_hz(step)):
        return least_kw, most_kw
    doubt_hz = MISSES * step.state.frequency.miss_hz + 0.1 * abs(hz)
    least_kw, most_kw = line_kw(step, unit, hz - doubt_hz), line_kw(step, unit, hz + doubt_hz)
    if _stands_still(step, unit):
        return least_kw, most_kw
    # On the word of the frequency alone, a unit that moves is not held to more than its set-point.
    seconded = [departure_kw(step, each) / step.tolerance_kw(each) for each in others if _keeps_to_its_line(step, each)]
    return (
        least_kw if any(moved > 1 for moved in seconded) else min(least_kw, told_kw),
        most_kw if any(moved < -1 for moved in seconded) else inf,
    )


def _stands_still(step: MeteredStep, unit: Unit) -> bool:
    """Whether it has stayed where it was, away from its set-point, which no unit on a droop line does for long."""
    kw, was_kw = step.value(unit.points.kw), step.before.get(unit.points.kw, nan)
    is_away = abs(kw - step.told[unit.points.kw]) > step.tolerance_kw(unit)
    return is_away and abs(kw - was_kw) < step.tolerance_kw(unit) / 4 and step.unrest(unit) < STILL_SHARE


def _keeps_to_its_line(step: MeteredStep, unit: Unit) -> bool:
    off_kw = abs(step.value(unit.points.kw) - droop_line_kw(step, unit))
    return off_kw <= step.tolerance_kw(unit) + abs(departure_kw(step, unit)) / 2


def is_export_blocked(step: MeteredStep) -> bool:
    """Whether the tie stood at 0 though it was to export, as under an inverter's own limiter."""
    tie, renewable_kw = step.means.get(GRID.kw), sum(source.rated_kw for source in step.site.renewables)
    if tie is None or GRID.lower_kw in step.told or not step.is_connected:
        return False
    return max(-tie.low, abs(tie.mean)) <= 0.002 * renewable_kw + tie.doubt * (GRID.kw in step.bases)


def has_outlet(step: MeteredStep, throughout: bool) -> bool:
    """Whether more renewable power could have gone somewhere: at every moment of the step, or on average."""

    def least_kw(point: str) -> float:
        return nan if point not in step.means else step.means[point].low if throughout else step.value(point)

    def has_room(unit: Unit, floor_kw: float = -inf) -> bool:
        return not least_kw(unit.points.kw) - max(real_range_kw(step, unit)[0], floor_kw) <= step.tolerance_kw(unit)

    if not step.is_connected:
        units = _balancing_units(step)
        is_pushed_down = any(departure_kw(step, x) < -step.tolerance_kw(x) and not has_room(x) for x in units)
        return not step.orders or (any(map(has_room, units)) and not _reads_fast(step) and not is_pushed_down)
    export_kw, doubt_kw = step.tie_range_kw[0], step.means[GRID.kw].doubt if GRID.kw in step.means else 0.0
    slack_kw = 0.01 * sum(source.rated_kw for source in step.site.renewables) + doubt_kw
    if not (least_kw(GRID.kw) <= 0.97 * export_kw + slack_kw or is_export_blocked(step)):
        return True
    if step.in_shadow:  # a plant's own control fills its batteries before it curtails
        return any(map(has_room, step.site.batteries))
    for battery in step.site.batteries if step.orders else ():
        points, told = battery.points, step.told
        is_absorbing = step.value(points.kw) < told[points.kw] - step.tolerance_kw(battery)
        if has_room(battery, told[points.lower_kw]) if points.lower_kw in told else is_absorbing and has_room(battery):
            return True
    return False
