"""One plan for a site and its series, as `ems plan` makes it."""

from dataclasses import replace

from app.forecasting.scenarios import draw_scenarios
from app.model.plan import Plan
from app.model.series import Series
from app.model.site import Site
from app.planning.problem import Options
from app.planning.setup import make_problem
from app.planning.solve import DEFAULT_OPTIONS, solve


def plan_site(
    site: Site, series: Series, solver: str = "auto", options: Options = DEFAULT_OPTIONS, use_network: bool = True
) -> Plan:
    """The refereed plan at the series' own step, from the state in the site's file. Raises InputError on bad input."""
    problem = make_problem(site if use_network else site.model_copy(update={"network": None}), series)
    if site.uncertainty.method == "stochastic":
        problem = replace(problem, scenarios=draw_scenarios(site, problem.inputs))
    return solve(problem, solver, options)
