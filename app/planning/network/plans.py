"""Plans that hold on the network: solve on one bus, redispatch by power flow, feed back losses and limits, repeat."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.model.points import SITE
from app.model.series import Flags, Floats, Ints, Series
from app.planning.lowering import lower
from app.planning.milp import solve_milp
from app.planning.network.controls import choose_controls
from app.planning.network.cuts import binding_limits, make_cuts, starts_for_kvar
from app.planning.network.plan_ranges import PlanRanges
from app.planning.network.redispatch import LIVE_MARGIN_PU, Redispatched, redispatch
from app.planning.network.variables import Dispatches, Variables
from app.planning.primitives import Group, Primitive
from app.planning.problem import Problem
from app.planning.referee import judge
from app.planning.solution import NoPlanError, Options, Solution

_NOTICEABLE_KW = 1e-3
_LOSS_PADDING = 1.03
"""Where nothing ordinary could take up an error in the losses, the solver is told to expect a little more."""
_CLOSE_ENOUGH = 2e-4
"""Rounds end when redispatch moves less than this share of the energy, or the objective gains less than this share."""
_REFINING_SECONDS, _QUICK_SECONDS = 30.0, 3.0
_THOROUGH_ROUNDS, _QUICK_ROUNDS = 7, 3


@dataclass(frozen=True, eq=False)
class _Round:
    solved: Solution
    values: dict[str, Floats]
    dispatches: Dispatches
    redispatched: Redispatched
    moved_share: float
    """Of all the power, how much the redispatch changed."""
    strained: Flags
    """The steps in which losses beyond those expected had to come from a store or from shedding."""
    falls_short: bool
    """Whether the redispatch broke a rule, shed load, or cost a store a target that the solver had met."""
    score: tuple[int, float]

    def is_worth_another(self, thorough: bool) -> bool:
        moved = self.moved_share > (_CLOSE_ENOUGH if thorough else 0.02)
        return self.falls_short or moved or (thorough and len(self.repaired) > 0)

    @property
    def repaired(self) -> Ints:
        return np.array(sorted(self.redispatched.causes), dtype=np.int64)


def plan_on_network(problem: Problem, run: Callable[[Problem], Solution], refine: bool, quick: bool) -> Solution:
    """The best of a few rounds. `run` is the chosen solver.

    With `refine`, the MILP takes over where limits bind. `quick` accepts the first round that sheds nothing for the
    network and breaks no limit.
    """
    variables, margin_pu = Variables(problem.site), LIVE_MARGIN_PU * problem.live
    thorough, started = refine and not quick, time.monotonic()
    asked = replace(problem, loss_kw=_first_losses_kw(problem, variables))
    best = latest = _redispatched(problem, variables, run(asked), margin_pu)
    limits = binding_limits(latest.redispatched.flows, latest.repaired, margin_pu)
    padded_kw = np.zeros(problem.steps)
    for _ in range(_THOROUGH_ROUNDS if thorough else _QUICK_ROUNDS):
        # In live control the rounds have a count and no time limit, so that a replay takes the same ones.
        out_of_time = thorough and time.monotonic() - started > _REFINING_SECONDS
        if not latest.is_worth_another(thorough) or (out_of_time and not best.falls_short):
            break
        loss_kw = np.maximum(latest.values[SITE.loss_kw], 0.0)
        padded_kw = np.maximum(padded_kw, loss_kw * _LOSS_PADDING * latest.strained)
        holds = (*asked.holds, *starts_for_kvar(lower(asked), latest.dispatches, latest.values, latest.repaired))
        cuts = problem.power_limits + (make_cuts(latest.dispatches, limits, margin_pu) if refine else ())
        asked = replace(problem, loss_kw=np.maximum(loss_kw, padded_kw), power_limits=cuts, holds=holds)
        try:
            solved = _solve_again(asked, run, latest, quick)
        except NoPlanError:
            break  # out of time: the best round so far is a whole plan, and the referee still sees it
        previous, latest = latest, _redispatched(problem, variables, solved, margin_pu)
        limits |= binding_limits(latest.redispatched.flows, latest.repaired, margin_pu)
        if best.score < min(previous.score, latest.score) and best.score[0] == 0:
            break
        best = min(latest, best, key=lambda round_: round_.score)
        enough = _CLOSE_ENOUGH / 1000 if best.falls_short else _CLOSE_ENOUGH
        if abs(previous.score[1] - latest.score[1]) < enough * abs(latest.score[1]):
            break
    return _solution(best)


def _solve_again(asked: Problem, run: Callable[[Problem], Solution], latest: _Round, quick: bool) -> Solution:
    if not asked.power_limits or asked.scenarios:
        return run(asked)
    seconds, start = _QUICK_SECONDS if quick else _REFINING_SECONDS, Series(asked.inputs.edges_s, latest.values)
    solution = solve_milp(lower(asked), Options(_CLOSE_ENOUGH, seconds, start=start, quick=True))
    return replace(solution, note="solved again by milp with the network's limits made linear")


def _solution(round_: _Round) -> Solution:
    """The solver's proof is for the losses that it was told of, and lapses if redispatch raised the objective."""
    solved, (violations, objective) = round_.solved, round_.score
    kept = not violations and (solved.bound is None or objective - solved.bound <= 5 * _CLOSE_ENOUGH * abs(objective))
    status = "feasible" if solved.status == "optimal" and not kept else solved.status
    return replace(solved, values=round_.values, status=status)


def _redispatched(problem: Problem, variables: Variables, solved: Solution, margin_pu: float) -> _Round:
    primitives, planned = lower(problem), solved.values
    dispatches = Dispatches.of(variables, {**problem.inputs.values, **planned}, problem.steps)
    planned_kw = dispatches.kw.copy()
    redispatched = redispatch(dispatches, PlanRanges(primitives, variables.row, planned), margin_pu)
    moved = {**planned, **dispatches.columns(redispatched.flows)}
    values = primitives.with_shedding(moved) | {s.soc_point: s.soc(moved[s.kw_point]) for s in primitives.stores}
    plan, moves_kw = judge(problem, values), dispatches.kw - planned_kw
    demand_moves_kw = moves_kw[[variables.row[demand.id] for demand in primitives.demands]]
    sheds = (demand_moves_kw < -_NOTICEABLE_KW).any(axis=0) & ~dispatches.dark
    strained = sheds | (moves_kw[[variables.row[store.id] for store in primitives.stores]] > 1e-6).any(axis=0)
    misses_target = not primitives.live and any(
        (values[s.soc_point] < np.minimum(s.target_kwh / s.capacity_kwh, planned[s.soc_point]) - 1e-7).any()
        for s in primitives.stores
    )
    falls_short = bool(plan.violations or sheds.any() or misses_target)
    moved_share = np.abs(moves_kw).sum() / max(np.abs(dispatches.kw).sum(), 1e-9)
    score = (len(plan.violations), plan.objective)
    return _Round(solved, values, dispatches, redispatched, moved_share, strained, falls_short, score)


def _first_losses_kw(problem: Problem, variables: Variables) -> Floats:
    """A first guess: the losses under a merit-order dispatch, renewables first and then the tie and the units."""
    primitives = lower(problem)
    columns = {**problem.inputs.values, **{demand.kw_point: -demand.low_kw for demand in primitives.demands}}
    prices: dict[Primitive, float] = {flow: -np.inf for flow in primitives.flows if flow.group is Group.RENEWABLE}
    generators = (unit for unit in primitives.committed if unit.sign > 0)
    prices |= {unit: unit.feed_price[0] + unit.no_load_cost_per_hour / unit.high_kw.max() for unit in generators}
    prices |= {tie: float(np.median(tie.feed_price)) for tie in primitives.ties}
    left_kw = primitives.demand_kw
    for source in sorted(prices, key=prices.__getitem__):
        columns[source.kw_point] = np.minimum(left_kw, source.high_kw * source.available)
        left_kw = left_kw - columns[source.kw_point]
    dispatches = Dispatches.of(variables, columns, problem.steps)
    choose_controls(dispatches)
    loss_kw = variables.flows(dispatches.values).loss_kw
    return np.clip(np.nan_to_num(loss_kw) * ~dispatches.dark, 0.0, 0.2 * primitives.demand_kw)
