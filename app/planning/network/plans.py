"""Plans that hold on the network: solve on one bus, settle by power flow, tell the solver what it missed, repeat."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.model.points import GRID, SITE
from app.model.series import Flags, Floats, Ints, Series
from app.planning.milp import solve_milp
from app.planning.network.controls import choose_controls
from app.planning.network.cuts import binding_limits, make_cuts, starts_for_kvar
from app.planning.network.plan_ranges import PlanRooms, soc_change
from app.planning.network.settle import LIVE_MARGIN_PU, Outcome, settle
from app.planning.network.variables import Dispatches, Variables
from app.planning.problem import NoPlanError, Options, Problem, Solution
from app.planning.referee import judge

_NOTICEABLE_KW = 1e-3
_LOSS_PADDING = 1.03
"""Where nothing ordinary could take up an error in the losses, the solver is told to expect a little more."""
_CLOSE_ENOUGH = 2e-4
"""Rounds end when settling moves less than this share of the energy, or the objective gains less than this share."""
_REFINING_SECONDS, _QUICK_SECONDS = 30.0, 3.0
_THOROUGH_ROUNDS, _QUICK_ROUNDS = 7, 3


@dataclass(frozen=True, eq=False)
class _Round:
    solved: Solution
    values: dict[str, Floats]
    dispatches: Dispatches
    outcome: Outcome
    moves_kw: Floats
    """[power, step]: what settling changed."""
    score: tuple[int, float]

    def lowered(self, names: list[str]) -> Flags:
        """The steps in which settling lowered any of these assets."""
        rows = [self.dispatches.variables.layout.row[name] for name in names]
        return (self.moves_kw[rows] < -_NOTICEABLE_KW).any(axis=0) & ~self.dispatches.dark

    @property
    def repaired(self) -> Ints:
        return np.array(sorted(self.outcome.causes), dtype=np.int64)


def plan_on_network(problem: Problem, run: Callable[[Problem], Solution], refine: bool, quick: bool) -> Solution:
    """The best of a few rounds. `run` is the chosen solver.

    With `refine`, the MILP takes over where limits bind. `quick` accepts the first round that sheds nothing for the
    network and breaks no limit.
    """
    variables, margin_pu = Variables(problem.site), LIVE_MARGIN_PU * problem.live
    thorough, started = refine and not quick, time.monotonic()
    asked = replace(problem, loss_kw=_first_losses_kw(problem, variables))
    best = latest = _settled(problem, variables, run(asked), margin_pu)
    limits = binding_limits(latest.outcome.flows, latest.repaired, margin_pu)
    padded_kw = np.zeros(problem.steps)
    for _ in range(_THOROUGH_ROUNDS if thorough else _QUICK_ROUNDS):
        # Live rounds are only counted, so that a replay takes the same ones.
        out_of_time = thorough and time.monotonic() - started > _REFINING_SECONDS
        if not _worth_another(problem, latest, thorough) or (out_of_time and not _falls_short(problem, best)):
            break
        loss_kw = np.maximum(latest.values[SITE.loss_kw], 0.0)
        padded_kw = np.maximum(padded_kw, loss_kw * _LOSS_PADDING * _strained_steps(problem, latest))
        holds = asked.holds + starts_for_kvar(asked, latest.dispatches, latest.values, latest.repaired)
        cuts = make_cuts(latest.dispatches, limits, margin_pu) if refine else ()
        asked = replace(problem, loss_kw=np.maximum(loss_kw, padded_kw), cuts=problem.cuts + cuts, holds=holds)
        try:
            solved = _solve_again(asked, run, latest, quick)
        except NoPlanError:
            break  # out of time: the best round so far is a whole plan, and the referee still sees it
        previous, latest = latest, _settled(problem, variables, solved, margin_pu)
        limits |= binding_limits(latest.outcome.flows, latest.repaired, margin_pu)
        if best.score < min(previous.score, latest.score) and best.score[0] == 0:
            break
        best = min(latest, best, key=lambda round_: round_.score)
        enough = _CLOSE_ENOUGH / 1000 if _falls_short(problem, best) else _CLOSE_ENOUGH
        if abs(previous.score[1] - latest.score[1]) < enough * abs(latest.score[1]):
            break
    return _solution(best)


def _solve_again(asked: Problem, run: Callable[[Problem], Solution], latest: _Round, quick: bool) -> Solution:
    if not asked.cuts or asked.scenarios:
        return run(asked)
    seconds, start = _QUICK_SECONDS if quick else _REFINING_SECONDS, Series(asked.inputs.edges_s, latest.values)
    solution = solve_milp(asked, Options(gap=_CLOSE_ENOUGH, time_limit_seconds=seconds, start=start, quick=True))
    return replace(solution, note="solved again by milp with the network's limits made linear")


def _solution(round_: _Round) -> Solution:
    """The solver's proof is for the losses that it was told of, and lapses if settling raised the objective."""
    solved, (violations, objective) = round_.solved, round_.score
    kept = not violations and (solved.bound is None or objective - solved.bound <= 5 * _CLOSE_ENOUGH * abs(objective))
    status = "feasible" if solved.status == "optimal" and not kept else solved.status
    return replace(solved, values=round_.values, status=status)


def _settled(problem: Problem, variables: Variables, solved: Solution, margin_pu: float) -> _Round:
    planned = solved.values
    dispatches = Dispatches.of(variables, {**problem.inputs.values, **planned}, problem.steps)
    planned_kw = dispatches.kw.copy()
    outcome = settle(dispatches, PlanRooms(problem, variables, planned), margin_pu)
    values = {**planned, **dispatches.columns(outcome.flows)}
    for load in problem.site.loads:
        less_kw = planned[load.points.kw] - values[load.points.kw]
        values[load.points.shed_kw] = np.maximum(planned[load.points.shed_kw] + less_kw, 0.0)
    for battery in problem.site.batteries:
        change = soc_change(battery, values[battery.points.kw], problem.inputs.hours)
        values[battery.points.soc] = problem.state.soc[battery.id] + change.cumsum()
    plan = judge(problem, values)
    score = (len(plan.violations), plan.objective)
    return _Round(solved, values, dispatches, outcome, dispatches.kw - planned_kw, score)


def _strained_steps(problem: Problem, round_: _Round) -> Flags:
    """Where losses beyond those expected had to come from a battery or from shedding."""
    rows = [round_.dispatches.variables.layout.row[battery.id] for battery in problem.site.batteries]
    return round_.lowered([load.id for load in problem.site.loads]) | (round_.moves_kw[rows] > 1e-6).any(axis=0)


def _falls_short(problem: Problem, round_: _Round) -> bool:
    """Whether settling broke a rule, shed load, or cost a battery a target that the solver had met."""
    missed = (
        round_.values[point][target.step] < min(target.soc, round_.solved.values[point][target.step]) - 1e-7
        for target in problem.charge_targets
        if (point := f"{target.battery_id}.soc") and not problem.live
    )
    return round_.score[0] > 0 or bool(round_.lowered([load.id for load in problem.site.loads]).any()) or any(missed)


def _worth_another(problem: Problem, round_: _Round, thorough: bool) -> bool:
    moved = np.abs(round_.moves_kw).sum() / max(np.abs(round_.dispatches.kw).sum(), 1e-9)
    return (
        _falls_short(problem, round_)
        or moved > (_CLOSE_ENOUGH if thorough else 0.02)
        or (thorough and len(round_.repaired) > 0)
    )


def _first_losses_kw(problem: Problem, variables: Variables) -> Floats:
    """The losses if renewables served what they can, and the grid and generators the rest in order of price."""
    site, inputs = problem.site, problem.inputs
    columns = {**inputs.values, **{load.points.kw: inputs[load.points.demand_kw] for load in site.loads}}
    sources = [(-np.inf, source.id, inputs[source.points.available_kw]) for source in site.renewables]
    for unit in site.generators:
        price = unit.running_cost.per_kwh + unit.running_cost.per_hour / unit.max_kw
        sources.append((price, unit.id, unit.max_kw * inputs[unit.points.available]))
    if site.grid:
        sources.append(
            (
                float(np.median(inputs[GRID.import_price])),
                "grid",
                np.where(problem.islanded, 0.0, problem.import_limit_kw),
            )
        )
    left_kw = problem.demand_kw
    for _, name, most_kw in sorted(sources, key=lambda source: source[0]):
        columns[f"{name}.kw"] = np.minimum(left_kw, most_kw)
        left_kw = left_kw - columns[f"{name}.kw"]
    dispatches = Dispatches.of(variables, columns, problem.steps)
    choose_controls(dispatches)
    loss_kw = variables.flows(dispatches.values).loss_kw
    return np.clip(np.nan_to_num(loss_kw) * ~dispatches.dark, 0.0, 0.2 * problem.demand_kw)
