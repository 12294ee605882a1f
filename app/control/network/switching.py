"""Starts generators and stops loads where moving powers alone cannot hold the network. This file needs no numba."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from app.control.look_ahead import LookAhead
from app.control.network.served_steps import NOTICEABLE_SHED_KW
from app.control.problem.schedule_tracking import last_resort_price
from app.model.setpoints import NEXT_STEPS
from app.planning.lowering import lower
from app.planning.primitives import CommittedUnit
from app.planning.problem import Hold, Problem


def with_switching(problem: Problem, look_ahead: LookAhead, attempt: Callable[[Problem], LookAhead]) -> LookAhead:
    """`look_ahead` is what `attempt` made of the problem as it stands."""
    for units in _switches_to_try(look_ahead.problem, look_ahead.now):
        if not network_shortfall(look_ahead):
            break
        other = attempt(_switched(problem, units))
        if network_shortfall(other) < network_shortfall(look_ahead):
            switched = (unit for unit in units if other.now[unit.running_point] == (unit.sign > 0))
            notes = {u.id: f"The network's limits need it {'on line' if u.sign > 0 else 'off'}" for u in switched}
            look_ahead = replace(other, notes={**notes, **other.notes})
    return look_ahead


def network_shortfall(look_ahead: LookAhead) -> tuple[int, float] | tuple[()]:
    """What the network could not carry: limits broken, and load shed beyond the one-bus plan. Empty if nothing."""
    points = [demand.shed_point for demand in lower(look_ahead.problem).demands]
    shed_kw = sum(look_ahead.now[point] for point in points)
    more_kw = shed_kw - sum(float(look_ahead.plan[point][0]) for point in points)
    return (len(look_ahead.broken), shed_kw) if look_ahead.broken or more_kw > NOTICEABLE_SHED_KW else ()


def _switches_to_try(problem: Problem, now: Mapping[str, float]) -> list[list[CommittedUnit]]:
    """For the network's sake: loads to stop and generators to start. A few are tried alone, and then all together."""
    available = (unit for unit in lower(problem).committed if unit.available[0])
    units = [unit for unit in available if now[unit.running_point] == (unit.sign < 0)]
    units.sort(key=lambda unit: (unit.sign, not unit.initial.running, unit.feed_price[0]))
    return [[unit] for unit in units[:4]] + [units] * (len(units) > 1)


def _switched(problem: Problem, units: list[CommittedUnit]) -> Problem:
    served = np.arange(problem.steps) <= NEXT_STEPS
    prices = {unit.id: np.where(served, last_resort_price(unit), 0.0) for unit in units if unit.sign < 0}
    holds = (*problem.holds, *(Hold(unit.id, 0, int(served.sum())) for unit in units if unit.sign > 0))
    return replace(problem, holds=holds, departure_prices={**problem.departure_prices, **prices})
