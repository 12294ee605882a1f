"""Successive linear programs over the whole day: the planner's own model, with the power flow made linear.

This settles what a search by steps cannot: stored energy, shifted load and ramps. Each program may move every
control by a share of its range, and that share shrinks until the linear flow is the true one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.model.points import SITE
from app.model.series import Flags, Floats
from app.planning.lowering import lower
from app.planning.milp.algebra import Linear
from app.planning.milp.build import Formulation, build
from app.planning.milp.highs import HighsSolver
from app.planning.solution import NoPlanError, Options
from app.studies.opf.controls import OpfControl, Values
from app.studies.opf.day import WEIGHTS, OpfRun
from app.studies.opf.flows import TrialFlows

_REACHES = 0.3 * 0.7 ** np.arange(20)
_ROUGH_REACHES = _REACHES[:10]
_NUDGE = 1e-5
_MARGIN = 1e-5
"""The programs stay this far inside each limit, so that the error of the last linear flow breaks none."""
_TANGENT_GAP = 1e-6
_EFFORT = Options(gap=2e-3, quick=True)
"""The gap matters only where a battery has to be kept from charging and discharging at once."""


class Slopes(NamedTuple):
    """The flow at a day's settings, and its change for a unit of each control: [..., control, step]."""

    at: TrialFlows
    per_unit: TrialFlows


def refine(run: OpfRun, start: Values, move_taps: bool) -> dict[str, Floats]:
    """Taps are held, or else move freely in a rough pass and end on their nearest notches."""
    values = dict(start)
    controls = run.controls(values, continuous_taps=move_taps)
    moving = [control for control in controls if not control.notch and (control.low < control.high).any()]
    reaches = _ROUGH_REACHES if move_taps else _REACHES
    for reach in reaches if moving else ():
        slopes = _slopes(run, values, moving)
        if not np.isfinite(slopes.per_unit.loss_kw).all():
            break  # the flow has no solution here, which judging the result will show
        try:
            values |= _Program(run, values, moving, reach, slopes).solve()
        except NoPlanError:
            break  # no move within reach serves the load, so the settings so far stand
    return values | {control.point: control.nearest(values[control.point]) for control in run.controls(values)}


def _slopes(run: OpfRun, values: Values, controls: list[OpfControl]) -> Slopes:
    steps, count = run.problem.steps, len(controls)
    trials = {point: np.tile(column, count + 1) for point, column in values.items()}
    nudges = np.array([_NUDGE * (control.high - control.low).max() for control in controls])
    for index, control in enumerate(controls, start=1):
        trials[control.point][index * steps : (index + 1) * steps] += nudges[index - 1]
    outcome = run.flow(values).solve(trials, np.tile(np.arange(steps), count + 1))
    fields = [field.reshape(*field.shape[:-1], count + 1, steps) for field in outcome]
    per_unit = ((field[..., 1:, :] - field[..., :1, :]) / nudges[:, None] for field in fields)
    return Slopes(TrialFlows(*(field[..., 0, :] for field in fields)), TrialFlows(*per_unit))


class _Program:
    def __init__(self, run: OpfRun, values: Values, controls: list[OpfControl], reach: float, slopes: Slopes) -> None:
        self._run, self._values, self._controls, self._slopes = run, values, controls, slopes
        self._plan = _planning_model(run, values, slopes.at.loss_kw)
        self._program = self._plan.program
        self._reaches = np.array([reach * (control.high - control.low) for control in controls])
        self._moves = [self._move(control, reach) for control, reach in zip(controls, self._reaches, strict=True)]

    def solve(self) -> dict[str, Floats]:
        program, plan, (at, per_unit) = self._program, self._plan, self._slopes
        unexplained_kw = plan.points[SITE.loss_kw] - self._linear(at.loss_kw, per_unit.loss_kw)
        scale_kw = max(float(self._run.problem.demand_kw.max()), 1.0)
        penalty = plan.penalty + (program.excess(unexplained_kw) + program.excess(unexplained_kw * -1.0)) * self._price
        near = at.excess + _MARGIN + (np.abs(per_unit.excess) * self._reaches).sum(axis=1) > 0
        passing = program.excess(self._linear(at.excess + _MARGIN, per_unit.excess, near) * scale_kw)
        penalty += passing.placed(0, program.steps) * self._price
        objective = self._objective() * WEIGHTS[self._run.objective]
        solution = HighsSolver(replace(plan, money=objective, penalty=penalty), _EFFORT).best(None)
        return {
            control.point: np.clip(self._values[control.point] + move.value(solution), control.low, control.high)
            for control, move in zip(self._controls, self._moves, strict=True)
        }

    @property
    def _price(self) -> float:
        """Of a kW beyond a limit: above every target, since limits come first."""
        return 2 * self._run.problem.prices.missed_charge

    def _move(self, control: OpfControl, reach: Floats) -> Linear:
        now = self._values[control.point]
        inside = np.clip(now, control.low, control.high) - now
        low, high = np.maximum(control.low - now, inside - reach), np.minimum(control.high - now, inside + reach)
        move = self._program.variables(low, high)
        if control.point in self._plan.points:
            self._program.equal(self._plan.points[control.point] - move, now)
        return move

    def _linear(self, at: Floats, per_unit: Floats, wanted: Flags | bool = True) -> Linear:
        """The wanted entries of a quantity [..., step], row by row, as expressions in the moves."""
        entries = np.nonzero(np.broadcast_to(wanted, at.shape))
        coefficients = np.moveaxis(per_unit, -2, -1)[entries].T
        columns = np.array([move.columns[entries[-1]] for move in self._moves])
        rows = np.tile(np.arange(len(entries[-1])), len(self._moves))
        return Linear(rows, columns.ravel(), coefficients.ravel(), at[entries])

    def _objective(self) -> Linear:
        run, program, (at, per_unit) = self._run, self._program, self._slopes
        hours = run.problem.inputs.hours
        if run.objective == "cost":
            return self._plan.money
        if run.objective == "loss":
            return self._linear(at.loss_kw, per_unit.loss_kw) * hours
        if run.objective == "emissions":
            emitters = run.problem.site.emitters
            kg = (program.excess(self._plan.points[own.points.kw]) * run.kg_per_kwh(own) for own in emitters)
            return sum(kg, program.zeros()) * hours
        error_pu = self._linear(at.voltage_pu - 1, per_unit.voltage_pu)
        size_pu = program.excess(error_pu) * 2.0 - error_pu
        return (size_pu * np.tile(hours / hours.sum(), len(at.voltage_pu))).placed(0, program.steps)


def _planning_model(run: OpfRun, values: Values, loss_kw: Floats) -> Formulation:
    """With the commitment fixed, no shedding and no surplus. Losses are free up to a ceiling, for the flow to fix."""
    problem, site = run.problem, run.problem.site
    commitment = {unit.id: values[unit.running_point] for unit in lower(problem).committed}
    ceiling_kw = 10 * np.abs(loss_kw) + problem.demand_kw.max()
    prices = replace(problem.prices, shed_weight=0.0)  # which also leaves the unused part of the ceiling unpriced
    plan = build(lower(replace(problem, commitment=commitment, loss_kw=ceiling_kw, prices=prices)), _TANGENT_GAP)
    for point in (SITE.surplus_kw, *(load.points.shed_kw for load in site.loads)):
        plan.program.equal(plan.points[point], 0.0)
    return plan
