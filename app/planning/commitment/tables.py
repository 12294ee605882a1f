"""The primitives and a guide, as the arrays that the kernels take. All units here are generators."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from app.model.series import Flags, Floats, Ints
from app.planning.commitment.guide import Guide, peak_guard
from app.planning.commitment.kernels import NEVER, NEXT_TO_TAKE, PlantTable
from app.planning.offers import Offers, UnitColumns, list_offers
from app.planning.primitives import CommittedUnit, Group, Primitives, Store

CHORDS = 3
MARGINAL_KINDS = 8
"""In a step, only the kinds of unit that gain or lose least at the guide's price are tried against the guide."""
_OWN_FIELDS = {"id", "kw_point", "running_point", "initial", "must_on", "must_off"}


def plant_table(primitives: Primitives, guide: Guide) -> PlantTable:
    units, alike = primitives.committed, _alike(primitives.committed)
    offers, bits = list_offers(primitives, CHORDS, peak_guard(primitives, guide)), 1 << np.arange(len(units))
    steps = (primitives.hours, offers.lowest_kw, offers.lowest_cost, offers.lowest_spare_kw, primitives.blackout_price)
    # As many of each kind run as the guide's parts of them add up to.
    guided = (
        np.tril(alike).sum(axis=1) <= primitives.by_step([guide.values[u.running_point] for u in units]) @ alike + 0.5
    )
    flags = (
        primitives.by_step([_kept_on(unit) for unit in units]) > 0,
        offers.units.must_off,
        np.tile([unit.grid_forming for unit in units], (primitives.steps, 1)),
        guided,
        _marginal(units, alike, guide.bus_price),
    )
    guide_switches = np.diff(guided @ bits, prepend=-1) != 0
    return PlantTable(
        _columns(*steps, primitives.surplus_price, primitives.shortfall_price, *_loss_rule(primitives)),
        np.column_stack((*(each @ bits for each in flags), guide_switches)),
        _offer_rows(offers),
        np.stack([_unit_columns(unit, place, offers.units, guide) for place, unit in enumerate(units)], axis=1),
        _store_rows(primitives, guide),
        alike @ bits,
        _count_weights(alike),
    )


def _columns(first: Floats, *others: Floats | Flags | Ints | float) -> Floats:
    return np.stack(np.broadcast_arrays(first, *others), axis=-1).astype(float)


def _loss_rule(primitives: Primitives) -> tuple[Floats | float, ...]:
    tie_kw = sum((tie.firm_kw * tie.reserve_share for tie in primitives.ties), np.zeros(primitives.steps))
    sources = [
        f for f in primitives.flows if f.group is Group.RENEWABLE and f.held_kw is None and f.reserve_share.any()
    ]
    return (
        *(primitives.covers_largest_loss, tie_kw, 2 - primitives.standing_formers, primitives.demand_kw),
        sum(source.high_kw for source in sources),
        max((float(source.reserve_share.max()) for source in sources), default=0.0),
        max(float(unit.marginal_price(unit.high_kw).max()) for unit in primitives.committed),
    )


def _alike(units: Sequence[CommittedUnit]) -> Flags:
    """[unit, unit]: whether only their names and the states that they start in tell them apart."""
    names = [field.name for field in fields(CommittedUnit) if field.name not in _OWN_FIELDS]
    traits = [
        (unit.must_on[-1], unit.must_off[-1], *(_comparable(getattr(unit, name)) for name in names)) for unit in units
    ]
    return np.array([[one == other for one in traits] for other in traits])


def _count_weights(alike: Flags) -> Ints:
    kinds, kind_of = np.unique(alike.argmax(axis=1), return_inverse=True)
    return np.asarray(np.cumprod([1, *(alike[kinds].sum(axis=1) + 1)[:-1]])[kind_of])


def _comparable(value: object) -> object:
    return value.tobytes() if isinstance(value, np.ndarray) else value


def _kept_on(unit: CommittedUnit) -> Flags:
    """Also until it can have ramped down from where it is."""
    least_before_kw = unit.initial.kw - np.append(0.0, np.cumsum(unit.ramp_down_kw)[:-1])
    too_high = least_before_kw > np.maximum(unit.low_kw.min(), unit.ramp_down_kw) + 1e-6
    return np.asarray(unit.must_on | too_high & ~np.logical_or.accumulate(unit.must_off))


def _full_load_profit(unit: CommittedUnit, bus_price: Floats) -> Floats:
    """By the hour."""
    kw = unit.high_kw
    return bus_price * kw - (unit.hourly_cost(kw) + unit.emission_price * kw + unit.departure_price)


def _marginal(units: Sequence[CommittedUnit], alike: Flags, bus_price: Floats) -> Flags:
    """[step, unit]"""
    kinds = np.unique(alike.argmax(axis=1))
    stakes = [np.abs(_full_load_profit(units[kind], bus_price)) for kind in kinds]
    return np.asarray(alike[kinds][np.argsort(stakes, axis=0, kind="stable")[:MARGINAL_KINDS]].any(axis=0))


def _offer_rows(offers: Offers) -> Floats:
    order = offers.merit_order()
    by_step = (offers.price, offers.width_kw, offers.from_kw, offers.reserve_share)
    group = offers.group[order]
    serves = group != Group.SHEDDING
    ends_group = serves & (np.diff(group, append=-1) != 0)
    return _columns(
        *(np.take_along_axis(each, order, axis=1) for each in by_step), offers.unit[order], ends_group, serves
    )


def _unit_columns(unit: CommittedUnit, place: int, columns: UnitColumns, guide: Guide) -> Floats:
    high_kw = unit.allowed_kw[1]
    credit = np.append(guide.state_worth[unit.id][1:], 0.0).clip(0.0, unit.start_cost_after(np.inf))
    stop_loss_kw = np.append(0.0, high_kw[:-1]) - np.maximum(unit.low_kw, unit.ramp_down_kw)
    return _columns(
        *(columns.on_kw[:, place], columns.on_rate[:, place], columns.on_spare_kw[:, place], high_kw),
        *(np.minimum(unit.ramp_up_kw, NEVER), np.maximum(stop_loss_kw, 0.0) * unit.available),
        *(unit.reserve_share, min(unit.most_reserve_kw, NEVER)),
        *(unit.start_cost, unit.start_cost_after(np.inf), unit.cold_after_minutes / 60),
        *(unit.stop_cost, unit.min_up_minutes / 60, unit.min_down_minutes / 60, credit),
    )


def _store_rows(primitives: Primitives, guide: Guide) -> Floats:
    """The last two columns list the stores in the order in which they give, and take. Of equals, the best is first."""
    stores, rows = primitives.stores, np.empty((primitives.steps, len(primitives.stores), NEXT_TO_TAKE + 1))
    if not stores:
        return rows
    worth = primitives.by_step([guide.state_worth[store.id] for store in stores])
    gain, yields = np.array([store.conversion for store in stores]).T
    prices = (worth / yields + primitives.by_step([store.feed_price for store in stores]), -worth * gain)
    # Prices that differ by a few per cent say nothing, since the guide's units run in part.
    grain = 0.03 * max(unit.full_load_price for unit in primitives.committed) or 1.0
    orders = [np.lexsort((np.broadcast_to(-gain * yields, worth.shape), np.round(each / grain))) for each in prices]
    for place, store in enumerate(stores):
        rows[:, place] = _store_columns(store, guide, *(order[:, place] for order in orders))
    return rows


def _store_columns(store: Store, guide: Guide, next_to_give: Ints, next_to_take: Ints) -> Floats:
    guide_kwh = guide.values[store.soc_point] * store.capacity_kwh
    low_kw, high_kw = store.low_kw, np.minimum(store.high_kw, store.discharge_limit_kw(guide_kwh))
    low_kw = np.maximum(low_kw, -store.fading.charge.at(guide_kwh)) if store.fading else low_kw
    return _columns(
        *(low_kw, high_kw, store.feed_price + store.emission_price, store.draw_price),
        *(np.minimum(store.firm_kw, high_kw), store.reserve_share, store.yield_per_kwh / store.reserve_hours),
        *(store.floor_kwh, store.top_kwh, *store.conversion),
        min(store.most_reserve_kw, NEVER),
        *(np.nan_to_num(store.target_kwh), store.missed_price, guide.state_worth[store.id]),
        *(guide.values[store.kw_point], guide_kwh, next_to_give, next_to_take),
    )
