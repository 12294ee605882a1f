"""Flows: their ranges and imbalance costs, and a demand's shedding and shifting."""

import numpy as np

from app.model.series import Floats
from app.planning.milp.algebra import Linear
from app.planning.milp.operation import Operation
from app.planning.milp.tariff import add_tariff
from app.planning.primitives import Demand, Flow, Group

# Among plans of one cost, curtail renewables last, and draw or shift no more than is needed.
TIE_BREAK = {Group.RENEWABLE: -0.5, Group.CONTROLLABLE_LOAD: 0.1}
SHIFT_TIE_BREAK = 0.1


def add_flow(operation: Operation, flow: Flow) -> None:
    if isinstance(flow, Demand):
        _add_demand(operation, flow)
        return
    program, (low_kw, high_kw) = operation.program, flow.allowed_kw
    fed = program.variables(np.maximum(low_kw, 0), np.maximum(high_kw, 0)) if flow.sign > 0 else program.zeros()
    drawn = program.variables(np.maximum(-high_kw, 0), np.maximum(-low_kw, 0)) if flow.draws else program.zeros()
    # Feeding and drawing at once pays only where drawing earns the more, so only those steps need a switch.
    least_price = flow.feed_price.copy()
    for span, price_steps in flow.tiers:
        least_price[span] += np.cumsum([0.0, *(change for _, change in price_steps)]).min()
    if (tempting := flow.draw_price > least_price).any():
        feeding = program.variables(high=1, integer=tempting)
        program.at_most(fed, feeding * high_kw, tempting)
        program.at_most(drawn, (1.0 - feeding) * -low_kw, tempting)
    operation.connect(flow, fed, drawn, flow.firm_kw)
    operation.tie_break += operation.points[flow.kw_point] * (TIE_BREAK.get(flow.group, 0.0) * operation.hours)
    if flow.outcomes_kw is not None:
        _add_imbalance(operation, fed, np.sort(flow.outcomes_kw, axis=1), *flow.imbalance_prices)
    if flow.peaks or flow.tiers:
        add_tariff(operation, flow, fed)


def _add_imbalance(
    operation: Operation, kw: Linear, outcomes_kw: Floats, over_price: float, under_price: float
) -> None:
    """The expected cost is convex: one line for each count of outcomes that lie below the planned power."""
    count, expected = outcomes_kw.shape[1], operation.program.variables()
    for below in range(count + 1):
        over = (kw * below - outcomes_kw[:, :below].sum(axis=1)) * over_price
        under = (outcomes_kw[:, below:].sum(axis=1) - kw * (count - below)) * under_price
        operation.program.at_most((over + under) * (1 / count), expected)
    operation.money += expected * operation.hours


def _add_demand(operation: Operation, demand: Demand) -> None:
    """The variable is what is shed, not what is served, so that its high price adds no huge constant to the cost."""
    program, hours, demand_kw = operation.program, operation.hours, -demand.low_kw
    shed, shifted = program.variables(high=demand_kw + demand.shift_range_kw), program.zeros()
    if demand.shift_totals:
        raised, lowered = (program.variables(high=demand.shift_range_kw) for _ in range(2))
        shifted = raised - lowered
        program.at_most(shed, shifted + demand_kw)
        for first, stop, kwh in demand.shift_totals:
            program.equal((shifted * hours).total(first, stop), kwh)
        operation.tie_break += (raised + lowered) * (SHIFT_TIE_BREAK * hours)
    served = shifted - shed + demand_kw
    operation.points |= {demand.kw_point: served, demand.shed_point: shed, demand.shifted_point: shifted}
    operation.net_supply_kw -= served
    operation.penalty += shed * (demand.draw_price * hours)
