"""What the savings study found, before it is put into words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from app.model.site import Site
from app.studies.history import PlantHistory
from sim.savings.books import Book, BookPrices, drawn_kwh, total
from sim.savings.charge import ChargeFit, fit_charge
from sim.savings.days import LeftOut, PlantDay

ACTUAL, EMS, RULES, FORESIGHT = "actual", "ems", "rules", "foresight"
_SAME_SHARE, _SAME_MONEY = 5e-4, 0.005
_NOTICEABLE_SHARE = 0.005


@dataclass(frozen=True)
class SavingsFindings:
    site: Site
    history: PlantHistory
    left_out: Sequence[LeftOut]
    runs: Mapping[str, Sequence[PlantDay]]
    """With `books`, under the names above, but with each rule under its own."""
    books: Mapping[str, list[Book]]
    prices: BookPrices
    failures: Sequence[str]

    def total(self, run: str) -> Book:
        return total(self.books[run])

    def kwh(self, run: str, point: str) -> float:
        return float(drawn_kwh(self.runs[run], point).sum())

    @property
    def rules(self) -> list[str]:
        return [name for name in self.runs if name not in (ACTUAL, EMS, FORESIGHT)]

    @cached_property
    def best_rule(self) -> str:
        return min(self.rules, key=lambda rule: self.total(rule).cost)

    @cached_property
    def saving(self) -> float:
        return self.total(ACTUAL).cost - self.total(EMS).cost

    @property
    def saving_share(self) -> float | None:
        return self.saving / cost if (cost := self.total(ACTUAL).cost) > 0 else None

    @property
    def outcome(self) -> Literal["saving", "loss", "same"]:
        if abs(self.saving) < max(_SAME_SHARE * abs(self.total(ACTUAL).cost), _SAME_MONEY):
            return "same"
        return "saving" if self.saving > 0 else "loss"

    @cached_property
    def noticeable(self) -> float:
        """An amount of money that is worth a word."""
        return _NOTICEABLE_SHARE * abs(self.total(ACTUAL).cost)

    def excess_worth(self, fit: ChargeFit) -> float:
        return fit.excess_kwh * self.prices.stored[fit.battery]

    def was_metered(self, point: str) -> bool:
        """At any time in the days that are compared."""
        history, days = self.history, self.runs[ACTUAL]
        is_inside = (history.edges_s[1:] > days[0].series.start_s) & (history.times_s < days[-1].series.end_s)
        return not np.isnan(history.get(point, np.nan)[is_inside]).all()

    @cached_property
    def charge_fits(self) -> dict[str, ChargeFit]:
        """Of the batteries whose charge was measured."""
        measured = (at for at, battery in enumerate(self.site.batteries) if self.was_metered(battery.points.soc))
        return {fit.battery: fit for fit in (fit_charge(at, self.runs[ACTUAL]) for at in measured)}

    def money(self, amount: float) -> str:
        return f"{amount:,.{2 if abs(amount) < 1000 else 0}f} {self.site.currency}".strip()
