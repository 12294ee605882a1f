"""Compiles the kernels that live control uses, so that no deadline has to wait for it."""

from collections import defaultdict
from datetime import UTC

import numpy as np

from app.forecasting.history import History
from app.forecasting.lessons import SignalSpec, learn_lesson
from app.forecasting.paths import point_paths
from app.forecasting.signals import Signal, forecast_signal
from app.model.parsing import parse_site
from app.model.series import Series
from app.model.times import DAY_S, HOUR_S
from app.physics.flow.site_flow import SiteFlow
from app.planning.commitment.guide import Guide
from app.planning.commitment.search import search_commitment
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
    idle = np.zeros(1)
    search_commitment(primitives, Guide(defaultdict(lambda: idle), idle, defaultdict(lambda: idle)))
    certain = lattice_of(PathErrors(*np.zeros((2, 2, 1))), None, np.zeros(1), primitives.hours)
    Valuation(View(primitives), certain, np.zeros(1), np.zeros(1)).course(1, 0)
    _spread_a_forecast()


def _spread_a_forecast() -> None:
    """Four days of wind give paths of both kinds, replayed and drawn."""
    spec, steps = SignalSpec("wind", "flat", 2.0, UTC), Series.regular(4 * DAY_S, 60, {"step": [0, 1]})
    unknown = np.full(192, np.nan)
    history = History(0, HOUR_S // 2, 1 + np.sin(np.arange(192)), unknown, unknown)
    lesson = learn_lesson(spec, history)
    ahead = forecast_signal(Signal(history.end_s, 1.0, history.slot_s, history), lesson, spec, steps)
    point_paths(spec, lesson, ahead, steps.edges_s, []).surprises_kw()
