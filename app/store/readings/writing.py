"""Stores readings. Writing one again changes nothing; writing another value for the same time and point corrects it.

Each write first updates the site's row. That locks it, so replicas take turns at one site's journal and blocks.
"""

import numpy as np
from sqlalchemy import BigInteger, Connection, bindparam, update

from app.forecasting.history import KEPT_S
from app.model.series import Readings
from app.model.times import HOUR_S
from app.store.database import Database
from app.store.queries import sites as site_rows
from app.store.queries.claims import earlier
from app.store.queries.sites import IS_THIS, GoneError
from app.store.readings import blocks, corrections, journal, old_rows, reading
from app.store.readings.samples import END_OF_TIME_S, chosen, count_of, overlaid, span_of
from app.store.readings.step_means import step_ends_s
from app.store.tables import sites

_MOST_ROWS_AT_ONCE = 8

_MARK = (
    update(sites)
    .where(IS_THIS)
    .values(
        arrived_from_s=earlier(sites.c.arrived_from_s, bindparam("first_s", type_=BigInteger)),
        wake_s=earlier(sites.c.wake_s, bindparam("call_s", type_=BigInteger)),
    )
)
_LOCK = _MARK.returning(sites.c.journal_rows, sites.c.newest_s, (sites.c.runs > 0) | sites.c.claim.is_not(None))
_ROWS_AFTER = sites.c.journal_rows + bindparam("rows")
_APPEND = (
    _MARK.where(sites.c.newest_s < bindparam("from_s"), bindparam("most_rows") >= _ROWS_AFTER)
    .values(journal_rows=_ROWS_AFTER, newest_s=bindparam("to_s"))
    .returning(sites.c.journal_rows)
)
_NOTE = update(sites).where(IS_THIS)


def add(
    connection: Connection,
    key: int,
    readings: Readings,
    step_s: int,
    unread_from_s: int | None = None,
    wake_s: int | None = None,
) -> int:
    """Store readings from within one day. Returns how many were passed over, because their steps have been thinned.

    Means are kept over `step_s`. The next run reads from `unread_from_s`, if that is given. `wake_s` makes the site
    due at that time.
    """
    marks = {"site": key, "first_s": unread_from_s, "call_s": wake_s}
    # Most reports are newer than all that is stored, and fit in the journal. Those need nothing read.
    if rows_after := connection.scalar(_APPEND, marks | _room_for(readings)):
        journal.put(connection, key, rows_after - journal.rows_for(readings), readings)
        return 0
    if (locked := connection.execute(_LOCK, marks).first()) is None:
        raise GoneError(key)
    return _merge(connection, key, readings, step_s, *locked)


def append(database: Database, key: int, readings: Readings, unread_from_s: int | None, wake_s: int | None) -> bool:
    """What `add` does with an ordinary report, in one round trip to PostgreSQL. False if it is left to `add`."""
    if database.is_sqlite or journal.rows_for(readings) > _MOST_ROWS_AT_ONCE:
        return False
    values = {"site": key, "first_s": unread_from_s, "call_s": wake_s, **_room_for(readings)}
    with database.write(one_statement=True) as connection:
        return journal.put_after(connection, _APPEND, values, readings)


def _room_for(readings: Readings) -> dict[str, int]:
    from_s, to_s = span_of(readings)
    return {"from_s": from_s, "to_s": to_s, "rows": journal.rows_for(readings), "most_rows": journal.ROWS}


def _merge(
    connection: Connection, key: int, readings: Readings, step_s: int, rows: int, newest_s: int, has_run: bool
) -> int:
    (first_s, last_s), passed_over, is_deep = span_of(readings), 0, False
    if first_s <= newest_s:
        sealed = blocks.overlapping(connection, key, first_s, last_s)
        kept = _unthinned(connection, readings, [block for block in sealed if block.is_thinned])
        passed_over = count_of(readings) - count_of(kept)
        if not (readings := kept and _news(connection, key, kept, has_run)):
            return passed_over
        # Left to pile up in the journal, changes to many old blocks would all fall to one report to write.
        old = [block for block in sealed if block.last_s < newest_s - HOUR_S and not block.is_thinned]
        is_deep = any(blocks.falls_inside(readings, means) for means in blocks.means_of(connection, old))
    if is_deep or (rows_after := rows + journal.rows_for(readings)) > journal.ROWS:
        whole = overlaid([journal.between(connection, key, 0, END_OF_TIME_S), readings])
        blocks.seal(connection, key, whole, step_s)
        rows_after = 0
    else:
        journal.put(connection, key, rows, readings)
    connection.execute(_NOTE, {"site": key, "journal_rows": rows_after, "newest_s": max(newest_s, last_s)})
    return passed_over


def _unthinned(connection: Connection, readings: Readings, thinned: list[blocks.ReadingBlock]) -> Readings:
    """A mean cannot tell a repeat from a correction, so what one already stands for is left out."""
    for block, means in zip(thinned, blocks.means_of(connection, thinned), strict=True):
        masks = {point: np.ones(len(samples.times_s), bool) for point, samples in readings.items()}
        for point in readings.keys() & means.keys():
            times_s, known_s = readings[point].times_s, means[point].times_s
            has_mean = np.isin(step_ends_s(times_s, block.step_s), step_ends_s(known_s, block.step_s))
            masks[point] = ~has_mean | (times_s < known_s[0]) | (times_s > known_s[-1])
        readings = chosen(readings, masks)
    return readings


def _news(connection: Connection, key: int, readings: Readings, has_run: bool) -> Readings:
    """Those that are not stored already. The ones that change a stored value are noted for the next run."""
    stored = reading.between(connection, key, *span_of(readings), readings.keys())
    is_news, is_change = {}, {}
    for point, (times_s, values) in readings.items():
        is_news[point] = np.ones(len(times_s), bool)
        if known := stored.get(point):
            places = np.minimum(known.times_s.searchsorted(times_s), len(known.times_s) - 1)
            is_stored = known.times_s[places] == times_s
            is_change[point] = is_stored & (known.values[places] != values)
            is_news[point] = ~is_stored | is_change[point]
    if changed := chosen(readings, is_change):
        old_rows.drop(connection, key, changed)
        if has_run:
            corrections.add(connection, key, changed)
    return chosen(readings, is_news)


def seal_journal(connection: Connection, key: int, step_s: int) -> None:
    site_rows.lock(connection, key)
    blocks.seal(connection, key, journal.between(connection, key, 0, END_OF_TIME_S), step_s)
    site_rows.change(connection, key, journal_rows=0)


def seal_old_rows(connection: Connection, key: int, step_s: int) -> None:
    """About a block's worth, the newest first, since those are the ones that charts and forecasts need.

    A run does not wait to read very many old rows, so the next is told of these as of a past that has just been sent.
    """
    row = site_rows.lock(connection, key)
    if readings := old_rows.take_newest(connection, key, blocks.MOST_VALUES * 7 // 8):
        blocks.seal(connection, key, readings, step_s)
        first_s, last_s = span_of(readings)
        if last_s > min(row.newest_s, row.ran_s) - KEPT_S:
            connection.execute(_MARK, {"site": key, "first_s": first_s, "call_s": None})
