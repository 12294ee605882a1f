"""The levels of import that live control keeps to, by demand charge. This file needs no numba."""

from app.control.snapshot import Schedule, Snapshot
from app.forecasting.memory import Memory
from app.model.site import Site
from app.model.times import billing_period


def paid_peaks_kw(site: Site, memory: Memory, time_s: int) -> dict[str, float]:
    """Import up to these adds nothing to the bill: the peak reached, a ratchet's floor, or the top of a free tier."""
    found = {}
    for name, charge in site.demand_charges.items():
        peak, period = memory.peaks.get(name), billing_period(time_s, site.zone, charge.period)
        kw = max(peak.kw if peak else charge.peak_so_far_kw, charge.floor_kw(period, peak.past_kw if peak else {}))
        found[name] = max([kw, *(above for above, _ in charge.tier_prices if charge.cost(above) <= charge.cost(kw))])
    return found


def scheduled_peaks_kw(snapshot: Snapshot) -> dict[str, float]:
    return _still_scheduled_kw(snapshot.site, snapshot.memory, snapshot.schedule, snapshot.time_s)


def defended_peaks_kw(site: Site, memory: Memory, schedule: Schedule | None, time_s: int) -> dict[str, float]:
    scheduled_kw = _still_scheduled_kw(site, memory, schedule, time_s)
    return {name: max(kw, scheduled_kw.get(name, 0.0)) for name, kw in paid_peaks_kw(site, memory, time_s).items()}


def _still_scheduled_kw(site: Site, memory: Memory, schedule: Schedule | None, time_s: int) -> dict[str, float]:
    """The schedule's, where that was made in the present billing period, and on a peak that still stands."""
    if schedule is None or not schedule.peaks_kw:
        return {}
    paid_kw = paid_peaks_kw(site, memory, time_s)
    return {
        name: schedule.peaks_kw[name]
        for name, charge in site.demand_charges.items()
        if name in schedule.peaks_kw
        and schedule.paid_peaks_kw[name] <= paid_kw[name]
        and billing_period(schedule.made_s, site.zone, charge.period)
        == billing_period(time_s, site.zone, charge.period)
    }
