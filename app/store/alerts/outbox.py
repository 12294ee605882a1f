"""What each address has been told, and has yet to be. An alarm has one row for an address, however often it changes."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, delete, insert, select, update

from app.store.database import Database
from app.store.queries.sites import IS_LIVE
from app.store.tables import alert_addresses, alert_notices, sites

_ADVISORY_LOCK = 0x656D7361
_FURTHEST_DUE_S = 3600
"""Nothing is put off for this long, so a later time means that the clock has been set back."""

NoticeKey = tuple[int, str, str, str]


class Notice(NamedTuple):
    """An alarm as one address knows it. A spell lasts from an opening until the address is told of a closing."""

    site_key: int
    address: str
    code: str
    subject: str
    message: str = ""
    severity: str | None = None
    """None while it is closed."""
    worst: str | None = None
    """In this spell."""
    told: str | None = None
    """The severity at which the address takes it to be open."""
    openings: int = 0
    """In this spell."""
    first_s: int = 0
    last_s: int = 0
    """With `first_s`: the spell's first and latest change, by the site's clock. Other times are the wall's."""
    changed_s: float = 0
    gap_s: float | None = None
    """If it keeps coming back, the longest that it has stayed away."""
    due_s: float | None = None
    """When there is something to tell."""

    @property
    def key(self) -> NoticeKey:
        return self.site_key, self.address, self.code, self.subject


class AddressRow(NamedTuple):
    name: str
    seen_s: float
    """When a replica last had it in its file."""
    next_s: float = 0
    """Nothing is sent before this, which is the end of a claim, of a back-off or of the pause between messages."""
    rested_s: float = 0
    """When its recent messages cease to count against it."""
    failing_since_s: float | None = None
    claim: str | None = None


_N, _A = alert_notices.c, alert_addresses.c
_OF_LIVE_SITES = alert_notices.join(sites, (sites.c.key == _N.site_key) & IS_LIVE)
_KEY = Notice._fields[:4]
_DROP = delete(alert_notices).where(*(_N[name] == bindparam(name) for name in _KEY))


@contextmanager
def locked(database: Database) -> Iterator[Connection]:
    """A transaction that has the outbox to itself. No run ever asks for this lock."""
    with database.write() as connection:
        lock = "BEGIN IMMEDIATE" if database.is_sqlite else f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})"
        connection.exec_driver_sql(lock)
        yield connection


def _notices(connection: Connection, *conditions: ColumnElement[bool]) -> dict[NoticeKey, Notice]:
    rows = connection.execute(select(*_N[Notice._fields]).select_from(_OF_LIVE_SITES).where(*conditions))
    return {notice.key: notice for notice in map(Notice._make, rows)}


def _is_due(wall_s: float) -> ColumnElement[bool]:
    return (_N.due_s <= wall_s) | (_N.due_s > wall_s + _FURTHEST_DUE_S)


def of_sites(connection: Connection, keys: Collection[int]) -> dict[NoticeKey, Notice]:
    return _notices(connection, _N.site_key.in_(keys))


def of_codes(connection: Connection, *codes: str) -> dict[NoticeKey, Notice]:
    return _notices(connection, _N.code.in_(codes))


def of_address(connection: Connection, name: str) -> dict[NoticeKey, Notice]:
    return _notices(connection, _N.address == name)


def due(connection: Connection, name: str, wall_s: float) -> list[Notice]:
    return list(_notices(connection, _N.address == name, _is_due(wall_s)).values())


def drop(connection: Connection, notices: Collection[Notice]) -> None:
    if notices:
        connection.execute(_DROP, [dict(zip(_KEY, notice.key, strict=True)) for notice in notices])


def save(connection: Connection, notices: Collection[Notice]) -> None:
    if notices:
        drop(connection, notices)
        connection.execute(insert(alert_notices), [notice._asdict() for notice in notices])


def waiting_addresses(connection: Connection, wall_s: float) -> list[AddressRow]:
    """Those for which something is due."""
    names = select(_N.address).select_from(_OF_LIVE_SITES).where(_is_due(wall_s))
    return [AddressRow(*row) for row in connection.execute(select(alert_addresses).where(_A.name.in_(names)))]


def address(connection: Connection, name: str) -> AddressRow:
    return AddressRow(*connection.execute(select(alert_addresses).where(_A.name == name)).one())


def save_address(connection: Connection, row: AddressRow) -> None:
    connection.execute(update(alert_addresses).where(_A.name == row.name).values(row._asdict()))


def register(connection: Connection, names: Collection[str], wall_s: float, forget_before_s: float) -> None:
    """Note which addresses are in use, and delete those that have long been in no replica's file."""
    seen = update(alert_addresses).where(_A.name.in_(names)).values(seen_s=wall_s).returning(_A.name)
    for name in set(names) - set(connection.scalars(seen)):
        connection.execute(insert(alert_addresses), AddressRow(name, wall_s)._asdict())
    connection.execute(delete(alert_addresses).where(_A.seen_s < forget_before_s))


def end_back_offs(connection: Connection, and_claims: bool) -> None:
    waits = _A.failing_since_s.is_not(None) & _A.claim.is_(None)
    connection.execute(update(alert_addresses).where(waits | (_A.claim.is_not(None) & and_claims)).values(next_s=0))
