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
    times_s, values = (*recent.times_s, *samples.times_s[-2:].tolist()), [*recent.values, *samples.values.tolist()]
    withdrawn = None
    if recent.by_others is not None and values[had] < (values[had - 1] + recent.by_others) / 2:
        values[had - 1] = recent.by_others
        withdrawn = Samples(np.array(recent.times_s[-1:]), np.array([recent.by_others]))
    elif had == 1 and not recent.is_confirmed and abs(values[0]) > SPIKE_FACTOR * abs(values[1]) + bounds.least_kw > 0:
        values[0] = values[1]  # the very first has only one neighbour
        withdrawn = Samples(np.array(recent.times_s), np.array(values[:1]))
    sizes, kept = list(map(abs, values)), values.copy()
    usual = highest = max(recent.highest, sorted(sizes)[-USUAL_TIMES] if len(sizes) > 2 * USUAL_TIMES else 0.0)
    for place in range(1, len(values) - 1):
        before, size, after = sizes[place - 1 : place + 2]
        is_alone = size > SPIKE_FACTOR * max(before, after, usual) and size > max(before, after) + bounds.least_kw
        is_alone = is_alone or (bounds.drops_out and size < DROP_OUT_SHARE * min(before, after))
        is_alone = is_alone and not (place < had and recent.is_confirmed)
        if not is_alone or size <= bounds.possible_kw:
            highest = max(highest, size)
        if is_alone:
            kept[place] = (values[place - 1] + values[place + 1]) / 2
        if is_alone and place < had:
            withdrawn = Samples(np.array(recent.times_s[1:]), np.array(kept[1:2]))
    newest = RecentMeans(times_s[-2:], tuple(kept[-2:]), is_confirmed, highest)
    return Screened(Samples(samples.times_s, np.array(kept[had:])), newest, withdrawn)
