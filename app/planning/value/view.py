"""A valuation has one store and one billing peak. This fits the rest of the primitives to that."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from app.model.series import Flags, Floats
from app.planning.couplings import PricedPeak, ceilings_kw
from app.planning.offers import PeakGuard
from app.planning.primitives import Group, Primitives, Store

# Import that passes another demand charge's level pays that charge once, spread here over this many hours: a spell
# of some hours, and the later ones that are then free.
PASSING_HOURS = 10.0


class View(NamedTuple):
    primitives: Primitives
    guard: PeakGuard | None = None
    joined: tuple[PricedPeak, ...] = ()
    """The demand charges whose peak is valued, in their present billing period."""

    def billed_kw(self, peaks_kw: Floats) -> Floats:
        """The cost of each peak, with its tiers, as kW at the one price that the view's tie has."""
        if not any(peak.price_steps for peak in self.joined):
            return peaks_kw
        return np.asarray(
            sum(peak.cost(peaks_kw) for peak in self.joined) / (self.primitives.ties[0].peaks[0].price_per_kw or 1.0)
        )


def viewed(primitives: Primitives, leading: str, levels_kw: Mapping[str, float]) -> View:
    """The `leading` demand charge is the one whose peak is valued. Import keeps to the others' `levels_kw`.

    A charge on the same intervals whose level is no higher rises with the leading one, and so adds to its price.
    """
    primitives = _unwired(primitives)
    if not (primitives.ties and (tie := primitives.ties[0]).peaks):
        return View(primitives)
    own = [peak for peak in tie.peaks if peak.name == leading]
    level_kw = levels_kw.get(leading, float(primitives.net_demand_kw.max()))
    joined = [p for p in tie.peaks if any(_rises_with(p, each, level_kw) for each in own)]
    own = [peak._replace(price_per_kw=sum(p.price_at(level_kw) for p in joined if p.span == peak.span)) for peak in own]
    others = [p for p in tie.peaks if p.name in levels_kw and not any(p is each for each in joined)]
    others = [p._replace(reached_kw=max(p.reached_kw, levels_kw[p.name])) for p in others]
    flows = tuple(replace(flow, peaks=tuple(own)) if flow is tie else flow for flow in primitives.flows)
    view = View(replace(primitives, flows=flows), None, tuple(p for p in joined if not p.span.start))
    if not others:
        return view
    price = tie.feed_price + tie.emission_price
    ceiling_kw = ceilings_kw(others, primitives.net_demand_kw.clip(0.0))
    for peak in own:  # it rises too, where the others' levels are above its own
        price[peak.steps] += peak.price_per_kw / PASSING_HOURS * (ceiling_kw[peak.steps] >= level_kw)
    for peak in others:
        price[peak.steps] += peak.price_per_kw / PASSING_HOURS
    guard = PeakGuard(ceiling_kw, np.minimum(price, primitives.least_shed_price / 2))
    return view._replace(guard=guard)


def _rises_with(peak: PricedPeak, leading: PricedPeak, level_kw: float) -> bool:
    same = peak.span == leading.span and np.array_equal(peak.intervals.starts_s, leading.intervals.starts_s)
    return same and peak.reached_kw <= max(level_kw, leading.reached_kw)


def clipping_steps(primitives: Primitives) -> Flags:
    """Those in which a store of a view has to take what its inverter cannot pass."""
    return reduce(np.logical_or, (store.high_kw < 0 for store in primitives.stores), np.zeros(primitives.steps, bool))


def _unwired(primitives: Primitives) -> Primitives:
    """Inverters and grid rules, as the limits that they put on each store if the forecast holds.

    Where renewables pass an inverter's rating, its store's highest power is below 0. What a full store is made to
    take is spilled.
    """
    stores, flows = {s.id: _within_grid_rules(primitives, s) for s in primitives.stores}, list(primitives.flows)
    loss_kw = primitives.loss_kw
    if not primitives.inverters and all(stores[store.id] is store for store in primitives.stores):
        return primitives
    for inverter in primitives.inverters:
        (low_kw, high_kw), behind = inverter.dc_range_kw, [stores[name] for name in inverter.assets if name in stores]
        sources = [at for at, flow in enumerate(flows) if flow.id in inverter.assets]
        offered_kw, intake_kw = (
            sum(kw, np.zeros(primitives.steps))
            for kw in ((flows[at].high_kw for at in sources), (-s.low_kw for s in behind))
        )
        usable_kw = np.minimum(offered_kw, high_kw + intake_kw)
        for at in sources:
            flows[at] = replace(flows[at], high_kw=flows[at].high_kw * usable_kw / np.maximum(offered_kw, 1e-9))
        for store in behind:
            share = np.where(intake_kw > 0, -store.low_kw / np.maximum(intake_kw, 1e-9), 1 / len(behind))
            least_kw, most_kw = np.maximum(store.low_kw, (low_kw - usable_kw) * share), (high_kw - usable_kw) * share
            stores[store.id] = replace(store, low_kw=least_kw, high_kw=np.clip(most_kw, least_kw, store.high_kw))
        loss_kw = loss_kw + (1 - inverter.efficiency) * np.minimum(usable_kw, high_kw)
    return replace(primitives, stores=tuple(stores.values()), flows=tuple(flows), loss_kw=loss_kw, inverters=())


def _within_grid_rules(primitives: Primitives, store: Store) -> Store:
    """No generator is started just to charge it."""
    if store.own_supply_only is None and store.own_demand_only is None:
        return store
    running = (unit for unit in primitives.committed if unit.sign > 0 and unit.initial.running)
    renewable_kw = sum(flow.high_kw for flow in primitives.flows if flow.group is Group.RENEWABLE)
    supply_kw: Floats = sum((unit.high_kw for unit in running), np.zeros(primitives.steps)) + renewable_kw
    demand_kw = primitives.net_demand_kw + renewable_kw - primitives.loss_kw
    low_kw, high_kw = store.within_grid_rules(slice(None), supply_kw, demand_kw)
    return replace(store, low_kw=np.maximum(store.low_kw, low_kw), high_kw=np.minimum(store.high_kw, high_kw))
