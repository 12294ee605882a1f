"""The collector and the couriers on a real database, moved round by round on a clock that the test sets."""

import threading
import time

from app.model.parsing import parse_site
from app.model.setpoints import Alarm
from app.service.alerts.addresses import load_addresses
from app.service.alerts.collector import Collector
from app.service.alerts.courier import Courier
from app.service.metrics import Metrics
from app.service.sites.cache import SiteCaches
from app.store.alerts import journal, outbox
from app.store.queries import alarms, sites
from tests.service.rig import MIDNIGHT_S, island


def alarm(subject="big", severity="warning", code="unit-unavailable", message=None):
    return Alarm(code=code, subject=subject, severity=severity, message=message or f"{subject} is out")


class Office:
    def __init__(self, database, path, now_s=MIDNIGHT_S):
        self.database, self.now_s = database, now_s
        caches, addresses = SiteCaches(database), load_addresses(path)
        for address in addresses:
            address.channel._plugin.request_rate_per_sec = 0  # Apprise paces itself by the real clock
        self.collector = Collector(database, caches, addresses, lambda: self.now_s)
        parts = (database, caches, Metrics(), lambda: self.now_s, "https://ems.example.org", threading.Event())
        self.couriers = [Courier(address, *parts) for address in addresses]
        journal.keep(database)
        self.collector.tidy()

    def site(self, site_id="harbour", **changes):
        site = parse_site(island(id=site_id, **{"clock": "wall", **changes}))
        with self.database.write() as connection:
            key = sites.create(connection, site)
            sites.add_revision(connection, key, site, self.now_s, "test")
        return key

    def change(self, key, **values):
        with self.database.write() as connection:
            sites.change(connection, key, **values)

    def hold(self, key, *holding):
        """Make these the site's open alarms."""
        with self.database.write() as connection:
            alarms.reconcile(connection, key, holding, self.now_s, lambda _: True)

    def set_out(self):
        self.collector.take_changes()
        with self.database.read() as connection:
            waiting = {row.name: row for row in outbox.waiting_addresses(connection, self.now_s)}
        for courier in self.couriers:
            courier.attend(waiting.get(courier.address.name))

    def finish(self):
        while busy := [courier for courier in self.couriers if courier.is_busy]:
            time.sleep(0.001)
            for courier in busy:
                courier.follow_up()

    def run(self, seconds=1, step_s=1):
        for _ in range(0, seconds, step_s):
            self.collector.look_for_expiry()
            self.collector.look_for_summaries()
            self.set_out()
            self.finish()
            self.now_s += step_s
