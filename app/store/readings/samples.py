"""Cutting and joining readings."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from app.model.series import Readings, Samples, samples_of
from app.model.times import DAY_S

Value = tuple[int, str, float]
"""A time, a point and its value."""
Part = TypeVar("Part")

END_OF_TIME_S = 2**40


def day_around(time_s: int) -> tuple[int, int]:
    """The first and last second of the UTC day. Midnight belongs to the day that it ends, as it does to the step."""
    first_s = time_s - (time_s - 1) % DAY_S
    return first_s, first_s + DAY_S - 1


def span_of(readings: Readings) -> tuple[int, int]:
    times_s = [samples.times_s for samples in readings.values()]
    return int(min(each[0] for each in times_s)), int(max(each[-1] for each in times_s))


def count_of(readings: Readings) -> int:
    return sum(len(samples.times_s) for samples in readings.values())


def as_values(readings: Readings) -> list[Value]:
    """Oldest first."""
    return sorted(
        (time_s, point, value)
        for point, samples in readings.items()
        for time_s, value in zip(samples.times_s.tolist(), samples.values.tolist(), strict=True)
    )


def from_values(values: Iterable[Sequence[Any]]) -> dict[str, Samples]:
    """Of two for the same time and point, the later counts."""
    by_point: dict[str, dict[int, float]] = defaultdict(dict)
    for time_s, point, value in values:
        by_point[point][time_s] = value
    return {point: samples_of(by_time) for point, by_time in by_point.items()}


def within(readings: Readings, from_s: int, to_s: int) -> dict[str, Samples]:
    """Both ends are included. Here and below, a point that is left with nothing is left out."""
    found = {}
    for point, (times_s, values) in readings.items():
        first, stop = times_s.searchsorted((from_s, to_s + 1))
        if first < stop:
            found[point] = Samples(times_s[first:stop], values[first:stop])
    return found


def chosen(readings: Readings, masks: Mapping[str, Any]) -> dict[str, Samples]:
    return {p: Samples(readings[p].times_s[m], readings[p].values[m]) for p, m in masks.items() if m.any()}


def gathered(parts: Iterable[Mapping[str, Part]]) -> dict[str, list[Part]]:
    by_point = defaultdict(list)
    for part in parts:
        for point, each in part.items():
            by_point[point].append(each)
    return by_point


def overlaid(layers: Iterable[Readings]) -> dict[str, Samples]:
    """Of two values for the same time and point, that of the later layer counts."""
    return {point: parts[0] if len(parts) == 1 else _joined(parts) for point, parts in gathered(layers).items()}


def _joined(parts: list[Samples]) -> Samples:
    times_s, values = map(np.concatenate, zip(*parts, strict=True))
    if (times_s[1:] > times_s[:-1]).all():
        return Samples(times_s, values)
    order = times_s.argsort(kind="stable")
    order = order[np.append(np.diff(times_s[order]) > 0, True)]
    return Samples(times_s[order], values[order])


def by_day(readings: Readings) -> Iterator[Readings]:
    while readings:
        first_s, last_s = span_of(readings)
        if last_s <= (day_end_s := day_around(first_s)[1]):
            yield readings
            return
        yield within(readings, first_s, day_end_s)
        readings = within(readings, day_end_s + 1, last_s)


def in_parts(readings: Readings, most: int) -> Iterator[Readings]:
    """Oldest first, each within one day and of about `most` values or fewer. One instant's values stay together."""
    for day in by_day(readings):
        if (count := count_of(day)) <= most:
            yield day
            continue
        times_s, parts = np.sort(np.concatenate([samples.times_s for samples in day.values()])), -(-count // most)
        yield from cut_before(day, np.unique(times_s[np.arange(1, parts) * count // parts]).tolist())


def cut_before(readings: Readings, cuts_s: Sequence[int]) -> Iterator[Readings]:
    return filter(None, (within(readings, a, b - 1) for a, b in pairwise([0, *cuts_s, END_OF_TIME_S])))
