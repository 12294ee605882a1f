"""The cap that the peak-shaving rule holds: the one that would have been cheapest over the last four weeks."""

import numpy as np

from app.control.snapshot import Snapshot
from app.forecasting.lessons import signal_specs
from app.model.series import Floats
from app.model.times import DAY_S, HOUR_S
from app.planning.lowering import lower
from app.planning.primitives import Primitives
from app.planning.problem import Problem

TRIED_S = 28 * DAY_S
CAPS = 200


def shaving_cap_kw(snapshot: Snapshot, problem: Problem) -> float | None:
    """It is chosen once in a billing period, and daily while the history is still short. With none, the coming day
    stands in.
    """
    if not problem.billing_spans:
        return None
    net_kw, hours = _net_demand_kw(snapshot)
    if snapshot.scheduled_peak_kw is not None and hours.sum() >= TRIED_S / HOUR_S - 24:
        return snapshot.scheduled_peak_kw
    if hours.sum() < 24:
        renewable_kw = sum(problem.inputs[source.points.available_kw] for source in problem.site.renewables)
        net_kw, hours = problem.demand_kw - renewable_kw, problem.inputs.hours
    caps_kw = np.linspace(0.0, min(max(float(net_kw.max()), 0.0), problem.import_limit_kw), CAPS)
    energy_cost, peaks_kw = _replayed(lower(problem), net_kw, hours, caps_kw)
    charge = problem.site.grid.demand_charge if problem.site.grid else None
    assert charge is not None
    periods = hours.sum() / (24 if charge.period == "day" else 30 * 24)
    return float(caps_kw[(energy_cost / periods + charge.price_per_kw * peaks_kw).argmin()])


def _net_demand_kw(snapshot: Snapshot) -> tuple[Floats, Floats]:
    """In the slots in which every point is known, and their hours."""
    memory, parts, slot_s = snapshot.memory, [], HOUR_S
    for spec in signal_specs(snapshot.site):
        if spec.point in memory.signals:
            history = memory.history(spec.point).between(snapshot.time_s - TRIED_S, snapshot.time_s)
            parts.append(history.kw * (1 if spec.shape == "load" else -1))
            slot_s = history.slot_s
    net_kw = np.sum(parts, axis=0) if parts else np.empty(0)
    net_kw = net_kw[~np.isnan(net_kw)]
    return net_kw, np.full(len(net_kw), slot_s / HOUR_S)


def _replayed(primitives: Primitives, net_kw: Floats, hours: Floats, caps_kw: Floats) -> tuple[Floats, Floats]:
    """By cap: what energy would have cost at the coming day's mean prices, and the peak. The stores start full."""
    (tie,), stores = primitives.ties, sorted(primitives.stores, key=lambda store: -store.conversion.round_trip)
    buying, selling = (np.average(price, weights=primitives.hours) for price in (tie.feed_price, tie.draw_price))
    stored_kwh = [np.full(len(caps_kw), store.top_kwh[0]) for store in stores]
    cost, peaks_kw = np.zeros((2, len(caps_kw)))
    for kw, step_hours in zip(net_kw.tolist(), hours.tolist(), strict=True):
        tie_kw = np.full(len(caps_kw), kw)
        for store, kwh in zip(stores, stored_kwh, strict=True):
            wanted_kw = np.minimum(np.maximum(tie_kw - caps_kw, store.low_kw.min()), store.high_kw.max())
            end_kwh = kwh + store.conversion.gain_kwh(wanted_kw, step_hours)
            end_kwh = np.minimum(np.maximum(end_kwh, store.floor_kwh[0]), store.top_kwh[0])
            given_kw, kwh[:] = store.conversion.power_kw(end_kwh - kwh, step_hours), end_kwh
            tie_kw, cost = tie_kw - given_kw, cost + np.maximum(given_kw, 0) * store.feed_price[0] * step_hours
        cost += step_hours * np.where(tie_kw > 0, tie_kw * buying, np.maximum(tie_kw, tie.low_kw.min()) * selling)
        peaks_kw = np.maximum(peaks_kw, tie_kw)
    return cost, peaks_kw
