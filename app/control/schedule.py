"""The schedule stage: the unit commitment for the quarter, with a look-ahead to 24 hours."""

from dataclasses import replace

from app.control.problem.build import live_problem
from app.control.problem.horizon import schedule_edges
from app.control.replanning import as_schedule
from app.control.snapshot import Schedule, Snapshot
from app.forecasting.scenarios.draws import draw_scenarios
from app.model.settings import Uncertainty
from app.planning.solution import Options
from app.planning.solve import solve

GAP = 2e-3


def schedule_stage(snapshot: Snapshot, cause: str) -> Schedule:
    """Raises NoPlanError if it has no plan that the referee passes."""
    site, control = snapshot.site, snapshot.site.control
    problem = live_problem(snapshot, schedule_edges(site, snapshot.time_s))
    solver = "rules" if control.by_rules else control.solver
    if solver == "rules":
        problem = replace(problem, site=problem.site.model_copy(update={"uncertainty": Uncertainty()}))
    elif site.uncertainty.method == "stochastic":
        problem = replace(problem, scenarios=draw_scenarios(site, problem.inputs))
    if solver == "dp" and problem.holds:
        solver = "auto"  # an operator's hold may be more than dp covers, and must not cost the site its schedule
    start = snapshot.schedule.plan.series if snapshot.schedule else None
    plan = solve(problem, solver, Options(GAP, control.time_limit_seconds, control.seed, start, quick=True))
    return as_schedule(snapshot, plan, cause)
