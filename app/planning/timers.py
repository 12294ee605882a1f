"""The steps in which a generator has no choice: availability, timers carried in, must-run and operators' holds."""

import numpy as np

from app.model.assets.units import Generator
from app.model.series import Flags, Floats
from app.planning.problem import Problem

SLACK_MINUTES = 1e-6


def elapsed_minutes(problem: Problem) -> Floats:
    """From the first step's start to each step's start."""
    return (problem.inputs.times_s - problem.inputs.start_s) / 60


def forced_states(problem: Problem) -> dict[str, tuple[Flags, Flags]]:
    """For each generator, the steps in which it must run and those in which it cannot."""
    if problem.commitment is not None:
        return {name: (flags > 0.5, flags <= 0.5) for name, flags in problem.commitment.items()}
    minutes = elapsed_minutes(problem) + SLACK_MINUTES
    return {generator.id: _forced(problem, generator, minutes) for generator in problem.site.generators}


def held_kw(problem: Problem, asset_id: str) -> Floats:
    """The power at which an operator holds a unit; NaN where it is free."""
    kw = np.full(problem.steps, np.nan)
    for hold in problem.holds:
        if hold.asset_id == asset_id and hold.kw is not None:
            kw[hold.first : hold.stop] = hold.kw
    return kw


def _forced(problem: Problem, generator: Generator, minutes: Floats) -> tuple[Flags, Flags]:
    state = problem.state.generators[generator.id]
    must_off = problem.inputs[generator.points.available] < 0.5
    must_on = np.full(problem.steps, generator.must_run)
    for hold in problem.holds:
        if hold.asset_id == generator.id:
            must_on[hold.first : hold.stop] = True
    if state.running:
        must_on |= (minutes < generator.min_up_minutes - state.for_minutes) & ~np.logical_or.accumulate(must_off)
    else:
        must_off |= minutes < max(generator.min_down_minutes - state.for_minutes, state.lead_minutes)
    if generator.min_down_minutes and must_off.any():
        _rest_after_outages(generator, state.running, minutes, must_on, must_off)
    return must_on & ~must_off, must_off


def _rest_after_outages(generator: Generator, running: bool, minutes: Floats, must_on: Flags, must_off: Flags) -> None:
    """A unit that an outage stops still has to stay off for its least down time."""
    for step in range(len(minutes)):
        if running and must_off[step]:
            must_off[step:] |= minutes[step:] - minutes[step] + SLACK_MINUTES < generator.min_down_minutes
        running = must_on[step] and not must_off[step]
