"""From a problem to a refereed plan, by any solver."""

import time
from dataclasses import replace

from app.model.errors import InputError
from app.model.plan import Plan, SolverReport
from app.model.series import Series
from app.model.settings import SEARCHES, SOLVERS
from app.planning.dp.coverage import uncovered as uncovered_by_dp
from app.planning.lowering import lower
from app.planning.problem import Problem
from app.planning.referee import judge
from app.planning.rules import solve_by_rules
from app.planning.run_hours import least_run_first
from app.planning.solution import NoPlanError, Options, OutOfTimeError, Solution

DEFAULT_OPTIONS = Options()
# `auto` lets milp try to improve on a plan from dp whose gap is wider than this.
TRUSTED_DP_GAP = 0.005
# milp also gets a short try if there are few on/off decisions, or somewhat more and dp ended above its own estimate.
FEW_DECISIONS, SOME_DECISIONS = 240, 800
WORTHWHILE_SHARE = 3e-4


def solve(problem: Problem, solver: str = "auto", options: Options = DEFAULT_OPTIONS) -> Plan:
    """The best plan that the solver finds. The only violations that it can have are those of a network.

    Raises InputError if the solver does not cover the problem, and NoPlanError if the referee rejects its plan.
    """
    started = time.perf_counter()
    if solver not in SOLVERS:
        raise InputError.at("solver", f"{solver!r} is none of {', '.join(SOLVERS)}")
    if problem.site.uncertainty.method != "none" and problem.commitment is None:
        from app.planning.hedging import hedged

        problem = hedged(problem)
    attempt = _OneBusSolver(solver, options)
    if problem.site.network:
        from app.planning.network.plans import plan_on_network

        solution = plan_on_network(problem, attempt.run, solver in ("auto", "milp"), problem.live)
    else:
        solution = attempt.run(problem)
    plan = attempt.plan if attempt.plan and not problem.site.network else judge(problem, solution.values)
    figures = dict(solution.figures)
    gap = figures.pop("gap", None) if solution.bound is None else _gap(plan.objective, solution.bound)
    report = SolverReport(attempt.name, solution.status, gap, time.perf_counter() - started, solution.note)
    within = "" if gap is None else f"; the plan is within {gap:.2%} of the best"
    warnings = plan.warnings + (f"the solver reached its time limit{within}",) * (solution.status == "time_limit")
    return replace(plan, solver=report, figures={**plan.figures, **figures}, warnings=warnings)


def on_one_bus(problem: Problem) -> Problem:
    if problem.site.network is None:
        return problem
    return replace(problem, site=problem.site.model_copy(update={"network": None}), needs_grid_forming=True)


def refereed(problem: Problem, solution: Solution, name: str) -> Plan:
    plan = judge(on_one_bus(problem), least_run_first(problem, solution.values))
    if plan.violations:
        raise NoPlanError(f"the referee rejected the plan from {name}: {plan.violations[0].message}")
    return plan


class _OneBusSolver:
    """Runs a solver on one bus, as often as the network's losses need, and remembers which one answered."""

    def __init__(self, asked: str, options: Options) -> None:
        self.asked, self.name, self.options = asked, asked, options
        self.plan: Plan | None = None

    def run(self, problem: Problem) -> Solution:
        if problem.scenarios and self.asked not in ("auto", "milp", "dp"):
            method = problem.site.uncertainty.method
            raise InputError.at("solver", f"{self.asked} does not cover a {method} commitment; use auto or milp")
        primitives = lower(problem)
        if self.asked == "rules":
            return self._keep("rules", problem, solve_by_rules(primitives, problem.site.control.policy))
        if self.asked in SEARCHES:
            from app.planning.searches.solver import solve_by_search

            return self._keep(self.asked, problem, solve_by_search(self.asked, primitives, self.options))
        if self.asked == "milp":
            return self._milp(problem, self.options)
        uncovered = ["a grid"] * len(primitives.ties) + list(uncovered_by_dp(primitives))
        if uncovered and self.asked == "dp":
            raise InputError.at("solver", f"dp does not cover {'; '.join(uncovered)}. Use auto or milp")
        if uncovered:
            return _noted(self._milp(problem, self.options), f"dp does not cover {uncovered[0]}")
        from app.planning.dp.solver import solve_dp

        solution = self._keep("dp", problem, solve_dp(primitives, replace(self.options, quick=False)))
        return solution if self.asked == "dp" else self._improved(problem, solution)

    def _improved(self, problem: Problem, by_dp: Solution) -> Solution:
        assert self.plan is not None
        plan, decisions = self.plan, problem.steps * (len(problem.site.units))
        doubtful = _gap(plan.objective, by_dp.bound or 0.0) > TRUSTED_DP_GAP
        if problem.live:
            doubtful = doubtful and "shedding" in plan.penalties  # minimum down times may have led dp to shed
        disappointed = _gap(plan.objective, by_dp.estimate or 0.0) > WORTHWHILE_SHARE
        if not doubtful and (problem.live or decisions > (SOME_DECISIONS if disappointed else FEW_DECISIONS)):
            return by_dp
        start = Series(problem.inputs.edges_s, by_dp.values)
        by_milp = self._milp(problem, replace(self.options, start=start, quick=self.options.quick or not doubtful))
        if self.plan.objective < plan.objective - max(
            min(WORTHWHILE_SHARE, 3 * self.options.gap) * abs(plan.objective), 1e-6
        ):
            return _noted(by_milp, "it bettered the plan from dp")
        self.name, self.plan = "dp", plan
        bound = max(by_milp.bound or -float("inf"), min(by_dp.bound or 0.0, self.plan.objective))
        return replace(by_dp, bound=bound, status="optimal" if by_milp.status == "optimal" else "feasible")

    def _milp(self, problem: Problem, options: Options) -> Solution:
        from app.planning.hedging import solve_hedged
        from app.planning.milp import solve_milp

        try:
            solution = solve_hedged(problem, options) if problem.scenarios else solve_milp(lower(problem), options)
            return self._keep("milp", problem, solution)
        except OutOfTimeError:
            note = "milp had no plan by its time limit, so this one is from the rules"
            return self._keep("rules", problem, replace(solve_by_rules(lower(problem)), status="time_limit", note=note))

    def _keep(self, name: str, problem: Problem, solution: Solution) -> Solution:
        self.name, self.plan = name, refereed(problem, solution, name)
        return replace(solution, values={point: self.plan.series[point] for point in solution.values})


def _noted(solution: Solution, note: str) -> Solution:
    return replace(solution, note="; ".join(filter(None, (solution.note, note))))


def _gap(objective: float, bound: float) -> float:
    excess = objective - bound
    if excess <= 1e-9 or bound <= -1e300:
        return float(excess > 1e-9)
    return min(excess / max(abs(objective), abs(bound)), 1.0)
