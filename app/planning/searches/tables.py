"""The primitives, laid out as the records that repair and pricing work on."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.model.series import Floats
from app.planning.primitives import CommittedUnit, Group, Primitive, Primitives, Store
from app.planning.searches import records
from app.planning.searches.records import Records, Tables

QUADRATIC_OFFERS = 6
"""A quadratic cost is offered in this many stretches. Pricing uses the curve itself."""


class SourceColumns(NamedTuple):
    """Which primitive each column of the sources stands for."""

    sources: tuple[Primitive, ...]
    units: tuple[CommittedUnit, ...]
    """The first columns. Cheapest at full output first, which is the order in which repair starts them."""
    flows: slice
    shedding: slice
    stores: slice


def lay_out(primitives: Primitives) -> SourceColumns:
    units = tuple(sorted(primitives.committed, key=full_output_price))
    flows = sorted(primitives.flows, key=lambda flow: (flow.group is not Group.TIE, flow.group))
    end = len(units) + len(flows)
    spans = slice(len(units), end), slice(end - len(primitives.demands), end), slice(end, None)
    return SourceColumns((*units, *flows, *primitives.stores), units, *spans)


def full_output_price(unit: CommittedUnit) -> float:
    return unit.full_load_price + unit.emission_price


def tabulate(primitives: Primitives, columns: SourceColumns) -> Tables:
    units, stores = columns.units, primitives.stores
    sources = _sources(primitives, columns)
    unit_steps = np.zeros((primitives.steps, len(units)), records.UNIT_STEP)
    store_steps = np.zeros((primitives.steps, len(stores)), records.STORE_STEP)
    for column, unit in enumerate(units):
        _fill_unit_steps(unit, primitives.elapsed_minutes, unit_steps[:, column], sources[:, column])
    stopped_kw = (sources["high_kw"][:, : len(units)] * unit_steps["must_off"]).sum(axis=1)
    supply_kw = sources["high_kw"][:, : columns.shedding.start].sum(axis=1) - stopped_kw
    for store, store_step in zip(stores, store_steps.T, strict=True):
        _fill_store_steps(store, supply_kw - primitives.demand_kw - primitives.loss_kw, store_step)
    return Tables(
        steps=_steps(primitives),
        sources=sources,
        offers=_merit_order(sources, columns),
        units=np.array([tuple(getattr(u, name) for name in records.UNIT_FIELDS) for u in units], records.UNIT),
        unit_steps=unit_steps,
        initial_runs=np.array([(u.initial.kw, u.initial.for_minutes, u.initial.running) for u in units], records.RUN),
        stores=np.array([_store_record(primitives, store) for store in stores], records.STORE),
        store_steps=store_steps,
        fading=_fading(stores),
    )


def _fading(stores: tuple[Store, ...]) -> Floats:
    tables = {at: store.fading.table for at, store in enumerate(stores) if store.fading}
    rows, points = max((table.shape for table in tables.values()), default=(0, 0))
    padded = np.zeros((len(stores), rows, points))
    for at, table in tables.items():
        padded[at] = np.pad(table, ((0, 0), (0, points - table.shape[1])), mode="edge")
    return padded


def _steps(primitives: Primitives) -> Records:
    steps = np.zeros(primitives.steps, records.STEP)
    steps["hours"], steps["minutes"] = primitives.hours, np.diff(primitives.edges_s) / 60
    steps["loss_kw"], steps["unserved_price"] = primitives.loss_kw, primitives.unserved_loss_price
    steps["blackout_price"], steps["shortfall_price"] = primitives.blackout_price, primitives.shortfall_price
    steps["reserve_kw"] = 0 if primitives.reserve_kw is None else primitives.reserve_kw
    return steps


def _sources(primitives: Primitives, columns: SourceColumns) -> Records:
    sources = np.zeros((primitives.steps, len(columns.sources)), records.SOURCE)
    for each, source in zip(columns.sources, sources.T, strict=True):
        source["low_kw"], source["high_kw"] = each.allowed_kw
        source["feed_price"], source["draw_price"] = each.feed_price + each.emission_price, each.draw_price
        source["reserve_kw"], source["reserve_per_kw"] = each.firm_kw * each.reserve_share, -each.reserve_share
    dearest = np.full(primitives.steps, max([0.0, *map(full_output_price, columns.units)]))
    dearest = np.max([dearest, *(tie.feed_price for tie in primitives.ties)], axis=0)
    for demand, source in zip(primitives.demands, sources[:, columns.shedding].T, strict=True):
        source["low_kw"], source["high_kw"] = 0, demand.shift_range_kw - demand.low_kw
        # Shedding that is cheaper than some generation is one more source, and repair starts nothing to avoid it.
        source["last_resort"] = source["feed_price"] > dearest
    return sources


def _fill_unit_steps(unit: CommittedUnit, minutes: Floats, unit_steps: Records, source: Records) -> None:
    """Narrows each step so that the next one's limits stay in reach, starting the unit early if a hold needs that."""
    unit_steps["min_kw"], unit_steps["up_kw"], unit_steps["down_kw"] = unit.low_kw, unit.ramp_up_kw, unit.ramp_down_kw
    unit_steps["must_on"], unit_steps["must_off"], unit_steps["departure_price"] = (
        unit.must_on,
        unit.must_off,
        unit.departure_price,
    )
    unit_steps["max_kw"], low_kw, high_kw = unit.high_kw, source["low_kw"], source["high_kw"]
    for step in range(len(unit_steps) - 1, 0, -1):
        unit_step, before = unit_steps[step], step - 1
        if not unit_step["must_off"]:
            low_kw[before] = min(max(low_kw[before], low_kw[step] - unit_step["up_kw"]), high_kw[before])
            if high_kw[step] < unit.high_kw[step]:  # its own limit takes it down without a ramp
                high_kw[before] = max(min(high_kw[before], high_kw[step] + unit_step["down_kw"]), low_kw[before])
            if unit_step["must_on"] and low_kw[step] > max(unit_step["min_kw"], unit_step["up_kw"]):
                unit_steps["must_on"][before] = not unit_steps["must_off"][before]
        elif unit.available[step]:
            high_kw[before] = max(min(high_kw[before], max(unit_step["min_kw"], unit_step["down_kw"])), low_kw[before])
    must_run_minutes = np.where(unit_steps["must_on"], minutes, np.inf)
    unit_steps["minutes_to_must_run"] = np.minimum.accumulate(must_run_minutes[::-1])[::-1] - minutes


def _fill_store_steps(store: Store, spare_kw: Floats, store_step: Records) -> None:
    """Works back from the targets and holds that lie ahead. `spare_kw` is the supply that it could charge with."""
    store_step["held"], (low_kw, high_kw) = store.held & store.available, store.allowed_kw
    store_step["fading_row"] = store.fading.rows if store.fading else 0
    charge_kw = np.minimum(-low_kw, np.maximum(spare_kw, 0))
    fastest_in = np.where(store_step["held"], low_kw, -charge_kw * (charge_kw >= store.dead_band_kw))
    most_gain_kwh, least_gain_kwh = (store.conversion.gain_kwh(kw, store.hours) for kw in (fastest_in, high_kw))
    least_kwh, most_kwh = -np.inf, np.inf
    for step, target_kwh in reversed(list(enumerate(np.fmax(store.target_kwh, 0.0)))):
        least_kwh = max(least_kwh, target_kwh)
        if store_step["held"][step]:
            least_kwh, most_kwh = max(least_kwh, store.floor_kwh[step]), min(most_kwh, store.top_kwh[step])
        store_step["least_kwh"][step], store_step["most_kwh"][step] = least_kwh, most_kwh
        gain_kwh = min(most_gain_kwh[step], store.most_gain_kwh(step, least_kwh))
        least_kwh, most_kwh = least_kwh - gain_kwh, most_kwh - least_gain_kwh[step]


def _merit_order(sources: Records, columns: SourceColumns) -> Records:
    """Every source but the stores, whose prices the search chooses."""
    stretches: list[tuple[Floats, Floats | float, Floats | float, int]] = []
    for column, unit in enumerate(columns.units):
        edges_kw = np.linspace(unit.low_kw, unit.high_kw, QUADRATIC_OFFERS + 1 if unit.cost_per_kw2h else 2)
        for from_kw, to_kw in pairwise(edges_kw):
            stretches.append((unit.marginal_price((from_kw + to_kw) / 2), from_kw, to_kw, column))
    # Among equal prices the earlier offer is taken, so controllable loads give way only after renewables are used.
    for column in range(columns.flows.start, columns.flows.stop):
        source = sources[:, column]
        draws, feeds = source["low_kw"] < 0, source["high_kw"] > 0
        # A source's stretches are taken in order, so an export that pays more than import costs shares its price.
        mean_price = (source["draw_price"] + source["feed_price"]) / 2
        crossed = draws & feeds & (source["draw_price"] > source["feed_price"])
        if draws.any():
            stretches.append((np.where(crossed, mean_price, source["draw_price"]), source["low_kw"], 0.0, column))
        if feeds.any():
            stretches.append((np.where(crossed, mean_price, source["feed_price"]), 0.0, source["high_kw"], column))
    offers = np.zeros((len(sources), len(stretches)), records.OFFER)
    for offer, stretch in zip(offers.T, stretches, strict=True):
        offer["price"], offer["from_kw"], offer["to_kw"], offer["source"] = stretch
    return np.take_along_axis(offers, offers["price"].argsort(axis=1, kind="stable"), axis=1)


def _store_record(primitives: Primitives, store: Store) -> tuple[float, ...]:
    cheapest_shed = min((demand.draw_price.min() for demand in primitives.demands), default=np.inf)
    return (
        *(store.initial_kwh, store.floor_kwh[0], store.top_kwh[0], store.dead_band_kw, *store.conversion),
        store.conversion.power_kw(-1.0, store.reserve_hours),
        store.missed_price * store.conversion.gain_kwh(-1.0, 1.0) > cheapest_shed,
        store.fading is not None,
    )
