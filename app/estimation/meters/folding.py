"""Folds a point's samples, at any rate, into time-weighted means over control steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.estimation.state import MeterRecord
from app.model.series import Flags, Floats, Ints, Samples

# A slow meter that is read this share of a step after the edge still speaks of the step that ended there.
LATE_SHARE = 0.1
# A sample that is this many times its neighbours, and the meter's usual size, is a glitch.
SPIKE_FACTOR = 4.0
# A fast meter's sample stands for at most this many of its usual intervals, so that a gap stays a gap.
MOST_INTERVALS = 3
_FEWEST_FOR_A_RATE = 5
_LEVEL_SHARE = 0.05


EchoTest = Callable[[int, float], bool]
"""Whether other meters jumped at this time by about this much."""


class StepMeans(NamedTuple):
    """By step, oldest first. A step comes twice if some of its samples arrive after it has closed."""

    ends_s: Ints
    times_s: Ints
    """Of each step's last sample."""
    mean: Floats
    low: Floats
    high: Floats
    positive: Floats
    """The mean of the part above 0."""
    coverage: Floats

    @property
    def samples(self) -> Samples:
        return Samples(self.times_s, self.mean)


class Folded(NamedTuple):
    means: StepMeans | None
    record: MeterRecord
    spike: tuple[float, float] | None = None
    """The last sample that was dropped, and what took its place."""


def fold(
    record: MeterRecord | None, new: Samples | None, edge_s: int, step_s: int, is_echoed: EchoTest | None
) -> Folded:
    """Samples after `edge_s` wait for their step to close, but for a slow meter's and a meter's very first.

    Spikes are looked for only with `is_echoed`.
    """
    times_s, values = _joined(record.waiting if record else None, new)
    weights_s, interval_s = _weights_s(record, times_s, step_s)
    is_slow = 2 * weights_s >= step_s
    ends_s = edge_s - (edge_s - times_s + (LATE_SHARE * step_s * is_slow).astype(np.int64)) // step_s * step_s
    ready = int(np.flatnonzero((ends_s <= edge_s) | is_slow).max(initial=-1)) + 1
    ready = len(times_s) if record is None and not ready else ready
    waiting = Samples(times_s[ready:], values[ready:]) if ready < len(times_s) else None
    before = record or MeterRecord(int(times_s[0] - weights_s[0]), np.nan, 1.0, interval_s, 0.0)
    if not ready:
        return Folded(None, before._replace(waiting=waiting))
    kept, spike = values, None
    if is_echoed and not is_slow.all():
        kept, spike = _without_spikes(before, Samples(times_s, values), ~is_slow, is_echoed)
    means = _means(times_s[:ready], kept[:ready], weights_s[:ready], ends_s[:ready], step_s)
    last_share = float(weights_s[ready - 1] / (means.coverage[-1] * step_s))
    after = _counted(before, means)._replace(last_share=last_share, interval_s=interval_s, waiting=waiting)
    return Folded(means, after, spike)


def whole_steps(samples: Samples, edge_s: int, step_s: int) -> StepMeans:
    """The means of steps that are given with all their samples, though not with the steps between."""
    ends_s = edge_s - (edge_s - samples.times_s) // step_s * step_s
    weights_s = samples.times_s - np.maximum(np.append(0, samples.times_s[:-1]), ends_s - step_s)
    return _means(samples.times_s, samples.values, weights_s, ends_s, step_s)._replace(
        coverage=np.ones(len(np.unique(ends_s)))
    )


def _joined(waiting: Samples | None, new: Samples | None) -> Samples:
    if waiting is None or new is None:
        only = waiting or new
        assert only is not None
        return only
    earlier = waiting.times_s < new.times_s[0]
    return Samples(np.append(waiting.times_s[earlier], new.times_s), np.append(waiting.values[earlier], new.values))


def _weights_s(record: MeterRecord | None, times_s: Ints, step_s: int) -> tuple[Ints, int]:
    """The time that each sample stands for, and the meter's present interval."""
    spans_s = np.diff(times_s, prepend=record.time_s if record else times_s[0] - step_s)
    if record is None and len(times_s) > 1:
        spans_s[0] = spans_s[1]
    if len(times_s) < _FEWEST_FOR_A_RATE:
        most_s = MOST_INTERVALS * record.interval_s if record and len(times_s) == 1 else step_s
        return np.minimum(spans_s, min(most_s, step_s)), int(spans_s[-2:].max())
    around_s = np.maximum(np.append(spans_s[1:], spans_s[-2]), np.append(spans_s[1], spans_s[:-1]))
    weights_s = np.minimum(np.minimum(spans_s, MOST_INTERVALS * around_s), step_s)
    return weights_s, int(np.median(spans_s[-_FEWEST_FOR_A_RATE:]))


def _without_spikes(
    before: MeterRecord, samples: Samples, may_go: Flags, is_echoed: EchoTest
) -> tuple[Floats, tuple[float, float] | None]:
    times_s, values = samples
    left = np.append(values[min(1, len(values) - 1)] if np.isnan(before.mean) else before.mean, values[:-1])
    right = np.append(values[1:], left[-1])
    usual = np.maximum(np.maximum(np.abs(left), np.abs(right)), before.level)
    kept, worst = values.copy(), None
    for place in np.flatnonzero(may_go & (np.abs(values) > SPIKE_FACTOR * usual) & (usual > 0)):
        between = float(left[place] + right[place]) / 2
        if not is_echoed(int(times_s[place]), abs(values[place] - between)):
            kept[place], worst = between, (float(values[place]), between)
    return kept, worst


def _means(times_s: Ints, values: Floats, weights_s: Ints, ends_s: Ints, step_s: int) -> StepMeans:
    if len(times_s) == 1:
        return StepMeans(ends_s, times_s, values, values, values, np.maximum(values, 0.0), weights_s / step_s)
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(ends_s), prepend=ends_s[0] - 1))
    covered_s = np.add.reduceat(weights_s, firsts)
    low, high = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
    mean, positive = (np.add.reduceat(each * weights_s, firsts) / covered_s for each in (values, values.clip(0)))
    lasts = np.append(firsts[1:], len(times_s)) - 1
    # The clip keeps a constant exact, which is how a frozen meter is known.
    return StepMeans(ends_s[firsts], times_s[lasts], mean.clip(low, high), low, high, positive, covered_s / step_s)


def _counted(record: MeterRecord, means: StepMeans) -> MeterRecord:
    """With how long the meter has stood still, beside how long it ever has before."""
    unchanged, longest, changes, last = (
        record.unchanged_steps,
        record.longest_unchanged_steps,
        record.changes,
        record.mean,
    )
    for low, high, mean in zip(means.low.tolist(), means.high.tolist(), means.mean.tolist(), strict=True):
        if low == high == last:
            unchanged += 1
        else:
            unchanged, longest, changes = 0, max(longest, unchanged * bool(last)), changes + 1
        last = mean
    size = float(np.abs(means.mean).mean())
    return record._replace(
        time_s=int(means.times_s[-1]),
        mean=last,
        level=record.level + (size - record.level) * (_LEVEL_SHARE if record.level else 1.0),
        unchanged_steps=unchanged,
        longest_unchanged_steps=longest,
        changes=changes,
    )
