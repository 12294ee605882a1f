"""The demo's service, with its plant on a thread beside it."""

import math
import shlex
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from app.api.application import create_api
from app.api.server import serve
from app.api.temporary import temporary_settings
from app.examples import example_path
from app.formats.documents.sites import load_site
from app.model.site import Site
from app.service.keyring import KeyOrder, make_key
from app.service.logs import configure_logging
from app.service.runs.stages import Stages
from sim.commands.demo_routes import demo_routes
from sim.commands.own_control import WithOwnControl
from sim.plant.client import Controller, SiteClient, connect
from sim.plant.conditions import Scenario, load_scenario
from sim.plant.demo import Demo

_HOST, _USUAL_PORT = "127.0.0.1", 8000
_TELL_EVERY_SECONDS = 10
_USER = KeyOrder(name="demo", role="admin")


def run_demo(example: str, port: int | None, speed: float, devices: bool = False, shadow: bool = False) -> None:
    """Until it is interrupted, or the plant fails."""
    site = load_site(example_path(example))
    if shadow:
        site = site.model_copy(update={"control": site.control.model_copy(update={"mode": "shadow"})})
    scenario = _scenario(site, example)
    demo = Demo(site, scenario, speed)
    failures: list[Exception] = []

    def run_plant(client: Controller) -> None:
        try:
            demo.run(WithOwnControl(client, site))  # a live demo can be put in shadow too
        except Exception as error:  # raised again below, once the service has stopped
            if not demo.is_stopped:  # or else it has only lost its connections in mid-step
                failures.append(error)
                signal.raise_signal(signal.SIGINT)

    with temporary_settings() as settings, ExitStack() as stack:

        def on_ready(url: str) -> None:
            _, key = make_key(api.state.service.database, _USER, "ems demo")
            client, advice = stack.enter_context(
                _as_devices(site, scenario, url, key) if devices else _over_rest(site, url, key)
            )
            threading.Thread(target=run_plant, args=(client,), daemon=True).start()
            state = "runs itself, with the service in shadow" if shadow else "is running"
            print(f"{site.id} {state}. Open this link; Ctrl-C stops it.\n\n    {url}/#key={key}\n{advice}", flush=True)
            threading.Thread(target=_tell_of_the_wait, args=(demo, api.state.service.stages), daemon=True).start()

        configure_logging(settings)
        api = create_api(settings)
        api.include_router(demo_routes(demo))
        try:
            serve(api, _HOST, _usual_port_if_free() if port is None else port, on_ready)
        finally:
            demo.stop()
    if failures:
        raise failures[0]


def _tell_of_the_wait(demo: Demo, stages: Stages) -> None:
    began, told_s = time.monotonic(), -math.inf
    while demo.time_s is None and not demo.is_stopped:
        if (waited_s := time.monotonic() - began) >= told_s + _TELL_EVERY_SECONDS:
            told_s = waited_s
            print(f"Waiting for {_awaited(stages)} ({waited_s:.0f} s)", flush=True)
        time.sleep(0.1)
    if not demo.is_stopped:
        print(f"The first dispatch is on the dashboard ({time.monotonic() - began:.0f} s).", flush=True)


def _awaited(stages: Stages) -> str:
    if all(pool.has_started.is_set() for pool in stages.pools):
        return "the first schedule and dispatch"
    return "the solvers, which are compiled at the first start, in up to a minute"


@contextmanager
def _over_rest(site: Site, url: str, key: str) -> Iterator[tuple[Controller, str]]:
    with connect(url, key) as http:
        yield SiteClient(http, site), ""


@contextmanager
def _as_devices(site: Site, scenario: Scenario, url: str, key: str) -> Iterator[tuple[Controller, str]]:
    """With what to tell the user of them. Only this imports the `gateway` extra."""
    from app.gateway.rest import KEY_VARIABLE
    from sim.devices.controller import HOST, through_devices
    from sim.devices.equipment import devices_for

    with tempfile.TemporaryDirectory(prefix="ems-demo-") as folder:
        file = Path(folder, "gateway.yaml")
        with through_devices(site, devices_for(site, scenario.conditions), url, key, file) as controller:
            units = ", ".join(f"{unit} {device.asset_id}" for unit, device in controller.bank.units.items())
            advice = (
                f"\nIts devices answer Modbus TCP on {HOST}:{controller.port}, as the units {units}.\n"
                f"The gateway's file is {file}. To see each point's raw words, paste this in another terminal:\n\n"
                f"    {KEY_VARIABLE}={key} ems gateway check {shlex.quote(str(file))}\n"
            )
            yield controller, advice


def _scenario(site: Site, example: str) -> Scenario:
    """An example with no forecast of its own is given its day as one."""
    folder = example_path(example).parent
    actual = min(folder.glob("*.csv"))
    return load_scenario(site, actual, max(folder.glob("forecast*.csv"), default=actual))


def _usual_port_if_free() -> int:
    try:
        socket.create_server((_HOST, _USUAL_PORT)).close()
    except OSError:
        return 0
    return _USUAL_PORT
