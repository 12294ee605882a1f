"""The way in to every study: check first, then run on whatever workers the caller has."""

from dataclasses import dataclass
from importlib import import_module

from app.model.base import Part
from app.model.errors import InputError
from app.model.parsing import parse
from app.model.series import Series
from app.model.site import Site
from app.studies.results import Document, plain
from app.studies.work import Analysis, MapTasks, Progress, Workers

# Each module has `Options` and `prepare(site, series, options)`. They load on demand, as most need a solver or numba.
_MODULES = {
    "risk": "risk.analysis",
    "tradeoff": "tradeoff.analysis",
    "dump-load": "dump_load.analysis",
    "hot-water": "hot_water",
    "opf": "opf.analysis",
    "tariff": "tariff.analysis",
}
KINDS = tuple(_MODULES)


@dataclass(frozen=True)
class Study:
    kind: str
    analysis: Analysis

    def run(self, map_tasks: MapTasks = map, progress: Progress = lambda _share: None) -> Document:
        document: Document = plain({"kind": self.kind, **self.analysis.run(Workers(map_tasks, progress))})
        progress(1.0)
        return document


def options_model(kind: str) -> type[Part]:
    if kind not in KINDS:
        raise InputError.at("kind", f"there is no study {kind[:60]!r}; choose from {', '.join(KINDS)}")
    model: type[Part] = import_module(f"app.studies.{_MODULES[kind]}").Options
    return model


def prepare_study(kind: str, site: Site, series: Series | None, options: object = None) -> Study:
    """Raises InputError for anything that can be known to be wrong before the work starts."""
    model = options_model(kind)
    checked = options if isinstance(options, model) else parse(model, {} if options is None else options)
    if kind != "hot-water" and (series is None or not len(series)):
        raise InputError.at("series", f"the {kind} study needs one, with the site's demand")
    return Study(kind, import_module(f"app.studies.{_MODULES[kind]}").prepare(site, series, checked))
