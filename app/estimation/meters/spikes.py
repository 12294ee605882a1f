"""A step's mean that stands alone, far from its neighbours, and that no other meter bears out, teaches nothing."""

from typing import NamedTuple

import numpy as np

from app.estimation.state import RecentMeans
from app.model.series import Samples

# A spike is this many times its neighbours and all that came before, and a drop-out at most this share of them.
SPIKE_FACTOR, DROP_OUT_SHARE = 2.5, 0.05
# In a long record, what comes this often is no spike.
USUAL_TIMES = 4


class SpikeBounds(NamedTuple):
    least_kw: float
    """The least by which a spike stands out."""
    possible_kw: float
    """One within this is believed if it comes again."""
    drops_out: bool = False
    """Whether a single 0 is a fault too."""


class Screened(NamedTuple):
    samples: Samples
    recent: RecentMeans
    withdrawn: Samples | None
    """What should have stood in the place of the mean that was passed on last."""


def screen(recent: RecentMeans | None, samples: Samples, is_confirmed: bool, bounds: SpikeBounds) -> Screened:
    """The newest mean is always passed on, since it may be the start of a real change."""
    recent = recent if recent and recent.times_s[-1] < samples.times_s[0] else RecentMeans((), (), False, 0.0)
    had = len(recent.values)
    times_s, values = (*recent.times_s, *samples.times_s[-2:].tolist()), np.append(recent.values, samples.values)
    highest, withdrawn = recent.highest, None
    if recent.by_others is not None and values[had] < (values[had - 1] + recent.by_others) / 2:
        values[had - 1] = recent.by_others
        withdrawn = Samples(np.array(recent.times_s[-1:]), np.array([recent.by_others]))
    elif had == 1 and not recent.is_confirmed and abs(values[0]) > SPIKE_FACTOR * abs(values[1]) + bounds.least_kw > 0:
        values[0] = values[1]  # the very first has only one neighbour
        withdrawn = Samples(np.array(recent.times_s), values[:1].copy())
    sizes = np.abs(values)
    if len(values) > 2:
        if len(values) > 2 * USUAL_TIMES:
            highest = max(highest, float(np.sort(sizes)[-USUAL_TIMES]))
        middle, around = sizes[1:-1], np.maximum(sizes[:-2], sizes[2:])
        is_alone = (middle > SPIKE_FACTOR * np.maximum(around, highest)) & (middle > around + bounds.least_kw)
        if bounds.drops_out:
            is_alone |= middle < DROP_OUT_SHARE * np.minimum(sizes[:-2], sizes[2:])
        is_alone[: max(had - 1, 0)] &= not recent.is_confirmed
        highest = float(middle[~is_alone | (middle <= bounds.possible_kw)].max(initial=highest))
        values[1:-1] = np.where(is_alone, (values[:-2] + values[2:]) / 2, values[1:-1])
        if had == 2 and is_alone[0]:
            withdrawn = Samples(np.array(recent.times_s[1:]), values[1:2])
    after = RecentMeans(times_s[-2:], tuple(values[-2:].tolist()), is_confirmed, highest)
    return Screened(Samples(samples.times_s, values[had:]), after, withdrawn)
