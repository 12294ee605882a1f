"""Forecast issues, which never change once written. A long one is stored in chunks, so that a step loads little."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, insert, select

from app.model.series import Series
from app.store import codec
from app.store.queries import sites
from app.store.tables import forecasts
from app.store.tables import sites as sites_table

STEPS_PER_CHUNK = 512
_CHUNKS_PER_QUERY = 200

_c = forecasts.c
_OVERLAPPING = (
    select(_c.issued_s, _c.id)
    .where(_c.site_key == bindparam("site"), _c.end_s > bindparam("from_s"), _c.start_s < bindparam("to_s"))
    .order_by(_c.issued_s, _c.id)
)


class Chunk(NamedTuple):
    issued_s: int
    id: int


def add(connection: Connection, key: int, issued_s: int, series: Series, wake_s: int | None = None) -> None:
    wake = {} if wake_s is None else {"wake_s": wake_s}
    sites.change(connection, key, issues=sites_table.c.issues + 1, **wake)
    chunks = (series.steps(first, first + STEPS_PER_CHUNK) for first in range(0, len(series), STEPS_PER_CHUNK))
    shared = {"site_key": key, "issued_s": issued_s}
    rows = [{**shared, "start_s": chunk.start_s, "end_s": chunk.end_s, "data": codec.pack(chunk)} for chunk in chunks]
    connection.execute(insert(forecasts), rows)


def overlapping(connection: Connection, key: int, from_s: int, to_s: int) -> list[Chunk]:
    """Oldest issue first; of two issued at once, the one that was sent first."""
    return [Chunk(*row) for row in connection.execute(_OVERLAPPING, {"site": key, "from_s": from_s, "to_s": to_s})]


def load(connection: Connection, chunks: Sequence[Chunk]) -> Iterator[list[Series]]:
    """The chunks in the order of `overlapping`, a batch at a time."""
    for first in range(0, len(chunks), _CHUNKS_PER_QUERY):
        ids = [chunk.id for chunk in chunks[first : first + _CHUNKS_PER_QUERY]]
        query = select(_c.data).where(_c.id.in_(ids)).order_by(_c.issued_s, _c.id)
        yield [codec.unpack(Series, data) for data in connection.scalars(query)]
