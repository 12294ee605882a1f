"""Which problems dynamic programming covers. This file needs no numba."""

from collections.abc import Iterator

import numpy as np

from app.model.series import least_of, most_of
from app.planning.primitives import Group, Primitives

MOST_UNITS = 6
MOST_TABLE_CELLS = 24_000_000
FEWEST_LEVELS = 48


def uncovered_features(primitives: Primitives) -> Iterator[str]:
    """What it cannot plan, whatever the inputs. A tie is left to the caller, since a dispatch can take one."""
    if len(primitives.stores) > 1:
        yield f"more than one battery ({', '.join(store.id for store in primitives.stores)})"
    if len(primitives.committed) > MOST_UNITS:
        yield f"more than {MOST_UNITS} generators"
    for unit in primitives.committed:
        if unit.is_ramp_limited:
            yield f"the ramp limit of {unit.id}"
        if unit.cold_start_cost > unit.start_cost:
            yield f"the cold starts of {unit.id}"
        if unit.need_price:
            yield f"the energy that {unit.id} needs"
    yield from (f"the wear of {store.id}" for store in primitives.stores if store.wear_bands or store.life_costs)
    yield from (f"the changing range of {store.id}" for store in primitives.stores if not store.has_fixed_range)
    yield from (f"the shifting of {demand.id}" for demand in primitives.demands if demand.shift_totals)
    yield from (f"the cost of mis-scheduling {flow.id}" for flow in primitives.flows if any(flow.imbalance_prices))
    if _sharing_bends_the_merit_order(primitives):
        yield "unlike generators that share load by rating"
    yield from primitives.wiring_and_rules
    if primitives.energy_caps:
        yield "emission caps"
    if any(flow.peaks for flow in primitives.flows):
        yield "a demand charge"


def uncovered(primitives: Primitives) -> Iterator[str]:
    """Each thing in this problem that it cannot plan."""
    yield from uncovered_features(primitives)
    if primitives.scenarios:
        yield f"a {primitives.hedge} commitment"
    if primitives.hedged_store_kw is not None:
        yield "a hedged power"
    if primitives.power_limits:
        yield "network limits"
    if any((tie.draw_price > tie.feed_price).any() for tie in primitives.ties):
        yield "an export price above the import price"
    if any(store.held_kw is not None for store in primitives.stores):
        yield "a battery that is held at a power"
    if primitives.reserve_kw is not None and _reserve_bends_the_merit_order(primitives):
        yield "a reserve that is worth holding by dispatching out of merit order"
    if primitives.steps * 2 ** min(len(primitives.committed), MOST_UNITS) * FEWEST_LEVELS > MOST_TABLE_CELLS:
        yield f"{primitives.steps:,} steps with this many generators"


def _sharing_bends_the_merit_order(primitives: Primitives) -> bool:
    """Offers of one price are taken in proportion, so units that are alike but for their size share load anyway."""
    if (ratings_kw := primitives.sharing_kw) is None:
        return False
    units = primitives.committed
    for trait in (
        [unit.low_kw / np.maximum(unit.high_kw, 1e-9) for unit in units],
        [unit.marginal_price(0.0) for unit in units],
        [unit.cost_per_kw2h * unit.high_kw for unit in units],
    ):
        own = np.where(ratings_kw > 0, primitives.by_step(trait), np.nan)
        if (np.fmax.reduce(own, axis=1) - np.fmin.reduce(own, axis=1) > 1e-13).any():
            return True
    return False


def _reserve_bends_the_merit_order(primitives: Primitives) -> bool:
    cheapest = min((least_of(unit.feed_price) for unit in primitives.committed), default=0.0)
    curtailable = (flow for flow in primitives.flows if flow.group is Group.RENEWABLE and flow.held_kw is None)
    return (
        any(primitives.shortfall_price > least_of(demand.draw_price) for demand in primitives.demands)
        or any(most_of(flow.feed_price) > cheapest for flow in curtailable)
        or (primitives.live and not all(unit.grid_forming for unit in primitives.committed if unit.sign > 0))
    )
