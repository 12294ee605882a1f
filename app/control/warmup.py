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
from app.model.site import Site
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

_LINE = {"from": "a", "to": "b", "r_ohm": 1}


def warm_up(backwards: bool = False) -> None:
    """Two processes that start from opposite ends each compile half, and load the other half from the cache."""
    parts = (_solve_flows, _solve_by_dp, _search_a_commitment, _value_the_stores, _spread_a_forecast)
    for part in reversed(parts) if backwards else parts:
        part()


def _island(line_count: int = 1) -> Site:
    unit, load = {"id": "unit", "bus": "a", "max_kw": 100}, {"id": "load", "bus": "b"}
    network = {"base_kv": 11, "lines": [_LINE] * line_count}
    return parse_site({"id": "site", "generators": [unit], "loads": [load], "network": network})


def _solve_flows() -> None:
    """An island on one line takes the sweep, and on two parallel lines Newton-Raphson."""
    for site in (_island(1), _island(2)):
        SiteFlow(site).solve({site.loads[0].points.kw: 10})


def _solve_by_dp() -> None:
    solve_dp(lower(nominal_problem(_island())), Options())


def _search_a_commitment() -> None:
    idle = np.zeros(1)
    guide = Guide(defaultdict(lambda: idle), idle, defaultdict(lambda: idle))
    search_commitment(lower(nominal_problem(_island())), guide)


def _value_the_stores() -> None:
    primitives = lower(nominal_problem(_island()))
    certain = lattice_of(PathErrors(*np.zeros((2, 2, 1))), None, np.zeros(1), primitives.hours)
    Valuation(View(primitives), certain, np.zeros(1), np.zeros(1)).course(1, 0)


def _spread_a_forecast() -> None:
    """Four days of wind give paths of both kinds, replayed and drawn."""
    spec, steps = SignalSpec("wind", "flat", 2.0, UTC), Series.regular(4 * DAY_S, 60, {"step": [0, 1]})
    unknown = np.full(192, np.nan)
    history = History(0, HOUR_S // 2, 1 + np.sin(np.arange(192)), unknown, unknown)
    lesson = learn_lesson(spec, history)
    ahead = forecast_signal(Signal(history.end_s, 1.0, history.slot_s, history), lesson, spec, steps)
    point_paths(spec, lesson, ahead, steps.edges_s, []).surprises_kw()
