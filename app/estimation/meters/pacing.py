"""What follows from a meter's times alone: how long each sample stands for, and in which step it counts."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from app.estimation.state import MeterRecord
from app.model.series import Flags, Floats, Ints

# A slow meter that is read this share of a step after the edge still speaks of the step that ended there.
LATE_SHARE = 0.1
# A fast meter's sample stands for at most this many of its usual intervals, so that a gap stays a gap.
MOST_INTERVALS = 3
_FEWEST_FOR_A_RATE = 5
_MOST_SAMPLES_REMEMBERED = 1000


class StepGroups(NamedTuple):
    """Samples by step. Times count from the start of the open step."""

    weights_s: Floats
    """By sample. All the rest is by step."""
    firsts: Ints
    ends_s: list[int]
    last_s: list[int]
    covered_s: list[int]


class Pacing(NamedTuple):
    ready: int
    """How many of the samples, from the first, need not wait for their step to close."""
    groups: StepGroups | None
    """Of those."""
    is_fast: Flags | None
    """By sample, whether the meter was read several times a step. None if it never was."""
    first_weight_s: int
    interval_s: int


def pacing_of(record: MeterRecord | None, times_s: Ints, edge_s: int, step_s: int) -> Pacing:
    """Meters that are polled together, and at a steady rate, share one answer from step to step."""
    last = (record.time_s - edge_s, record.interval_s) if record else None
    find = _pacing if len(times_s) <= _MOST_SAMPLES_REMEMBERED else _pacing.__wrapped__
    return find(np.subtract(times_s, edge_s, dtype=np.int64).tobytes(), last, step_s)


@lru_cache(maxsize=256)
def _pacing(packed_s: bytes, last: tuple[int, int] | None, step_s: int) -> Pacing:
    """`last` has the time of the sample before these, and the meter's interval then."""
    times_s = np.frombuffer(packed_s, np.int64)
    weights_s, interval_s = _weights_s(times_s, last, step_s)
    is_slow = 2 * weights_s >= step_s
    ends_s = (int(LATE_SHARE * step_s) * is_slow - times_s) // step_s * -step_s
    closed = ((ends_s <= 0) | is_slow).nonzero()[0]
    ready = int(closed[-1]) + 1 if len(closed) else 0 if last else len(times_s)
    groups = grouped(times_s[:ready], weights_s[:ready], ends_s[:ready]) if ready else None
    return Pacing(ready, groups, None if is_slow.all() else ~is_slow, int(weights_s[0]), interval_s)


def grouped(times_s: Ints, weights_s: Ints, ends_s: Ints) -> StepGroups:
    reached_s = np.maximum.accumulate(ends_s)
    lasts = [*(reached_s[1:] != reached_s[:-1]).nonzero()[0].tolist(), len(times_s) - 1]
    firsts = np.array([0, *(last + 1 for last in lasts[:-1])])
    covered_s = np.add.reduceat(weights_s, firsts).tolist()
    return StepGroups(weights_s.astype(float), firsts, ends_s[firsts].tolist(), times_s[lasts].tolist(), covered_s)


def _weights_s(times_s: Ints, last: tuple[int, int] | None, step_s: int) -> tuple[Ints, int]:
    """The time that each sample stands for, and the meter's present interval."""
    spans_s = times_s - np.concatenate(([last[0] if last else times_s[0] - step_s], times_s[:-1]))
    if last is None and len(times_s) > 1:
        spans_s[0] = spans_s[1]
    newest_s = spans_s[-_FEWEST_FOR_A_RATE:].tolist()
    if len(times_s) < _FEWEST_FOR_A_RATE:
        most_s = MOST_INTERVALS * last[1] if last and len(times_s) == 1 else step_s
        return np.minimum(spans_s, min(most_s, step_s)), max(newest_s[-2:])
    mirrored_s = np.concatenate((spans_s[1:2], spans_s, spans_s[-2:-1]))
    around_s = np.maximum(mirrored_s[:-2], mirrored_s[2:])
    weights_s = np.minimum(np.minimum(spans_s, MOST_INTERVALS * around_s), step_s)
    return weights_s, sorted(newest_s)[_FEWEST_FOR_A_RATE // 2]
