"""Dynamic programming over (running set × charge level): backward without timers, then forward with them.

A running set is a bit mask. Arrays are by step first. The two passes share one file because numba's cache does.
"""

from typing import NamedTuple

import numpy as np

from app.kernels import inner, interpolated, kernel
from app.model.series import Floats, Ints
from app.planning.fading import DISCHARGE_LIMIT

NEVER = 1e18
SLACK = 1e-9


class StepTable(NamedTuple):
    hours: Floats
    price: Floats
    """With the next three: step × offer, cheapest first."""
    width_kw: Floats
    reserve_share: Floats
    unit_bit: Ints
    net_kw: Floats
    """With the next two: step × set, with no offer taken. The cost is `NEVER` for a set that is not allowed."""
    cost: Floats
    spare_kw: Floats
    surplus_price: float
    shortfall_price: float


class StoreStep(NamedTuple):
    low_kw: float
    high_kw: float
    feed_price: float
    draw_price: float
    firm_kw: float
    reserve_share: float
    target_kwh: float


class StoreTable(NamedTuple):
    by_step: Floats
    """Rows of the fields of `StoreStep`."""
    levels_kwh: Floats
    floor_level: int
    top_level: int
    floor_kwh: float
    top_kwh: float
    initial_kwh: float
    dead_band_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    reserve_kw_per_kwh: float
    missed_price: float
    recovery_price: float
    end_cost: Floats
    """Set × level: the cost after the last step, with that set running then; `NEVER` where that is not known."""
    highest_value: float
    """The most that a stored kWh can be worth, which prunes the moves; `NEVER` if every move is to be tried."""
    fading: Floats
    """With the next, as in `Fading`. Both are empty if its power does not fade."""
    fading_rows: Ints


class UnitTable(NamedTuple):
    running: int
    start_cost: Floats
    stop_cost: Floats
    up_hours: Floats
    down_hours: Floats


@inner
def _store_step(store: StoreTable, step: int) -> StoreStep:
    row = store.by_step[step]
    return StoreStep(row[0], row[1], row[2], row[3], row[4], row[5], row[6])


@inner
def _trace_curve(steps: StepTable, step: int, running: int, curve: Floats) -> int:
    """Fills rows of (battery kW, hourly cost, spare reserve) at each kink, as the battery gives ever less."""
    curve[0, 0], curve[0, 1] = -steps.net_kw[step, running], steps.cost[step, running]
    curve[0, 2] = steps.spare_kw[step, running]
    count = 1
    for offer in range(steps.price.shape[1]):
        width, bit = steps.width_kw[step, offer], steps.unit_bit[step, offer]
        if width > 0 and running & bit == bit:
            curve[count, 0] = curve[count - 1, 0] - width
            curve[count, 1] = curve[count - 1, 1] + width * steps.price[step, offer]
            curve[count, 2] = curve[count - 1, 2] - width * steps.reserve_share[step, offer]
            count += 1
    return count


@inner
def _on_curve(curve: Floats, count: int, kw: float, surplus_price: float) -> tuple[float, float]:
    if kw >= curve[0, 0]:
        return curve[0, 1] + (kw - curve[0, 0]) * surplus_price, curve[0, 2]
    for kink in range(1, count):
        if kw >= curve[kink, 0]:
            share = (kw - curve[kink, 0]) / (curve[kink - 1, 0] - curve[kink, 0])
            cost = curve[kink, 1] + share * (curve[kink - 1, 1] - curve[kink, 1])
            return cost, curve[kink, 2] + share * (curve[kink - 1, 2] - curve[kink, 2])
    return (curve[count - 1, 1] if kw > curve[count - 1, 0] - 1e-7 else NEVER), curve[count - 1, 2]


@inner
def _power_for(store: StoreTable, change_kwh: float, hours: float) -> float:
    return -change_kwh / hours * (1 / store.charge_efficiency if change_kwh > 0 else store.discharge_efficiency)


@inner
def _change_by(store: StoreTable, kw: float, hours: float) -> float:
    return -kw * hours * (1 / store.discharge_efficiency if kw > 0 else store.charge_efficiency)


@inner
def _could_add_unit(cost: Floats, running: int) -> bool:
    bit = 1
    while bit < len(cost) and (running & bit or cost[running | bit] >= NEVER):
        bit *= 2
    return bit < len(cost)


@inner
def _list_powers(
    store: StoreTable,
    now: StoreStep,
    hours: float,
    curve: Floats,
    count: int,
    offset_kwh: float,
    can_start: bool,
    powers: Floats,
) -> int:
    """The battery powers worth trying: idle, its limits, the cost's kinks, and those that end on a level."""
    powers[0] = 0.0
    if now.low_kw == now.high_kw:
        return 1
    powers[1], powers[2] = now.low_kw, now.high_kw
    powers[3], powers[4] = -store.dead_band_kw, store.dead_band_kw
    listed = 5
    for kink in range(count):
        powers[listed + kink] = curve[kink, 0]
    listed += count
    spacing, most = store.levels_kwh[1] - store.levels_kwh[0], len(store.levels_kwh)
    # It hardly ever pays to discharge into a surplus, to charge on power that is dearer than any use,
    # or to shed while another unit could be started.
    most_kw = now.high_kw if store.highest_value >= NEVER else min(now.high_kw, curve[0, 0])
    most_kw, least_kw = max(most_kw, 0.0), curve[0, 0] if can_start and store.highest_value < NEVER else 0.0
    for kink in range(count):
        price = (curve[kink, 1] - curve[kink - 1, 1]) / (curve[kink - 1, 0] - curve[kink, 0]) if kink else 0.0
        least_kw = min(least_kw, curve[kink, 0]) if price <= store.highest_value else least_kw
    lowest = max(int(_change_by(store, most_kw, hours) / spacing) - 1, -most)
    highest = min(int(_change_by(store, max(least_kw, now.low_kw), hours) / spacing) + 1, most)
    for levels in range(highest, lowest - 1, -1):
        powers[listed] = _power_for(store, levels * spacing - offset_kwh, hours)
        listed += 1
    kept = 1
    for index in range(1, listed):
        kw = powers[index]
        if now.low_kw <= kw <= now.high_kw and abs(kw) >= max(store.dead_band_kw, SLACK):
            powers[kept] = kw
            kept += 1
    return kept


@inner
def _level_penalty(store: StoreTable, target_kwh: float, hours: float, kwh: float) -> float:
    outside_kwh = max(store.floor_kwh - kwh, kwh - store.top_kwh, 0.0)
    return store.missed_price * max(target_kwh - kwh, 0.0) + store.recovery_price * hours * outside_kwh


@inner
def _sustained_kw(store: StoreTable, now: StoreStep, kwh: float) -> float:
    return min(now.firm_kw, max(kwh - store.floor_kwh, 0.0) * store.reserve_kw_per_kwh)


@inner
def _faded_kw(fading: Floats, row: int, kwh: float) -> tuple[float, float, float]:
    """The lowest and highest power in a step that begins with this energy, and the limit of discharge at it."""
    low_kw, high_kw = interpolated(fading, row, kwh), interpolated(fading, row + 1, kwh)
    return low_kw, high_kw, interpolated(fading, DISCHARGE_LIMIT, kwh)


@inner
def _value_after(table: Floats, step: int, store: StoreTable, units: UnitTable, value: Floats) -> None:
    """The cost to go from a step's end, by the set that ran in it: the next step's best, with its switching."""
    sets, levels = value.shape
    for running in range(sets):
        for level in range(levels):
            if step + 1 < len(table):
                value[running, level] = table[step + 1, running, level]
            else:
                value[running, level] = store.end_cost[running, level]
    for unit in range(len(units.start_cost)):
        bit, start, stop = 1 << unit, units.start_cost[unit], units.stop_cost[unit]
        for running in range(sets):
            if running & bit:
                on, off = value[running], value[running ^ bit]
                for level in range(levels):
                    if_on, if_off = on[level], off[level]
                    on[level] = if_off + stop if if_off + stop < if_on else if_on
                    off[level] = if_on + start if if_on + start < if_off else if_off


@inner
def _try_move(
    best: Floats, after: Floats, sustained: Floats, span: tuple[int, int, int], move: tuple[float, float, float, float]
) -> None:
    """One battery power, from every level at once. Unsigned indices let the loop vectorise."""
    first, stop, shift = span
    part, cost, lacking_kw, shortfall_price = move
    source, target = np.uint64(first), np.uint64(first + shift)
    one = np.uint64(1)
    for count in range(max(stop - first, 0)):
        level, low = source + np.uint64(count), target + np.uint64(count)
        total, short = cost + after[low], lacking_kw - sustained[low]
        if part > 0:  # the compiler makes a loop for each case, and most moves end on a level
            total += part * (after[low + one] - after[low])
            short -= part * (sustained[low + one] - sustained[low])
        if lacking_kw > 0:  # as it does here: with most sets the reserve is held at any charge
            total += shortfall_price * (short if short > 0 else 0.0)
        best[level] = total if total < best[level] else best[level]


@inner
def _try_unfaded(
    best: Floats,
    after: Floats,
    sustained: Floats,
    span: tuple[int, int, int],
    move: tuple[float, float, float, float],
    kw: float,
    faded_kw: Floats,
) -> None:
    """One battery power, from each run of levels at which fading allows it."""
    first, stop, shift = span
    for level in range(first, stop + 1):
        if level == stop or not faded_kw[level, 0] - SLACK <= kw <= faded_kw[level, 1] + SLACK:
            if first < level:
                _try_move(best, after, sustained, (first, level, shift), move)
            first = level + 1


@inner
def _list_faded(now: StoreStep, dead_band_kw: float, faded_kw: Floats, limits: Floats) -> int:
    """Fills rows of (level, power) for each limit that fading narrows. Each is tried from its own level only."""
    count = 0
    for level in range(len(faded_kw)):
        for side in range(2):
            kw = faded_kw[level, side]
            if now.low_kw < kw < now.high_kw and abs(kw) >= max(dead_band_kw, SLACK):
                limits[count, 0], limits[count, 1] = level, kw
                count += 1
    return count


@inner
def _by_level(store: StoreTable, step: int, hours: float, sustained: Floats, penalty: Floats, faded_kw: Floats) -> None:
    now = _store_step(store, step)
    for level in range(len(sustained)):
        sustained[level] = now.reserve_share * _sustained_kw(store, now, store.levels_kwh[level])
        penalty[level] = _level_penalty(store, now.target_kwh, hours, store.levels_kwh[level])
    for level in range(len(faded_kw)):
        found_kw = _faded_kw(store.fading, store.fading_rows[step], store.levels_kwh[level])
        faded_kw[level, 0], faded_kw[level, 1] = found_kw[0], found_kw[1]
        sustained[level] = min(sustained[level], found_kw[2])


@inner
def _reach(store: StoreTable, kw: float, hours: float) -> tuple[int, int, int, float]:
    """The span of levels from which a power stays in range, and the whole levels and the part of one that it moves."""
    moved = _change_by(store, kw, hours) / (store.levels_kwh[1] - store.levels_kwh[0])
    shift = int(np.floor(moved + SLACK))
    part = moved - shift if moved - shift > SLACK else 0.0
    first = store.floor_level - shift if kw > 0 else 0
    return first, store.top_level + 1 - shift - (part > 0) if kw < 0 else len(store.levels_kwh), shift, part


@inner
def _paying_kw(
    steps: StepTable, store: StoreTable, step: int, curve: Floats, kinks: int, ahead: Floats
) -> tuple[float, float]:
    """The powers beyond which a further kW costs more than the steepest slope of the cost to go could give back."""
    now, spacing, rise, fall = _store_step(store, step), store.levels_kwh[1] - store.levels_kwh[0], 0.0, 0.0
    for level in range(1, len(ahead)):
        slope = ahead[level] - ahead[level - 1]
        rise, fall = slope if slope > rise else rise, -slope if -slope > fall else fall
    spilling_pays = rise / spacing / store.discharge_efficiency >= steps.surplus_price + now.feed_price
    as_reserve = steps.shortfall_price * (1 + steps.hours[step] * store.reserve_kw_per_kwh)
    worth, least_kw = fall / spacing + now.draw_price + as_reserve, min(curve[0, 0], 0.0)
    for kink in range(1, kinks):
        if curve[kink, 1] - curve[kink - 1, 1] <= worth * (curve[kink - 1, 0] - curve[kink, 0]):
            least_kw = min(least_kw, curve[kink, 0])
    return least_kw, NEVER if spilling_pays else max(curve[0, 0], 0.0)


@inner
def _twin(steps: StepTable, step: int, running: int, curves: Floats, kinks: Ints, after: Floats) -> int:
    """An earlier set that costs the same in this step and after it, as one of like units in their place; or itself."""
    for other in range(running):
        same = kinks[other] == kinks[running] and abs(curves[other, 0, 0] - curves[running, 0, 0]) <= SLACK
        for kink in range(kinks[running] if same else 0):
            for column in range(3):
                same &= abs(curves[other, kink, column] - curves[running, kink, column]) <= SLACK
        for level in range(after.shape[1] if same else 0):
            same &= abs(after[other, level] - after[running, level]) <= SLACK
        if same and _could_add_unit(steps.cost[step], other) == _could_add_unit(steps.cost[step], running):
            return other
    return running


@kernel
def go_backward(steps: StepTable, store: StoreTable, units: UnitTable) -> Floats:
    """step × set × level: the least cost to go, with that set running in the step and that charge at its start."""
    count, sets = steps.cost.shape
    levels = len(store.levels_kwh)
    table, after = np.full((count, sets, levels), NEVER), np.empty((sets, levels))
    curves, powers = np.empty((sets, steps.price.shape[1] + 1, 3)), np.empty(2 * levels + steps.price.shape[1] + 10)
    kink_counts = np.zeros(sets, np.int64)
    sustained, penalty, fades = np.empty(levels), np.empty(levels), store.fading.shape[0] > 0
    faded_kw, limits = np.empty((levels * fades, 2)), np.empty((2 * levels * fades, 2))
    for step in range(count - 1, -1, -1):
        hours, now = steps.hours[step], _store_step(store, step)
        _value_after(table, step, store, units, after)
        _by_level(store, step, hours, sustained, penalty, faded_kw)
        faded = _list_faded(now, store.dead_band_kw, faded_kw, limits)
        margin_kw = store.dead_band_kw - _power_for(store, store.levels_kwh[1] - store.levels_kwh[0], hours)
        for running in range(sets):
            kink_counts[running] = 0
            if steps.cost[step, running] >= NEVER:
                continue
            best, ahead, curve = table[step, running], after[running], curves[running]
            for level in range(levels):
                ahead[level] += penalty[level]
            kinks = _trace_curve(steps, step, running, curve)
            kink_counts[running] = kinks
            twin = _twin(steps, step, running, curves, kink_counts, after)
            if twin < running:
                for level in range(levels):
                    best[level] = table[step, twin, level]
                continue
            can_start = _could_add_unit(steps.cost[step], running)
            listed = _list_powers(store, now, hours, curve, kinks, 0.0, can_start, powers)
            least_kw, most_kw = _paying_kw(steps, store, step, curve, kinks, ahead)
            for index in range(listed + faded):
                kw = powers[index] if index < listed else limits[index - listed, 1]
                if not (fades or least_kw - margin_kw <= kw <= most_kw + margin_kw):
                    continue
                rate, spare_kw = _on_curve(curve, kinks, kw, steps.surplus_price)
                if rate >= NEVER:
                    continue
                rate += kw * (now.feed_price if kw > 0 else now.draw_price)
                first, stop, shift, part = _reach(store, kw, hours)
                move = (part, rate * hours, kw * now.reserve_share - spare_kw, steps.shortfall_price * hours)
                if index >= listed:
                    own = int(limits[index - listed, 0])
                    first, stop = max(first, own), min(stop, own + 1)
                if fades and index < listed:
                    _try_unfaded(best, ahead, sustained, (first, stop, shift), move, kw, faded_kw)
                else:
                    _try_move(best, ahead, sustained, (first, stop, shift), move)
    return table


@inner
def between_levels(store: StoreTable, row: Floats, kwh: float) -> float:
    place = (kwh - store.levels_kwh[0]) / (store.levels_kwh[1] - store.levels_kwh[0])
    low = min(max(int(place), 0), len(row) - 2)
    part, rise = min(max(place - low, 0.0), 1.0), row[low + 1] - row[low]
    if store.dead_band_kw > 0 and part < 1 - 1e-6 and 0 < low < len(row) - 2:
        # A dead band makes the cost to go jump, and a charge between two levels gets no share of such a fall.
        rise = max(rise, min(row[low] - row[low - 1], row[low + 2] - row[low + 1]))
    return float(row[low] + part * rise)


@inner
def _best_move(
    steps: StepTable,
    store: StoreTable,
    step: int,
    running: int,
    kwh: float,
    after: Floats,
    curve: Floats,
    powers: Floats,
) -> tuple[float, float, float]:
    """From an exact charge: the battery's power, the step's cost, and that cost with the cost to go."""
    hours, now = steps.hours[step], _store_step(store, step)
    kinks = _trace_curve(steps, step, running, curve)
    offset_kwh = (kwh - store.levels_kwh[0]) % (store.levels_kwh[1] - store.levels_kwh[0])
    can_start = _could_add_unit(steps.cost[step], running)
    listed = _list_powers(store, now, hours, curve, kinks, offset_kwh, can_start, powers)
    most_kw = _power_for(store, min(store.floor_kwh - kwh, 0.0), hours)
    least_kw = _power_for(store, max(store.top_kwh - kwh, 0.0), hours)
    fades = store.fading.shape[0] > 0
    if fades:
        low_kw, high_kw, _ = _faded_kw(store.fading, store.fading_rows[step], kwh)
        least_kw, most_kw = max(least_kw, low_kw), min(most_kw, high_kw)
    best_kw, best_cost, best_total, best_score, tried_kw = 0.0, NEVER, NEVER, NEVER, np.inf
    for index in range(listed):
        kw = min(max(powers[index], least_kw), most_kw)
        if kw == tried_kw or 0 < abs(kw) < store.dead_band_kw:
            continue
        tried_kw, end_kwh = kw, kwh + _change_by(store, kw, hours)
        rate, spare_kw = _on_curve(curve, kinks, kw, steps.surplus_price)
        rate += kw * (now.feed_price if kw > 0 else now.draw_price)
        limit_kw = interpolated(store.fading, DISCHARGE_LIMIT, end_kwh) if fades else NEVER
        short_kw = now.reserve_share * (kw - min(_sustained_kw(store, now, end_kwh), limit_kw)) - spare_kw
        rate += steps.shortfall_price * max(short_kw, 0.0)
        cost = rate * hours + _level_penalty(store, now.target_kwh, hours, end_kwh + 1e-9)
        total = cost + between_levels(store, after, end_kwh)
        # Among equals, keep the most charge: that stores a surplus before curtailing it, and never puts it off.
        score = total + 1e-6 * kw * hours
        if score < best_score:
            best_kw, best_cost, best_total, best_score = kw, cost, total, score
    return best_kw, best_cost, best_total


@inner
def _switching(units: UnitTable, was: int, running: int, free_at: Floats, now: float, forced_off: int) -> float:
    cost = 0.0
    for unit in range(len(free_at)):
        bit = 1 << unit
        if (was ^ running) & bit:
            if free_at[unit] > now + SLACK and not forced_off & bit:
                return NEVER
            cost += units.start_cost[unit] if running & bit else units.stop_cost[unit]
    return cost


@kernel
def _shortlist(estimate: Floats, width: int, chosen: Ints) -> int:
    """The (path × set) cells with the lowest estimate, and the best for each set so that no timer can trap them all."""
    paths, sets = estimate.shape
    flat, count = estimate.reshape(paths * sets), 0
    for cell in range(paths * sets):
        if flat[cell] < NEVER / 2 and (count < width or flat[cell] < flat[chosen[width - 1]]):
            place = min(count, width - 1)
            while place and flat[cell] < flat[chosen[place - 1]]:
                chosen[place] = chosen[place - 1]
                place -= 1
            chosen[place], count = cell, min(count + 1, width)
    present = np.zeros(sets, np.bool_)
    for index in range(count):
        present[chosen[index] % sets] = True
    for running in range(sets):
        best = 0
        for path in range(paths):
            best = path if estimate[path, running] < estimate[best, running] else best
        if not present[running] and estimate[best, running] < NEVER / 2:
            chosen[count] = best * sets + running
            count += 1
    return count


@inner
def _same_state(paths: Floats, count: int, close_kwh: float) -> int:
    """The place of an earlier path in the same state as the path at `count`, or else `count`."""
    for other in range(count):
        same = paths[other, 0] == paths[count, 0] and abs(paths[other, 1] - paths[count, 1]) < close_kwh
        for column in range(4, paths.shape[1]):
            same = same and paths[other, column] == paths[count, column]
        if same:
            return other
    return count


@kernel
def go_forward(
    steps: StepTable, store: StoreTable, units: UnitTable, table: Floats, forced_off: Ints, width: int
) -> Floats:
    """A beam search that the table guides. Gives step × (running set, battery kW).

    A path is a row: its set, charge, cost so far, that with the cost to go, and the hour at which each unit is free.
    """
    count, sets, levels = table.shape
    most_paths, unit_count = width + sets + 1, len(units.start_cost)
    paths, fresh = np.zeros((most_paths, 4 + unit_count)), np.zeros((most_paths, 4 + unit_count))
    paths[0, 0], paths[0, 1] = units.running, store.initial_kwh
    history, after, chosen = np.zeros((count, most_paths, 3)), np.empty((sets, levels)), np.zeros(most_paths, np.int64)
    curve, powers = np.empty((steps.price.shape[1] + 1, 3)), np.empty(2 * levels + steps.price.shape[1] + 10)
    alive, now, close_kwh = 1, 0.0, (store.levels_kwh[1] - store.levels_kwh[0]) / 2
    for step in range(count):
        _value_after(table, step, store, units, after)
        spent, estimate = np.empty((alive, sets)), np.empty((alive, sets))
        for path in range(alive):
            was, free_at = int(paths[path, 0]), paths[path, 4:]
            for running in range(sets):
                spent[path, running] = paths[path, 2] + _switching(units, was, running, free_at, now, forced_off[step])
                to_go = between_levels(store, table[step, running], paths[path, 1])
                estimate[path, running] = spent[path, running] + to_go
        kept, later = 0, now + steps.hours[step]
        for index in range(_shortlist(estimate, width, chosen)):
            path, running = chosen[index] // sets, chosen[index] % sets
            kw, cost, total = _best_move(steps, store, step, running, paths[path, 1], after[running], curve, powers)
            fresh[kept, 0], fresh[kept, 1] = running, paths[path, 1] + _change_by(store, kw, steps.hours[step])
            fresh[kept, 2], fresh[kept, 3] = spent[path, running] + cost, spent[path, running] + total
            for unit in range(unit_count):
                rest_hours = units.up_hours[unit] if running >> unit & 1 else units.down_hours[unit]
                free = now + rest_hours if (int(paths[path, 0]) ^ running) >> unit & 1 else paths[path, 4 + unit]
                fresh[kept, 4 + unit] = free if free > later + SLACK else 0.0
            place = _same_state(fresh, int(kept), close_kwh)  # int: or numba compiles it again for the literal 0
            if place == kept or fresh[kept, 3] < fresh[place, 3] - SLACK:
                for column in range(fresh.shape[1]):
                    fresh[place, column] = fresh[kept, column]
                history[step, place, 0], history[step, place, 1], history[step, place, 2] = running, kw, path
            kept += place == kept
        paths, fresh, alive, now = fresh, paths, kept, later
    best, moves = 0, np.empty((count, 2))
    for path in range(alive):
        best = path if paths[path, 3] < paths[best, 3] - SLACK else best
    for step in range(count - 1, -1, -1):
        moves[step, 0], moves[step, 1] = history[step, best, 0], history[step, best, 1]
        best = int(history[step, best, 2])
    return moves
