"""From wishes to plans that hold every limit, one step after another.

In each step the wished units run as far as their timers allow, others are started or stopped if the step cannot do
without, each battery trades at its wished worth, and the rest is taken in merit order. Nothing here looks at what a
choice costs later on: that is the search's work.
"""

import numpy as np

from app.kernels import kernel
from app.model.series import Flags, Floats
from app.planning.searches.records import Plans, Record, Records, Tables, Wishes

_SLACK = 1e-7


@kernel
def repair(tables: Tables, wishes: Wishes, plans: Plans, rooms: Records, runs: Records, stored_kwh: Floats) -> None:
    """Fill in `plans`. The last three arguments are scratch, with an entry for each source, generator and battery."""
    generators, batteries = tables.generators, tables.batteries
    first_battery = len(rooms) - len(batteries)
    for member in range(len(plans.violations)):
        for unit in range(len(runs)):
            runs[unit] = tables.initial_runs[unit]
        for unit in range(len(batteries)):
            stored_kwh[unit] = batteries[unit]["initial_kwh"]
        broken = 0.0
        for index, step in enumerate(tables.steps):
            sources, offers, kw = tables.sources[index], tables.offers[index], plans.kw[member, index]
            demand_kw = step["loss_kw"] + _open_sources(rooms, sources, wishes.load_kw[member, index], first_battery)
            for unit in range(len(runs)):
                room, wished = rooms[unit], wishes.running[member, index, unit]
                _open_generator(room, generators[unit], tables.duties[index, unit], runs[unit], wished)
            for unit in range(len(batteries)):
                room, keep_kwh = rooms[first_battery + unit], wishes.keep_kwh[member, index, unit]
                _open_battery(room, batteries[unit], tables.courses[index, unit], stored_kwh[unit], keep_kwh, step)
            _commit(rooms, sources, generators, batteries, stored_kwh, step, demand_kw, wishes.may_start[member, index])
            floor_kw, ceiling_kw = wishes.floor_kw[member, index], wishes.ceiling_kw[member, index]
            _narrow(rooms, sources, floor_kw, ceiling_kw, plans.running[member, index], demand_kw)
            for unit in range(len(batteries)):
                column, battery = first_battery + unit, batteries[unit]
                worth, share = wishes.worth[member, index, unit], wishes.power_share[member, index, unit]
                traded_kw = _trade(rooms, sources[column], offers, battery, worth, share, demand_kw, first_battery)
                kw[column] = _settle(rooms, sources, column, battery, traded_kw, demand_kw)
                demand_kw -= kw[column]
                stored_kwh[unit] += _gain_kwh(battery, kw[column], step["hours"])
                plans.stored_kwh[member, index, unit] = stored_kwh[unit]
                broken += _outside_kw(sources[column], kw[column]) if tables.courses[index, unit]["held"] else 0.0
            plans.imbalance_kw[member, index] = _take_offers(rooms, offers, demand_kw, kw, first_battery)
            for unit in range(len(runs)):
                broken += _outside_kw(sources[unit], kw[unit]) if rooms[unit]["on"] else 0.0
                broken += tables.duties[index, unit]["must_on"] and not rooms[unit]["on"]
                _advance(runs[unit], rooms[unit]["on"], kw[unit], step["minutes"])
        plans.violations[member] = broken


@kernel
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def _outside_kw(source: Record, kw: float) -> float:
    distance_kw: float = max(source["low_kw"] - kw, kw - source["high_kw"])
    return distance_kw if distance_kw > 10 * _SLACK else 0.0


@kernel
def _open_sources(rooms: Records, sources: Records, load_kw: Floats, first_battery: int) -> float:
    """Give each source its room in the tables, and return the loads' total."""
    for column in range(len(rooms)):
        room, source = rooms[column], sources[column]
        room["low_kw"] = room["floor_kw"] = source["low_kw"]
        room["high_kw"] = room["ceiling_kw"] = source["high_kw"]
        room["on"] = True
    total_kw = 0.0
    for load in range(len(load_kw)):
        room = rooms[first_battery - len(load_kw) + load]
        room["high_kw"] = room["ceiling_kw"] = load_kw[load]
        total_kw += load_kw[load]
    return total_kw


@kernel
def _open_generator(room: Record, generator: Record, duty: Record, run: Record, wished: bool) -> None:
    """What the unit can give if it runs, whether it runs for now, and whether that may be changed."""
    if run["running"]:
        least_kw, most_kw = run["kw"] - duty["down_kw"], run["kw"] + duty["up_kw"]
        room["free"] = (
            run["minutes"] + _SLACK >= generator["min_up_minutes"]
            and run["kw"] <= max(duty["min_kw"], duty["down_kw"]) + _SLACK
            and duty["minutes_to_duty"] + _SLACK >= generator["min_down_minutes"]
        )
    else:
        least_kw, most_kw = 0.0, max(duty["min_kw"], duty["up_kw"])
        room["free"] = run["minutes"] + _SLACK >= generator["min_down_minutes"]
    room["on"] = (wished if room["free"] else run["running"]) and not duty["must_off"]
    if duty["must_on"]:
        room["on"] = run["running"] or room["free"]
    room["free"] = room["free"] and not (duty["must_on"] or duty["must_off"])
    room["low_kw"] = room["floor_kw"] = _clip(room["low_kw"], least_kw, most_kw)
    room["high_kw"] = room["ceiling_kw"] = _clip(room["high_kw"], least_kw, most_kw)


@kernel
def _gain_kwh(battery: Record, kw: float, hours: float) -> float:
    kwh_per_kwh: float = 1 / battery["discharge_efficiency"] if kw > 0 else battery["charge_efficiency"]
    return -kw * hours * kwh_per_kwh


@kernel
def _kw_to_gain(battery: Record, kwh: float, hours: float) -> float:
    kwh_per_kwh: float = battery["discharge_efficiency"] if kwh < 0 else 1 / battery["charge_efficiency"]
    return -kwh / hours * kwh_per_kwh


@kernel
def _open_battery(room: Record, battery: Record, course: Record, kwh: float, keep_kwh: float, step: Record) -> None:
    """The powers that its charge allows, and among them those that keep it on course."""
    hours, least_kw = step["hours"], battery["dead_band_kw"] - _SLACK
    fill_kw = min(_kw_to_gain(battery, battery["top_kwh"] - kwh, hours), 0.0)
    empty_kw = max(_kw_to_gain(battery, battery["floor_kwh"] - kwh, hours), 0.0)
    low_kw, high_kw = _clip(room["low_kw"], fill_kw, empty_kw), _clip(room["high_kw"], fill_kw, empty_kw)
    low_kw, high_kw = low_kw if abs(low_kw) >= least_kw else 0.0, high_kw if abs(high_kw) >= least_kw else 0.0
    ceiling_kw = _kw_to_gain(battery, max(course["least_kwh"], keep_kwh) - kwh, hours)
    if abs(ceiling_kw) < least_kw:
        ceiling_kw = -battery["dead_band_kw"] if ceiling_kw < -_SLACK else 0.0
    room["low_kw"], room["high_kw"] = low_kw, high_kw
    room["ceiling_kw"] = _clip(ceiling_kw, low_kw, high_kw)
    room["floor_kw"] = _clip(_kw_to_gain(battery, course["most_kwh"] - kwh, hours), low_kw, room["ceiling_kw"])
    room["insists"] = battery["sheds_for_target"] and keep_kwh <= course["least_kwh"]


@kernel
def _margins_kw(rooms: Records, sources: Records, demand_kw: float) -> tuple[float, float]:
    """How much more the sources on line could give without shedding, and how much less without a surplus."""
    up_kw, down_kw = -demand_kw, demand_kw
    for column in range(len(rooms)):
        if rooms[column]["on"] and not sources[column]["last_resort"]:
            up_kw += rooms[column]["ceiling_kw"]
            down_kw -= rooms[column]["floor_kw"]
    return up_kw, down_kw


@kernel
def _spare_reserve_kw(
    rooms: Records, sources: Records, batteries: Records, stored_kwh: Floats, step: Record, demand_kw: float
) -> float:
    """At best: with all else at full output, and the batteries giving only what is then missing."""
    first_battery = len(rooms) - len(batteries)
    spare_kw: float = -step["reserve_kw"] - demand_kw
    missing_kw = demand_kw
    for column in range(first_battery):
        source, high_kw = sources[column], rooms[column]["high_kw"]
        if rooms[column]["on"] and not source["last_resort"]:
            spare_kw += source["reserve_kw"] + (1 + source["reserve_per_kw"]) * high_kw
            missing_kw -= high_kw
    for unit, battery in enumerate(batteries):
        source, high_kw = sources[first_battery + unit], rooms[first_battery + unit]["high_kw"]
        given_kw = min(max(missing_kw, 0.0), high_kw)
        left_kwh = stored_kwh[unit] + _gain_kwh(battery, given_kw, step["hours"]) - battery["floor_kwh"]
        sustained_kw = _clip(left_kwh * battery["reserve_per_kwh"], 0.0, source["reserve_kw"])
        spare_kw += sustained_kw + (1 + source["reserve_per_kw"]) * high_kw
        missing_kw -= given_kw
    return spare_kw


@kernel
def _commit(
    rooms: Records,
    sources: Records,
    generators: Records,
    batteries: Records,
    stored_kwh: Floats,
    step: Record,
    demand_kw: float,
    may_start: bool,
) -> None:
    """Start the cheapest units while load, reserve or frequency needs them; stop the dearest during a surplus."""
    up_kw, down_kw = _margins_kw(rooms, sources, demand_kw)
    spare_kw = 0.0
    if step["shortfall_price"]:
        spare_kw = _spare_reserve_kw(rooms, sources, batteries, stored_kwh, step, demand_kw)
    forming = 0 if step["blackout_price"] else 1
    for unit, generator in enumerate(generators):
        forming += rooms[unit]["on"] and generator["grid_forming"]
    for unit, generator in enumerate(generators):
        room, source = rooms[unit], sources[unit]
        if room["on"] or not room["free"]:
            continue
        least_cost = generator["no_load_cost_per_hour"] + source["feed_price"] * room["low_kw"]
        for_reserve = -spare_kw * step["shortfall_price"] > max(least_cost, _SLACK) and source["reserve_kw"] > 0
        if (may_start and (up_kw < -_SLACK or for_reserve)) or (generator["grid_forming"] and not forming):
            room["on"] = True
            up_kw, down_kw = up_kw + room["high_kw"], down_kw - room["low_kw"]
            spare_kw += max(source["reserve_kw"], room["high_kw"])
            forming += generator["grid_forming"]
    for unit in range(len(generators) - 1, -1, -1):
        room, forms = rooms[unit], generators[unit]["grid_forming"]
        if down_kw < -_SLACK and room["on"] and room["free"] and up_kw >= room["high_kw"] and forming > forms:
            room["on"] = False
            up_kw, down_kw = up_kw - room["high_kw"], down_kw + room["low_kw"]
            forming -= forms


@kernel
def _narrow(
    rooms: Records, sources: Records, floor_kw: Floats, ceiling_kw: Floats, running: Flags, demand_kw: float
) -> None:
    """Hold the generators and the grid to their wished powers, as far as that causes no shedding or surplus."""
    up_kw, down_kw = _margins_kw(rooms, sources, demand_kw)
    for column in range(len(floor_kw)):
        room = rooms[column]
        if column < len(running):
            running[column] = room["on"]
        low_kw, high_kw = (room["low_kw"], room["high_kw"]) if room["on"] else (0.0, 0.0)
        cut_kw = max(min(high_kw - max(ceiling_kw[column], low_kw), up_kw), 0.0)
        lift_kw = max(min(min(floor_kw[column], high_kw - cut_kw) - low_kw, down_kw), 0.0)
        up_kw, down_kw = up_kw - cut_kw, down_kw - lift_kw
        room["low_kw"] = room["floor_kw"] = low_kw + lift_kw
        room["high_kw"] = room["ceiling_kw"] = high_kw - cut_kw


@kernel
def _trade(
    rooms: Records,
    source: Record,
    offers: Records,
    battery: Record,
    worth: float,
    share: float,
    demand_kw: float,
    first_battery: int,
) -> float:
    """The power at which a battery displaces all that is dearer than its energy, or stores all that is cheaper."""
    ask = worth / battery["discharge_efficiency"] + source["feed_price"]
    bid = worth * battery["charge_efficiency"] + source["draw_price"]
    unmet_kw = demand_kw
    for column in range(first_battery):
        unmet_kw -= rooms[column]["low_kw"]
    sell_kw, buy_kw, free_kw = unmet_kw, -unmet_kw, -unmet_kw
    for offer in offers:
        room, price = rooms[offer["source"]], offer["price"]
        width_kw = max(min(offer["to_kw"], room["high_kw"]) - max(offer["from_kw"], room["low_kw"]), 0.0)
        sell_kw -= width_kw if price <= ask else 0.0
        buy_kw += width_kw if price < bid else 0.0
        free_kw += width_kw if price == 0 else 0.0
    most_out_kw: float = share * source["high_kw"]
    most_in_kw: float = max(-share * source["low_kw"], free_kw)
    return min(sell_kw, most_out_kw) if sell_kw > 0 else -_clip(buy_kw, 0.0, most_in_kw)


@kernel
def _settle(rooms: Records, sources: Records, column: int, battery: Record, kw: float, demand_kw: float) -> float:
    """Bend a battery's power to its course, then to the step's balance, then to its limits, and close its room."""
    room = rooms[column]
    room["on"] = False
    up_kw, down_kw = _margins_kw(rooms, sources, demand_kw)
    sheddable_kw = 0.0
    for other in range(column):
        sheddable_kw += rooms[other]["high_kw"] if sources[other]["last_resort"] else 0.0
    needed_kw = _clip(room["ceiling_kw"], -up_kw - sheddable_kw, -up_kw) if room["insists"] else -up_kw
    kw = _clip(_clip(kw, room["floor_kw"], room["ceiling_kw"]), needed_kw, down_kw)
    kw = _clip(kw, room["low_kw"], room["high_kw"])
    if not _SLACK < abs(kw) < battery["dead_band_kw"] - _SLACK:
        return kw if abs(kw) > _SLACK else 0.0
    # Below its least set-point: go to that or to rest, whichever upsets the step less, and else to the nearer.
    least_kw = float(np.sign(kw) * battery["dead_band_kw"])
    if not max(room["low_kw"], -up_kw - sheddable_kw) - _SLACK <= least_kw <= room["high_kw"] + _SLACK:
        return 0.0
    low_kw = max(needed_kw, min(room["floor_kw"], down_kw))
    high_kw = min(down_kw, max(room["ceiling_kw"], needed_kw))
    upset_running, upset_resting = max(low_kw - least_kw, least_kw - high_kw, _SLACK), max(low_kw, -high_kw, _SLACK)
    if upset_running == upset_resting:
        return least_kw if abs(kw) > battery["dead_band_kw"] / 2 else 0.0
    return least_kw if upset_running < upset_resting else 0.0


@kernel
def _take_offers(rooms: Records, offers: Records, demand_kw: float, kw: Floats, first_battery: int) -> float:
    """Meet the demand in merit order, and return by how much supply then exceeds it."""
    for column in range(first_battery):
        kw[column] = rooms[column]["low_kw"]
        demand_kw -= kw[column]
    for offer in offers:
        if demand_kw <= 0:
            break
        column = offer["source"]
        taken_kw = _clip(min(offer["to_kw"], rooms[column]["high_kw"]) - kw[column], 0.0, demand_kw)
        kw[column] += taken_kw
        demand_kw -= taken_kw
    return -demand_kw if abs(demand_kw) > _SLACK else 0.0


@kernel
def _advance(run: Record, running: bool, kw: float, minutes: float) -> None:
    run["minutes"] = minutes + (run["minutes"] if running == run["running"] else 0.0)
    run["running"], run["kw"] = running, kw
