"""Empties one address's outbox. A replica claims the address while it sends, and then records what was told."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from app.service.alerts.addresses import Address
from app.service.alerts.channel import LONGEST_SEND_SECONDS, Sending
from app.service.alerts.folding import DAILY, after_telling
from app.service.alerts.wording import Wording
from app.service.metrics import Metrics
from app.service.sites.cache import SiteCaches
from app.store.alerts import outbox
from app.store.alerts.outbox import AddressRow, Notice
from app.store.database import Database
from app.store.queries import sites
from app.store.queries.claims import CLOCK_SLACK_S

log = logging.getLogger(__name__)

_LEASE_S, _RENEW_SECONDS = 15, 3
_FIRST_RETRY_S, _LAST_RETRY_S = 2, 300
_RETRY_SHARE = 0.1
"""Of the time for which an address has failed, so a message is late by little more than the outage."""
_REST_S = 60
"""Each message counts against its address for this long, one after another."""
_PAUSES_S = ((4, 1), (30, 6))
"""With up to so many messages counting, the pause before the next. With more, it is `_REST_S`."""


@dataclass
class _Errand:
    token: str
    notices: list[Notice]
    made_s: float
    sending: Sending
    started: float
    renewed: float


@dataclass
class Courier:
    """It never waits for its address, so one thread can drive them all."""

    address: Address
    database: Database
    caches: SiteCaches
    metrics: Metrics
    wall: Callable[[], float]
    dashboard_url: str | None
    finished: threading.Event
    _errand: _Errand | None = None

    def __post_init__(self) -> None:
        for outcome in ("sent", "failed"):
            self.metrics.alerts.labels(self.address.name, outcome)

    @property
    def is_busy(self) -> bool:
        return self._errand is not None

    def attend(self, waiting: AddressRow | None) -> None:
        """`waiting` is the address's row, if something is due for it."""
        since_s = waiting.failing_since_s if waiting else None
        failing_s = 0 if since_s is None else max(self.wall() - since_s, 0)
        self.metrics.alerts_failing_seconds.labels(self.address.name).set(failing_s)
        if self._errand is None and waiting and _is_free(waiting, self.wall()):
            self._set_out()

    def follow_up(self) -> None:
        """If the database is down, the errand stays, and is recorded when that is back."""
        if (errand := self._errand) is None:
            return
        if errand.sending.is_finished or time.monotonic() - errand.started > LONGEST_SEND_SECONDS:
            self._record(errand, errand.sending.failure)
            self._errand = None
        elif time.monotonic() - errand.renewed > _RENEW_SECONDS:
            with outbox.locked(self.database) as connection:
                if (row := outbox.address(connection, self.address.name)).claim == errand.token:
                    outbox.save_address(connection, row._replace(next_s=self.wall() + _LEASE_S))
            errand.renewed = time.monotonic()

    def _set_out(self) -> None:
        token = secrets.token_hex(8)
        with outbox.locked(self.database) as connection:
            row, wall_s = outbox.address(connection, self.address.name), self.wall()
            due = outbox.due(connection, row.name, wall_s) if _is_free(row, wall_s) else []
            if not (notices := [notice for notice in due if notice.code != DAILY] or due):
                return
            rows = [sites.get(connection, key) for key in {notice.site_key for notice in notices}]
            outbox.save_address(connection, row._replace(claim=token, next_s=wall_s + _LEASE_S))
        named = {row.key: self.caches[row.key].site(row) for row in rows}
        message = Wording(self.address.channel, named, self.dashboard_url, wall_s).message(notices)
        sending = Sending(self.address.channel, message, self.finished)
        self._errand = _Errand(token, notices, wall_s, sending, time.monotonic(), time.monotonic())

    def _record(self, errand: _Errand, failure: str | None) -> None:
        name = self.address.name
        with outbox.locked(self.database) as connection:
            row, wall_s = outbox.address(connection, name), self.wall()
            if row.claim == errand.token:  # or else another replica has taken over, and keeps the books
                outbox.save_address(connection, _after_failure(row, wall_s) if failure else _after_success(row, wall_s))
                now = {} if failure else outbox.of_address(connection, name)
                told = [after_telling(now[sent.key], sent, errand.made_s) for sent in errand.notices if sent.key in now]
                outbox.save(connection, told)
        self.metrics.alerts.labels(name, "failed" if failure else "sent").inc()
        if failure:
            log.warning("an alert was not delivered, and will be tried again", extra={"address": name, "why": failure})
        else:
            log.info("an alert was sent", extra={"address": name, "count": len(errand.notices)})


def _is_free(row: AddressRow, wall_s: float) -> bool:
    return not wall_s < row.next_s <= wall_s + _LAST_RETRY_S + CLOCK_SLACK_S


def _after_failure(row: AddressRow, wall_s: float) -> AddressRow:
    since_s = min(row.failing_since_s or wall_s, wall_s)
    wait_s = min(max(_RETRY_SHARE * (wall_s - since_s), _FIRST_RETRY_S), _LAST_RETRY_S)
    return row._replace(claim=None, failing_since_s=since_s, next_s=wall_s + wait_s)


def _after_success(row: AddressRow, wall_s: float) -> AddressRow:
    counting = min(max(row.rested_s - wall_s, 0) / _REST_S, _PAUSES_S[-1][0]) + 1
    pause_s = next((pause_s for most, pause_s in _PAUSES_S if counting <= most), _REST_S)
    return row._replace(claim=None, failing_since_s=None, next_s=wall_s + pause_s, rested_s=wall_s + counting * _REST_S)
