"""The schedule stage: the unit commitment for the quarter, with a look-ahead to 24 hours."""

from dataclasses import replace

from app.control.hedging import is_hedged, value_ahead
from app.control.peak_shaving import shaving_caps_kw
from app.control.problem.build import schedule_problem
from app.control.problem.horizon import commitment_end_s
from app.control.replanning import as_schedule, drift
from app.control.snapshot import Schedule, Snapshot
from app.forecasting.scenarios.draws import draw_scenarios
from app.model.settings import Uncertainty
from app.planning.solution import Options
from app.planning.solve import solve
from app.planning.value.worth import StoredWorth

GAP = 2e-3


def schedule_stage(snapshot: Snapshot, cause: str) -> Schedule:
    """Raises NoPlanError if it has no plan that the referee passes."""
    site, control = snapshot.site, snapshot.site.control
    worths, peaks_kw = _valued(snapshot, cause)
    problem = schedule_problem(snapshot, peaks_kw)
    solver = "rules" if control.by_rules else control.solver
    if solver == "rules":
        problem = replace(problem, site=problem.site.model_copy(update={"uncertainty": Uncertainty()}))
    elif site.uncertainty.method == "stochastic":
        problem = replace(problem, scenarios=draw_scenarios(site, problem.inputs))
    if solver == "dp" and problem.holds:
        solver = "auto"  # an operator's hold may be more than dp covers, and must not cost the site its schedule
    start = snapshot.schedule.plan.series if snapshot.schedule else None
    plan = solve(problem, solver, Options(GAP, control.time_limit_seconds, control.seed, start, quick=True))
    return replace(as_schedule(snapshot, plan, cause), worths=worths, peaks_kw=peaks_kw)


def _valued(snapshot: Snapshot, cause: str) -> tuple[dict[str, StoredWorth], dict[str, float]]:
    """The worth of stored energy, and the billing peaks to defend. Drift in the plant does not date either."""
    site, before = snapshot.site, snapshot.schedule
    if site.control.strategy == "peak-shaving":
        return {}, shaving_caps_kw(snapshot, schedule_problem(snapshot, {}))
    if not is_hedged(site):
        return {}, {}
    if before and before.covers(snapshot.time_s) and before.worths and cause == drift(snapshot, before.plan.series):
        return before.worths, before.peaks_kw
    return value_ahead(snapshot, commitment_end_s(site, snapshot.time_s))
