"""The dispatch stage: an economic dispatch by model predictive control, from the measured state, in every step."""

from dataclasses import replace

from app.control.look_ahead import LookAhead, first_step
from app.control.network_dispatch import network_shortfall, on_network
from app.control.problem.schedule_tracking import with_commitment, with_planned_powers
from app.control.rule_dispatch import dispatch_problem, plan_by_rules
from app.control.setpoints.decision import decide
from app.control.setpoints.voltage_droop import voltage_gains
from app.control.snapshot import Decision, Snapshot
from app.model.assets.units import Generator
from app.model.series import Series
from app.model.settings import SEARCHES
from app.planning.dp.coverage import uncovered
from app.planning.dp.solver import solve_dp
from app.planning.lowering import lower
from app.planning.milp import solve_milp
from app.planning.primitives import Primitives
from app.planning.problem import Hold, Problem
from app.planning.solution import Options
from app.planning.solve import refereed

EFFORT = Options(gap=2e-3, time_limit_seconds=3.0, quick=True)


def dispatch_stage(snapshot: Snapshot) -> Decision:
    """Raises NoPlanError if it has no plan that the referee passes."""
    problem = dispatch_problem(snapshot)
    summary, look_ahead = _attempt(snapshot, problem)
    for more in _more_units(snapshot, problem, look_ahead):
        if not network_shortfall(look_ahead):
            break
        _, other = _attempt(snapshot, replace(problem, holds=(*problem.holds, *(Hold(unit.id, 0, 1) for unit in more))))
        if network_shortfall(other) < network_shortfall(look_ahead):
            notes = {unit.id: "The network's limits need it on line" for unit in more if other.now[unit.points.running]}
            look_ahead = replace(other, notes={**notes, **other.notes})
    return decide(snapshot, look_ahead, "optimizer", summary, voltage_gains)


def _attempt(snapshot: Snapshot, problem: Problem) -> tuple[str, LookAhead]:
    control = snapshot.site.control
    if control.by_rules or control.solver == "rules":
        method, plan = f"by {control.policy} rules", plan_by_rules(problem, control.policy)
    elif control.solver in SEARCHES and (following := with_planned_powers(problem, snapshot)):
        method, plan = f"along the schedule from {control.solver}", plan_by_rules(following, "follow")
    else:
        problem = with_commitment(problem, snapshot, firm=False)
        solver, plan = _least_cost_plan(snapshot, problem)
        method = f"at least cost over the next 24 hours, by {solver}"
    return f"dispatched {method}", on_network(snapshot, LookAhead(problem, plan, first_step(snapshot, problem, plan)))


def _least_cost_plan(snapshot: Snapshot, problem: Problem) -> tuple[str, Series]:
    primitives = lower(problem)
    if next(uncovered(primitives), None) is None:
        plan = refereed(problem, solve_dp(primitives, EFFORT), "dp")
        if "shedding" not in plan.penalties or not _could_start_more(primitives, plan.series):
            return "dp", plan.series
    start = snapshot.schedule.plan.series if snapshot.schedule else None
    return "milp", refereed(problem, solve_milp(primitives, replace(EFFORT, start=start)), "milp").series


def _could_start_more(primitives: Primitives, plan: Series) -> bool:
    """Whether load is shed while an available unit is off, as when dp has stopped one and must wait to restart it."""
    shed_kw = sum(plan[demand.shed_point] for demand in primitives.demands)
    return any(((unit.available - plan[unit.running_point]) * shed_kw).any() for unit in primitives.units)


def _more_units(snapshot: Snapshot, problem: Problem, look_ahead: LookAhead) -> list[list[Generator]]:
    """Generators to try on line for the network's sake: each alone, those running or cheapest first, then all."""
    if snapshot.site.network is None or not network_shortfall(look_ahead):
        return []
    off = [
        u
        for u in problem.site.generators
        if look_ahead.now[u.points.available] and not look_ahead.now[u.points.running]
    ]
    off.sort(key=lambda unit: (not problem.state.generators[unit.id].running, unit.running_cost.per_kwh))
    return [[unit] for unit in off[:4]] + [off] * (len(off) > 1)
