"""One way in to every algorithm."""

from collections.abc import Callable, Mapping
from functools import partial

from app.search.aco import aco
from app.search.empso import binary_pso, empso, quadratic, s_shaped, v_shaped
from app.search.eo import eo
from app.search.gndo import gndo
from app.search.pso import cpso, pso
from app.search.search_run import SearchRun
from app.search.task import Objective, SearchResult, Settings, Space

ALGORITHMS: Mapping[str, Callable[[SearchRun], None]] = {
    "pso": pso,
    "cpso": cpso,
    "pso-s": binary_pso,
    "empso-q": partial(empso, transfer=quadratic),
    "empso-v": partial(empso, transfer=v_shaped),
    "empso-s": partial(empso, transfer=s_shaped),
    "eo": eo,
    "gndo": gndo,
    "aco": aco,
}


def minimize(name: str, space: Space, objective: Objective, settings: Settings) -> SearchResult:
    """The best point that the named algorithm finds within the budget."""
    if name not in ALGORITHMS:
        raise ValueError(f"there is no search {name!r}; choose from {', '.join(ALGORITHMS)}")
    run = SearchRun(space, objective, settings)
    ALGORITHMS[name](run)
    return run.result()
