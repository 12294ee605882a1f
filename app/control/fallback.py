"""The answers that need no solver, worker or compilation: the stored schedule adjusted by rules, or rules alone."""

import time
from dataclasses import replace

from app.control.look_ahead import LookAhead, first_step
from app.control.network.served_steps import within_ratings
from app.control.network.switching import with_switching
from app.control.peaks import scheduled_peaks_kw
from app.control.problem.build import schedule_problem
from app.control.problem.schedule_tracking import with_losses, with_planned_powers
from app.control.replanning import as_schedule
from app.control.rule_dispatch import dispatch_problem, plan_by_rules
from app.control.setpoints.decision import decide
from app.control.snapshot import Decision, Schedule, Snapshot
from app.model.plan import SolverReport
from app.model.setpoints import Alarm
from app.planning.lowering import lower
from app.planning.problem import Problem
from app.planning.rules import solve_by_rules
from app.planning.solve import on_one_bus, refereed


def fallback_schedule(snapshot: Snapshot, cause: str) -> Schedule:
    started = time.perf_counter()
    problem = schedule_problem(snapshot, peaks_kw := scheduled_peaks_kw(snapshot))
    batteries = {battery.id for battery in snapshot.site.batteries}
    holds = tuple(hold for hold in problem.holds if hold.asset_id not in batteries or (hold.kw or 0) >= 0)
    problem = on_one_bus(with_losses(replace(problem, holds=holds), snapshot))
    plan = refereed(problem, solve_by_rules(lower(problem), snapshot.site.control.policy), "the rules")
    report = SolverReport("rules", "feasible", None, time.perf_counter() - started, "the fallback")
    return replace(as_schedule(snapshot, replace(plan, solver=report), cause), fallback=True, peaks_kw=peaks_kw)


def fallback_dispatch(snapshot: Snapshot, why: str) -> Decision:
    """On a network it holds the ratings and keeps the last voltage references, since it runs no power flow."""
    problem, control = dispatch_problem(snapshot), snapshot.site.control
    following = None if control.by_rules else with_planned_powers(problem, snapshot)

    # With no schedule to follow, one careless step could set a month's peak.
    policy = "peak-shaving" if problem.site.demand_charges and not control.by_rules else control.policy

    def attempt(asked: Problem) -> LookAhead:
        plan = plan_by_rules(snapshot, asked, "follow" if following else policy)
        return within_ratings(snapshot.site, LookAhead(asked, plan, first_step(snapshot, asked, plan)))

    look_ahead = attempt(following or problem)
    if snapshot.site.network:
        look_ahead = with_switching(following or problem, look_ahead, attempt)
    method = "the stored schedule, adjusted by rules" if following else "merit-order rules"
    summary = f"on the fallback ({method}): {why}"
    decision = decide(snapshot, look_ahead, "fallback", summary)
    alarm = Alarm(code="fallback", subject="site", severity="warning", message=f"dispatch is {summary}")
    return replace(decision, alarms=(*decision.alarms, alarm))
