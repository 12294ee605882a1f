"""Plans of a site under changed inputs or settings, for studies to compare."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from app.model.base import Part, Positive, Share
from app.model.plan import Plan
from app.model.series import Ints, Series
from app.model.settings import Uncertainty
from app.model.site import Site
from app.model.times import HOUR_S
from app.planning.dp.coverage import uncovered as uncovered_by_dp
from app.planning.lowering import lower
from app.planning.setup import make_problem
from app.planning.solution import Options
from app.planning.solve import solve
from app.studies.planning import plan_site

_NEGLIGIBLE_SHARE = 1e-4
_NEGLIGIBLE_KWH = 1e-3


class PlanningOptions(Part):
    """For the studies that compare many plans."""

    solver: Literal["auto", "milp"] = "auto"
    gap: Share = 1e-6
    """Each plan's optimality gap. Studies take differences of plans, so it is tighter than for one plan."""
    time_limit_seconds: Positive = 30
    """For each plan."""
    network: bool = True
    """Whether plans count the network's losses and limits."""


@dataclass(frozen=True)
class Case:
    site: Site
    series: Series
    options: PlanningOptions

    def plan(self) -> Plan:
        effort = Options(gap=self.options.gap, time_limit_seconds=self.options.time_limit_seconds)
        return plan_site(self.site, self.series, self.options.solver, effort, self.options.network)


def with_inputs_known(site: Site) -> Site:
    """The site without its hedge against uncertain inputs, for a plan whose inputs are the outcome."""
    return site.model_copy(update={"uncertainty": Uncertainty()})


def hour_edges_s(series: Series) -> Ints:
    """The series' edges, with its shorter steps joined into hours from its start."""
    _, firsts = np.unique((series.times_s - series.start_s) // HOUR_S, return_index=True)
    return np.append(series.edges_s[firsts], series.end_s)


def perfect_foresight(
    site: Site, series: Series, stored_value_per_kwh: Mapping[str, float], quick: bool = False
) -> Plan:
    """The benchmark for live control: one plan over the actual series, with no hedge but the site's reserve.

    Like a live run, it may end on any charge unless `final_soc` is given, and is judged with that charge valued.
    `quick` spares the proof that no plan is better, which on an island takes far longer than the plan.
    """
    problem = make_problem(with_inputs_known(site), series)
    bound = {battery.id for battery in site.batteries if battery.final_soc is not None}
    problem = replace(
        problem,
        prices=replace(problem.prices, stored=stored_value_per_kwh),
        charge_targets=tuple(target for target in problem.charge_targets if target.battery_id in bound),
    )
    if quick and not (site.grid or site.network or any(uncovered_by_dp(lower(problem)))):
        return solve(problem, "dp")
    return solve(problem, options=Options(gap=1e-3, quick=quick))


def caveats(site: Site, plan: Plan) -> list[str]:
    """Why a plan's cost should be read with care."""
    shed_kwh = sum(float(plan.series[load.points.shed_kw] @ plan.series.hours) for load in site.loads)
    served_kwh = sum(float(plan.series[load.points.kw] @ plan.series.hours) for load in site.loads)
    missed_kwh = sum(plan.figures.get(f"{load.id}.missed_kwh", 0.0) for load in site.deferrable_loads)
    found = {
        "shed load, which their cost includes": shed_kwh > max(_NEGLIGIBLE_KWH, _NEGLIGIBLE_SHARE * served_kwh),
        "miss a deadline, and so pay for less energy": missed_kwh > 0,
        "break a limit": bool(plan.violations),
        "ran out of time before they reached their gap": plan.solver.status == "time_limit",
    }
    return [caveat for caveat, holds in found.items() if holds]


def caveat_warnings(caveats_by_plan: list[list[str]]) -> list[str]:
    every = [caveat for found in caveats_by_plan for caveat in found]
    return [f"{every.count(caveat)} of {len(caveats_by_plan)} plans {caveat}." for caveat in dict.fromkeys(every)]
