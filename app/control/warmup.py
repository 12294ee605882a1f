"""Compiles the kernels that live control uses, so that no deadline has to wait for it."""

import numpy as np

from app.model.parsing import parse_site
from app.physics.flow.site_flow import SiteFlow
from app.planning.dp.solver import solve_dp
from app.planning.lowering import lower
from app.planning.setup import nominal_problem
from app.planning.solution import Options
from app.planning.value.lattice import PathErrors, lattice_of
from app.planning.value.valuation import Valuation
from app.planning.value.view import View


def warm_up() -> None:
    """An island on one line takes the sweep, and on two parallel lines Newton-Raphson."""
    line, unit, load = {"from": "a", "to": "b", "r_ohm": 1}, {"id": "unit", "bus": "a"}, {"id": "load", "bus": "b"}
    for lines in ([line], [line, line]):
        network = {"base_kv": 11, "lines": lines}
        site = parse_site({"id": "site", "generators": [unit | {"max_kw": 100}], "loads": [load], "network": network})
        SiteFlow(site).solve({site.loads[0].points.kw: 10})
    primitives = lower(nominal_problem(site))
    solve_dp(primitives, Options())
    certain = lattice_of(PathErrors(*np.zeros((4, 2, 1))), np.zeros(1), primitives.hours)
    Valuation(View(primitives), certain, np.zeros(1), np.zeros(1)).course(1, 0)
