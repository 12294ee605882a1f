"""From requests to plans that hold every limit, one step after another.

In each step the requested units run as far as their timers allow, others are started or stopped if the step cannot do
without, each store trades at its requested value, and the rest is taken in merit order. Nothing here looks at what a
choice costs later on: that is the search's work.
"""

import numpy as np

from app.kernels import interpolated, kernel
from app.model.series import Flags, Floats
from app.planning.searches.records import Plans, Record, Records, Requests, Tables

_SLACK = 1e-7


@kernel
def repair(
    tables: Tables, requests: Requests, plans: Plans, ranges: Records, runs: Records, stored_kwh: Floats
) -> None:
    """Fill in `plans`. The last three arguments are scratch, with an entry for each source, unit and store."""
    units, stores = tables.units, tables.stores
    first_store = len(ranges) - len(stores)
    for member in range(len(plans.violations)):
        for at in range(len(runs)):
            runs[at] = tables.initial_runs[at]
        for at in range(len(stores)):
            stored_kwh[at] = stores[at]["initial_kwh"]
        broken = 0.0
        for index, step in enumerate(tables.steps):
            sources, offers, kw = tables.sources[index], tables.offers[index], plans.kw[member, index]
            demand_kw = step["loss_kw"] + _open_sources(ranges, sources, requests.load_kw[member, index], first_store)
            for at in range(len(runs)):
                reach, requested = ranges[at], requests.running[member, index, at]
                _open_unit(reach, units[at], tables.unit_steps[index, at], runs[at], requested)
            for at in range(len(stores)):
                reach, keep_kwh = ranges[first_store + at], requests.keep_kwh[member, index, at]
                if stores[at]["fades"]:
                    _fade(reach, tables.fading[at], tables.store_steps[index, at]["fading_row"], stored_kwh[at])
                _open_store(reach, stores[at], tables.store_steps[index, at], stored_kwh[at], keep_kwh, step)
            _commit(ranges, sources, units, stores, stored_kwh, step, demand_kw, requests.may_start[member, index])
            floor_kw, ceiling_kw = requests.floor_kw[member, index], requests.ceiling_kw[member, index]
            _narrow(ranges, sources, floor_kw, ceiling_kw, plans.running[member, index], demand_kw)
            for at in range(len(stores)):
                column, store = first_store + at, stores[at]
                value, share = requests.stored_value[member, index, at], requests.power_share[member, index, at]
                traded_kw = _trade(ranges, sources[column], offers, store, value, share, demand_kw, first_store)
                kw[column] = _fix_store(ranges, sources, column, store, traded_kw, demand_kw)
                demand_kw -= kw[column]
                stored_kwh[at] += _gain_kwh(store, kw[column], step["hours"])
                plans.stored_kwh[member, index, at] = stored_kwh[at]
                broken += _outside_kw(sources[column], kw[column]) if tables.store_steps[index, at]["held"] else 0.0
            plans.imbalance_kw[member, index] = _take_offers(ranges, offers, demand_kw, kw, first_store)
            for at in range(len(runs)):
                broken += _outside_kw(sources[at], kw[at]) if ranges[at]["on"] else 0.0
                broken += tables.unit_steps[index, at]["must_on"] and not ranges[at]["on"]
                _advance(runs[at], ranges[at]["on"], kw[at], step["minutes"])
        plans.violations[member] = broken


@kernel
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def _outside_kw(source: Record, kw: float) -> float:
    distance_kw: float = max(source["low_kw"] - kw, kw - source["high_kw"])
    return distance_kw if distance_kw > 10 * _SLACK else 0.0


@kernel
def _open_sources(ranges: Records, sources: Records, load_kw: Floats, first_store: int) -> float:
    """Set each source's range from the tables, and return the loads' total."""
    for column in range(len(ranges)):
        reach, source = ranges[column], sources[column]
        reach["low_kw"] = reach["floor_kw"] = source["low_kw"]
        reach["high_kw"] = reach["ceiling_kw"] = source["high_kw"]
        reach["on"] = True
    total_kw = 0.0
    for load in range(len(load_kw)):
        reach = ranges[first_store - len(load_kw) + load]
        reach["high_kw"] = reach["ceiling_kw"] = load_kw[load]
        total_kw += load_kw[load]
    return total_kw


@kernel
def _open_unit(reach: Record, unit: Record, unit_step: Record, run: Record, requested: bool) -> None:
    """What the unit can give if it runs, whether it runs for now, and whether that may be changed."""
    if run["running"]:
        least_kw, most_kw = min(run["kw"] - unit_step["down_kw"], unit_step["max_kw"]), run["kw"] + unit_step["up_kw"]
        reach["free"] = (
            run["minutes"] + _SLACK >= unit["min_up_minutes"]
            and run["kw"] <= max(unit_step["min_kw"], unit_step["down_kw"]) + _SLACK
            and unit_step["minutes_to_must_run"] + _SLACK >= unit["min_down_minutes"]
        )
    else:
        least_kw, most_kw = 0.0, max(unit_step["min_kw"], unit_step["up_kw"])
        reach["free"] = run["minutes"] + _SLACK >= unit["min_down_minutes"]
    reach["on"] = (requested if reach["free"] else run["running"]) and not unit_step["must_off"]
    if unit_step["must_on"]:
        reach["on"] = run["running"] or reach["free"]
    reach["free"] = reach["free"] and not (unit_step["must_on"] or unit_step["must_off"])
    reach["low_kw"] = reach["floor_kw"] = _clip(reach["low_kw"], least_kw, most_kw)
    reach["high_kw"] = reach["ceiling_kw"] = _clip(reach["high_kw"], least_kw, most_kw)


@kernel
def _gain_kwh(store: Record, kw: float, hours: float) -> float:
    kwh_per_kwh: float = 1 / store["discharge_efficiency"] if kw > 0 else store["charge_efficiency"]
    return -kw * hours * kwh_per_kwh


@kernel
def _kw_to_gain(store: Record, kwh: float, hours: float) -> float:
    kwh_per_kwh: float = store["discharge_efficiency"] if kwh < 0 else 1 / store["charge_efficiency"]
    return -kwh / hours * kwh_per_kwh


@kernel
def _fade(reach: Record, fading: Floats, row: int, kwh: float) -> None:
    low_kw, high_kw = interpolated(fading, row, kwh), interpolated(fading, row + 1, kwh)
    reach["low_kw"], reach["high_kw"] = (
        _clip(reach["low_kw"], low_kw, high_kw),
        _clip(reach["high_kw"], low_kw, high_kw),
    )


@kernel
def _open_store(reach: Record, store: Record, store_step: Record, kwh: float, keep_kwh: float, step: Record) -> None:
    """The powers that its charge allows, and among them those that keep its later targets in reach."""
    hours, least_kw = step["hours"], store["dead_band_kw"] - _SLACK
    fill_kw = min(_kw_to_gain(store, store["top_kwh"] - kwh, hours), 0.0)
    empty_kw = max(_kw_to_gain(store, store["floor_kwh"] - kwh, hours), 0.0)
    low_kw, high_kw = _clip(reach["low_kw"], fill_kw, empty_kw), _clip(reach["high_kw"], fill_kw, empty_kw)
    low_kw, high_kw = low_kw if abs(low_kw) >= least_kw else 0.0, high_kw if abs(high_kw) >= least_kw else 0.0
    ceiling_kw = _kw_to_gain(store, max(store_step["least_kwh"], keep_kwh) - kwh, hours)
    if abs(ceiling_kw) < least_kw:
        ceiling_kw = -store["dead_band_kw"] if ceiling_kw < -_SLACK else 0.0
    reach["low_kw"], reach["high_kw"] = low_kw, high_kw
    reach["ceiling_kw"] = _clip(ceiling_kw, low_kw, high_kw)
    reach["floor_kw"] = _clip(_kw_to_gain(store, store_step["most_kwh"] - kwh, hours), low_kw, reach["ceiling_kw"])
    reach["insists"] = store["sheds_for_target"] and keep_kwh <= store_step["least_kwh"]


@kernel
def _margins_kw(ranges: Records, sources: Records, demand_kw: float) -> tuple[float, float]:
    """How much more the sources on line could give without shedding, and how much less without a surplus."""
    up_kw, down_kw = -demand_kw, demand_kw
    for column in range(len(ranges)):
        if ranges[column]["on"] and not sources[column]["last_resort"]:
            up_kw += ranges[column]["ceiling_kw"]
            down_kw -= ranges[column]["floor_kw"]
    return up_kw, down_kw


@kernel
def _spare_reserve_kw(
    ranges: Records, sources: Records, stores: Records, stored_kwh: Floats, step: Record, demand_kw: float
) -> float:
    """At best: with all else at full output, and the stores giving only what is then missing."""
    first_store = len(ranges) - len(stores)
    spare_kw: float = -step["reserve_kw"] - demand_kw
    missing_kw = demand_kw
    for column in range(first_store):
        source, high_kw = sources[column], ranges[column]["high_kw"]
        if ranges[column]["on"] and not source["last_resort"]:
            spare_kw += source["reserve_kw"] + (1 + source["reserve_per_kw"]) * high_kw
            missing_kw -= high_kw
    for at, store in enumerate(stores):
        source, high_kw = sources[first_store + at], ranges[first_store + at]["high_kw"]
        given_kw = min(max(missing_kw, 0.0), high_kw)
        left_kwh = stored_kwh[at] + _gain_kwh(store, given_kw, step["hours"]) - store["floor_kwh"]
        sustained_kw = _clip(left_kwh * store["reserve_per_kwh"], 0.0, source["reserve_kw"])
        sustained_kw = min(sustained_kw, high_kw) if store["fades"] else sustained_kw
        spare_kw += sustained_kw + (1 + source["reserve_per_kw"]) * high_kw
        missing_kw -= given_kw
    return spare_kw


@kernel
def _commit(
    ranges: Records,
    sources: Records,
    units: Records,
    stores: Records,
    stored_kwh: Floats,
    step: Record,
    demand_kw: float,
    may_start: bool,
) -> None:
    """Start the cheapest units while load, reserve or frequency needs them; stop the dearest during a surplus."""
    up_kw, down_kw = _margins_kw(ranges, sources, demand_kw)
    spare_kw = 0.0
    if step["shortfall_price"]:
        spare_kw = _spare_reserve_kw(ranges, sources, stores, stored_kwh, step, demand_kw)
    forming = 0 if step["blackout_price"] else 1
    for at, unit in enumerate(units):
        forming += ranges[at]["on"] and unit["grid_forming"]
    for at, unit in enumerate(units):
        reach, source = ranges[at], sources[at]
        if reach["on"] or not reach["free"]:
            continue
        least_cost = unit["no_load_cost_per_hour"] + source["feed_price"] * reach["low_kw"]
        for_reserve = -spare_kw * step["shortfall_price"] > max(least_cost, _SLACK) and source["reserve_kw"] > 0
        if (may_start and (up_kw < -_SLACK or for_reserve)) or (unit["grid_forming"] and not forming):
            reach["on"] = True
            up_kw, down_kw = up_kw + reach["high_kw"], down_kw - reach["low_kw"]
            spare_kw += max(source["reserve_kw"], reach["high_kw"])
            forming += unit["grid_forming"]
    for at in range(len(units) - 1, -1, -1):
        reach, forms = ranges[at], units[at]["grid_forming"]
        if down_kw < -_SLACK and reach["on"] and reach["free"] and up_kw >= reach["high_kw"] and forming > forms:
            reach["on"] = False
            up_kw, down_kw = up_kw - reach["high_kw"], down_kw + reach["low_kw"]
            forming -= forms


@kernel
def _narrow(
    ranges: Records, sources: Records, floor_kw: Floats, ceiling_kw: Floats, running: Flags, demand_kw: float
) -> None:
    """Hold the units and the tie to their requested powers, as far as that causes no shedding or surplus."""
    up_kw, down_kw = _margins_kw(ranges, sources, demand_kw)
    for column in range(len(floor_kw)):
        reach = ranges[column]
        if column < len(running):
            running[column] = reach["on"]
        low_kw, high_kw = (reach["low_kw"], reach["high_kw"]) if reach["on"] else (0.0, 0.0)
        cut_kw = max(min(high_kw - max(ceiling_kw[column], low_kw), up_kw), 0.0)
        lift_kw = max(min(min(floor_kw[column], high_kw - cut_kw) - low_kw, down_kw), 0.0)
        up_kw, down_kw = up_kw - cut_kw, down_kw - lift_kw
        reach["low_kw"] = reach["floor_kw"] = low_kw + lift_kw
        reach["high_kw"] = reach["ceiling_kw"] = high_kw - cut_kw


@kernel
def _trade(
    ranges: Records,
    source: Record,
    offers: Records,
    store: Record,
    value: float,
    share: float,
    demand_kw: float,
    first_store: int,
) -> float:
    """The power at which a store displaces all that is dearer than its energy, or stores all that is cheaper."""
    ask = value / store["discharge_efficiency"] + source["feed_price"]
    bid = value * store["charge_efficiency"] + source["draw_price"]
    unmet_kw = demand_kw
    for column in range(first_store):
        unmet_kw -= ranges[column]["low_kw"]
    sell_kw, buy_kw, free_kw = unmet_kw, -unmet_kw, -unmet_kw
    for offer in offers:
        reach, price = ranges[offer["source"]], offer["price"]
        width_kw = max(min(offer["to_kw"], reach["high_kw"]) - max(offer["from_kw"], reach["low_kw"]), 0.0)
        sell_kw -= width_kw if price <= ask else 0.0
        buy_kw += width_kw if price < bid else 0.0
        free_kw += width_kw if price == 0 else 0.0
    most_out_kw: float = share * source["high_kw"]
    most_in_kw: float = max(-share * source["low_kw"], free_kw)
    return min(sell_kw, most_out_kw) if sell_kw > 0 else -_clip(buy_kw, 0.0, most_in_kw)


@kernel
def _fix_store(ranges: Records, sources: Records, column: int, store: Record, kw: float, demand_kw: float) -> float:
    """A store's final power: moved to keep its targets, then the step's balance, then its limits."""
    reach = ranges[column]
    reach["on"] = False
    up_kw, down_kw = _margins_kw(ranges, sources, demand_kw)
    sheddable_kw = 0.0
    for other in range(column):
        sheddable_kw += ranges[other]["high_kw"] if sources[other]["last_resort"] else 0.0
    needed_kw = _clip(reach["ceiling_kw"], -up_kw - sheddable_kw, -up_kw) if reach["insists"] else -up_kw
    kw = _clip(_clip(kw, reach["floor_kw"], reach["ceiling_kw"]), needed_kw, down_kw)
    kw = _clip(kw, reach["low_kw"], reach["high_kw"])
    if not _SLACK < abs(kw) < store["dead_band_kw"] - _SLACK:
        return kw if abs(kw) > _SLACK else 0.0
    # Below its least set-point: go to that or to rest, whichever upsets the step less, and else to the nearer.
    least_kw = float(np.sign(kw) * store["dead_band_kw"])
    if not max(reach["low_kw"], -up_kw - sheddable_kw) - _SLACK <= least_kw <= reach["high_kw"] + _SLACK:
        return 0.0
    low_kw = max(needed_kw, min(reach["floor_kw"], down_kw))
    high_kw = min(down_kw, max(reach["ceiling_kw"], needed_kw))
    upset_running, upset_resting = max(low_kw - least_kw, least_kw - high_kw, _SLACK), max(low_kw, -high_kw, _SLACK)
    if upset_running == upset_resting:
        return least_kw if abs(kw) > store["dead_band_kw"] / 2 else 0.0
    return least_kw if upset_running < upset_resting else 0.0


@kernel
def _take_offers(ranges: Records, offers: Records, demand_kw: float, kw: Floats, first_store: int) -> float:
    """Meet the demand in merit order, and return by how much supply then exceeds it."""
    for column in range(first_store):
        kw[column] = ranges[column]["low_kw"]
        demand_kw -= kw[column]
    for offer in offers:
        if demand_kw <= 0:
            break
        column = offer["source"]
        taken_kw = _clip(min(offer["to_kw"], ranges[column]["high_kw"]) - kw[column], 0.0, demand_kw)
        kw[column] += taken_kw
        demand_kw -= taken_kw
    return -demand_kw if abs(demand_kw) > _SLACK else 0.0


@kernel
def _advance(run: Record, running: bool, kw: float, minutes: float) -> None:
    run["minutes"] = minutes + (run["minutes"] if running == run["running"] else 0.0)
    run["running"], run["kw"] = running, kw
