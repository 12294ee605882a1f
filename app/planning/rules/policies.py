"""What the rules do with a store: the prices at which it joins a step's merit order."""

from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from app.model.series import Amount, Floats
from app.planning.offers import Offers
from app.planning.primitives import Group, Primitives, Store

Policy = Literal["load-following", "cycle-charging", "peak-shaving", "follow"]

# A difference in price that settles a tie and nothing else.
NUDGE = 1e-6
# Charging for a target is put off only as far as this share of the spare supply allows: units may be slow to give it.
RELIED_ON_SHARE = 0.7
CATCH_UP_HOURS = 1.0


class Tiers(NamedTuple):
    """A store's power rises through `edges_kw`, and each stretch has its price."""

    edges_kw: tuple[float, float, float, float]
    prices: tuple[float, float, float]
    lowest_rate: float = 0.0

    def pinned(self, kw: float) -> "Tiers":
        """The store fixed at one power, at what these tiers would have charged for it."""
        stretches = zip(pairwise(self.edges_kw), self.prices, strict=True)
        rate = sum(price * min(max(kw - low_kw, 0.0), high_kw - low_kw) for (low_kw, high_kw), price in stretches)
        return Tiers((kw, kw, kw, kw), self.prices, self.lowest_rate + rate)


class OfferPrices(NamedTuple):
    """The marks in the merit order between which stores are placed. All but `shed` are by step."""

    shed: float
    cheapest_bought: Floats
    dearest_bought: Floats
    spill: Floats
    renewable: Floats
    tie: Floats

    @classmethod
    def of(cls, offers: Offers) -> "OfferPrices":
        bought, shed, offered = offers.is_bought, offers.group == Group.SHEDDING, offers.width_kw > 0
        shed_price, offered_price = float(offers.price[:, shed].min()), np.where(offered, offers.price, 0.0)
        cheapest = np.where(offered, offers.price, np.inf)[:, bought].min(axis=1, initial=shed_price / 4)
        kinds = (
            (offers.price, bought),
            (offered_price, ~(bought | shed)),
            (offered_price, offers.group == Group.RENEWABLE),
            (offers.price, offers.group == Group.TIE),
        )
        return cls(shed_price, cheapest, *(price[:, kind].max(axis=1, initial=0.0) for price, kind in kinds))


class StoreRule:
    """Follows one store's energy through the steps. Each policy is a method that gives a step's tiers."""

    def __init__(self, primitives: Primitives, offers: Offers, store: Store, prices: OfferPrices) -> None:
        self.store, self.stored_kwh, cheapest = store, store.initial_kwh, prices.cheapest_bought
        # Between stores, the one that is cheapest to use goes first, and the one that loses least is filled first.
        order = NUDGE * store.feed_price / (1 + np.abs(store.feed_price))
        use_price = np.maximum(cheapest - 2 * NUDGE + order, np.minimum(store.feed_price, prices.shed / 4))
        fill_price = np.minimum(prices.spill, cheapest - 5 * NUDGE) + NUDGE * store.conversion.gain_kwh(-1.0, 1.0)
        dear_price = np.maximum(prices.dearest_bought, use_price) + NUDGE
        self._use_price, self._fill_price, self._dear_price = (
            use_price.tolist(),
            fill_price.tolist(),
            dear_price.tolist(),
        )
        self._planned_price = np.minimum(fill_price, prices.renewable + NUDGE).tolist()
        self._refill_price = (prices.tie + NUDGE / 2 + NUDGE / 4 * store.conversion.round_trip).tolist()
        self._keep_price = np.maximum(dear_price, np.minimum(20 * dear_price, prices.shed / 2)).tolist()
        self._due_kwh = _energy_due_kwh(primitives, store).tolist()
        self._reserve_kwh = _energy_for_reserve_kwh(primitives, offers, store).tolist()

    @property
    def wants_cycle_charge(self) -> bool:
        return self.store.grid_forming and self.stored_kwh < self.store.cycle_charge_kwh - 1e-6

    def limits_kw(self, step: int) -> tuple[float, float]:
        (low_kw, high_kw), least_kw = self.store.power_range_kw(step, self.stored_kwh), self.store.dead_band_kw
        return low_kw * (-low_kw >= least_kw), high_kw * (high_kw >= least_kw)

    def load_following(self, step: int) -> Tiers:
        """It takes only what would be spilled, and gives before any fuel is burned, down to what it has to keep."""
        keep_kwh = max(min(self.stored_kwh, self._reserve_kwh[step]), self._due_kwh[step])
        low_kw, high_kw = self.limits_kw(step)
        keep_kw = self.store.conversion.power_kw(float(keep_kwh - self.stored_kwh), float(self.store.hours[step]))
        keep_kw = min(max(keep_kw, low_kw), high_kw)
        prices = (self._fill_price[step], self._use_price[step], self._keep_price[step])
        return Tiers((low_kw, min(keep_kw, 0.0), keep_kw, high_kw), prices)

    def sparing(self, step: int) -> Tiers:
        """Its charge was made with fuel, so it gives only where that lets a generator stay off."""
        edges_kw, (fill_price, use_price, keep_price), _ = self.load_following(step)
        price = self._dear_price[step] / self.store.conversion.round_trip + self.store.feed_price[step]
        return Tiers(edges_kw, (fill_price, min(max(price, use_price), keep_price), keep_price))

    def cycle_charging(self, step: int) -> Tiers:
        """It takes all that the running generators can make."""
        low_kw, high_kw = self.limits_kw(step)
        return Tiers((low_kw, low_kw, low_kw, high_kw), (self._dear_price[step],) * 3)

    def peak_shaving(self, step: int) -> Tiers:
        """It refills from whatever the tie can bring below its peak, and gives only to stay below it."""
        low_kw, high_kw = self.limits_kw(step)
        return Tiers((low_kw, 0.0, 0.0, high_kw), (self._refill_price[step], *(self._dear_price[step],) * 2))

    def following(self, step: int) -> Tiers:
        """It keeps to the schedule's power, drifts back to its charge, and helps where running units cannot."""
        planned_kw, planned_kwh = (float(column[step]) for column in self.store.scheduled)
        ahead_kwh = self.stored_after(planned_kw, step) - planned_kwh
        wanted_kw = planned_kw + ahead_kwh / max(CATCH_UP_HOURS, self.store.hours[step])
        low_kw, _, keep_kw, high_kw = self.load_following(step).edges_kw
        prices = (self._planned_price[step], self._dear_price[step], self._keep_price[step])
        return Tiers((low_kw, min(max(wanted_kw, low_kw), keep_kw), keep_kw, high_kw), prices)

    def stored_after(self, kw: Amount, step: int) -> Amount:
        return self.stored_kwh + self.store.conversion.gain_kwh(kw, float(self.store.hours[step]))


def _energy_due_kwh(primitives: Primitives, store: Store) -> Floats:
    """The least energy at each step's end from which every later target, and the floor, can still be reached."""
    if store.has_fixed_range and not np.count_nonzero(store.target_kwh > store.floor_kwh):
        return store.floor_kwh
    sources = (each for each in (*primitives.committed, *primitives.flows) if each.sign > 0)
    spare_kw = sum(each.high_kw * each.available for each in sources) - primitives.demand_kw - primitives.loss_kw
    charge_kw = np.clip(spare_kw / len(primitives.stores), 0, -store.low_kw)
    gains_kwh = store.conversion.gain_kwh(-charge_kw, store.hours) * RELIED_ON_SHARE
    reach_kwh, wanted_kwh = np.cumsum(gains_kwh), np.fmax(store.target_kwh, store.floor_kwh)
    due_kwh: Floats = np.maximum.accumulate((wanted_kwh - reach_kwh)[::-1])[::-1] + reach_kwh
    for step in range(primitives.steps - 1 if store.fading else 0, 0, -1):
        gain_kwh = min(gains_kwh[step], store.most_gain_kwh(step, due_kwh[step]))
        due_kwh[step - 1] = max(due_kwh[step - 1], due_kwh[step] - gain_kwh)
    return due_kwh


def _energy_for_reserve_kwh(primitives: Primitives, offers: Offers, store: Store) -> Floats:
    """The least energy with which the store could hold an island's whole reserve."""
    if primitives.reserve_kw is None:
        return store.floor_kwh
    renewable = offers.group == Group.RENEWABLE
    used_kw = np.minimum(offers.width_kw[:, renewable].sum(axis=1), primitives.demand_kw)
    needed_kw = primitives.reserve_kw + offers.reserve_share[:, renewable].max(axis=1, initial=0.0) * used_kw
    held_kw: Floats = np.minimum(needed_kw, store.firm_kw) * store.reserve_share * primitives.islanded
    kwh: Floats = store.floor_kwh - store.conversion.gain_kwh(held_kw, store.reserve_hours)
    return np.maximum(kwh, store.fading.discharge.least_kwh(held_kw)) if store.fading else kwh
