"""The dump-load study (Kreishan and Zobaa 2023)."""

from dataclasses import dataclass

from app.model.series import Series
from app.model.site import Site
from app.studies.dump_load.island import Island, describe_island
from app.studies.dump_load.options import DumpLoadOptions
from app.studies.parallel import Workers
from app.studies.results import Document


@dataclass(frozen=True)
class DumpLoadStudy:
    island: Island

    def run(self, workers: Workers) -> Document:
        # These load numba, which the service's own process, where options are checked, does without.
        from app.studies.dump_load.results import describe
        from app.studies.dump_load.study import investigate

        return describe(self.island, investigate(self.island, workers))


def prepare(site: Site, series: Series, options: DumpLoadOptions) -> DumpLoadStudy:
    return DumpLoadStudy(describe_island(site, series, options))
