"""Starts and stops the alerts. Without `EMS_NOTIFY` it does nothing."""

from collections.abc import Callable

from app.service.metrics import Metrics
from app.service.settings import ServiceSettings
from app.service.sites.cache import SiteCaches
from app.store.database import Database


class Alerter:
    def __init__(
        self,
        database: Database,
        caches: SiteCaches,
        settings: ServiceSettings,
        metrics: Metrics,
        wall: Callable[[], float],
    ) -> None:
        self._database, self._caches, self._settings = database, caches, settings
        self._metrics, self._wall = metrics, wall

    def start(self) -> None:
        """Call it once the database is migrated, and before the first run."""

    def close(self) -> None:
        """Call it before the database is closed. It may be called twice, or without `start`."""
