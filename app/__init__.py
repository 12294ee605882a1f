"""The microgrid energy manager. The names in `__all__` are its Python interface; all else may change.

Each is imported when it is first used, so that a command loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from app.formats.documents.sites import load_site
    from app.formats.series.loading import load_series
    from app.model.errors import InputError
    from app.model.plan import Plan
    from app.model.series import Series
    from app.model.site import Site
    from app.planning.solution import NoPlanError, Options
    from app.search.front import trace_front
    from app.search.minimize import minimize
    from app.search.task import Settings, Space
    from app.studies.planning import check_plan, plan_site
    from app.studies.power_flow import power_flow

__all__ = [
    "InputError",
    "NoPlanError",
    "Options",
    "Plan",
    "Series",
    "Settings",
    "Site",
    "Space",
    "check_plan",
    "load_series",
    "load_site",
    "minimize",
    "plan_site",
    "power_flow",
    "trace_front",
]

_NAMES_BY_MODULE = {
    "formats.series.loading": ("load_series",),
    "formats.documents.sites": ("load_site",),
    "model.errors": ("InputError",),
    "model.plan": ("Plan",),
    "model.series": ("Series",),
    "model.site": ("Site",),
    "planning.solution": ("NoPlanError", "Options"),
    "search.front": ("trace_front",),
    "search.minimize": ("minimize",),
    "search.task": ("Settings", "Space"),
    "studies.planning": ("check_plan", "plan_site"),
    "studies.power_flow": ("power_flow",),
}


def __getattr__(name: str) -> object:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"app.{module}"), name)
    raise AttributeError(f"module 'app' has no attribute {name!r}")
