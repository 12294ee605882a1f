"""Gathers the commands. Each imports what it needs only when it runs, so that `ems --help` is quick."""

import sys
from importlib.metadata import entry_points, version
from io import TextIOWrapper
from typing import Annotated

import typer

from app.cli.commands import (
    backup,
    check,
    examples,
    gateway,
    importing,
    keys,
    notify,
    plan,
    powerflow,
    replay,
    serve,
    study,
)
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
    cli.command()(backup.backup)
    cli.command()(check.check)
    cli.command()(examples.examples)
    cli.command("import")(importing.import_file)
    cli.command()(plan.plan)
    cli.command()(powerflow.powerflow)
    cli.command()(replay.replay)
    cli.command()(serve.serve)
    cli.add_typer(gateway.gateway_cli, name="gateway")
    cli.add_typer(keys.keys_cli, name="keys")
    cli.add_typer(notify.notify_cli, name="notify")
    study.add_studies()
    for entry in entry_points(group="microgrid_ems.commands"):
        entry.load()(cli)
    cli.add_typer(study_cli, name="study")
    return cli


def main() -> None:
    if isinstance(sys.stdout, TextIOWrapper) and (sys.stdout.errors == "strict" or sys.stdout.encoding == "ascii"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may have no letter for a name, or for °
    try:
        build_cli()()
    except InputError as error:
        print(*(f"error: {fault}" for fault in error.faults), sep="\n", file=sys.stderr)
        sys.exit(2)
