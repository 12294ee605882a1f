"""The files that a command writes, and a study's result on the terminal."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from app.cli.shared import print_json, print_table
from app.model.errors import InputError

if TYPE_CHECKING:
    from app.model.site import Site

_MOST_ROWS_SHOWN = 40


def check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    """A run may take minutes, so a file that could not be written is refused before it starts."""
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError.at(str(path), "is a folder" if path.is_dir() else "is in a folder that does not exist")
        if path.resolve() in taken:
            raise InputError.at(str(path), "is also another of this command's files; give it a name of its own")
        taken.append(path.resolve())


def write_file(path: Path, text: str, overwrite: bool = True) -> None:
    try:
        with path.open("w" if overwrite else "x", encoding="utf-8", newline="") as file:
            file.write(text)
    except FileExistsError:
        raise InputError.at(str(path), "already exists; name a new file") from None
    except OSError as error:
        raise InputError.at(str(path), f"cannot be written: {error.strerror}") from None


def write_report(path: Path, kind: str, site: "Site", document: dict[str, Any]) -> None:
    from app.web.reports import report_page

    write_file(path, report_page(kind, site, document))


def show_study(site: "Site", document: dict[str, Any], as_json: bool, report: Path | None, csv: Path | None) -> None:
    from app.formats.csv_out import table_csv

    (print_json if as_json else _print_result)(document)
    if report:
        write_report(report, document["kind"], site, document)
    if csv:
        write_file(csv, table_csv(document["table"]["columns"], document["table"]["rows"]))


def _print_result(document: dict[str, Any]) -> None:
    print(document["title"])
    print_table(["", "", ""], ([line["label"], _shown(line["value"]), line["unit"]] for line in document["summary"]))
    rows = document["table"]["rows"]
    print_table(document["table"]["columns"], (list(map(_shown, row)) for row in rows[:_MOST_ROWS_SHOWN]))
    if len(rows) > _MOST_ROWS_SHOWN:
        print(f"... and {len(rows) - _MOST_ROWS_SHOWN:,} more rows; --csv writes them all")
    for warning in document["warnings"]:
        typer.echo(f"warning: {warning}", err=True)


def _shown(value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, int) or abs(value) >= 1e5 or value == round(value):
        return f"{value:,.0f}"
    return f"{value:,.2f}" if abs(value) >= 1 else f"{value:.3g}"
