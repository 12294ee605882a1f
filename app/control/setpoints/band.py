"""The band in which batteries that follow the grid meter keep the tie, and how far each may move for it."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from app.model.points import GRID, SITE, BatteryPoints
from app.model.series import Floats
from app.planning.couplings import ceilings_kw
from app.planning.lowering import lower
from app.planning.network.bottlenecks import Bottlenecks
from app.planning.primitives import Group, Primitives, Store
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
    """The most import that raises no billing peak beyond the level that is defended."""


class Band(NamedTuple):
    lower_kw: float
    upper_kw: float
    least_kw: float = -np.inf
    """With the next two, counted from the batteries' planned power: their limits, and their best fixed power."""
    most_kw: float = np.inf
    fixed_kw: float = 0.0


def band_setpoints(
    problem: Problem,
    step: int,
    values: Mapping[str, float],
    soc: Mapping[str, float],
    worth: StepWorth | None,
    bottlenecks: Bottlenecks | None = None,
) -> dict[str, float]:
    """`values` has the step's planned points, and `soc` the charges that it begins with."""
    following = {battery.id for battery in problem.site.meter_followers}
    stores = sorted((s for s in lower(problem).stores if s.id in following), key=lambda s: -s.conversion.round_trip)
    free_kw = np.array([_free_kw(lower(problem), store, step, values, soc[store.id]) for store in stores])
    if bottlenecks:
        free_kw = bottlenecks.shared_room_kw(values, [store.id for store in stores], free_kw)
    total_kw = free_kw.sum(axis=0)
    if problem.islanded[step]:  # the tie is about to open, or carries only what would be shed
        band = Band(values[GRID.kw], values[GRID.kw])
    else:
        band = _by_rule(problem, step, values) if worth is None else _by_worth(problem, step, values, worth, total_kw)
    found = {GRID.lower_kw: band.lower_kw + 0.0, GRID.upper_kw: band.upper_kw + 0.0}
    left_kw = np.array([band.least_kw, band.fixed_kw, band.most_kw])
    for store, (down_kw, up_kw) in zip(stores, free_kw, strict=True):
        points, moved_kw = BatteryPoints.of(store.id), np.clip(left_kw, -down_kw, up_kw)
        if 0 < abs(values[points.kw] + moved_kw[1]) < store.dead_band_kw:
            moved_kw = np.array([min(moved_kw[0], 0.0), 0.0, max(moved_kw[2], 0.0)])
        found |= zip(
            (points.lower_kw, points.kw, points.upper_kw), (values[points.kw] + moved_kw).tolist(), strict=True
        )
        left_kw -= moved_kw
    if not problem.islanded[step] and _rule_tie_kw(problem, step) is not None:
        for points in _resting_until_needed(problem, step):
            found[points.kw] = min(max(found[points.lower_kw], 0.0), found[points.upper_kw])
    return found


def _resting_until_needed(problem: Problem, step: int) -> list[BatteryPoints]:
    """A store that acts after one that loses less starts from rest, and so gets only what that one cannot take or give.

    At a planned power it would keep going when the forecast failed, and the better store would make up for it.
    """
    stores = {store.id: store for store in lower(problem).stores}
    found, best = [], 0.0
    for store in (stores[battery.id] for battery in problem.site.meter_followers):
        if store.available[step] and not store.held[step]:
            if store.conversion.round_trip < best:
                found.append(BatteryPoints.of(store.id))
            best = max(best, store.conversion.round_trip)
    return found


def lifted_ceilings(problem: Problem, step: int, values: Mapping[str, float]) -> dict[str, float]:
    """Where a rule holds the tie, free power that only the export limit turns away is left to the export limiter.

    Under a ceiling at the forecast need, the stores would cover any more demand while that power was spilled.
    """
    if problem.islanded[step] or _rule_tie_kw(problem, step) is None:
        return {}
    site, primitives = problem.site, lower(problem)
    is_held = any(each.held[step] for each in (*primitives.committed, *primitives.stores))  # a surplus would move it
    # The plant's limiter may know only the limit in the site's file.
    is_narrowed = problem.inputs.get(GRID.max_export_kw, np.nan)[step] <= problem.export_limit_kw[step]
    if is_held or is_narrowed or values[GRID.kw] > _NEAR_KW - problem.export_limit_kw[step]:
        return {}
    return {source.points.limit_kw: source.rated_kw for source in site.renewables if source.cost_per_kwh <= 0}


def _free_kw(
    primitives: Primitives, store: Store, step: int, values: Mapping[str, float], soc: float
) -> tuple[float, float]:
    """How far it can move down and up. One that an operator holds stays where it is."""
    kw, others = values[store.kw_point], [each for each in primitives.all if each.group not in (Group.STORE, Group.TIE)]
    low_kw, high_kw = (kw, kw) if store.held[step] else store.power_range_kw(step, soc * store.capacity_kwh)
    supply_kw, demand_kw = (sum(values[each.kw_point] for each in others if each.sign == sign) for sign in (1, -1))
    if primitives.covers_largest_loss:  # charging that droop could not undo has to be covered by the others
        spare_kw = max(values[SITE.reserve_kw] - values[SITE.reserve_needed_kw], 0.0)
        low_kw = max(low_kw, min(kw, store.firm_kw[step] - store.most_reserve_kw) - spare_kw)
    least_kw, most_kw = store.within_grid_rules(step, supply_kw, demand_kw)
    return max(kw - max(low_kw, float(least_kw)), 0.0), max(min(high_kw, float(most_kw)) - kw, 0.0)


def free_import_kw(problem: Problem, step: int) -> float:
    """The most that raises no billing peak."""
    (tie,) = lower(problem).ties
    return min(float(ceilings_kw(tie.peaks, np.zeros(problem.steps))[step]), float(problem.import_limit_kw[step]))


def _rule_tie_kw(problem: Problem, step: int) -> float | None:
    """The power at which a rule strategy holds the tie, whatever the forecast."""
    control = problem.site.control
    if control.strategy == "peak-shaving":
        return free_import_kw(problem, step)
    return 0.0 if control.by_rules and not problem.charge_targets else None


def _by_rule(problem: Problem, step: int, values: Mapping[str, float]) -> Band:
    """With no valuation: the rule strategies' own bands, or else the one that keeps to the plan's intent."""
    if (held_kw := _rule_tie_kw(problem, step)) is not None:
        return Band(held_kw, held_kw)
    tie_kw, peak_kw = values[GRID.kw], free_import_kw(problem, step)
    moving = any(abs(values[battery.points.kw]) > _NEAR_KW for battery in problem.site.batteries)
    if moving and min(abs(tie_kw), abs(tie_kw - peak_kw)) < _NEAR_KW:
        return Band(tie_kw, tie_kw)
    return Band(-float(problem.export_limit_kw[step]) if tie_kw < -_NEAR_KW else 0.0, max(tie_kw, peak_kw))


def _by_worth(problem: Problem, step: int, values: Mapping[str, float], worth: StepWorth, free_kw: Floats) -> Band:
    """The fixed power, and then the band about it, with the least expected cost.

    The tie's cost bends at its limits, at 0 and at the peak. Between two bends one power of the stores is best, so
    the band's edges are sought among the bends, and the stores' limits among those powers.
    """
    hours, (bends_kw, prices) = float(problem.inputs.hours[step]), _tie_prices(problem, step, worth.peak_kw)
    planned_kw = sum(values[battery.points.kw] for battery in problem.site.batteries)

    def to_go(moved_kw: Floats) -> Floats:
        return np.asarray(np.interp(planned_kw + moved_kw, worth.store_kw, worth.cost) + 1e-7 * hours * moved_kw)

    def cost(tie_kw: Floats, moved_kw: Floats) -> Floats:
        left_kw = tie_kw - moved_kw
        rate = prices[0] * left_kw + np.maximum(left_kw[..., None] - bends_kw, 0.0) @ np.diff(prices)
        return np.asarray(hours * rate + to_go(moved_kw))

    spilled_kw = sum(values[r.points.available_kw] - values[r.points.kw] for r in problem.site.renewables)
    likely_kw = values[GRID.kw] - spilled_kw + worth.surprises_kw
    moves_kw = np.clip(np.append(worth.store_kw - planned_kw, 0.0), -free_kw[0], free_kw[1])
    best_kw = moves_kw[(to_go(moves_kw) - hours * prices[:, None] * moves_kw).argmin(axis=1)]
    # A fixed power keeps the tie within its limits if the forecast holds.
    fixed_kw = np.concatenate(([0.0], best_kw, np.subtract.outer(likely_kw, bends_kw).ravel()))
    fixed_kw = np.clip(fixed_kw, *np.clip(values[GRID.kw] - bends_kw[[-1, 0]], -free_kw[0], free_kw[1]))
    fixed_kw = fixed_kw[_first_least(cost(likely_kw, fixed_kw[:, None]) @ worth.odds)]

    far_kw = bends_kw + np.array([-1, -0.5, 0.5, 1]) * free_kw[[0, 0, 1, 1]]
    far_odds = _FAR_ODDS * np.array([1e-2, 1, 1, 1e-2]) * min(1.0, abs(prices[2]) / prices[3] + 0.1)
    tie_kw, bands = np.append(likely_kw, far_kw), _candidates(bends_kw.tolist(), best_kw, fixed_kw)
    lower_kw, upper_kw, least_kw, most_kw = bands.T[:, :, None]
    moved_kw = np.clip(tie_kw - np.clip(tie_kw - fixed_kw, lower_kw, upper_kw), least_kw, most_kw)
    return Band._make(
        [*bands[_first_least(cost(tie_kw, moved_kw) @ np.append(worth.odds, far_odds))].tolist(), fixed_kw]
    )


def _tie_prices(problem: Problem, step: int, peak_kw: float) -> tuple[Floats, Floats]:
    """The four bends, and the price below, between and above them: beyond the peak its charge, and then shedding."""
    (tie,) = lower(problem).ties
    buying, selling = tie.feed_price[step] + tie.emission_price, min(tie.draw_price[step], tie.feed_price[step])
    shedding = max(problem.prices.shed.values(), default=1.0) * problem.prices.shed_weight
    charges = [peak.price_per_kw for peak in tie.peaks if step in peak.steps]
    over = abs(buying) + sum(charges) / problem.inputs.hours[step] + 1e-9 if charges else shedding
    bends_kw = np.array([tie.low_kw[step], 0.0, min(peak_kw, tie.high_kw[step]), tie.high_kw[step]])
    return bends_kw, np.array([min(selling, 0.0), selling, buying, over, max(shedding, over)])


def _first_least(costs: Floats) -> int:
    return int((costs <= costs.min() + 1e-12 * (1 + abs(costs.min()))).argmax())


def _candidates(bends_kw: Sequence[float], moves_kw: Floats, fixed_kw: float) -> Floats:
    """Rows of a band's edges and limits. Of equals the first is taken, so narrow bands about 0 come first."""
    edges = sorted(
        combinations_with_replacement(sorted(set(bends_kw)), 2), key=lambda pair: abs(pair[0]) + abs(pair[1])
    )
    leasts, mosts = (sorted(set(limit(moves_kw, fixed_kw).tolist())) for limit in (np.minimum, np.maximum))
    return np.array([(*pair, least, most) for pair in edges for least in leasts for most in reversed(mosts)])
