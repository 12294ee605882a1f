"""The primitives that join steps, or join other primitives: needs, peaks, tiers, caps and limits."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from app.model.series import Flags, Floats, Ints
from app.model.tariffs.intervals import Intervals

UNNEEDED_SHARE = 0.1
"""Of the price of a kWh that a need goes without: the price of one that no need asks for."""

PriceSteps = tuple[tuple[float, float], ...]
"""Thresholds of an amount, each with the change in its price from there on."""


class EnergyNeed(NamedTuple):
    """Energy to be drawn in steps `first` up to `stop`. A kWh counts toward one need only."""

    first: int
    stop: int
    kwh: float


class PricedPeak(NamedTuple):
    """A demand charge in one billing period: the highest mean power fed is paid for above `reached_kw`."""

    name: str
    span: slice
    """The period's steps."""
    intervals: Intervals
    reached_kw: float
    price_per_kw: float
    price_steps: PriceSteps = ()
    """Counted from `reached_kw`."""
    ratchet_share: float = 0.0
    ratchet_on: tuple[int, ...] = ()
    """The places of earlier peaks, of which at least that share is paid for."""

    @property
    def steps(self) -> Ints:
        """Those that count."""
        return np.unique(self.intervals.step)

    def price_at(self, kw: float) -> float:
        return self.price_per_kw + sum(change for above, change in self.price_steps if kw >= self.reached_kw + above)

    def cost(self, kw: Floats) -> Floats:
        """Of raising the peak to these levels."""
        rise_kw = kw - self.reached_kw
        return sum(
            (change * (rise_kw - above).clip(0.0) for above, change in self.price_steps), self.price_per_kw * rise_kw
        )

    def allowance(self, shape_kw: Floats) -> tuple[Floats, Floats]:
        """By step, a scale and an offset: feeding `scale × peak + offset` in each step brings each mean to that peak.

        Within an interval, power rises and falls as `shape_kw` does. Room that other steps leave is used only for a
        burst in that shape, or import would swing within each interval. The offset is infinite where no step counts.
        """
        interval, step, share, *_ = self.intervals
        ahead = np.bincount(interval, share)[interval]
        scale, offset_kw = np.zeros(len(shape_kw)), np.full(len(shape_kw), np.inf)
        by_entry_kw = shape_kw[step] - self.intervals.means_kw(shape_kw)[interval] / ahead
        burst_kw = np.maximum(shape_kw[step] - self.reached_kw, 0.0)
        has_room = self.reached_kw / ahead + by_entry_kw > self.reached_kw + burst_kw
        ahead, by_entry_kw = np.where(has_room, 1.0, ahead), np.where(has_room, burst_kw, by_entry_kw)
        # A step that lies in two intervals keeps to the tighter, which is written last.
        order = np.argsort(-(self.reached_kw / ahead + by_entry_kw), kind="stable")
        scale[step[order]], offset_kw[step[order]] = 1 / ahead[order], by_entry_kw[order]
        return scale, offset_kw


def ceilings_kw(peaks: Sequence[PricedPeak], shape_kw: Floats) -> Floats:
    """By step, the most that can be fed without raising any of these peaks."""
    found_kw = np.full(len(shape_kw), np.inf)
    for peak in (each for each in peaks if each.price_per_kw or each.price_steps):
        scale, offset_kw = peak.allowance(shape_kw)
        found_kw = np.minimum(found_kw, scale * peak.reached_kw + offset_kw)
    return found_kw.clip(0.0)


class PricedEnergy(NamedTuple):
    """Tiers: the price of the energy fed in a span of steps changes as that passes each threshold."""

    span: slice
    price_steps: PriceSteps


class EnergyCap(NamedTuple):
    """In steps `first` up to `stop`, the sum of weight × kWh fed costs `price` for each unit above `most`."""

    weights: Mapping[str, float]
    """By primitive id."""
    first: int
    stop: int
    most: float
    price: float


class PowerLimit(NamedTuple):
    """In one step, the sum of coefficient × planned `kw` point is at most `upper`, unless nothing can hold that."""

    step: int
    coefficients: Mapping[str, float]
    upper: float


class CostToGo(NamedTuple):
    """What the time after the last step is expected to cost, on top of the stores' own `end_value`."""

    store_ids: Sequence[str]
    levels_kwh: Floats
    """Of the energy that those stores could deliver together."""
    sets: Flags
    """[set, committed unit]: what ran in the last step."""
    cost: Floats
    """[set, level]"""
