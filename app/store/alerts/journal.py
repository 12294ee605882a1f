"""Each change of an alarm, written in the transaction that makes it, and deleted in the one that takes it up.

There is no cursor, so it does not matter in which order transactions commit.
"""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select

from app.store.database import Database
from app.store.tables import alarm_changes

_IS_KEPT = "keeps_alarm_changes"
_MOST_AT_ONCE = 2_000


class AlarmChange(NamedTuple):
    site_key: int
    code: str
    subject: str
    severity: str | None
    """None if it has closed."""
    message: str
    time_s: int
    """By the site's clock."""


def keep(database: Database) -> None:
    """From now on, this process's writes to the database fill the journal."""
    for durable in (True, False):
        with database.write(durable) as connection:
            connection.engine.update_execution_options(**{_IS_KEPT: True})


def add(connection: Connection, changes: Collection[AlarmChange]) -> None:
    if changes and connection.get_execution_options().get(_IS_KEPT):
        connection.execute(insert(alarm_changes), [change._asdict() for change in changes])


def is_empty(connection: Connection) -> bool:
    return connection.scalar(select(alarm_changes.c.id).limit(1)) is None


def take(connection: Connection) -> list[AlarmChange]:
    """The oldest changes, in order."""
    oldest = select(alarm_changes.c.id).order_by(alarm_changes.c.id).limit(_MOST_AT_ONCE)
    taken = delete(alarm_changes).where(alarm_changes.c.id.in_(oldest))
    rows = connection.execute(taken.returning(alarm_changes.c.id, *alarm_changes.c[AlarmChange._fields]))
    return [AlarmChange(*row[1:]) for row in sorted(rows, key=lambda row: row.id)]
