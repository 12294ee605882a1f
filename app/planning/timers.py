"""The steps in which a committed unit has no choice: outages, minimum up and down times, must-run and holds."""

from dataclasses import replace

import numpy as np

from app.planning.primitives import SLACK_MINUTES, CommittedUnit
from app.planning.problem import Problem


def with_forced_states(problem: Problem, unit: CommittedUnit) -> CommittedUnit:
    """The unit with all that its timers and the problem's holds or commitment add to `must_on` and `must_off`."""
    if problem.commitment is not None and unit.id in problem.commitment:
        return replace(unit, must_on=problem.commitment[unit.id] > 0.5, must_off=problem.commitment[unit.id] <= 0.5)
    minutes = (problem.inputs.times_s - problem.inputs.start_s) / 60 + SLACK_MINUTES
    initial, must_on, must_off = unit.initial, unit.must_on.copy(), unit.must_off.copy()
    for hold in problem.holds:
        if hold.asset_id == unit.id:
            must_on[hold.first : hold.stop] = True
    if not initial.running:
        must_off |= minutes < max(unit.min_down_minutes - initial.for_minutes, initial.lead_minutes)
    elif unit.sign > 0:  # one that draws has an `early_stop_price` instead
        must_on |= (minutes < unit.min_up_minutes - initial.for_minutes) & ~np.logical_or.accumulate(must_off)
    # A unit that an outage stops still has to stay off for its minimum down time.
    running = initial.running
    for step in range(problem.steps if unit.min_down_minutes and must_off.any() else 0):
        if running and must_off[step]:
            must_off[step:] |= minutes[step:] - minutes[step] + SLACK_MINUTES < unit.min_down_minutes
        running = must_on[step] and not must_off[step]
    return replace(unit, must_on=must_on & ~must_off, must_off=must_off)
