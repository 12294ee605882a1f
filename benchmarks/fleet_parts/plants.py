"""The plants of a mixed fleet: the field sites, each copy at its own place in its data, simulated as they report."""

import http.client
import json
import time
from collections import Counter
from datetime import UTC
from random import Random

import numpy as np

from app.forecasting.history import KEPT_S
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.model.parsing import parse_site
from app.model.points import SITE
from app.model.series import Samples
from app.model.times import DAY_S, HOUR_S, parse_time, to_iso
from app.store.queries import claims, sites
from app.store.readings import blocks
from app.store.readings.samples import by_day
from app.store.readings.step_means import mean_step_s
from benchmarks.common import public_data
from sim.plant.accounts import shed_costs
from sim.plant.conditions import conditions_of, known_ahead
from sim.plant.plant import Plant

REPORT_S = 10
_AHEAD_S = 4 * DAY_S
_NOISE_SHARE = 0.01
_HOURS_APART = 31
"""It shares no factor with the length of any site's data, so places repeat only once every hour has been used."""


class Kind:
    """A field site. All keep UTC, so that their quarters and days begin together, which is the worst case."""

    def __init__(self, field):
        folder, self.name = public_data(field.name), field.name
        filed = load_site(folder / "site.yaml")
        actual = load_series(filed, [folder / "actual.csv"]).series
        forecast = load_series(filed, [folder / field.forecast]).series if field.forecast else None
        self.document = {**filed.document(), "timezone": "UTC", "clock": "wall"}
        self.site = parse_site(self.document)
        self.step_s = self.site.control.step_minutes * 60
        self.conditions = conditions_of(filed, actual, field.name)
        self.known_ahead = known_ahead(filed, actual, forecast)
        self.shed_costs = shed_costs(self.site, self.conditions)
        self.measured = {name for name, point in self.site.points().items() if "measured" in point.roles}
        self.powers = [load.points.demand_kw for load in filed.loads]
        self.powers += [source.points.available_kw for source in filed.renewables]

    def steps_at(self, series, times_s):
        """The data repeats itself where it ends."""
        span_s = self.conditions.end_s - self.conditions.start_s
        return series.edges_s.searchsorted(self.conditions.start_s + times_s % span_s, side="right") - 1


class FleetPlant:
    """Its requests go to each replica in turn, as behind a load balancer that knows nothing of sites."""

    def __init__(self, kind, number, urls):
        self.kind, self.id = kind, f"{kind.name}-{number}"
        self.path = f"/v1/sites/{self.id}"
        self.counts, self.latencies_s = Counter(), []
        self._shift_s, self._random = number * _HOURS_APART * HOUR_S, Random(self.id)
        self._plant = Plant(kind.site, kind.shed_costs, samples=kind.step_s // REPORT_S)
        self._connections = [http.client.HTTPConnection(url.host, url.port, timeout=60) for url in urls]
        self._turn, self._headers, self._valid_until_s = number, {}, 0

    def join(self, admin, database, time_s):
        """Adds the site, with a key of its own, its forecasts, as much history as is remembered, and a first report.

        It is claimed meanwhile, so that one run learns from all of it.
        """
        kind = self.kind
        admin.put(self.path, json=kind.document | {"id": self.id}).raise_for_status()
        made = admin.post("/v1/keys", json={"name": self.id, "role": "plant", "sites": [self.id]})
        self._headers = {"Authorization": f"Bearer {made.raise_for_status().json()['key']}"}
        first_s = (time_s - KEPT_S) // HOUR_S * HOUR_S
        while not (key := self._claim_and_add_history(database, first_s, time_s)):
            time.sleep(0.05)
        for series in kind.known_ahead:
            step_s = int(series.step_minutes * 60)
            steps = kind.steps_at(series, np.arange(first_s, time_s + _AHEAD_S, step_s) + self._shift_s)
            columns = {point: column[steps].tolist() for point, column in series.values.items()}
            body = {"start": to_iso(first_s, UTC), "step_minutes": series.step_minutes, "series": columns}
            admin.post(f"{self.path}/forecasts", json=body).raise_for_status()
        conditions = self._conditions(time_s)
        self._plant.apply_setpoints(time_s, self._plant.manual_setpoints(conditions), conditions)
        admin.post(f"{self.path}/measurements", json=self._report(time_s)).raise_for_status()
        with database.write() as connection:
            claims.release(connection, key, self.id, {"wake_s": 0})

    def _claim_and_add_history(self, database, first_s, time_s):
        """Step means, put straight into blocks, since a fleet's history would take minutes to read as files."""
        kind = self.kind
        ends_s = np.arange(first_s + kind.step_s, time_s, kind.step_s)
        steps = kind.steps_at(kind.conditions, ends_s - kind.step_s + self._shift_s)
        history = {point: Samples(ends_s, kind.conditions[point][steps]) for point in kind.powers}
        with database.write() as connection:
            key = sites.find(connection, self.id).key
            if not claims.take(connection, key, self.id, time_s):
                return None
            for day in by_day(history):
                blocks.add(connection, key, day, mean_step_s(kind.site.control.step_minutes))
            return sites.change(connection, key, arrived_from_s=first_s, newest_s=int(ends_s[-1])).key

    def catch_up(self, times_s):
        """Follows its first set-points through these times, and reports them at once."""
        self._fetch_setpoints(times_s[0])
        status, answer = self._call("POST", "measurements", [self._report(time_s) for time_s in times_s])
        assert status == 200 and self._valid_until_s, answer
        self.counts.clear()
        self._hang_up()

    def live(self, wall, times_s):
        """A report's latency counts from when it was due. Set-points that have run out are asked for after each."""
        for time_s in times_s:
            time.sleep(max(time_s - wall(), 0))
            status, answer = self._call("POST", "measurements", self._report(int(time_s)))
            self.latencies_s.append(wall() - time_s)
            self.counts.update(reports=1, refused=status != 200 or answer["rejected_count"] > 0)
            self.counts.update(values=answer["accepted"] if status == 200 else 0)
            if time_s >= self._valid_until_s:
                self._fetch_setpoints(int(time_s))
        self._hang_up()

    def _conditions(self, time_s):
        """The powers move from each step's mean to the next, with some noise."""
        kind = self.kind
        steps = kind.steps_at(kind.conditions, np.array([time_s, time_s + kind.step_s]) + self._shift_s)
        (now, then), share = map(kind.conditions.row, steps), time_s % kind.step_s / kind.step_s
        for point in kind.powers:
            now[point] += share * (then[point] - now[point])
            now[point] *= 1 - _NOISE_SHARE * self._random.random()
        return now

    def _report(self, time_s):
        conditions = self._conditions(time_s)
        values = conditions | self._plant.advance(self._plant.settle(conditions))
        self.counts["blackouts"] += values[SITE.frequency_hz] == 0
        measured = {point: round(value, 5) for point, value in values.items() if point in self.kind.measured}
        return {"time": to_iso(time_s, UTC), "values": measured}

    def _fetch_setpoints(self, time_s):
        status, answer = self._call("GET", "setpoints")
        self.counts.update(fetches=1, refused=status != 200)
        if status == 200 and (until_s := parse_time(answer["valid_until"], UTC)) > self._valid_until_s:
            self._valid_until_s = until_s
            self._plant.apply_setpoints(time_s, answer["values"], self._conditions(time_s))

    def _call(self, method, route, body=None):
        """The standard library's client takes a fifth of httpx's processor time, which the service would lose."""
        self._turn += 1
        connection = self._connections[self._turn % len(self._connections)]
        try:
            connection.request(method, f"{self.path}/{route}", body and json.dumps(body).encode(), self._headers)
            response = connection.getresponse()
            return response.status, json.loads(response.read())
        except (OSError, http.client.HTTPException) as error:
            connection.close()
            return None, repr(error)

    def _hang_up(self):
        for connection in self._connections:
            connection.close()
