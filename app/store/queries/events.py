"""The log of alarms and actions."""

from typing import Literal, NamedTuple

from sqlalchemy import Connection, func, insert, select

from app.store.tables import events

EventKind = Literal[
    "alarm", "cleared", "acknowledged", "override", "site", "schedule", "study", "key", "reset", "task", "mode"
]

_ADD = insert(events)


class Event(NamedTuple):
    time_s: int
    kind: EventKind
    subject: str
    message: str
    actor: str | None = None
    severity: str = "info"


def add(connection: Connection, key: int | None, event: Event) -> None:
    """With no site's key, the event goes to the service's own log."""
    connection.execute(_ADD, {"site_key": key, **event._asdict()})


def resets_after(connection: Connection, key: int, after_id: int) -> dict[int, str]:
    """The subjects of the operators' resets, by id. The log is also how a run hears of them."""
    c = events.c
    query = select(c.id, c.subject).where(c.site_key == key, c.id > after_id, c.kind == "reset").order_by(c.id)
    return {row.id: row.subject for row in connection.execute(query)}


def count_after(connection: Connection, key: int, kind: EventKind, time_s: int) -> int:
    c = events.c
    return connection.scalar(select(func.count()).where(c.site_key == key, c.kind == kind, c.time_s > time_s)) or 0


def latest(connection: Connection, key: int | None, limit: int, before_id: int | None = None) -> dict[int, Event]:
    """By id, newest first."""
    query = select(events.c.id, *events.c[Event._fields]).where(events.c.site_key == key)
    if before_id is not None:
        query = query.where(events.c.id < before_id)
    return {row.id: Event(*row[1:]) for row in connection.execute(query.order_by(events.c.id.desc()).limit(limit))}
