"""`ems study savings`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import shared
from app.cli.commands.study import OptionsOption, StudyFiles, WorkersOption, run_on_files
from app.cli.outputs import show_study

if TYPE_CHECKING:
    from collections.abc import Iterator, Mapping
    from typing import Any

HistoryArgument = Annotated[
    list[Path], typer.Argument(metavar="HISTORY...", help="A historian's export: powers, charge and prices.")
]
ForecastOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="What was forecast at the time. Without it, the controller forecasts."),
]


def savings(
    site_file: shared.SiteArgument,
    history_files: HistoryArgument,
    forecast: ForecastOption = None,
    start: shared.FromOption = None,
    hours: shared.HoursOption = None,
    options_file: OptionsOption = None,
    workers: WorkersOption = None,
    as_json: shared.JsonOption = False,
    report: shared.ReportOption = None,
    csv: shared.CsvOption = None,
) -> None:
    """What this controller would have saved on a plant's history.

    The rows before --from are not compared, and the controller learns from them.
    """
    files = StudyFiles(site_file, history_files, forecast, options_file)
    site, document = run_on_files("savings", files, start, hours, workers, [report, csv])
    show_study(site, document, as_json, report, csv)
    if not as_json:
        print(*_notes(document), sep="\n")


def _notes(document: "Mapping[str, Any]") -> "Iterator[str]":
    yield from (f"Left out, {day['date']}: {day['reason']}" for day in document["left_out"])
    verdicts = (each["verdict"] for each in document["charge_model"])
    yield from (verdict for verdict in verdicts if verdict not in document["warnings"])  # those are printed already
    yield "The comparison assumes:"
    yield from (f"- {sentence}" for sentence in document["assumptions"])
    yield f"\n{document['verdict']}"
