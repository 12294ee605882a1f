"""Where the search is worth running, and where its answer can stand by itself. This file needs no numba."""

import numpy as np

from app.planning.primitives import Primitives

FEWEST_DECISIONS, FEWEST_BEFORE_COST_TO_GO = 150, 480
"""With fewer choices of on or off, the branch and bound is quick, and proves its answer. It is quicker still on a
short look-ahead, in which little energy can be moved."""
MOST_GENERATORS = 62
"""A running set is one integer."""


def is_worth_searching(primitives: Primitives) -> bool:
    generators = [unit for unit in primitives.committed if unit.sign > 0]
    decisions = sum(int(np.count_nonzero(~unit.must_on & ~unit.must_off)) for unit in generators)
    fewest = FEWEST_BEFORE_COST_TO_GO if primitives.costs_to_go else FEWEST_DECISIONS
    return decisions >= fewest and 2 < len(generators) <= MOST_GENERATORS and not primitives.scenarios


def sees_all(primitives: Primitives) -> bool:
    """Whether nothing that the search passes over could make another commitment the better one."""
    stores, flows = primitives.stores, primitives.flows
    return not (
        primitives.energy_caps
        or primitives.power_limits
        or primitives.inverters
        or primitives.sharing_kw is not None
        or primitives.hedged_store_kw is not None
        or any(unit.needs for unit in primitives.committed)
        or any(store.held_kw is not None or store.life_costs for store in stores)
        or any(store.own_supply_only is not None or store.own_demand_only is not None for store in stores)
        or any(flow.tiers or any(flow.imbalance_prices) for flow in flows)
        or any(demand.shift_totals for demand in primitives.demands)
        or any((tie.draw_price > tie.feed_price).any() for tie in primitives.ties)
    )
