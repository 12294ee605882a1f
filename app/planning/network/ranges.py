"""How far real powers may move in one step, and in what order."""

from collections.abc import Mapping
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
    sharing_kw: Amount | float = 0.0
    """Above 0 for units that are all at one share of this rating."""


def from_one_share(ranges: PowerRange[Floats]) -> PowerRange[Floats]:
    """No unit that shares load goes lower than all of them can."""
    if not (shares := np.greater(ranges.sharing_kw, 0)).any():
        return ranges
    least_share = np.divide(ranges.low_kw, ranges.sharing_kw, np.zeros(len(shares)), where=shares).max()
    return ranges._replace(low_kw=np.where(shares, least_share * ranges.sharing_kw, ranges.low_kw))


def evened(ranges: PowerRange[Floats], kw: Floats) -> Floats:
    """The same total, with the units that share load at one share."""
    if not (shares := np.greater(ranges.sharing_kw, 0)).any():
        return kw
    return np.where(shares, ranges.sharing_kw * kw[shares].sum() / np.sum(ranges.sharing_kw), kw)


def pooled(ranges: PowerRange[Floats], per_kw: Floats) -> Floats:
    """[row, power]: the effects of moves, where a move of a unit that shares load is spread over them all."""
    if not (shares := np.greater(ranges.sharing_kw, 0)).any():
        return per_kw
    return np.where(shares, (per_kw @ ranges.sharing_kw / np.sum(ranges.sharing_kw))[:, None], per_kw)


def stacked(row: Mapping[str, int], kw: Floats, movable: Mapping[str, PowerRange[float]]) -> PowerRange[Floats]:
    """For all real powers and then the surplus. What is not `movable` stays at its `kw`."""
    given = [movable.get(name, PowerRange(kw[place], kw[place], 0.0, ORDINARY)) for name, place in row.items()]
    return from_one_share(PowerRange(*np.array([*given, PowerRange(0.0, np.inf, 0.0, SURPLUS)]).T))


def preference_of(primitive: Primitive, kw: Floats | float) -> tuple[Floats, int]:
    """Its price by step, and its priority."""
    if isinstance(primitive, CommittedUnit) and primitive.sign < 0:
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
    return evened(ranges, kw)
