"""The dispatch stage: an economic dispatch by model predictive control, from the measured state, in every step."""

from dataclasses import replace

import numpy as np

from app.control.future import continued, hedging_of, with_spread
from app.control.hedging import Hedge, hedge, with_hedge
from app.control.look_ahead import LookAhead, first_step
from app.control.network.power_flow import on_network, with_later_steps
from app.control.network.switching import with_switching
from app.control.problem.build import expectation
from app.control.problem.horizon import dispatch_edges
from app.control.problem.placing import for_placing
from app.control.problem.schedule_tracking import carried_forward, with_commitment, with_planned_powers
from app.control.rule_dispatch import dispatch_problem, plan_by_rules
from app.control.setpoints.decision import decide
from app.control.snapshot import Decision, Snapshot
from app.model.series import Series
from app.model.settings import SEARCHES
from app.planning.dp.coverage import uncovered
from app.planning.dp.solver import solve_dp
from app.planning.lowering import lower
from app.planning.milp import solve_milp
from app.planning.primitives import Primitives
from app.planning.problem import Problem
from app.planning.solution import Options
from app.planning.solve import refereed
from app.planning.value.worth import StoredWorth

EFFORT = Options(gap=2e-3, time_limit_seconds=3.0, quick=True)


def dispatch_stage(snapshot: Snapshot, explained: bool = True) -> Decision:
    """Raises NoPlanError if it has no plan that the referee passes.

    A replay that nobody reads need not be `explained`. It has the same set-points and alarms, but no reasons and no
    view of the day ahead.
    """
    worths = _worths_in_force(snapshot)
    ahead = expectation(snapshot, dispatch_edges(snapshot.site, snapshot.time_s), spread=explained or bool(worths))
    problem = _with_draws(snapshot, dispatch_problem(snapshot, ahead.expected))
    hedged = hedge(snapshot, problem, ahead, worths) if worths else None
    whole, problem = problem, hedged.problem if hedged else problem
    summary, look_ahead = _attempt(snapshot, problem, hedged)
    if snapshot.site.network:
        look_ahead = with_switching(problem, look_ahead, lambda other: _attempt(snapshot, other, hedged)[1])
    look_ahead = with_later_steps(snapshot.site, look_ahead)
    future = look_ahead.plan
    if hedged and (explained or snapshot.site.deferrable_loads):  # their alarm goes by the whole day
        future = continued(future, hedged, whole)
    future = with_spread(future, ahead, snapshot.site) if explained else future
    hedging = hedging_of(look_ahead.plan, hedged) if hedged else None
    return decide(snapshot, replace(look_ahead, future=future, hedging=hedging), "optimizer", summary, explained)


def _worths_in_force(snapshot: Snapshot) -> dict[str, StoredWorth]:
    """With none, or while a battery is held at a power, a dispatch plans the day on the forecast alone."""
    batteries, schedule = {battery.id for battery in snapshot.site.batteries}, snapshot.schedule
    held = {override.asset for override in snapshot.active_overrides if override.mode == "power"}
    if schedule is None or batteries & (held | snapshot.local_kw.keys()):
        return {}
    return schedule.worths


def _with_draws(snapshot: Snapshot, problem: Problem) -> Problem:
    """A valuation knows no deadlines. So the deferrable loads are planned first, on the forecast, and then held."""
    loads, control = problem.site.deferrable_loads, problem.site.control
    if not loads or control.by_rules or control.solver == "rules":
        return problem
    if not (problem.needs or problem.state.loads):
        return replace(problem, drawn_kw={load.id: np.zeros(problem.steps) for load in loads})
    values = solve_milp(for_placing(problem, snapshot), EFFORT).values
    return replace(problem, drawn_kw={load.id: values[load.points.kw] for load in loads})


def _attempt(snapshot: Snapshot, problem: Problem, hedged: Hedge | None) -> tuple[str, LookAhead]:
    control = snapshot.site.control
    if control.by_rules or control.solver == "rules":
        method, plan = f"by {control.policy} rules", plan_by_rules(snapshot, problem, control.policy)
    elif control.solver in SEARCHES and (following := with_planned_powers(problem, snapshot)):
        method, problem = f"along the schedule from {control.solver}", following
        plan = plan_by_rules(snapshot, problem, "follow")
    else:
        solver, plan = _least_cost_plan(snapshot, problem, hedged)
        method = f"at least {'expected ' * bool(hedged)}cost over the next 24 hours, by {solver}"
    return f"dispatched {method}", on_network(snapshot, LookAhead(problem, plan, first_step(snapshot, problem, plan)))


def _least_cost_plan(snapshot: Snapshot, problem: Problem, hedged: Hedge | None) -> tuple[str, Series]:
    # A valuation knows more than the schedule's plan, which saw one forecast, unless that is robust or stochastic.
    free = hedged and snapshot.site.uncertainty.method == "none"
    primitives = lower(problem) if free else with_commitment(problem, snapshot, firm=False)
    primitives = with_hedge(primitives, hedged) if hedged else primitives
    if next(uncovered(primitives), None) is None:
        plan = refereed(problem, solve_dp(primitives, EFFORT), "dp")
        if "shedding" not in plan.penalties or not _could_start_more(primitives, plan.series):
            return "dp", plan.series
    start = carried_forward(snapshot, problem, with_schedule=not free)
    return "milp", refereed(problem, solve_milp(primitives, replace(EFFORT, start=start)), "milp").series


def _could_start_more(primitives: Primitives, plan: Series) -> bool:
    """Whether load is shed while an available unit is off, as when dp has stopped one and must wait to restart it."""
    shed_kw = sum(plan[demand.shed_point] for demand in primitives.demands)
    return any(((unit.available - plan[unit.running_point]) * shed_kw).any() for unit in primitives.committed)
