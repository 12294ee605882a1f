"""The primitives, as the arrays that the kernels take."""

import numpy as np

from app.model.series import Flags, Floats, Ints
from app.planning.offers import Offer, Offers, running_rate
from app.planning.primitives import Group, Primitives, Store
from app.planning.value import kernels
from app.planning.value.kernels import SupplyTable, TieStep
from app.planning.value.pool import Pool
from app.planning.value.running_sets import RunningSets


def supply_table(primitives: Primitives, offers: Offers, sets: RunningSets, pool: Pool) -> tuple[SupplyTable, Ints]:
    """With the place in `offers` of each of a step's sorted offers."""
    order = np.lexsort((np.broadcast_to(offers.group, offers.price.shape), offers.price))
    kind, rows = np.array([_kind(offer) for offer in offers.listed]), np.arange(primitives.steps)[:, None]
    columns = [each[rows, order] for each in (offers.price, offers.width_kw, offers.reserve_share)]
    by_step = _rows(
        *(primitives.hours, offers.width_kw @ (kind == kernels.RENEWABLE), primitives.surplus_price, columns[0][:, -1]),
        *(primitives.shortfall_price, sum(s.low_kw for s in pool.stores), sum(s.high_kw for s in pool.stores)),
        *(np.max([store.reserve_share for store in pool.stores], axis=0, initial=0.0), *pool.yields, pool.charge_price),
    )
    listed = np.stack((*columns, offers.unit[order], kind[order]), axis=2)
    running, totals = _with_units(primitives, offers, sets.running)
    return SupplyTable(by_step, listed, running, totals, sets.switching), order


def _with_units(primitives: Primitives, offers: Offers, sets: Flags) -> tuple[Flags, Floats]:
    """What runs of each set in each step, and the totals with that at its least power."""
    units, by_step = primitives.committed, primitives.by_step
    must_on, must_off = by_step([u.must_on for u in units]) > 0, by_step([u.must_off for u in units]) > 0
    running = np.ascontiguousarray((sets | must_on[:, None]) & ~must_off[:, None])
    of_units = np.zeros((primitives.steps, len(units), 3))
    for place, unit in enumerate(units):
        kw = unit.allowed_kw[0]
        of_units[:, place] = np.column_stack((kw, running_rate(unit, kw), unit.reserve_share * (unit.firm_kw - kw)))
    totals = (
        np.column_stack((offers.lowest_kw, offers.lowest_cost, offers.lowest_spare_kw))[:, None] + running @ of_units
    )
    formed = (running & np.array([unit.grid_forming for unit in units], bool)).any(axis=2)
    totals[..., 1] += primitives.blackout_price[:, None] * ~formed
    if primitives.covers_largest_loss:
        totals[..., 2] -= largest_loss_kw(primitives, running)
        formers = primitives.standing_formers[:, None] + (
            running * by_step([u.reserve_share for u in units])[:, None]
        ).sum(axis=2)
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
    low_kw, high_kw, best_kw, sustained_kw, penalty = np.zeros((5, primitives.steps, len(levels_kwh)))
    for store, size_kwh, held_kwh in zip(pool.stores, pool.sizes_kwh, pool.split_kwh(levels_kwh), strict=True):
        stored_kwh = store.floor_kwh.min() + held_kwh / store.yield_per_kwh
        least_kw, most_kw = store.ranges_kw(stored_kwh)
        filling_kw = np.maximum(least_kw, np.minimum(held_kwh - size_kwh, 0) / store.conversion.round_trip / hours)
        low_kw += np.minimum(filling_kw, most_kw)
        high_kw += np.minimum(most_kw, held_kwh / hours)
        best_kw = -low_kw if store is pool.stores[0] else best_kw
        lasting_kw = np.minimum(held_kwh / store.reserve_hours, store.discharge_limit_kw(stored_kwh))
        sustained_kw += np.minimum(_counted_kw(primitives, store)[:, None], lasting_kw) * store.reserve_share[:, None]
    if pool.stores:
        due_kwh = sum(np.nan_to_num(store.target_kwh - store.floor_kwh) * store.yield_per_kwh for store in pool.stores)
        penalty = np.maximum(np.subtract.outer(due_kwh, levels_kwh), 0.0) * pool.stores[0].missed_price
    per_gap, use_cost = (
        1 / np.diff(levels_kwh, append=np.inf),
        pool.discharge_cost(levels_kwh) + pool.wear_cost(levels_kwh),
    )
    by_level = (per_gap, pool.drawn_kwh(levels_kwh), use_cost)
    return (
        _rows(levels_kwh + 0 * hours, *by_level, low_kw, high_kw, best_kw, sustained_kw, penalty)
        .transpose(0, 2, 1)
        .copy()
    )
