"""The needs of deferrable loads in live control."""

from dataclasses import replace

import numpy as np

from app.control.peaks import paid_peaks_kw, scheduled_peaks_kw
from app.control.problem.reserve import likely_error_kw
from app.control.problem.schedule_tracking import with_commitment
from app.control.snapshot import Snapshot
from app.model.assets.deferrable import Need
from app.model.series import Floats, Ints
from app.model.times import DAY_S, billing_periods
from app.planning.couplings import PricedPeak
from app.planning.lowering import lower
from app.planning.primitives import Primitives
from app.planning.problem import Problem

SLIGHT_SHARE = 0.05
MARGIN_SHARE = 0.05
_DEARNESS_SHARES = (0.0, 0.1, 0.2, 0.35, 0.5, 1.0, 4.0)


def open_needs(snapshot: Snapshot, edges_s: Ints) -> tuple[Need, ...]:
    """Those that reach into these steps, each with what it still lacks. One that is open has the present step."""
    site, time_s, found = snapshot.site, snapshot.time_s, []
    for need in (*site.needs(time_s, int(edges_s[-1])), *snapshot.active_tasks):
        if kwh := need.left_kwh(snapshot.memory.delivered_kwh.get(need.id, 0.0)):
            found.append(need._replace(from_s=int(edges_s[0]) if need.from_s <= time_s else need.from_s, kwh=kwh))
    return tuple(found)


def cut_at_windows(snapshot: Snapshot, edges_s: Ints) -> Ints:
    """With an edge at the first and the last control step of each window, so that no long step straddles one."""
    if not (needs := open_needs(snapshot, edges_s)):
        return edges_s
    step_s, (from_s, until_s) = 60 * snapshot.site.control.step_minutes, np.array([n[2:4] for n in needs]).T
    marks_s = np.concatenate((from_s + (edges_s[0] - from_s) % step_s, until_s - (until_s - edges_s[0]) % step_s))
    return np.union1d(edges_s, marks_s.clip(edges_s[0], edges_s[-1]))


def for_placing(problem: Problem, snapshot: Snapshot) -> Primitives:
    """The problem of when the loads are to draw. The schedule's generators run anyway, and only more are chosen.

    Stored energy, and import between the peak that is paid for and the one that is likely, get slight prices. Both
    are there for what is not foreseen, and would otherwise be spent just to draw earlier. On a network the loads keep
    to the schedule's times where they can, since only those have been through a power flow.
    """
    site, primitives, units = problem.site, _with_supply_margin(problem, snapshot), []
    for unit, tracked in zip(
        primitives.committed, with_commitment(problem, snapshot, firm=True).committed, strict=True
    ):
        must_on = unit.must_on | (tracked.departure_price < 0) & ~unit.must_off
        proven_kwh = tracked.scheduled_kwh if snapshot.site.network else None
        units.append(replace(unit, must_on=must_on, min_down_minutes=0.0, scheduled_kwh=proven_kwh))
    stores = (replace(s, feed_price=s.feed_price + SLIGHT_SHARE * s.end_value + 1e-4) for s in primitives.stores)
    paid_kw = paid_peaks_kw(site, snapshot.memory, snapshot.time_s)
    peaks = {
        name: (kw - paid_kw[name], _days_share(snapshot, name)) for name, kw in scheduled_peaks_kw(snapshot).items()
    }
    flows = (
        replace(flow, peaks=tuple(_priced_below(peak, *peaks.get(peak.name, (0.0, 1.0))) for peak in flow.peaks))
        for flow in primitives.flows
    )
    return replace(primitives, committed=tuple(units), stores=tuple(stores), flows=tuple(flows))


def _with_supply_margin(problem: Problem, snapshot: Snapshot) -> Primitives:
    """Where no reserve is held, later steps still keep a margin, or any error there would miss a deadline."""
    primitives = lower(problem)
    if primitives.reserve_kw is not None or not problem.needs:
        return primitives
    renewable_kw = primitives.demand_kw - primitives.net_demand_kw.clip(0.0, primitives.demand_kw)
    powers_kw = zip(primitives.demand_kw.tolist(), renewable_kw.tolist(), strict=True)
    margin_kw = np.array([likely_error_kw(problem.site, snapshot.memory, *kw) for kw in powers_kw])
    margin_kw[0], price = 0.0, MARGIN_SHARE * problem.prices.missed_need
    return replace(primitives, reserve_kw=margin_kw, shortfall_price=price, deferrable_shortfall_price=price)


def _days_share(snapshot: Snapshot, name: str) -> float:
    """Of what is left of a demand charge's period. A saving that comes each day pays for a peak if it passes this."""
    site, time_s = snapshot.site, snapshot.time_s
    _, _, end_s = next(billing_periods(time_s, time_s + 1, site.zone, site.demand_charges[name].period))
    return min(DAY_S / (end_s - time_s), 1.0)


def _priced_below(peak: PricedPeak, kw: float, share: float) -> PricedPeak:
    """With this share of its price on the last `kw` of what was free."""
    if peak.span.start or (kw := min(kw, peak.reached_kw)) <= 0:
        return peak
    steps = ((kw, (1 - share) * peak.price_per_kw), *((above + kw, change) for above, change in peak.price_steps))
    return peak._replace(reached_kw=peak.reached_kw - kw, price_per_kw=share * peak.price_per_kw, price_steps=steps)


def levelled_draws_kw(problem: Problem) -> dict[str, Floats]:
    """A quick stand-in for a plan of days or weeks: each need fills the valleys of net demand in its window.

    Dear hours and those of a demand charge count as higher ground, by as much as gives the lowest bill.
    """
    primitives = lower(problem)
    ground_kw, net_kw = primitives.net_demand_kw.copy(), primitives.net_demand_kw
    if not primitives.ties:
        return _filled_kw(problem, ground_kw)
    (tie,), most_kw = primitives.ties, np.ptp(net_kw) + sum(load.max_kw for load in problem.site.deferrable_loads)
    for peak in tie.peaks:
        ground_kw[peak.steps] += most_kw

    def bill(draws_kw: dict[str, Floats]) -> float:
        kw = sum(draws_kw.values(), net_kw)
        peaks_kw = (peak.intervals.means_kw(kw.clip(0.0)).max(initial=peak.reached_kw) for peak in tie.peaks)
        charges = sum(peak.cost(np.array(top_kw)) for peak, top_kw in zip(tie.peaks, peaks_kw, strict=True))
        return float(charges + (kw * tie.marginal_price(kw)) @ primitives.hours)

    dearness = tie.feed_price / (np.ptp(tie.feed_price) or np.inf)
    return min((_filled_kw(problem, ground_kw + share * most_kw * dearness) for share in _DEARNESS_SHARES), key=bill)


def _filled_kw(problem: Problem, ground_kw: Floats) -> dict[str, Floats]:
    level_kw, found = ground_kw.copy(), {}
    for load in problem.site.deferrable_loads:
        found[load.id] = kw = np.zeros(problem.steps)
        for due in (each for each in problem.due[load.id] if each.first < each.stop):
            steps = slice(due.first, due.stop)
            room_kw, low_kw = load.max_kw - kw[steps], level_kw[steps]
            marks_kw = np.sort(np.concatenate((low_kw, low_kw + room_kw)))
            held_kwh = np.clip(marks_kw[:, None] - low_kw, 0, room_kw) @ problem.inputs.hours[steps]
            more_kw = np.clip(np.interp(due.kwh, held_kwh, marks_kw) - low_kw, 0, room_kw)
            kw[steps], level_kw[steps] = kw[steps] + more_kw, low_kw + more_kw
    return found
