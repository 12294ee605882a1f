"""What each of several stores' energy is worth, for a solver that has to share a power out among them.

The pool says what energy is worth as a whole. But the store that loses least also has a worth of its own: as power
that the others lack, as reserve, and as room for a surplus. So it is valued again by itself, with the others standing
in as a source and an outlet at the pool's price.
"""

from dataclasses import replace

import numpy as np

from app.model.series import Floats
from app.planning.couplings import CostToGo
from app.planning.primitives import Flow, Group, Store
from app.planning.value.pool import Pool
from app.planning.value.valuation import Course, Valuation

# The others are counted on for the power that their energy, or their room, would last this long at.
LASTING_HOURS = 3.0


def costs_to_go(valuation: Valuation, course: Course, step: int) -> tuple[CostToGo, ...]:
    """From this step's end. `course` runs to the last step."""
    pool, peaks = valuation.pool, course.peak_index
    whole = valuation.cost_to_go(step, peaks[step])
    if len(pool.stores) < 2:
        return (whole,)
    worth = _worth(valuation, course)
    (best, *others), held_kwh = pool.stores, pool.split_kwh(course.energy_kwh)
    flows = [flow for store, kwh in zip(others, held_kwh[1:], strict=True) for flow in _stand_ins(store, kwh, worth)]
    alone = replace(best, end_value=max(worth[-1] - pool.price_of(best), 0.0) * best.yield_per_kwh)
    primitives = replace(valuation.primitives, stores=(alone,), flows=(*valuation.primitives.flows, *flows))
    own = Valuation(
        valuation.view._replace(primitives=primitives),
        valuation.lattice,
        valuation.peaks_kw[peaks[step:]][:1],
        valuation.exposures,
        first=step,
    )
    return own.cost_to_go(step, 0), _of_others(pool, whole)


def _worth(valuation: Valuation, course: Course) -> Floats:
    """By step: of a kWh delivered, before the price of discharging."""
    levels_kwh, steps = valuation.pool.levels_kwh, np.maximum(np.arange(len(course.energy_kwh)), valuation.first)
    cost = valuation.expected[steps, :, course.peak_index].min(axis=1) - valuation.pool.discharge_cost
    middles_kwh, slopes = slopes_of(levels_kwh, cost)
    return np.maximum(
        [-np.interp(kwh, middles_kwh, row) for kwh, row in zip(course.energy_kwh, slopes, strict=True)], 0.0
    )


def slopes_of(levels_kwh: Floats, cost: Floats) -> tuple[Floats, Floats]:
    """The middles between the levels, and the slope at each, along the last axis."""
    return (levels_kwh[1:] + levels_kwh[:-1]) / 2, (cost[..., 1:] - cost[..., :-1]) / (levels_kwh[1:] - levels_kwh[:-1])


def _stand_ins(store: Store, held_kwh: Floats, worth: Floats) -> list[Flow]:
    room_kwh = (store.top_kwh - store.floor_kwh) * store.yield_per_kwh - held_kwh
    stored_kwh = store.floor_kwh + held_kwh / store.yield_per_kwh
    limit_kw = np.minimum(store.high_kw.clip(0.0), store.discharge_limit_kw(stored_kwh))
    high_kw = np.minimum(limit_kw, held_kwh / LASTING_HOURS)
    low_kw = np.maximum(store.low_kw, -np.maximum(room_kwh, 0.0) / store.conversion.round_trip / LASTING_HOURS)
    low_kw = np.maximum(low_kw, -store.fading.charge.at(stored_kwh)) if store.fading else low_kw
    stored_worth = np.maximum(worth - Pool.price_of(store), 0.0)
    source = Flow(
        id=store.id,
        kw_point=store.kw_point,
        group=Group.STORE,
        available=store.available,
        low_kw=0 * low_kw,
        high_kw=high_kw,
        feed_price=stored_worth + Pool.price_of(store),
        draw_price=stored_worth * store.conversion.round_trip + store.draw_price,
        firm_kw=np.minimum(limit_kw, held_kwh / store.reserve_hours),
        reserve_share=store.reserve_share,
    )
    return [source, replace(source, sign=-1, low_kw=low_kw, high_kw=0 * low_kw, firm_kw=0 * low_kw)]


def _of_others(pool: Pool, whole: CostToGo) -> CostToGo:
    """The pool's curve with the best store as it is now. It falls at least as fast as discharging costs."""
    others = pool.stores[1:]
    levels_kwh = np.unique(np.clip(whole.levels_kwh - pool.initial_kwh[0], 0.0, sum(pool.sizes_kwh[1:])))
    levels_kwh = levels_kwh if len(levels_kwh) > 1 else np.array([0.0, 1.0])
    cost = np.interp(levels_kwh + pool.initial_kwh[0], whole.levels_kwh, whole.cost.min(axis=0))
    falls = np.minimum(np.diff(cost), -max(map(pool.price_of, others)) * np.diff(levels_kwh))
    cost = np.append(0.0, np.cumsum(falls))
    cost -= np.interp(sum(pool.initial_kwh[1:]), levels_kwh, cost)
    return CostToGo([store.id for store in others], levels_kwh, whole.sets[:1], cost[None])
