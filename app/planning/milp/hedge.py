"""What a valuation adds to a short look-ahead: a cost to go at its end, and the stores' hedged power."""

import numpy as np

from app.planning.commitment.end_cost import lower_hull, running_credits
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
    corners_kwh, corner_costs = lower_hull(to_go)
    widths_kwh, places = np.diff(corners_kwh), np.arange(len(corners_kwh) - 1)
    # The outer stretches are open-ended, for a store that is outside its range.
    filled = program.variables(np.where(places, 0.0, -np.inf), np.append(widths_kwh[:-1], np.inf), count=len(places))
    program.equal(filled.total(), sum(above_floor, program.zeros()).at(last))
    cost = (filled * (np.diff(corner_costs) / widths_kwh)).total() + float(corner_costs[0])
    for is_on, credit in zip(running, running_credits(operation.primitives, to_go).tolist(), strict=True):
        cost -= is_on.at(last) * credit
    return cost
