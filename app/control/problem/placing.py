"""The problem that a dispatch solves first: when its deferrable loads are to draw."""

from dataclasses import replace

import numpy as np

from app.control.peaks import paid_peaks_kw, scheduled_peaks_kw
from app.control.problem.reserve import likely_error_kw
from app.control.problem.schedule_tracking import with_commitment
from app.control.snapshot import Snapshot
from app.model.times import DAY_S, billing_periods
from app.planning.couplings import PricedPeak
from app.planning.lowering import lower
from app.planning.primitives import Primitives
from app.planning.problem import Problem

# Of what a stored kWh is worth: the price of taking it for a load.
SLIGHT_SHARE = 0.05
# Of the price of a missed kWh: that of one which eats into the margin for errors.
MARGIN_SHARE = 0.05


def for_placing(problem: Problem, snapshot: Snapshot) -> Primitives:
    """The problem of when the loads are to draw. The schedule's generators run anyway, and only more are chosen.

    Stored energy, and import between the peak that is paid for and the one that is likely, get slight prices. Both
    are there for what is not foreseen, and would otherwise be spent just to draw earlier. On a network the loads keep
    to the schedule's times where they can, since only those have been through a power flow.
    """
    site, primitives, units = problem.site, _with_supply_margin(problem, snapshot), []
    scheduled = with_commitment(problem, snapshot, firm=True).committed
    for unit, tracked in zip(primitives.committed, scheduled, strict=True):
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
