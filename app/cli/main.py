"""Gathers the commands. Each imports what it needs only when it runs, so that `ems --help` is quick."""

import pkgutil
import sys
from importlib import import_module
from importlib.metadata import entry_points, version
from typing import Annotated

import typer

from app.cli import commands
from app.cli.shared import study_cli
from app.model.errors import InputError


def _show_version(wanted: bool) -> None:
    if wanted:
        print(version("microgrid-ems"))
        raise typer.Exit


def _root(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Plan, run and study a microgrid."""


def build_cli() -> typer.Typer:
    cli = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # boxed help loads a Markdown parser and a highlighter, which slow `ems --help`
    )
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").register(cli)
    for entry in entry_points(group="microgrid_ems.commands"):
        entry.load()(cli)
    cli.add_typer(study_cli, name="study")
    return cli


def main() -> None:
    try:
        build_cli()()
    except InputError as error:
        print(*(f"error: {fault}" for fault in error.faults), sep="\n", file=sys.stderr)
        sys.exit(2)
