"""The cap that the peak-shaving rule holds: the one that would have been cheapest over the last four weeks."""

from typing import NamedTuple

import numpy as np

from app.control.peaks import paid_peaks_kw, scheduled_peaks_kw
from app.control.snapshot import Snapshot
from app.forecasting.lessons import signal_specs
from app.model.series import Flags, Floats, Ints
from app.model.tariffs.demand_charges import TariffDemandCharge
from app.model.times import DAY_S, HOUR_S
from app.planning.lowering import lower
from app.planning.primitives import Primitives
from app.planning.problem import Problem

TRIED_S = 28 * DAY_S
CAPS = 200


def shaving_caps_kw(snapshot: Snapshot, problem: Problem) -> dict[str, float]:
    """By demand charge. Each is chosen once in a billing period, and at each schedule while the history is still
    short. With less than a day of it, the coming day stands in.
    """
    site, scheduled_kw = problem.site, scheduled_peaks_kw(snapshot)
    known_hours = min((lesson.history.known_hours for lesson in snapshot.memory.lessons.values()), default=0.0)
    if site.grid is None or (
        scheduled_kw.keys() == site.demand_charges.keys() and known_hours >= TRIED_S / HOUR_S - 24
    ):
        return scheduled_kw
    net_kw, hours, times_s = _net_demand_kw(snapshot)
    if hours.sum() < 24:
        renewable_kw = sum(problem.inputs[source.points.available_kw] for source in site.renewables)
        net_kw, hours, times_s = problem.demand_kw - renewable_kw, problem.inputs.hours, problem.inputs.times_s
    paid_kw = paid_peaks_kw(site, snapshot.memory, snapshot.time_s)
    return {
        name: _cheapest_cap_kw(
            problem, charge, paid_kw[name], _Tried(net_kw, hours, site.grid.tariff.counts(charge, times_s, site.zone))
        )
        for name, charge in site.demand_charges.items()
    }


class _Tried(NamedTuple):
    net_kw: Floats
    hours: Floats
    counts: Flags
    """Whether each slot is within the charge's hours."""


def _cheapest_cap_kw(problem: Problem, charge: TariffDemandCharge, paid_kw: float, tried: _Tried) -> float:
    """With no slot in the charge's hours to go by, all slots stand in."""
    net_kw, hours, _ = tried = tried._replace(counts=tried.counts | (not tried.counts.any()))
    high_kw = min(max(float(net_kw.max()), 0.0), float(problem.import_limit_kw.max()))
    low_kw = min(paid_kw, high_kw)  # a lower cap saves nothing
    # The bill falls steeply to the least cap that the stores can hold, so a second pass looks closely there.
    for _ in range(2):
        caps_kw = np.linspace(low_kw, high_kw, CAPS)
        energy_cost, daily_peaks_kw = _replayed(lower(problem), tried, caps_kw)
        days, peaks_kw = (
            (1, daily_peaks_kw.mean(axis=0)) if charge.period == "day" else (30, daily_peaks_kw.max(axis=0))
        )
        best = int((energy_cost * days * 24 / hours.sum() + [charge.cost(kw) for kw in peaks_kw]).argmin())
        low_kw, high_kw = caps_kw[max(best - 1, 0)], caps_kw[min(best + 1, CAPS - 1)]
    return float(caps_kw[best])


def _net_demand_kw(snapshot: Snapshot) -> tuple[Floats, Floats, Ints]:
    """In the slots in which every point is known, with their hours and times. It begins at the present time of day."""
    memory, parts, start_s, slot_s = snapshot.memory, [], 0, HOUR_S
    for spec in signal_specs(snapshot.site):
        if spec.point in memory.signals:
            history = memory.history(spec.point).between(snapshot.time_s - TRIED_S, snapshot.time_s)
            parts.append(history.kw * (1 if spec.shape == "load" else -1))
            start_s, slot_s = history.start_s, history.slot_s
    net_kw = np.sum(parts, axis=0) if parts else np.empty(0)
    known = np.flatnonzero(~np.isnan(net_kw))
    known = np.roll(known, -(len(known) % (DAY_S // slot_s)))
    return net_kw[known], np.full(len(known), slot_s / HOUR_S), start_s + slot_s * known


def _replayed(primitives: Primitives, tried: _Tried, caps_kw: Floats) -> tuple[Floats, Floats]:
    """By cap: what energy would have cost at the coming day's mean prices, and [day, cap] the peak.

    The stores start as they are now, since a large one that began full would hold a cap that it cannot keep up. A cap
    that is passed does not rise as it does live: the cheapest would then be one that happened to fail at a good height.
    """
    net_kw, hours, counts = tried
    (tie,), stores = primitives.ties, sorted(primitives.stores, key=lambda store: -store.conversion.round_trip)
    buying, selling = (np.average(price, weights=primitives.hours) for price in (tie.feed_price, tie.draw_price))
    stored_kwh = [
        np.full(len(caps_kw), np.clip(store.initial_kwh, store.floor_kwh[0], store.top_kwh[0])) for store in stores
    ]
    # What is left over after the last whole day counts with that day.
    days = np.minimum((hours.cumsum() - hours / 2) // 24, max(round(hours.sum(), 6) // 24 - 1, 0)).astype(int)
    cost, peaks_kw = np.zeros(len(caps_kw)), np.zeros((days[-1] + 1, len(caps_kw)))
    for kw, step_hours, day, is_billed in zip(net_kw.tolist(), hours.tolist(), days.tolist(), counts, strict=True):
        tie_kw, held_kw = np.full(len(caps_kw), kw), caps_kw if is_billed else tie.high_kw.max()
        for store, kwh in zip(stores, stored_kwh, strict=True):
            wanted_kw = np.minimum(np.maximum(tie_kw - held_kw, store.low_kw.min()), store.high_kw.max())
            wanted_kw = np.clip(wanted_kw, *store.fading.range_kw(0, kwh)) if store.fading else wanted_kw
            end_kwh = kwh + store.conversion.gain_kwh(wanted_kw, step_hours)
            end_kwh = np.minimum(np.maximum(end_kwh, store.floor_kwh[0]), store.top_kwh[0])
            given_kw, kwh[:] = store.conversion.power_kw(end_kwh - kwh, step_hours), end_kwh
            tie_kw, cost = tie_kw - given_kw, cost + np.maximum(given_kw, 0) * store.feed_price[0] * step_hours
        cost += step_hours * np.where(tie_kw > 0, tie_kw * buying, np.maximum(tie_kw, tie.low_kw.min()) * selling)
        peaks_kw[day] = np.maximum(peaks_kw[day], tie_kw * is_billed)
    return cost, peaks_kw
