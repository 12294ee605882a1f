"""Values over time: means over steps (`Series`) and readings at instants (`Readings`)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from app.model.points import FLAGS, LIMITS, quantity_of
from app.model.times import HOUR_S, to_iso

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Amount = TypeVar("Amount", float, Floats)


class Samples(NamedTuple):
    """One point's readings, oldest first, each time once."""

    times_s: Ints
    values: Floats


Readings = Mapping[str, Samples]


def samples_of(by_time: Mapping[int, float]) -> Samples:
    times_s = sorted(by_time)
    return Samples(np.array(times_s, np.int64), np.array(list(map(by_time.__getitem__, times_s)), float))


@dataclass(frozen=True, eq=False)
class Series:
    """Points over the same steps, which may differ in length. NaN marks a value that is not known.

    Step i runs from `edges_s[i]` to `edges_s[i + 1]`. A value is the mean over its step; `.soc` is at the step's end.
    """

    edges_s: Ints
    values: Mapping[str, Floats]

    @classmethod
    def regular(cls, start_s: int, step_minutes: float, values: Mapping[str, ArrayLike]) -> Self:
        columns = {point: np.asarray(column, dtype=np.float64) for point, column in values.items()}
        steps = max(map(len, columns.values()), default=0)
        return cls(start_s + round(step_minutes * 60) * np.arange(steps + 1, dtype=np.int64), columns)

    def __len__(self) -> int:
        return len(self.edges_s) - 1

    def __contains__(self, point: str) -> bool:
        return point in self.values

    def __getitem__(self, point: str) -> Floats:
        return self.values[point]

    def get(self, point: str, default: float) -> Floats:
        if (column := self.values.get(point)) is None:
            column = np.empty(len(self.edges_s) - 1)
            column.fill(default)  # in a third of the time that `np.full` takes
        return column

    @property
    def times_s(self) -> Ints:
        return self.edges_s[:-1]

    @property
    def start_s(self) -> int:
        return int(self.edges_s[0])

    @property
    def end_s(self) -> int:
        return int(self.edges_s[-1])

    @property
    def hours(self) -> Floats:
        """Each step's length."""
        return (self.edges_s[1:] - self.edges_s[:-1]) / HOUR_S

    @cached_property
    def elapsed_minutes(self) -> Floats:
        """From the first step's start to each step's start."""
        return (self.times_s - self.start_s) / 60

    @property
    def step_minutes(self) -> float:
        """The first step's length; a whole number where it can be."""
        seconds = int(self.edges_s[1] - self.edges_s[0])
        return seconds // 60 if seconds % 60 == 0 else seconds / 60

    def step_at(self, time_s: float) -> int:
        """The step that holds a time: -1 before the first, and `len` after the last."""
        return int(self.edges_s.searchsorted(time_s, side="right")) - 1

    def row(self, step: int) -> dict[str, float]:
        return {point: float(column.item(step)) for point, column in self.values.items()}

    def steps(self, first: int, stop: int) -> "Series":
        return Series(self.edges_s[first : stop + 1], {p: column[first:stop] for p, column in self.values.items()})

    def with_values(self, changed: Mapping[str, Floats]) -> "Series":
        return Series(self.edges_s, {**self.values, **changed})

    def resample(self, edges_s: Ints) -> "Series":
        """The same points on other steps, with energy kept.

        A step is NaN unless all of it is known. A flag is 1 only if it is 1 throughout. A limit is the least that is
        known in any part of the step.
        """
        steps, count = len(self), len(edges_s) - 1
        if not steps or count < 1 or edges_s[-1] <= self.start_s or edges_s[0] >= self.end_s:
            return Series(edges_s, {point: np.full(max(count, 0), np.nan) for point in self.values})
        first = self.edges_s.searchsorted(edges_s[:-1], side="right") - 1
        last = self.edges_s.searchsorted(edges_s[1:], side="left") - 1
        outside = None if first[0] >= 0 and last[-1] < steps else (first < 0) | (last >= steps)
        if not np.count_nonzero(last - first):  # no step spans two of its own
            values = {point: column.take(first, mode="clip") for point, column in self.values.items()}
            for column in values.values() if outside is not None else ():
                column[outside] = np.nan
            return Series(edges_s, values)
        cuts_s = merged_edges([edges_s, self.edges_s[max(first[0], 0) + 1 : last[-1] + 1]])
        source = self.edges_s[1:-1].searchsorted(cuts_s[:-1], side="right")
        starts = cuts_s.searchsorted(edges_s[:-1])
        lengths_s = edges_s[1:] - edges_s[:-1]
        shares = (cuts_s[1:] - cuts_s[:-1]) / lengths_s[edges_s[1:].searchsorted(cuts_s[:-1], side="right")]
        values = {}
        for point, column in self.values.items():
            quantity = quantity_of(point)
            if quantity in LIMITS:
                covered = (cuts_s[1:] > self.start_s) & (cuts_s[:-1] < self.end_s)
                values[point] = np.fmin.reduceat(np.where(covered, column[source], np.nan), starts)
                continue
            if quantity in FLAGS:
                values[point] = np.minimum.reduceat(column[source], starts)
            elif quantity == "soc":
                values[point] = column.take(last, mode="clip")
            else:
                values[point] = np.add.reduceat(column[source] * shares, starts)
            if outside is not None:
                values[point][outside] = np.nan
        return Series(edges_s, values)

    def document(self, zone: tzinfo, as_arrays: bool = False) -> dict[str, Any]:
        """`times`, `step_minutes` and `series`, as commands and routes give them. An unknown value is null.

        `as_arrays` is for a writer that lists one column at a time: as lists, a year's take 100 MB.
        """
        return {
            "times": [to_iso(time_s, zone) for time_s in self.times_s],
            "step_minutes": self.step_minutes if len(self) else None,
            "series": {point: column if as_arrays else to_list(column) for point, column in self.values.items()},
        }


def overlay(layers: Sequence[Series], from_s: int, to_s: int) -> Series:
    """Later layers win wherever they have a value. The steps are the finest of all that touch the span."""
    layers = [layer.steps(max(layer.step_at(from_s), 0), layer.step_at(to_s - 1) + 1) for layer in layers]
    layers = [layer for layer in layers if len(layer) > 0]
    if not layers:
        return Series(np.array([from_s], dtype=np.int64), {})
    if len(layers) == 1:
        return Series(layers[0].edges_s.copy(), {point: column.copy() for point, column in layers[0].values.items()})
    edges_s = merged_edges([layer.edges_s for layer in layers])
    values = {point: np.full(len(edges_s) - 1, np.nan) for layer in layers for point in layer.values}
    for layer in layers:
        first, stop = edges_s.searchsorted((layer.start_s, layer.end_s))
        source = layer.edges_s.searchsorted(edges_s[first:stop], side="right") - 1
        for point, column in layer.values.items():
            np.copyto(values[point][first:stop], column[source], where=~np.isnan(column[source]))
    return Series(edges_s, values)


def merged_edges(edges_s: Sequence[Ints | list[int]]) -> Ints:
    """As `np.unique` of them all, which takes no gain from their being in order already."""
    merged_s = np.concatenate(edges_s)
    merged_s.sort(kind="stable")
    return np.concatenate((merged_s[:1], merged_s[1:][merged_s[1:] != merged_s[:-1]]))


def to_list(column: Floats) -> list[float | None]:
    return [None if value != value else value for value in (column + 0.0).tolist()]  # + 0.0 clears a negative zero


def held_forward(column: Floats) -> Floats:
    """Each unknown value replaced by the last known one before it, where there is one."""
    return column[np.maximum.accumulate(np.where(np.isnan(column), 0, np.arange(len(column))))]


@lru_cache(maxsize=8192, typed=True)
def steady(value: float | bool, steps: int) -> NDArray[Any]:
    """One flag or number in every step, at no cost in time or memory. It is read-only, and a kernel needs a copy."""
    one = np.array(value if isinstance(value, bool) else value + 0.0)
    return np.ndarray(steps, one.dtype, one.tobytes(), strides=(0,))


def is_steady(array: NDArray[Any]) -> bool:
    return not array.strides[0]


def least_of(column: Floats) -> float:
    """As `min`, which takes four times as long over a few steps."""
    return float(column.item(column.argmin()))


def most_of(column: Floats) -> float:
    return float(column.item(column.argmax()))
