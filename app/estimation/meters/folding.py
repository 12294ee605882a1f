"""Folds a point's samples, at any rate, into time-weighted means over control steps."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from app.estimation.meters.pacing import StepGroups, grouped, pacing_of
from app.estimation.state import MeterRecord
from app.model.series import Flags, Floats, Samples

# A sample that is this many times its neighbours, and the meter's usual size, is a glitch.
SPIKE_FACTOR = 4.0
_LEVEL_SHARE = 0.05


EchoTest = Callable[[int, float], bool]
"""Whether other meters jumped at this time by about this much."""


class FoldedStep(NamedTuple):
    """A step comes twice if some of its samples arrive after it has closed."""

    end_s: int
    time_s: int
    """Of its last sample."""
    mean: float
    low: float
    high: float
    positive: float
    """The mean of the part above 0."""
    coverage: float


def as_samples(steps: Sequence[FoldedStep]) -> Samples:
    return Samples(np.array([step.time_s for step in steps]), np.array([step.mean for step in steps]))


class Folded(NamedTuple):
    means: list[FoldedStep]
    """Oldest first."""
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
    ready, groups, is_fast, first_weight_s, interval_s = pacing_of(record, times_s, edge_s, step_s)
    waiting = Samples(times_s[ready:], values[ready:]) if ready < len(times_s) else None
    before = record or MeterRecord(int(times_s[0] - first_weight_s), np.nan, 1.0, interval_s, 0.0)
    if groups is None:
        return Folded([], before._replace(waiting=waiting))
    spike = None
    if is_echoed and is_fast is not None and np.abs(values).max() > SPIKE_FACTOR * before.level:
        values, spike = _without_spikes(before, Samples(times_s, values), is_fast, is_echoed)
    means = _means(values[:ready] if waiting else values, groups, edge_s, step_s)
    last_share = groups.weights_s.item(-1) / (means[-1].coverage * step_s)
    return Folded(means, _record_after(before, means, last_share, interval_s, waiting), spike)


def whole_steps(samples: Samples, edge_s: int, step_s: int) -> list[FoldedStep]:
    """The means of steps that are given with all their samples, though not with the steps between."""
    times_s = samples.times_s - edge_s
    ends_s = -times_s // step_s * -step_s
    weights_s = times_s - np.maximum(np.append(-edge_s, times_s[:-1]), ends_s - step_s)
    means = _means(samples.values, grouped(times_s, weights_s, ends_s), edge_s, step_s)
    return [step._replace(coverage=1.0) for step in means]


def _joined(waiting: Samples | None, new: Samples | None) -> Samples:
    if waiting is None or new is None:
        only = waiting or new
        assert only is not None
        return only
    stop = waiting.times_s.searchsorted(new.times_s[0])
    times_s = np.concatenate((waiting.times_s[:stop], new.times_s))
    return Samples(times_s, np.concatenate((waiting.values[:stop], new.values)))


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


def _means(values: Floats, groups: StepGroups, edge_s: int, step_s: int) -> list[FoldedStep]:
    weights_s, firsts, ends_s, last_s, covered_s = groups
    if len(values) == 1:
        value, coverage = values.item(), covered_s[0] / step_s
        return [FoldedStep(edge_s + ends_s[0], edge_s + last_s[0], value, value, value, max(value, 0.0), coverage)]
    lows, highs = np.minimum.reduceat(values, firsts).tolist(), np.maximum.reduceat(values, firsts).tolist()
    sums = above = np.add.reduceat(values * weights_s, firsts).tolist()
    if min(lows) < 0:
        above = np.add.reduceat(np.maximum(values, 0.0) * weights_s, firsts).tolist()
    means = []
    for place, span_s in enumerate(covered_s):
        low, high, positive = lows[place], highs[place], above[place] / span_s
        mean = min(max(sums[place] / span_s, low), high)  # keeps a constant exact, which is how a frozen meter is known
        end_s, time_s = edge_s + ends_s[place], edge_s + last_s[place]
        means.append(FoldedStep(end_s, time_s, mean, low, high, positive, span_s / step_s))
    return means


def _record_after(
    record: MeterRecord, means: list[FoldedStep], last_share: float, interval_s: int, waiting: Samples | None
) -> MeterRecord:
    """With how long the meter has stood still, beside how long it ever has before."""
    unchanged, longest, changes = record.unchanged_steps, record.longest_unchanged_steps, record.changes
    last, sizes = record.mean, 0.0
    for step in means:
        if step.low == step.high == last:
            unchanged += 1
        else:
            unchanged, longest, changes = 0, max(longest, unchanged * bool(last)), changes + 1
        last, sizes = step.mean, sizes + abs(step.mean)
    level = record.level + (sizes / len(means) - record.level) * (_LEVEL_SHARE if record.level else 1.0)
    time_s, source, is_live = means[-1].time_s, record.source, record.is_live
    return MeterRecord(
        time_s, last, last_share, interval_s, level, unchanged, longest, changes, waiting, source, is_live
    )
