"""What a deferrable load's needs ask of a problem's steps, and what a plan delivers to each."""

from collections.abc import Iterable, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from app.model.assets.deferrable import DeferrableLoad, Need
from app.model.series import Floats, Ints
from app.model.times import HOUR_S
from app.planning.primitives import RunState


class DueNeed(NamedTuple):
    need: Need
    first: int
    stop: int
    """With `first`, the steps that lie wholly in its window."""
    least_kwh: float
    """With less than this in those steps, the deadline is missed."""
    kwh: float
    """What a plan is to give it: an amount that the load can draw."""


def due_needs(
    load: DeferrableLoad, needs: Iterable[Need], edges_s: Ints, state: RunState, switch_s: int | None
) -> list[DueNeed]:
    """With the earliest deadline first. `switch_s` is the control step, in live control.

    A need that ends after the last step can leave to that time all that fits. In live control it leaves only that
    time's share, or it would always be put off to the last hours, whatever those cost.
    """
    start_s, end_s, found = int(edges_s[0]), int(edges_s[-1]), list[DueNeed]()
    step_hours = (switch_s or int(edges_s[1]) - start_s) / HOUR_S
    for need in sorted((each for each in needs if each.asset == load.id), key=lambda each: (each.until_s, each.from_s)):
        if need.from_s >= end_s or need.until_s <= start_s:
            continue
        first = int(edges_s.searchsorted(need.from_s))
        stop, later_s = max(int(edges_s.searchsorted(need.until_s, "right")) - 1, first), max(need.until_s - end_s, 0)
        kwh = least_kwh = max(need.kwh - load.max_kw * later_s / HOUR_S, 0.0)
        if switch_s:
            kwh = max(kwh, need.kwh * (1 - later_s / (need.until_s - max(need.from_s, start_s))))
            kwh = max(kwh, min(need.kwh, load.max_kw * step_hours) * (not first))  # or its end would taper off for ever
        run_minutes = load.min_up_minutes - (state.for_minutes if state.running and not first else 0.0)
        # A run for a need within this one's window serves both, so only their sum has to be drawable.
        inner = [each for each in found if each.first >= first]
        whole_kwh = _drawable_kwh(load, kwh + sum(min(e.kwh, e.need.kwh) for e in inner), step_hours, run_minutes)
        window_kwh = load.max_kw * float(edges_s[stop] - edges_s[first]) / HOUR_S
        whole_kwh = min(whole_kwh - sum(each.kwh for each in inner), max(window_kwh, kwh))
        if kwh > 0:
            found.append(DueNeed(need, first, stop, least_kwh, max(whole_kwh, 0.0)))
    return found


def _drawable_kwh(load: DeferrableLoad, kwh: float, step_hours: float, run_minutes: float) -> float:
    """Rounded up to whole steps at its least power, and to its least run."""
    steps = ceil(max(kwh / load.max_kw, run_minutes / 60) / step_hours - 1e-9)
    return max(kwh, steps * step_hours * load.min_kw)


def share_out(due: Sequence[DueNeed], wanted_kwh: Sequence[float], drawn_kwh: Floats) -> tuple[list[float], float]:
    """What each need gets of the energy drawn in each step, and what is left over.

    The earliest deadline takes the earliest energy, which meets as much as any sharing could.
    """
    left_kwh, given = drawn_kwh.copy(), []
    for each, kwh in zip(due, wanted_kwh, strict=True):
        own_kwh = left_kwh[each.first : each.stop]
        taken_kwh = np.diff(np.minimum(own_kwh.cumsum(), kwh), prepend=0.0)
        own_kwh -= taken_kwh
        given.append(float(taken_kwh.sum()))
    return given, float(left_kwh.sum())


def missed_needs(due: Sequence[DueNeed], drawn_kwh: Floats) -> list[tuple[Need, float]]:
    """Those whose deadline this energy would miss, each with what it would lack."""
    given, _ = share_out(due, [each.least_kwh for each in due], drawn_kwh)
    lacking = (
        (each.need, each.need.left_kwh(each.need.kwh - each.least_kwh + kwh))
        for each, kwh in zip(due, given, strict=True)
    )
    return [(need, kwh) for need, kwh in lacking if kwh]
