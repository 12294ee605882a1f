"""The demo's service, with its plant on a thread beside it."""

import signal
import socket
import threading

from app.api.application import create_api
from app.api.server import serve
from app.api.temporary import temporary_settings
from app.examples import example_path
from app.formats.documents.sites import load_site
from app.model.site import Site
from app.service.logs import configure_logging
from sim.commands.demo_routes import demo_routes
from sim.plant.client import connect
from sim.plant.conditions import Scenario, load_scenario
from sim.plant.demo import Demo

_HOST, _USUAL_PORT = "127.0.0.1", 8000


def run_demo(example: str, port: int | None, speed: float) -> None:
    """Until it is interrupted, or the plant fails."""
    site = load_site(example_path(example))
    demo = Demo(site, _scenario(site, example), speed)
    failures: list[Exception] = []

    def run_plant(url: str, key: str) -> None:
        try:
            with connect(url, key) as http:
                demo.run(http)
        except Exception as error:  # raised again below, once the service has stopped
            failures.append(error)
            signal.raise_signal(signal.SIGINT)

    with temporary_settings() as settings:
        key = settings.admin_key.get_secret_value() if settings.admin_key else ""

        def on_ready(url: str) -> None:
            threading.Thread(target=run_plant, args=(url, key), daemon=True).start()
            print(f"{site.id} is running. Open this link; Ctrl-C stops it.\n\n    {url}/#key={key}\n", flush=True)

        configure_logging(settings)
        api = create_api(settings)
        api.include_router(demo_routes(demo))
        try:
            serve(api, _HOST, _usual_port_if_free() if port is None else port, on_ready)
        finally:
            demo.stop()
    if failures:
        raise failures[0]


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
