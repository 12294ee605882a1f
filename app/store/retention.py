"""Deletes what is too old, in short transactions, so that no other write waits long behind it."""

import time
from typing import NamedTuple

from sqlalchemy import Column, ColumnElement, delete, func, select

from app.model.times import DAY_S
from app.store.database import Database
from app.store.queries.decisions import lessons_needed_from
from app.store.queries.sites import SiteRow
from app.store.readings import ageing, reading
from app.store.tables import (
    decisions,
    events,
    forecasts,
    jobs,
    measurements,
    reading_blocks,
    schedules,
    sites,
    snapshots,
    tasks,
)

TRUSTED_AFTER_DECISIONS = 288
_ROWS_PER_DELETE = {"measurements": 20_000, "reading_blocks": 50}
_OTHER_ROWS_PER_DELETE = 1_000
_NEVER = 2**62


class KeptDays(NamedTuple):
    history: float
    snapshots: float
    raw: float | None


def prune_site(database: Database, row: SiteRow, now_s: int, days: KeptDays, mean_step_s: int) -> None:
    end_s = _trusted_time_s(database, row, now_s)
    history_from_s, snapshots_from_s = end_s - round(days.history * DAY_S), end_s - round(days.snapshots * DAY_S)
    first_snapshot = _first_sequence_from(database, row, snapshots_from_s)
    with database.read() as connection:
        first_snapshot = lessons_needed_from(connection, row.key, first_snapshot)
    _delete_below(database, snapshots.c.sequence, row.key, first_snapshot)
    _delete_below(database, schedules.c.number, row.key, _first_schedule_needed(database, row, first_snapshot))
    # A snapshot refers to the decision before it.
    first_decision = min(_first_sequence_from(database, row, history_from_s), first_snapshot - 1)
    _delete_below(database, decisions.c.sequence, row.key, first_decision)
    for column in (measurements.c.time_s, forecasts.c.end_s, events.c.time_s):
        _delete_below(database, column, row.key, history_from_s)
    _delete_below(database, tasks.c.until_s, row.key, end_s - DAY_S)
    _delete_below(database, jobs.c.created_s, row.key, int(time.time() - days.snapshots * DAY_S))
    ageing.delete_before(database, row.key, history_from_s, mean_step_s)
    if days.raw is not None:
        ageing.thin_before(database, row.key, end_s - round(days.raw * DAY_S), mean_step_s)


def clear_deleted_sites(database: Database) -> None:
    with database.read() as connection:
        keys = list(connection.scalars(select(sites.c.key).where(sites.c.id.is_(None))))
    for key in keys:
        readings = (measurements.c.time_s, reading_blocks.c.last_s)
        for column in (*readings, snapshots.c.sequence, decisions.c.sequence, schedules.c.number):
            _delete_below(database, column, key, _NEVER)
        with database.write() as connection:
            connection.execute(delete(sites).where(sites.c.key == key))


def _trusted_time_s(database: Database, row: SiteRow, now_s: int) -> int:
    """A clock that jumps ahead must not wipe out history, so it is trusted only once a reading or many steps agree."""
    settled = (decisions.c.site_key == row.key) & (decisions.c.sequence <= row.sequence - TRUSTED_AFTER_DECISIONS)
    decided = select(decisions.c.time_s).where(settled).order_by(decisions.c.sequence.desc()).limit(1)
    with database.snapshot() as connection:
        read_s = row.newest_s if 0 < row.newest_s <= now_s else reading.last_time_s(connection, row.key, now_s)
        witnesses_s = (connection.scalar(decided), read_s)
    return min(now_s, max((time_s for time_s in witnesses_s if time_s is not None), default=now_s))


def _first_sequence_from(database: Database, row: SiteRow, time_s: int) -> int:
    """The first decision at or after a time, or else the latest."""
    query = select(decisions.c.sequence).where(decisions.c.site_key == row.key, decisions.c.valid_from_s >= time_s)
    with database.read() as connection:
        return connection.scalar(query.order_by(decisions.c.valid_from_s).limit(1)) or row.sequence


def _first_schedule_needed(database: Database, row: SiteRow, first_snapshot: int) -> int:
    """The oldest snapshot that is kept may use a schedule from before it, and that one's predecessor."""
    older = (schedules.c.site_key == row.key) & (schedules.c.sequence < first_snapshot)
    with database.read() as connection:
        return (connection.scalar(select(func.max(schedules.c.number)).where(older)) or 0) - 1


def _delete_below(database: Database, column: Column[int], key: int, bound: int) -> None:
    table = column.table
    old: ColumnElement[bool] = (table.c.site_key == key) & (column < bound)
    oldest = select(column).where(old).order_by(column).limit(_ROWS_PER_DELETE.get(table.name, _OTHER_ROWS_PER_DELETE))
    while True:
        with database.read() as connection:
            last = connection.scalar(select(func.max(oldest.subquery().c[0])))
        if last is None:
            return
        with database.write(durable=False) as connection:
            connection.execute(delete(table).where(old, column <= last))
        time.sleep(ageing.PAUSE_SECONDS)
