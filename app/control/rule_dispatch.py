"""A dispatch by rules: for the rule strategies, for schedules that are to be followed, and for the fallback."""

from dataclasses import replace

from app.control.peaks import scheduled_peaks_kw
from app.control.problem.build import expectation, live_problem
from app.control.problem.horizon import dispatch_edges
from app.control.problem.reserve import reserve_for_promised_relief_kw
from app.control.problem.schedule_tracking import with_commitment, with_losses
from app.control.snapshot import Snapshot
from app.model.base import once_per_part
from app.model.series import Series
from app.model.setpoints import NEXT_STEPS
from app.model.settings import Uncertainty
from app.model.site import Site
from app.planning.lowering import lower
from app.planning.problem import Problem
from app.planning.rules import solve_by_rules
from app.planning.rules.policies import Policy
from app.planning.solution import NoPlanError
from app.planning.solve import refereed


def dispatch_problem(snapshot: Snapshot, inputs: Series | None = None) -> Problem:
    """On one bus, and for the expected inputs: a robust or stochastic commitment is the schedule's work."""
    inputs = inputs or expectation(snapshot, dispatch_edges(snapshot.site, snapshot.time_s)).expected
    problem = with_losses(live_problem(snapshot, inputs, scheduled_peaks_kw(snapshot)), snapshot)
    return replace(
        problem,
        site=_as_dispatched(problem.site),
        added_reserve_kw=reserve_for_promised_relief_kw(problem, snapshot.memory),
    )


@once_per_part
def _as_dispatched(site: Site) -> Site:
    return site.model_copy(update={"network": None, "uncertainty": Uncertainty()})


def plan_by_rules(snapshot: Snapshot, problem: Problem, policy: Policy) -> Series:
    """The refereed plan of the steps that are served, and of those that a slow start has to be ordered for."""
    lead_s = 60 * max((unit.start_minutes for unit in problem.site.generators), default=0.0)
    steps = min(
        max(NEXT_STEPS + 1, int(problem.inputs.edges_s.searchsorted(problem.inputs.start_s + lead_s)) + 2),
        problem.steps,
    )
    primitives = with_commitment(problem, snapshot, firm=True) if policy == "follow" else lower(problem)
    try:
        return refereed(problem.first_steps(steps), solve_by_rules(primitives, policy, steps), "the rules").series
    except NoPlanError:
        batteries = {battery.id for battery in problem.site.batteries}
        if (holds := tuple(hold for hold in problem.holds if hold.asset_id not in batteries)) == problem.holds:
            raise
        return plan_by_rules(snapshot, replace(problem, holds=holds), policy)  # nothing can supply a held charge
