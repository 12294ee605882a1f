"""Where the search is worth running, and where its answer can stand by itself. This file needs no numba."""

from collections.abc import Iterator

import numpy as np

from app.planning.primitives import Primitives

FEWEST_DECISIONS, FEWEST_BEFORE_COST_TO_GO = 150, 480
"""With fewer choices of on or off, the branch and bound is quick, and proves its answer. It is quicker still on a
short look-ahead, in which little energy can be moved."""
MOST_GENERATORS = 62
"""A running set is one integer."""


def is_worth_searching(primitives: Primitives) -> bool:
    generators = [unit for unit in primitives.committed if unit.sign > 0]
    decisions = sum(np.count_nonzero(~unit.must_on & ~unit.must_off) for unit in generators)
    fewest = FEWEST_BEFORE_COST_TO_GO if primitives.costs_to_go else FEWEST_DECISIONS
    return decisions >= fewest and 2 < len(generators) <= MOST_GENERATORS and not primitives.scenarios


def unseen(primitives: Primitives) -> Iterator[str]:
    """What the search does not see, and could make another commitment the better one."""
    for name, applies in (
        ("emission caps", primitives.energy_caps),
        ("network limits", primitives.power_limits),
        ("load sharing", primitives.sharing_kw is not None),
        ("a hedged power", primitives.hedged_store_kw is not None),
        ("deadlines", any(unit.needs for unit in primitives.committed)),
        ("shared inverters", primitives.inverters),
        ("grid rules", any(s.own_supply_only is not None or s.own_demand_only is not None for s in primitives.stores)),
        ("a held battery", any(store.held_kw is not None for store in primitives.stores)),
        ("a life objective", any(store.life_costs for store in primitives.stores)),
        ("shifting", any(demand.shift_totals for demand in primitives.demands)),
        ("tiers", any(flow.tiers for flow in primitives.flows)),
        ("mis-scheduling", any(any(flow.imbalance_prices) for flow in primitives.flows)),
        ("a dearer export", any((tie.draw_price > tie.feed_price).any() for tie in primitives.ties)),
    ):
        if applies:
            yield name
