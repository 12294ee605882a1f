"""A large plant's commitment, by searches that take turns with the linear program.

The relaxation guides the first search. The program then gives the best powers under that commitment, and so its true
cost, and that plan guides the next search.
"""

from typing import NamedTuple

import numpy as np

from app.model.series import Floats
from app.planning.commitment.coverage import sees_all
from app.planning.commitment.guide import Guide
from app.planning.milp.build import Formulation
from app.planning.milp.highs import Assignment, HighsSolver
from app.planning.primitives import Primitives
from app.planning.solution import NoPlanError, Options

MOST_ROUNDS = 3
"""Another follows only while the last has gained a quarter of the gap."""


class Searched(NamedTuple):
    commitment: Assignment
    is_enough: bool
    """Whether the branch and bound need not try to better it."""


class _Trial(NamedTuple):
    objective: float
    commitment: Assignment
    solution: Floats


def searched(
    primitives: Primitives, formulation: Formulation, highs: HighsSolver, options: Options, earlier: Assignment | None
) -> Searched | None:
    """None where the relaxation needs no search, or none has found a plan. An earlier commitment stays if as good."""
    from app.planning.commitment.search import search_commitment

    if highs.is_whole(relaxed := highs.relaxation()):
        return None
    duals, points = highs.row_duals(), formulation.points
    worths = {name: -duals[rows] for name, rows in formulation.balance_rows.items()}
    columns = np.concatenate([points[unit.running_point].columns for unit in primitives.committed if unit.sign > 0])
    best = _tried(highs, earlier) if earlier and len(earlier[0]) == len(columns) else None
    guiding, before = relaxed, np.inf
    for _ in range(MOST_ROUNDS):
        if best and (highs.is_late or _is_proved(best, formulation, highs, options)):
            break
        values = {point: amount.value(guiding) for point, amount in points.items()}
        running = search_commitment(primitives, Guide(values, duals[formulation.bus_rows] / primitives.hours, worths))
        if running is None or (found := _tried(highs, (columns, running.ravel()))) is None:
            break
        best = found if best is None or found.objective < best.objective - 1e-6 else best
        if before - best.objective < _allowed(best, formulation, options) / 4:
            break
        guiding, before = best.solution, best.objective
    if best is None:
        return None
    if highs.is_late or _is_proved(best, formulation, highs, options):
        return Searched(best.commitment, True)
    # A target that the relaxation meets and this plan misses may be one that the search saw too roughly.
    missed = float((formulation.penalty.value(best.solution) - formulation.penalty.value(relaxed)).sum())
    allowed = _allowed(best, formulation, options)
    is_trusted = options.quick and missed <= allowed and sees_all(primitives)
    return Searched(best.commitment, is_trusted and _cost_of_other_integers(best, highs) <= allowed)


def _cost_of_other_integers(trial: _Trial, highs: HighsSolver) -> float:
    """Of what else is on or off, such as a store with a dead band. Neither search nor trial has kept to that."""
    if highs.is_whole(trial.solution):
        return 0.0
    try:
        return highs.objective(highs.completed(trial.commitment)) - trial.objective
    except NoPlanError:
        return np.inf


def _tried(highs: HighsSolver, commitment: Assignment) -> _Trial | None:
    try:
        solution = highs.relaxation(commitment)
    except NoPlanError:
        return None  # an earlier plan may no longer fit, and a search sees ramps only roughly
    return _Trial(highs.objective(solution), commitment, solution)


def _allowed(trial: _Trial, formulation: Formulation, options: Options) -> float:
    """The gap, as a share of the money alone."""
    return options.gap * abs(float(formulation.money.value(trial.solution).sum()))


def _is_proved(trial: _Trial, formulation: Formulation, highs: HighsSolver, options: Options) -> bool:
    return highs.is_whole(trial.solution) and trial.objective - highs.bound <= _allowed(trial, formulation, options)
