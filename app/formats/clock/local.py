"""Local times to epoch seconds, across both daylight-saving changes."""

from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from app.model.series import Flags, Floats, Ints
from app.model.times import DAY_S, HOUR_S

_CHANGE_GRID_S = 900
"""Clocks change on a quarter of an hour."""


class LocalizedTimes(NamedTuple):
    times_s: Floats
    """NaN where the time is skipped or undecided."""
    skipped: Flags
    undecided: Flags
    """In the repeated hour, with nothing to tell which pass it is."""
    lone: Flags
    """In a repeated hour that the file has only once. It is taken as the first pass."""


def offsets_s(wall_s: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """The offset before and after any change at each time. They differ only in a skipped or a repeated hour."""
    slots, index = np.unique(np.nan_to_num(wall_s) // _CHANGE_GRID_S, return_inverse=True)
    start = datetime(1970, 1, 1, tzinfo=UTC).replace(tzinfo=zone)
    moments = [start + timedelta(seconds=slot * _CHANGE_GRID_S) for slot in slots.tolist()]
    before, after = (
        np.array([(moment.replace(fold=fold).utcoffset() or timedelta()).total_seconds() for moment in moments])
        for fold in (0, 1)
    )
    return before[index], after[index]


def place(wall_s: Floats, zone: tzinfo, groups: Ints) -> LocalizedTimes:
    """The order of the rows, within each group (one tag's rows), tells the two passes of the repeated hour apart."""
    before_s, after_s = offsets_s(wall_s, zone)
    skipped, repeated = before_s < after_s, before_s > after_s
    second, undecided, lone = np.zeros((3, len(wall_s)), dtype=bool)
    for group in np.unique(groups[repeated]):
        rows = np.flatnonzero((groups == group) & ~np.isnan(wall_s))
        moves = np.sign(np.diff(wall_s[rows]))
        rows = rows[::-1] if moves.sum() < 0 else rows
        for night in np.unique((wall_s[rows[repeated[rows]]] + DAY_S / 2) // DAY_S):
            inside = np.flatnonzero(repeated[rows] & ((wall_s[rows] + DAY_S / 2) // DAY_S == night))
            passes = _second_pass(wall_s[rows], inside)
            undecided[rows[inside]] = passes is None
            if passes is not None:
                second[rows[inside]] = passes
                lone[rows[inside]] = not passes.any() and inside[-1] < len(rows) - 1
    times_s = wall_s - np.where(second, after_s, before_s)
    return LocalizedTimes(np.where(skipped | undecided, np.nan, times_s), skipped, undecided, lone)


def _second_pass(wall_s: Floats, inside: Ints) -> Flags | None:
    """Which of the rows `inside` the repeated hour are in its second pass; None if their order does not tell."""
    first, last, hour_s = inside[0], inside[-1], wall_s[inside]
    earlier, later = wall_s[max(first - 3, 0) : first], wall_s[last + 1 : last + 4]
    if last - first >= len(inside) or (earlier > hour_s.min()).any() or (later < hour_s.max()).any():
        return None
    _, firsts, counts = np.unique(hour_s, return_index=True, return_counts=True)
    steps_back = np.flatnonzero(np.diff(hour_s) < 0)
    if len(steps_back) == 1:
        return np.arange(len(inside)) > int(steps_back[0])
    if len(steps_back) or counts.max() > 2:
        return None
    if counts.min() == 2:
        return ~np.isin(np.arange(len(inside)), firsts)
    if len(earlier) and hour_s[0] - earlier[-1] <= 3 * HOUR_S:
        return np.zeros(len(inside), dtype=bool)
    return np.ones(len(inside), dtype=bool) if len(later) and not len(earlier) else None
