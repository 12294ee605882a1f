"""A plant that runs itself beside a service in shadow, and the savings report on what the service stored."""

from typing import NamedTuple

from app.model.parsing import parse_site
from app.model.times import to_iso
from sim.commands import rivals
from sim.commands.own_control import WithOwnControl
from sim.devices.controller import through_devices
from sim.devices.equipment import devices_for
from sim.plant.accounts import stored_values_per_kwh
from sim.plant.client import connect
from sim.plant.simulation import SimulationLog, simulate
from tests.service.servers import eventually


class ShadowTrial(NamedTuple):
    log: SimulationLog
    writes: list
    """Each Modbus write that a device got."""
    report: dict
    books: float
    live: float
    """With `books`, corrected for the end charge."""


def job_result(http, site_id, seconds=600, **study):
    posted = http.post(f"/v1/sites/{site_id}/studies", json={"kind": "savings", **study})
    assert posted.status_code == 202, posted.text
    job = eventually(lambda: (found := http.get(posted.headers["Location"]).json())["finished_at"] and found, seconds)
    assert job["status"] == "done", job["error"]
    return job["result"]


def shadow_trial(site, scenario, service, folder, seconds=600):
    document = site.document()
    shadow = parse_site(document | {"control": document.get("control", {}) | {"mode": "shadow"}})
    devices, writes = devices_for(shadow, scenario.conditions), []
    with through_devices(shadow, devices, service.url, service.key, folder / "gateway.yaml") as gateway:
        put = gateway.bank.put
        gateway.bank.put = lambda *write: (writes.append(write), put(*write))[1]
        log = simulate(shadow, scenario, WithOwnControl(gateway, shadow))
    with connect(service.url, service.key) as http:
        report = job_result(http, site.id, seconds, **{"from": to_iso(scenario.conditions.start_s, site.zone)})
    worth = stored_values_per_kwh(site, scenario.conditions)
    books, live = (rivals.corrected_cost(site, run, worth) for run in (log.totals(), rivals.run_live(site, scenario)))
    return ShadowTrial(log, writes, report, books, live)
