"""Generators: the commitment, which all scenarios share, and each scenario's output."""

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from app.model.assets.units import Generator
from app.model.series import Flags
from app.planning.milp.algebra import Linear, Program
from app.planning.milp.operation import Operation
from app.planning.problem import Problem
from app.planning.timers import SLACK_MINUTES, elapsed_minutes, held_kw

MOST_TANGENTS = 48


class Commitment(NamedTuple):
    is_on: Linear
    switch_on: Linear
    switch_off: Linear
    cost: Linear


def commit(program: Program, problem: Problem, generator: Generator, forced: tuple[Flags, Flags]) -> Commitment:
    must_on, must_off = forced
    is_on = program.variables(must_on.astype(float), (~must_off).astype(float), integer=True)
    switch_on, switch_off = program.variables(high=1), program.variables(high=1)
    program.equal(is_on - is_on.before(problem.state.generators[generator.id].running), switch_on - switch_off)

    # min_up and min_down, as Rajan and Takriti's windows. An outage ends the duty to stay up.
    minutes, steps = elapsed_minutes(problem), np.arange(problem.steps)
    out = problem.inputs[generator.points.available] < 0.5
    after_outage = np.maximum.accumulate(np.where(out, steps + 1, 0))
    up_from = np.searchsorted(minutes, minutes - generator.min_up_minutes + SLACK_MINUTES)
    down_from = np.searchsorted(minutes, minutes - generator.min_down_minutes + SLACK_MINUTES)
    program.at_most(switch_on.sums(np.minimum(np.maximum(up_from, after_outage), steps), steps + 1), is_on)
    program.at_most(switch_off.sums(np.minimum(down_from, steps), steps + 1), 1.0 - is_on)

    hours = problem.inputs.hours
    cost = is_on * (generator.running_cost.per_hour * hours)
    cost += switch_on * generator.start_cost + switch_off * generator.stop_cost
    if generator.cold_start_cost is not None and generator.cold_start_cost > generator.start_cost:
        cold = _cold_starts(program, problem, generator, switch_on, switch_off)
        cost += cold * (generator.cold_start_cost - generator.start_cost)
    if (price := problem.departure_prices.get(generator.id)) is not None:
        cost += is_on * (price * hours) - np.minimum(price, 0) * hours
    return Commitment(is_on, switch_on, switch_off, cost)


def _cold_starts(program: Program, problem: Problem, generator: Generator, on: Linear, off: Linear) -> Linear:
    minutes, state = elapsed_minutes(problem), problem.state.generators[generator.id]
    warm_minutes = (generator.cold_after_minutes or 0) + SLACK_MINUTES
    recent_stops = off.sums(np.searchsorted(minutes, minutes - warm_minutes), np.arange(problem.steps))
    warm_from_before = (minutes + state.for_minutes <= warm_minutes) & (not state.running)
    return program.excess(on - recent_stops - warm_from_before.astype(float))


def add_generator(operation: Operation, generator: Generator, commitment: Commitment, gap: float) -> None:
    program, problem, is_on = operation.program, operation.problem, commitment.is_on
    held = held_kw(problem, generator.id)
    low_kw = np.where(np.isnan(held), generator.min_kw, held)
    high_kw = np.where(np.isnan(held), generator.max_kw, held)
    kw = program.variables(high=high_kw)
    program.at_most(is_on * low_kw, kw, low_kw > 0)
    program.at_most(kw, is_on * high_kw)
    limit_ramps(operation, generator, commitment, kw, kw)

    operation.points |= {generator.points.kw: kw, generator.points.running: is_on}
    operation.net_supply_kw += kw
    operation.spare_reserve_kw += (is_on * generator.max_kw - kw) * problem.counts_as_reserve(generator)
    operation.money += kw * (generator.running_cost.per_kwh * operation.hours)
    if generator.running_cost.per_kw2h:
        operation.money += _quadratic_cost(program, generator, is_on, kw, gap) * operation.hours
    operation.emit(generator, kw)


def limit_ramps(operation: Operation, generator: Generator, commitment: Commitment, old: Linear, kw: Linear) -> None:
    """ramp_up and ramp_down from `old`'s step before to `kw`, in the tight form of Damci-Kurt et al."""
    state, least = operation.problem.state.generators[generator.id], generator.min_kw
    is_on, was_on, was_kw = commitment.is_on, commitment.is_on.before(state.running), old.before(state.kw)
    if rate := generator.ramp_up_kw_per_minute:
        ramp = rate * 60 * operation.hours
        allowed = is_on * (least + ramp) - was_on * least - commitment.switch_on * np.minimum(least, ramp)
        operation.program.at_most(kw - was_kw, allowed, ramp < generator.max_kw)
    if rate := generator.ramp_down_kw_per_minute:
        ramp = rate * 60 * operation.hours
        allowed = was_on * (least + ramp) - is_on * least - commitment.switch_off * np.minimum(least, ramp)
        available = operation.inputs[generator.points.available] > 0.5
        operation.program.at_most(was_kw - kw, allowed, (ramp < generator.max_kw) & available)


def _quadratic_cost(program: Program, generator: Generator, is_on: Linear, kw: Linear, gap: float) -> Linear:
    """Tangents from below, so close together that they use up at most half of the gap."""
    curvature, span_kw = generator.running_cost.per_kw2h, generator.max_kw - generator.min_kw
    error = max(gap / 2 * abs(generator.hourly_cost(generator.min_kw + span_kw / 2)), 1e-12)
    count = min(ceil(span_kw / (2 * sqrt(error / curvature))) + 1, MOST_TANGENTS)
    cost = program.variables()
    for at_kw in np.linspace(generator.min_kw, generator.max_kw, count).tolist():
        program.at_most(kw * (2 * curvature * at_kw) - is_on * (curvature * at_kw**2), cost)
    return cost
