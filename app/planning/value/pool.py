"""All of a site's stores as one, whose energy is what they could deliver."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

import numpy as np

from app.model.series import Floats
from app.planning.primitives import Primitives, Store
from app.rows import LEVELS

# Levels crowd toward empty by this power where the best store is a small part of the whole, since it works there.
CROWDING = 1.7
_EVEN = np.linspace(0, 1, LEVELS)
_CROWDED = _EVEN**CROWDING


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
    def floors_kwh(self) -> list[float]:
        return [min(store.floor_kwh.tolist()) for store in self.stores]

    @cached_property
    def sizes_kwh(self) -> list[float]:
        floors = zip(self.stores, self.floors_kwh, strict=True)
        return [(max(store.top_kwh.tolist()) - floor_kwh) * store.yield_per_kwh for store, floor_kwh in floors]

    def contents_kwh(self, stored_kwh: Sequence[float]) -> list[float]:
        """By store, of what each has stored."""
        stored = zip(self.stores, stored_kwh, self.floors_kwh, self.sizes_kwh, strict=True)
        return [min(max((kwh - floor) * store.yield_per_kwh, 0.0), size) for store, kwh, floor, size in stored]

    @cached_property
    def initial_kwh(self) -> list[float]:
        """The contents at the start."""
        return self.contents_kwh([store.initial_kwh for store in self.stores])

    @cached_property
    def levels_kwh(self) -> Floats:
        size_kwh = sum(self.sizes_kwh)
        return (size_kwh or 1.0) * (_CROWDED if sum(self.sizes_kwh[:1]) < size_kwh / 2 else _EVEN)

    @property
    def per_gap(self) -> Floats:
        """By level: one over the energy up to the next."""
        return 1 / np.concatenate((self.levels_kwh[1:] - self.levels_kwh[:-1], (np.inf,)))

    @cached_property
    def by_level_kwh(self) -> Floats:
        return self.split_kwh(self.levels_kwh)

    def split_kwh(self, kwh: Floats) -> Floats:
        """[store, level]: what each holds when the pool holds this much."""
        if len(self.stores) < 2:
            return np.array([np.minimum(kwh, size_kwh) for size_kwh in self.sizes_kwh]).reshape(-1, len(kwh))
        held_kwh = np.array(self.initial_kwh)
        below_kwh, free_kwh = held_kwh[1:].sum(), (self.sizes_kwh - held_kwh)[1:]
        others = held_kwh[1:, None] * np.minimum(kwh / max(below_kwh, 1e-12), 1.0)
        others += free_kwh[:, None] * np.maximum(kwh - below_kwh - self.sizes_kwh[0], 0) / max(free_kwh.sum(), 1e-12)
        return np.array((np.minimum(np.maximum(kwh - below_kwh, 0.0), self.sizes_kwh[0]), *others))

    @cached_property
    def yields(self) -> tuple[float, float]:
        """What a kWh of charging delivers later: in the best store, and in the others."""
        best, *others = [store.conversion.round_trip for store in self.stores] or [1.0]
        return best, fmean(others, [kwh + 1e-9 for kwh in self.sizes_kwh[1:]]) if others else best

    @property
    def charge_price(self) -> float:
        return -float(self.stores[0].draw_price[0]) if self.stores else 0.0

    def drawn_kwh(self, kwh: Floats | float) -> Floats:
        """The charging that would bring it from empty to this energy."""
        (best, other), best_top_kwh = self.yields, sum(self.initial_kwh[1:]) + sum(self.sizes_kwh[:1])
        return np.asarray(
            kwh / best if best == other else kwh / best + np.maximum(kwh - best_top_kwh, 0) * (1 / other - 1 / best)
        )

    @staticmethod
    def price_of(store: Store) -> float:
        """Of delivering a kWh, without wear."""
        return float(store.feed_price[0]) + store.emission_price

    @cached_property
    def discharge_cost(self) -> Floats:
        """By level: of delivering all of its energy, without wear."""
        return np.asarray(np.dot([self.price_of(store) for store in self.stores], self.by_level_kwh))

    @property
    def use_cost(self) -> Floats:
        """The same with wear, in a cycle that started from full."""
        cost = self.discharge_cost
        for store, size_kwh, held_kwh in zip(self.stores, self.sizes_kwh, self.by_level_kwh, strict=True):
            if store.wear_bands:
                sizes_kwh, prices = (np.append(0, each) for each in store.wear_bands[:2])
                by_depth = np.cumsum(sizes_kwh) * store.yield_per_kwh, np.cumsum(sizes_kwh * prices)
                cost = cost + np.interp(size_kwh, *by_depth) - np.interp(size_kwh - held_kwh, *by_depth)
        return cost

    @property
    def end_worth(self) -> Floats:
        """By level, at each store's plain `end_value`."""
        return np.asarray(np.dot([store.end_value / store.yield_per_kwh for store in self.stores], self.by_level_kwh))
