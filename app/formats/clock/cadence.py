"""How long each row lasts, worked out from the times of the rows."""

from typing import NamedTuple

import numpy as np

from app.model.series import Floats, Ints
from app.model.times import DAY_S, HOUR_S

_ROUND_STEPS_S = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, HOUR_S])
_LONGEST_SECOND_STEP_S = 6 * HOUR_S
_JITTER_SHARE = 0.2
_LEAST_SHARE_ON_STEPS = 0.85
_IRREGULAR_HOLD = 4
"""An irregular sample holds until the next for at most this many usual intervals, or for an hour."""


class Cadence(NamedTuple):
    starts_s: Ints
    lengths_s: Ints
    step_s: int
    """The step that suits these rows."""
    regular: bool

    @property
    def ends_s(self) -> Ints:
        return self.starts_s + self.lengths_s

    def next_step_s(self, time_s: int) -> int:
        """The first start of a step from then on. A row off the steps, such as one at sunrise, does not move them."""
        row = int(self.starts_s.searchsorted(time_s))
        phases_s = self.starts_s[row : row + 5] % self.step_s
        is_off = self.regular and self.step_s <= HOUR_S and len(phases_s) > 2 and phases_s[1] == phases_s[2]
        return time_s + int(phases_s[1] - time_s) % self.step_s if is_off else time_s


def find_cadence(
    times_s: Ints, stated_s: Floats, *, stamps: str = "start", holds: bool = False, sleeps: bool = False
) -> Cadence:
    """`times_s` are sorted. `stated_s` are the rows' own lengths, or NaN. With `holds`, a value lasts to the next.

    With `sleeps`, there may be no rows at night.
    """
    if stamps == "end":
        mirrored = find_cadence(-times_s[::-1], stated_s[::-1], holds=holds, sleeps=sleeps)
        return mirrored._replace(starts_s=-mirrored.ends_s[::-1], lengths_s=mirrored.lengths_s[::-1])
    if stamps == "middle":
        return find_cadence(times_s - find_cadence(times_s, stated_s).step_s // 2, stated_s, holds=holds, sleeps=sleeps)
    times_s = _without_jitter(times_s)
    apart_s = np.diff(times_s)
    stated = ~np.isnan(stated_s)
    if stated.any():
        return _as_stated(times_s, apart_s, stated_s)
    if not len(apart_s):
        return Cadence(times_s, np.array([HOUR_S]), HOUR_S, regular=False)
    is_tariff = holds and _commonest(apart_s) > 3 * HOUR_S and apart_s.min() < apart_s.max()
    return (None if is_tariff else _regular(times_s, apart_s, sleeps)) or _irregular(times_s, apart_s, holds)


def _commonest(values: Ints) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _without_jitter(times_s: Ints) -> Ints:
    """A logger that writes at a round step stamps its rows a little early or late."""
    if len(times_s) < 3:
        return times_s
    apart_s = np.diff(times_s)
    usual_s = np.median(apart_s)
    step_s = int(_ROUND_STEPS_S[abs(_ROUND_STEPS_S - usual_s).argmin()])
    grid_s = min(step_s, 300)
    snapped_s: Ints = (times_s + grid_s // 2) // grid_s * grid_s
    if abs(snapped_s - times_s).max() <= grid_s / 10 and np.diff(snapped_s).all():
        times_s, apart_s = snapped_s, np.diff(snapped_s)
    is_even = (apart_s.min() == apart_s.max() and usual_s % min(step_s, 60) == 0) or not (apart_s % step_s).any()
    is_near_the_step = abs(usual_s - step_s * max(round(usual_s / step_s), 1)) <= _JITTER_SHARE * step_s
    return _on_steps(times_s, step_s) if is_near_the_step and not is_even else times_s


def _on_steps(times_s: Ints, step_s: int) -> Ints:
    """Move each step's nearest row onto it, if nearly all rows are near one. The roundest start that fits is taken."""
    # Few rows could fall near the steps by chance, so they must be nearer.
    reach_s = step_s * _JITTER_SHARE / (1 if len(times_s) >= 8 else 2)
    phase_s = np.angle(np.exp(2j * np.pi * (times_s % step_s) / step_s).sum()) / (2 * np.pi) * step_s
    for grid_s in (step_s, *(each for each in (900, 300, 60, 1) if each < step_s)):
        origin_s = round(phase_s / grid_s) * grid_s
        steps_s: Ints = (times_s - origin_s + step_s // 2) // step_s * step_s + origin_s
        off_s = abs(times_s - steps_s)
        nearest = np.lexsort((off_s, steps_s))[np.flatnonzero(np.diff(steps_s, prepend=steps_s[0] - 1))]
        moved = nearest[off_s[nearest] <= reach_s]
        if len(moved) >= _LEAST_SHARE_ON_STEPS * len(times_s) and abs(phase_s - origin_s) <= reach_s / 2:
            placed_s = times_s.copy()
            placed_s[moved] = steps_s[moved]
            return placed_s
    return times_s


def _as_stated(times_s: Ints, apart_s: Ints, stated_s: Floats) -> Cadence:
    usual_s = _commonest(stated_s[~np.isnan(stated_s)].astype(np.int64))
    lengths_s = np.nan_to_num(stated_s, nan=usual_s).astype(np.int64)
    lengths_s[:-1] = np.minimum(lengths_s[:-1], apart_s)
    common_s = int(np.gcd.reduce(lengths_s))
    return Cadence(times_s, lengths_s, common_s if common_s >= min(usual_s, 300) else usual_s, regular=True)


def _regular(times_s: Ints, apart_s: Ints, sleeps: bool) -> Cadence | None:
    """Rows at one step, or at one and then another, with some rows missing."""
    usual_s = _commonest(apart_s)
    run_starts = np.flatnonzero(np.diff(apart_s, prepend=0))
    run_lengths = np.diff(run_starts, append=len(apart_s))
    in_run = (np.repeat(run_lengths, run_lengths) >= 3) & (apart_s >= 60) & (apart_s <= _LONGEST_SECOND_STEP_S)
    steady = in_run | (apart_s == usual_s)
    # A night with no rows, and the stamps of sunset and sunrise beside it, say nothing against a step.
    by_night = np.convolve(apart_s > max(_LONGEST_SECOND_STEP_S, 4 * usual_s), [sleeps * 1] * 3)[1:-1] > 0
    if len(apart_s) > 1 and (steady.sum() < 2 or steady[steady | ~by_night].mean() < 0.5):
        return None
    last_steady = np.maximum.accumulate(np.where(steady, np.arange(len(steady)), steady.argmax()))
    steps_s = apart_s[last_steady]
    lengths_s = np.where(apart_s < 1.5 * steps_s, apart_s, steps_s)
    return Cadence(times_s, np.append(lengths_s, steps_s[-1]), int(steps_s.min()), regular=True)


def _irregular(times_s: Ints, apart_s: Ints, holds: bool) -> Cadence:
    usual_s = int(np.sort(apart_s)[(len(apart_s) - 1) // 2])
    common_s = int(np.gcd.reduce(np.append(apart_s, DAY_S)))
    step_s = common_s if common_s >= 300 else int(_ROUND_STEPS_S[usual_s >= _ROUND_STEPS_S][-1])
    held = holds | (apart_s <= max(_IRREGULAR_HOLD * usual_s, HOUR_S))
    last_s = step_s - (times_s[-1] - times_s[0]) % step_s
    return Cadence(times_s, np.append(np.where(held, apart_s, usual_s), last_s), step_s, regular=False)
