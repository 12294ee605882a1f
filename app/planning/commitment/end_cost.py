"""A cost to go, as a large plant's solvers take it: convex in the energy, less a credit for each unit that is on."""

import numpy as np

from app.model.series import Flags, Floats
from app.planning.couplings import CostToGo
from app.planning.primitives import Primitives


def end_costs(primitives: Primitives, running: Flags, stored_kwh: Floats) -> Floats:
    """Of ending with each row of running units and of stored energies. Only their differences count."""
    stores = primitives.stores
    cost = -stored_kwh @ np.array([store.end_value for store in stores])
    for to_go in primitives.costs_to_go:
        yields = np.array([store.yield_per_kwh * (store.id in to_go.store_ids) for store in stores])
        usable_kwh = (stored_kwh - [store.floor_kwh[-1] for store in stores]) @ yields
        cost += np.interp(usable_kwh, *lower_hull(to_go)) - running @ running_credits(primitives, to_go)
    return np.asarray(cost)


def running_credits(primitives: Primitives, to_go: CostToGo) -> Floats:
    """By unit: what the best running set would lose by ending without it."""
    cost = to_go.cost[:, np.abs(to_go.cost.min(axis=0)).argmin()]
    without_each = to_go.sets[cost.argmin()] & ~np.eye(len(primitives.committed), dtype=bool)
    return np.asarray((primitives.switching_costs(without_each, to_go.sets) + cost).min(axis=1) - cost.min())


def lower_hull(to_go: CostToGo) -> tuple[Floats, Floats]:
    """The corners of the convex curve under the cost of the best set."""
    corners: list[tuple[float, float]] = []
    for x, y in zip(to_go.levels_kwh.tolist(), to_go.cost.min(axis=0).tolist(), strict=True):
        while len(corners) > 1:
            (x0, y0), (x1, y1) = corners[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0) - 1e-9:
                break
            corners.pop()
        corners.append((x, y))
    at_kwh, at_cost = np.array(corners).T
    return at_kwh, at_cost
