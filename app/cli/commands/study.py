"""`ems study KIND`: one command for each kind of study, all of the same form."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import shared
from app.cli.outputs import check_outputs, show_study, write_file
from app.model.errors import InputError

if TYPE_CHECKING:
    from app.model.series import Series
    from app.model.site import Site
    from app.studies.run import Study

_PURPOSES = {
    "risk": "The spread of cost under uncertain load, sun, wind and price.",
    "tradeoff": "Cost against emissions, battery life and battery size.",
    "dump-load": "The bus, size and droop gain for an island's dump load.",
    "hot-water": "A year's hot water from a dump load, against batteries and gas.",
    "opf": "AC optimal power flow for cost, emissions, loss or voltage.",
    "tariff": "Hourly prices that pay the operator and cost customers no more.",
}

SeriesArgument = Annotated[list[Path] | None, typer.Argument(metavar="[SERIES]...", help="Demand, output and prices.")]
OptionsOption = Annotated[Path | None, typer.Option("--options", metavar="FILE", help="Settings, as YAML or JSON.")]
WorkersOption = Annotated[int | None, typer.Option(min=1, max=256, metavar="N", help="Processes; one for each core.")]


def add_studies() -> None:
    for kind, purpose in _PURPOSES.items():
        shared.study_cli.command(kind, help=purpose)(_command(kind))


def _command(kind: str) -> Callable[..., None]:
    write_site_option = typer.Option(metavar="FILE", help="Write the site with the choice.", hidden=kind != "dump-load")

    def study(
        site_path: shared.SiteArgument,
        series_paths: SeriesArgument = None,
        options_path: OptionsOption = None,
        start: shared.FromOption = None,
        hours: shared.HoursOption = None,
        workers: WorkersOption = None,
        as_json: shared.JsonOption = False,
        report: shared.ReportOption = None,
        csv: shared.CsvOption = None,
        write_site: Annotated[Path | None, write_site_option] = None,
    ) -> None:
        # Before numpy loads: the workers fill the cores, and idle BLAS threads would spin on them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        from app.formats.documents.sites import dump_site, load_site
        from app.formats.series.loading import load_series
        from app.model.parsing import parse_site
        from app.studies.processes import local_workers

        if write_site and kind != "dump-load":
            raise InputError.at("--write-site", "is only for the dump-load study")
        check_outputs([report, csv, write_site], [site_path, *(series_paths or ()), options_path])
        site = load_site(site_path)
        loaded = load_series(site, series_paths, start=start, hours=hours) if series_paths else None
        prepared = prepare_with_file(kind, site, loaded.series if loaded else None, options_path)
        with local_workers(workers) as map_tasks, shared.progress_bar(kind) as progress:
            document = prepared.run(map_tasks, progress)
        document["warnings"] = [*(loaded.warnings if loaded else ()), *document["warnings"]]
        if write_site:
            write_file(write_site, dump_site(parse_site(document["site"])))
        show_study(site, document, as_json, report, csv)

    return study


def prepare_with_file(kind: str, site: "Site", series: "Series | None", options_path: Path | None) -> "Study":
    from app.formats.documents.document import load_model, open_document
    from app.formats.text import read_bytes
    from app.studies.run import options_model, prepare_study

    if options_path is None:
        return prepare_study(kind, site, series)
    options = load_model(options_model(kind), options_path)
    try:
        return prepare_study(kind, site, series, options)
    except InputError as error:
        source = open_document(read_bytes(options_path), str(options_path))
        of_options = source.located(fault for fault in error.faults if fault.path)
        raise InputError([*of_options, *(fault for fault in error.faults if not fault.path)]) from None
