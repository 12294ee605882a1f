"""The primitive that is switched on and off."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.model.series import Amount, Flags, Floats, least_of, most_of
from app.planning.couplings import EnergyNeed
from app.planning.primitives.base import ZERO_KW, Primitive


class RunState(NamedTuple):
    running: bool
    kw: float
    for_minutes: float
    """How long it has been running, or stopped."""
    lead_minutes: float = 0.0
    """How long a stopped unit needs before it can give output."""


@dataclass(frozen=True, eq=False, kw_only=True, init=False)
class CommittedUnit(Primitive):
    """Something that is switched on and off. It has its range and its reserve only while it is on."""

    running_point: str
    initial: RunState
    must_on: Flags
    must_off: Flags
    ramp_up_kw: Floats
    """With `ramp_down_kw`, the most that the power changes into each step; infinite where there is no limit."""
    ramp_down_kw: Floats
    departure_price: Floats
    """For an hour: where above 0 the price of running, and where below 0 that of not running."""
    no_load_cost_per_hour: float = 0.0
    cost_per_kw2h: float = 0.0
    start_cost: float = 0.0
    cold_start_cost: float = 0.0
    """Where it is the higher, it replaces `start_cost` after more than `cold_after_minutes` off."""
    cold_after_minutes: float = 0.0
    stop_cost: float = 0.0
    min_up_minutes: float = 0.0
    min_down_minutes: float = 0.0
    start_minutes: float = 0.0
    grid_forming: bool = False
    needs: tuple[EnergyNeed, ...] = ()
    need_price: float = 0.0
    """For a unit that draws: the price of each kWh that a need goes without."""
    scheduled_kwh: Floats | None = None
    """What a schedule has it draw in each step, where that is to be kept to."""

    def hourly_cost(self, kw: Amount, step: int | slice = slice(None)) -> Floats:
        """Without `emission_price`."""
        return np.asarray(self.no_load_cost_per_hour + kw * (self.feed_price[step] + self.cost_per_kw2h * kw))

    @property
    def early_stop_price(self) -> Floats:
        """The hourly penalty for stopping a unit that draws before its minimum up time, as a shortage may require."""
        return 2 * self.need_price * -self.high_kw

    @property
    def modulated(self) -> Flags:
        """The steps in which it draws with no least power, and so runs just if it has a power."""
        return np.asarray((self.sign < 0) & (self.high_kw == 0))

    def running_flags(self, planned: Mapping[str, Floats]) -> Floats:
        kw, flags = planned[self.kw_point], planned[self.running_point]
        return np.where(self.modulated[: len(kw)], kw >= ZERO_KW, flags)

    @property
    def most_kw(self) -> float:
        """The highest power that it has in any step, or before the first."""
        return max(most_of(self.high_kw), self.initial.kw)

    @property
    def is_ramp_limited(self) -> bool:
        least_kw = min(least_of(self.ramp_up_kw), least_of(self.ramp_down_kw))
        return least_kw < np.inf and least_kw < self.most_kw

    @property
    def full_load_price(self) -> float:
        """What a kWh costs at its highest output, without `emission_price`."""
        most_kw = most_of(self.high_kw)
        return float(self.hourly_cost(most_kw, 0)) / (most_kw or 1.0)

    def start_cost_after(self, off_minutes: float) -> float:
        return max(self.start_cost, self.cold_start_cost) if off_minutes > self.cold_after_minutes else self.start_cost

    def ramp_range_kw(self, step: int, was_kw: float) -> tuple[float, float]:
        """What it can reach if it runs, from its power in the step before.

        A start always reaches `low_kw`, and a `high_kw` that falls faster than the ramp takes the unit down with it.
        """
        low_kw, high_kw = float(self.low_kw[step]), float(self.high_kw[step])
        rise_kw, fall_kw = float(self.ramp_up_kw[step]), float(self.ramp_down_kw[step])
        return min(max(low_kw, was_kw - fall_kw), high_kw), min(high_kw, max(was_kw + rise_kw, low_kw))

    def first_range_kw(self) -> tuple[float, float]:
        return self.ramp_range_kw(0, self.initial.kw)

    def marginal_price(self, kw: Floats | float) -> Floats:
        return self.feed_price + 2 * self.cost_per_kw2h * kw + self.emission_price
