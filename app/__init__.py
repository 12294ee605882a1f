"""The microgrid energy manager. The names in `__all__` are its Python interface; all else may change.

Each is imported when it is first used, so that a command loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `X as X` tells a type checker that the name is public
    from app.formats.documents.sites import load_site as load_site
    from app.formats.series.excerpts import load_excerpt as load_excerpt
    from app.formats.series.loading import load_series as load_series
    from app.model.errors import InputError as InputError
    from app.model.plan import Plan as Plan
    from app.model.series import Series as Series
    from app.model.site import Site as Site
    from app.planning.solution import NoPlanError as NoPlanError
    from app.planning.solution import Options as Options
    from app.search.front import trace_front as trace_front
    from app.search.minimize import minimize as minimize
    from app.search.task import Settings as Settings
    from app.search.task import Space as Space
    from app.studies.planning import check_plan as check_plan
    from app.studies.planning import plan_site as plan_site
    from app.studies.power_flow import power_flow as power_flow
    from app.studies.run import prepare_study as prepare_study
else:
    _NAMES_BY_MODULE = {
        "formats.documents.sites": ("load_site",),
        "formats.series.excerpts": ("load_excerpt",),
        "formats.series.loading": ("load_series",),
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
        "studies.run": ("prepare_study",),
    }
    __all__ = sorted(name for names in _NAMES_BY_MODULE.values() for name in names)

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"app.{module}"), name)
        raise AttributeError(f"module 'app' has no attribute {name!r}")
