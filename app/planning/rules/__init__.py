"""Merit-order rules, one step at a time. They need no solver and no compilation, so they always answer."""

from functools import cached_property
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.model.series import Flags, Floats, least_of
from app.planning.offers import NO_UNIT, firm_guard, list_offers, planned_points
from app.planning.primitives import ZERO_KW, Group, Primitives
from app.planning.rules.fleet import MOST_ENUMERATED, Fleet, UnitOptions, sets_near
from app.planning.rules.policies import OfferPrices, Policy, StoreRule, Tiers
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


class _Candidates(NamedTuple):
    """Running sets, with what follows from them alone. Arrays are by set first."""

    sets: Flags
    on: Floats
    is_open: Floats
    """[set, offer]: 1 where it can be taken. Each store's three tiers come after the listed offers."""
    unformed: Flags


class _Dispatcher:
    def __init__(self, primitives: Primitives, policy: Policy) -> None:
        guard = firm_guard(primitives) if policy in ("follow", "peak-shaving") else None
        self.primitives, self.policy, self.offers = primitives, policy, list_offers(primitives, CHORDS, guard)
        self.fleet = Fleet(primitives, self.offers.units, guard is not None)
        prices = OfferPrices.of(self.offers) if primitives.stores else None
        self.rules = [StoreRule(primitives, self.offers, store, prices) for store in primitives.stores if prices]
        self._group = np.concatenate((self.offers.group, np.full(3 * len(self.rules), Group.STORE)))
        self._of_store = np.eye(len(self.rules)).repeat(3, axis=0)
        self._width_kw, self._of_flows = np.maximum(self.offers.width_kw, 0.0), self.offers.unit == NO_UNIT
        self._unmet_price = 1e3 * self.offers.price.max(axis=1)
        self._has_grid_rules = any(
            s.own_supply_only is not None or s.own_demand_only is not None for s in primitives.stores
        )
        self._candidates: dict[bytes, _Candidates] = {}
        self._options: UnitOptions | None = None
        self._switching_rates = np.zeros(0)

    @cached_property
    def _owner(self) -> NDArray[np.str_]:
        """By offer, the id of its primitive."""
        owners, stores = {each.kw_point: each.id for each in self.primitives.all}, self.primitives.stores
        return np.array(
            [*(owners.get(o.point, "") for o in self.offers.listed), *(s.id for s in stores for _ in range(3))]
        )

    def advance(self, step: int) -> _Cleared:
        self._options = self.fleet.options(step, always=self.primitives.sharing_kw is not None)
        self._switching_rates, (unswitched, free) = self.fleet.switching_rates(step), self.fleet.choices(step)
        cleared = self._choose(step, unswitched, free, tiers := self._tiers(step, charging=False))
        if any(self._cycles(rule, step) for rule in self.rules) and (cleared.running & self.fleet.generates).any():
            unswitched, free = cleared.running, np.zeros_like(free)
            cleared = self._choose(step, unswitched, free, tiers := self._tiers(step, charging=True))
        for index, rule in enumerate(self.rules):
            if least_kw := rule.store.dead_band_kw:
                # Each store with a dead band is fixed in turn, so that none is left inside it.
                kw = cleared.store_kw[index]
                options = (0.0, np.copysign(least_kw, kw)) if ZERO_KW < abs(kw) < least_kw else (kw,)
                tried = [[*tiers[:index], tiers[index].pinned(at_kw), *tiers[index + 1 :]] for at_kw in options]
                outcomes = [(self._choose(step, unswitched, free, option), option) for option in tried]
                cleared, tiers = outcomes[_first_least(np.array([outcome.rate for outcome, _ in outcomes]))]
        self.fleet.advance(step, cleared.running, cleared.from_kw + cleared.taken_kw.dot(self.offers.of_unit))
        for rule, kw in zip(self.rules, cleared.store_kw.tolist(), strict=True):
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
        own_kw = np.append(cleared.from_kw + cleared.taken_kw @ self.offers.of_unit, flow_kw)
        return float(own_kw.clip(0.0).sum()), float((-own_kw).clip(0.0).sum())

    def _best_set(self, step: int, running: Flags, free: Flags, tiers: list[Tiers]) -> _Cleared:
        best = self._cheapest(step, self._near(running, free), tiers)
        while np.count_nonzero(free) > MOST_ENUMERATED and np.count_nonzero(best.running != running):
            running = best.running
            best = self._cheapest(step, self._near(running, free), tiers)
        return best

    def _near(self, running: Flags, free: Flags) -> _Candidates:
        """Most steps try the same sets as the step before."""
        if (key := running.tobytes() + free.tobytes()) not in self._candidates:
            on = (sets := sets_near(running, free)).astype(float)
            is_open = np.ones((len(sets), len(self._group)))
            is_open[:, : len(self._of_flows)] = on.dot(self.offers.of_unit.T) + self._of_flows
            self._candidates = {key: _Candidates(sets, on, is_open, on.dot(self.fleet.grid_forming) == 0)}
        return self._candidates[key]

    def _cheapest(self, step: int, candidates: _Candidates, tiers: list[Tiers]) -> _Cleared:
        """Clear the merit order for each set of running units, and keep the one with the lowest hourly rate."""
        primitives, offers, listed = self.primitives, self.offers, len(self._of_flows)
        sets, on, is_open, unformed = candidates
        low_kw, rate, price, width_kw = self._offered(step, on)
        lowest_kw = [tier.edges_kw[0] for tier in tiers]
        price = _followed_by(price, [each for tier in tiers for each in tier.prices])
        width_kw = is_open * _followed_by(width_kw, [b - a for tier in tiers for a, b in pairwise(tier.edges_kw)])
        need_kw = -(offers.lowest_kw.item(step) + sum(lowest_kw)) - np.add.reduce(low_kw, axis=1)
        wired = self._wired(lowest_kw)
        taken_kw, left_kw = take_through(wired, price, self._group, width_kw, need_kw)
        store_kw = taken_kw[:, listed:].dot(self._of_store) + lowest_kw
        surplus_kw = np.where(left_kw < -1e-9, -left_kw, 0.0)
        unmet_kw, ac_kw = left_kw + surplus_kw, []
        for inverter, behind, dc_kw in wired:
            ac_kw.append(inverter.ac_kw(dc_kw + taken_kw @ behind))
            unmet_kw += np.maximum(np.abs(ac_kw[-1]) - inverter.rated_kw, 0)

        rate += taken_kw.dot(price) if price.ndim == 1 else (taken_kw * price).sum(axis=1)
        rate += (sets != self.fleet.running).dot(self._switching_rates) + surplus_kw * primitives.surplus_price
        rate += np.maximum(unmet_kw - 1e-6, 0.0) * self._unmet_price[step] + sum(tier.lowest_rate for tier in tiers)
        if blackout_price := primitives.blackout_price[step]:
            rate += blackout_price * unformed
        taken_kw = taken_kw[:, :listed]
        if primitives.reserve_kw is not None:
            powers = SetPowers(on, low_kw + taken_kw.dot(offers.of_unit), taken_kw, store_kw, ac_kw)
            rate += shortfall_rate(primitives, offers, self.fleet, self.rules, step, powers)
        best = _first_least(rate)
        kw = np.array([0.0 if abs(kw) < ZERO_KW else kw for kw in store_kw[best].tolist()])
        return _Cleared(sets[best], low_kw[best], taken_kw[best], kw, surplus_kw[best], rate[best])

    def _offered(self, step: int, on: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """By set, the units' least powers and their hourly rate. Then the price and the width of each listed offer,
        which are by set only where units share load.
        """
        offers, of_unit = self.offers, self.offers.of_unit.T
        if self._options is None:
            columns = offers.units
            return on * columns.on_kw[step], on.dot(columns.on_rate[step]), offers.price[step], self._width_kw[step]
        low_kw, high_kw, need_value = self._options
        price = offers.price[step] + need_value.dot(of_unit)
        if self.primitives.sharing_kw is not None:
            low_kw, price = self._shared(step, on * self.primitives.sharing_kw[step], on * low_kw, price)
        from_kw, width_kw = offers.from_kw[step], self._width_kw[step]
        reach_kw = np.minimum(width_kw, high_kw.dot(of_unit) - from_kw) - np.maximum(low_kw.dot(of_unit) - from_kw, 0.0)
        rates = self.fleet.running_rates(step, low_kw) + low_kw * need_value
        width_kw = np.where(self._of_flows, width_kw, np.maximum(reach_kw, 0.0))
        return on * low_kw, np.add.reduce(on * rates, axis=1), price, width_kw

    def _wired(self, lowest_kw: list[float]) -> list[Wired]:
        """`lowest_kw` is by store. Renewables start from 0."""
        stores = [store.id for store in self.primitives.stores]
        return [
            Wired(
                inverter,
                np.isin(self._owner, inverter.assets),
                float(np.dot(lowest_kw, np.isin(stores, inverter.assets))),
            )
            for inverter in self.primitives.inverters
        ]

    def _shared(self, step: int, ratings_kw: Floats, low_kw: Floats, price: Floats) -> tuple[Floats, Floats]:
        """By set: units that share load start from one share and offer at one price, so they rise in proportion."""
        offers, shares = self.offers, ratings_kw > 0
        least_share = np.divide(low_kw, ratings_kw, np.zeros(low_kw.shape), where=shares).max(axis=1, keepdims=True)
        joined = np.column_stack((shares, np.zeros(len(shares), bool)))[:, offers.unit]
        width_kw = joined * offers.width_kw[step]
        mean_price = width_kw @ price / np.maximum(width_kw.sum(axis=1), ZERO_KW)
        return np.where(shares, least_share * ratings_kw, low_kw), np.where(joined, mean_price[:, None], price)


def _followed_by(by_offer: Floats, more: list[float]) -> Floats:
    return np.concatenate((by_offer, more if by_offer.ndim == 1 else np.tile(more, (len(by_offer), 1))), axis=-1)


def _first_least(rates: Floats) -> int:
    """Rounding does not decide between equals."""
    least = least_of(rates)
    return int((rates <= least + 1e-9 + 1e-13 * abs(least)).argmax())
