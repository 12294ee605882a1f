"""Decisions that allow for the forecast's spread.

The schedule values stored energy and the billing peak over days, or to the billing period's end. A dispatch carries
that value back over the coming day with the newest forecast, and solves a short look-ahead that ends on it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.control.peaks import defended_peaks_kw, paid_peaks_kw, scheduled_peaks_kw
from app.control.problem.build import expectation, live_problem
from app.control.problem.horizon import valuation_edges
from app.control.problem.levelling import levelled_draws_kw
from app.control.problem.schedule_tracking import scheduled, with_losses
from app.control.snapshot import Snapshot
from app.forecasting.outlook import Outlook
from app.forecasting.paths import PATHS
from app.model.series import Floats
from app.model.setpoints import NEXT_STEPS
from app.model.settings import SEARCHES
from app.model.site import Site
from app.model.times import HOUR_S
from app.planning.couplings import CostToGo, PricedPeak
from app.planning.lowering import lower
from app.planning.primitives import Primitives
from app.planning.problem import Problem
from app.planning.setup import dearest_price
from app.planning.solve import on_one_bus
from app.planning.value.kernels import MARGIN
from app.planning.value.lattice import Lattice, PathErrors, lattice_of
from app.planning.value.pool import Pool
from app.planning.value.sharing import costs_to_go
from app.planning.value.valuation import Valuation
from app.planning.value.view import View, clipping_steps, viewed
from app.planning.value.worth import StoredWorth

# A few weeks show too few of the errors that set a peak, and one of them spoils the month. So their risk counts more.
RISK_WEIGHT = 2.0
# A valuation prices lost load as the site does, but at no less than this many times its dearest kWh.
LOST_LOAD_ABOVE_DEAREST = 10.0
COARSE_PEAKS, FINE_PEAKS = 9, 12
NO_CHARGE = ""


class Hedge(NamedTuple):
    """A dispatch's short look-ahead, and the valuation that it ends on."""

    problem: Problem
    valuation: Valuation
    costs_to_go: tuple[CostToGo, ...]
    peaks: list[int]
    """By step of `problem`: the billing peak that is defended, as its place in the valuation."""
    store_kw: Floats
    """By step: the stores' total power that allows best for errors; NaN where droop, and not the tie, takes them."""
    levels_kw: Mapping[str, float]
    """By demand charge, the level that is defended now."""


def is_hedged(site: Site) -> bool:
    """Rules and searches are followed as they are. With no store and no demand charge there is nothing to value."""
    control, charged = site.control, bool(site.demand_charges)
    return not (control.by_rules or control.solver in ("rules", *SEARCHES)) and (bool(site.batteries) or charged)


def value_ahead(snapshot: Snapshot, until_s: int) -> tuple[dict[str, StoredWorth], dict[str, float]]:
    """For the dispatches up to `until_s`; and each billing peak that its period is as likely to pass as not.

    Demand charges are valued one at a time, the dearest first, with import kept to the others' latest levels.
    """
    site, levels_kw, worths = snapshot.site, scheduled_peaks_kw(snapshot), {}
    ahead = expectation(snapshot, valuation_edges(site, snapshot.time_s), spread=True)
    problem = on_one_bus(with_losses(live_problem(snapshot, ahead.expected, {}), snapshot))
    problem = replace(problem, drawn_kw=levelled_draws_kw(problem)) if site.deferrable_loads else problem
    primitives, lattice = lower(_at_stake(problem)), _lattice(problem, ahead)
    paid_kw = paid_peaks_kw(site, snapshot.memory, snapshot.time_s)
    counting = [] if problem.islanded.all() else list(_present_peaks(primitives))
    levels_kw = {name: max(kw, paid_kw[name]) for name, kw in levels_kw.items() if name in counting}
    ends_s = primitives.edges_s[1:]
    kept = (ends_s > snapshot.time_s + 22 * HOUR_S) & (ends_s <= until_s + 26 * HOUR_S)
    for name in sorted(counting, key=lambda name: -site.demand_charges[name].dearest_per_kw) or [NO_CHARGE]:
        view = viewed(primitives, name, levels_kw)
        peaks_kw = _fine_peaks_kw(problem, view, lattice, paid_kw[name], levels_kw.get(name)) if name else np.zeros(1)
        valuation = Valuation(view, lattice, peaks_kw, _exposures(problem))
        cost = valuation.expected[kept].min(axis=1)
        cost -= cost.min(axis=(1, 2), keepdims=True)
        worths[name] = StoredWorth(ends_s[kept], peaks_kw, valuation.pool.levels_kwh, cost)
        levels_kw |= {name: _likely_peak_kw(valuation, paid_kw[name])} if name else {}
    return worths, levels_kw


def _present_peaks(primitives: Primitives) -> dict[str, PricedPeak]:
    """By demand charge, for those that have hours left in the present billing period."""
    return {p.name: p for tie in primitives.ties for p in tie.peaks if not p.span.start and len(p.steps)}


def _fine_peaks_kw(problem: Problem, view: View, lattice: Lattice, paid_kw: float, likely_kw: float | None) -> Floats:
    """They crowd about the likely peak, which a coarse valuation finds if it is not known."""
    top_kw = _highest_need_kw(view.primitives, lattice)
    if likely_kw is None:
        coarse_kw = _peaks_kw(problem, view, paid_kw, np.linspace(paid_kw, max(top_kw, paid_kw), COARSE_PEAKS))
        likely_kw = _likely_peak_kw(Valuation(view, lattice, coarse_kw, _exposures(problem)), paid_kw)
    low_kw = max(likely_kw - (top_kw - paid_kw) / (COARSE_PEAKS - 1), paid_kw)
    span_kw = max(top_kw - low_kw, 0.2 * top_kw)
    return _peaks_kw(problem, view, paid_kw, low_kw + span_kw * np.linspace(0, 1, FINE_PEAKS) ** 2)


def hedge(snapshot: Snapshot, problem: Problem, ahead: Outlook, worths: Mapping[str, StoredWorth]) -> Hedge:
    site = problem.site
    primitives, peaks_kw, reached = lower(_at_stake(_as_shifted(snapshot, problem))), np.zeros(1), 0
    present = _present_peaks(primitives)
    # The peak that is valued is the one that import meets first: it counts soonest, and at the lowest level.
    name = min(worths, key=lambda each: (p.steps[0], p.reached_kw) if (p := present.get(each)) else (np.inf, 0.0))
    levels_kw = {each: peak.reached_kw for each, peak in present.items()}
    view, worth = viewed(primitives, name or next(iter(present), name), levels_kw), worths[name]
    if own := [peak for tie in view.primitives.ties for peak in tie.peaks]:
        paid_kw = paid_peaks_kw(site, snapshot.memory, snapshot.time_s)[own[0].name]
        above_kw = worth.peaks_kw[worth.peaks_kw > paid_kw]
        peaks_kw = _peaks_kw(problem, view, paid_kw, np.append(above_kw, (paid_kw + above_kw[:1]) / 2))
        reached = int(peaks_kw.searchsorted(paid_kw))
    steps = _look_ahead_steps(problem, primitives)
    first = 0 if site.grid else steps - 1  # in an island droop takes the errors, so only the value at the end is needed
    valuation = Valuation(view, _lattice(problem, ahead), peaks_kw, _exposures(problem), worth, first)
    course = valuation.course(problem.steps if len(valuation.pool.stores) > 1 else steps, reached)
    short, served = problem if steps == problem.steps else problem.first_steps(steps), np.arange(steps) <= NEXT_STEPS
    peaks, store_kw = course.peak_index[:steps].tolist(), course.store_kw[:steps]
    defended_kw = defended_peaks_kw(site, snapshot.memory, snapshot.schedule, snapshot.time_s)
    if own:
        free_kw = float(valuation.free_import_kw(course)[: min(NEXT_STEPS + 1, own[0].span.stop)].max())
        raised = {each.name: short.state.peaks[each.name]._replace(reached_kw=free_kw) for each in view.joined}
        short = replace(short, state=replace(short.state, peaks={**short.state.peaks, **raised}))
        defended_kw |= dict.fromkeys(raised, float(peaks_kw[peaks[0]]))
    is_hedged_step = served & ~short.islanded & ~clipping_steps(view.primitives)[:steps]
    is_hedged_step &= not site.covers_largest_unit  # a valuation sees that rule too roughly to dictate a power
    to_go = costs_to_go(valuation, course, steps - 1)
    return Hedge(short, valuation, to_go, peaks, np.where(is_hedged_step, store_kw, np.nan), defended_kw)


def with_hedge(primitives: Primitives, found: Hedge) -> Primitives:
    """The short look-ahead's primitives, with what comes after it as a cost at its end."""
    # The costs to go leave out each store's own price of discharging.
    stores = tuple(replace(store, end_value=-Pool.price_of(store) * store.yield_per_kwh) for store in primitives.stores)
    hedged_kw = found.store_kw if found.valuation.pool.stores and not np.isnan(found.store_kw).all() else None
    return replace(primitives, stores=stores, costs_to_go=found.costs_to_go, hedged_store_kw=hedged_kw)


def _as_shifted(snapshot: Snapshot, problem: Problem) -> Problem:
    """With the schedule's shifts of load."""
    if not (points := [load.points.shifted_kw for load in problem.site.loads if load.shift_share]):
        return problem
    shifts = {point: np.nan_to_num(kw) for point, kw in scheduled(snapshot, problem, points).items()}
    return replace(problem, inputs=problem.inputs.with_values(shifts))


def _at_stake(problem: Problem) -> Problem:
    """With the lowest rank of load shed at about what that costs, or any risk at all would fill the stores.

    Higher ranks keep the look-ahead's weight, so that it still saves charge for them in a shortage.
    """
    prices, lowest = problem.prices, min(problem.prices.shed.values(), default=0.0)
    at_cost = max(lowest, LOST_LOAD_ABOVE_DEAREST * dearest_price(problem.site, problem.inputs)) / prices.shed_weight
    shed = {name: at_cost if price == lowest else price for name, price in prices.shed.items()}
    is_rule = problem.site.covers_largest_unit or prices.missed_need  # and then priced far above what is at stake
    shortfall = min(prices.shortfall, at_cost * prices.shed_weight / 2) if is_rule else prices.shortfall
    return replace(problem, prices=replace(prices, shed=shed, shortfall=shortfall))


def _look_ahead_steps(problem: Problem, primitives: Primitives) -> int:
    """Long enough for all that the valuation leaves out: timers, ramps, and what has to add up over a day."""
    targeted = len(primitives.stores) > 1 and problem.charge_targets
    if primitives.energy_caps or targeted or any(demand.shift_totals for demand in primitives.demands):
        return problem.steps
    minutes, step_minutes = 0.0, primitives.hours.item(0) * 60
    for unit in primitives.committed:
        ramping = float(unit.high_kw[0] / min(unit.ramp_up_kw[0], unit.ramp_down_kw[0])) * step_minutes
        restarting = unit.min_down_minutes + unit.start_minutes + ramping + step_minutes
        ordering = unit.start_minutes + (NEXT_STEPS + 2) * step_minutes * bool(unit.start_minutes)
        minutes = max(minutes, unit.min_up_minutes, restarting, ordering)
    return max(int(primitives.elapsed_minutes.searchsorted(minutes)), NEXT_STEPS + 1)


def _lattice(problem: Problem, ahead: Outlook) -> Lattice:
    site, expected = problem.site, ahead.expected
    spread = _path_errors(problem, {point: paths.kw - expected[point] for point, paths in ahead.paths.items()})
    surprises = None
    if site.grid:
        surprises = _path_errors(problem, {point: paths.surprises_kw() for point, paths in ahead.paths.items()})
    curtailable_kw = (expected[source.points.available_kw] for source in site.renewables if source.curtailable)
    return lattice_of(spread, surprises, sum(curtailable_kw, np.zeros(problem.steps)), problem.inputs.hours)


def _path_errors(problem: Problem, errors_kw: Mapping[str, Floats]) -> PathErrors:
    demand_kw, renewable_kw = np.zeros((2, problem.steps, PATHS)).transpose(0, 2, 1)  # laid out as paths are
    for load in problem.site.loads:
        demand_kw += errors_kw[load.points.demand_kw]
    for source in problem.site.renewables:
        if source.curtailable:
            renewable_kw += errors_kw[source.points.available_kw]
        else:
            demand_kw -= errors_kw[source.points.available_kw]
    return PathErrors(demand_kw, renewable_kw)


def _exposures(problem: Problem) -> Floats:
    """A battery that follows the grid meter keeps the errors from the tie."""
    return (
        problem.inputs.hours * 60 / problem.site.control.step_minutes * (not problem.site.meter_followers) * RISK_WEIGHT
    )


def _highest_need_kw(primitives: Primitives, lattice: Lattice) -> float:
    """The most that the tie might carry with the stores at rest."""
    counted = np.concatenate([peak.steps for peak in primitives.ties[0].peaks])
    worst_kw = (lattice.demand_kw - lattice.renewable_kw + lattice.surprises_kw[:, :-1, MARGIN]).max(axis=1)
    return max(float((primitives.net_demand_kw + worst_kw)[counted].max()), 1e-3)


def _peaks_kw(problem: Problem, view: View, reached_kw: float, wanted_kw: Floats) -> Floats:
    """With the peak reached; one for charging on top of the highest; and lower ones if a new period is in sight."""
    top_kw = max(float(wanted_kw.max(initial=0.0)), reached_kw)
    lower_kw = np.linspace(0, reached_kw, 6 * (len(view.primitives.ties[0].peaks) > 1))
    found = np.concatenate((lower_kw, [reached_kw, 1.25 * top_kw], wanted_kw))
    return np.unique(np.minimum(found, max(problem.import_limit_kw.max(), reached_kw)))


def _likely_peak_kw(valuation: Valuation, reached_kw: float) -> float:
    """Where a further kW starts to cost more than half of its charge, once what it saves later is taken off."""
    above = valuation.peaks_kw >= reached_kw
    peaks_kw, price = valuation.peaks_kw[above], valuation.peak_price(0)
    kwh, levels_kwh = sum(valuation.pool.initial_kwh), valuation.pool.levels_kwh
    cost = np.array([np.interp(kwh, levels_kwh, row) for row in valuation.expected[0, 0, above]])
    return float(peaks_kw[np.argmin(cost + price * valuation.view.billed_kw(peaks_kw) / 2)])
