"""The dump-load study (Kreishan and Zobaa 2023)."""

from functools import partial

from app.model.series import Series
from app.model.site import Site
from app.studies.dump_load.island import Island, describe_island
from app.studies.dump_load.options import DumpLoadOptions
from app.studies.parallel import Analysis, Workers
from app.studies.results import Document


def _run(island: Island, workers: Workers) -> Document:
    # These load numba, which the service's own process, where options are checked, does without.
    from app.studies.dump_load.results import describe
    from app.studies.dump_load.study import investigate

    return describe(island, investigate(island, workers))


def prepare(site: Site, series: Series, options: DumpLoadOptions) -> Analysis:
    return partial(_run, describe_island(site, series, options))
