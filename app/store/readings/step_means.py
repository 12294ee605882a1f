"""What stands for a step's readings: their mean over time for learning, and their sum and count for charts."""

from collections.abc import Iterable, Mapping
from math import gcd
from typing import NamedTuple

import numpy as np

from app.model.points import FLAGS, quantity_of
from app.model.series import Floats, Ints, Readings, Samples
from app.store.readings.samples import gathered

_LONGEST_STEP_S = 300
_STATES = FLAGS | {"soc", "tap"}


class StepSums(NamedTuple):
    """As the history route counts: a reading at an edge belongs to the step that it begins."""

    starts_s: Ints
    counts: Ints
    sums: Floats

    @classmethod
    def of_each(cls, readings: Readings) -> dict[str, "StepSums"]:
        return {p: cls(times_s, np.ones(len(times_s), np.int64), values) for p, (times_s, values) in readings.items()}


def mean_step_s(control_step_minutes: int) -> int:
    """5 minutes, or 1 where those would straddle control steps. Either keeps in line with every zone's hours."""
    return gcd(control_step_minutes * 60, _LONGEST_STEP_S)


def step_ends_s(times_s: Ints, step_s: int) -> Ints:
    return times_s + -times_s % step_s


def step_means(readings: Readings, step_s: int, first_apart: bool = False) -> dict[str, Samples]:
    """A sample for each step, stamped at its last reading. A step's only reading stays just as it is.

    A reading stands for the time since the one before it, or since the step began; one at an edge ends its step.
    Flags, charge and running totals keep their last value. With each point's `first_apart`, the result can be joined
    to that of earlier readings, and the means of the two are those of all the readings.
    """
    return {point: _means(samples, step_s, _is_state(point), first_apart) for point, samples in readings.items()}


def _is_state(point: str) -> bool:
    return quantity_of(point) in _STATES or point.endswith(("total_kwh", "run_hours"))


def _means(samples: Samples, step_s: int, is_state: bool, first_apart: bool) -> Samples:
    times_s, values = samples
    ends_s = step_ends_s(times_s, step_s)
    is_last = np.append(ends_s[1:] > ends_s[:-1], True)
    is_last[0] |= first_apart
    if is_state or is_last.all():
        return Samples(times_s[is_last], values[is_last])
    lasts = np.flatnonzero(is_last)
    firsts, last_values = np.append(0, lasts[:-1] + 1), values[lasts]
    weights_s = times_s - np.maximum(ends_s - step_s, np.append(0, times_s[:-1]))
    # Summed as departures from the last value, so that a steady reading is not changed by rounding.
    departures = np.add.reduceat((values - last_values.repeat(lasts + 1 - firsts)) * weights_s, firsts)
    means = last_values + departures / np.add.reduceat(weights_s, firsts)
    return Samples(times_s[lasts], np.where(departures == 0, last_values, means))


def step_sums(parts: Iterable[Mapping[str, StepSums]], step_s: int, from_s: int = 0) -> dict[str, StepSums]:
    """The parts added up over steps that count from `from_s`."""
    found = {}
    for point, of_point in gathered(parts).items():
        times_s, counts, sums = of_point[0] if len(of_point) == 1 else map(np.concatenate, zip(*of_point, strict=True))
        if (times_s[1:] < times_s[:-1]).any():
            order = times_s.argsort(kind="stable")
            times_s, counts, sums = times_s[order], counts[order], sums[order]
        steps = (times_s - from_s) // step_s
        firsts = np.flatnonzero(np.append(True, steps[1:] > steps[:-1]))
        starts_s = from_s + steps[firsts] * step_s
        found[point] = StepSums(starts_s, np.add.reduceat(counts, firsts), np.add.reduceat(sums, firsts))
    return found
