"""Forward dynamic programming over paths, each with its own running set, timers, ramps and stored energies.

A running set is a bit mask. A path competes only with those that hold about as much energy, so the worth of that
energy need not be known well. Arrays are by step first.
"""

from typing import NamedTuple

import numpy as np

from app.kernels import inner, kernel
from app.model.series import Floats, Ints

NEVER = 1e18
_SLACK = 1e-6

# The columns of a step's numbers, of its masks, and of an offer.
HOURS, NET_KW, BASE_COST, BASE_SPARE, BLACKOUT_PRICE, SURPLUS_PRICE, SHORTFALL_PRICE = range(7)
COVERS_LOSS, TIE_LOSS_KW, FORMERS_WANTED, DEMAND_KW, CURTAILABLE_KW, RELIEF_SHARE, FUEL_PRICE = range(7, 14)
MUST_ON, MUST_OFF, FORMING, GUIDE, MARGINAL, GUIDE_SWITCHES = range(6)
PRICE, WIDTH, FROM, RESERVE_SHARE, UNIT, ENDS_GROUP, SERVES = range(7)
# Those of a unit in a step. The first three are at its least power. STOP_LOSS is how far it ramps down to stop,
# and CREDIT is what its being on is worth to later steps.
ON_KW, ON_COST, ON_SPARE, HIGH_KW, RAMP_UP, STOP_LOSS, IS_RESERVE, MOST_RESERVE = range(8)
START_COST, COLD_START_COST, COLD_HOURS, STOP_COST, UP_HOURS, DOWN_HOURS, CREDIT = range(8, 15)
# Those of a store in a step. GAIN and YIELD are its efficiencies, and WORTH is that of a stored kWh.
LOW, HIGH, FEED_PRICE, DRAW_PRICE, FIRM, COUNTED, RESERVE_PER_KWH, FLOOR, TOP, GAIN, YIELD = range(11)
MOST_SPARE, TARGET, MISSED_PRICE, WORTH, GUIDE_KW, GUIDE_KWH, NEXT_TO_GIVE, NEXT_TO_TAKE = range(11, 19)
# Those of a path's numbers, which its stores' energies follow; of its links; and of a kink of a step's cost.
_SCORE, _COST, _HEADROOM, _ENERGY = range(4)
_RUNNING, _COUNTS, _PARENT = range(3)
_KW, _RATE, _SPARE, _UNIT_SPARE, _IS_TRIED = range(5)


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


class Start(NamedTuple):
    running: int
    kw: list[float]
    free_at: list[float]
    kwh: list[float]


class Paths(NamedTuple):
    """By band, and within a band the best first. An empty place has the score `NEVER`."""

    numbers: Floats
    links: Ints
    free_at: Floats
    """With `reach_kw`, by unit: the hour at which it may switch, and the most that its ramp has let it reach."""
    reach_kw: Floats


@inner
def _count(mask: int) -> int:
    count = 0
    while mask:
        mask, count = mask & (mask - 1), count + 1
    return count


@inner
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


@inner
def _list_sets(alike: Ints, masks: Ints, was: int, free: int, may_start: bool, found: Ints) -> int:
    """The sets that may follow `was`: those near it, and those near the guide's where that has just changed."""
    if masks[MUST_ON] & ~was & ~free:
        return 0
    free &= ~(masks[MUST_ON] | masks[MUST_OFF])
    guided = kept = (was | masks[MUST_ON]) & ~masks[MUST_OFF]
    count = _neighbours(alike, kept, free & (masks[MARGINAL] | kept ^ masks[GUIDE]), may_start, found, 0)
    for unit in range(len(alike)):
        lacking = _count(masks[GUIDE] & alike[unit]) - _count(guided & alike[unit])
        if free >> unit & 1 and (lacking < 0 if guided >> unit & 1 else lacking > 0):
            guided ^= 1 << unit
    if guided == kept:
        return count
    return _neighbours(
        alike, guided, free & masks[MARGINAL] * masks[GUIDE_SWITCHES] * may_start, may_start, found, count
    )


@inner
def _unit_states(units: Floats, free_at: Floats, was_kw: Floats, now: float, reach_kw: Floats, starts: Floats) -> int:
    """Fills what each unit could reach, and what its start would cost. Gives the mask of those that may switch."""
    free = 0
    for unit in range(len(units)):
        free |= (free_at[unit] <= now + _SLACK) << unit
        reach_kw[unit] = _reach_kw(units, unit, was_kw[unit])
        is_cold = now - free_at[unit] + units[unit, DOWN_HOURS] > units[unit, COLD_HOURS] + _SLACK
        starts[unit] = units[unit, COLD_START_COST] if is_cold else units[unit, START_COST]
    return free


@inner
def _switch(
    numbers: Floats, units: Floats, weights: Ints, starts: Floats, was: int, running: int, curve: Floats
) -> tuple[int, float, float, float]:
    """Fills the curve's first kink. Gives one number for the count of each kind of unit, the cost of switching, the
    set's credit, and the power that the units which stop had to give up in the step before.
    """
    counts, cost, credit, stop_loss_kw = 0, 0.0, 0.0, 0.0
    net_kw, rate, spare_kw = numbers[NET_KW], numbers[BASE_COST], 0.0
    for unit in range(len(weights)):
        if running >> unit & 1:
            net_kw, rate = net_kw + units[unit, ON_KW], rate + units[unit, ON_COST]
            spare_kw, counts = spare_kw + units[unit, ON_SPARE], counts + weights[unit]
            cost += 0.0 if was >> unit & 1 else starts[unit]
            credit += units[unit, CREDIT]
        elif was >> unit & 1:
            cost, stop_loss_kw = cost + units[unit, STOP_COST], stop_loss_kw + units[unit, STOP_LOSS]
    curve[0, _KW], curve[0, _RATE], curve[0, _IS_TRIED] = -net_kw, rate, 0.0
    curve[0, _SPARE], curve[0, _UNIT_SPARE] = numbers[BASE_SPARE], spare_kw
    return counts, cost, credit, stop_loss_kw


@inner
def _trace(offers: Floats, running: int, reach_kw: Floats, curve: Floats) -> tuple[int, float]:
    """Fills the further kinks, as the stores give ever less. Gives their count, and the least that sheds nothing."""
    count, least_kw = 1, curve[0, _KW]
    for offer in range(len(offers)):
        unit, width = int(offers[offer, UNIT]), offers[offer, WIDTH]
        if unit >= 0:
            width = min(width, reach_kw[unit] - offers[offer, FROM]) if running >> unit & 1 else 0.0
        if width > _SLACK:
            used_kw = width * offers[offer, RESERVE_SHARE]
            curve[count, _KW], curve[count, _IS_TRIED] = curve[count - 1, _KW] - width, 0.0
            curve[count, _RATE] = curve[count - 1, _RATE] + width * offers[offer, PRICE]
            curve[count, _SPARE] = curve[count - 1, _SPARE] - used_kw * (unit < 0)
            curve[count, _UNIT_SPARE] = curve[count - 1, _UNIT_SPARE] - used_kw * (unit >= 0)
            count, least_kw = count + 1, least_kw - width * offers[offer, SERVES]
        curve[count - 1, _IS_TRIED] += offers[offer, ENDS_GROUP]
    return count, least_kw


@inner
def _on_curve(curve: Floats, count: int, kw: float, surplus_price: float) -> tuple[float, float, float]:
    """The hourly cost, the flows' spare reserve, and the units'."""
    kink = 0
    while kink < count - 1 and kw < curve[kink, _KW]:
        kink += 1
    above_kw, before = max(kw - curve[kink, _KW], 0.0), max(kink - 1, 0)
    share = above_kw / (curve[before, _KW] - curve[kink, _KW]) if kink else 0.0
    rate = curve[kink, _RATE] + (
        share * (curve[before, _RATE] - curve[kink, _RATE]) if kink else above_kw * surplus_price
    )
    spare_kw = curve[kink, _SPARE] + share * (curve[before, _SPARE] - curve[kink, _SPARE])
    return rate, spare_kw, curve[kink, _UNIT_SPARE] + share * (curve[before, _UNIT_SPARE] - curve[kink, _UNIT_SPARE])


@inner
def _above(reach_kw: Floats, running: int, level_kw: float) -> tuple[float, int]:
    """How far the running units reach above this level together, and how many do."""
    total_kw, count = 0.0, 0
    for unit in range(len(reach_kw)):
        if running >> unit & 1 and reach_kw[unit] > level_kw:
            total_kw, count = total_kw + reach_kw[unit] - level_kw, count + 1
    return total_kw, count


@inner
def _loss_rate(
    numbers: Floats, units: Floats, running: int, reach_kw: Floats, spares_kw: tuple[float, float], lost_kw: float
) -> float:
    """The hourly cost of not covering the loss of the largest unit, of the tie, or of a store that takes `lost_kw`.

    The spares are the units' and all the rest. Room that no unit can count as reserve goes to unload the largest,
    and then to stand in for renewables, which lowers the need.
    """
    (room_kw, spare_kw), most_kw, level_kw, formers = spares_kw, 0.0, 0.0, 0.0
    for unit in range(len(units)):
        if running >> unit & 1:
            counts, least_kw = units[unit, IS_RESERVE], units[unit, ON_KW]
            own_kw = counts * min(reach_kw[unit] - least_kw, units[unit, MOST_RESERVE])
            room_kw, most_kw = room_kw - counts * (units[unit, HIGH_KW] - reach_kw[unit]), most_kw + own_kw
            level_kw, lost_kw = max(level_kw, reach_kw[unit]), max(lost_kw, least_kw + own_kw)
            formers += counts
    unused_kw = max(room_kw - most_kw, 0.0)
    level_kw -= unused_kw
    for _ in range(3 if unused_kw else 0):  # Newton's method, for the level that cuts this much from the units
        cut_kw, count = _above(reach_kw, running, level_kw)
        level_kw += (cut_kw - unused_kw) / max(count, 1)
    lost_kw = max(lost_kw, level_kw, numbers[TIE_LOSS_KW])
    short_kw = max(lost_kw - spare_kw - min(room_kw, most_kw), 0.0)
    unused_kw = max(unused_kw - _above(reach_kw, running, lost_kw)[0], 0.0) if short_kw else 0.0
    curtailed_kw = min(unused_kw, numbers[CURTAILABLE_KW], short_kw / max(numbers[RELIEF_SHARE], _SLACK))
    short_kw -= curtailed_kw * numbers[RELIEF_SHARE]
    short_kw = max(short_kw, (numbers[FORMERS_WANTED] - formers) * numbers[DEMAND_KW])
    return float(short_kw * numbers[SHORTFALL_PRICE] + curtailed_kw * numbers[FUEL_PRICE])


@inner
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


@inner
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


@inner
def _move_stores(
    stores: Floats, path: Floats, kw: Floats, hours: float, row: Floats
) -> tuple[float, float, float, float, float]:
    """Fills the new energies. Gives the cost, the reserve, the most that one's loss would take, the energies' worth,
    and their lead on the guide's.
    """
    cost, spare_kw, lost_kw, worth, ahead_kwh = 0.0, 0.0, 0.0, 0.0, 0.0
    for store in range(len(stores)):
        gives, given_kwh = kw[store] > 0, kw[store] * hours
        kwh = path[_ENERGY + store] - given_kwh * (1 / stores[store, YIELD] if gives else stores[store, GAIN])
        cost += given_kwh * (stores[store, FEED_PRICE] if gives else stores[store, DRAW_PRICE])
        cost += stores[store, MISSED_PRICE] * max(stores[store, TARGET] - kwh, 0.0)
        sustained_kw = min(stores[store, FIRM], max(kwh - stores[store, FLOOR], 0.0) * stores[store, RESERVE_PER_KWH])
        own_kw = stores[store, COUNTED] * min(sustained_kw - kw[store], stores[store, MOST_SPARE])
        spare_kw, lost_kw = spare_kw + own_kw, max(lost_kw, kw[store] + own_kw)
        row[_ENERGY + store], worth = kwh, worth + kwh * stores[store, WORTH]
        ahead_kwh += (kwh - stores[store, GUIDE_KWH]) * stores[store, YIELD]
    return cost, spare_kw, lost_kw, worth, ahead_kwh


@inner
def _band(beam: Beam, ahead_kwh: float) -> int:
    away = np.log1p(abs(ahead_kwh) / beam.band_kwh * beam.growth) / beam.growth + 0.5
    return beam.bands // 2 + int(np.copysign(min(away, beam.bands // 2), ahead_kwh))


@inner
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


@inner
def _reach_kw(units: Floats, unit: int, was_kw: float) -> float:
    return float(min(units[unit, HIGH_KW], max(was_kw + units[unit, RAMP_UP], units[unit, ON_KW])))


@kernel
def _advance(plant: PlantTable, beam: Beam, step: int, now: float, old: Paths, new: Paths) -> None:
    """Each path tries its sets with the stores as in the guide, at rest, and at each bend of the merit order."""
    numbers, masks, offers, alike = plant.steps[step], plant.masks[step], plant.offers[step], plant.alike
    units, stores, hours, kept, links = plant.units[step], plant.stores[step], numbers[HOURS], new.numbers, new.links
    sets, curve = np.empty((len(alike) + 2) ** 2, np.int64), np.empty((len(offers) + 1, _IS_TRIED + 1))
    limits_kw, kw, reach_kw = np.empty((len(stores), 3)), np.empty(len(stores)), np.empty(len(alike))
    row, starts, weights = np.empty(kept.shape[1]), np.empty(len(alike)), plant.count_weights
    for parent in range(len(kept)):
        path, was = old.numbers[parent], old.links[parent, _RUNNING]
        if path[_SCORE] >= NEVER:
            continue
        free = _unit_states(units, old.free_at[parent], old.reach_kw[parent], now, reach_kw, starts)
        least_kw, most_kw, guide_kw = _ranges(stores, path, hours, limits_kw)
        for index in range(_list_sets(alike, masks, was, free, parent % beam.sets < beam.starters, sets)):
            counts, spent, credit, stop_loss_kw = _switch(numbers, units, weights, starts, was, sets[index], curve)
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
                rate, spare_kw, unit_spare_kw = _on_curve(curve, kinks, total_kw, numbers[SURPLUS_PRICE])
                _share_out(stores, limits_kw, total_kw - guide_kw, kw)
                cost, store_spare_kw, lost_kw, worth, ahead_kwh = _move_stores(stores, path, kw, hours, row)
                spares_kw, tried_kw = (unit_spare_kw, spare_kw + store_spare_kw), total_kw
                if numbers[COVERS_LOSS]:
                    rate += _loss_rate(numbers, units, sets[index], reach_kw, spares_kw, lost_kw)
                else:
                    rate += numbers[SHORTFALL_PRICE] * max(-spares_kw[0] - spares_kw[1], 0.0)
                row[_COST] = spent + cost + hours * rate
                row[_SCORE], first = row[_COST] - worth - credit, beam.sets * _band(beam, ahead_kwh)
                if row[_SCORE] < kept[first + beam.sets - 1, _SCORE]:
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


def last_paths(plant: PlantTable, beam: Beam, start: Start) -> tuple[Ints, Floats, Floats]:
    """For each path that the timers have let reach the end: its sets by step, its cost, and its stores' energies."""
    old, new = (_no_paths(beam.bands * beam.sets, len(start.kw), len(start.kwh)) for _ in range(2))
    old.numbers[0], old.links[0, _RUNNING] = (0.0, 0.0, 0.0, *start.kwh), start.running
    old.free_at[0], old.reach_kw[0] = start.free_at, start.kw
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
