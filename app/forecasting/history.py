"""A point's past as means over equal slots of time, beside what had been forecast for each."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.model.series import Floats, Ints, Samples
from app.model.times import DAY_S, HOUR_S

KEPT_S = 35 * DAY_S
"""Five of each weekday, and short enough to follow the seasons."""
LONGEST_READING_S = HOUR_S
"""A reading stands for the time since the one before it, but for no longer than this."""


@dataclass(frozen=True, eq=False)
class History:
    start_s: int
    slot_s: int
    kw: Floats
    """With the next two, by slot, and NaN where it is not known."""
    supplied_kw: Floats
    weather: Floats
    """The wind speed or the irradiance that had been forecast."""
    last_share: float = 1.0
    """How much of the last slot the readings have covered."""

    @classmethod
    def empty(cls, start_s: int, slot_s: int) -> "History":
        return cls(start_s, slot_s, *np.empty((3, 0)))

    def __len__(self) -> int:
        return len(self.kw)

    @property
    def end_s(self) -> int:
        return self.start_s + self.slot_s * len(self)

    @property
    def edges_s(self) -> Ints:
        return self.start_s + self.slot_s * np.arange(len(self) + 1, dtype=np.int64)

    @property
    def known_hours(self) -> float:
        return float(np.isfinite(self.kw).sum()) * self.slot_s / HOUR_S

    def between(self, from_s: int, to_s: int) -> "History":
        """The slots that touch this time, with NaN for those that it does not have."""
        first, stop = (from_s - self.start_s) // self.slot_s, -((self.start_s - to_s) // self.slot_s)
        columns = np.full((3, max(stop - first, 0)), np.nan)
        if (low := max(first, 0)) < (high := min(stop, len(self))):
            columns[:, low - first : high - first] = (
                self.kw[low:high],
                self.supplied_kw[low:high],
                self.weather[low:high],
            )
        return History(
            self.start_s + first * self.slot_s, self.slot_s, columns[0], columns[1], columns[2], self.last_share
        )

    def followed_by(self, later: "History", span_s: int) -> "History":
        """Up to `span_s` of both, ending with `later`, which wins where they overlap."""
        first_s = min(self.start_s, later.start_s) if len(self) else later.start_s
        joined = self.between(max(later.end_s - span_s, first_s), later.end_s)
        if count := min(len(later), len(joined)):
            joined.kw[-count:], joined.supplied_kw[-count:] = later.kw[-count:], later.supplied_kw[-count:]
            joined.weather[-count:] = later.weather[-count:]
        return replace(joined, last_share=later.last_share)

    def on_slots(self, start_s: int, slot_s: int) -> "History":
        """On slots of another length, which line up with `start_s`."""
        first_s = self.start_s - (self.start_s - start_s) % slot_s
        edges_s = np.arange(first_s, self.end_s + slot_s, slot_s)
        means = partial(means_between, self.edges_s, new_edges_s=edges_s)
        return History(first_s, slot_s, means(self.kw), means(self.supplied_kw), means(self.weather))


def means_between(edges_s: Ints, values: Floats, new_edges_s: Ints) -> Floats:
    """The mean of what is known between the new edges, along their last axis. NaN where nothing is."""
    known_s = np.diff(edges_s) * np.isfinite(values)
    total, covered_s = (
        _sums_between(edges_s, each, new_edges_s) for each in (np.nan_to_num(values) * known_s, known_s)
    )
    return np.asarray(total / np.where(covered_s > 1e-6, covered_s, np.nan))


def _sums_between(edges_s: Ints, amounts: Floats, new_edges_s: Ints) -> Floats:
    return np.diff(np.interp(new_edges_s, edges_s, np.concatenate(([0.0], np.cumsum(amounts)))))


def with_readings(history: History, readings: Samples, before_s: int) -> History:
    """Folds in readings by the time that each stands for, so that their rate changes nothing. `before_s` is when
    the reading before them was taken.
    """
    ends_s, slot_s = readings.times_s, history.slot_s
    starts_s = np.maximum(np.concatenate(([before_s], ends_s[:-1])), ends_s - LONGEST_READING_S)
    first_s = max(history.start_s if len(history) else int(starts_s[0]), int(ends_s[-1]) - KEPT_S)
    grown = history.between(first_s, int(ends_s[-1]))
    spans_s, lengths_s = np.column_stack((starts_s, ends_s)).ravel(), np.zeros(2 * len(ends_s) - 1)
    lengths_s[::2] = ends_s - starts_s
    energy = lengths_s * np.repeat(readings.values, 2)[:-1]
    added, added_s = (_sums_between(spans_s, each, grown.edges_s) for each in (energy, lengths_s))
    had_s = np.isfinite(grown.kw) * float(slot_s)
    if 0 <= (last := (history.end_s - grown.start_s) // slot_s - 1) < len(grown):
        had_s[last] *= history.last_share
    covered_s = had_s + added_s
    kw = (np.nan_to_num(grown.kw) * had_s + added) / np.where(covered_s > 0, covered_s, np.nan)
    return replace(grown, kw=kw, last_share=float(covered_s[-1]) / slot_s)
