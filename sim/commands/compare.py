"""`ems study compare`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from app.cli.commands.study import WorkersOption
from app.cli.outputs import check_outputs, show_study
from app.cli.shared import CsvOption, FromOption, HoursOption, JsonOption, ReportOption, SiteArgument, progress_bar
from sim.commands.options import ActualArgument, ForecastOption, PlantOption, SampleSecondsOption, SolverOption

OptionsOption = Annotated[
    Path | None, typer.Option("--options", metavar="FILE", help="Any of these options, and stored_value_per_kwh.")
]


def compare(
    site_file: SiteArgument,
    actual: ActualArgument,
    forecast: ForecastOption = None,
    solver: SolverOption = None,
    start: FromOption = None,
    hours: HoursOption = None,
    plant: PlantOption = None,
    sample_seconds: SampleSecondsOption = None,
    options_file: OptionsOption = None,
    workers: WorkersOption = None,
    as_json: JsonOption = False,
    report: ReportOption = None,
    csv: CsvOption = None,
) -> None:
    """Compare strategies, no storage and perfect foresight.

    It runs the rules that suit the site too, and gives each run's share of what the batteries could have saved.
    """
    # Before numpy loads: the workers fill the cores, and idle BLAS threads would spin on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from app.formats.documents.sites import load_site
    from sim.commands.comparison import read_options, run_comparison

    check_outputs([report, csv], [site_file, actual, forecast, plant, options_file])
    site = load_site(site_file)
    options = read_options(
        options_file,
        forecast=forecast,
        solver=solver,
        start=start,
        hours=hours,
        plant=plant,
        sample_seconds=sample_seconds,
    )
    with progress_bar(f"Comparing strategies on {site.id}") as progress:
        document = run_comparison(site, actual, options, progress, workers)
    show_study(site, document, as_json, report, csv)
