"""The plan that a search stays near."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.model.series import Floats
from app.planning.offers import PeakGuard
from app.planning.primitives import Demand, Primitives, Store


class Guide(NamedTuple):
    values: Mapping[str, Floats]
    """Its planned points. A unit may run in part."""
    bus_price: Floats
    """By step: what a kWh more of demand would cost."""
    state_worth: Mapping[str, Floats]
    """By id and step: what a kWh more in a store would save, or a unit's having been on in the step before."""


def as_guided(primitives: Primitives, guide: Guide) -> Primitives:
    """With generators as its only units. Other loads draw and shift as in the guide, and wear is a price by the kWh."""
    loads_kw = sum(guide.values[unit.kw_point] for unit in primitives.committed if unit.sign < 0)
    return replace(
        primitives,
        committed=tuple(unit for unit in primitives.committed if unit.sign > 0),
        stores=tuple(_with_flat_wear(store, guide) for store in primitives.stores),
        flows=tuple(
            replace(flow, preset_shift_kw=guide.values[flow.shifted_point]) if isinstance(flow, Demand) else flow
            for flow in primitives.flows
        ),
        loss_kw=primitives.loss_kw + loads_kw,
    )


def _with_flat_wear(store: Store, guide: Guide) -> Store:
    """At the mean price of a cycle as deep as the guide's."""
    if not store.wear_bands:
        return store
    sizes_kwh, prices, _ = store.wear_bands
    depth_kwh = np.ptp(np.append(guide.values[store.soc_point] * store.capacity_kwh, store.initial_kwh))
    reached = np.cumsum(sizes_kwh) - sizes_kwh <= depth_kwh
    price = float(np.average(prices[reached], weights=sizes_kwh[reached]))
    return replace(store, feed_price=store.feed_price + price / store.yield_per_kwh)


def peak_guard(primitives: Primitives, guide: Guide) -> PeakGuard | None:
    """Import is free up to the guide's peaks, and each step above them pays for a new one."""
    ceiling_kw, price = np.full(primitives.steps, np.inf), np.zeros(primitives.steps)
    for tie in primitives.ties:
        for peak in (each for each in tie.peaks if len(each.steps)):
            level_kw = max(float(guide.values[tie.kw_point][peak.steps].max()), peak.reached_kw)
            ceiling_kw[peak.steps] = np.minimum(ceiling_kw[peak.steps], level_kw)
            price[peak.steps] += peak.price_at(level_kw) / primitives.hours[peak.steps]
    return PeakGuard(ceiling_kw, price + primitives.ties[0].feed_price) if price.any() else None
