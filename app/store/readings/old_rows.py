"""Readings as earlier releases stored them, a row for each. They are read where they lie until they are sealed."""

from sqlalchemy import Connection, Executable, bindparam, delete, exists, func, select

from app.model.series import Readings, Samples
from app.store.queries.sites import IS_LIVE
from app.store.readings.samples import END_OF_TIME_S, as_values, from_values
from app.store.tables import measurements, sites

_c = measurements.c
_OF_SITE = _c.site_key == bindparam("site")
_IN_SPAN = _OF_SITE & _c.time_s.between(bindparam("from_s"), bindparam("to_s"))
_FIRST = select(func.min(_c.time_s)).where(_IN_SPAN)
_BETWEEN = select(_c.time_s, _c.point, _c.value).where(_IN_SPAN)
_DROP = delete(measurements).where(_OF_SITE, _c.time_s == bindparam("at_s"), _c.point == bindparam("name"))


def _number(connection: Connection, query: Executable, **values: int) -> int | None:
    found: int | None = connection.scalar(query, values)
    return found


def first_site(connection: Connection) -> int | None:
    """The key of a site that has any."""
    newest_s = select(func.max(_c.time_s)).where(_c.site_key == sites.c.key).scalar_subquery()
    return _number(connection, select(sites.c.key).where(IS_LIVE, newest_s.is_not(None)).limit(1))


def first_s(connection: Connection, key: int, from_s: int, to_s: int) -> int | None:
    return _number(connection, _FIRST, site=key, from_s=from_s, to_s=to_s)


def last_s(connection: Connection, key: int, to_s: int) -> int | None:
    return _number(connection, select(func.max(_c.time_s)).where(_c.site_key == key, _c.time_s <= to_s))


def between(connection: Connection, key: int, from_s: int, to_s: int) -> dict[str, Samples]:
    return from_values(connection.execute(_BETWEEN, {"site": key, "from_s": from_s, "to_s": to_s}).all())


def drop(connection: Connection, key: int, readings: Readings) -> None:
    if connection.scalar(select(exists().where(_c.site_key == key))):
        connection.execute(_DROP, [{"site": key, "at_s": at_s, "name": name} for at_s, name, _ in as_values(readings)])


def back_from_s(connection: Connection, key: int, to_s: int, count: int) -> int | None:
    """The time of the one that lies `count` before the last up to a time, if there are so many."""
    earlier = select(_c.time_s).where(_c.site_key == key, _c.time_s <= to_s).order_by(_c.time_s.desc())
    return _number(connection, earlier.offset(count).limit(1))


def take_newest(connection: Connection, key: int, count: int) -> dict[str, Samples]:
    """Deletes and returns about `count` of them."""
    from_s = back_from_s(connection, key, END_OF_TIME_S, count) or 0
    taken = delete(measurements).where(_c.site_key == key, _c.time_s >= from_s)
    return from_values(connection.execute(taken.returning(_c.time_s, _c.point, _c.value)).all())
