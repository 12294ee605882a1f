"""Decisions that allow for the forecast's spread.

The schedule values stored energy and the billing peak over days, or to the billing period's end. A dispatch carries
that value back over the coming day with the newest forecast, and solves a short look-ahead that ends on it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.control.problem.build import expectation, live_problem
from app.control.problem.horizon import NEXT_STEPS, valuation_edges
from app.control.problem.schedule_tracking import scheduled, with_losses
from app.control.snapshot import Snapshot
from app.forecasting.outlook import Outlook
from app.forecasting.paths import PATHS
from app.model.series import Floats
from app.model.settings import SEARCHES
from app.model.site import Site
from app.model.times import HOUR_S
from app.planning.lowering import lower
from app.planning.primitives import CostToGo, Primitives
from app.planning.problem import Problem
from app.planning.setup import dearest_price
from app.planning.solve import on_one_bus
from app.planning.value.kernels import MARGIN
from app.planning.value.lattice import Lattice, PathErrors, lattice_of
from app.planning.value.pool import Pool
from app.planning.value.sharing import costs_to_go
from app.planning.value.valuation import Valuation
from app.planning.value.worth import StoredWorth

# A few weeks show too few of the errors that set a peak, and one of them spoils the month. So their risk counts more.
RISK_WEIGHT = 2.0
# A valuation prices lost load as the site does, but at no less than this many times its dearest kWh.
LOST_LOAD_ABOVE_DEAREST = 10.0
COARSE_PEAKS, FINE_PEAKS = 9, 12


class Hedge(NamedTuple):
    """A dispatch's short look-ahead, and the valuation that it ends on."""

    problem: Problem
    valuation: Valuation
    costs_to_go: tuple[CostToGo, ...]
    peaks: list[int]
    """By step of `problem`: the billing peak that is defended, as its place in the valuation."""
    store_kw: Floats
    """By step: the stores' total power that allows best for errors; NaN where droop, and not the tie, takes them."""


def is_hedged(site: Site) -> bool:
    """Rules and searches are followed as they are. With no store and no demand charge there is nothing to value."""
    control, charged = site.control, bool(site.grid and site.grid.demand_charge)
    return not (control.by_rules or control.solver in ("rules", *SEARCHES)) and (bool(site.batteries) or charged)


def value_ahead(snapshot: Snapshot, until_s: int) -> tuple[StoredWorth, float | None]:
    """For the dispatches up to `until_s`; and the billing peak that the period is as likely to pass as not."""
    ahead = expectation(snapshot, valuation_edges(snapshot.site, snapshot.time_s), spread=True)
    problem = on_one_bus(with_losses(live_problem(snapshot, ahead.expected), snapshot))
    primitives, lattice, exposures = lower(_at_stake(problem)), _lattice(problem, ahead), _exposures(problem)
    peaks_kw, likely_kw = np.zeros(1), None
    if problem.billing_spans and not problem.islanded.all():
        reached_kw, top_kw = snapshot.reached_peak_kw, _highest_need_kw(primitives, lattice)
        if (likely_kw := snapshot.scheduled_peak_kw) is None:
            coarse_kw = _peaks_kw(problem, reached_kw, np.linspace(reached_kw, max(top_kw, reached_kw), COARSE_PEAKS))
            likely_kw = _likely_peak_kw(Valuation(primitives, lattice, coarse_kw, exposures), reached_kw)
        low_kw = max(likely_kw - (top_kw - reached_kw) / (COARSE_PEAKS - 1), reached_kw)
        span_kw = max(top_kw - low_kw, 0.2 * top_kw)
        peaks_kw = _peaks_kw(problem, reached_kw, low_kw + span_kw * np.linspace(0, 1, FINE_PEAKS) ** 2)
    valuation = Valuation(primitives, lattice, peaks_kw, exposures)
    ends_s = primitives.edges_s[1:]
    kept = (ends_s > snapshot.time_s + 22 * HOUR_S) & (ends_s <= until_s + 26 * HOUR_S)
    cost = valuation.expected[kept].min(axis=1)
    cost -= cost.min(axis=(1, 2), keepdims=True)
    worth = StoredWorth(ends_s[kept], peaks_kw, valuation.pool.levels_kwh, cost)
    return worth, None if likely_kw is None else _likely_peak_kw(valuation, snapshot.reached_peak_kw)


def hedge(snapshot: Snapshot, problem: Problem, ahead: Outlook, worth: StoredWorth) -> Hedge:
    site, reached_kw = problem.site, snapshot.reached_peak_kw
    shifts = scheduled(snapshot, problem, [load.points.shifted_kw for load in site.loads if load.shift_share])
    inputs = problem.inputs.with_values({point: np.nan_to_num(kw) for point, kw in shifts.items()})
    primitives, peaks_kw = lower(_at_stake(replace(problem, inputs=inputs))), np.zeros(1)
    if problem.billing_spans:
        above_kw = worth.peaks_kw[worth.peaks_kw > reached_kw]
        peaks_kw = _peaks_kw(problem, reached_kw, np.append(above_kw, (reached_kw + above_kw[:1]) / 2))
    steps = _look_ahead_steps(problem, primitives)
    first = 0 if site.grid else steps - 1  # in an island droop takes the errors, so only the value at the end is needed
    valuation = Valuation(primitives, _lattice(problem, ahead), peaks_kw, _exposures(problem), worth, first)
    reached = int(peaks_kw.searchsorted(reached_kw)) if problem.billing_spans else 0
    course = valuation.course(problem.steps if len(valuation.pool.stores) > 1 else steps, reached)
    short, served = problem if steps == problem.steps else problem.first_steps(steps), np.arange(steps) <= NEXT_STEPS
    if problem.billing_spans:
        free_kw = valuation.free_import_kw(course)[: min(NEXT_STEPS + 1, problem.billing_spans[0][1])].max()
        short = replace(short, state=replace(short.state, peak_kw=float(free_kw)))
    peaks, store_kw = course.peak_index[:steps].astype(int).tolist(), course.store_kw[:steps]
    to_go = costs_to_go(valuation, course, steps - 1)
    return Hedge(short, valuation, to_go, peaks, np.where(served & ~short.islanded, store_kw, np.nan))


def with_hedge(primitives: Primitives, found: Hedge) -> Primitives:
    """The short look-ahead's primitives, with what comes after it as a cost at its end."""
    # The costs to go leave out each store's own price of discharging.
    stores = tuple(replace(store, end_value=-Pool.price_of(store) * store.yield_per_kwh) for store in primitives.stores)
    hedged_kw = found.store_kw if found.valuation.pool.stores and not np.isnan(found.store_kw).all() else None
    return replace(primitives, stores=stores, costs_to_go=found.costs_to_go, hedged_store_kw=hedged_kw)


def _at_stake(problem: Problem) -> Problem:
    """With the lowest rank of load shed at about what that costs, or any risk at all would fill the stores.

    Higher ranks keep the look-ahead's weight, so that it still saves charge for them in a shortage.
    """
    prices, lowest = problem.prices, min(problem.prices.shed.values(), default=0.0)
    at_cost = max(lowest, LOST_LOAD_ABOVE_DEAREST * dearest_price(problem.site, problem.inputs)) / prices.shed_weight
    shed = {name: at_cost if price == lowest else price for name, price in prices.shed.items()}
    return replace(problem, prices=replace(prices, shed=shed))


def _look_ahead_steps(problem: Problem, primitives: Primitives) -> int:
    """Long enough for all that the valuation leaves out: timers, ramps, and what has to add up over a day."""
    targeted = len(primitives.stores) > 1 and problem.charge_targets
    if primitives.energy_caps or targeted or any(demand.shift_totals for demand in primitives.demands):
        return problem.steps
    minutes = 0.0
    for unit in primitives.committed:
        ramping = float(unit.high_kw[0] / min(unit.ramp_up_kw[0], unit.ramp_down_kw[0]) * primitives.hours[0] * 60)
        restarting = unit.min_down_minutes + unit.start_minutes + ramping + primitives.hours[0] * 60
        ordering = unit.start_minutes + (NEXT_STEPS + 2) * primitives.hours[0] * 60 * bool(unit.start_minutes)
        minutes = max(minutes, unit.min_up_minutes, restarting, ordering)
        if unit.needs:
            return problem.steps
    return max(int(primitives.elapsed_minutes.searchsorted(minutes)), NEXT_STEPS + 1)


def _lattice(problem: Problem, ahead: Outlook) -> Lattice:
    errors_kw, renewable_kw = np.zeros((2, 2, PATHS, problem.steps)), np.zeros(problem.steps)
    curtailable = {source.points.available_kw: source.curtailable for source in problem.site.renewables}
    for point, paths in ahead.paths.items():
        part, sign = int(curtailable.get(point, False)), 1 if curtailable.get(point, True) else -1
        errors_kw[0, part] += sign * (paths.kw - ahead.expected[point])
        errors_kw[1, part] += sign * paths.surprises_kw
        renewable_kw += part * ahead.expected[point]
    return lattice_of(PathErrors(*errors_kw[0], *errors_kw[1]), renewable_kw, problem.inputs.hours)


def _exposures(problem: Problem) -> Floats:
    """A battery that follows the grid meter keeps the errors from the tie."""
    return (
        problem.inputs.hours * 60 / problem.site.control.step_minutes * (not problem.site.meter_followers) * RISK_WEIGHT
    )


def _highest_need_kw(primitives: Primitives, lattice: Lattice) -> float:
    """The most that the tie might carry with the stores at rest."""
    renewable_kw = sum(flow.high_kw for flow in primitives.flows if flow.sign > 0 and not flow.draws)
    worst_kw = (lattice.demand_kw - lattice.renewable_kw + lattice.surprises_kw[:, :-1, MARGIN]).max(axis=1)
    return max(float((primitives.demand_kw + primitives.loss_kw - renewable_kw + worst_kw).max()), 1e-3)


def _peaks_kw(problem: Problem, reached_kw: float, wanted_kw: Floats) -> Floats:
    """With the peak reached; one for charging on top of the highest; and lower ones if a new period is in sight."""
    top_kw = max(float(wanted_kw.max(initial=0.0)), reached_kw)
    lower_kw = np.linspace(0, reached_kw, 6 * (len(problem.billing_spans) > 1))
    found = np.concatenate((lower_kw, [reached_kw, 1.25 * top_kw], wanted_kw))
    return np.unique(np.minimum(found, max(problem.import_limit_kw.max(), reached_kw)))


def _likely_peak_kw(valuation: Valuation, reached_kw: float) -> float:
    """Where a further kW starts to cost more than half of its charge, once what it saves later is taken off."""
    above = valuation.peaks_kw >= reached_kw
    peaks_kw, price = valuation.peaks_kw[above], valuation.peak_price(0)
    kwh, levels_kwh = valuation.pool.contents_kwh().sum(), valuation.pool.levels_kwh
    cost = np.array([np.interp(kwh, levels_kwh, row) for row in valuation.expected[0, 0, above]])
    return float(peaks_kw[np.argmin(cost + price * peaks_kw / 2)])
