"""Thins and deletes old readings, a block to a transaction, so that no other write waits long."""

import time
from collections.abc import Callable

from sqlalchemy import Connection

from app.model.times import HOUR_S
from app.store.database import Database
from app.store.queries import sites
from app.store.readings import blocks, journal, writing
from app.store.readings.blocks import ReadingBlock
from app.store.readings.samples import END_OF_TIME_S, within

PAUSE_SECONDS = 0.01
"""Between two transactions of a chore, which lets other writers in."""


def delete_before(database: Database, key: int, time_s: int, step_s: int) -> None:
    """A thinned block goes only once all of it is that old."""
    _seal_through(database, key, time_s - 1, step_s)
    _each_block(database, key, lambda connection: blocks.oldest(connection, key, time_s - 1), time_s - 1, thin=False)


def thin_before(database: Database, key: int, time_s: int, step_s: int) -> None:
    """Up to the last whole hour before that time. A point that has no two readings in one step stays as it is."""
    until_s = time_s - 1 - (time_s - 1) % HOUR_S
    _seal_through(database, key, until_s, step_s)
    _each_block(database, key, lambda connection: blocks.oldest_dense(connection, key, until_s), until_s, thin=True)


def _seal_through(database: Database, key: int, until_s: int, step_s: int) -> None:
    """A site that reports seldom, or no more, never fills its journal."""
    with database.read() as connection:
        waiting = journal.between(connection, key, 0, until_s)
    if waiting:
        with database.write(durable=False) as connection:
            writing.seal_journal(connection, key, step_s)


def _each_block(
    database: Database, key: int, find: Callable[[Connection], ReadingBlock | None], until_s: int, thin: bool
) -> None:
    while True:
        with database.read() as connection:
            if find(connection) is None:
                return
        with database.write(durable=False) as connection:
            sites.lock(connection, key)
            if block := find(connection):  # another replica may have been quicker
                _age(connection, key, block, until_s, thin)
        time.sleep(PAUSE_SECONDS)


def _age(connection: Connection, key: int, block: ReadingBlock, until_s: int, thin: bool) -> None:
    readings = blocks.readings_of(connection, [block])[0] if thin or block.last_s > until_s else {}
    blocks.drop(connection, [block])
    old = within(readings, 0, until_s) if thin else {}
    dense = {point: samples for point, samples in old.items() if blocks.is_dense(samples, block.step_s)}
    sparse = {point: samples for point, samples in old.items() if point not in dense}
    for part, thinned in ((dense, True), (sparse, False), (within(readings, until_s + 1, END_OF_TIME_S), False)):
        if part:
            blocks.add(connection, key, part, block.step_s, thinned)
