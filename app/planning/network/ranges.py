"""How far real powers may move in one step, and in what order."""

from typing import Generic, NamedTuple

import numpy as np

from app.model.series import Amount, Floats
from app.planning.primitives import CommittedUnit, Demand, Primitive

ORDINARY, RELUCTANT, SHEDDING, SURPLUS = range(4)
"""Priorities: no power moves while one of a lower number could do the job."""


class PowerRange(NamedTuple, Generic[Amount]):
    """Signed as the points are. Of one asset, or as arrays by real power in the order of `Variables`."""

    low_kw: Amount
    high_kw: Amount
    price_per_kwh: Amount
    """What more of a source costs, or what more of a load is worth."""
    priority: Amount


def preference_of(primitive: Primitive, kw: Floats | float) -> tuple[Floats, int]:
    """Its price by step, and its priority."""
    if isinstance(primitive, CommittedUnit) and primitive.need_price:
        return primitive.marginal_price(kw) + primitive.need_price, RELUCTANT
    return primitive.marginal_price(kw), SHEDDING if isinstance(primitive, Demand) else ORDINARY


def move_costs(ranges: PowerRange[Floats]) -> tuple[Floats, Floats]:
    """For each power, the cost of a kW that adds supply and of one that takes it away.

    Ordinary costs lie between 0.1 and 1.9, so they follow the merit order and no pair of moves pays for itself.
    Undoing shedding or a surplus costs next to nothing.
    """
    ordinary, shedding = ranges.priority < SHEDDING, ranges.priority == SHEDDING
    price = np.where(ordinary, ranges.price_per_kwh, 0.0)
    merit, friction = 0.9 * price / (np.abs(price).max() or 1.0), np.where(ranges.priority == RELUCTANT, 3.0, 1.0)
    adding, taking = friction + merit, friction - merit
    if shedding.any():
        worth = np.maximum(ranges.price_per_kwh[shedding], 1e-9)
        dearness = 1 + np.log(worth / worth.min())
        adding[shedding], taking[shedding] = 1e4 * dearness, 0.05 / dearness
    adding[ranges.priority == SURPLUS], taking[ranges.priority == SURPLUS] = 0.01, 1e6
    return adding, taking


def supplied(sign: Floats, wanted_kw: Floats, ranges: PowerRange[Floats], missing_kw: float) -> Floats:
    """The powers inside their ranges, with `missing_kw` more supply (or less) in merit order."""
    kw = np.minimum(np.maximum(wanted_kw, ranges.low_kw), ranges.high_kw)
    missing_kw -= float(sign @ (kw - wanted_kw))
    direction = sign if missing_kw > 0 else -sign
    reach, left_kw = np.where(direction > 0, ranges.high_kw - kw, kw - ranges.low_kw), abs(missing_kw)
    for row in np.argsort(move_costs(ranges)[int(missing_kw < 0)], kind="stable"):
        if left_kw < 1e-9:
            break
        move = min(reach[row], left_kw)
        kw[row] += direction[row] * move
        left_kw -= move
    return kw
