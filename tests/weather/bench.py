"""A service whose feed is moved round by round, on a clock of the test's. Its sites have no demand, so none is run."""

import time
from datetime import UTC, datetime

from app.model.setpoints import OLD_WEATHER
from app.model.site import Site
from app.service.service import Service
from app.service.settings import ServiceSettings
from app.service.sites.configuring import save_site
from app.service.sites.history import stored_forecast
from app.store.queries import alarms, events, forecasts

MIDNIGHT_S = int(datetime(2026, 3, 10, tzinfo=UTC).timestamp())
FOREVER_S = (0, 2**40)
PV = {"id": "pv", "kind": "solar", "rated_kw": 100, "tilt_deg": 35}
TURBINE = {"id": "turbine", "kind": "wind", "rated_kw": 100, "cut_in_m_s": 3, "rated_m_s": 12}


class Clock:
    def __init__(self):
        self.now_s = MIDNIGHT_S + 1000

    def __call__(self):
        return self.now_s


def document(*renewables, **changes):
    return {
        **{"weather": "open-meteo", "latitude": 48.1, "longitude": 11.6},
        **{"renewables": list(renewables or [PV]), "loads": [{"id": "town"}], **changes},
    }


class Bench:
    def __init__(self, database_url, host, **settings):
        self.clock = host.wall
        settings = ServiceSettings(**{"database_url": database_url, "weather_url": host.url, **settings})
        self.service = Service(settings, wall=self.clock)
        self.service.prepare_database()

    def put(self, site_id, *renewables, **changes):
        save_site(self.service, Site.model_validate({"id": site_id, **document(*renewables, **changes)}), "test")

    def settle(self, after_s=0):
        self.clock.now_s += after_s
        give_up = time.monotonic() + 60
        while self.service.weather.do_round():
            assert time.monotonic() < give_up
            time.sleep(0.002)

    def spend(self, seconds, every_s=5):
        for _ in range(seconds // every_s):
            self.settle(every_s)

    def row(self, site_id):
        return self.service.caches.find(site_id)

    def forecast(self, site_id, as_at_s=None):
        with self.service.database.read() as connection:
            return stored_forecast(connection, self.row(site_id), FOREVER_S, as_at_s)

    def issue_times_s(self, site_id):
        with self.service.database.read() as connection:
            return [chunk.issued_s for chunk in forecasts.overlapping(connection, self.row(site_id).key, *FOREVER_S)]

    def logged(self, site_id):
        """The kinds of the events that speak of weather, newest first."""
        with self.service.database.read() as connection:
            found = events.latest(connection, self.row(site_id).key, 100).values()
        return [event.kind for event in found if "weather" in event.message]

    def alarm(self, site_id):
        with self.service.database.read() as connection:
            found = alarms.of_site(connection, self.row(site_id).key)
        return next((alarm for alarm in found if alarm.code == OLD_WEATHER), None)
