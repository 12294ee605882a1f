"""Stochastic dynamic programming over (state of the error × running set × billing peak × stored energy).

Arrays are by step first. The passes share one file because numba's cache does. Inner kernels take a step's numbers
and few arrays, since numba counts a reference to each array on each call.
"""

from typing import NamedTuple

import numpy as np

from app.kernels import kernel
from app.model.series import Flags, Floats

NEVER = 1e18
_NEAR_KW = 1e-4
MARGIN = -2
"""Import within this outcome of the peak, about the worst in a hundred, is at risk. So running units go first."""
# The kinds of offer; and the columns of an offer, of a level of the pool, and of a kink of a step's cost.
OTHER, RENEWABLE, EXPORT, IMPORT, SHEDDING = range(5)
PRICE, WIDTH, RESERVE_SHARE, UNIT, KIND = range(5)
LEVEL, PER_GAP, DRAWN, USE_COST, LOW, HIGH, BEST_CHARGE, SUSTAINED, PENALTY = range(9)
_KW, _COST, _SPARE, _TIE, _OFFER, _KIND = range(6)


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


@kernel
def _extend(curve: Floats, count: int, offers: Floats, offer: int, width: float, price: float) -> int:
    if width <= 1e-9:
        return count
    curve[count, _KW], curve[count, _COST] = curve[count - 1, _KW] - width, curve[count - 1, _COST] + width * price
    curve[count, _SPARE] = curve[count - 1, _SPARE] - width * offers[offer, RESERVE_SHARE]
    curve[count, _TIE] = curve[count - 1, _TIE] + width * (RENEWABLE <= offers[offer, KIND] <= IMPORT)
    curve[count, _OFFER], curve[count, _KIND] = offer, offers[offer, KIND]
    return count + 1


@kernel
def _allowed_kw(tie: TieStep, peak_kw: float) -> float:
    return max(peak_kw * tie.peak_scale + tie.peak_offset_kw, 0.0)


@kernel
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


@kernel
def _on_curve(
    curve: Floats, count: int, kw: float, surplus_price: float, shed_price: float
) -> tuple[float, float, float]:
    """The hourly cost, the spare reserve and the tie's power."""
    kink = 0
    while kink < count - 1 and kw < curve[kink, _KW]:
        kink += 1
    rate, spare_kw, tie_kw, above_kw = curve[kink, _COST], curve[kink, _SPARE], curve[kink, _TIE], kw - curve[kink, _KW]
    if above_kw < 0 or kink == 0:  # beyond all offers, demand above its forecast is shed too
        return rate + above_kw * (surplus_price if above_kw > 0 else -shed_price), spare_kw, tie_kw
    share = above_kw / (curve[kink - 1, _KW] - curve[kink, _KW])
    return (
        rate + share * (curve[kink - 1, _COST] - rate),
        spare_kw + share * (curve[kink - 1, _SPARE] - spare_kw),
        tie_kw + share * (curve[kink - 1, _TIE] - tie_kw),
    )


@kernel
def _tie_rate(tie: TieStep, kw: float) -> float:
    if kw < 0:
        return max(kw, tie.low_kw) * tie.export_price
    return kw * tie.import_price + max(kw - tie.high_kw, 0.0) * tie.overload_price


@kernel
def _risk(tie: TieStep, surprises_kw: Floats, odds: Floats, tie_kw: float, peak_kw: float, hours: float) -> float:
    """What errors that go to the tie are expected to add to a step's cost."""
    rate, over_kw = -_tie_rate(tie, tie_kw), 0.0
    blocked_price = tie.blocked_price if tie_kw > tie.low_kw - _NEAR_KW / 2 else 0.0
    for outcome in range(len(odds)):
        rate += odds[outcome] * _tie_rate(tie, tie_kw + surprises_kw[outcome])
        rate += odds[outcome] * min(tie_kw + surprises_kw[outcome] - tie.low_kw, 0.0) * blocked_price
        over_kw += odds[outcome] * max(min(tie_kw, peak_kw) + surprises_kw[outcome] - peak_kw, 0.0)
    return rate * hours + over_kw * tie.exposures * tie.peak_price


@kernel
def _insert(bends: Floats, count: int, kw: float) -> int:
    """Keeps the powers rising, each once, and between the first and the last."""
    place = 0
    while place < count and bends[place, _KW] < kw - 1e-9:
        place += 1
    if place == 0 or place == count or bends[place, _KW] < kw + 1e-9:
        return count
    for later in range(count, place, -1):
        bends[later, _KW] = bends[later - 1, _KW]
    bends[place, _KW] = kw
    return count + 1


@kernel
def _bends(
    supply: SupplyStep,
    tie: TieStep,
    errors: tuple[Floats, Floats],
    peak_kw: float,
    curve: Floats,
    kinks: int,
    bends: Floats,
) -> int:
    """Fills rows of (store kW, the step's expected cost, spare reserve), between which the cost is straight.

    It hardly ever pays to charge on shed load, or to discharge into a surplus. Nor does it in place of free power,
    unless a lull could set a new peak.
    """
    (surprises_kw, odds), least_kw, most_kw = errors, curve[0, _KW], curve[0, _KW]
    at_risk = tie.exposures * tie.peak_price > 0
    for kink in range(1, kinks):
        least_kw = least_kw if curve[kink, _KIND] == SHEDDING else curve[kink, _KW]
        free = curve[kink, _KIND] == RENEWABLE and curve[kink, _COST] <= curve[kink - 1, _COST] and not at_risk
        most_kw = curve[kink, _KW] if free and most_kw == curve[kink - 1, _KW] else most_kw
    bends[0, _KW], bends[1, _KW] = max(min(least_kw, 0.0), supply.low_kw), min(max(most_kw, 0.0), supply.high_kw)
    bends[0, _KW] = min(bends[0, _KW], bends[1, _KW])
    count = _insert(bends, 2, 0.0)
    for kink in range(kinks):
        count = _insert(bends, count, curve[kink, _KW])
        tie_kw = curve[kink, _TIE]
        if (
            tie.exposures
            and min(abs(tie_kw), abs(tie_kw - peak_kw), abs(tie_kw - tie.low_kw), tie.high_kw - tie_kw) < 1e-6
        ):
            count = _insert(bends, count, curve[kink, _KW] + _NEAR_KW)
            for surprise_kw in surprises_kw:
                count = _insert(bends, count, curve[kink, _KW] + surprise_kw)
    for bend in range(count):
        kw = bends[bend, _KW]
        rate, bends[bend, _SPARE], tie_kw = _on_curve(curve, kinks, kw, supply.surplus_price, supply.shed_price)
        bends[bend, _COST] = (rate + max(-kw, 0.0) * supply.charge_price) * supply.hours
        if tie.exposures:
            bends[bend, _COST] += _risk(tie, surprises_kw, odds, tie_kw, peak_kw, supply.hours)
    return count


@kernel
def _place(pool: Floats, kwh: float, low: int) -> tuple[int, float]:
    """The level below this energy, sought from `low`, and the share of the way to the next. More is spilled."""
    while low < len(pool) - 2 and kwh > pool[low + 1, LEVEL]:
        low += 1
    while low > 0 and kwh < pool[low, LEVEL]:
        low -= 1
    return low, min((kwh - pool[low, LEVEL]) * pool[low, PER_GAP], 1.0)


@kernel
def _at(pool: Floats, column: int, low: int, part: float) -> float:
    return float(pool[low, column] + part * (pool[low + 1, column] - pool[low, column]))


@kernel
def _end_kwh(supply: SupplyStep, kwh: float, best_kw: float, kw: float) -> float:
    if kw >= 0:
        return kwh - kw * supply.hours
    return kwh + supply.hours * (supply.best_yield * min(-kw, best_kw) + supply.other_yield * max(-kw - best_kw, 0.0))


@kernel
def _aim(supply: SupplyStep, pool: Floats, after: Floats, price: float, spare_kw: float, charging: bool) -> int:
    """The level that it is best to end at, while power has this price."""
    aim, least = 0, np.inf
    for level in range(len(pool)):
        cost = price * pool[level, DRAWN] if charging else price * pool[level, LEVEL] - pool[level, USE_COST]
        cost += after[level] + supply.shortfall_price * supply.hours * max(-spare_kw - pool[level, SUSTAINED], 0.0)
        if cost < least:
            aim, least = level, cost
    return aim


@kernel
def _best_by_level(supply: SupplyStep, pool: Floats, bends: Floats, count: int, after: Floats, best: Floats) -> None:
    """The least cost to go from each level. Along one straight stretch of the step's cost, the best power is the one
    that reaches the level aimed at, or else an end of the stretch.
    """
    short_price = supply.shortfall_price * supply.hours
    best[:] = NEVER
    for bend in range(count - 1):
        from_kw, to_kw = bends[bend, _KW], bends[bend + 1, _KW]
        per_kw, charging = 1 / max(to_kw - from_kw, 1e-12), from_kw + to_kw < 0
        cost_slope = (bends[bend + 1, _COST] - bends[bend, _COST]) * per_kw
        spare_slope = (bends[bend + 1, _SPARE] - bends[bend, _SPARE]) * per_kw - supply.reserve_share
        cost_at_rest = bends[bend, _COST] - cost_slope * from_kw
        spare_at_rest = bends[bend, _SPARE] - (spare_slope + supply.reserve_share) * from_kw
        aim = _aim(supply, pool, after, -cost_slope / supply.hours, spare_at_rest + spare_slope * from_kw, charging)
        column, low = DRAWN if charging else LEVEL, 0
        for level in range(len(pool)):
            least_kw, most_kw = max(from_kw, pool[level, LOW]), min(to_kw, pool[level, HIGH])
            aimed_kw = (pool[level, column] - pool[aim, column]) / supply.hours
            for tried in range(3 if least_kw <= most_kw else 0):
                kw = least_kw if tried == 0 else most_kw if tried == 1 else aimed_kw
                # An upper end is the next stretch's lower one.
                if (tried == 1 and kw == to_kw and bend < count - 2) or (tried == 2 and not least_kw < kw < most_kw):
                    continue
                low, part = _place(pool, _end_kwh(supply, pool[level, LEVEL], pool[level, BEST_CHARGE], kw), low)
                cost = cost_at_rest + cost_slope * kw + after[low] + part * (after[low + 1] - after[low])
                cost += pool[level, USE_COST] - _at(pool, USE_COST, low, part) if kw > 0 else 0.0
                cost += short_price * max(-spare_at_rest - spare_slope * kw - _at(pool, SUSTAINED, low, part), 0.0)
                best[level] = min(best[level], cost)


@kernel
def _with_choices(switching: Floats, tie: TieStep, billed_kw: Floats, held: Floats, free: Floats) -> None:
    """From the cost by the set and the peak of this step (`held`) to that by those of the step before (`free`)."""
    sets, peaks, levels = held.shape
    for chosen in range(sets):
        for peak in range(peaks - 2, -1, -1):
            charge = tie.peak_price * (billed_kw[peak + 1] - billed_kw[peak])
            for level in range(levels):
                held[chosen, peak, level] = min(held[chosen, peak, level], charge + held[chosen, peak + 1, level])
    free[:] = NEVER
    for was in range(sets):
        for chosen in range(sets):
            for peak in range(peaks if switching[was, chosen] < NEVER else 0):
                source, cost = 0 if tie.period_starts else peak, switching[was, chosen]
                for level in range(levels):
                    total, least = cost + held[chosen, source, level], free[was, peak, level]
                    free[was, peak, level] = total if total < least else least


@kernel
def _steps_of(supply: SupplyTable, tie: TieTable, step: int) -> tuple[SupplyStep, TieStep]:
    a, b = supply.by_step[step], tie.by_step[step]
    return (
        SupplyStep(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10]),
        TieStep(b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7], b[8], b[9], b[10]),
    )


@kernel
def _work_space(supply: SupplyTable, tie: TieTable) -> tuple[Floats, Floats]:
    kinks = supply.offers.shape[1] + 3
    return np.empty((kinks, 6)), np.empty((kinks * (len(tie.odds) + 2) + 3, 3))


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
    steps, states, sets, (peaks, levels) = len(pools), len(odds), supply.switching.shape[1], last.shape
    expected, held = np.zeros((steps, sets, peaks, levels)), np.empty((sets, peaks, levels))
    after, free = np.empty((states, sets, peaks, levels)), np.empty((states, sets, peaks, levels))
    curve, bends = _work_space(supply, tie)
    free[:] = last
    for step in range(steps - 1, first - 1, -1):
        (now, tie_now), pool = _steps_of(supply, tie, step), pools[step]
        after[:] = 0.0
        for state in range(states):
            for later in range(states):
                _add(after[state].reshape(-1), moves[min(step + 1, steps - 1), state, later], free[later].reshape(-1))
            _add(expected[step].reshape(-1), odds[state], after[state].reshape(-1))
        offers, totals, running = supply.offers[step], supply.totals[step], supply.running[step]
        for state in range(states if step > first else 0):
            errors = (tie.surprises_kw[step, state], tie.odds)
            error_kw = (errors_kw[step, state, 0], errors_kw[step, state, 1], errors[0][MARGIN])
            for chosen in range(sets):
                for peak in range(peaks):
                    peak_kw, ahead = _allowed_kw(tie_now, tie.peaks_kw[peak]), after[state, chosen, peak]
                    for level in range(levels):
                        ahead[level] += pool[level, PENALTY]
                    kinks = _trace(now, tie_now, offers, totals[chosen], running[chosen], peak_kw, error_kw, curve)
                    count = _bends(now, tie_now, errors, peak_kw, curve, kinks, bends)
                    _best_by_level(now, pool, bends, count, ahead, held[chosen, peak])
            _with_choices(supply.switching[step], tie_now, tie.billed_kw, held, free[state])
    return expected


@kernel
def _add(total: Floats, weight: float, more: Floats) -> None:
    for index in range(len(total)):
        total[index] += weight * more[index]


@kernel
def _best_power(
    supply: SupplyStep, pool: Floats, bends: Floats, count: int, after: Floats, kwh: float
) -> tuple[float, float, float, float]:
    """From an exact energy: the least cost to go, with its power, the energy left and the reserve to spare.

    The cost is straight between the bends, the store's limits and the powers that end on a level, so all are tried.
    """
    low, part = _place(pool, kwh, 0)
    best_kw, used, drawn_kwh = (
        _at(pool, BEST_CHARGE, low, part),
        _at(pool, USE_COST, low, part),
        _at(pool, DRAWN, low, part),
    )
    least_kw, most_kw = (
        max(bends[0, _KW], _at(pool, LOW, low, part)),
        min(bends[count - 1, _KW], _at(pool, HIGH, low, part)),
    )
    found = (NEVER, 0.0, kwh, 0.0)
    for tried in range(count + len(pool)):
        if tried < count:
            kw = min(max(bends[tried, _KW], least_kw), most_kw)
        else:
            level = tried - count
            kw = (
                kwh - pool[level, LEVEL] if pool[level, LEVEL] < kwh else drawn_kwh - pool[level, DRAWN]
            ) / supply.hours
        if not least_kw <= kw <= most_kw:
            continue
        bend = 0
        while bend < count - 2 and kw > bends[bend + 1, _KW]:
            bend += 1
        share = (kw - bends[bend, _KW]) / max(bends[bend + 1, _KW] - bends[bend, _KW], 1e-12)
        end_kwh = min(max(_end_kwh(supply, kwh, best_kw, kw), 0.0), pool[-1, LEVEL])
        low, part = _place(pool, end_kwh, low)
        spare_kw = _at(bends, _SPARE, bend, share) + _at(pool, SUSTAINED, low, part) - kw * supply.reserve_share
        cost = _at(bends, _COST, bend, share) + after[low] + part * (after[low + 1] - after[low])
        cost += _at(pool, PENALTY, low, part) + (used - _at(pool, USE_COST, low, part) if kw > 0 else 0.0)
        # Among equals, store a surplus before curtailing it.
        cost += supply.hours * (supply.shortfall_price * max(-spare_kw, 0.0) + 1e-7 * kw)
        found = (cost, kw, end_kwh, spare_kw) if cost < found[0] else found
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

    Gives rows of (set, peak, store kW, energy left, spare reserve), and step × offer: the power taken.
    """
    (first, stop), (was, reached, kwh), (curve, bends) = span, start, _work_space(supply, tie)
    rows, taken_kw = np.zeros((stop - first, 5)), np.zeros((stop - first, supply.offers.shape[1]))
    for step in range(first, stop):
        (now, tie_now), errors = _steps_of(supply, tie, step), (tie.surprises_kw[step, -1], tie.odds)
        as_forecast = (0.0, 0.0, errors[0][MARGIN])
        offers, totals, running = supply.offers[step], supply.totals[step], supply.running[step]
        row, least, reached = rows[step - first], np.inf, 0 if tie_now.period_starts else reached
        for chosen in range(len(totals)):
            for peak in range(reached, len(tie.peaks_kw)):
                peak_kw = _allowed_kw(tie_now, tie.peaks_kw[peak])
                kinks = _trace(now, tie_now, offers, totals[chosen], running[chosen], peak_kw, as_forecast, curve)
                count = _bends(now, tie_now, errors, peak_kw, curve, kinks, bends)
                cost, kw, end_kwh, spare_kw = _best_power(
                    now, pools[step], bends, count, expected[step, chosen, peak], kwh
                )
                cost += supply.switching[step, was, chosen] + tie_now.peak_price * (
                    tie.billed_kw[peak] - tie.billed_kw[reached]
                )
                if cost < least - 1e-9:
                    least, row[0], row[1], row[2], row[3], row[4] = cost, chosen, peak, kw, end_kwh, spare_kw
        was, reached, kwh = int(row[0]), int(row[1]), row[3]
        peak_kw = _allowed_kw(tie_now, tie.peaks_kw[reached])
        kinks = _trace(now, tie_now, offers, totals[was], running[was], peak_kw, as_forecast, curve)
        for kink in range(1, kinks):
            width_kw = max(curve[kink - 1, _KW] - max(curve[kink, _KW], row[2]), 0.0)
            taken_kw[step - first, int(curve[kink, _OFFER])] += width_kw
    return rows, taken_kw
