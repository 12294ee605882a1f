"""The one thread that fills the outboxes and has them emptied."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from math import inf

from app.service.alerts.addresses import Address
from app.service.alerts.collector import Collector
from app.service.alerts.courier import Courier
from app.service.metrics import Metrics
from app.service.sites.cache import SiteCaches
from app.store.alerts import journal, outbox
from app.store.database import Database, UnavailableError
from app.store.queries import sites
from app.store.queries.sites import GoneError

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_LOOK_SECONDS = 3
_TIDY_SECONDS = 900
_FINISH_SECONDS = 2
"""How long a stop waits for messages that are on their way. One that takes longer may be sent again."""


class PostOffice:
    def __init__(
        self,
        database: Database,
        caches: SiteCaches,
        metrics: Metrics,
        wall: Callable[[], float],
        addresses: Sequence[Address],
        dashboard_url: str | None,
    ) -> None:
        self._database, self._wall = database, wall
        self._woken, self._stopped = threading.Event(), threading.Event()
        self._collector = Collector(database, caches, addresses, wall)
        self._couriers = [
            Courier(each, database, caches, metrics, wall, dashboard_url, self._woken) for each in addresses
        ]
        self._thread = threading.Thread(target=self._work, name="alerts", daemon=True)

    def open(self) -> None:
        journal.keep(self._database)
        self._collector.tidy()
        self._collector.look_for_expiry()  # before the first run hides that the service was down for too long
        with outbox.locked(self._database) as connection:
            # A restart may have mended an address. SQLite serves one process, so a claim there is left from a crash.
            outbox.end_back_offs(connection, and_claims=self._database.is_sqlite)
            ids = {row.id for row in sites.every(connection)}
        for entry in {entry for courier in self._couriers for entry in courier.address.entries}:
            if unknown := len((entry.sites or ids) - ids):
                log.warning(
                    "an address is for sites that do not exist yet", extra={"at": entry.place, "count": unknown}
                )
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        self._woken.set()
        if self._thread.is_alive():
            self._thread.join(_FINISH_SECONDS + 1)

    def _work(self) -> None:
        collector = self._collector
        chores = {
            collector.look_for_expiry: _LOOK_SECONDS,
            collector.look_for_summaries: _LOOK_SECONDS,
            collector.tidy: _TIDY_SECONDS,
        }
        done = dict.fromkeys(chores, -inf) | {collector.tidy: time.monotonic()}
        while not self._stopped.is_set():
            self._follow_up()
            _attempt(collector.take_changes)
            _attempt(self._hand_out)
            for chore, seconds in chores.items():
                if time.monotonic() - done[chore] >= seconds and not self._stopped.is_set():
                    _attempt(chore)
                    done[chore] = time.monotonic()
            self._woken.wait(_POLL_SECONDS)
            self._woken.clear()
        give_up = time.monotonic() + _FINISH_SECONDS
        while any(courier.is_busy for courier in self._couriers) and time.monotonic() < give_up:
            time.sleep(0.05)
            self._follow_up()

    def _follow_up(self) -> None:
        for courier in self._couriers:
            _attempt(courier.follow_up)

    def _hand_out(self) -> None:
        with self._database.read() as connection:
            waiting = {row.name: row for row in outbox.waiting_addresses(connection, self._wall())}
        for courier in self._couriers:
            if not self._stopped.is_set():
                _attempt(partial(courier.attend, waiting.get(courier.address.name)))


def _attempt(action: Callable[[], None]) -> None:
    """Whatever fails is still to be done in the next round."""
    try:
        action()
    except (UnavailableError, GoneError) as error:
        log.debug("alerts were put off", extra={"why": str(error)})
    except Exception:
        log.exception("alerts could not be worked out")
