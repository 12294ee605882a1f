"""Readings that were changed after they were stored, kept until a run has been told."""

from collections.abc import Iterator

from sqlalchemy import Connection, bindparam, delete, insert, select

from app.model.series import Readings, Samples
from app.store.readings import columns
from app.store.tables import reading_corrections

_c = reading_corrections.c
_WAITING = select(_c.id).where(_c.site_key == bindparam("site")).order_by(_c.id)


def add(connection: Connection, key: int, changed: Readings) -> None:
    """The caller has locked the site, so its ids rise in the order in which they are committed."""
    connection.execute(insert(reading_corrections), {"site_key": key, "data": columns.pack(changed)})


def waiting(connection: Connection, key: int) -> Iterator[tuple[int, Readings]]:
    """Each write's id and what it changed, which lies within one day. The first written comes first."""
    for number in connection.scalars(_WAITING, {"site": key}).all():
        yield number, columns.unpack(Samples, connection.execute(select(_c.data).where(_c.id == number)).scalar_one())


def drop_through(connection: Connection, key: int, number: int) -> None:
    connection.execute(delete(reading_corrections).where(_c.site_key == key, _c.id <= number))
