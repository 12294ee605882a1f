"""What each running set would lack in reserve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.model.series import Floats
from app.planning.offers import Offers
from app.planning.primitives import Primitives
from app.planning.rules.fleet import Fleet
from app.planning.rules.policies import StoreRule


class SetPowers(NamedTuple):
    """By running set first, but for `inverter_kw`."""

    running: Floats
    unit_kw: Floats
    taken_kw: Floats
    store_kw: Floats
    inverter_kw: Sequence[Floats]


def shortfall_rate(
    primitives: Primitives, offers: Offers, fleet: Fleet, rules: Sequence[StoreRule], step: int, powers: SetPowers
) -> Floats:
    reach_kw, unit_share = offers.units.firm_kw[step], offers.units.reserve_share[step]
    if primitives.covers_largest_loss:
        reach_kw = np.minimum(reach_kw, fleet.ramp_range_kw(step)[1])
    units_kw = np.minimum(powers.running * reach_kw - powers.unit_kw, fleet.most_reserve_kw)
    others = {}
    for rule, kw in zip(rules, powers.store_kw.T, strict=True):
        own_kw = rule.store.sustained_kw(step, rule.stored_after(kw, step)) - kw
        own_kw = own_kw if rule.store.most_reserve_kw == np.inf else np.minimum(own_kw, rule.store.most_reserve_kw)
        others[rule.store.id] = kw, own_kw * rule.store.reserve_share[step]
    for inverter, kw in zip(primitives.inverters, powers.inverter_kw, strict=True):
        stored_kw = sum(others.pop(name)[1] for name in inverter.assets if name in others) * inverter.efficiency
        others[inverter.id] = kw, np.minimum(stored_kw, inverter.rated_kw - kw)
    spare_kw: Floats = units_kw.dot(unit_share) - powers.taken_kw.dot(offers.reserve_share[step] * (offers.unit < 0))
    spare_kw += sum((reserve_kw for _, reserve_kw in others.values()), offers.lowest_spare_kw[step])
    unformed_kw: Floats | float = 0.0
    if primitives.covers_largest_loss:
        losses_kw = np.column_stack(
            (powers.unit_kw + units_kw * unit_share, *(kw + reserve_kw for kw, reserve_kw in others.values()))
        )
        spare_kw -= losses_kw.max(axis=1, initial=sum(tie.firm_kw[step] for tie in primitives.ties))
        formers = primitives.standing_formers[step] + powers.running @ unit_share
        unformed_kw = np.maximum(2 - formers, 0) * primitives.demand_kw[step]
    short_kw = np.maximum(-spare_kw, unformed_kw)
    if not fleet.has_loads:
        return np.asarray(short_kw * primitives.shortfall_price)
    others_kw = np.maximum(powers.unit_kw @ ~fleet.generates - spare_kw, unformed_kw)
    return np.asarray(
        others_kw * primitives.shortfall_price + (short_kw - others_kw) * primitives.deferrable_shortfall_price
    )
