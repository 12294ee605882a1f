"""The primitives, laid out as the records that repair and pricing work on."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.model.series import Floats
from app.planning.primitives import CommittedUnit, Primitive, Primitives, Rank, Store
from app.planning.searches import records
from app.planning.searches.limits import fill_course, fill_duties
from app.planning.searches.records import Records, Tables

QUADRATIC_OFFERS = 6
"""A quadratic cost is offered in this many stretches. Pricing uses the curve itself."""


class Columns(NamedTuple):
    """Which primitive each column of the sources stands for."""

    sources: tuple[Primitive, ...]
    units: tuple[CommittedUnit, ...]
    """The first columns. Cheapest at full output first, which is the order in which repair starts them."""
    flows: slice
    shedding: slice
    stores: slice


def lay_out(primitives: Primitives) -> Columns:
    units = tuple(sorted(primitives.units, key=full_output_price))
    flows = sorted(primitives.flows, key=lambda flow: (flow.rank is not Rank.TIE, flow.rank))
    end = len(units) + len(flows)
    spans = slice(len(units), end), slice(end - len(primitives.demands), end), slice(end, None)
    return Columns((*units, *flows, *primitives.stores), units, *spans)


def full_output_price(unit: CommittedUnit) -> float:
    return unit.full_load_price + unit.emission_price


def tabulate(primitives: Primitives, columns: Columns) -> Tables:
    units, stores = columns.units, primitives.stores
    sources = _sources(primitives, columns)
    duties = np.zeros((primitives.steps, len(units)), records.DUTY)
    courses = np.zeros((primitives.steps, len(stores)), records.COURSE)
    for column, unit in enumerate(units):
        fill_duties(unit, primitives.elapsed_minutes, duties[:, column], sources[:, column])
    stopped_kw = (sources["high_kw"][:, : len(units)] * duties["must_off"]).sum(axis=1)
    supply_kw = sources["high_kw"][:, : columns.shedding.start].sum(axis=1) - stopped_kw
    for store, course in zip(stores, courses.T, strict=True):
        fill_course(store, supply_kw - primitives.demand_kw - primitives.loss_kw, course)
    return Tables(
        steps=_steps(primitives),
        sources=sources,
        offers=_merit_order(sources, columns),
        generators=np.array([tuple(getattr(u, name) for name in records.UNIT_FIELDS) for u in units], records.UNIT),
        duties=duties,
        initial_runs=np.array([(u.initial.kw, u.initial.for_minutes, u.initial.running) for u in units], records.RUN),
        batteries=np.array([_store_record(primitives, store) for store in stores], records.BATTERY),
        courses=courses,
    )


def _steps(primitives: Primitives) -> Records:
    steps = np.zeros(primitives.steps, records.STEP)
    steps["hours"], steps["minutes"] = primitives.hours, np.diff(primitives.edges_s) / 60
    steps["loss_kw"], steps["unserved_price"] = primitives.loss_kw, primitives.unserved_loss_price
    steps["blackout_price"], steps["shortfall_price"] = primitives.blackout_price, primitives.shortfall_price
    steps["reserve_kw"] = 0 if primitives.reserve_kw is None else primitives.reserve_kw
    return steps


def _sources(primitives: Primitives, columns: Columns) -> Records:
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


def _merit_order(sources: Records, columns: Columns) -> Records:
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
    )
