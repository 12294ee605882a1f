"""Compiles the kernels that live control uses, so that no deadline has to wait for it."""

from app.model.assets.units import Generator
from app.model.site import Site
from app.physics.flow import warmup
from app.planning.dp.solver import solve_dp
from app.planning.lowering import lower
from app.planning.setup import nominal_problem
from app.planning.solution import Options


def warm_up() -> None:
    site = Site(id="warm-up", generators=(Generator(id="unit", max_kw=1),))
    solve_dp(lower(nominal_problem(site)), Options())
    warmup.warm_up()
