"""`ems import`: turn a MATPOWER case into a site."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from app.cli.outputs import write_file
from app.cli.shared import JsonOption, print_json


def import_case(
    case_path: Annotated[Path, typer.Argument(metavar="CASE.m", help="A MATPOWER case file.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="SITE", help="Write a new file, not to standard output.")
    ] = None,
    frequency_hz: Annotated[float, typer.Option(metavar="HZ", help="A case does not state its frequency.")] = 50,
    as_json: JsonOption = False,
) -> None:
    """Turn a MATPOWER case into a site. The file is read, never run."""
    from app.formats.documents.matpower import read_case
    from app.formats.documents.sites import dump_site
    from app.formats.text import read_bytes

    site, notes = read_case(read_bytes(case_path), str(case_path), frequency_hz)
    if output:
        write_file(output, dump_site(site), overwrite=False)
    if as_json:
        print_json(site.document())
    elif output and site.network:
        demand_kw = sum(part.kw for load in site.loads for part in load.spread)
        print(f"Wrote {output}: {len(site.network.bus_ids):,} buses and {demand_kw:,.0f} kW of demand.")
    else:
        print(dump_site(site), end="")
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
