"""`ems import`: turn a MATPOWER case into a site, or a URDB rate into a tariff."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from app.cli.outputs import write_file
from app.cli.shared import JsonOption, print_json
from app.model.errors import InputError

_ZONE_HELP = "For a rate: write a whole site in this time zone, with one load, and not only the grid block."
_LOAD_ID = "load"


def import_file(
    path: Annotated[Path, typer.Argument(metavar="CASE.m|RATE.json", help="A MATPOWER case, or a URDB rate.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="SITE", help="Write a new file, not to standard output.")
    ] = None,
    frequency_hz: Annotated[float, typer.Option(metavar="HZ", help="A case does not state its frequency.")] = 50,
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help=_ZONE_HELP)] = None,
    label: Annotated[str | None, typer.Option(metavar="ID", help="Which rate, if the file holds several.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Turn a MATPOWER case into a site, or a URDB rate into a tariff. The file is read, never run."""
    from app.formats.text import decode, read_bytes

    data = read_bytes(path)
    if path.suffix.lower() == ".json" or decode(data, str(path)).text.lstrip().startswith(("{", "[")):
        notes = _import_rate(data, path, output, timezone, label, as_json)
    elif timezone or label:
        raise InputError.at("--timezone" if timezone else "--label", f"is for a URDB rate, and {path} is not JSON")
    else:
        notes = _import_case(data, path, output, frequency_hz, as_json)
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def _import_case(data: bytes, path: Path, output: Path | None, frequency_hz: float, as_json: bool) -> list[str]:
    from app.formats.documents.matpower import read_case
    from app.formats.documents.sites import dump_site

    site, notes = read_case(data, str(path), frequency_hz)
    if output:
        write_file(output, dump_site(site), overwrite=False)
    if as_json:
        print_json(site.document())
    elif output and site.network:
        demand_kw = sum(part.kw for load in site.loads for part in load.spread)
        print(f"Wrote {output}: {len(site.network.bus_ids):,} buses and {demand_kw:,.0f} kW of demand.")
    else:
        print(dump_site(site), end="")
    return notes


def _import_rate(
    data: bytes, path: Path, output: Path | None, timezone: str | None, label: str | None, as_json: bool
) -> list[str]:
    from app.formats.documents.urdb.importing import import_rate
    from app.model.parsing import parse_site

    rate, site = import_rate(data, str(path), label), {}
    if timezone is not None:
        site = {"id": "site", "timezone": timezone, "loads": [{"id": _LOAD_ID}]}
        parse_site(rate.document(site))
    if output:
        write_file(output, rate.yaml(site), overwrite=False)
    if as_json:
        print_json(rate.document(site))
    elif output and site:
        print(f"Wrote {output}: a site on this tariff. Plan it over a series of {_LOAD_ID}.demand_kw.")
    elif output:
        print(f"Wrote {output}: a grid block to paste into a site. With --timezone, it would be a whole site.")
    else:
        print(rate.yaml(site), end="")
    return rate.notes
