"""The commands that join `ems` through an entry point."""

import typer


def register(cli: typer.Typer) -> None:
    """Add the simulator's commands to `ems`."""
