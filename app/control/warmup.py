"""Compiles the kernels that live control uses, so that no deadline has to wait for it."""

from app.model.assets.units import Generator
from app.model.series import Series
from app.model.site import Site
from app.planning.dp.solver import solve_dp
from app.planning.network import step
from app.planning.problem import Options
from app.planning.setup import make_problem


def warm_up() -> None:
    site = Site(id="warm-up", generators=(Generator(id="unit", max_kw=1),))
    solve_dp(make_problem(site, Series.regular(0, 60, {"unit.available": [1, 1]})), Options())
    step.warm_up()
