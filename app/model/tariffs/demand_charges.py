"""Charges on the highest import of a billing period."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from app.model.base import Conflicts, Id, NonNegative, Part, Positive, PositiveShare
from app.model.hours import Hours

MAX_TIERS = 20


def _divides_an_hour(minutes: int) -> int:
    if 60 % minutes:
        raise ValueError(f"must divide an hour (got {minutes})")
    return minutes


IntervalMinutes = Annotated[int, Field(ge=1, le=60), AfterValidator(_divides_an_hour)]


def price_changes(base_price: float, tiers: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """From each tier's threshold and price, to its threshold and how much the price changes there."""
    prices = [base_price, *(price for _, price in tiers)]
    return [(above, price - below) for (above, price), below in zip(tiers, prices, strict=False)]


def surcharge(amount: float, base_price: float, tiers: Sequence[tuple[float, float]]) -> float:
    """What tiers add to the cost of an amount at its base price."""
    return sum(change * max(amount - above, 0.0) for above, change in price_changes(base_price, tiers))


def rising_thresholds(tiers: Sequence[tuple[float, float]], field: str) -> Conflicts:
    for index in range(1, len(tiers)):
        if tiers[index][0] <= tiers[index - 1][0]:
            yield ("tiers", index, field), f"must be above that of the tier before ({tiers[index - 1][0]:g})"


class DemandCharge(Part):
    price_per_kw: NonNegative
    """Paid on the highest import in the billing period."""
    period: Literal["month", "day"] = "month"
    peak_so_far_kw: NonNegative = 0
    """The peak already reached in the period in which a plan, or live control, begins."""
    interval_minutes: IntervalMinutes | None = None
    """The peak is the highest mean over such an interval. Without it, that of any step."""


class DemandTier(Part):
    above_kw: Positive
    price_per_kw: NonNegative


class Ratchet(Part):
    """A month is billed on at least `share` of the highest peak of the `months` before it."""

    share: PositiveShare
    months: int = Field(default=11, ge=1, le=36)
    past_peaks_kw: dict[str, NonNegative] = Field(default_factory=dict, max_length=120)
    """By month, such as 2026-07: the peaks from before a plan, or live control, begins."""

    def looks_back(self, month: str, earlier: str) -> bool:
        """Whether the earlier month's peak counts toward this month's floor."""
        (year, number), (then_year, then_number) = (map(int, label.split("-")) for label in (month, earlier))
        return 0 < 12 * (year - then_year) + number - then_number <= self.months

    def conflicts(self) -> Conflicts:
        for label in self.past_peaks_kw:
            if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", label):
                yield ("past_peaks_kw", label), "must be a month such as 2026-07"


class TariffDemandCharge(DemandCharge):
    name: Id | None = None
    """Its line on the bill. By default it is named after the periods of `during`."""
    interval_minutes: IntervalMinutes | None = 15
    """The peak is the highest mean over such an interval."""
    during: tuple[Id, ...] = Field(default=(), max_length=500)
    """The names of the periods in which it counts. With neither this nor `hours`, it always does."""
    hours: tuple[Hours, ...] = Field(default=(), max_length=500)
    """The hours in which it counts, where those are not the periods'."""
    tiers: tuple[DemandTier, ...] = Field(default=(), max_length=MAX_TIERS)
    ratchet: Ratchet | None = None

    @property
    def tier_prices(self) -> list[tuple[float, float]]:
        return [(tier.above_kw, tier.price_per_kw) for tier in self.tiers]

    @cached_property
    def dearest_per_kw(self) -> float:
        return max([self.price_per_kw, *(tier.price_per_kw for tier in self.tiers)])

    def cost(self, billed_kw: float) -> float:
        return self.price_per_kw * billed_kw + surcharge(billed_kw, self.price_per_kw, self.tier_prices)

    def floor_kw(self, period: str, peaks_kw: Mapping[str, float]) -> float:
        """The least that a period is billed on, by the ratchet. `peaks_kw` is by period, and wins over the file's."""
        if not (ratchet := self.ratchet):
            return 0.0
        known_kw = {**ratchet.past_peaks_kw, **peaks_kw}
        earlier_kw = (kw for earlier, kw in known_kw.items() if ratchet.looks_back(period, earlier))
        return ratchet.share * max(earlier_kw, default=0.0)

    def conflicts(self) -> Conflicts:
        yield from rising_thresholds(self.tier_prices, "above_kw")
        if self.during and self.hours:
            yield ("hours",), "give either during or hours"
        if self.ratchet and self.period != "month":
            yield ("ratchet",), "needs a period of a month"
