"""What a valuation adds to a short look-ahead: a cost to go at its end, and the stores' hedged power."""

import numpy as np

from app.model.series import Floats
from app.planning.couplings import CostToGo
from app.planning.milp.algebra import Linear
from app.planning.milp.operation import Operation
from app.planning.primitives import Primitives


def add_hedge(operation: Operation, running: list[Linear]) -> None:
    program, primitives = operation.program, operation.primitives
    for to_go in primitives.costs_to_go:
        operation.money += _cost_to_go(operation, to_go, running).placed(program.steps - 1, program.steps)
    if (wanted_kw := primitives.hedged_store_kw) is not None:
        above_kw = sum(
            (operation.points[s.kw_point] for s in primitives.stores), Linear.fixed(-np.nan_to_num(wanted_kw))
        )
        price = _departure_price(primitives) * operation.hours * ~np.isnan(wanted_kw)
        operation.money += (program.excess(above_kw) * 2.0 - above_kw) * price


def _departure_price(primitives: Primitives) -> float:
    """Of a kWh away from the hedged power: more than any trade in energy could gain, and less than shedding."""
    worth = max(np.abs(np.diff(each.cost) / np.diff(each.levels_kwh)).max() for each in primitives.costs_to_go)
    shedding = min((demand.draw_price.min() for demand in primitives.demands), default=np.inf)
    return float(min(primitives.stores[0].missed_price / 2 + 2 * worth, shedding / 4))


def _cost_to_go(operation: Operation, to_go: CostToGo, running: list[Linear]) -> Linear:
    """Convex in the energy, by the best running set; and a unit that is on spares the start that it would need."""
    program, last = operation.program, np.array([operation.program.steps - 1])
    stores = [store for store in operation.primitives.stores if store.id in to_go.store_ids]
    above_floor = ((operation.points[s.soc_point] * s.capacity_kwh - s.floor_kwh) * s.yield_per_kwh for s in stores)
    corners_kwh, corner_costs = _lower_hull(to_go.levels_kwh, to_go.cost.min(axis=0))
    widths_kwh, places = np.diff(corners_kwh), np.arange(len(corners_kwh) - 1)
    # The outer stretches are open-ended, for a store that is outside its range.
    filled = program.variables(np.where(places, 0.0, -np.inf), np.append(widths_kwh[:-1], np.inf), count=len(places))
    program.equal(filled.total(), sum(above_floor, program.zeros()).at(last))
    cost = (filled * (np.diff(corner_costs) / widths_kwh)).total() + float(corner_costs[0])
    for is_on, credit in zip(running, _credits(operation.primitives, to_go).tolist(), strict=True):
        cost -= is_on.at(last) * credit
    return cost


def _credits(primitives: Primitives, to_go: CostToGo) -> Floats:
    """By unit: what the best running set would lose by ending without it."""
    cost = to_go.cost[:, np.abs(to_go.cost.min(axis=0)).argmin()]
    without_each = to_go.sets[cost.argmin()] & ~np.eye(len(primitives.committed), dtype=bool)
    return np.asarray((primitives.switching_costs(without_each, to_go.sets) + cost).min(axis=1) - cost.min())


def _lower_hull(kwh: Floats, cost: Floats) -> tuple[Floats, Floats]:
    """The corners of the convex curve under these points."""
    corners: list[tuple[float, float]] = []
    for x, y in zip(kwh.tolist(), cost.tolist(), strict=True):
        while len(corners) > 1:
            (x0, y0), (x1, y1) = corners[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0) - 1e-9:
                break
            corners.pop()
        corners.append((x, y))
    at_kwh, at_cost = np.array(corners).T
    return at_kwh, at_cost
