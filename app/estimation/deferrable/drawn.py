"""What a deferrable load has drawn, piece by piece, from the best witness that each piece has had so far.

A piece first counts at what the load was told. Readings take its place whenever they come, and in any order.
"""

from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from app.estimation.meters.running_totals import OVER_RATING, rate_of_total
from app.estimation.state import Drawn, Reading
from app.model.assets.deferrable import DeferrableLoad
from app.model.series import Flags, Floats, Ints, Samples
from app.model.setpoints import Setpoints
from app.model.times import HOUR_S

# Readings are missing where two are further apart than a step, and than this many of the meter's intervals.
LATE_INTERVALS = 1.5
SLOWEST_METER_S = HOUR_S


class Witness(IntEnum):
    """Each outranks those above it. The values are stored."""

    ORDERS = 0
    FLAG = 1
    TOTAL = 2
    POWER = 3


def nothing_drawn(from_s: int) -> Drawn:
    return Drawn(np.array([from_s], np.int64), np.zeros(0), np.zeros(0, np.int64))


def with_orders(drawn: Drawn, load: DeferrableLoad, previous: Setpoints | None, time_s: int) -> Drawn:
    """Carried on to `time_s`. Beyond the last step that it was sent, it is taken to have stopped."""
    from_s, steps = int(drawn.edges_s[-1]), (previous, *previous.next_steps) if previous else ()
    drawn = Drawn(np.append(drawn.edges_s, time_s), np.append(drawn.kw, 0.0), np.append(drawn.witness, Witness.ORDERS))
    for step in steps:
        if (start_s := max(step.valid_from_s, from_s)) < (end_s := min(step.valid_until_s, time_s)):
            drawn = cut(drawn, np.array([start_s, end_s]))
            drawn.kw[drawn.edges_s.searchsorted(start_s)] = min(step.values.get(load.points.kw, 0.0), load.max_kw)
    return drawn


def with_power(drawn: Drawn, load: DeferrableLoad, samples: Samples, interval_s: int, step_s: int) -> Drawn:
    starts_s = _starts_s(drawn, samples.times_s, interval_s, step_s)
    drawn, sample, is_new = _laid_under(drawn, starts_s, samples.times_s, Witness.POWER)
    return _replaced(drawn, is_new, _possible_kw(load, samples.values)[sample], Witness.POWER)


def with_corrections(drawn: Drawn, load: DeferrableLoad, starts_s: Ints, samples: Samples) -> Drawn:
    """These take the place of whatever was counted."""
    drawn, sample, is_covered = _laid_under(drawn, starts_s, samples.times_s, Witness.POWER + 1)
    return _replaced(drawn, is_covered, _possible_kw(load, samples.values)[sample], Witness.POWER)


def with_flags(drawn: Drawn, load: DeferrableLoad, flags: Samples, before: Reading | None, step_s: int) -> Drawn:
    """Between two readings of `running` that agree, it drew nothing, or else at least its least."""
    times_s, is_on = flags.times_s, flags.values > 0.5
    if before and before.time_s < times_s[0]:
        times_s, is_on = np.append(before.time_s, times_s), np.append(before.value > 0.5, is_on)
    if not (agrees := (is_on[1:] == is_on[:-1]) & (np.diff(times_s) <= LATE_INTERVALS * step_s)).any():
        return drawn
    drawn, sample, is_new = _laid_under(drawn, times_s[:-1][agrees], times_s[1:][agrees], Witness.FLAG)
    return _replaced(drawn, is_new, is_on[1:][agrees][sample] * np.maximum(drawn.kw, load.min_kw), Witness.FLAG)


def with_totals(drawn: Drawn, load: DeferrableLoad, totals: Samples, before: Reading | None) -> Drawn:
    """What a total has gained, beyond what `kw` explains, is spread as the orders were, or else evenly."""
    if (rate := rate_of_total(before, totals, load.max_kw)) is None or not (known := ~np.isnan(rate.values)).any():
        return drawn
    starts_s = np.append(before.time_s if before else 0, totals.times_s)[-len(known) - 1 : -1][known]
    drawn, sample, is_covered = _laid_under(drawn, starts_s, rate.times_s[known], Witness.POWER + 1)
    lengths_s, is_new = np.diff(drawn.edges_s), is_covered & (drawn.witness < Witness.TOTAL)

    def over_its_span(amounts: Floats | Ints, among: Flags) -> Floats:
        return np.asarray(np.bincount(sample, amounts * among), float)[sample]

    gained_kws = rate.values[known][sample] * over_its_span(lengths_s, is_covered)
    left_kws = np.maximum(gained_kws - over_its_span(drawn.kw * lengths_s, is_covered & ~is_new), 0.0)
    told_kws, open_s = over_its_span(drawn.kw * lengths_s, is_new), over_its_span(lengths_s, is_new)
    as_told_kws = np.minimum(left_kws, OVER_RATING * told_kws)
    kw = drawn.kw * as_told_kws / np.where(told_kws, told_kws, 1.0) + (left_kws - as_told_kws) / np.maximum(open_s, 1)
    return _replaced(drawn, is_new, kw, Witness.TOTAL)


def cut(drawn: Drawn, times_s: Ints) -> Drawn:
    """The same, with an edge at each of these times that lies within it."""
    edges_s = np.union1d(drawn.edges_s, times_s.clip(drawn.edges_s[0], drawn.edges_s[-1]))
    piece = drawn.edges_s.searchsorted(edges_s[:-1], side="right") - 1
    return Drawn(edges_s, drawn.kw[piece], drawn.witness[piece])


def between(drawn: Drawn, from_s: int, to_s: int) -> Drawn:
    drawn = cut(drawn, np.array([from_s, to_s]))
    first, last = drawn.edges_s.searchsorted(np.clip((from_s, to_s), drawn.edges_s[0], drawn.edges_s[-1]))
    return Drawn(drawn.edges_s[first : last + 1], drawn.kw[first:last], drawn.witness[first:last])


def kwh_until(drawn: Drawn, times_s: Iterable[int]) -> Floats:
    kwh = np.append(0.0, np.cumsum(drawn.kw * np.diff(drawn.edges_s))) / HOUR_S
    return np.asarray(np.interp(list(times_s), drawn.edges_s, kwh), float)


def thinned(drawn: Drawn, marks_s: Ints) -> Drawn:
    """With the same energy between any two marks. What meters have shown is averaged, to keep it small."""
    drawn = cut(drawn, marks_s)
    starts_s, lengths_s = drawn.edges_s[:-1], np.diff(drawn.edges_s)
    begins = np.isin(starts_s, marks_s) | (np.diff(drawn.witness, prepend=-1) != 0) | (drawn.witness < Witness.TOTAL)
    firsts = np.flatnonzero(begins)
    kw = (np.add.reduceat(drawn.kw * lengths_s, firsts) / np.add.reduceat(lengths_s, firsts)).round(7)
    differs = (np.diff(kw, prepend=-1.0) != 0) | (np.diff(drawn.witness[firsts], prepend=-1) != 0)
    kept = firsts[differs]
    return Drawn(np.append(starts_s[kept], drawn.edges_s[-1]), kw[differs], drawn.witness[kept])


def _possible_kw(load: DeferrableLoad, kw: Floats) -> Floats:
    return kw.clip(0.0, OVER_RATING * load.max_kw)


def _starts_s(drawn: Drawn, times_s: Ints, interval_s: int, step_s: int) -> Ints:
    """A sample stands for the time since the one before it, or after a gap for one of the meter's intervals."""
    heard_s = drawn.edges_s[1:][(drawn.witness == Witness.POWER) & (drawn.edges_s[:-1] < times_s[0])]
    spans_s = np.diff(times_s, prepend=min(heard_s.max(initial=0), times_s[0]))
    usual_s = np.maximum(np.append(interval_s, spans_s[:-1]), np.append(spans_s[1:], 0))
    if not len(heard_s) and len(times_s) > 1:  # the first has none before it, which says nothing of the meter's rate
        usual_s[:2] = spans_s[1], spans_s[1:3].min()
    usual_s = np.minimum(usual_s, max(SLOWEST_METER_S, step_s))
    return times_s - np.where(spans_s <= np.maximum(LATE_INTERVALS * usual_s, step_s), spans_s, usual_s)


def _laid_under(drawn: Drawn, starts_s: Ints, ends_s: Ints, rank: int) -> tuple[Drawn, Ints, Flags]:
    """Cut to fit these spans, with each piece's span, and whether it is in that and has a witness below `rank`."""
    drawn = cut(drawn, np.append(starts_s, ends_s))
    span = np.minimum(ends_s.searchsorted(drawn.edges_s[1:]), len(ends_s) - 1)
    is_within = (starts_s[span] <= drawn.edges_s[:-1]) & (drawn.edges_s[1:] <= ends_s[span])
    return drawn, span, is_within & (drawn.witness < rank)


def _replaced(drawn: Drawn, where: Flags, kw: Floats, witness: Witness) -> Drawn:
    return Drawn(drawn.edges_s, np.where(where, kw, drawn.kw), np.where(where, int(witness), drawn.witness))
