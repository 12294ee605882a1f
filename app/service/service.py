"""Puts the service's parts together, and starts and stops them."""

import time
from collections.abc import Callable
from contextlib import suppress

from app.model.site import Site
from app.model.times import HOUR_S
from app.service.alerts.alerter import Alerter
from app.service.jobs.job_queue import JobQueue
from app.service.metrics import Metrics
from app.service.runs.runner import Runner
from app.service.runs.scheduler import Scheduler
from app.service.runs.stages import Stages
from app.service.runs.tasks import StageFunctions
from app.service.settings import ServiceSettings
from app.service.sites.cache import SiteCaches
from app.service.weather.feed import WeatherFeed
from app.store import retention
from app.store.database import Database
from app.store.migrate import migrate
from app.store.queries import claims, keys, sites
from app.store.queries.decisions import StoredDecision
from app.store.queries.sites import GoneError, SiteRow
from app.store.readings import ageing, old_rows, writing

_CLEAN_UP_EVERY_S = 900
_CLEAN_UP_AFTER_S = 150
"""So that it does not fall on the tick at which most sites are due."""
_JOB_CHECK_EVERY_S = 5
_SEAL_EVERY_S = 2
_SEAL_FOR_SECONDS = 1.0


class Service:
    def __init__(
        self, settings: ServiceSettings, stages: Stages | None = None, wall: Callable[[], float] = time.time
    ) -> None:
        """A caller that passes `stages` also starts and closes their worker pools."""
        self.settings = settings
        self.wall = wall
        self.database = Database(settings.database_url, synced=settings.outlives_the_process)
        self.caches = SiteCaches(self.database)
        self.weather = WeatherFeed(self.database, self.caches, settings, wall)
        self.metrics = Metrics()
        self.stages = stages or Stages(settings, StageFunctions())
        self._own_pools = () if stages else self.stages.pools
        self.runner = Runner(self.database, self.caches, self.stages, self.metrics, wall)
        self.jobs = JobQueue(self.database, settings)
        self.alerter = Alerter(self.database, self.caches, settings, self.metrics, wall)
        self.scheduler = Scheduler(self.database, self.caches, self.runner, wall)
        self.scheduler.every(1, self.database.probe)
        self.scheduler.every(_CLEAN_UP_EVERY_S, self.clean_up, _CLEAN_UP_AFTER_S)
        self.scheduler.every(_JOB_CHECK_EVERY_S, self.jobs.heartbeat)
        self.scheduler.every(_SEAL_EVERY_S, self.seal_old_readings)
        self._prepared = False
        self._has_old_readings = True

    def prepare_database(self) -> None:
        if self._prepared:
            return
        migrate(self.database)
        if self.database.is_sqlite:
            # SQLite serves one process, so any claim is left from a crash. If it is not, its holder loses one run.
            with self.database.write() as connection:
                claims.lapse_all(connection)
        self._prepared = True

    def start(self) -> None:
        self.prepare_database()
        for pool in self._own_pools:
            pool.start()
        self.alerter.start()
        self.scheduler.start()
        self.weather.start()
        if self.settings.raw_days is not None:  # whoever sets it may be short of space
            self.scheduler.soon(self.clean_up)

    def halt(self) -> None:
        """Cancel the work in progress, so that requests which wait for it can be answered."""
        self.runner.stopping = True
        self.scheduler.stop_ticking()
        for pool in self._own_pools:
            pool.close()
        self.jobs.close()
        self.weather.close()
        self.alerter.close()
        self.scheduler.join()

    def stop(self) -> None:
        self.halt()
        self.database.close()

    def has_keys(self) -> bool:
        with self.database.read() as connection:
            return self.settings.admin_key is not None or any(not key.revoked_s for key in keys.every(connection))

    def stamp_s(self, row: SiteRow) -> int:
        """The time for a site's log: its own, or the wall's until a simulated clock has started."""
        time_s = self.runner.time_of(row)
        return int(self.wall()) if time_s is None else time_s

    def remembered_setpoints(self, site_id: str) -> tuple[StoredDecision, Site] | None:
        """The last decision that this process saw, if it still holds, with its site. It needs no database."""
        if (row := self.caches.last_seen(site_id)) is None:
            return None
        decision, configuration = self.caches[row.key].decision.last, self.caches[row.key].configuration.last
        if decision is None or configuration is None or self.stamp_s(row) >= decision.setpoints.valid_until_s:
            return None
        return decision, configuration.site

    def clean_up(self) -> None:
        retention.clear_deleted_sites(self.database)
        with self.database.read() as connection:
            rows = sites.every(connection)
        self.caches.forget_all_but({row.key for row in rows})
        days = retention.KeptDays(self.settings.history_days, self.settings.snapshot_days, self.settings.raw_days)
        for row in filter(self._is_ours_to_clean, rows):
            if not self.runner.stopping and (now_s := self.runner.time_of(row)) is not None:
                with suppress(GoneError):  # deleted since it was listed
                    retention.prune_site(self.database, row, now_s, days, self.caches[row.key].mean_step_s(row))

    def _is_ours_to_clean(self, row: SiteRow) -> bool:
        """A site that another replica keeps running is left to that one."""
        is_running = not row.simulated and abs(self.wall() - row.ran_s) <= HOUR_S
        return self.database.is_sqlite or not (is_running and row.runs) or self.caches.runs_here(row.key, row.runs)

    def seal_old_readings(self) -> None:
        """For a moment, move the readings that an earlier release stored into blocks."""
        until = time.monotonic() + _SEAL_FOR_SECONDS
        while self._has_old_readings and not self.runner.stopping and time.monotonic() < until:
            with self.database.read() as connection:
                key = old_rows.first_site(connection)
            if key is None:
                self._has_old_readings = False
                return
            with suppress(GoneError):
                step_s = self.caches[key].mean_step_s(self.caches.refresh(key))
                with self.database.write(durable=False) as connection:
                    writing.seal_old_rows(connection, key, step_s)
            time.sleep(ageing.PAUSE_SECONDS)
