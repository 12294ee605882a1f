"""The way in to every study: check first, then run on whatever workers the caller has."""

from dataclasses import dataclass
from importlib import import_module

from app.model.base import Part
from app.model.errors import InputError
from app.model.parsing import parse
from app.model.series import Series
from app.model.site import Site
from app.studies.parallel import Analysis, MapTasks, Progress, Workers
from app.studies.results import Document, plain

# Each kind's module, whose `prepare(site, series, options)` gives an Analysis, and the name of its options class there.
# They load on demand, as most need a solver or numba.
_STUDIES = {
    "risk": ("app.studies.risk.analysis", "RiskOptions"),
    "tradeoff": ("app.studies.tradeoff.analysis", "TradeoffOptions"),
    "dump-load": ("app.studies.dump_load.analysis", "DumpLoadOptions"),
    "hot-water": ("app.studies.hot_water", "HotWaterOptions"),
    "opf": ("app.studies.opf.analysis", "OpfOptions"),
    "tariff": ("app.studies.tariff.analysis", "TariffOptions"),
    "savings": ("sim.savings.analysis", "SavingsOptions"),  # it lives with the plant that it replays on
}
KINDS = tuple(_STUDIES)


@dataclass(frozen=True)
class Study:
    kind: str
    analysis: Analysis

    def run(self, map_tasks: MapTasks = map, progress: Progress = lambda _share: None) -> Document:
        document: Document = plain({"kind": self.kind, **self.analysis(Workers(map_tasks, progress))})
        progress(1.0)
        return document


def options_model(kind: str) -> type[Part]:
    if kind not in KINDS:
        raise InputError.at("kind", f"there is no study {kind[:60]!r}; choose from {', '.join(KINDS)}")
    module, name = _STUDIES[kind]
    model: type[Part] = getattr(import_module(module), name)
    return model


def prepare_study(kind: str, site: Site, series: Series | None, options: object = None) -> Study:
    """Raises InputError for anything that can be known to be wrong before the work starts."""
    model = options_model(kind)
    checked = options if isinstance(options, model) else parse(model, {} if options is None else options)
    if kind != "hot-water" and (series is None or not len(series)):
        raise InputError.at("series", f"the {kind} study needs one, with the site's demand")
    return Study(kind, import_module(_STUDIES[kind][0]).prepare(site, series, checked))
