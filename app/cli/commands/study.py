"""`ems study KIND`: one command for each kind of study, all of the same form."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from app.cli import shared
from app.cli.outputs import check_outputs, show_study, write_file
from app.model.errors import InputError

if TYPE_CHECKING:
    from app.model.series import Series
    from app.model.site import Site
    from app.studies.results import Document
    from app.studies.run import Study

_PURPOSES = {
    "risk": "The spread of cost under uncertain load, sun, wind and price.",
    "tradeoff": "Cost against emissions, battery life, battery and solar size.",
    "dump-load": "The bus, size and droop gain for an island's dump load.",
    "hot-water": "A year's hot water from a dump load, against batteries and gas.",
    "opf": "AC optimal power flow for cost, emissions, loss or voltage.",
    "tariff": "Hourly prices that pay the operator and cost customers no more.",
}

SeriesArgument = Annotated[list[Path] | None, typer.Argument(metavar="[SERIES]...", help="Demand, output and prices.")]
OptionsOption = Annotated[Path | None, typer.Option("--options", metavar="FILE", help="Settings, as YAML or JSON.")]
WorkersOption = Annotated[int | None, typer.Option(min=1, max=256, metavar="N", help="Processes; one for each core.")]


class StudyFiles(NamedTuple):
    site: Path
    series: list[Path]
    forecast: Path | None
    options: Path | None


def add_studies() -> None:
    for kind, purpose in _PURPOSES.items():
        shared.study_cli.command(kind, help=purpose)(_command(kind))


def _command(kind: str) -> Callable[..., None]:
    write_site_option = typer.Option(metavar="FILE", help="Write the site with the choice.", hidden=kind != "dump-load")
    told = "With the option replay: what the controller is told to expect. Without it, it forecasts."
    forecast_option = typer.Option(metavar="FILE", help=told, hidden=kind != "tradeoff")

    def study(
        site_path: shared.SiteArgument,
        series_paths: SeriesArgument = None,
        options_path: OptionsOption = None,
        forecast: Annotated[Path | None, forecast_option] = None,
        start: shared.FromOption = None,
        hours: shared.HoursOption = None,
        workers: WorkersOption = None,
        as_json: shared.JsonOption = False,
        report: shared.ReportOption = None,
        csv: shared.CsvOption = None,
        write_site: Annotated[Path | None, write_site_option] = None,
    ) -> None:
        if write_site and kind != "dump-load":
            raise InputError.at("--write-site", "is only for the dump-load study")
        files = StudyFiles(site_path, series_paths or [], forecast, options_path)
        site, document = run_on_files(kind, files, start, hours, workers, [report, csv, write_site])
        if write_site:
            from app.formats.documents.sites import dump_site
            from app.model.parsing import parse_site

            write_file(write_site, dump_site(parse_site(document["site"])))
        show_study(site, document, as_json, report, csv)

    return study


def run_on_files(
    kind: str,
    files: StudyFiles,
    start: str | None,
    hours: float | None,
    workers: int | None,
    outputs: list[Path | None],
) -> "tuple[Site, Document]":
    """`outputs` are the files that the caller will write, which are checked before the work."""
    # Before numpy loads: the workers fill the cores, and idle BLAS threads would spin on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from app.formats.documents.document import load_model
    from app.formats.documents.sites import load_site
    from app.formats.series.loading import load_series
    from app.studies.inputs import study_series
    from app.studies.processes import local_workers
    from app.studies.run import options_model

    check_outputs(outputs, [files.site, *files.series, files.forecast, files.options])
    site = load_site(files.site)
    options = load_model(options_model(kind), files.options) if files.options else None
    read = partial(load_series, site, files.series) if files.series else None
    read_forecast = partial(load_series, site, [files.forecast]) if files.forecast else None
    loaded = study_series(kind, options, site, read, read_forecast, start, hours)
    prepared = _prepare(kind, site, loaded.series if loaded else None, options, files.options)
    with local_workers(workers) as map_tasks, shared.progress_bar(kind) as progress:
        document = prepared.run(map_tasks, progress)
    document["warnings"] = [*(loaded.warnings if loaded else ()), *document["warnings"]]
    return site, document


def _prepare(kind: str, site: "Site", series: "Series | None", options: object, options_path: Path | None) -> "Study":
    """A fault of an option gets its line in the file."""
    from app.formats.documents.document import open_document
    from app.formats.text import read_bytes
    from app.studies.run import prepare_study

    try:
        return prepare_study(kind, site, series, options)
    except InputError as error:
        if options_path is None:
            raise
        source = open_document(read_bytes(options_path), str(options_path))
        of_options = source.located(fault for fault in error.faults if fault.path)
        raise InputError([*of_options, *(fault for fault in error.faults if not fault.path)]) from None
