"""Forward dynamic programming over paths, each with its own running set, timers, ramps and stored energies.

A running set is a bit mask. A path competes only with those that hold about as much energy, so the worth of that
energy need not be known well. Arrays are by step first.
"""

from typing import NamedTuple

import numpy as np

from app.kernels import kernel
from app.model.series import Floats, Ints

NEVER = 1e18
_SLACK = 1e-6
# A unit that runs counts for this share of its start, or a path that has just paid for one would seldom be kept.
_START_CREDIT = 0.5

# The columns of a step's numbers, of its masks, and of an offer.
HOURS, NET_KW, BASE_COST, BASE_SPARE, BLACKOUT_PRICE, SURPLUS_PRICE, SHORTFALL_PRICE = range(7)
MUST_ON, MUST_OFF, FORMING, GUIDE, MARGINAL, GUIDE_SWITCHES = range(6)
PRICE, WIDTH, FROM, RESERVE_SHARE, UNIT, ENDS_GROUP, SERVES = range(7)
# Those of a unit in a step. The first three are at its least power. STOP_LOSS is how far it ramps down to stop.
ON_KW, ON_COST, ON_SPARE, HIGH_KW, RAMP_UP, STOP_LOSS, START_COST, STOP_COST, UP_HOURS, DOWN_HOURS = range(10)
# Those of a store in a step. GAIN and YIELD are its efficiencies, and WORTH is that of a stored kWh.
LOW, HIGH, FEED_PRICE, DRAW_PRICE, FIRM, COUNTED, RESERVE_PER_KWH, FLOOR, TOP, GAIN, YIELD = range(11)
TARGET, MISSED_PRICE, WORTH, GUIDE_KW, GUIDE_KWH, NEXT_TO_GIVE, NEXT_TO_TAKE = range(11, 18)
# Those of a path's numbers, which its stores' energies follow; of its links; and of a kink of a step's cost.
_SCORE, _COST, _HEADROOM, _ENERGY = range(4)
_RUNNING, _COUNTS, _PARENT = range(3)
_KW, _RATE, _SPARE, _IS_TRIED = range(4)


class PlantTable(NamedTuple):
    steps: Floats
    masks: Ints
    offers: Floats
    """Cheapest first."""
    units: Floats
    stores: Floats
    alike: Ints
    """By unit: the mask of the units that are like it."""
    count_weights: Ints
    """By unit. Two sets have the same sum of these just if they have as many of each kind."""


class Beam(NamedTuple):
    bands: int
    """Of stored energy. The one about the guide's is `band_kwh` wide, and each further one is wider by `growth`."""
    band_kwh: float
    growth: float
    sets: int
    """How many running sets each band keeps."""
    starters: int
    """How many of those, the best, may start a unit in the next step."""


class Paths(NamedTuple):
    """By band, and within a band the best first. An empty place has the score `NEVER`."""

    numbers: Floats
    links: Ints
    free_at: Floats
    """With `reach_kw`, by unit: the hour at which it may switch, and the most that its ramp has let it reach."""
    reach_kw: Floats


@kernel
def _count(mask: int) -> int:
    count = 0
    while mask:
        mask, count = mask & (mask - 1), count + 1
    return count


@kernel
def _neighbours(alike: Ints, running: int, free: int, may_start: bool, found: Ints, first: int) -> int:
    """Lists this set, and those with a free unit stopped, started or exchanged. Of like units it takes the first."""
    found[first], count, seen = running, first + 1, 0
    for unit in range(len(alike)):
        if (running & free & ~seen) >> unit & 1:
            found[count], seen, count = running ^ 1 << unit, seen | alike[unit], count + 1
    stop, seen = count, 0
    for unit in range(len(alike) if may_start else 0):
        if (~running & free & ~seen) >> unit & 1:
            seen |= alike[unit]
            for fewer in range(first, stop):
                if not (found[fewer] ^ running) & alike[unit]:
                    found[count], count = found[fewer] | 1 << unit, count + 1
    return count


@kernel
def _list_sets(alike: Ints, masks: Ints, was: int, free: int, may_start: bool, found: Ints) -> int:
    """The sets that may follow `was`: those near it, and those near the guide's where that has just changed."""
    if masks[MUST_ON] & ~was & ~free:
        return 0
    free &= ~(masks[MUST_ON] | masks[MUST_OFF])
    guided = kept = (was | masks[MUST_ON]) & ~masks[MUST_OFF]
    count = _neighbours(alike, kept, free & (masks[MARGINAL] | kept ^ masks[GUIDE]), may_start, found, np.int64(0))
    for unit in range(len(alike)):
        lacking = _count(masks[GUIDE] & alike[unit]) - _count(guided & alike[unit])
        if free >> unit & 1 and (lacking < 0 if guided >> unit & 1 else lacking > 0):
            guided ^= 1 << unit
    if guided == kept:
        return count
    return _neighbours(
        alike, guided, free & masks[MARGINAL] * masks[GUIDE_SWITCHES] * may_start, may_start, found, count
    )


@kernel
def _switch(
    numbers: Floats, units: Floats, weights: Ints, was: int, running: int, curve: Floats
) -> tuple[int, float, float, float]:
    """Fills the curve's first kink. Gives one number for the count of each kind of unit, the cost of switching, the
    set's credit, and the power that the units which stop had to give up in the step before.
    """
    counts, cost, credit, stop_loss_kw = 0, 0.0, 0.0, 0.0
    net_kw, rate, spare_kw = numbers[NET_KW], numbers[BASE_COST], numbers[BASE_SPARE]
    for unit in range(len(weights)):
        if running >> unit & 1:
            net_kw, rate = net_kw + units[unit, ON_KW], rate + units[unit, ON_COST]
            spare_kw, counts = spare_kw + units[unit, ON_SPARE], counts + weights[unit]
            cost += 0.0 if was >> unit & 1 else units[unit, START_COST]
            credit += _START_CREDIT * units[unit, START_COST]
        elif was >> unit & 1:
            cost, stop_loss_kw = cost + units[unit, STOP_COST], stop_loss_kw + units[unit, STOP_LOSS]
    curve[0, _KW], curve[0, _RATE], curve[0, _SPARE], curve[0, _IS_TRIED] = -net_kw, rate, spare_kw, 0.0
    return counts, cost, credit, stop_loss_kw


@kernel
def _trace(offers: Floats, running: int, reach_kw: Floats, curve: Floats) -> tuple[int, float]:
    """Fills the further kinks, as the stores give ever less. Gives their count, and the least that sheds nothing."""
    count, least_kw = 1, curve[0, _KW]
    for offer in range(len(offers)):
        unit, width = int(offers[offer, UNIT]), offers[offer, WIDTH]
        if unit >= 0:
            width = min(width, reach_kw[unit] - offers[offer, FROM]) if running >> unit & 1 else 0.0
        if width > _SLACK:
            curve[count, _KW], curve[count, _IS_TRIED] = curve[count - 1, _KW] - width, 0.0
            curve[count, _RATE] = curve[count - 1, _RATE] + width * offers[offer, PRICE]
            curve[count, _SPARE] = curve[count - 1, _SPARE] - width * offers[offer, RESERVE_SHARE]
            count, least_kw = count + 1, least_kw - width * offers[offer, SERVES]
        curve[count - 1, _IS_TRIED] += offers[offer, ENDS_GROUP]
    return count, least_kw


@kernel
def _on_curve(curve: Floats, count: int, kw: float, surplus_price: float) -> tuple[float, float]:
    """The hourly cost, and the spare reserve."""
    if kw >= curve[0, _KW]:
        return curve[0, _RATE] + (kw - curve[0, _KW]) * surplus_price, curve[0, _SPARE]
    for kink in range(1, count):
        if kw >= curve[kink, _KW] - _SLACK:
            share = max(kw - curve[kink, _KW], 0.0) / (curve[kink - 1, _KW] - curve[kink, _KW])
            rate = curve[kink, _RATE] + share * (curve[kink - 1, _RATE] - curve[kink, _RATE])
            return rate, curve[kink, _SPARE] + share * (curve[kink - 1, _SPARE] - curve[kink, _SPARE])
    return NEVER, 0.0


@kernel
def _ranges(stores: Floats, path: Floats, hours: float, limits_kw: Floats) -> tuple[float, float, float]:
    """Fills each store's least and most power, and the guide's within those. Gives their sums."""
    least_kw, most_kw, guide_kw = 0.0, 0.0, 0.0
    for store in range(len(stores)):
        kwh = path[_ENERGY + store]
        low_kw = max(stores[store, LOW], min(kwh - stores[store, TOP], 0.0) / stores[store, GAIN] / hours)
        high_kw = min(stores[store, HIGH], max(kwh - stores[store, FLOOR], 0.0) * stores[store, YIELD] / hours)
        limits_kw[store, 0], limits_kw[store, 1] = low_kw, high_kw
        limits_kw[store, 2] = min(max(stores[store, GUIDE_KW], low_kw), high_kw)
        least_kw, most_kw, guide_kw = least_kw + low_kw, most_kw + high_kw, guide_kw + limits_kw[store, 2]
    return least_kw, most_kw, guide_kw


@kernel
def _share_out(stores: Floats, limits_kw: Floats, more_kw: float, kw: Floats) -> None:
    """From the guide's powers, stores first stop working against a change, and then join it in their order."""
    against, along = (NEXT_TO_TAKE, NEXT_TO_GIVE) if more_kw > 0 else (NEXT_TO_GIVE, NEXT_TO_TAKE)
    for place in range(len(kw) - 1, -1, -1):
        store = int(stores[place, against])
        guide_kw = limits_kw[store, 2]
        change_kw = min(max(more_kw, min(-guide_kw, 0.0)), max(-guide_kw, 0.0))
        kw[store], more_kw = guide_kw + change_kw, more_kw - change_kw
    for place in range(len(kw)):
        store = int(stores[place, along])
        change_kw = min(max(more_kw, limits_kw[store, 0] - kw[store]), limits_kw[store, 1] - kw[store])
        kw[store], more_kw = kw[store] + change_kw, more_kw - change_kw


@kernel
def _move_stores(
    stores: Floats, path: Floats, kw: Floats, hours: float, row: Floats
) -> tuple[float, float, float, float]:
    """Fills the new energies. Gives the cost, the reserve, the energies' worth, and their lead on the guide's."""
    cost, spare_kw, worth, ahead_kwh = 0.0, 0.0, 0.0, 0.0
    for store in range(len(stores)):
        gives, given_kwh = kw[store] > 0, kw[store] * hours
        kwh = path[_ENERGY + store] - given_kwh * (1 / stores[store, YIELD] if gives else stores[store, GAIN])
        cost += given_kwh * (stores[store, FEED_PRICE] if gives else stores[store, DRAW_PRICE])
        cost += stores[store, MISSED_PRICE] * max(stores[store, TARGET] - kwh, 0.0)
        sustained_kw = min(stores[store, FIRM], max(kwh - stores[store, FLOOR], 0.0) * stores[store, RESERVE_PER_KWH])
        spare_kw += stores[store, COUNTED] * (sustained_kw - kw[store])
        row[_ENERGY + store], worth = kwh, worth + kwh * stores[store, WORTH]
        ahead_kwh += (kwh - stores[store, GUIDE_KWH]) * stores[store, YIELD]
    return cost, spare_kw, worth, ahead_kwh


@kernel
def _keep(numbers: Floats, links: Ints, first: int, last: int, row: Floats, own: tuple[int, int, int]) -> None:
    """Puts a path in its place in a band, instead of a worse one with as many of each kind of unit, or the worst."""
    place = first
    while place < last and numbers[place, _SCORE] < NEVER and links[place, _COUNTS] != own[_COUNTS]:
        place += 1
    if row[_SCORE] < numbers[place, _SCORE]:
        while place > first and row[_SCORE] < numbers[place - 1, _SCORE]:
            for column in range(len(row)):
                numbers[place, column] = numbers[place - 1, column]
            for column in range(3):
                links[place, column] = links[place - 1, column]
            place -= 1
        for column in range(len(row)):
            numbers[place, column] = row[column]
        links[place, _RUNNING], links[place, _COUNTS], links[place, _PARENT] = own


@kernel
def _reach_kw(units: Floats, unit: int, was_kw: float) -> float:
    return float(min(units[unit, HIGH_KW], max(was_kw + units[unit, RAMP_UP], units[unit, ON_KW])))


@kernel
def _advance(plant: PlantTable, beam: Beam, step: int, now: float, old: Paths, new: Paths) -> None:
    """Each path tries its sets with the stores as in the guide, at rest, and at each bend of the merit order."""
    numbers, masks, offers, alike = plant.steps[step], plant.masks[step], plant.offers[step], plant.alike
    units, stores, hours, kept, links = plant.units[step], plant.stores[step], numbers[HOURS], new.numbers, new.links
    sets, curve = np.empty((len(alike) + 2) ** 2, np.int64), np.empty((len(offers) + 1, 4))
    limits_kw, kw, reach_kw = np.empty((len(stores), 3)), np.empty(len(stores)), np.empty(len(alike))
    row, weights = np.empty(kept.shape[1]), plant.count_weights
    for parent in range(len(kept)):
        path, was, free = old.numbers[parent], old.links[parent, _RUNNING], 0
        if path[_SCORE] >= NEVER:
            continue
        for unit in range(len(alike)):
            free |= (old.free_at[parent, unit] <= now + _SLACK) << unit
            reach_kw[unit] = _reach_kw(units, unit, old.reach_kw[parent, unit])
        least_kw, most_kw, guide_kw = _ranges(stores, path, hours, limits_kw)
        for index in range(_list_sets(alike, masks, was, free, parent % beam.sets < beam.starters, sets)):
            counts, spent, credit, stop_loss_kw = _switch(numbers, units, weights, was, sets[index], curve)
            if stop_loss_kw > path[_HEADROOM] + _SLACK and index:
                continue
            spent += path[_COST] + (0.0 if sets[index] & masks[FORMING] else hours * numbers[BLACKOUT_PRICE])
            (kinks, needed_kw), tried_kw = _trace(offers, sets[index], reach_kw, curve), np.inf
            row[_HEADROOM] = max(most_kw - needed_kw, 0.0)
            for move in range(-2, kinks):
                total_kw = guide_kw if move == -2 else 0.0 if move == -1 else curve[move, _KW]
                total_kw = min(max(total_kw, least_kw, needed_kw), most_kw)
                if total_kw == tried_kw or (move >= 0 and not curve[move, _IS_TRIED]):
                    continue
                (rate, spare_kw), tried_kw = _on_curve(curve, kinks, total_kw, numbers[SURPLUS_PRICE]), total_kw
                _share_out(stores, limits_kw, total_kw - guide_kw, kw)
                cost, stored_spare_kw, worth, ahead_kwh = _move_stores(stores, path, kw, hours, row)
                rate += numbers[SHORTFALL_PRICE] * max(-spare_kw - stored_spare_kw, 0.0)
                row[_COST] = spent + cost + hours * rate
                row[_SCORE] = row[_COST] - worth - credit
                away = np.log1p(abs(ahead_kwh) / beam.band_kwh * beam.growth) / beam.growth + 0.5
                first = beam.sets * (beam.bands // 2 + int(np.copysign(min(away, beam.bands // 2), ahead_kwh)))
                if row[_SCORE] < kept[first + beam.sets - 1, _SCORE] and rate < NEVER:
                    _keep(kept, links, first, first + beam.sets - 1, row, (sets[index], counts, parent))


@kernel
def _carry_units(units: Floats, now: float, old: Paths, new: Paths) -> None:
    for path in range(len(new.links)):
        parent, running = new.links[path, _PARENT], new.links[path, _RUNNING]
        for unit in range(len(units) if new.numbers[path, _SCORE] < NEVER else 0):
            is_on, switched = running >> unit & 1, (running ^ old.links[parent, _RUNNING]) >> unit & 1
            rest_hours = units[unit, UP_HOURS] if is_on else units[unit, DOWN_HOURS]
            new.free_at[path, unit] = now + rest_hours if switched else old.free_at[parent, unit]
            new.reach_kw[path, unit] = is_on * _reach_kw(units, unit, old.reach_kw[parent, unit])


def _no_paths(count: int, units: int, stores: int) -> Paths:
    return Paths(
        np.full((count, _ENERGY + stores), NEVER), np.zeros((count, 3), np.int64), *np.zeros((2, count, units))
    )


def last_paths(plant: PlantTable, beam: Beam, running: int, kw: Floats, kwh: Floats) -> tuple[Ints, Floats, Floats]:
    """From this set, these outputs and these energies. For each path that the timers have let reach the end: its
    running sets by step, its cost, and its stores' energies.
    """
    old, new = (_no_paths(beam.bands * beam.sets, len(kw), len(kwh)) for _ in range(2))
    old.numbers[0], old.links[0, _RUNNING], old.reach_kw[0] = (0.0, 0.0, 0.0, *kwh), running, kw
    history, now = [], 0.0
    for step, hours in enumerate(plant.steps[:, HOURS].tolist()):
        new.numbers[:, _SCORE] = NEVER
        _advance(plant, beam, step, now, old, new)
        _carry_units(plant.units[step], now, old, new)
        history.append(new.links.copy())
        old, new, now = new, old, now + hours
    alive = places = np.flatnonzero(old.numbers[:, _SCORE] < NEVER)
    sets = np.empty((len(alive), len(history)), np.int64)
    for step in reversed(range(len(history))):
        sets[:, step], places = history[step][places, _RUNNING], history[step][places, _PARENT]
    return sets, old.numbers[alive, _COST], old.numbers[alive, _ENERGY:]
