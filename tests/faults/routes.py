"""Every route that the application has, and a site with something behind each of them."""

import secrets
import time
from typing import NamedTuple

from fastapi.routing import iter_route_contexts

from app.api.application import create_api
from app.service.settings import ServiceSettings
from app.store.queries import jobs
from tests.service.rig import STEP_S, Rig, iso, ok

SITE = "/v1/sites/{id}"


class Route(NamedTuple):
    method: str
    path: str

    def __str__(self):
        return f"{self.method} {self.path}"


def every_route():
    """Those that the API's document leaves out too. A mounted folder has no methods of its own."""
    api = create_api(ServiceSettings(database_url="sqlite:///unopened.db", dask_scheduler=None))
    found = iter_route_contexts(api.routes)
    return sorted(Route(method, route.path) for route in found for method in route.methods or ["GET"])


class Furnished(Rig):
    """It has set-points, an alarm, an override, a task, a bill, a job and a key."""

    def __init__(self, client):
        super().__init__(client, deferrable_loads=[{"id": "pump", "max_kw": 10}], grid={"import_price": 0.5})
        self.forecast()
        self.decide({"small.available": 0})
        later = iso(self.time_s + STEP_S)
        override = {"asset": "big", "mode": "on", "until": iso(self.time_s + 12 * STEP_S)}
        task = {"asset": "pump", "energy_kwh": 5, "until": override["until"]}
        self._job_id = secrets.token_hex(12)
        with client.service.database.write() as connection:
            key = client.service.caches.find(self.id).key
            jobs.add(connection, jobs.StoredJob(self._job_id, key, "risk", "test", time.time() + 3600))
        self._parameters = {
            "override_id": ok(self.post("overrides", override), 201)["id"],
            "task_id": ok(self.post("tasks", task), 201)["id"],
            "alarm_id": self.get("status")["alarms"][0]["id"],
            "name": ok(client.post("/v1/keys", json={"name": self.id, "role": "viewer"}), 201)["name"],
        }
        self._bodies = {
            SITE: {**self.document, "name": "Changed"},
            f"{SITE}/measurements": {"time": later, "values": {"town.kw": 1}},
            f"{SITE}/forecasts": {"start": later, "step_minutes": 5, "series": {"town.demand_kw": [90]}},
            f"{SITE}/device-alarms": {
                "assets": ["big"],
                "alarms": [{"code": "device-offline", "subject": "big", "message": "No answer"}],
            },
            f"{SITE}/clock": {"time": later},
            f"{SITE}/overrides": {**override, "asset": "battery", "mode": "off"},
            f"{SITE}/mode": {"mode": "live", "confirm": self.id},
            f"{SITE}/tasks": task,
            f"{SITE}/studies": {"kind": "hot-water", "options": {"dump_load_kw": 10}},
            "/v1/keys": {"name": f"{self.id}-new", "role": "admin"},
        }

    def parameters(self, route):
        known = {"id": self._job_id if route.path.startswith("/v1/jobs") else self.id, **self._parameters}
        return {name: value for name, value in known.items() if f"{{{name}}}" in route.path}

    def body(self, route):
        return self._bodies.get(route.path) if route.method in ("POST", "PUT") else None

    def call(self, route, headers):
        """A request that succeeds if its key may make it. No headers means no key."""
        path = route.path.format(**self.parameters(route))
        request = self.client.build_request(route.method, path, json=self.body(route))
        del request.headers["Authorization"]
        request.headers.update(headers)
        return self.client.send(request)
