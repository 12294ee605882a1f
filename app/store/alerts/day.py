"""What a daily summary says of the day before."""

from sqlalchemy import Connection, func, select

from app.control.snapshot import Snapshot
from app.store.queries.decisions import load_snapshot
from app.store.tables import decisions, events


def last_snapshot(connection: Connection, key: int, from_s: int, until_s: int) -> Snapshot | None:
    c = decisions.c
    within = (c.site_key == key) & (c.valid_from_s >= from_s) & (c.valid_from_s < until_s)
    sequence = connection.scalar(select(func.max(c.sequence)).where(within))
    return load_snapshot(connection, key, sequence) if sequence else None


def alarms_opened(connection: Connection, key: int, from_s: int, until_s: int) -> int:
    c = events.c
    within = (c.site_key == key) & (c.time_s >= from_s) & (c.time_s < until_s)
    return connection.scalar(select(func.count()).where(within, c.kind == "alarm", c.severity != "info")) or 0
