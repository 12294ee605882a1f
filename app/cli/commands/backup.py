"""`ems backup`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.database import opened_database
from app.cli.shared import JsonOption, print_json


def backup(
    target: Annotated[Path, typer.Argument(metavar="FILE", help="Where the copy goes. It must not exist.")],
    as_json: JsonOption = False,
) -> None:
    """Copy the database safely while the service runs. SQLite is saved as a database, PostgreSQL for pg_restore."""
    from app.store.backup import back_up

    with opened_database(upgrade=False) as database:
        back_up(database, target)
    size_bytes = target.stat().st_size
    if as_json:
        print_json({"file": str(target), "bytes": size_bytes})
    else:
        print(f"Wrote {target} ({size_bytes / 2**20:.1f} MB).")
