"""A tariff: prices by season, day and hour, and what is charged on top of them."""

from calendar import month_name
from collections.abc import Callable, Sequence
from datetime import date, tzinfo
from functools import cached_property, lru_cache
from math import gcd
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from app.model.base import Conflicts, Id, NonNegative, Number, Part, Positive
from app.model.hours import DAY_MINUTES, DAYS, OFFSET_S, Hours, LocalTimes
from app.model.points import unknown_point
from app.model.series import Flags, Floats, Ints, merged_edges
from app.model.tariffs.demand_charges import MAX_TIERS, TariffDemandCharge, rising_thresholds, surcharge
from app.model.times import DAY_S

NO_PERIOD = -1


def _not_a_number(day: object) -> object:
    if isinstance(day, int | float):  # it would be read as seconds since the epoch
        raise ValueError(f"must be a date such as 2026-07-03 (got {day})")
    return day


class EnergyTier(Part):
    above_kwh: Positive
    """Of the month's import, in all periods together."""
    import_price: Number


class Period(Hours):
    name: Id | None = None
    """Its line on the bill. Several periods may share one."""
    import_price: Number | None = None
    export_price: Number | None = None
    tiers: tuple[EnergyTier, ...] = Field(default=(), max_length=MAX_TIERS)

    @property
    def tier_prices(self) -> list[tuple[float, float]]:
        return [(tier.above_kwh, tier.import_price) for tier in self.tiers]

    def tier_cost(self, month_kwh: float) -> float:
        """What its tiers would add to a month's import, if all of that fell in this period."""
        return surcharge(month_kwh, self.import_price or 0.0, self.tier_prices)

    def conflicts(self) -> Conflicts:
        yield from rising_thresholds(self.tier_prices, "above_kwh")
        if self.tiers and self.import_price is None:
            yield ("tiers",), "need an import_price for the energy below the first"


class PeriodShares(NamedTuple):
    """Steps cut wherever a period begins: each piece's step, its period's place, and its share of the step."""

    step: Ints
    period: Ints
    share: Floats

    def mean(self, by_period: Sequence[float | None], otherwise: float | None) -> Floats:
        """By step. `otherwise` stands in where there is no period or no value, and without it the mean is NaN."""
        values = np.array([otherwise if value is None else value for value in (*by_period, None)], float)
        return np.asarray(np.bincount(self.step, values[self.period] * self.share), float)


class Tariff(Part):
    periods: tuple[Period, ...] = Field(default=(), max_length=1000)
    """In local time. The first that matches counts."""
    holidays: tuple[Annotated[date, BeforeValidator(_not_a_number)], ...] = Field(default=(), max_length=2000)
    """They count as weekend days."""
    import_adder_per_kwh: Number = 0
    """On top of every import price, a series' too."""
    demand_charges: tuple[TariffDemandCharge, ...] = Field(default=(), max_length=50)
    fixed_per_day: NonNegative = 0
    fixed_per_month: NonNegative = 0
    import_so_far_kwh: NonNegative = 0
    """For tiers: what has already been imported in the month in which a plan, or live control, begins."""

    @cached_property
    def has_tiers(self) -> bool:
        return any(period.tiers for period in self.periods)

    def periods_at(self, local: LocalTimes) -> Ints:
        """The place of the period that counts at each time."""
        found = np.full(len(local.minute), NO_PERIOD)
        for place, period in reversed(list(enumerate(self.periods))):
            found[period.cover(local)] = place
        return found

    def period_shares(self, edges_s: Ints, zone: tzinfo) -> PeriodShares:
        first_s, last_s = int(edges_s[0]), int(edges_s[-1])
        begins_s, places = self._changes(first_s // DAY_S, last_s // DAY_S + 1, zone)
        cuts_s = merged_edges([edges_s, begins_s[(first_s < begins_s) & (begins_s < last_s)]])
        step = edges_s.searchsorted(cuts_s[:-1], side="right") - 1
        period = places[begins_s.searchsorted(cuts_s[:-1], side="right") - 1]
        return PeriodShares(step, period, (cuts_s[1:] - cuts_s[:-1]) / (edges_s[1:] - edges_s[:-1])[step])

    @cached_property
    def _changes(self) -> Callable[[int, int, tzinfo], tuple[Ints, Ints]]:
        """Control asks about the same few spans of days at every step."""
        return lru_cache(maxsize=8)(self._find_changes)

    def _find_changes(self, first_day: int, stop_day: int, zone: tzinfo) -> tuple[Ints, Ints]:
        """Within these days since the epoch: their start and each time at which the period changes, and its place."""
        grain_s = gcd(OFFSET_S, *(60 * minute for period in self.periods for minute in period.minutes))
        times_s = np.arange(first_day * DAY_S, stop_day * DAY_S, grain_s if self.periods else DAY_S)
        places = self.periods_at(LocalTimes.of(times_s, zone, self.holidays))
        begins = np.append(True, places[1:] != places[:-1])
        return times_s[begins], places[begins]

    def counts(self, charge: TariffDemandCharge, times_s: Ints, zone: tzinfo) -> Flags:
        """Whether each time is within a demand charge's hours."""
        if not (charge.during or charge.hours):
            return np.ones(len(times_s), bool)
        local = LocalTimes.of(times_s, zone, self.holidays)
        if charge.hours:
            return np.asarray(np.any([hours.cover(local) for hours in charge.hours], axis=0))
        return np.array([*(period.name in charge.during for period in self.periods), False])[self.periods_at(local)]

    def tier_costs(self, period_kwh: Floats, before_kwh: float = 0.0) -> Floats:
        """By period: what tiers add for this import, in a month that has had `before_kwh`.

        Each period's energy is spread over the tiers in the same shares as the month's. `period_kwh` has one more
        place than there are periods, for the hours that none covers.
        """
        kwh = float(period_kwh.sum())
        added = [period.tier_cost(before_kwh + kwh) - period.tier_cost(before_kwh) for period in self.periods]
        return np.asarray(np.array([*added, 0.0]) * period_kwh / (kwh or 1.0))

    def unpriced_hour(self) -> str | None:
        """The first that has no import price, in words, if others have one."""
        priced = np.array([*(period.import_price is not None for period in self.periods), False])
        local = self._every_change()
        if not priced.any() or (covered := priced[self.periods_at(local)]).all():
            return None
        month, weekday, minute = (int(each[covered.argmin()]) for each in local)
        return f"{minute // 60:02}:{minute % 60:02} on {DAYS[weekday]} in {month_name[month]}"

    def _every_change(self) -> LocalTimes:
        """On each day of the week in each month: midnight, and the times at which a period begins or ends."""
        minutes = np.unique([0, *(minute % DAY_MINUTES for period in self.periods for minute in period.minutes)])
        return LocalTimes(*(each.ravel() for each in np.meshgrid(range(1, 13), range(7), minutes, indexing="ij")))

    def _hidden_periods(self) -> Conflicts:
        """One for all other hours may well have none left."""
        counted = self.periods_at(local := self._every_change())
        for place in np.setdiff1d(range(len(self.periods)), counted).tolist():
            if not self.periods[place].cover(local).all():
                yield ("periods", place), "never counts, since earlier periods take all its hours; move it before them"

    def conflicts(self) -> Conflicts:
        yield from self._hidden_periods() if self.periods else ()
        names = {period.name for period in self.periods if period.name}
        for index, charge in enumerate(self.demand_charges):
            for name in charge.during:
                if name not in names:
                    yield ("demand_charges", index, "during"), unknown_point(name, names, "period")
            if charge.name and charge.name in (other.name for other in self.demand_charges[:index]):
                yield ("demand_charges", index, "name"), f"the name {charge.name!r} is used twice"
