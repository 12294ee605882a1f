"""Each site's newest writes, in a ring of rows.

The rows are overwritten and never deleted, because PostgreSQL reuses the space of an overwritten row at once, but that
of a deleted one only after a vacuum. The site's `journal_rows` says how many of them count.
"""

from collections.abc import Mapping
from functools import cache

from sqlalchemy import Connection, Executable, Update, bindparam, select, text

from app.model.series import Readings, Samples
from app.store import codec
from app.store.readings.samples import as_values, count_of, from_values, within
from app.store.tables import reading_journal, sites

ROWS = 512
_VALUES_PER_ROW = 32
"""Few enough that neither database moves a row's data out of its page."""

_c = reading_journal.c
_INSERT = "INSERT INTO reading_journal (site_key, place, first_s, last_s, data)"
_OR_OVERWRITE = (
    "ON CONFLICT (site_key, place) "
    "DO UPDATE SET first_s = excluded.first_s, last_s = excluded.last_s, data = excluded.data"
)
_PUT = text(f"{_INSERT} VALUES (:site, :place, :first_s, :last_s, :data) {_OR_OVERWRITE}")
_IN_USE = select(sites.c.journal_rows).where(sites.c.key == bindparam("site")).scalar_subquery()
_BETWEEN = (
    select(_c.data)
    .where(_c.site_key == bindparam("site"), _c.place < _IN_USE)
    .where(_c.last_s >= bindparam("from_s"), _c.first_s <= bindparam("to_s"))
    .order_by(_c.place)
)


def rows_for(readings: Readings) -> int:
    return -(-count_of(readings) // _VALUES_PER_ROW)


def _rows(readings: Readings) -> list[dict[str, object]]:
    values = as_values(readings)
    parts = (values[first : first + _VALUES_PER_ROW] for first in range(0, len(values), _VALUES_PER_ROW))
    return [{"first_s": part[0][0], "last_s": part[-1][0], "data": codec.pack_plain(part)} for part in parts]


def put(connection: Connection, key: int, first_place: int, readings: Readings) -> None:
    rows = [{"site": key, "place": place, **row} for place, row in enumerate(_rows(readings), first_place)]
    connection.execute(_PUT, rows)


def put_after(connection: Connection, making_room: Update, values: Mapping[str, object], readings: Readings) -> bool:
    """One PostgreSQL statement for both. The update returns the site's `journal_rows`; False if it finds no row."""
    rows = _rows(readings)
    own = {f"{name}_{index}": value for index, row in enumerate(rows) for name, value in row.items()}
    return connection.execute(_put_after(making_room, len(rows)), {**values, **own}).first() is not None


@cache
def _put_after(making_room: Update, count: int) -> Executable:
    """As text, because SQLAlchemy compiles an upsert anew each time."""
    rows = ", ".join(f"({n - count}, :first_s_{n}, :last_s_{n}, :data_{n})" for n in range(count))
    return text(
        f"WITH room AS ({making_room}) {_INSERT} SELECT :site, journal_rows + back, first_s, last_s, data "
        f"FROM room, (VALUES {rows}) AS new (back, first_s, last_s, data) {_OR_OVERWRITE} RETURNING place"
    )


def between(connection: Connection, key: int, from_s: int, to_s: int) -> dict[str, Samples]:
    rows = connection.scalars(_BETWEEN, {"site": key, "from_s": from_s, "to_s": to_s}).all()
    return within(from_values(value for data in rows for value in codec.untyped(data)), from_s, to_s)
