"""A site, gateway files, and a gateway that a test moves poll by poll, on a clock of the test's own."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx
import yaml

from app.gateway.config.loading import load_gateway
from app.gateway.runtime import Gateway
from app.model.parsing import parse_site
from app.model.setpoints import Step
from sim.devices.controller import SimulatedClock

START_S = 1_780_000_200
HARBOUR = {
    "id": "harbour",
    "grid": {"import_price": 0.3, "export_price": 0.0, "max_import_kw": 400, "max_export_kw": 200},
    "generators": [{"id": "diesel", "min_kw": 30, "max_kw": 150, "cost_per_kwh": 0.6}],
    "batteries": [
        {
            "id": "battery",
            "capacity_kwh": 400,
            "max_charge_kw": 80,
            "max_discharge_kw": 100,
            "min_soc": 0.1,
            "max_soc": 0.95,
            "initial_soc": 0.5,
        }
    ],
    "renewables": [{"id": "pv", "kind": "solar", "rated_kw": 120}],
    "loads": [{"id": "town", "max_kw": 300}],
}
FOLLOWING = HARBOUR | {"batteries": [HARBOUR["batteries"][0] | {"follows_grid_meter": True}]}


def write_file(folder, devices, url="http://127.0.0.1:9", site="harbour", **fields):
    path = folder / "gateway.yaml"
    document = {"service": {"url": url, "site": site}, **fields, "devices": devices}
    path.write_text(yaml.safe_dump(document, sort_keys=False))
    return path


def holding(address, **fields):
    return {"table": "holding", "address": address, **fields}


def on(server, **fields):
    """The `modbus` field for a peer."""
    if server.port is None:
        return {"serial": server.serial_path, "unit": server.unit, **fields}
    framing = {"framing": "rtu"} if getattr(server, "serial_path", None) else {}
    return {"host": "127.0.0.1", "port": server.port, "unit": server.unit, **framing, **fields}


def until(condition, seconds=30):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not come about in time"
        time.sleep(0.02)
    return value


class Stepped:
    """A gateway with real devices, whose site and set-points come from the test. It never calls a service."""

    def __init__(self, gateway, runner):
        self.gateway, self.run = gateway, runner.run
        self.clock = gateway.orders.clock

    def tell(self, *values, seconds=300):
        """Set-points for this step and any later ones."""
        starts_s = [int(self.clock.time_s) + seconds * index for index in range(len(values))]
        self.gateway.orders.is_safe_state_due = True
        self.gateway.orders.steps = [
            Step(valid_from_s=start_s, valid_until_s=start_s + seconds, values=each)
            for start_s, each in zip(starts_s, values, strict=True)
        ]

    def poll(self, after_s=1):
        """Read and write every device once. Returns what would be reported."""
        self.clock.time_s += after_s
        self.run(self.gateway.read_devices())
        self.run(self.gateway.write_devices())
        return self.gateway.reporter.store()

    def alarms(self):
        return {(alarm["code"], alarm["subject"]): alarm["message"] for alarm in self.gateway.notices.alarms()}

    def leave(self):
        return self.run(self.gateway.release_devices())


@contextmanager
def stepped(folder, devices, site=HARBOUR, **fields):
    clock = SimulatedClock()
    clock.time_s = START_S
    with asyncio.Runner() as runner:
        gateway = Gateway(load_gateway(write_file(folder, devices, **{"writes": True, **fields})), "key", clock)
        runner.run(gateway.__aenter__())
        try:
            gateway.orders.use_site(parse_site(site))
            yield Stepped(gateway, runner)
        finally:
            runner.run(gateway.__aexit__())


@contextmanager
def gateway_process(path, key, **environment):
    """`ems gateway run`. Its output goes to `.log`, a file beside its own."""
    log = path.with_suffix(".log")
    with log.open("a") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "app.cli", "gateway", "run", str(path)],
            env={**os.environ, "EMS_GATEWAY_KEY": key, **environment},
            stdout=output,
            stderr=output,
        )
    process.log = log
    try:
        yield process
    finally:
        process.send_signal(signal.SIGTERM)
        try:
            process.wait(30)
        finally:
            process.kill()


@contextmanager
def site_on(service, site):
    """Load a site on a running service. Yields an admin's client for its routes, and a plant's key."""
    headers = {"Authorization": f"Bearer {service.key}"}
    with httpx.Client(base_url=f"{service.url}/v1/sites/{site['id']}", headers=headers, timeout=120) as http:
        http.put(str(http.base_url).rstrip("/"), json=site).raise_for_status()
        asked = {"name": f"gateway-{time.monotonic_ns()}", "role": "plant", "sites": [site["id"]]}
        try:
            yield http, http.post(f"{service.url}/v1/keys", json=asked).raise_for_status().json()["key"]
        finally:
            http.delete(str(http.base_url).rstrip("/"))
