"""Arguments and output that several commands share."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn

import typer

study_cli = typer.Typer(no_args_is_help=True, help="Answer a what-if question about a site.")

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site, as YAML or JSON.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
FromOption = Annotated[str | None, typer.Option("--from", metavar="TIME", help="Start here, not at the first row.")]
HoursOption = Annotated[float | None, typer.Option(metavar="H", help="Stop after this many hours.")]
ReportOption = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page with charts.")]
CsvOption = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Also write the table.")]


def fail(message: object) -> NoReturn:
    """End a command whose input was sound. Bad input is an InputError, which has exit status 2."""
    print(f"error: {message}", file=sys.stderr)
    raise typer.Exit(1)


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False, default=_listed))


def _listed(column: object) -> list[float | None]:
    import numpy as np

    from app.model.series import to_list

    if not isinstance(column, np.ndarray):
        raise TypeError(f"a {type(column).__name__} cannot be written as JSON")
    return to_list(column)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """So many columns are set left, and the others right. Cells are plain text, never markup."""
    from rich.box import SIMPLE_HEAD
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=SIMPLE_HEAD, show_header=any(header), collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="right" if index >= left else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 240).print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, where that is a terminal. Call what it yields with the share that is done."""
    if not sys.stderr.isatty():
        yield lambda _share: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(escape(label), total=None)
        yield lambda share: progress.update(task, total=1, completed=share)
