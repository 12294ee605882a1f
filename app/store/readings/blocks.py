"""Sealed readings. A block has some points' readings from within one day, with their step means and sums.

Blocks may overlap in time, but one point's runs of readings never do. So a late meter, or a file for each meter, only
adds blocks, and the means of a step that two blocks share can be joined exactly. A thinned block has no readings left.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sqlalchemy import Column, ColumnElement, Connection, bindparam, delete, func, insert, select, true

from app.model.series import Readings, Samples
from app.store.readings import columns
from app.store.readings.columns import Columns
from app.store.readings.samples import by_day, count_of, cut_before, day_around, in_parts, overlaid, span_of
from app.store.readings.step_means import StepSums, step_ends_s, step_means, step_sums
from app.store.tables import reading_blocks

MOST_VALUES = 16_384
_FEW_VALUES = 2_048
"""A block with fewer is joined to the next of its day."""


class ReadingBlock(NamedTuple):
    id: int
    first_s: int
    last_s: int
    step_s: int
    """Of its means and sums."""
    size: int
    """How many readings it holds."""

    @property
    def is_thinned(self) -> bool:
        return not self.size


_c = reading_blocks.c
_LISTED = select(*(_c[name] for name in ReadingBlock._fields)).where(_c.site_key == bindparam("site"))
_OVERLAPPING = _LISTED.where(
    _c.last_s.between(bindparam("from_s"), bindparam("day_end_s")), _c.first_s <= bindparam("to_s")
).order_by(_c.last_s)
_AMONG = _c.id.in_(bindparam("ids", expanding=True))


def overlapping(connection: Connection, key: int, from_s: int, to_s: int) -> list[ReadingBlock]:
    values = {"site": key, "from_s": from_s, "to_s": to_s, "day_end_s": day_around(to_s)[1]}
    return list(map(ReadingBlock._make, connection.execute(_OVERLAPPING, values).all()))


def oldest(connection: Connection, key: int, until_s: int) -> ReadingBlock | None:
    """One that has readings up to a time, or is thinned and has nothing after it."""
    return _first(connection, key, until_s, (_c.size > 0) | (_c.last_s <= until_s))


def oldest_dense(connection: Connection, key: int, until_s: int) -> ReadingBlock | None:
    return _first(connection, key, until_s, _c.dense == true())


def _first(connection: Connection, key: int, until_s: int, condition: ColumnElement[bool]) -> ReadingBlock | None:
    query = _LISTED.where(condition, _c.last_s <= day_around(until_s)[1], _c.first_s <= until_s)
    found = connection.execute(query.order_by(_c.last_s).limit(1), {"site": key}).first()
    return ReadingBlock._make(found) if found else None


def last_end_s(connection: Connection, key: int, to_s: int) -> int | None:
    found: int | None = connection.scalar(select(func.max(_c.last_s)).where(_c.site_key == key, _c.last_s <= to_s))
    return found


def readings_of(connection: Connection, blocks: Sequence[ReadingBlock]) -> list[dict[str, Samples]]:
    return _unpacked(connection, blocks, _c.readings, Samples)


def means_of(connection: Connection, blocks: Sequence[ReadingBlock]) -> list[dict[str, Samples]]:
    """Each point's begin at its first reading, which stands apart, and end at its last."""
    return _unpacked(connection, blocks, _c.means, Samples)


def sums_of(connection: Connection, blocks: Sequence[ReadingBlock]) -> list[dict[str, StepSums]]:
    return _unpacked(connection, blocks, _c.sums, StepSums)


def _unpacked(
    connection: Connection, blocks: Sequence[ReadingBlock], column: Column[bytes], kind: Callable[..., Columns]
) -> list[dict[str, Columns]]:
    if not blocks:
        return []
    found = connection.execute(select(_c.id, column).where(_AMONG), {"ids": [block.id for block in blocks]})
    by_id = {block_id: columns.unpack(kind, data) for block_id, data in found.all()}
    return [by_id[block.id] for block in blocks]


def add(connection: Connection, key: int, readings: Readings, step_s: int, thinned: bool = False) -> None:
    first_s, last_s = span_of(readings)
    values = {
        "site_key": key,
        "first_s": first_s,
        "last_s": last_s,
        "step_s": step_s,
        "size": 0 if thinned else count_of(readings),
        "dense": not thinned and any(is_dense(samples, step_s) for samples in readings.values()),
        "sums": columns.pack(step_sums([StepSums.of_each(readings)], step_s)),
        "means": columns.pack(step_means(readings, step_s, first_apart=True)),
        "readings": None if thinned else columns.pack(readings),
    }
    connection.execute(insert(reading_blocks), values)


def drop(connection: Connection, blocks: Sequence[ReadingBlock]) -> None:
    if blocks:
        connection.execute(delete(reading_blocks).where(_AMONG), {"ids": [block.id for block in blocks]})


def is_dense(samples: Samples, step_s: int) -> bool:
    """Whether any step has more than one reading."""
    ends_s = step_ends_s(samples.times_s, step_s)
    return bool((ends_s[1:] == ends_s[:-1]).any())


def falls_inside(readings: Readings, means: Readings) -> bool:
    """Whether any of the readings lies within its point's run in the block that has these means."""
    for point in readings.keys() & means.keys():
        first, stop = readings[point].times_s.searchsorted(means[point].times_s[[0, -1]] + (0, 1))
        if first < stop:
            return True
    return False


def seal(connection: Connection, key: int, readings: Readings, step_s: int) -> None:
    """Put readings into blocks, in place of any for the same time and point. The caller has locked the site."""
    for day in by_day(readings):
        whole = [b for b in overlapping(connection, key, *day_around(span_of(day)[0])) if not b.is_thinned]
        means = dict(zip(whole, means_of(connection, whole), strict=True))
        opened = [block for block in whole if block.size < _FEW_VALUES or falls_inside(day, means[block])]
        joined = overlaid([*readings_of(connection, opened), day])
        drop(connection, opened)
        for run in cut_before(joined, _cuts_s(joined, [means[block] for block in whole if block not in opened])):
            for part in in_parts(run, MOST_VALUES):
                add(connection, key, part, step_s)


def _cuts_s(readings: Readings, others: list[dict[str, Samples]]) -> list[int]:
    """The fewest cuts that keep each point's run from reaching across its run in another block."""
    gaps_s = []
    for means in others:
        for point in readings.keys() & means.keys():
            times_s = readings[point].times_s
            if times_s[0] < (first_s := means[point].times_s[0]) < times_s[-1]:
                after = times_s.searchsorted(first_s)
                gaps_s.append((int(times_s[after]), int(times_s[after - 1])))
    cuts_s: list[int] = []
    for after_s, before_s in sorted(gaps_s):
        if not cuts_s or cuts_s[-1] <= before_s:
            cuts_s.append(after_s)
    return cuts_s
