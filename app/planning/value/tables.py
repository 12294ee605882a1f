"""The primitives, as the arrays that the kernels take."""

from functools import lru_cache

import numpy as np

from app.model.series import Flags, Floats, Ints
from app.planning.offers import Offer, Offers
from app.planning.primitives import Group, Primitives, Store
from app.planning.value import kernels
from app.planning.value.kernels import BEST_CHARGE, HIGH, LOW, PENALTY, SUSTAINED, SupplyTable, TieStep
from app.planning.value.pool import Pool
from app.planning.value.running_sets import RunningSets


def supply_table(primitives: Primitives, offers: Offers, sets: RunningSets, pool: Pool) -> SupplyTable:
    by_group, traits, is_renewable = _offer_traits(offers.listed)
    listed = np.empty((*offers.price.shape, 6))
    listed[..., 0], listed[..., 1], listed[..., 2], listed[..., 3:] = (
        offers.price,
        offers.width_kw,
        offers.reserve_share,
        traits,
    )
    order = by_group[offers.price[:, by_group].argsort(kind="stable")]
    listed = listed.reshape(-1, 6).take(order + np.arange(0, order.size, len(traits))[:, None], axis=0)
    of_stores = np.array([(s.low_kw, s.high_kw, s.reserve_share) for s in pool.stores] or np.zeros((1, 3, len(listed))))
    by_step = _rows(
        *(primitives.hours, offers.width_kw.dot(is_renewable), primitives.surplus_price, listed[:, -1, kernels.PRICE]),
        *(primitives.shortfall_price, *of_stores[:, :2].sum(axis=0), of_stores[:, 2].max(axis=0)),
        *(*pool.yields, pool.charge_price),
    )
    return SupplyTable(by_step, listed, *_with_units(primitives, offers, sets.running), sets.switching)


@lru_cache(maxsize=256)
def _offer_traits(offers: tuple[Offer, ...]) -> tuple[Ints, Floats, Floats]:
    """Their places in the order of their groups; the last columns of each; and 1 for those of renewables."""
    traits = np.array([(offer.unit, _kind(offer), place) for place, offer in enumerate(offers)], float)
    return (
        np.argsort([offer.group for offer in offers], kind="stable"),
        traits,
        1.0 * (traits[:, 1] == kernels.RENEWABLE),
    )


def _with_units(primitives: Primitives, offers: Offers, sets: Flags) -> tuple[Flags, Floats]:
    """What runs of each set in each step, and the totals with that at its least power."""
    units = offers.units
    running = np.ascontiguousarray((sets | units.must_on[:, None]) & ~units.must_off[:, None])
    totals = (1.0 * running) @ _rows(units.on_kw, units.on_rate, units.on_spare_kw)
    totals += _rows(offers.lowest_kw, offers.lowest_cost, offers.lowest_spare_kw)[:, None]
    if np.count_nonzero(primitives.blackout_price):
        formed = running @ np.array([unit.grid_forming for unit in primitives.committed], bool)
        totals[..., 1] += primitives.blackout_price[:, None] * ~formed
    if primitives.covers_largest_loss:
        totals[..., 2] -= largest_loss_kw(primitives, running)
        formers = primitives.standing_formers[:, None] + (running * units.reserve_share[:, None]).sum(axis=2)
        totals[..., 1] += primitives.shortfall_price * primitives.demand_kw[:, None] * np.maximum(2 - formers, 0)
    return running, totals


def largest_loss_kw(primitives: Primitives, running: Flags) -> Floats:
    """[step, set]: the most that the loss of one unit, store or tie takes from supply and reserve together."""
    if not primitives.covers_largest_loss:
        return np.zeros(running.shape[:2])
    units_kw = running * primitives.by_step([unit.firm_kw for unit in primitives.committed])[:, None]
    standing_kw = [*(tie.firm_kw for tie in primitives.ties), *(_counted_kw(primitives, s) for s in primitives.stores)]
    return np.asarray(
        np.maximum(units_kw.max(axis=2, initial=0.0), primitives.by_step(standing_kw).max(axis=1, initial=0.0)[:, None])
    )


def _counted_kw(primitives: Primitives, store: Store) -> Floats:
    """Of its `firm_kw`. Whatever it has above the largest of the others would only add to the loss to be covered."""
    if not primitives.covers_largest_loss:
        return store.firm_kw
    others_kw = primitives.by_step([each.firm_kw for each in primitives.contingencies if each is not store])
    return np.asarray(np.minimum(store.firm_kw, others_kw.max(axis=1, initial=0.0)))


def _rows(first: Floats, *others: Floats | float) -> Floats:
    rows = np.empty((*first.shape, 1 + len(others)))
    for place, column in enumerate((first, *others)):
        rows[..., place] = column
    return rows


def _kind(offer: Offer) -> int:
    if offer.group is Group.TIE:
        return kernels.IMPORT if offer.is_bought else kernels.EXPORT
    return {Group.RENEWABLE: kernels.RENEWABLE, Group.SHEDDING: kernels.SHEDDING}.get(offer.group, kernels.OTHER)


def tie_steps(primitives: Primitives, exposures: Floats) -> Floats:
    """Rows of the fields of `TieStep`."""
    if not primitives.ties:
        return np.zeros((primitives.steps, len(TieStep._fields)))
    (tie,), (peak_price, period_starts, scale, offset_kw) = primitives.ties, np.zeros((4, primitives.steps))
    for peak in tie.peaks:
        peak_price[peak.span], period_starts[peak.span][:1] = peak.price_per_kw, peak.span.start > 0
        own_scale, own_offset_kw = peak.allowance(primitives.net_demand_kw.clip(0.0))
        scale[peak.span], offset_kw[peak.span] = (
            own_scale[peak.span],
            np.minimum(own_offset_kw[peak.span], kernels.NEVER),
        )
    prices = (np.minimum(tie.draw_price, tie.feed_price), tie.feed_price + tie.emission_price)
    overload_price = max((store.missed_price for store in primitives.stores), default=0.0)
    round_trip = max((store.conversion.round_trip for store in primitives.stores), default=0.0)
    blocked_price = round_trip * max(float(prices[1].min()), 0.0)
    exposures = exposures * ~primitives.islanded
    return _rows(
        tie.low_kw,
        tie.high_kw,
        *prices,
        overload_price,
        blocked_price,
        peak_price,
        period_starts,
        exposures,
        scale,
        offset_kw,
    )


def pool_table(primitives: Primitives, pool: Pool) -> Floats:
    """Step × column × level."""
    levels_kwh, hours = pool.levels_kwh, primitives.hours[:, None]
    table = np.zeros((primitives.steps, PENALTY + 1, len(levels_kwh)))
    table[:, :LOW] = levels_kwh, pool.per_gap, pool.drawn_kwh(levels_kwh), pool.use_cost
    for place, (store, held_kwh) in enumerate(zip(pool.stores, pool.by_level_kwh, strict=True)):
        stored_kwh = pool.floors_kwh[place] + held_kwh / store.yield_per_kwh
        least_kw, most_kw = store.ranges_kw(stored_kwh)
        filling_kw = np.minimum(held_kwh - pool.sizes_kwh[place], 0.0) / store.conversion.round_trip / hours
        table[:, LOW] += np.minimum(np.maximum(least_kw, filling_kw), most_kw)
        table[:, HIGH] += np.minimum(most_kw, held_kwh / hours)
        if place == 0:
            table[:, BEST_CHARGE] = -table[:, LOW]
        lasting_kw = np.minimum(held_kwh / store.reserve_hours, store.discharge_limit_kw(stored_kwh))
        counted_kw = np.minimum(_counted_kw(primitives, store)[:, None], lasting_kw)
        table[:, SUSTAINED] += counted_kw * store.reserve_share[:, None]
    if any(np.count_nonzero(store.target_kwh == store.target_kwh) for store in pool.stores):
        due_kwh = sum(np.nan_to_num(store.target_kwh - store.floor_kwh) * store.yield_per_kwh for store in pool.stores)
        table[:, PENALTY] = np.maximum(np.subtract.outer(due_kwh, levels_kwh), 0.0) * pool.stores[0].missed_price
    return table
