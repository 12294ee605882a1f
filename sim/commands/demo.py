"""`ems demo`."""

from typing import Annotated

import typer

from app.cli.commands.gateway import require_gateway_extra


def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="By default 8000, or any if that is taken.")
    ] = None,
    speed: Annotated[float, typer.Option(min=1, max=3600, help="Simulated seconds for each real one.")] = 300,
    example: Annotated[str, typer.Option(metavar="NAME", help="The example to run.")] = "island-34",
    devices: Annotated[
        bool, typer.Option("--devices", help="Serve the plant as Modbus devices, and run it through the gateway.")
    ] = False,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Start in shadow mode: the plant runs itself until you take the site live.")
    ] = False,
) -> None:
    """Start the service and a simulated plant. Print the dashboard's link."""
    if devices:
        require_gateway_extra()
    print(f"Starting a service for {example}.", flush=True)
    from sim.commands.demo_server import run_demo

    run_demo(example, port, speed, devices, shadow)
