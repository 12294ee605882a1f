"""Starts and stops the alerts. Without `EMS_NOTIFY` it does nothing, and Apprise is not imported."""

from collections.abc import Callable

from app.service.alerts.addresses import dashboard_url, load_addresses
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
        """Raises InputError if the settings or the file of addresses are wrong."""
        self._office = None
        if settings.notify is not None:
            addresses = load_addresses(settings.notify)
            from app.service.alerts.post_office import PostOffice

            self._office = PostOffice(database, caches, metrics, wall, addresses, dashboard_url(settings.public_url))

    def start(self) -> None:
        """Call it once the database is migrated, and before the first run."""
        if self._office:
            self._office.open()

    def close(self) -> None:
        """Call it before the database is closed. It may be called twice, or without `start`."""
        if self._office:
            self._office.close()
