"""Gaps in a point's values: finding them, and filling the short ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.formats.limits import MAX_STEPS, check_count
from app.formats.series.channels import Channel, holds_forward
from app.model.points import FLAGS, LIMITS, quantity_of
from app.model.series import Flags, Floats, Ints, Series
from app.model.times import DAY_S, HOUR_S


class Gaps(NamedTuple):
    starts_s: Ints
    ends_s: Ints
    short: Flags
    """Whether each is filled in a series."""


def longest_filled_s(point: str, step_s: int, max_gap_minutes: float | None) -> float:
    """An hour or two steps, whichever is longer, but not over three hours. A flag holds for any time."""
    if quantity_of(point) in FLAGS:
        return np.inf
    return min(max(HOUR_S, 2 * step_s), 3 * HOUR_S) if max_gap_minutes is None else max_gap_minutes * 60


def find_gaps(channel: Channel) -> Gaps:
    """A gap at either end of the rows is never short: there is nothing on its far side to fill it from.

    A limit has no gaps: where it is blank, the site file's holds.
    """
    known = ~np.isnan(channel.values)
    starts_s = np.append(channel.cadence.starts_s[0], channel.cadence.ends_s[known])
    ends_s = np.append(channel.cadence.starts_s[known], channel.cadence.ends_s[-1])
    short = ends_s - starts_s <= longest_filled_s(channel.point, channel.cadence.step_s, channel.max_gap_minutes)
    short[-1] = quantity_of(channel.point) in FLAGS
    short[0] = False
    real = (ends_s > starts_s) & (quantity_of(channel.point) not in LIMITS)
    return Gaps(starts_s[real], ends_s[real], short[real])


def filled_series(channel: Channel) -> Series:
    """The channel on its own rows' steps. Short gaps are interpolated, or filled forward for prices and flags."""
    cadence, gaps = channel.cadence, find_gaps(channel)
    if not len(gaps.short) and (cadence.starts_s[1:] == cadence.ends_s[:-1]).all():
        return Series(np.append(cadence.starts_s, cadence.ends_s[-1]), {channel.point: channel.values})
    starts_s, ends_s = gaps.starts_s[gaps.short], gaps.ends_s[gaps.short]
    held = holds_forward(channel.point)
    steps_to_fill = 0 if held else int((ends_s - starts_s).sum()) // cadence.step_s
    check_count(steps_to_fill, MAX_STEPS, channel.file, "steps to fill")
    edges_s, _, values = cut_at(channel, ends_s if held else starts_s, ends_s)
    known = ~np.isnan(values)
    to_fill = np.searchsorted(starts_s, edges_s[:-1], side="right") > np.searchsorted(
        ends_s, edges_s[:-1], side="right"
    )
    if held:
        values[to_fill] = values[np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))][to_fill]
    elif to_fill.any():
        middles_s = (edges_s[:-1] + edges_s[1:]) / 2
        values[to_fill] = np.interp(middles_s[to_fill], middles_s[known], values[known])
    return Series(edges_s, {channel.point: values})


def cut_at(channel: Channel, starts_s: Ints, ends_s: Ints) -> tuple[Ints, Ints, Floats]:
    """Its rows and holes, with these spans cut into steps: their edges, the last row to start, and their values."""
    cadence = channel.cadence
    inner_s = [np.arange(*ends, cadence.step_s) for ends in zip(starts_s, ends_s, strict=True)]
    edges_s = np.unique(np.concatenate([cadence.starts_s, cadence.ends_s, *inner_s]))
    row = np.searchsorted(cadence.starts_s, edges_s[:-1], side="right") - 1
    return edges_s, row, np.where(edges_s[:-1] < cadence.ends_s[row], channel.values[row], np.nan)


def with_leap_day(channel: Channel, day: int) -> Channel:
    """A typical year has no 29 February, which is `day` since 1970, so the day before is repeated."""
    starts_s, ends_s = channel.cadence.starts_s, channel.cadence.ends_s
    is_hole = (starts_s[1:] - ends_s[:-1] >= DAY_S - HOUR_S) & (abs(ends_s[:-1] - day * DAY_S) < DAY_S)
    if not is_hole.any():
        return channel
    at = int(is_hole.argmax()) + 1
    copied = np.flatnonzero((starts_s + DAY_S >= ends_s[at - 1]) & (ends_s + DAY_S <= starts_s[at]))
    rows = np.insert(np.arange(len(starts_s)), at, copied)
    later_s = np.insert(np.zeros(len(starts_s), dtype=np.int64), at, np.full(len(copied), DAY_S))
    return replace(
        channel,
        times_s=channel.times_s[rows] + later_s,
        cadence=channel.cadence._replace(starts_s=starts_s[rows] + later_s, lengths_s=channel.cadence.lengths_s[rows]),
        values=channel.values[rows],
        notes=[*channel.notes, "has no 29 February, so the 28th is repeated"],
    )


def runs(flags: Flags) -> tuple[Ints, Ints]:
    """The first index of each run of true flags, and the index after its last."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return changes[::2], changes[1::2]
