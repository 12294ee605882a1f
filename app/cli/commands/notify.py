"""`ems notify`."""

import time
from typing import Annotated

import typer

from app.cli.shared import JsonOption, print_json
from app.model.errors import InputError

notify_cli = typer.Typer(no_args_is_help=True, help="Try the addresses that alerts go to.")


@notify_cli.command("test")
def try_addresses(
    file: Annotated[str | None, typer.Argument(metavar="[FILE]", help="By default, EMS_NOTIFY.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Send a test message to each address."""
    from app.service.alerts.addresses import load_addresses
    from app.service.settings import read_settings

    if (path := file or read_settings().notify) is None:
        raise InputError.at("EMS_NOTIFY", "is not set; it names the file of addresses")
    addresses = load_addresses(path)
    from app.service.alerts.channel import LONGEST_SEND_SECONDS, AlertMessage, Sending

    message = AlertMessage("Test from microgrid-ems", "This is a test. Alerts can reach this address.")
    sendings = [Sending(address.channel, message) for address in addresses]
    give_up, results = time.monotonic() + LONGEST_SEND_SECONDS, []
    for address, sending in zip(addresses, sendings, strict=True):
        sending.thread.join(max(give_up - time.monotonic(), 0))
        why, place = sending.failure, address.entries[0].place
        results.append({"name": address.name, "place": place, "sent": why is None, "why": why})
        if not as_json:
            print(f"{address.name} ({place}): {f'failed: {why}' if why else 'sent'}", flush=True)
    if as_json:
        print_json(results)
    if not all(result["sent"] for result in results):
        raise typer.Exit(1)
