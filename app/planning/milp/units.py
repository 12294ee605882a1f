"""Committed units: the unit commitment, which all scenarios share, and each scenario's power."""

from collections.abc import Iterator
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from app.model.series import Floats
from app.planning.couplings import UNNEEDED_SHARE
from app.planning.milp.algebra import Linear, Program
from app.planning.milp.operation import Operation
from app.planning.primitives import SLACK_MINUTES, CommittedUnit, Primitives

MOST_TANGENTS = 48
OFF_SCHEDULE_SHARE = 0.2
"""Of a load's `need_price`: the price of a kWh beyond its `scheduled_kwh`."""


class Commitment(NamedTuple):
    is_on: Linear
    switch_on: Linear
    switch_off: Linear
    cost: Linear
    balance_rows: slice
    """Those that carry `is_on` from step to step."""


def commit(program: Program, primitives: Primitives, unit: CommittedUnit) -> Commitment:
    is_on = program.variables(unit.must_on.astype(float), (~unit.must_off).astype(float), integer=~unit.modulated)
    switch_on, switch_off = program.variables(high=1), program.variables(high=1)
    balance_rows = program.equal(is_on - is_on.before(unit.initial.running), switch_on - switch_off)

    # Minimum up and down times, as Rajan and Takriti's windows. An outage ends the duty to stay up.
    minutes, hours, steps = primitives.elapsed_minutes, primitives.hours, np.arange(primitives.steps)
    after_outage = np.maximum.accumulate(np.where(unit.available, 0, steps + 1))
    up_from = np.searchsorted(minutes, minutes - unit.min_up_minutes + SLACK_MINUTES)
    down_from = np.searchsorted(minutes, minutes - unit.min_down_minutes + SLACK_MINUTES)
    recent_starts = switch_on.sums(np.minimum(np.maximum(up_from, after_outage), steps), steps + 1)
    cost = is_on * (unit.no_load_cost_per_hour * hours) + switch_on * unit.start_cost + switch_off * unit.stop_cost
    if unit.sign > 0:
        program.at_most(recent_starts, is_on)
    else:
        from_before = (minutes + SLACK_MINUTES < unit.min_up_minutes - unit.initial.for_minutes) & unit.initial.running
        cost += program.excess(recent_starts + from_before.astype(float) - is_on) * (unit.early_stop_price * hours)
        if unit.needs:  # outside their windows it only finishes a run
            outside = ~np.any([(first <= steps) & (steps < stop) for first, stop, _ in unit.needs], axis=0)
            program.at_most(is_on, recent_starts - switch_on + from_before.astype(float), outside)
    program.at_most(switch_off.sums(np.minimum(down_from, steps), steps + 1), 1.0 - is_on)

    if unit.cold_start_cost > unit.start_cost:
        warm_minutes = unit.cold_after_minutes + SLACK_MINUTES
        recent_stops = switch_off.sums(np.searchsorted(minutes, minutes - warm_minutes), steps)
        warm_from_before = (minutes + unit.initial.for_minutes <= warm_minutes) & (not unit.initial.running)
        cold_starts = program.excess(switch_on - recent_stops - warm_from_before.astype(float))
        cost += cold_starts * (unit.cold_start_cost - unit.start_cost)
    cost += is_on * (unit.departure_price * hours) - np.minimum(unit.departure_price, 0) * hours
    return Commitment(is_on, switch_on, switch_off, cost, balance_rows)


def add_unit(operation: Operation, unit: CommittedUnit, commitment: Commitment, gap: float) -> None:
    program, is_on, (low_kw, high_kw) = operation.program, commitment.is_on, unit.allowed_kw
    kw = program.variables(np.minimum(low_kw, 0), np.maximum(high_kw, 0))
    program.at_most(is_on * low_kw, kw, low_kw != 0)
    program.at_most(kw, is_on * high_kw)
    limit_ramps(program, unit, commitment, kw, kw)
    operation.connect(
        unit, kw, program.zeros(), is_on * unit.firm_kw, *_spare_limits_kw(operation, unit, commitment, kw)
    )
    operation.points[unit.running_point], operation.balance_rows[unit.id] = is_on, commitment.balance_rows
    if unit.cost_per_kw2h:
        operation.money += _quadratic_cost(program, unit, is_on, kw, gap) * operation.hours
    if unit.need_price:
        _meet_needs(operation, unit, kw * -operation.hours)
        program.load_switches += [is_on] * bool(unit.needs)
        if unit.min_up_minutes and np.ptp(unit.high_kw):
            _draw_whole_runs(operation, unit, commitment, kw * -operation.hours)


def _spare_limits_kw(operation: Operation, unit: CommittedUnit, commitment: Commitment, kw: Linear) -> Iterator[Linear]:
    """After a loss it adds only what its droop gives, and what is left of the step's ramp."""
    if unit.most_reserve_kw < np.inf:
        yield commitment.is_on * unit.most_reserve_kw
    if operation.primitives.covers_largest_loss and unit.is_ramp_limited:
        ramp_kw = np.minimum(unit.ramp_up_kw, unit.most_kw)
        reach_kw = kw.before(unit.initial.kw) + commitment.is_on * ramp_kw
        yield reach_kw + commitment.switch_on * np.maximum(unit.low_kw - ramp_kw, 0) - kw


def limit_ramps(program: Program, unit: CommittedUnit, commitment: Commitment, old: Linear, kw: Linear) -> None:
    """Limits the change from `old`'s step before to `kw`, in the tight form of Damci-Kurt et al."""
    is_on, was_on, was_kw = commitment.is_on, commitment.is_on.before(unit.initial.running), old.before(unit.initial.kw)
    least_kw, most_kw = float(unit.low_kw.min()), unit.most_kw
    for change, ramp_kw, higher_on, lower_on, switch, applies in (
        (kw - was_kw, unit.ramp_up_kw, is_on, was_on, commitment.switch_on, True),
        (
            was_kw - kw - _forced_fall_kw(program, unit, kw),
            unit.ramp_down_kw,
            was_on,
            is_on,
            commitment.switch_off,
            unit.available,
        ),
    ):
        if (binds := (ramp_kw < most_kw) & applies).any():
            # A start or a stop may always span the way to the least output, however slow the ramp.
            at_switch_kw = unit.low_kw - least_kw - np.minimum(unit.low_kw, ramp_kw)
            allowed = higher_on * (least_kw + ramp_kw) - lower_on * least_kw + switch * at_switch_kw
            program.at_most(change, allowed, binds)


def _forced_fall_kw(program: Program, unit: CommittedUnit, kw: Linear) -> Linear:
    """What it may fall beyond its ramp, which is only down to a limit that has fallen faster."""
    beyond_kw = np.append(unit.initial.kw, unit.high_kw[:-1]) - unit.ramp_down_kw - unit.high_kw
    if not (falls := (beyond_kw > 0) & unit.available).any():
        return program.zeros()
    at_limit = program.variables(high=falls.astype(float), integer=True)
    program.at_most(at_limit * unit.high_kw, kw, falls)
    return at_limit * np.where(falls, beyond_kw, 0.0)


def share_load(operation: Operation, ratings_kw: Floats) -> None:
    """Those of these units that run give one share of their ratings."""
    program = operation.program
    share = program.variables(high=1)
    for unit, rating_kw in zip(operation.primitives.committed, ratings_kw.T, strict=True):
        kw, is_on = operation.fed_kw[unit.id], operation.points[unit.running_point]
        program.at_most(kw, share * rating_kw, rating_kw > 0)
        program.at_most((share + is_on - 1.0) * rating_kw, kw, rating_kw > 0)


def _quadratic_cost(program: Program, unit: CommittedUnit, is_on: Linear, kw: Linear, gap: float) -> Linear:
    """Tangents from below, so close together that they use up at most half of the gap."""
    curvature, low_kw, high_kw = unit.cost_per_kw2h, float(unit.low_kw.min()), float(unit.high_kw.max())
    error = max(gap / 2 * abs(float(unit.hourly_cost((low_kw + high_kw) / 2, 0))), 1e-12)
    count = min(ceil((high_kw - low_kw) / (2 * sqrt(error / curvature))) + 1, MOST_TANGENTS)
    cost = program.variables()
    for at_kw in np.linspace(low_kw, high_kw, count).tolist():
        program.at_most(kw * (2 * curvature * at_kw) - is_on * (curvature * at_kw**2), cost)
    return cost


def _draw_whole_runs(operation: Operation, unit: CommittedUnit, commitment: Commitment, drawn_kwh: Linear) -> None:
    """A load may run for part of a long step, so being on for its least run does not yet give that run's energy."""
    program, minutes = operation.program, operation.primitives.elapsed_minutes
    ends = minutes + 60 * operation.hours
    stops = minutes.searchsorted(ends + unit.min_up_minutes - SLACK_MINUTES)
    run_kwh = -unit.high_kw.min() * unit.min_up_minutes / 60 * (minutes + unit.min_up_minutes <= ends[-1])
    lacking_kwh = commitment.switch_on * run_kwh - drawn_kwh.sums(np.arange(program.steps), stops)
    operation.penalty += program.excess(lacking_kwh) * (2 * unit.need_price)


def _meet_needs(operation: Operation, unit: CommittedUnit, drawn_kwh: Linear) -> None:
    """Each step's energy is shared out among the needs that are open in it."""
    program, unneeded_kwh = operation.program, drawn_kwh
    for first, stop, kwh in unit.needs:
        delivered_kwh = program.variables(count=stop - first)
        # What is missed is a variable of its own, so that its high price adds no huge constant to the cost.
        missed_kwh = program.variables(count=1)
        program.equal(delivered_kwh.total() + missed_kwh, kwh)
        operation.penalty += missed_kwh.placed(stop - 1, program.steps) * unit.need_price
        unneeded_kwh -= delivered_kwh.spread(first, program.steps)
    spare_kwh = program.variables()
    program.equal(spare_kwh, unneeded_kwh)
    operation.penalty += spare_kwh * (UNNEEDED_SHARE * unit.need_price)
    # Only runs that cannot be cut to size go beyond the needs: it is no outlet for a surplus.
    run_kwh = -float(unit.high_kw.min()) * (unit.min_up_minutes / 60 + float(operation.hours.max()))
    program.at_most(spare_kwh.total(), run_kwh * (len(unit.needs) + 1))
    if unit.scheduled_kwh is not None:  # what is behind is made up at once, since later there may be no room
        lateness = 1 + operation.primitives.elapsed_minutes / (24 * 60)
        operation.penalty += program.excess(drawn_kwh - unit.scheduled_kwh) * (
            OFF_SCHEDULE_SHARE * unit.need_price * lateness
        )
    operation.lateness += drawn_kwh * (operation.primitives.elapsed_minutes / 60)
