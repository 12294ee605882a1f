"""Readings back from wherever they lie, a day at a time, so that a long span needs little memory.

Both ends of a span are included. The connection must see one moment's state: a `Database.snapshot`, or a transaction
that has locked the site.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

from sqlalchemy import Connection

from app.model.series import Readings, Samples
from app.store.readings import blocks, journal, old_rows
from app.store.readings.blocks import ReadingBlock
from app.store.readings.samples import Part, by_day, day_around, overlaid, span_of, within
from app.store.readings.step_means import StepSums, step_means, step_sums


class _StoredDay(NamedTuple):
    readings: Readings
    unopened: list[ReadingBlock]
    """The blocks whose readings are not among those: the thinned ones, and those whose means or sums will do."""


def _days(
    connection: Connection, key: int, from_s: int, to_s: int, will_do: Callable[[ReadingBlock], bool]
) -> Iterator[_StoredDay]:
    newest = {day_around(span_of(day)[0]): day for day in by_day(journal.between(connection, key, from_s, to_s))}
    sealed = defaultdict(list)
    for block in blocks.overlapping(connection, key, from_s, to_s):
        sealed[day_around(block.first_s)].append(block)
    old = set()
    old_s = old_rows.first_s(connection, key, from_s, to_s)
    while old_s is not None:
        old.add(day := day_around(old_s))
        old_s = old_rows.first_s(connection, key, day[1] + 1, to_s)
    for day in sorted({*newest, *sealed, *old}):
        span_s = max(day[0], from_s), min(day[1], to_s)
        loose = overlaid([old_rows.between(connection, key, *span_s) if day in old else {}, newest.get(day, {})])
        opened: list[ReadingBlock] = []
        unopened: list[ReadingBlock] = []
        for block in sealed[day]:
            is_inside = from_s <= block.first_s and block.last_s <= to_s
            stays_shut = is_inside and will_do(block) and not within(loose, block.first_s, block.last_s)
            (unopened if block.is_thinned or stays_shut else opened).append(block)
        readings = within(overlaid([*blocks.readings_of(connection, opened), loose]), *span_s) if opened else loose
        yield _StoredDay(readings, unopened)


def _only(by_point: Mapping[str, Part], points: Collection[str]) -> Mapping[str, Part]:
    return {point: by_point[point] for point in points if point in by_point} if points else by_point


def each_day(
    connection: Connection, key: int, from_s: int, to_s: int, points: Collection[str] = ()
) -> Iterator[Readings]:
    """The readings, and the step means of those that were thinned. No points means all."""
    for readings, thinned in _days(connection, key, from_s, to_s, lambda _: False):
        step_s = min((block.step_s for block in thinned), default=1)
        means = within(step_means(overlaid(blocks.means_of(connection, thinned)), step_s), from_s, to_s)
        yield _only(overlaid([means, readings]), points)


def between(connection: Connection, key: int, from_s: int, to_s: int, points: Collection[str] = ()) -> Readings:
    return overlaid(each_day(connection, key, from_s, to_s, points))


def means_between(connection: Connection, key: int, from_s: int, to_s: int, step_s: int) -> dict[str, Samples]:
    """The `step_means` of the readings."""
    means = []
    for readings, unopened in _days(connection, key, from_s, to_s, lambda block: block.step_s == step_s):
        joined = within(overlaid([*blocks.means_of(connection, unopened), readings]), from_s, to_s)
        means.append(step_means(joined, step_s))
    return overlaid(means)


def sums_each_day(
    connection: Connection, key: int, from_s: int, to_s: int, step_s: int, points: Collection[str] = ()
) -> Iterator[dict[str, StepSums]]:
    """Over steps that count from `from_s`, which days may share. A thinned step counts wholly where it begins."""
    for readings, unopened in _days(connection, key, from_s, to_s, lambda b: not step_s % b.step_s + from_s % b.step_s):
        parts = [
            sums if from_s <= block.first_s - block.step_s and block.last_s <= to_s else _begun(sums, from_s, to_s)
            for block, sums in zip(unopened, blocks.sums_of(connection, unopened), strict=True)
        ]
        yield step_sums((_only(part, points) for part in (*parts, StepSums.of_each(readings))), step_s, from_s)


def _begun(by_point: Mapping[str, StepSums], from_s: int, to_s: int) -> dict[str, StepSums]:
    masks = {point: (from_s <= sums.starts_s) & (sums.starts_s <= to_s) for point, sums in by_point.items()}
    return {p: StepSums._make(column[mask] for column in by_point[p]) for p, mask in masks.items() if mask.any()}


def last_time_s(connection: Connection, key: int, to_s: int) -> int | None:
    """Of the last reading up to a time."""
    ends_s = (blocks.last_end_s(connection, key, to_s), old_rows.last_s(connection, key, to_s))
    known_s = max((end_s for end_s in ends_s if end_s is not None), default=None)
    later = between(connection, key, 0 if known_s is None else known_s + 1, to_s)
    return span_of(later)[1] if later else known_s
