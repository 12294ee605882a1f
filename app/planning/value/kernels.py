"""Stochastic dynamic programming over (state of the error × running set × billing peak × stored energy).

Arrays are by step first and by level last, and all levels are worked on at once, as a `Row`. The passes share one
file because numba's cache does.
"""

from typing import NamedTuple

import numpy as np

from app.kernels import inner, kernel
from app.model.series import Flags, Floats, Ints
from app.rows import LEVELS, Row, if_less, least, place_of_least, put_row, row_at

NEVER = 1e18
_NEAR_KW = 1e-4
MARGIN = -2
"""Import within this outcome of the peak, about the worst in a hundred, is at risk. So running units go first."""
# The kinds of offer; and the columns of an offer, of the pool, and of a kink of a step's cost.
OTHER, RENEWABLE, EXPORT, IMPORT, SHEDDING = range(5)
PRICE, WIDTH, RESERVE_SHARE, UNIT, KIND, PLACE = range(6)
LEVEL, PER_GAP, DRAWN, USE_COST, LOW, HIGH, BEST_CHARGE, SUSTAINED, PENALTY = range(9)
_KW, _COST, _SPARE, _TIE, _OFFER, _KIND = range(6)
# The bends of a step's cost have the first four columns of a kink, and the slopes up to the next bend.
_COST_SLOPE, _SPARE_SLOPE = 4, 5
# Where rows start in `_Scratch.padded`: the cost to go after charging, that after discharging, and three of the pool.
# Each has a spare row on either side, so that it can be read at any shift.
_CHARGED, _DISCHARGED, _SUSTAINED, _LEVEL, _PER_GAP = range(LEVELS, 15 * LEVELS, 3 * LEVELS)
_NOT_NEGATIVE = 2**31 - 1
"""An index that is masked by this spares the code for counting from the end."""
_CELLS = 1024
"""Equal parts of the pool, so small that none holds two levels."""


class SupplyStep(NamedTuple):
    hours: float
    renewable_kw: float
    surplus_price: float
    shed_price: float
    shortfall_price: float
    low_kw: float
    """With all the rest, of the pool."""
    high_kw: float
    reserve_share: float
    best_yield: float
    other_yield: float
    charge_price: float


class SupplyTable(NamedTuple):
    by_step: Floats
    """Rows of the fields of `SupplyStep`."""
    offers: Floats
    """Step × offer × column, cheapest first."""
    running: Flags
    """Step × set × unit."""
    totals: Floats
    """Step × set × (net supply, hourly cost, spare reserve), with no offer taken."""
    switching: Floats
    """Step × set before × set."""


class TieStep(NamedTuple):
    low_kw: float
    high_kw: float
    export_price: float
    import_price: float
    overload_price: float
    blocked_price: float
    """What a kWh is worth that the export limit turns back into the stores, unless a ceiling has already held it."""
    peak_price: float
    period_starts: float
    exposures: float
    """How many control steps in this step leave their errors to the tie."""
    peak_scale: float
    """With `peak_offset_kw`: under a billing peak, this step may import the peak times the scale, plus the offset."""
    peak_offset_kw: float


class TieTable(NamedTuple):
    by_step: Floats
    """Rows of the fields of `TieStep`."""
    peaks_kw: Floats
    """The billing peaks that are told apart, rising."""
    billed_kw: Floats
    """Each of them costs this times a step's `peak_price`."""
    surprises_kw: Floats
    """Step × state × outcome: the errors that stores with fixed powers leave to the tie."""
    odds: Floats


class _Scratch(NamedTuple):
    curve: Floats
    """Kink × column."""
    bends: Floats
    """Column × bend."""
    padded: Floats
    loose: Floats
    """Rows whose numbers are taken one by one."""
    limit_places: Ints
    """Side × level: the place in `padded` below the end of a step at the least power, and at the most."""
    limit_ends: Floats
    """Side × (share of the way to the next place, sustained power there, use cost to add) × level."""
    cells: Ints
    """The level below each of `_CELLS`."""
    is_even: bool
    """Whether a power moves the energy by as many levels from each of them."""


@inner
def _extend(curve: Floats, count: int, offers: Floats, offer: int, width: float, price: float) -> int:
    if width <= 1e-9:
        return count
    curve[count, _KW], curve[count, _COST] = curve[count - 1, _KW] - width, curve[count - 1, _COST] + width * price
    curve[count, _SPARE] = curve[count - 1, _SPARE] - width * offers[offer, RESERVE_SHARE]
    curve[count, _TIE] = curve[count - 1, _TIE] + width * (RENEWABLE <= offers[offer, KIND] <= IMPORT)
    curve[count, _OFFER], curve[count, _KIND] = offers[offer, PLACE], offers[offer, KIND]
    return count + 1


@inner
def _allowed_kw(tie: TieStep, peak_kw: float) -> float:
    return max(peak_kw * tie.peak_scale + tie.peak_offset_kw, 0.0)


@inner
def _trace(
    supply: SupplyStep,
    tie: TieStep,
    offers: Floats,
    totals: Floats,
    running: Flags,
    peak_kw: float,
    error_kw: tuple[float, float, float],
    curve: Floats,
) -> int:
    """Fills a row for each kink of the step's cost, as the store gives ever less. Curtailment counts as export."""
    demand_kw, more_kw, margin_kw = error_kw
    scale = max(1 + more_kw / supply.renewable_kw, 0.0) if supply.renewable_kw > 1e-9 else 1.0
    curve[0, _KW], curve[0, _COST], curve[0, _SPARE] = demand_kw - totals[0], totals[1], totals[2]
    curve[0, _TIE] = tie.low_kw - scale * supply.renewable_kw
    count, later, near_kw, over_kw, over_price = 1, -1, 0.0, 0.0, 0.0
    for offer in range(len(offers)):
        width, price, kind = offers[offer, WIDTH], offers[offer, PRICE], offers[offer, KIND]
        if later >= 0 and (kind == SHEDDING or price > over_price):
            count = _extend(curve, count, offers, later, near_kw, offers[later, PRICE])
            count, later = _extend(curve, count, offers, later, over_kw, over_price), -1
        if kind == IMPORT and tie.peak_price > 0:
            later, over_kw, over_price = offer, max(width - peak_kw, 0.0), price + tie.peak_price / supply.hours
            near_kw = min(max(margin_kw, 0.0), width - over_kw) if tie.exposures else 0.0
            width -= over_kw + near_kw
        if offers[offer, UNIT] < 0 or running[int(offers[offer, UNIT])]:
            count = _extend(curve, count, offers, offer, width * scale if kind == RENEWABLE else width, price)
    return count


@inner
def _filled(value: float) -> Row:
    return if_less(0.0, 1.0, value, value)


@inner
def _lesser(one: Row | float, other: Row | float) -> Row:
    return if_less(one, other, one, other)


@inner
def _above_0(row: Row) -> Row:
    return if_less(0.0, row, row, 0.0)


@inner
def _within(low: Row | float, kw: Row | float, high: Row | float, cost: Row) -> Row:
    return if_less(kw, low, NEVER, if_less(high, kw, NEVER, cost))


@inner
def _tie_rate(tie: TieStep, kw: Row) -> Row:
    sold = if_less(kw, tie.low_kw, tie.low_kw, kw) * tie.export_price
    return if_less(kw, 0.0, sold, kw * tie.import_price + _above_0(kw - tie.high_kw) * tie.overload_price)


@inner
def _risk(tie: TieStep, surprises_kw: Floats, odds: Floats, tie_kw: Row, peak_kw: float, hours: float) -> Row:
    """What errors that go to the tie are expected to add to a step's cost."""
    cost, room_kw = _tie_rate(tie, tie_kw) * -hours, _above_0(peak_kw - tie_kw)
    blocked_price = if_less(tie.low_kw - _NEAR_KW / 2, tie_kw, tie.blocked_price, 0.0)
    for outcome in range(len(odds)):
        kw = tie_kw + surprises_kw[outcome]
        rate = _tie_rate(tie, kw) - _above_0(tie.low_kw - kw) * blocked_price
        charge = _above_0(surprises_kw[outcome] - room_kw) * (tie.exposures * tie.peak_price)
        cost = cost + (rate * hours + charge) * odds[outcome]
    return cost


@inner
def _insert(bends_kw: Floats, count: int, kw: float) -> int:
    """Keeps the powers rising, each once, and between the first and the last."""
    if not bends_kw[0] < kw - 1e-9 or bends_kw[count - 1] < kw + 1e-9:
        return count
    place = count - 1
    while bends_kw[place - 1] >= kw - 1e-9:
        place -= 1
    if bends_kw[place] < kw + 1e-9:
        return count
    for later in range(place, count + 1):
        bends_kw[later], kw = kw, bends_kw[later]
    return count + 1


@inner
def _bend_powers(
    supply: SupplyStep, tie: TieStep, surprises_kw: Floats, peak_kw: float, curve: Floats, bends_kw: Floats
) -> int:
    """Fills in the store's rising powers between which the step's expected cost is straight.

    It hardly ever pays to charge on shed load, or to discharge into a surplus. Nor does it in place of free power,
    unless a lull could set a new peak.
    """
    least_kw, most_kw, at_risk = curve[0, _KW], curve[0, _KW], tie.exposures * tie.peak_price > 0
    for kink in range(1, len(curve)):
        least_kw = least_kw if curve[kink, _KIND] == SHEDDING else curve[kink, _KW]
        free = curve[kink, _KIND] == RENEWABLE and curve[kink, _COST] <= curve[kink - 1, _COST] and not at_risk
        most_kw = curve[kink, _KW] if free and most_kw == curve[kink - 1, _KW] else most_kw
    bends_kw[1] = min(max(most_kw, 0.0), supply.high_kw)
    bends_kw[0] = min(max(min(least_kw, 0.0), supply.low_kw), bends_kw[1])
    count = 2
    for kink in range(len(curve) - 1, -1, -1):
        kw, tie_kw = curve[kink, _KW], curve[kink, _TIE]
        count = _insert(bends_kw, count, kw)
        to_limit_kw = min(abs(tie_kw), abs(tie_kw - peak_kw), abs(tie_kw - tie.low_kw), tie.high_kw - tie_kw)
        if tie.exposures and to_limit_kw < 1e-6:
            for outcome in range(len(surprises_kw)):
                count = _insert(bends_kw, count, kw + surprises_kw[outcome])
            count = _insert(bends_kw, count, kw + _NEAR_KW)
    return _insert(bends_kw, count, 0.0)


@inner
def _bends(
    supply: SupplyStep, tie: TieStep, errors: tuple[Floats, Floats], peak_kw: float, curve: Floats, bends: Floats
) -> int:
    """Fills in the step's expected cost and its spare reserve, less the store's power, at each bend."""
    count, kink = _bend_powers(supply, tie, errors[0], peak_kw, curve, bends[_KW]), len(curve) - 1
    for bend in range(count):
        kw = bends[_KW, bend]
        while kink > 0 and kw >= curve[kink - 1, _KW]:
            kink -= 1
        above_kw, before, share = kw - curve[kink, _KW], max(kink - 1, 0), 0.0
        rate = curve[kink, _COST] + max(-kw, 0.0) * supply.charge_price
        if above_kw < 0 or kink == 0:  # beyond all offers, demand above its forecast is shed too
            rate += above_kw * (supply.surplus_price if above_kw > 0 else -supply.shed_price)
        else:
            share = above_kw / (curve[before, _KW] - curve[kink, _KW])
        bends[_COST, bend] = (rate + share * (curve[before, _COST] - curve[kink, _COST])) * supply.hours
        spare_kw = curve[kink, _SPARE] + share * (curve[before, _SPARE] - curve[kink, _SPARE])
        bends[_SPARE, bend] = spare_kw - kw * supply.reserve_share
        bends[_TIE, bend] = curve[kink, _TIE] + share * (curve[before, _TIE] - curve[kink, _TIE])
    for start in range(0, count if tie.exposures else 0, LEVELS):
        risk = _risk(tie, errors[0], errors[1], row_at(bends[_TIE], start), peak_kw, supply.hours)
        put_row(bends[_COST], start, row_at(bends[_COST], start) + risk)
    for bend in range(count - 1):
        per_kw = 1 / max(bends[_KW, bend + 1] - bends[_KW, bend], 1e-12)
        bends[_COST_SLOPE, bend] = (bends[_COST, bend + 1] - bends[_COST, bend]) * per_kw
        bends[_SPARE_SLOPE, bend] = (bends[_SPARE, bend + 1] - bends[_SPARE, bend]) * per_kw
    return count


@inner
def _along(bends: Floats, bend: int, kw: Row) -> tuple[Row, Row]:
    """The step's cost and its spare reserve, on the line from this bend to the next."""
    above_kw = kw - bends[_KW, bend]
    return (
        bends[_COST, bend] + above_kw * bends[_COST_SLOPE, bend],
        bends[_SPARE, bend] + above_kw * bends[_SPARE_SLOPE, bend],
    )


@inner
def _at_powers(bends: Floats, count: int, kw: Row) -> tuple[Row, Row]:
    """The step's cost, which is `NEVER` beyond the bends, and its spare reserve."""
    cost, spare_kw = _along(bends, 0, kw)
    for bend in range(1, count - 1):
        from_kw, (next_cost, next_spare_kw) = bends[_KW, bend], _along(bends, bend, kw)
        cost, spare_kw = if_less(kw, from_kw, cost, next_cost), if_less(kw, from_kw, spare_kw, next_spare_kw)
    return _within(bends[_KW, 0], kw, bends[_KW, count - 1], cost), spare_kw


@inner
def _place(pool: Floats, cells: Ints, kwh: float) -> tuple[int, float]:
    """The level below this energy, and the share of the way to the next. More is spilled."""
    low = cells[int(min(max(0.0, kwh * (_CELLS / pool[LEVEL, LEVELS - 1])), _CELLS - 1))] & _NOT_NEGATIVE
    low = min(low + (kwh > pool[LEVEL, low + 1]), LEVELS - 2)
    return low, min((kwh - pool[LEVEL, low]) * pool[PER_GAP, low], 1.0)


@inner
def _at(by_level: Floats, low: int, part: float) -> float:
    return float(by_level[low] + part * (by_level[low + 1] - by_level[low]))


@inner
def _end_kwh(supply: SupplyStep, kwh: Row | float, best_kw: Row | float, kw: Row) -> Row:
    in_best_kw = _lesser(0.0 - kw, best_kw)
    charged_kw = supply.best_yield * in_best_kw - supply.other_yield * (kw + in_best_kw)
    return kwh + if_less(kw, 0.0, charged_kw, 0.0 - kw) * supply.hours


@inner
def _shifted(padded: Floats, start: int, levels: float) -> Row:
    """The values that lie this many levels above each."""
    place = start + min(max(-1.0 * LEVELS, levels), LEVELS - 1.0)
    low = row_at(padded, int(place))
    return low + (row_at(padded, int(place) + 1) - low) * (place - int(place))


@inner
def _scanned(padded: Floats, start: int, kwh: Row, shifts: tuple[int, int]) -> Row:
    """The values at these energies, each of which is within `shifts` of its own level."""
    found = low = row_at(padded, start + shifts[0])
    for shift in range(shifts[0], shifts[1]):
        above_kwh, high = kwh - row_at(padded, _LEVEL + shift), row_at(padded, start + shift + 1)
        found = if_less(above_kwh, 0.0, found, low + (high - low) * (above_kwh * row_at(padded, _PER_GAP + shift)))
        low = high
    return found


@inner
def _after_powers(
    supply: SupplyStep, pool: Floats, scratch: _Scratch, kw: Row, furthest_kw: float, spare_kw: Row
) -> Row:
    """What follows a power from each level, where levels are uneven. None is further from 0 than `furthest_kw`."""
    end_kwh = _above_0(_end_kwh(supply, row_at(pool[LEVEL], 0), row_at(pool[BEST_CHARGE], 0), kw))
    # Levels are closest at the bottom, so no power passes more of them than it would there.
    passed = _place(pool, scratch.cells, abs(furthest_kw) * supply.hours)[0] + 2
    shifts = (-passed, 0) if furthest_kw > 0 else (0, passed)
    cost = _scanned(scratch.padded, _DISCHARGED if furthest_kw > 0 else _CHARGED, end_kwh, shifts)
    if least(spare_kw) < 0:
        short_kw = _above_0(0.0 - spare_kw - _scanned(scratch.padded, _SUSTAINED, end_kwh, shifts))
        cost = cost + short_kw * (supply.shortfall_price * supply.hours)
    return cost


@inner
def _best_at_bends(supply: SupplyStep, pool: Floats, scratch: _Scratch, count: int) -> Row:
    bends, padded, best = scratch.bends, scratch.padded, _filled(NEVER)
    for bend in range(count):
        kw, spare_kw = bends[_KW, bend], bends[_SPARE, bend]
        if scratch.is_even or kw == 0:
            levels = -kw * supply.hours * pool[PER_GAP, 0] * (supply.best_yield if kw < 0 else 1.0)
            cost = _shifted(padded, _DISCHARGED if kw > 0 else _CHARGED, levels)
            if spare_kw < 0:
                short_kw = _above_0(-spare_kw - _shifted(padded, _SUSTAINED, levels))
                cost = cost + short_kw * (supply.shortfall_price * supply.hours)
        else:
            cost = _after_powers(supply, pool, scratch, _filled(kw), kw, _filled(spare_kw))
        cost = cost + row_at(pool[USE_COST], 0) if kw > 0 else cost
        best = _lesser(_within(row_at(pool[LOW], 0), kw, row_at(pool[HIGH], 0), cost + bends[_COST, bend]), best)
    return best


@inner
def _misses(supply: SupplyStep, pool: Floats, kw: Row, cost: Row, aim_kwh: float) -> bool:
    """Whether charging ends off its aim from any level, as the best store lacks the power to take its part."""
    if supply.best_yield == supply.other_yield:
        return False
    end_kwh = _end_kwh(supply, row_at(pool[LEVEL], 0), row_at(pool[BEST_CHARGE], 0), kw)
    off_kwh = _lesser(end_kwh - aim_kwh, aim_kwh - end_kwh)
    return bool(least(if_less(cost, NEVER, off_kwh, 0.0)) < -1e-12 * pool[LEVEL, LEVELS - 1])


@inner
def _best_between_bends(supply: SupplyStep, pool: Floats, scratch: _Scratch, count: int, best: Row) -> Row:
    """Along each stretch, the power that reaches the level at which it is best to end while power has that price."""
    bends, short_price = scratch.bends, supply.shortfall_price * supply.hours
    for bend in range(count - 1):
        from_kw, to_kw = bends[_KW, bend], bends[_KW, bend + 1]
        charging = from_kw + to_kw < 0
        after, by_level = _CHARGED if charging else _DISCHARGED, pool[DRAWN if charging else LEVEL]
        kwh = row_at(by_level, 0)
        cost = row_at(scratch.padded, after) - kwh * (bends[_COST_SLOPE, bend] / supply.hours)
        aim = place_of_least(cost + _above_0(-bends[_SPARE, bend] - row_at(pool[SUSTAINED], 0)) * short_price)
        kw = (kwh - by_level[aim]) * (1 / supply.hours)
        cost, spare_kw = _along(bends, bend, kw)
        cost = _within(row_at(pool[LOW], 0), kw, row_at(pool[HIGH], 0), _within(from_kw, kw, to_kw, cost))
        if charging and _misses(supply, pool, kw, cost, pool[LEVEL, aim]):
            cost = cost + _after_powers(supply, pool, scratch, kw, from_kw, spare_kw)
        else:
            cost = cost + scratch.padded[after + aim] + _above_0(-pool[SUSTAINED, aim] - spare_kw) * short_price
            cost = cost if charging else cost + row_at(pool[USE_COST], 0)
        best = _lesser(cost, best)
    return best


@inner
def _best_at_limits(supply: SupplyStep, pool: Floats, scratch: _Scratch, count: int, best: Row) -> Row:
    """At the least and the most power that each level allows. Where they end is the same throughout a step."""
    loose, short_price = scratch.loose, supply.shortfall_price * supply.hours
    for side in range(2):
        kw, places, after = row_at(pool[LOW + side], 0), scratch.limit_places[side], scratch.padded
        for level in range(LEVELS):
            loose[0, level] = _at(after, places[level] & _NOT_NEGATIVE, scratch.limit_ends[side, 0, level])
        cost, spare_kw = _at_powers(scratch.bends, count, kw)
        cost = cost + _above_0(0.0 - spare_kw - row_at(scratch.limit_ends[side, 1], 0)) * short_price
        best = _lesser(cost + row_at(scratch.limit_ends[side, 2], 0) + row_at(loose[0], 0), best)
    return best


@inner
def _find_limit_ends(supply: SupplyStep, pool: Floats, scratch: _Scratch) -> None:
    for side in range(2):
        kw, ends = row_at(pool[LOW + side], 0), scratch.limit_ends[side]
        put_row(ends[0], 0, _end_kwh(supply, row_at(pool[LEVEL], 0), row_at(pool[BEST_CHARGE], 0), kw))
        use_cost = if_less(0.0, kw, row_at(pool[USE_COST], 0), 0.0)
        put_row(ends[2], 0, _within(row_at(pool[LOW], 0), kw, row_at(pool[HIGH], 0), use_cost))
        for level in range(LEVELS):
            low, ends[0, level] = _place(pool, scratch.cells, ends[0, level])
            ends[1, level] = _at(pool[SUSTAINED], low, ends[0, level])
            scratch.limit_places[side, level] = low + (_DISCHARGED if pool[LOW + side, level] > 0 else _CHARGED)


@inner
def _pad(padded: Floats, start: int, row: Row) -> None:
    put_row(padded, start, row)
    put_row(padded, start + LEVELS, padded[start + LEVELS - 1])


@inner
def _best_by_level(supply: SupplyStep, pool: Floats, scratch: _Scratch, count: int, after: Row) -> Row:
    """The least cost to go from each level."""
    _pad(scratch.padded, _CHARGED, after)
    _pad(scratch.padded, _DISCHARGED, after - row_at(pool[USE_COST], 0))
    best = _best_between_bends(supply, pool, scratch, count, _filled(NEVER))
    return _best_at_limits(supply, pool, scratch, count, _lesser(_best_at_bends(supply, pool, scratch, count), best))


@inner
def _with_choices(switching: Floats, tie: TieStep, billed_kw: Floats, held: Floats, free: Floats) -> None:
    """From the cost by the set and the peak of this step (`held`) to that by those of the step before (`free`)."""
    sets, peaks, _ = held.shape
    for chosen in range(sets):
        for peak in range(peaks - 2, -1, -1):
            raised = row_at(held[chosen, peak + 1], 0) + tie.peak_price * (billed_kw[peak + 1] - billed_kw[peak])
            put_row(held[chosen, peak], 0, _lesser(raised, row_at(held[chosen, peak], 0)))
    for was in range(sets):
        for peak in range(peaks):
            cheapest, source = _filled(NEVER), 0 if tie.period_starts else peak
            for chosen in range(sets):
                cheapest = _lesser(row_at(held[chosen, source], 0) + switching[was, chosen], cheapest)
            put_row(free[was, peak], 0, cheapest)


@inner
def _mix(odds: Floats, by_state: Floats, mixed: Floats) -> None:
    for start in range(0, mixed.size, LEVELS):
        total = _filled(0.0)
        for state in range(len(odds)):
            total = total + row_at(by_state[state], start) * odds[state]
        put_row(mixed, start, total)


@inner
def _steps_of(supply: SupplyTable, tie: TieTable, step: int) -> tuple[SupplyStep, TieStep]:
    a, b = supply.by_step[step], tie.by_step[step]
    return (
        SupplyStep(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10]),
        TieStep(b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7], b[8], b[9], b[10]),
    )


@kernel
def _scratch(supply: SupplyTable, tie: TieTable, pool: Floats) -> _Scratch:
    kinks, cells, low = supply.offers.shape[1] + 3, np.empty(_CELLS, np.int64), 0
    for cell in range(_CELLS):
        low += cell * pool[LEVEL, -1] / _CELLS > pool[LEVEL, low + 1]
        cells[cell] = low
    now = _steps_of(supply, tie, 0)[0]
    is_even = now.best_yield == now.other_yield and pool[PER_GAP, 0] < (1 + 1e-9) * pool[PER_GAP, LEVELS - 2]
    bends, ends = np.zeros((6, kinks * (len(tie.odds) + 2) + 3 + LEVELS)), np.zeros((2, 3, LEVELS))
    padded, places = np.zeros(_PER_GAP + 2 * LEVELS + 1), np.zeros((2, LEVELS), np.int64)
    _pad(padded, _LEVEL, row_at(pool[LEVEL], 0))
    _pad(padded, _PER_GAP, row_at(pool[PER_GAP], 0))
    return _Scratch(np.zeros((kinks, 6)), bends, padded, np.zeros((4, LEVELS)), places, ends, cells, is_even)


@inner
def _hold(
    supply: SupplyTable,
    tie: TieTable,
    pool: Floats,
    scratch: _Scratch,
    case: tuple[int, int],
    error_kw: tuple[float, float],
    cost: Floats,
) -> None:
    """Takes the cost to go by set and peak, in one step and state, from the step's end to its start."""
    (step, state), curve, count = case, scratch.curve, 0
    (now, tie_now), errors = _steps_of(supply, tie, step), (tie.surprises_kw[step, state], tie.odds)
    offers, totals, running = supply.offers[step], supply.totals[step], supply.running[step]
    by_kind_kw = (error_kw[0], error_kw[1], errors[0][MARGIN])
    for chosen in range(len(totals)):
        for peak in range(len(tie.peaks_kw)):
            peak_kw = _allowed_kw(tie_now, tie.peaks_kw[peak])
            if not peak or peak_kw != _allowed_kw(tie_now, tie.peaks_kw[peak - 1]):
                kinks = _trace(now, tie_now, offers, totals[chosen], running[chosen], peak_kw, by_kind_kw, curve)
                count = _bends(now, tie_now, errors, peak_kw, curve[:kinks], scratch.bends)
            after = row_at(cost[chosen, peak], 0) + row_at(pool[PENALTY], 0)
            put_row(cost[chosen, peak], 0, _best_by_level(now, pool, scratch, count, after))


@kernel
def go_backward(
    supply: SupplyTable,
    tie: TieTable,
    pools: Floats,
    errors_kw: Floats,
    moves: Floats,
    odds: Floats,
    last: Floats,
    first: int,
) -> Floats:
    """Step × set × peak × level: the expected cost to go from each step's end, from the `last` back to step `first`."""
    steps, states, sets, peaks = len(pools), len(odds), supply.switching.shape[1], len(last)
    expected, scratch = np.zeros((steps, sets, peaks, LEVELS)), _scratch(supply, tie, pools[0])
    after, free = np.zeros((states, sets, peaks, LEVELS)), np.zeros((states, sets, peaks, LEVELS))
    for start in range(0, free.size, LEVELS):
        put_row(free, start, row_at(last, start % last.size))
    for step in range(steps - 1, first - 1, -1):
        (now, tie_now), pool = _steps_of(supply, tie, step), pools[step]
        for state in range(states):
            _mix(moves[min(step + 1, steps - 1), state], free, after[state])
        _mix(odds, after, expected[step])
        _pad(scratch.padded, _SUSTAINED, row_at(pool[SUSTAINED], 0))
        _find_limit_ends(now, pool, scratch)
        for state in range(states if step > first else 0):
            _hold(
                supply,
                tie,
                pool,
                scratch,
                (step, state),
                (errors_kw[0, step, state], errors_kw[1, step, state]),
                after[state],
            )
            _with_choices(supply.switching[step], tie_now, tie.billed_kw, after[state], free[state])
    return expected


@inner
def _best_power(
    supply: SupplyStep, pool: Floats, scratch: _Scratch, count: int, after: Floats, kwh: float
) -> tuple[float, float, float, float]:
    """From an exact energy: the least cost to go, with its power, the energy left and the reserve to spare.

    The cost is straight between the bends, the store's limits and the powers that end on a level, so all are tried.
    """
    bends, loose, (low, part) = scratch.bends, scratch.loose, _place(pool, scratch.cells, kwh)
    best_kw, used = _at(pool[BEST_CHARGE], low, part), _at(pool[USE_COST], low, part)
    least_kw = max(bends[_KW, 0], _at(pool[LOW], low, part))
    most_kw = min(bends[_KW, count - 1], _at(pool[HIGH], low, part))
    levels_kwh, drawn_kwh = row_at(pool[LEVEL], 0), _at(pool[DRAWN], low, part) - row_at(pool[DRAWN], 0)
    found, short_price = (NEVER, 0.0, kwh, 0.0), supply.shortfall_price * supply.hours
    for start in range(0, count + LEVELS, LEVELS):
        kw = _lesser(row_at(bends[_KW], start), most_kw)
        kw, first, stop = if_less(kw, least_kw, least_kw, kw), 0, min(count - start, LEVELS)
        if start >= count:
            kw, stop = if_less(levels_kwh, kwh, kwh - levels_kwh, drawn_kwh) * (1 / supply.hours), LEVELS
        costs, spares_kw = _at_powers(bends, count, kw)
        # Among equals, store a surplus before curtailing it.
        costs = _within(least_kw, kw, most_kw, costs + kw * (1e-7 * supply.hours))
        if start >= count and supply.best_yield == supply.other_yield:  # each ends just on its level
            totals = costs + row_at(after, 0) + row_at(pool[PENALTY], 0)
            totals = totals + if_less(0.0, kw, used - row_at(pool[USE_COST], 0), 0.0)
            first = place_of_least(totals + _above_0(0.0 - spares_kw - row_at(pool[SUSTAINED], 0)) * short_price)
            stop = first + 1
        put_row(loose[0], 0, _lesser(_above_0(_end_kwh(supply, kwh, best_kw, kw)), pool[LEVEL, LEVELS - 1]))
        put_row(loose[1], 0, costs)
        put_row(loose[2], 0, spares_kw)
        put_row(loose[3], 0, kw)
        for tried in range(first, stop):
            cost, tried_kw, end_kwh = loose[1, tried], loose[3, tried], loose[0, tried]
            if cost < NEVER:
                low, part = _place(pool, scratch.cells, end_kwh)
                spare_kw = loose[2, tried] + _at(pool[SUSTAINED], low, part)
                cost += _at(after, low, part) + _at(pool[PENALTY], low, part) + short_price * max(-spare_kw, 0.0)
                cost += used - _at(pool[USE_COST], low, part) if tried_kw > 0 else 0.0
                found = (cost, tried_kw, end_kwh, spare_kw) if cost < found[0] else found
    return found


@kernel
def go_forward(
    supply: SupplyTable,
    tie: TieTable,
    pools: Floats,
    expected: Floats,
    span: tuple[int, int],
    start: tuple[int, int, float],
) -> tuple[Floats, Floats]:
    """What the policy does in these steps if the forecast holds, from a set, a peak and an energy.

    Gives rows of (set, peak, store kW, energy left, spare reserve), and the power taken of each offer by its place.
    Both are from step 0, and nothing changes before the span.
    """
    (first, stop), (was, reached, kwh), scratch = span, start, _scratch(supply, tie, pools[0])
    curve = scratch.curve
    rows, taken_kw = np.zeros((stop, 5)), np.zeros((stop, supply.offers.shape[1]))
    for step in range(first):
        rows[step, 0], rows[step, 1], rows[step, 3] = was, reached, kwh
    for step in range(first, stop):
        (now, tie_now), errors = _steps_of(supply, tie, step), (tie.surprises_kw[step, -1], tie.odds)
        as_forecast = (0.0, 0.0, errors[0][MARGIN])
        offers, totals, running = supply.offers[step], supply.totals[step], supply.running[step]
        row, cheapest, reached = rows[step], np.inf, 0 if tie_now.period_starts else reached
        for chosen in range(len(totals)):
            for peak in range(reached, len(tie.peaks_kw)):
                peak_kw = _allowed_kw(tie_now, tie.peaks_kw[peak])
                kinks = _trace(now, tie_now, offers, totals[chosen], running[chosen], peak_kw, as_forecast, curve)
                count = _bends(now, tie_now, errors, peak_kw, curve[:kinks], scratch.bends)
                cost, kw, end_kwh, spare_kw = _best_power(
                    now, pools[step], scratch, count, expected[step, chosen, peak], kwh
                )
                cost += supply.switching[step, was, chosen] + tie_now.peak_price * (
                    tie.billed_kw[peak] - tie.billed_kw[reached]
                )
                if cost < cheapest - 1e-9:
                    cheapest, row[0], row[1], row[2], row[3], row[4] = cost, chosen, peak, kw, end_kwh, spare_kw
        was, reached, kwh = int(row[0]), int(row[1]), row[3]
        peak_kw = _allowed_kw(tie_now, tie.peaks_kw[reached])
        kinks = _trace(now, tie_now, offers, totals[was], running[was], peak_kw, as_forecast, curve)
        for kink in range(1, kinks):
            width_kw = max(curve[kink - 1, _KW] - max(curve[kink, _KW], row[2]), 0.0)
            taken_kw[step, int(curve[kink, _OFFER])] += width_kw
    return rows, taken_kw
