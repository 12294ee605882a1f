"""One plan for a site and its series: made as `ems plan` makes it, or given and checked."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from app.forecasting.scenarios.draws import draw_scenarios
from app.model.plan import Plan
from app.model.series import Series
from app.model.site import Site
from app.planning.hedging import hedged
from app.planning.problem import Problem
from app.planning.referee import judge
from app.planning.setup import make_problem
from app.planning.solution import Options
from app.planning.solve import DEFAULT_OPTIONS, solve


def plan_site(
    site: Site, series: Series, solver: str = "auto", options: Options = DEFAULT_OPTIONS, use_network: bool = True
) -> Plan:
    """The refereed plan at the series' own step, from the state in the site's file. Raises InputError on bad input."""
    problem = _problem(site, series, use_network)
    if site.uncertainty.method == "stochastic":
        problem = replace(problem, scenarios=draw_scenarios(site, problem.inputs))
    return solve(problem, solver, options)


def check_plan(site: Site, series: Series, values: Mapping[str, ArrayLike], use_network: bool = True) -> Plan:
    """The referee's verdict on planned points from anywhere: what they cost, and each limit that they break."""
    columns = {point: np.asarray(column, dtype=float) for point, column in values.items()}
    return judge(hedged(_problem(site, series, use_network)), columns)


def _problem(site: Site, series: Series, use_network: bool) -> Problem:
    return make_problem(site if use_network else site.model_copy(update={"network": None}), series)
