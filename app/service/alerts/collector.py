"""Fills each address's outbox: from the alarms' journal, from set-points that have expired, and by the clock."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice

from sqlalchemy import Connection

from app.model.times import DAY_S
from app.service.alerts import daily
from app.service.alerts.addresses import Address
from app.service.alerts.folding import DAILY, EXPIRED, REPEAT_S, changed
from app.service.sites.cache import SiteCaches
from app.service.sites.summary import Summary
from app.store.alerts import journal, outbox
from app.store.alerts.journal import AlarmChange
from app.store.alerts.outbox import Notice, NoticeKey
from app.store.database import Database
from app.store.queries import alarms, sites
from app.store.queries.sites import GoneError, SiteRow

log = logging.getLogger(__name__)

_KEPT_S = 7 * DAY_S
_SUMMARIES_AT_ONCE = 100
"""Each reads a snapshot, and an alarm must not wait behind a fleet's."""
_NO_SETPOINTS = "the set-points have expired, so the plant is on its own"
_NO_ADVICE = "the advice has stopped; the plant does not depend on it"


class Collector:
    def __init__(
        self, database: Database, caches: SiteCaches, addresses: Sequence[Address], wall: Callable[[], float]
    ) -> None:
        self._database, self._caches, self._addresses, self._wall = database, caches, addresses, wall

    def take_changes(self) -> None:
        with self._database.read() as connection:
            if journal.is_empty(connection):
                return
        with outbox.locked(self._database) as connection:
            changes = journal.take(connection)
            notices = outbox.of_sites(connection, {change.site_key for change in changes})
            outbox.save(connection, self._folded(changes, notices, _rows(connection)))

    def look_for_expiry(self) -> None:
        """It looks again under the lock before it writes, since another replica may have seen something newer."""
        with self._database.read() as connection:
            if not self._expiries(connection):
                return
        with outbox.locked(self._database) as connection:
            outbox.save(connection, self._expiries(connection))

    def look_for_summaries(self) -> None:
        if not any(entry.daily_summary for address in self._addresses for entry in address.entries):
            return
        with self._database.read() as connection:
            rows, before = _rows(connection), outbox.of_codes(connection, DAILY)
        if made := list(islice(self._summaries(rows.values(), before), _SUMMARIES_AT_ONCE)):
            with outbox.locked(self._database) as connection:
                rows, now = _rows(connection), outbox.of_codes(connection, DAILY)
                outbox.save(connection, [n for n in made if n.site_key in rows and now.get(n.key) == before.get(n.key)])

    def tidy(self) -> None:
        """Delete what is no longer needed or wanted, and close what closed while alerts were off."""
        wall_s = self._wall()
        with outbox.locked(self._database) as connection:
            outbox.register(connection, [address.name for address in self._addresses], wall_s, wall_s - _KEPT_S)
            rows, open_alarms = _rows(connection), alarms.by_site(connection)
            holding = {(key, alarm.code, alarm.subject) for key, found in open_alarms.items() for alarm in found}
            is_journal_empty = journal.is_empty(connection)  # otherwise it may have the closing, and its real time
            for address in self._addresses:
                unwanted, closed = [], []
                for notice in outbox.of_address(connection, address.name).values():
                    row, alarm = rows.get(notice.site_key), (notice.site_key, notice.code, notice.subject)
                    if row is None or not _is_needed(notice, address, row.id, wall_s):
                        unwanted.append(notice)
                    elif is_journal_empty and notice.severity and notice.code != EXPIRED and alarm not in holding:
                        change = AlarmChange(*alarm, None, notice.message, row.time_s(wall_s) or notice.last_s)
                        closed.append(changed(notice, change, wall_s))
                outbox.drop(connection, unwanted)
                outbox.save(connection, closed)
                if given_up := sum(notice.due_s is not None for notice in unwanted):
                    log.warning("alerts were given up unsent", extra={"address": address.name, "count": given_up})

    def _folded(
        self, changes: Iterable[AlarmChange], notices: Mapping[NoticeKey, Notice], rows: Mapping[int, SiteRow]
    ) -> list[Notice]:
        """The notices that the changes alter."""
        altered: dict[NoticeKey, Notice] = {}
        wall_s = self._wall()
        for change in changes:
            for address in self._addresses if change.site_key in rows else ():
                key = (change.site_key, address.name, change.code, change.subject)
                old = altered.get(key) or notices.get(key) or Notice(*key)
                concerns_it = old.severity or address.wants(rows[change.site_key].id, change.severity)
                if concerns_it and (new := changed(old, change, wall_s)) != old:
                    altered[key] = new
        return list(altered.values())

    def _expiries(self, connection: Connection) -> list[Notice]:
        rows, notices = _rows(connection), outbox.of_codes(connection, EXPIRED)
        now_s, known = int(self._wall()), {notice.site_key for notice in notices.values() if notice.severity}
        changes = []
        for row in rows.values():
            if row.simulated or (until_s := (summary := Summary.of(row)).valid_until_s) is None:
                continue
            with suppress(GoneError):
                if now_s >= until_s and (summary.blocked or summary.state(False, now_s) == "stalled"):
                    in_shadow = self._caches[row.key].site(row).in_shadow
                    severity, message = ("warning", _NO_ADVICE) if in_shadow else ("critical", _NO_SETPOINTS)
                    changes.append(AlarmChange(row.key, EXPIRED, "site", severity, message, until_s))
                elif now_s < until_s and row.key in known:
                    what = "advice is" if self._caches[row.key].site(row).in_shadow else "set-points are"
                    changes.append(AlarmChange(row.key, EXPIRED, "site", None, f"{what} being made again", row.ran_s))
        return self._folded(changes, notices, rows)

    def _summaries(self, rows: Iterable[SiteRow], notices: Mapping[NoticeKey, Notice]) -> Iterator[Notice]:
        for row in rows:
            for address in self._addresses:
                if (at := address.summary_time(row.id)) is None or (now_s := row.time_s(self._wall())) is None:
                    continue
                with suppress(GoneError):
                    site, key = self._caches[row.key].site(row), (row.key, address.name, DAILY, "site")
                    last, strike_s = notices.get(key), daily.last_strike_s(now_s, at, site.zone)
                    days = daily.days_between(last.first_s, strike_s, site.zone) if last else None
                    if days is None or days < -1:  # it is new, or the clock was set back: the next one is the first
                        yield Notice(*key, first_s=strike_s)
                    elif days > 0:
                        with self._database.read() as connection:
                            text = daily.summary_text(connection, row, site, now_s)
                        yield Notice(*key, text, first_s=strike_s, changed_s=self._wall(), due_s=0)


def _rows(connection: Connection) -> dict[int, SiteRow]:
    return {row.key: row for row in sites.every(connection)}


def _is_needed(notice: Notice, address: Address, site_id: str, wall_s: float) -> bool:
    if notice.code == DAILY:
        return address.summary_time(site_id) is not None
    kept_s = REPEAT_S if notice.due_s is None else _KEPT_S
    return address.covers(site_id) and (notice.severity is not None or wall_s - notice.changed_s <= kept_s)
