"""A point's past as means over equal slots of time, beside what had been forecast for each."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.model.series import Floats, Ints, Samples
from app.model.times import DAY_S, HOUR_S

KEPT_S = 35 * DAY_S
"""Five of each weekday, and short enough to follow the seasons."""
LONGEST_READING_S = HOUR_S
"""A reading stands for the time since the one before it. After a longer time than this, there is a gap."""
KEPT_DIGITS = 5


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
        return cls(start_s, slot_s, np.empty(0), np.empty(0), np.empty(0))

    def __len__(self) -> int:
        return len(self.kw)

    @property
    def end_s(self) -> int:
        return self.start_s + self.slot_s * len(self.kw)

    @property
    def edges_s(self) -> Ints:
        return np.arange(self.start_s, self.end_s + 1, self.slot_s, dtype=np.int64)

    @cached_property
    def known_hours(self) -> float:
        return float(np.isfinite(self.kw).sum()) * self.slot_s / HOUR_S

    def between(self, from_s: int, to_s: int) -> "History":
        """The slots that touch this time, with NaN for those that it does not have."""
        first, stop = (from_s - self.start_s) // self.slot_s, -((self.start_s - to_s) // self.slot_s)
        kw, supplied_kw, weather = columns = np.empty((3, max(stop - first, 0)))
        columns.fill(np.nan)
        if (low := max(first, 0)) < (high := min(stop, len(self.kw))):
            to, of = slice(low - first, high - first), slice(low, high)
            kw[to], supplied_kw[to], weather[to] = self.kw[of], self.supplied_kw[of], self.weather[of]
        return History(self.start_s + first * self.slot_s, self.slot_s, kw, supplied_kw, weather, self.last_share)

    def followed_by(self, later: "History", span_s: int) -> "History":
        """Up to `span_s` of both, ending with `later`, which wins where they overlap."""
        first_s = min(self.start_s, later.start_s) if len(self) else later.start_s
        joined = self.between(max(later.end_s - span_s, first_s), later.end_s)
        if count := min(len(later), len(joined)):
            joined.kw[-count:], joined.supplied_kw[-count:] = later.kw[-count:], later.supplied_kw[-count:]
            joined.weather[-count:] = later.weather[-count:]
        return History(joined.start_s, self.slot_s, joined.kw, joined.supplied_kw, joined.weather, later.last_share)

    def with_slot(self, kw: float) -> "History":
        """With one more, which a reading covers whole."""
        grown = self.between(max(self.start_s, self.end_s + self.slot_s - KEPT_S), self.end_s + self.slot_s)
        grown.kw[-1] = kw
        return grown if grown.last_share == 1 else replace(grown, last_share=1.0)

    def ending_at(self, time_s: int) -> "History":
        """As it was when the readings reached this time."""
        cut = self.between(min(self.start_s, time_s - 1), time_s)
        return replace(cut, last_share=1 - (cut.end_s - time_s) / self.slot_s)

    def on_slots(self, start_s: int, slot_s: int) -> "History":
        """On slots of another length, which line up with `start_s`."""
        first_s = self.start_s - (self.start_s - start_s) % slot_s
        edges_s = np.arange(first_s, self.end_s + slot_s, slot_s)
        kw, supplied_kw, weather = (
            Integral(self.edges_s, each).means(edges_s) for each in (self.kw, self.supplied_kw, self.weather)
        )
        return History(first_s, slot_s, kw, supplied_kw, weather)

    def lacks(self, times_s: Ints) -> bool:
        """Whether a reading at any of these rising times would fall in a slot that has none."""
        span = self.between(int(times_s[0]) - 1, int(times_s[-1]))
        return bool(np.isnan(span.kw[(times_s - 1 - span.start_s) // self.slot_s]).any())

    def rounded(self) -> "History":
        """To more digits than a meter has, which is far fewer to store."""
        return replace(self, kw=_round(self.kw), supplied_kw=_round(self.supplied_kw), weather=_round(self.weather))


def _round(values: Floats) -> Floats:
    whole_digits = np.ceil(np.log10(np.fmax(np.abs(values), 1e-3)))
    scale = 10.0 ** np.maximum(KEPT_DIGITS - whole_digits, 0)
    return np.asarray(np.rint(values * scale) / scale)


def or_zero(values: Floats) -> Floats:
    """`np.nan_to_num` at a fifth of its cost on short arrays."""
    return np.where(np.isnan(values), 0.0, values)


def is_unknown(values: Floats) -> bool:
    """Whether all are NaN."""
    return not np.count_nonzero(values == values)


class Integral:
    """What is known of values over steps, summed so that it gives their mean over any other steps."""

    def __init__(self, edges_s: Ints, values: Floats) -> None:
        # As one complex number, the energy and the time that it covers take one pass.
        by_step, self._edges_s = (values + 1j) * (edges_s[1:] - edges_s[:-1]), edges_s.astype(float)
        by_step[values != values] = 0.0
        self._running = np.zeros(len(edges_s), complex)
        np.add.accumulate(by_step, out=self._running[1:])

    def sums(self, edges_s: Ints) -> tuple[Floats, Floats]:
        """The energy between these edges, and the seconds that it covers."""
        at_edges = np.interp(edges_s, self._edges_s, self._running)
        sums = at_edges[1:] - at_edges[:-1]
        return sums.real, sums.imag

    def means(self, edges_s: Ints) -> Floats:
        """NaN where nothing is known."""
        total, covered_s = self.sums(edges_s)
        covered_s[covered_s <= 1e-6] = np.nan
        return total / covered_s


def reading_spans_s(times_s: Ints, before_s: int, interval_s: int) -> Ints:
    """The time that each reading stands for. `before_s` and `interval_s` are those of the reading before them.

    The first after a gap stands for no more than the meter's interval had been, so that the gap stays unknown.
    """
    intervals_s = np.concatenate(([interval_s, times_s[0] - before_s], times_s[1:] - times_s[:-1]))
    after_gap_s = np.minimum(intervals_s[:-1], LONGEST_READING_S)
    return np.where(intervals_s[1:] > LONGEST_READING_S, after_gap_s, intervals_s[1:])


def with_readings(history: History, readings: Samples, spans_s: Ints) -> History:
    """Folds in later readings by the time that each stands for, so that their rate changes nothing."""
    ends_s, slot_s = readings.times_s, history.slot_s
    first_s = history.start_s if len(history) else int(ends_s[0] - spans_s[0])
    grown = history.between(max(first_s, int(ends_s[-1]) - KEPT_S), int(ends_s[-1]))
    # Every other piece is the gap between two readings, which mostly has no length.
    pieces_s, values = ends_s.repeat(2), np.full(2 * len(ends_s) - 1, np.nan)
    pieces_s[::2] -= spans_s
    values[::2] = readings.values
    added, added_s = Integral(pieces_s, values).sums(grown.edges_s)
    had_s = np.isfinite(grown.kw) * float(slot_s)
    if 0 <= (last := (history.end_s - grown.start_s) // slot_s - 1) < len(grown):
        had_s[last] *= history.last_share
    covered_s = had_s + added_s
    kw = (or_zero(grown.kw) * had_s + added) / np.where(covered_s > 1e-6, covered_s, np.nan)
    return replace(grown, kw=kw, last_share=float(covered_s[-1]) / slot_s)


def with_revisions(history: History, revised: Samples, span_s: int) -> History:
    """Each of these means stands for `span_s`, and takes the place of what its slots had."""
    kw = history.kw.copy()
    for time_s, value in zip(revised.times_s.tolist(), revised.values.tolist(), strict=True):
        first = (time_s - span_s - history.start_s + history.slot_s // 10) // history.slot_s
        kw[max(first, 0) : max(-((history.start_s - time_s) // history.slot_s), 0)] = max(value, 0.0)
    return replace(history, kw=kw)


def with_gaps_filled(history: History, late: Samples) -> History:
    """Readings that came late count in the slots that have none, so those that come again change nothing."""
    empty, first_s = History.empty(history.start_s, history.slot_s), int(late.times_s[0])
    interval_s = first_interval_s(late, history.slot_s)
    found = with_readings(empty, late, reading_spans_s(late.times_s, first_s - interval_s, interval_s))
    whole = history.between(min(history.start_s, found.start_s), history.end_s)
    return replace(whole, kw=np.where(np.isnan(whole.kw), found.between(whole.start_s, whole.end_s).kw, whole.kw))


def first_interval_s(readings: Samples, slot_s: int) -> int:
    """What a reading with none before it stands for."""
    times_s = readings.times_s
    return min(int(times_s[1] - times_s[0]), LONGEST_READING_S) if len(times_s) > 1 else slot_s
