"""Merit-order rules, one step at a time. They need no solver and no compilation, so they always answer."""

from itertools import count
from typing import NamedTuple

import numpy as np

from app.model.series import Flags, Floats
from app.planning.offers import firm_guard, list_offers, planned_points, running_rate
from app.planning.primitives import ZERO_KW, Group, Primitives
from app.planning.rules.fleet import MOST_ENUMERATED, Fleet, sets_near
from app.planning.rules.policies import Policy, StoreRule, Tiers
from app.planning.rules.reserve import SetPowers, shortfall_rate
from app.planning.rules.wiring import Wired, allowed_kw, take_through
from app.planning.solution import Solution

CHORDS = 4


def solve_by_rules(primitives: Primitives, policy: Policy = "load-following", steps: int | None = None) -> Solution:
    """The plan of all steps, or of the first `steps`.

    To `follow` a schedule, each store has its `scheduled` course, each generator a `departure_price` and each
    load its `scheduled_kwh`.
    """
    dispatcher = _Dispatcher(primitives, policy)
    cleared = [dispatcher.advance(step) for step in range(primitives.steps if steps is None else steps)]
    running, from_kw, taken_kw, store_kw, surplus_kw, _ = (np.array(row, float) for row in zip(*cleared, strict=True))
    return Solution(planned_points(primitives, dispatcher.offers, running, from_kw, taken_kw, store_kw, surplus_kw))


class _Cleared(NamedTuple):
    """One step's merit order, taken as far as its demand needs."""

    running: Flags
    from_kw: Floats
    taken_kw: Floats
    store_kw: Floats
    surplus_kw: float
    rate: float


class _Dispatcher:
    def __init__(self, primitives: Primitives, policy: Policy) -> None:
        guard = firm_guard(primitives) if policy in ("follow", "peak-shaving") else None
        self.primitives, self.policy, self.fleet = primitives, policy, Fleet(primitives, guard is not None)
        self.offers = list_offers(primitives, CHORDS, guard)
        self.rules = [StoreRule(primitives, self.offers, store) for store in primitives.stores]
        self._group = np.concatenate((self.offers.group, np.full(3 * len(self.rules), Group.STORE)))
        owners = {each.kw_point: each.id for each in primitives.all}
        self._owner = np.array(
            [
                *(owners.get(o.point, "") for o in self.offers.listed),
                *(s.id for s in primitives.stores for _ in range(3)),
            ]
        )
        self._of_unit = 1.0 * (self.offers.unit[:, None] == np.arange(len(primitives.committed)))
        self._has_grid_rules = any(
            s.own_supply_only is not None or s.own_demand_only is not None for s in primitives.stores
        )

    def advance(self, step: int) -> _Cleared:
        unswitched, free = self.fleet.choices(step)
        cleared = self._choose(step, unswitched, free, tiers := self._tiers(step, charging=False))
        if (cleared.running & self.fleet.generates).any() and any(self._cycles(rule, step) for rule in self.rules):
            unswitched, free = cleared.running, np.zeros_like(free)
            cleared = self._choose(step, unswitched, free, tiers := self._tiers(step, charging=True))
        for index, rule in enumerate(self.rules):
            kw, least_kw = cleared.store_kw[index], rule.store.dead_band_kw
            if least_kw:
                # Each store with a dead band is fixed in turn, so that none is left inside it.
                options = (0.0, np.copysign(least_kw, kw)) if ZERO_KW < abs(kw) < least_kw else (kw,)
                tried = [[*tiers[:index], tiers[index].pinned(at_kw), *tiers[index + 1 :]] for at_kw in options]
                outcomes = [(self._choose(step, unswitched, free, option), option) for option in tried]
                cleared, tiers = min(outcomes, key=lambda pair: pair[0].rate)
        self.fleet.advance(step, cleared.running, cleared.from_kw + cleared.taken_kw @ self._of_unit)
        for rule, kw in zip(self.rules, cleared.store_kw, strict=True):
            rule.stored_kwh = rule.stored_after(kw, step)
        return cleared

    def _cycles(self, rule: StoreRule, step: int) -> bool:
        return self.policy == "cycle-charging" and bool(self.primitives.islanded[step]) and rule.wants_cycle_charge

    def _tiers(self, step: int, charging: bool) -> list[Tiers]:
        listed = []
        for rule in self.rules:
            if self.policy == "follow":
                tiers = rule.following(step)
            elif self.policy == "peak-shaving" and not self.primitives.islanded[step]:
                tiers = rule.peak_shaving(step)
            elif self._cycles(rule, step):
                tiers = rule.cycle_charging(step) if charging else rule.sparing(step)
            else:
                tiers = rule.load_following(step)
            held_kw = rule.store.held_kw
            listed.append(tiers if held_kw is None or np.isnan(held_kw[step]) else tiers.pinned(held_kw[step]))
        return listed

    def _choose(self, step: int, running: Flags, free: Flags, tiers: list[Tiers]) -> _Cleared:
        """Stores that would break a grid rule are held back, and it is cleared again. In the end they rest."""
        cleared = self._best_set(step, running, free, tiers)
        for attempt in count() if self._has_grid_rules else ():
            kw = allowed_kw(self.primitives.stores, step, cleared.store_kw, *self._own_kw(step, cleared))
            if not (cut := kw != cleared.store_kw).any():
                break
            tiers = [
                tier.pinned(at_kw * (attempt < 3)) if is_cut else tier
                for tier, at_kw, is_cut in zip(tiers, kw, cut, strict=True)
            ]
            cleared = self._best_set(step, running, free, tiers)
        return cleared

    def _own_kw(self, step: int, cleared: _Cleared) -> tuple[float, float]:
        """What the site itself makes, and what it draws."""
        flows, owner = (
            (f for f in self.primitives.flows if f.group is not Group.TIE),
            self._owner[: len(cleared.taken_kw)],
        )
        flow_kw = [f.sign * self.offers.lowest[f.kw_point][step] + cleared.taken_kw @ (owner == f.id) for f in flows]
        own_kw = np.append(cleared.from_kw + cleared.taken_kw @ self._of_unit, flow_kw)
        return float(own_kw.clip(0.0).sum()), float((-own_kw).clip(0.0).sum())

    def _best_set(self, step: int, running: Flags, free: Flags, tiers: list[Tiers]) -> _Cleared:
        best = self._cheapest(step, sets_near(running, free), tiers)
        while free.sum() > MOST_ENUMERATED and (best.running != running).any():
            running = best.running
            best = self._cheapest(step, sets_near(running, free), tiers)
        return best

    def _cheapest(self, step: int, sets: Flags, tiers: list[Tiers]) -> _Cleared:
        """Clear the merit order for each set of running units, and keep the one with the lowest hourly rate."""
        primitives, offers, fleet, listed = self.primitives, self.offers, self.fleet, len(self.offers.group)
        low_kw, high_kw, need_value = fleet.options(step)
        edges_kw = np.array([tier.edges_kw for tier in tiers]).reshape(-1, 4)
        # An offer that belongs to no unit has the place -1, and so takes the value that is appended.
        price = offers.price[step] + np.append(need_value, 0.0)[offers.unit]
        price = np.concatenate((price, *(tier.prices for tier in tiers)))
        low_kw = sets * low_kw
        if primitives.sharing_kw is not None:
            low_kw, price = self._shared(step, sets * primitives.sharing_kw[step], low_kw, price)
        from_kw = np.maximum(
            offers.from_kw[step], np.column_stack((low_kw, np.full(len(sets), -np.inf)))[:, offers.unit]
        )
        above_kw = np.append(high_kw, np.inf)[offers.unit] - from_kw
        reach_kw = np.minimum(offers.width_kw[step] - (from_kw - offers.from_kw[step]), above_kw)
        reach_kw = np.maximum(reach_kw, 0) * np.column_stack((sets, np.ones(len(sets))))[:, offers.unit]
        width_kw = np.hstack((reach_kw, np.tile(np.diff(edges_kw).ravel(), (len(sets), 1))))
        need_kw = -(offers.lowest_kw[step] + low_kw.sum(axis=1) + edges_kw[:, 0].sum())
        wired = self._wired(edges_kw[:, 0])
        taken_kw, left_kw = take_through(wired, price, self._group, width_kw, need_kw)
        store_kw = edges_kw[:, 0] + taken_kw[:, listed:].reshape(len(sets), -1, 3).sum(axis=2)
        ac_kw = [inverter.ac_kw(lowest_kw + taken_kw @ behind) for inverter, behind, lowest_kw in wired]
        over_kw = sum(np.maximum(np.abs(kw) - each.inverter.rated_kw, 0) for each, kw in zip(wired, ac_kw, strict=True))

        rate = low_kw @ need_value + (taken_kw * price).sum(axis=1) + sum(tier.lowest_rate for tier in tiers)
        rate += sum(on * running_rate(u, kw, step) for u, on, kw in zip(fleet.units, sets.T, low_kw.T, strict=True))
        surplus_kw = np.where(left_kw < -1e-9, -left_kw, 0.0)
        rate += (sets != fleet.running) @ fleet.switching_rates(step) + surplus_kw * primitives.surplus_price
        rate += primitives.blackout_price[step] * ~(sets & fleet.grid_forming).any(axis=1)
        rate += np.maximum(left_kw + over_kw + surplus_kw - 1e-6, 0) * 1e3 * offers.price[step].max()
        if primitives.reserve_kw is not None:
            powers = SetPowers(
                sets, low_kw + taken_kw[:, :listed] @ self._of_unit, taken_kw[:, :listed], store_kw, ac_kw
            )
            rate += shortfall_rate(primitives, offers, fleet, self.rules, step, powers)
        best = int((rate <= rate.min() + 1e-9 + 1e-13 * abs(rate.min())).argmax())
        kw = np.where(np.abs(store_kw[best]) < ZERO_KW, 0.0, store_kw[best])
        return _Cleared(sets[best], low_kw[best], taken_kw[best, :listed], kw, surplus_kw[best], rate[best])

    def _wired(self, lowest_kw: Floats) -> list[Wired]:
        """`lowest_kw` is by store. Renewables start from 0."""
        stores = [store.id for store in self.primitives.stores]
        return [
            Wired(inverter, np.isin(self._owner, inverter.assets), float(lowest_kw @ np.isin(stores, inverter.assets)))
            for inverter in self.primitives.inverters
        ]

    def _shared(self, step: int, ratings_kw: Floats, low_kw: Floats, price: Floats) -> tuple[Floats, Floats]:
        """By set: units that share load start from one share and offer at one price, so they rise in proportion."""
        offers, listed, shares = self.offers, len(self.offers.group), ratings_kw > 0
        least_share = np.divide(low_kw, ratings_kw, np.zeros(low_kw.shape), where=shares).max(axis=1, keepdims=True)
        joined = np.column_stack((shares, np.zeros(len(shares), bool)))[:, offers.unit]
        width_kw, prices = joined * offers.width_kw[step], np.tile(price, (len(shares), 1))
        mean_price = width_kw @ price[:listed] / np.maximum(width_kw.sum(axis=1), ZERO_KW)
        np.copyto(prices[:, :listed], mean_price[:, None], where=joined)
        return np.where(shares, least_share * ratings_kw, low_kw), prices
