"""Readings. Writing one again changes nothing; writing another value for the same time and point corrects it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from sqlalchemy import BigInteger, Connection, bindparam, func, select, update

from app.model.series import Readings, Samples
from app.store.queries.claims import earlier
from app.store.queries.sites import IS_THIS, GoneError
from app.store.tables import measurements, sites

Value = tuple[int, str, float]
"""A time, a point and its value."""

_c = measurements.c
_INSERT = "INSERT INTO measurements (site_key, time_s, point, value)"
_CORRECT = (
    "ON CONFLICT (site_key, time_s, point) DO UPDATE SET value = excluded.value "
    "WHERE measurements.value <> excluded.value"
)
_MARK = (
    update(sites)
    .where(IS_THIS)
    .values(
        arrived_from_s=earlier(sites.c.arrived_from_s, bindparam("first_s", type_=BigInteger)),
        wake_s=earlier(sites.c.wake_s, bindparam("call_s", type_=BigInteger)),
    )
)
_IN_SPAN = (_c.site_key == bindparam("site")) & _c.time_s.between(bindparam("from_s"), bindparam("to_s"))
_BETWEEN = select(_c.time_s, _c.point, _c.value).where(_IN_SPAN).order_by(_c.time_s)
_NEWEST_FIRST = _BETWEEN.order_by(None).order_by(_c.time_s.desc()).limit(bindparam("most"))


def in_time_order(readings: Readings) -> list[Value]:
    return sorted(
        (time_s, point, value)
        for point, samples in readings.items()
        for time_s, value in zip(samples.times_s.tolist(), samples.values.tolist(), strict=True)
    )


def by_point(values: Iterable[Sequence[Any]]) -> dict[str, Samples]:
    times_s, numbers = defaultdict(list), defaultdict(list)
    for time_s, point, value in values:
        times_s[point].append(time_s)
        numbers[point].append(value)
    return {point: Samples(np.array(times_s[point], np.int64), np.array(numbers[point], float)) for point in times_s}


def add(
    connection: Connection, key: int, values: Sequence[Value], unread_from_s: int | None, wake_s: int | None = None
) -> None:
    """The next run reads from `unread_from_s`, if that is given. `wake_s` makes the site due at that time."""
    if not connection.execute(_MARK, {"site": key, "first_s": unread_from_s, "call_s": wake_s}).rowcount:
        raise GoneError(key)
    # Straight to the driver, in the form that each is fastest at: this is the one statement that runs in bulk.
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(f"{_INSERT} VALUES (?, ?, ?, ?) {_CORRECT}", [(key, *value) for value in values])
    else:
        arrays = "SELECT %s, * FROM unnest(%b::bigint[], %b::text[], %b::float8[])"
        connection.exec_driver_sql(f"{_INSERT} {arrays} {_CORRECT}", (key, *map(list, zip(*values, strict=True))))


def between(connection: Connection, key: int, from_s: int, to_s: int, most: int) -> dict[str, Samples]:
    """Both ends are included. Of more than `most` values, the newest."""
    found = connection.execute(_NEWEST_FIRST, {"site": key, "from_s": from_s, "to_s": to_s, "most": most})
    return by_point(reversed(found.all()))


def newest(connection: Connection, key: int, from_s: int, to_s: int) -> list[Value]:
    """Each point's last reading in the span."""
    last = select(_c.point, func.max(_c.time_s).label("time_s")).where(_IN_SPAN).group_by(_c.point).subquery()
    same = (_c.site_key == key) & (_c.time_s == last.c.time_s) & (_c.point == last.c.point)
    query = select(_c.time_s, _c.point, _c.value).select_from(last.join(measurements, same))
    return list(connection.execute(query, {"site": key, "from_s": from_s, "to_s": to_s}))


def history(
    connection: Connection, key: int, span_s: tuple[int, int], points: Collection[str], step_s: int | None, limit: int
) -> list[Value]:
    """Readings, or with `step_s` their means over steps that count from the span's start. No points means all."""
    from_s, to_s = span_s
    query = _BETWEEN
    if step_s:
        start_s = (_c.time_s - (_c.time_s - from_s) % step_s).label("start_s")
        means = select(start_s, _c.point, func.avg(_c.value)).where(_IN_SPAN)
        query = means.group_by("start_s", _c.point).order_by("start_s")
    if points:
        query = query.where(_c.point.in_(points))
    return list(connection.execute(query.limit(limit), {"site": key, "from_s": from_s, "to_s": to_s}))
