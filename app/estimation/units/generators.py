"""Whether each generator runs and since when, its run hours, and whether it has tripped or failed to start."""

from math import ceil, inf

import numpy as np

from app.estimation.meters.pacing import LATE_SHARE
from app.estimation.state import GeneratorState, PlantState
from app.model.assets.units import Generator
from app.model.series import Readings, Samples
from app.model.setpoints import Setpoints
from app.model.times import HOUR_S

IDLE_SHARE = 0.01
LATE_START_S = 300
# A start that takes this much longer than the file says is planned for from then on.
SLOW_START_S = 120


def generator_state(
    unit: Generator,
    state: PlantState,
    new: Readings,
    previous: Setpoints | None,
    time_s: int,
    step_s: int,
    mean_kw: float | None,
) -> GeneratorState:
    """From the unit's new readings, its mean in a step that has just closed, and the `previous` set-points."""
    told = previous.values.get(unit.points.running) if previous else None
    run = state.runs.get(unit.id) or _initial_state(unit, time_s)
    heard = [state.latest[p].time_s for p in (unit.points.running, unit.points.kw) if p in state.latest]
    seen_s, states = max(heard, default=None), _running_states(unit, state, new, bool(told))
    if previous and not heard and not states:  # with no meter at all, a unit is taken to do as it was told
        states = [(previous.valid_from_s, previous.expected.get(unit.points.running, run.running) > 0.5)]
    for at_s, running in states:
        if running != run.running:
            since_s: int | None = at_s
            if previous and told == running and previous.valid_from_s <= at_s:
                since_s = min(at_s, max(previous.valid_from_s, seen_s or 0))
            elif seen_s is None and previous is None and not running:
                since_s = None
            tripped_s, slow_s = at_s if told and not running and seen_s else None, run.slow_start_s
            if running and told and run.commanded_s is not None and seen_s:
                slow_s = _slow_start_s(unit, seen_s - run.commanded_s, at_s - run.commanded_s, slow_s, step_s)
            run = GeneratorState(running, run.kw, since_s, None, tripped_s, slow_start_s=slow_s)
            run = run._replace(stopped_unasked=tripped_s is not None and _claims_to_be_ready(unit, state, new))
        seen_s = at_s
    kw = previous.expected.get(unit.points.kw, run.kw) if previous else run.kw
    if measured := new.get(unit.points.kw):
        kw = float(measured.values[-1]) if mean_kw is None else mean_kw
    elif time_s == state.time_s:
        kw = run.kw
    commanded_s = (run.commanded_s or previous.valid_from_s) if previous and told and not run.running else None
    if run.tripped_s is not None and commanded_s is not None and commanded_s <= run.tripped_s:
        commanded_s = None
    run = GeneratorState(run.running, min(max(kw, 0.0), unit.max_kw) * run.running, run.since_s, commanded_s, *run[4:])
    metered = bool(heard) and (unit.points.running in new or unit.points.kw in new)
    return _timed_start(unit, run, state.time_s or time_s, time_s, metered, step_s)


def run_hours(
    unit: Generator, state: PlantState, run: GeneratorState, new: Readings, time_s: int, step_s: int
) -> float:
    """Its hour meter, or else the file's figure, with the time that it has run since. `run` is its state now."""
    points, was = unit.points, state.runs.get(unit.id, run)
    before_s, states = min(state.time_s or time_s, time_s), _running_states(unit, state, new, run.running)
    heard_s = [state.latest[point].time_s for point in (points.running, points.kw) if point in state.latest]
    # Since it was last heard it has been counted as it was then, which these readings may put right.
    seen_s = min(max(heard_s, default=before_s), before_s) if states else before_s
    edges_s, ran_s, was_on = [seen_s], [0], was.running
    for at_s, is_on in (*states, (time_s, run.running)):
        span_s = min(max(at_s, seen_s), time_s) - edges_s[-1]
        # A reading speaks for the time before it, unless it comes after a silence, as a flag sent on change does.
        ran_s.append(ran_s[-1] + span_s * (is_on if span_s <= (1 + LATE_SHARE) * step_s else was_on))
        edges_s.append(edges_s[-1] + span_s)
        was_on = is_on
    if meter := new.get(points.run_hours):
        return float(meter.values[-1] + (ran_s[-1] - np.interp(meter.times_s[-1], edges_s, ran_s)) / HOUR_S)
    read, is_refiled = (
        state.latest.get(points.run_hours),
        unit.initial.run_hours != state.filed_run_hours.get(unit.id, 0),
    )
    if unit.id not in state.run_hours or (is_refiled and not read):
        return read.value if read else unit.initial.run_hours
    return max(state.run_hours[unit.id] + float(ran_s[-1] - was.running * (before_s - seen_s)) / HOUR_S, 0.0)


def _claims_to_be_ready(unit: Generator, state: PlantState, new: Readings) -> bool:
    points = (unit.points.available, unit.points.remote)
    flags = [state.latest[point].value for point in points if point in state.latest]
    return unit.points.available in new and all([*flags, *(new[p].values.min() for p in points if p in new)])


def due_after_s(unit: Generator, step_s: int) -> int:
    """A start is ordered whole steps ahead, and the unit is asked for no power until they have passed."""
    return ceil(unit.start_minutes * 60 / step_s - 1e-9) * step_s


def _slow_start_s(unit: Generator, stopped_s: int, running_s: int, known_s: int, step_s: int) -> int:
    """It was last seen stopped, and first seen running, this long after it was told to start."""
    if stopped_s > max(unit.start_minutes * 60 + SLOW_START_S, due_after_s(unit, step_s)):
        return stopped_s
    return known_s if running_s > known_s and stopped_s > SLOW_START_S else 0


def _timed_start(
    unit: Generator, run: GeneratorState, before_s: int, time_s: int, metered: bool, step_s: int
) -> GeneratorState:
    """Gives up a start that is overdue. Only time with readings counts, so a lost link does not fail a start."""
    if run.commanded_s is None and not run.late_s:
        return run
    if run.commanded_s is None:
        was_overdue = not run.running and run.late_s >= max(step_s, LATE_START_S)  # and then no longer wanted
        return run._replace(late_s=0, failed_s=time_s if was_overdue else run.failed_s)
    overdue = metered and before_s >= run.commanded_s + max(unit.start_minutes * 60, run.slow_start_s)
    late_s = run.late_s + min(time_s - before_s, step_s) * overdue
    if late_s > max(step_s, LATE_START_S):
        return run._replace(commanded_s=None, late_s=0, failed_s=time_s)
    return run._replace(late_s=late_s)


def _initial_state(unit: Generator, time_s: int) -> GeneratorState:
    initial = unit.initial
    since_s = None if initial.for_minutes is None else time_s - round(initial.for_minutes * 60)
    return GeneratorState(initial.running, initial.kw or 0.0, since_s)


def _running_states(unit: Generator, state: PlantState, new: Readings, told_to_run: bool) -> list[tuple[int, bool]]:
    """By its flag, or else by its output. A unit that may idle at 0 kW counts as running while it is told to run."""
    if flags := new.get(unit.points.running):
        return _spell_ends(flags, 0.5)
    if not (power := new.get(unit.points.kw)):
        return []
    idle_kw = IDLE_SHARE * unit.max_kw
    if unit.points.running in state.latest:  # a flag that is sent only when it changes still stands
        return [state for state in _spell_ends(power, idle_kw) if state[1] and told_to_run]
    return _spell_ends(power, -inf if told_to_run and not unit.min_kw else idle_kw)


def _spell_ends(samples: Samples, threshold: float) -> list[tuple[int, bool]]:
    """The first and the last sample of each spell above or below the threshold. Those between add nothing."""
    times_s, values = samples
    places = [0]
    if len(values) > 1:
        is_above = values > threshold
        lasts = (is_above[1:] != is_above[:-1]).nonzero()[0].tolist()
        places = sorted({0, *lasts, *(last + 1 for last in lasts), len(values) - 1})
    return [(times_s.item(place), values.item(place) > threshold) for place in places]
