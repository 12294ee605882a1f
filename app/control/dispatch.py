"""The dispatch stage. Each step it values stored energy afresh, on a short look-ahead from the measured state."""

from dataclasses import replace

from app.control.network_dispatch import settle, strain
from app.control.problem.schedule_tracking import with_commitment, with_planned_powers
from app.control.rule_dispatch import dispatch_problem, plan_by_rules, strategy_policy
from app.control.setpoints.decision import Outcome, decide, first_step
from app.control.setpoints.voltage_droop import voltage_gains
from app.control.snapshot import Decision, Snapshot
from app.model.series import Series
from app.model.settings import SEARCHES
from app.planning.dp.coverage import uncovered_in_problem
from app.planning.dp.solver import solve_dp
from app.planning.milp import solve_milp
from app.planning.problem import Hold, Options, Problem
from app.planning.solve import refereed

EFFORT = Options(gap=2e-3, time_limit_seconds=3.0, quick=True)


def dispatch_stage(snapshot: Snapshot) -> Decision:
    """Raises NoPlanError if it has no plan that the referee passes."""
    problem = dispatch_problem(snapshot)
    summary, outcome = _attempt(snapshot, problem)
    for more in _more_units(snapshot, problem, outcome):
        if not strain(outcome):
            break
        _, other = _attempt(snapshot, replace(problem, holds=(*problem.holds, *(Hold(name, 0, 1) for name in more))))
        if strain(other) < strain(outcome):
            notes = {name: "The network's limits need it on line" for name in more if other.now[f"{name}.running"]}
            outcome = replace(other, notes={**notes, **other.notes})
    return decide(snapshot, outcome, "optimizer", summary, voltage_gains)


def _attempt(snapshot: Snapshot, problem: Problem) -> tuple[str, Outcome]:
    summary, plan = _look_ahead(snapshot, problem)
    outcome = Outcome(problem, plan, first_step(snapshot, problem, plan))
    return summary, settle(snapshot, outcome) if snapshot.site.network else outcome


def _look_ahead(snapshot: Snapshot, problem: Problem) -> tuple[str, Series]:
    control = snapshot.site.control
    if control.strategy in ("load-following", "cycle-charging") or control.solver == "rules":
        policy = strategy_policy(snapshot)
        return f"dispatched by {policy} rules", plan_by_rules(problem, policy)
    if control.solver in SEARCHES and (following := with_planned_powers(problem, snapshot)):
        return f"dispatched along the schedule from {control.solver}", plan_by_rules(following, "follow")
    problem = with_commitment(problem, snapshot, firm=False)
    if next(uncovered_in_problem(problem), None) is None:
        plan = refereed(problem, solve_dp(problem, EFFORT), "dp")
        if "shedding" not in plan.penalties or not _could_start_more(problem, plan.series):
            return "dispatched at least cost over the next 24 hours, by dp", plan.series
    start = snapshot.schedule.plan.series if snapshot.schedule else None
    plan = refereed(problem, solve_milp(problem, replace(EFFORT, start=start)), "milp")
    return "dispatched at least cost over the next 24 hours, by milp", plan.series


def _could_start_more(problem: Problem, plan: Series) -> bool:
    """Whether load is shed while an available unit is off, as when a timer has trapped dp's forward pass."""
    shed = sum(plan[load.points.shed_kw] for load in problem.site.loads)
    idle = (problem.inputs[u.points.available] - plan[u.points.running] for u in problem.site.generators)
    return any((unit_idle * shed).any() for unit_idle in idle)


def _more_units(snapshot: Snapshot, problem: Problem, outcome: Outcome) -> list[list[str]]:
    """Generators to try on line for the network's sake: each alone, those running or cheapest first, then all."""
    if snapshot.site.network is None or not strain(outcome):
        return []
    off = [u for u in problem.site.generators if outcome.now[u.points.available] and not outcome.now[u.points.running]]
    off.sort(key=lambda unit: (not problem.state.generators[unit.id].running, unit.running_cost.per_kwh))
    return [[unit.id] for unit in off[:4]] + [[unit.id for unit in off]] * (len(off) > 1)
