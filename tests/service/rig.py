"""A small island, and a plant for it that does just what it is told."""

import secrets
from datetime import UTC, datetime

from app.model.times import to_iso

MIDNIGHT_S = int(datetime(2026, 6, 1, tzinfo=UTC).timestamp())
STEP_S = 300
CAPACITY_KWH = 200


def iso(time_s):
    return to_iso(time_s, UTC)


def seconds(text):
    return int(datetime.fromisoformat(text).timestamp())


def island(**changes):
    big = {"id": "big", "min_kw": 30, "max_kw": 200, "cost_per_hour": 8, "cost_per_kwh": 0.25, "start_cost": 3}
    small = {"id": "small", "min_kw": 20, "max_kw": 150, "cost_per_hour": 9, "cost_per_kwh": 0.4, "min_up_minutes": 15}
    battery = {"id": "battery", "capacity_kwh": CAPACITY_KWH, "max_charge_kw": 40, "max_discharge_kw": 40}
    return {
        "clock": "simulated",
        "generators": [{**big, "initial": {"running": True, "kw": 100}}, small],
        "batteries": [{**battery, "initial_soc": 0.5, "min_soc": 0.1, "charge_efficiency": 0.95}],
        "loads": [{"id": "town"}],
        "reserve": {"kw": 5},
        **changes,
    }


def following(band_kw):
    """The changes that tie the island to a grid, with a battery that is told to keep the tie from 0 to `band_kw`."""
    batteries = [{**island()["batteries"][0], "follows_grid_meter": True}]
    grid = {"max_import_kw": band_kw + 100, "import_price": 0.2, "export_price": 0.05}
    return {"name": "dispatch follows 0 86400", "batteries": batteries, "grid": grid}


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def refused(response, status):
    """The problem's detail."""
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json"), (
        response.text
    )
    assert response.json()["status"] == status
    return response.json()["detail"]


class Rig:
    def __init__(self, client, start_s=MIDNIGHT_S, site_id=None, exists=False, **changes):
        self.client, self.time_s = client, start_s
        self.id = site_id or f"site-{secrets.token_hex(4)}"
        self.path = f"/v1/sites/{self.id}"
        self.document = island(**changes)
        self.readings = {"town.demand_kw": 100, "battery.soc": 0.5, "battery.kw": 0}
        self.readings |= {"big.running": 1, "big.kw": 100, "small.running": 0, "small.kw": 0}
        if not exists:
            ok(client.put(self.path, json=self.document), 201)

    def get(self, route, **query):
        return ok(self.client.get(f"{self.path}/{route}", params=query))

    def post(self, route, body=None, **options):
        return self.client.post(f"{self.path}/{route}", json=body, **options)

    def forecast(self, demand_kw=(100,) * 72, start_s=None, step_minutes=60, **more):
        body = {"start": iso(start_s or self.time_s), "step_minutes": step_minutes, **more}
        return ok(self.post("forecasts", {**body, "series": {"town.demand_kw": list(demand_kw)}}))

    def report(self, changes=(), time_s=None):
        self.readings |= dict(changes)
        return ok(self.post("measurements", {"time": iso(time_s or self.time_s), "values": self.readings}))

    def decide(self, changes=()):
        """Report, move the clock to the rig's time, and fetch the set-points."""
        self.report(changes)
        clock = ok(self.post("clock", {"time": iso(self.time_s)}))
        assert clock["setpoints"] == self.get("setpoints")
        return clock["setpoints"]

    def begin(self):
        self.forecast()
        return self.decide()

    def step(self, changes=()):
        """Follow the set-points in force to their end, then decide again."""
        setpoints = self.get("setpoints")
        values, hours = setpoints["values"], (seconds(setpoints["valid_until"]) - self.time_s) / 3600
        self.readings |= {point: values[point] for point in self.readings.keys() & values.keys()}
        stored_kwh = -values["battery.kw"] * hours * (0.95 if values["battery.kw"] < 0 else 1)
        self.readings["battery.soc"] += stored_kwh / CAPACITY_KWH
        self.time_s = seconds(setpoints["valid_until"])
        return self.decide(changes)
