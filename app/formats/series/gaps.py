"""Gaps in a point's values: finding them, and filling the short ones."""

from typing import NamedTuple

import numpy as np

from app.formats.limits import MAX_STEPS, check_count
from app.formats.series.tracks import Track, holds_forward
from app.model.points import FLAGS, quantity_of
from app.model.series import Flags, Ints, Series
from app.model.times import HOUR_S


class Gaps(NamedTuple):
    starts_s: Ints
    ends_s: Ints
    short: Flags
    """Whether each is filled in a series."""


def longest_filled_s(track: Track) -> float:
    """An hour or two steps, whichever is longer, but not over three hours. A flag holds for any time."""
    if quantity_of(track.point) in FLAGS:
        return np.inf
    if track.max_gap_minutes is not None:
        return track.max_gap_minutes * 60
    return min(max(HOUR_S, 2 * track.cadence.step_s), 3 * HOUR_S)


def find_gaps(track: Track) -> Gaps:
    """A gap at either end of the rows is never short: there is nothing on its far side to fill it from."""
    known = ~np.isnan(track.values)
    starts_s = np.append(track.cadence.starts_s[0], track.cadence.ends_s[known])
    ends_s = np.append(track.cadence.starts_s[known], track.cadence.ends_s[-1])
    short = ends_s - starts_s <= longest_filled_s(track)
    short[-1] = quantity_of(track.point) in FLAGS
    short[0] = False
    real = ends_s > starts_s
    return Gaps(starts_s[real], ends_s[real], short[real])


def filled_series(track: Track) -> Series:
    """The track on its own rows' steps. Short gaps are filled along a straight line, or held for prices and flags."""
    cadence, gaps = track.cadence, find_gaps(track)
    if not len(gaps.short):
        return Series(np.append(cadence.starts_s, cadence.ends_s[-1]), {track.point: track.values})
    starts_s, ends_s = gaps.starts_s[gaps.short], gaps.ends_s[gaps.short]
    held = holds_forward(track.point)
    check_count(0 if held else int((ends_s - starts_s).sum()) // cadence.step_s, MAX_STEPS, track.file, "steps to fill")
    inner_s = [] if held else [np.arange(*ends, cadence.step_s) for ends in zip(starts_s, ends_s, strict=True)]
    edges_s = np.unique(np.concatenate([cadence.starts_s, cadence.ends_s, *inner_s]))
    row = np.searchsorted(cadence.starts_s, edges_s[:-1], side="right") - 1
    values = np.where(edges_s[:-1] < cadence.ends_s[row], track.values[row], np.nan)
    known = ~np.isnan(values)
    to_fill = np.searchsorted(starts_s, edges_s[:-1], side="right") > np.searchsorted(
        ends_s, edges_s[:-1], side="right"
    )
    if held:
        values[to_fill] = values[np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))][to_fill]
    elif to_fill.any():
        middles_s = (edges_s[:-1] + edges_s[1:]) / 2
        values[to_fill] = np.interp(middles_s[to_fill], middles_s[known], values[known])
    return Series(edges_s, {track.point: values})


def runs(flags: Flags) -> list[tuple[int, int]]:
    """The first index of each run of true flags, and the index after its last."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))
