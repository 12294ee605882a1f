"""What a tie pays beyond its price for a kWh: demand charges with their ratchets, and tiers."""

import numpy as np

from app.planning.couplings import PriceSteps
from app.planning.milp.algebra import Linear, Program
from app.planning.milp.operation import Operation
from app.planning.primitives import Flow


def add_tariff(operation: Operation, tie: Flow, fed: Linear) -> None:
    program, highest = operation.program, list[Linear]()
    most_kw = float(tie.high_kw.max()) + max((p.intervals.given_kw.max(initial=0.0) for p in tie.peaks), default=0.0)
    for peak in tie.peaks:
        interval, step, share, given_kw, _ = peak.intervals
        places, rise = np.arange(len(given_kw)), program.variables(count=1)
        means = (fed.at(step) * share).sums(interval.searchsorted(places), interval.searchsorted(places + 1)) + given_kw
        highest.append(program.variables(count=1) if peak.ratchet_share else rise + peak.reached_kw)
        program.at_most(means, highest[-1].at(np.zeros_like(places)))
        if operation.primitives.live and len(parts := np.unique(step[share < 1])):
            # Only a burst of demand may use the room that an interval's other steps leave, so that import is steady.
            burst_kw = np.maximum(operation.primitives.net_demand_kw[parts] - peak.reached_kw, 0.0)
            program.at_most(fed.at(parts) - burst_kw, rise.at(np.zeros_like(parts)) + peak.reached_kw)
        if peak.ratchet_share:  # a ratchet goes by what was measured, and not by what was billed
            for billed in (highest[-1], *(highest[at] * peak.ratchet_share for at in peak.ratchet_on)):
                program.at_most(billed, rise + peak.reached_kw)
        cost = rise * peak.price_per_kw + _stepped_cost(program, rise, peak.price_steps, most_kw)
        operation.money += cost.placed(peak.span.stop - 1, program.steps)
    for span, price_steps in tie.tiers:
        kwh, most_kwh = (fed * operation.hours).total(span.start, span.stop), tie.high_kw[span] @ operation.hours[span]
        operation.money += _stepped_cost(program, kwh, price_steps, float(most_kwh)).placed(
            span.stop - 1, program.steps
        )


def _stepped_cost(program: Program, amount: Linear, price_steps: PriceSteps, most: float) -> Linear:
    """A price that falls needs a binary, or the cheaper tier would be taken first."""
    cost = amount * 0.0
    for threshold, change in price_steps:
        if threshold >= most:
            continue
        if change >= 0:
            cost += program.excess(amount - threshold) * change
            continue
        above, passed = program.variables(count=1), program.variables(high=1, integer=True, count=1)
        program.at_most(above, passed * float(most - threshold))
        program.at_most(above, amount - passed * threshold)
        cost += above * change
    return cost
