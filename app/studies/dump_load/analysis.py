"""The dump-load study (Kreishan and Zobaa 2023)."""

from dataclasses import dataclass

from app.model.series import Series
from app.model.site import Site
from app.studies.dump_load.island import Island, describe_island
from app.studies.dump_load.options import Options
from app.studies.results import Document
from app.studies.work import Workers


@dataclass(frozen=True)
class DumpLoadStudy:
    island: Island

    def run(self, workers: Workers) -> Document:
        # These load numba, which the service's own process, where options are checked, does without.
        from app.studies.dump_load.document import describe
        from app.studies.dump_load.study import investigate

        return describe(self.island, investigate(self.island, workers))


def prepare(site: Site, series: Series, options: Options) -> DumpLoadStudy:
    return DumpLoadStudy(describe_island(site, series, options))
