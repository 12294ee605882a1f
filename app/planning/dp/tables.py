"""The primitives, as the arrays that the kernels take."""

from functools import cache
from math import ceil

import numpy as np

from app.model.series import Floats, Ints, most_of
from app.planning.dp.kernels import NEVER, StepTable, StoreStep, StoreTable, UnitTable
from app.planning.offers import Offers
from app.planning.primitives import Primitives

_NO_FADING = (np.empty((0, 0)), np.empty(0, np.int64))


@cache
def members(units: int) -> Floats:
    """[set, unit]: 1 where it runs. It is shared, and only to be read."""
    return ((np.arange(2**units)[:, None] >> np.arange(units)) & 1).astype(np.float64)


def step_table(primitives: Primitives, offers: Offers) -> tuple[StepTable, Ints]:
    """The steps, and the mask of the units that cannot run in each."""
    units, running = offers.units, members(len(primitives.committed)).T
    bits = np.array([*(1 << index for index in range(len(running))), 0])  # an offer of no unit takes the last
    unformed = np.array([unit.grid_forming for unit in primitives.committed], float) @ running == 0
    cost = offers.lowest_cost[:, None] + units.on_rate @ running + primitives.blackout_price[:, None] * unformed
    cost[units.must_on @ (1 - running) + units.must_off @ running > 0] = NEVER
    order = offers.merit_order()
    places = order + np.arange(0, order.size, order.shape[1])[:, None]
    return StepTable(
        *(primitives.hours, offers.price.take(places), offers.width_kw.take(places)),
        *(offers.reserve_share.take(places), bits[offers.unit][order]),
        net_kw=offers.lowest_kw[:, None] + units.on_kw @ running,
        cost=cost,
        spare_kw=offers.lowest_spare_kw[:, None] + units.on_spare_kw @ running,
        surplus_price=primitives.surplus_price,
        shortfall_price=primitives.shortfall_price,
    ), units.must_off @ bits[:-1]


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
    floor_kwh, top_kwh, initial_kwh = store.floor_kwh.item(0), store.top_kwh.item(0), store.initial_kwh
    target_kwh = np.fmax(store.target_kwh, 0.0)
    whole_kwh = max(top_kwh, initial_kwh) - min(floor_kwh, initial_kwh)
    count = max(1, round(levels * (top_kwh - floor_kwh) / (whole_kwh or 1.0)))
    spacing = _spacing(top_kwh - floor_kwh, most_of(target_kwh) - floor_kwh, count)
    spacing = max(spacing, whole_kwh / (2 * levels), 1e-6 * store.capacity_kwh)
    inside = int((top_kwh - floor_kwh) / spacing + 1e-6)
    below = ceil(max(floor_kwh - initial_kwh, 0) / spacing - 1e-6)
    above = ceil(max(initial_kwh - top_kwh, 0) / spacing - 1e-6)
    prices = (store.feed_price + store.emission_price, store.draw_price)
    by_step = np.array((store.low_kw, store.high_kw, *prices, store.firm_kw, store.reserve_share, target_kwh)).T.copy()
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
    """[set, level]: the cost to go of the sets that it tells apart. The kernels switch the others to the best one."""
    units = len(primitives.committed)
    end_cost = np.zeros((2**units, len(delivered_kwh)))
    if primitives.costs_to_go:
        (to_go,) = primitives.costs_to_go
        places = np.interp(delivered_kwh, to_go.levels_kwh, np.arange(len(to_go.levels_kwh)))
        lows = places.astype(np.int64)
        low, high = to_go.cost.take(lows, axis=1), to_go.cost.take(lows + 1, axis=1, mode="clip")
        end_cost.fill(NEVER)
        end_cost[to_go.sets @ (1 << np.arange(units))] = low + (places - lows) * (high - low)
    return end_cost


def _spacing(range_kwh: float, target_kwh: float, count: int) -> float:
    """Levels fall on the floor and on the target, where the cost to go has a kink, and as near the top as they can."""
    if target_kwh < range_kwh / count / 2 or target_kwh <= 0:
        return range_kwh / count
    first = max(1, round(count * target_kwh / range_kwh))
    spacings = target_kwh / np.arange(first, first + first // 6 + 1)
    return float(spacings[np.round((range_kwh + 1e-9 * spacings) % spacings / spacings, 6).argmin()])
