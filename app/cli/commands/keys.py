"""`ems keys`."""

import getpass
import sys
from datetime import UTC
from typing import Annotated

import typer

from app.cli.database import opened_database
from app.cli.shared import JsonOption, print_json, print_table
from app.model.times import to_iso

NameArgument = Annotated[str, typer.Argument(metavar="NAME", help="What the logs call the key.")]

keys_cli = typer.Typer(no_args_is_help=True, help="Make, list and revoke keys. They live in EMS_DATABASE_URL.")


def _actor() -> str:
    try:
        return f"{getpass.getuser()} (command line)"
    except (KeyError, OSError):  # a container's user may have no name
        return "(command line)"


@keys_cli.command()
def add(
    name: NameArgument,
    role: Annotated[str, typer.Option(help="viewer, plant, operator or admin.")] = "viewer",
    site: Annotated[list[str] | None, typer.Option(metavar="ID", help="Bind it to this site; may be repeated.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Make a key and print it. It cannot be shown again."""
    from app.model.parsing import parse
    from app.service.keyring import KeyOrder, make_key

    order = parse(KeyOrder, {"name": name, "role": role, "sites": site or None})
    with opened_database(create=True) as database:
        _, secret = make_key(database, order, _actor())
    if as_json:
        print_json({**order.model_dump(), "key": secret})
    else:
        print(f"Made the {role} key {name}. Keep it now; only its digest is stored.", file=sys.stderr)
        print(secret)


@keys_cli.command("list")
def list_keys(as_json: JsonOption = False) -> None:
    """List the keys, those that are revoked too."""
    from app.store.queries import keys

    with opened_database() as database, database.read() as connection:
        found = keys.every(connection)
    rows = [
        (key.name, key.role, key.sites, to_iso(key.made_s, UTC), to_iso(key.revoked_s, UTC) if key.revoked_s else None)
        for key in found
    ]
    if as_json:
        print_json([dict(zip(("name", "role", "sites", "made_at", "revoked_at"), row, strict=True)) for row in rows])
        return
    cells = (
        (name, role, ", ".join(sites or ["all"]), made[:10], (revoked or "")[:10])
        for name, role, sites, made, revoked in rows
    )
    print_table(("Name", "Role", "Sites", "Made", "Revoked"), cells)


@keys_cli.command()
def revoke(name: NameArgument, as_json: JsonOption = False) -> None:
    """Revoke a key. A running service refuses it from then on."""
    from app.service.keyring import revoke_key

    with opened_database() as database:
        revoke_key(database, name, _actor())
    if as_json:
        print_json({"name": name, "revoked": True})
    else:
        print(f"Revoked {name}.")
