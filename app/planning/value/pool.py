"""All of a site's stores as one, whose energy is what they could deliver."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.model.series import Floats
from app.planning.primitives import Primitives, Store
from app.rows import LEVELS

# Levels crowd toward empty by this power where the best store is a small part of the whole, since it works there.
CROWDING = 1.7


@dataclass(frozen=True, eq=False)
class Pool:
    """The store that loses least is filled first and emptied first.

    So from empty to full the pool has three tiers: what the others hold now, the best store's range, and the others'
    free room.
    """

    stores: Sequence[Store]
    """The best first."""

    @classmethod
    def of(cls, primitives: Primitives) -> "Pool":
        usable = (store for store in primitives.stores if store.available.any())
        return cls(sorted(usable, key=lambda store: -store.conversion.round_trip))

    @cached_property
    def sizes_kwh(self) -> Floats:
        return np.array([(s.top_kwh.max() - s.floor_kwh.min()) * s.yield_per_kwh for s in self.stores])

    def contents_kwh(self, stored_kwh: Sequence[float] | None = None) -> Floats:
        """By store; by default, at the start."""
        stored = zip(self.stores, stored_kwh or [store.initial_kwh for store in self.stores], strict=True)
        return np.asarray(
            np.clip([(kwh - s.floor_kwh.min()) * s.yield_per_kwh for s, kwh in stored], 0.0, self.sizes_kwh)
        )

    @cached_property
    def levels_kwh(self) -> Floats:
        if not (size_kwh := float(self.sizes_kwh.sum())):
            return np.linspace(0, 1, LEVELS)
        return np.asarray(size_kwh * np.linspace(0, 1, LEVELS) ** (CROWDING if self.sizes_kwh[0] < size_kwh / 2 else 1))

    def split_kwh(self, kwh: Floats) -> Floats:
        """[store, level]: what each holds when the pool holds this much."""
        held_kwh = self.contents_kwh()
        if not self.stores:
            return np.empty((0, len(kwh)))
        below_kwh, free_kwh = held_kwh[1:].sum(), (self.sizes_kwh - held_kwh)[1:]
        others = held_kwh[1:, None] * np.minimum(kwh / max(below_kwh, 1e-12), 1.0)
        others += free_kwh[:, None] * np.maximum(kwh - below_kwh - self.sizes_kwh[0], 0) / max(free_kwh.sum(), 1e-12)
        return np.vstack((np.clip(kwh - below_kwh, 0.0, self.sizes_kwh[0]), others))

    @cached_property
    def yields(self) -> tuple[float, float]:
        """What a kWh of charging delivers later: in the best store, and in the others."""
        best, *others = [store.conversion.round_trip for store in self.stores] or [1.0]
        return best, float(np.average(others, weights=self.sizes_kwh[1:] + 1e-9)) if others else best

    @property
    def charge_price(self) -> float:
        return -float(self.stores[0].draw_price[0]) if self.stores else 0.0

    def drawn_kwh(self, kwh: Floats) -> Floats:
        """The charging that would bring it from empty to this energy."""
        best_top_kwh = self.contents_kwh()[1:].sum() + self.sizes_kwh[:1].sum()
        return np.asarray(
            np.minimum(kwh, best_top_kwh) / self.yields[0] + np.maximum(kwh - best_top_kwh, 0) / self.yields[1]
        )

    @staticmethod
    def price_of(store: Store) -> float:
        """Of delivering a kWh, without wear."""
        return float(store.feed_price[0]) + store.emission_price

    def discharge_cost(self, kwh: Floats) -> Floats:
        """Of delivering all of this energy, without wear."""
        return np.asarray([self.price_of(store) for store in self.stores] @ self.split_kwh(kwh))

    def wear_cost(self, kwh: Floats) -> Floats:
        """Of delivering all of this energy, in a cycle that started from full."""
        cost = np.zeros(len(kwh))
        for store, size_kwh, held_kwh in zip(self.stores, self.sizes_kwh, self.split_kwh(kwh), strict=True):
            if store.wear_bands:
                sizes_kwh, prices = (np.append(0, each) for each in store.wear_bands[:2])
                by_depth = np.cumsum(sizes_kwh) * store.yield_per_kwh, np.cumsum(sizes_kwh * prices)
                cost += np.interp(size_kwh, *by_depth) - np.interp(size_kwh - held_kwh, *by_depth)
        return cost

    def end_worth(self, kwh: Floats) -> Floats:
        """By each store's plain `end_value`."""
        return np.asarray([store.end_value / store.yield_per_kwh for store in self.stores] @ self.split_kwh(kwh))
