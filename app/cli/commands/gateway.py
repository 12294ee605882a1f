"""`ems gateway`."""

import os
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.shared import JsonOption, fail, print_json, print_table
from app.model.errors import InputError

if TYPE_CHECKING:
    from app.gateway.commissioning.findings import DeviceCheck
    from app.gateway.config.loading import LoadedFile

gateway_cli = typer.Typer(no_args_is_help=True, help="Connect devices, over Modbus, SunSpec or MQTT.")

FileArgument = Annotated[Path, typer.Argument(metavar="FILE", help="The gateway's file, as YAML or JSON.")]


def require_gateway_extra() -> None:
    if missing := [name for name in ("paho", "pymodbus", "serial", "sunspec2") if find_spec(name) is None]:
        fail(f"this needs {', '.join(missing)}; install microgrid-ems with its extra, as in: pip install '.[gateway]'")


@gateway_cli.command()
def run(file: FileArgument) -> None:
    """Read devices, report, and write set-points.

    The service's key is taken from EMS_GATEWAY_KEY.
    """
    require_gateway_extra()
    from app.gateway.config.loading import load_gateway
    from app.gateway.process import run_until_signalled
    from app.gateway.rest import KEY_VARIABLE

    loaded = load_gateway(file)
    _print_registers(loaded)
    if not run_until_signalled(loaded, os.environ.get(KEY_VARIABLE, "")):
        fail("not every device is known to be in its safe state")


@gateway_cli.command()
def check(
    file: FileArgument,
    site: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The site's file. By default the service is asked for it.")
    ] = None,
    wait: Annotated[float, typer.Option(min=0.1, max=3600, metavar="SECONDS", help="For MQTT messages.")] = 10,
    as_json: JsonOption = False,
) -> None:
    """Read each point once, and say whether it is plausible. Nothing is written."""
    require_gateway_extra()
    import asyncio

    from app.formats.documents.sites import load_site
    from app.gateway.commissioning.survey import survey
    from app.gateway.config.loading import load_gateway
    from app.gateway.rest import KEY_VARIABLE

    loaded = load_gateway(file)
    found = asyncio.run(survey(loaded, load_site(site) if site else None, os.environ.get(KEY_VARIABLE, ""), wait))
    unsound = [device.id for device in found.devices if not device.is_sound]
    if as_json:
        devices = [
            asdict(device) | {"points": [asdict(point) | {"unit": point.unit} for point in device.points]}
            for device in found.devices
        ]
        print_json({"sound": not unsound, "why_no_site": found.why_no_site or None, "devices": devices})
    else:
        for device in found.devices:
            _print_device(device)
        _print_registers(loaded)
        if found.why_no_site:
            print(
                f"Names, ratings and the power balance were not checked: {found.why_no_site}, and --site is not given."
            )
    if unsound:
        fail(f"look again at {', '.join(unsound)}")


@gateway_cli.command()
def registers(file: FileArgument) -> None:
    """Print the register table for a PLC's programmer."""
    require_gateway_extra()
    from app.gateway.config.loading import load_gateway

    if not _print_registers(load_gateway(file)):
        raise InputError.at(str(file), "has no device with `server`")


@gateway_cli.command()
def templates(name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this one.")] = None) -> None:
    """List the device templates, or print one to copy and change."""
    from app.formats.documents.document import load_model
    from app.gateway.config.templates import Template, shipped_templates

    shipped = shipped_templates()
    if name is None:
        loaded = {each: load_model(Template, path) for each, path in shipped.items()}
        rows = [(each, template.about or "", ", ".join(template.roles)) for each, template in loaded.items()]
        print_table(("Template", "For", "Roles"), rows, left=3)
    elif name in shipped:
        print(shipped[name].read_text("utf-8"), end="")
    else:
        raise InputError.at("NAME", f"there is no template {name!r}; there are: {', '.join(shipped)}")


def _print_device(device: "DeviceCheck") -> None:
    print(": ".join(filter(None, (device.id, device.where, device.about))))
    rows = [
        (each.point, each.where, each.raw, "" if each.value is None else f"{each.value:.10g}", each.unit, each.verdict)
        for each in device.points
    ]
    if rows:
        print_table(("Point", "Where", "Raw", "Value", "Unit", "Verdict"), rows, left=6)
    notes = [f"{each.point}: {note}" for each in device.points for note in each.notes]
    if notes := notes + [f"It cannot be read: {device.error}"] * bool(device.error):
        print(*(f"  {note}" for note in notes), "", sep="\n")


def _print_registers(loaded: "LoadedFile") -> bool:
    from app.gateway.config.file import ServerEntry
    from app.gateway.modbus.plc_server import REGISTER_COLUMNS, register_table

    servers = [entry for entry in loaded.file.devices if isinstance(entry, ServerEntry)]
    for entry in servers:
        print(f"{entry.id}: Modbus TCP on {entry.server.host}:{entry.server.port}, holding registers counted from 0")
        print_table(REGISTER_COLUMNS, register_table(entry), left=len(REGISTER_COLUMNS))
    return bool(servers)
