"""The days on which every size is replayed: those of a series, or of a site's stored history."""

from dataclasses import dataclass

import numpy as np

from app.model.series import Series
from app.model.site import Site
from app.model.times import billing_periods
from app.physics.inputs import respond_to_price
from app.studies.history import PlantHistory
from app.studies.tradeoff.resizing import Resizing
from sim.plant.conditions import scenario_from
from sim.savings import analysis as savings
from sim.savings.books import BookPrices, book_prices
from sim.savings.days import within_range
from sim.savings.replay import DayInputs


@dataclass(frozen=True)
class ReplaySpan:
    site: Site
    """At its present sizes, in the state in which the first day finds it."""
    lead_in: Series
    days: list[DayInputs]
    prices: BookPrices
    warnings: list[str]

    def days_at(self, resizing: Resizing) -> list[DayInputs]:
        """What happens and what was forecast, both for the new sizes."""

        def resized(series: Series) -> Series:
            return resizing.series(self.site, series)

        known_ahead = tuple(map(resized, self.days[0].known_ahead))  # every day has the same
        return [
            DayInputs(
                date, resized(met), known_ahead, tuple(each._replace(series=resized(each.series)) for each in due)
            )
            for date, met, _, due in self.days
        ]


def replay_span(site: Site, series: Series, stored_value_per_kwh: float | None) -> ReplaySpan:
    """Raises InputError."""
    if isinstance(series, PlantHistory):
        return _of_history(site, series, stored_value_per_kwh)
    scenario = scenario_from(site, series, "series", "forecast")
    start_s, end_s = scenario.conditions.start_s, scenario.conditions.end_s
    actual, days = respond_to_price(site, scenario.actual), []
    for date, from_s, until_s in billing_periods(start_s, end_s, site.zone, "day"):
        edges_s = np.unique(actual.edges_s.clip(max(from_s, start_s), min(until_s, end_s)))
        days.append(DayInputs(date, actual.resample(edges_s), scenario.known_ahead, ()))
    warnings = []
    if not (scenario.history or site.control.by_rules or getattr(series, "forecast", None)):
        warnings.append(
            "The controller starts with no history and no forecast, so its first days cost more than later ones would. "
            "Start some days into the series, with --from."
        )
    lead_in = scenario.history or Series(np.array([start_s]), {})
    return ReplaySpan(site, lead_in, days, book_prices(site, scenario.conditions, stored_value_per_kwh), warnings)


def _of_history(site: Site, history: PlantHistory, stored_value_per_kwh: float | None) -> ReplaySpan:
    """The days that the savings study would compare."""
    study = savings.prepare(site, history, savings.SavingsOptions(stored_value_per_kwh=stored_value_per_kwh))
    warnings = [*history.warnings, *(f"{date} is left out: {reason}" for date, reason in study.left_out)]
    warnings += [
        f"The history has no available_kw for {source.id}, so what the plant curtailed may be lost to every size."
        for source in site.renewables
        if source.curtailable and source.points.available_kw not in history
    ]
    return ReplaySpan(within_range(study.days[0].site), study.lead_in, study.inputs(), study.prices, warnings)
