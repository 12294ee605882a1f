"""The primitives, as the arrays that the kernels take."""

import numpy as np

from app.model.series import Floats, Ints
from app.planning.dp.kernels import NEVER, StepTable, StoreStep, StoreTable, UnitTable
from app.planning.offers import Offers, running_rate
from app.planning.primitives import Primitives

_NO_FADING = (np.empty((0, 0)), np.empty(0, np.int64))


def members(sets: Ints, units: int) -> Floats:
    """[set, unit]: 1 where it runs."""
    return ((sets[:, None] >> np.arange(units)) & 1).astype(np.float64)


def step_table(primitives: Primitives, offers: Offers, on_kw: Floats) -> tuple[StepTable, Ints]:
    """The steps, and the mask of the units that cannot run in each. `on_kw` is each unit's least power."""
    units, by_step = primitives.committed, primitives.by_step
    sets, bits = np.arange(2 ** len(units)), 1 << np.arange(len(units))
    running = members(sets, len(units)).T
    must_on = by_step([unit.must_on for unit in units]).astype(np.int64) @ bits
    must_off = by_step([unit.must_off for unit in units]).astype(np.int64) @ bits
    allowed = (sets & must_on[:, None] == must_on[:, None]) & (sets & must_off[:, None] == 0)
    forming = sum(1 << index for index, unit in enumerate(units) if unit.grid_forming)
    on_cost = by_step([running_rate(unit, kw) for unit, kw in zip(units, on_kw.T, strict=True)])
    on_spare_kw = by_step([u.reserve_share * (u.firm_kw - kw) for u, kw in zip(units, on_kw.T, strict=True)])
    cost = offers.lowest_cost[:, None] + on_cost @ running + primitives.blackout_price[:, None] * (sets & forming == 0)
    order = np.lexsort((np.broadcast_to(offers.group, offers.price.shape), offers.price))
    rows = np.arange(primitives.steps)[:, None]
    return StepTable(
        *(primitives.hours, offers.price[rows, order], offers.width_kw[rows, order]),
        *(offers.reserve_share[rows, order], np.append(bits, 0)[offers.unit][order]),
        net_kw=offers.lowest_kw[:, None] + on_kw @ running,
        cost=np.where(allowed, cost, NEVER),
        spare_kw=offers.lowest_spare_kw[:, None] + on_spare_kw @ running,
        surplus_price=primitives.surplus_price,
        shortfall_price=primitives.shortfall_price,
    ), must_off


def unit_table(primitives: Primitives) -> UnitTable:
    running = sum(unit.initial.running << index for index, unit in enumerate(primitives.committed))
    rows = [(u.start_cost, u.stop_cost, u.min_up_minutes / 60, u.min_down_minutes / 60) for u in primitives.committed]
    return UnitTable(running, *np.array(rows, np.float64).reshape(-1, 4).T.copy())


def store_table(primitives: Primitives, levels: int, quick: bool = False) -> StoreTable:
    """With no store, it is one that can neither charge nor discharge."""
    if not primitives.stores:
        idle = np.zeros((primitives.steps, len(StoreStep._fields)))
        unit = (0.0, 1.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0)
        end_cost = _end_cost(primitives, np.zeros(2))
        return StoreTable(idle, np.array([0.0, 1.0]), 0, 1, *unit, end_cost, NEVER, *_NO_FADING)
    (store,) = primitives.stores
    floor_kwh, top_kwh, initial_kwh = store.floor_kwh[0], store.top_kwh[0], store.initial_kwh
    target_kwh = np.fmax(store.target_kwh, 0.0)
    whole_kwh = max(top_kwh, initial_kwh) - min(floor_kwh, initial_kwh)
    count = max(1, round(levels * (top_kwh - floor_kwh) / (whole_kwh or 1.0)))
    spacing = _spacing(top_kwh - floor_kwh, target_kwh.max() - floor_kwh, count)
    spacing = max(spacing, whole_kwh / (2 * levels), 1e-6 * store.capacity_kwh)
    inside = int((top_kwh - floor_kwh) / spacing + 1e-6)
    below = int(np.ceil(max(floor_kwh - initial_kwh, 0) / spacing - 1e-6))
    above = int(np.ceil(max(initial_kwh - top_kwh, 0) / spacing - 1e-6))
    prices = (store.feed_price + store.emission_price, store.draw_price)
    by_step = np.column_stack((store.low_kw, store.high_kw, *prices, store.firm_kw, store.reserve_share, target_kwh))
    numbers = (
        *(floor_kwh, top_kwh, initial_kwh, store.dead_band_kw, *store.conversion),
        *(store.conversion.power_kw(-1.0, store.reserve_hours), store.missed_price, store.recovery_price),
    )
    levels_kwh = floor_kwh + spacing * np.arange(-below, max(inside + above, 1) + 1)
    end_cost = _end_cost(primitives, (levels_kwh - floor_kwh) * store.yield_per_kwh)
    end_cost += store.end_value * (initial_kwh - levels_kwh)
    highest_value = float(store.missed_price + primitives.surplus_price) if quick else NEVER
    fading = (store.fading.table, store.fading.rows) if store.fading else _NO_FADING
    return StoreTable._make(
        (by_step, levels_kwh, below, below + inside, *map(float, numbers), end_cost, highest_value, *fading)
    )


def _end_cost(primitives: Primitives, delivered_kwh: Floats) -> Floats:
    """[set, level]: the cost to go, by way of the best of the sets that it tells apart."""
    sets = members(np.arange(2 ** len(primitives.committed)), len(primitives.committed)) > 0
    if not primitives.costs_to_go:
        return np.zeros((len(sets), len(delivered_kwh)))
    (to_go,) = primitives.costs_to_go
    cost = np.array([np.interp(delivered_kwh, to_go.levels_kwh, row) for row in to_go.cost])
    return np.asarray((primitives.switching_costs(sets, to_go.sets)[:, :, None] + cost).min(axis=1))


def _spacing(range_kwh: float, target_kwh: float, count: int) -> float:
    """Levels fall on the floor and on the target, where the cost to go has a kink, and as near the top as they can."""
    if target_kwh < range_kwh / count / 2 or target_kwh <= 0:
        return range_kwh / count
    first = max(1, round(count * target_kwh / range_kwh))
    spacings = target_kwh / np.arange(first, first + first // 6 + 1)
    return float(spacings[np.round((range_kwh + 1e-9 * spacings) % spacings / spacings, 6).argmin()])
