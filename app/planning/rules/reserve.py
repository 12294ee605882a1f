"""What each running set would lack in reserve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.model.series import Flags, Floats
from app.planning.offers import Offers
from app.planning.primitives import Primitives
from app.planning.rules.fleet import Fleet
from app.planning.rules.policies import StoreRule


class SetPowers(NamedTuple):
    """By running set first, but for `inverter_kw`."""

    running: Flags
    unit_kw: Floats
    taken_kw: Floats
    store_kw: Floats
    inverter_kw: Sequence[Floats]


def shortfall_rate(
    primitives: Primitives, offers: Offers, fleet: Fleet, rules: Sequence[StoreRule], step: int, powers: SetPowers
) -> Floats:
    reach_kw = fleet.firm_kw[step]
    if primitives.covers_largest_loss:
        reach_kw = np.minimum(
            reach_kw, [unit.ramp_range_kw(step, kw)[1] for unit, kw in zip(fleet.units, fleet.kw, strict=True)]
        )
    units_kw = np.minimum(powers.running * reach_kw - powers.unit_kw, fleet.most_reserve_kw)
    units_kw *= fleet.reserve_share[step]
    others = {}
    for rule, kw in zip(rules, powers.store_kw.T, strict=True):
        sustained_kw = rule.store.sustained_kw(step, rule.stored_after(kw, step))
        others[rule.store.id] = (
            kw,
            np.minimum(sustained_kw - kw, rule.store.most_reserve_kw) * rule.store.reserve_share[step],
        )
    for inverter, kw in zip(primitives.inverters, powers.inverter_kw, strict=True):
        stored_kw = sum(others.pop(name)[1] for name in inverter.assets if name in others) * inverter.efficiency
        others[inverter.id] = kw, np.minimum(stored_kw, inverter.rated_kw - kw)
    spare_kw: Floats = offers.lowest_spare_kw[step] - powers.taken_kw @ (offers.reserve_share[step] * (offers.unit < 0))
    spare_kw += units_kw.sum(axis=1) + sum(reserve_kw for _, reserve_kw in others.values())
    unformed_kw = np.zeros(len(spare_kw))
    if primitives.covers_largest_loss:
        losses_kw = np.column_stack(
            (powers.unit_kw + units_kw, *(kw + reserve_kw for kw, reserve_kw in others.values()))
        )
        spare_kw -= losses_kw.max(axis=1, initial=sum(tie.firm_kw[step] for tie in primitives.ties))
        formers = primitives.standing_formers[step] + powers.running @ fleet.reserve_share[step]
        unformed_kw = np.maximum(2 - formers, 0) * primitives.demand_kw[step]
    short_kw, others_kw = (np.maximum(kw - spare_kw, unformed_kw) for kw in (0.0, powers.unit_kw @ ~fleet.generates))
    return np.asarray(
        others_kw * primitives.shortfall_price + (short_kw - others_kw) * primitives.deferrable_shortfall_price
    )
