"""The commands that join `ems` through an entry point."""

import typer

from app.cli.shared import study_cli
from sim.commands.compare import compare
from sim.commands.demo import demo
from sim.commands.savings import savings
from sim.commands.simulate import simulate


def register(cli: typer.Typer) -> None:
    """Add the simulator's commands to `ems`."""
    cli.command()(demo)
    cli.command()(simulate)
    study_cli.command()(compare)
    study_cli.command()(savings)
