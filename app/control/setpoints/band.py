"""The band in which batteries that follow the grid meter keep the tie, and how far each may move for it."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from app.model.points import GRID, BatteryPoints
from app.model.series import Floats
from app.planning.lowering import lower
from app.planning.primitives import Store
from app.planning.problem import Problem

_NEAR_KW = 1e-3
# Beyond the likely errors, a far one each way settles what the battery does when the forecast is plainly wrong.
_FAR_ODDS = 1e-4


class StepWorth(NamedTuple):
    """What a valuation says of one step."""

    store_kw: Floats
    """With `cost`: rising powers of all stores together, and the cost to go after each."""
    cost: Floats
    surprises_kw: Floats
    odds: Floats
    peak_kw: float
    """The billing peak that is defended."""


class Band(NamedTuple):
    lower_kw: float
    upper_kw: float
    down_kw: float = np.inf
    """With `up_kw`, how far the batteries together may move."""
    up_kw: float = np.inf


def band_setpoints(
    problem: Problem, step: int, values: Mapping[str, float], soc: Mapping[str, float], worth: StepWorth | None
) -> dict[str, float]:
    """`values` has the step's planned points, and `soc` the charges that it begins with."""
    if not problem.site.meter_followers or problem.islanded[step]:
        return {}
    following = {battery.id for battery in problem.site.meter_followers}
    stores = sorted((s for s in lower(problem).stores if s.id in following), key=lambda s: -s.conversion.round_trip)
    free_kw = np.array([_free_kw(store, step, values[store.kw_point], soc[store.id]) for store in stores])
    band = _by_rule(problem, step, values) if worth is None else _by_worth(problem, step, values, worth, free_kw.sum(0))
    found, left_kw = {GRID.lower_kw: band.lower_kw + 0.0, GRID.upper_kw: band.upper_kw + 0.0}, np.array(band[2:])
    for store, own_kw in zip(stores, free_kw, strict=True):
        down_kw, up_kw = moved_kw = np.minimum(own_kw, left_kw)
        points, left_kw = BatteryPoints.of(store.id), left_kw - moved_kw
        found[points.lower_kw], found[points.upper_kw] = (
            values[store.kw_point] + float(kw) for kw in (-down_kw, up_kw)
        )
    return found


def _free_kw(store: Store, step: int, kw: float, soc: float) -> tuple[float, float]:
    """How far it can move down and up. One that an operator holds stays where it is."""
    low_kw, high_kw = (kw, kw) if store.held[step] else store.power_range_kw(step, soc * store.capacity_kwh)
    return max(kw - low_kw, 0.0), max(high_kw - kw, 0.0)


def _peak_kw(problem: Problem, step: int) -> float:
    spans = (reached_kw for first, stop, reached_kw in problem.billing_spans if first <= step < stop)
    return min(next(spans, np.inf), problem.import_limit_kw)


def _by_rule(problem: Problem, step: int, values: Mapping[str, float]) -> Band:
    """With no valuation: the rule strategies' own bands, or else the one that keeps to the plan's intent."""
    control, tie_kw, peak_kw = problem.site.control, values[GRID.kw], _peak_kw(problem, step)
    if control.strategy == "peak-shaving":
        return Band(peak_kw, peak_kw)
    if control.by_rules and not problem.charge_targets:
        return Band(0.0, 0.0)
    moving = any(abs(values[battery.points.kw]) > _NEAR_KW for battery in problem.site.batteries)
    if moving and min(abs(tie_kw), abs(tie_kw - peak_kw)) < _NEAR_KW:
        return Band(tie_kw, tie_kw)
    return Band(-problem.export_limit_kw if tie_kw < -_NEAR_KW else 0.0, max(tie_kw, peak_kw))


def _by_worth(problem: Problem, step: int, values: Mapping[str, float], worth: StepWorth, free_kw: Floats) -> Band:
    """The band with the least expected cost.

    The tie's cost bends at its limits, at 0 and at the peak. Between two bends one power of the stores is best, so
    the band's edges are sought among the bends, and the stores' limits among those powers.
    """
    (tie,), hours = lower(problem).ties, float(problem.inputs.hours[step])
    kw = sum(values[battery.points.kw] for battery in problem.site.batteries)
    low_kw, high_kw, peak_kw = float(tie.low_kw[step]), float(tie.high_kw[step]), min(worth.peak_kw, tie.high_kw[step])
    buying, selling = tie.feed_price[step] + tie.emission_price, min(tie.draw_price[step], tie.feed_price[step])
    # Beyond the peak lies the demand charge, and beyond the tie's limit, shedding.
    shedding = max(problem.prices.shed.values(), default=buying) * problem.prices.shed_weight
    over = buying + tie.peaks[0].price_per_kw / hours if tie.peaks else shedding
    bends_kw, prices = (
        np.array([low_kw, 0.0, peak_kw, high_kw]),
        np.array([min(selling, 0), selling, buying, over, shedding]),
    )
    powers_kw = np.clip(np.append(worth.store_kw, kw), kw - free_kw[0], kw + free_kw[1])
    to_go = np.interp(powers_kw, worth.store_kw, worth.cost) + 1e-7 * hours * powers_kw
    best_kw = powers_kw[(to_go - hours * prices[:, None] * powers_kw).argmin(axis=1)] - kw
    bands = _candidates(bends_kw.tolist(), best_kw)

    spilled_kw = sum(values[r.points.available_kw] - values[r.points.kw] for r in problem.site.renewables)
    far_kw = [low_kw - free_kw[0], -free_kw[0] / 2, peak_kw + free_kw[1] / 2, high_kw + free_kw[1]]
    tie_kw = np.append(values[GRID.kw] - spilled_kw + worth.surprises_kw, far_kw)
    odds = np.append(worth.odds, _FAR_ODDS * np.array([1e-2, 1, 1, 1e-2]) * min(1.0, abs(buying) / over + 0.1))
    lower_kw, upper_kw, down_kw, up_kw = bands.T[:, :, None]
    moved_kw = np.clip(tie_kw - np.clip(tie_kw, lower_kw, upper_kw), -down_kw, up_kw)
    left_kw = tie_kw - moved_kw
    rate = prices[0] * left_kw + np.maximum(left_kw[..., None] - bends_kw, 0.0) @ np.diff(prices)
    cost = (hours * rate + np.interp(kw + moved_kw, worth.store_kw, worth.cost) + 1e-7 * hours * moved_kw) @ odds
    return Band(*bands[(cost <= cost.min() + 1e-12 * (1 + abs(cost.min()))).argmax()].tolist())


def _candidates(bends_kw: Sequence[float], moves_kw: Floats) -> Floats:
    """Rows of a band's four numbers. Of equals the first is taken, so narrow bands about 0 come first."""
    edges = sorted(
        combinations_with_replacement(sorted(set(bends_kw)), 2), key=lambda pair: abs(pair[0]) + abs(pair[1])
    )
    downs, ups = (sorted(set(np.maximum(sign * moves_kw, 0.0).tolist()), reverse=True) for sign in (-1, 1))
    return np.array([(*pair, down, up) for pair in edges for down in downs for up in ups])
