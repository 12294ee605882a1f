"""`ems powerflow`: one power flow."""

import sys
from typing import Annotated, Any

import typer

from app.cli.shared import JsonOption, SiteArgument, fail, print_json, print_table
from app.model.errors import InputError
from app.model.points import quantity_of, unit_of

_VIOLATIONS_SHOWN = 5


def powerflow(
    site_path: SiteArgument,
    slack: Annotated[
        str | None, typer.Option(metavar="BUS", help="This bus holds 1 pu and supplies all that is not set.")
    ] = None,
    load_scale: Annotated[float, typer.Option(metavar="X", help="Multiply the loads' spread values.")] = 1.0,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="POINT=VALUE", help="Such as wind.kw=500; may be repeated.")
    ] = None,
    no_limits: Annotated[bool, typer.Option("--no-limits", help="Let units go beyond their ratings.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Solve one power flow. It is fed by a slack bus, the grid, or an island's units on droop."""
    from app.formats.documents.sites import load_site
    from app.studies.power_flow import power_flow

    given = dict(map(_setting, settings or ()))
    document = power_flow(load_site(site_path), given, slack, load_scale, limits=not no_limits)
    if as_json:
        print_json(document)
    elif not document["problem"]:
        _print_summary(document)
    for warning in document["warnings"]:
        print(f"note: {warning}", file=sys.stderr)
    if document["problem"]:
        fail(f"no solution: {document['problem']}")


def _setting(text: str) -> tuple[str, float]:
    point, _, value = text.rpartition("=")
    try:
        if point.strip():
            return point.strip(), float(value)
    except ValueError:
        raise InputError.at(f"--set {text}", f"{value!r} is not a number") from None
    raise InputError.at(f"--set {text}", "write it as POINT=VALUE, such as wind.kw=500")


def _print_summary(document: dict[str, Any]) -> None:
    rows = [("Frequency", f"{document['frequency_hz']:.4f} Hz"), ("Loss", f"{document['loss_kw']:,.3f} kW")]
    if voltages := document["voltage_pu"]:
        for title, bus in (("Lowest", min(voltages, key=voltages.get)), ("Highest", max(voltages, key=voltages.get))):
            rows.append((f"{title} voltage", f"{voltages[bus]:.5f} pu at bus {bus}"))
    if loading := document["loading"]:
        label = max(loading, key=loading.get)
        rows.append(("Fullest branch", f"{label} at {loading[label]:.1%}"))
    print_table(("", ""), rows)
    values = document["values"]
    powers = {point for point in values if unit_of(quantity_of(point)) in ("kW", "kvar")}
    print_table(("Point", "Value"), ((p, f"{v:,.1f}" if p in powers else f"{v:.5f}") for p, v in values.items()))
    for sentence in document["violations"][:_VIOLATIONS_SHOWN]:
        print(f"Outside its limit: {sentence}")
    if (more := len(document["violations"]) - _VIOLATIONS_SHOWN) > 0:
        print(f"and {more} more; --json lists them all")
