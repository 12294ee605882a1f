"""The savings study: check a history, then replay it under the controller, the rules and foresight."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from app.control.interface import check_site
from app.forecasting.history import KEPT_S
from app.model.base import NonNegative, Part
from app.model.errors import Fault, InputError
from app.model.points import GRID
from app.model.series import Series
from app.model.site import Site
from app.studies.history import ForecastIssue, PlantHistory
from app.studies.parallel import Workers
from app.studies.results import Document
from sim.plant.conditions import known_ahead
from sim.savings.books import BookPrices, book_prices, daily_books, with_paid_prices
from sim.savings.charge import refuse_reversed_power
from sim.savings.days import LeftOut, PlantDay, choose_days, inputs_of, to_be_met, within_range
from sim.savings.document import savings_document
from sim.savings.findings import ACTUAL, EMS, FORESIGHT, SavingsFindings
from sim.savings.record import plant_record

if TYPE_CHECKING:
    from sim.savings.replay import DayInputs

_FORESIGHT_SHARE = 0.1


class SavingsOptions(Part):
    stored_value_per_kwh: NonNegative | None = None
    """What a kWh gained by a battery is worth; by default, the fuel or imports that it would save."""


def prepare(site: Site, series: Series, options: SavingsOptions) -> "SavingsStudy":
    check_site(site)
    history = series if isinstance(series, PlantHistory) else PlantHistory(series.edges_s, series.values)
    for battery in site.batteries:
        refuse_reversed_power(battery, history)
    record = plant_record(site, history)
    days, left_out = choose_days(site, record, history.from_s)
    if not days:
        causes = {reason: date for date, reason in reversed(left_out)}
        found = [Fault(date, reason) for reason, date in sorted(causes.items(), key=lambda each: each[1])[:3]]
        cause = "has no day that can be compared. A day needs every asset's power but one, with no long gap"
        hint = ". For a file that has values only where they change, raise max_gap_minutes" * (history.issues is None)
        raise InputError([Fault("the history", cause + hint), *found])
    return SavingsStudy(site, history, record, days, left_out, options)


@dataclass(frozen=True)
class SavingsStudy:
    site: Site
    history: PlantHistory
    record: Series
    days: list[PlantDay]
    left_out: list[LeftOut]
    options: SavingsOptions

    def __call__(self, workers: Workers) -> Document:
        from sim.savings.replay import LiveReplay, foresee, replay_days  # these load numba

        inputs, prices, controls = self.inputs(), self.prices, self._controls()
        ((foreseen, plans),) = workers.map(foresee, [(controls[EMS], inputs, prices.stored)], until=_FORESIGHT_SHARE)
        replays = [LiveReplay(site, prices.shed, self.lead_in) for site in controls.values()]
        done = dict(zip(controls, replay_days(workers, replays, [inputs] * len(replays), until=1), strict=True))
        runs = {name: run.days for name, run in done.items()}
        runs |= {ACTUAL: self.real, FORESIGHT: foreseen}
        books = {name: daily_books(run, self.real, prices) for name, run in runs.items()}
        warnings = list(dict.fromkeys(f"Perfect foresight: {note}" for plan in plans for note in plan.warnings))
        warnings += [f"{name}: {text}" for name, run in done.items() for text in run.failures]
        return savings_document(SavingsFindings(self.site, self.history, self.left_out, runs, books, prices, warnings))

    @cached_property
    def lead_in(self) -> Series:
        """The demand and weather of the weeks before the first day."""
        start_s, record = self.days[0].series.start_s, self.record
        return inputs_of(self.site, record.steps(max(record.step_at(start_s - KEPT_S), 0), record.step_at(start_s)))

    @cached_property
    def real(self) -> list[PlantDay]:
        return [with_paid_prices(self.site, day) for day in self.days]

    @cached_property
    def prices(self) -> BookPrices:
        prices = np.concatenate([day.series.get(GRID.import_price, 0) for day in self.real])
        paid = Series.regular(0, self.record.step_minutes, {GRID.import_price: prices})
        return book_prices(self.site, paid, self.options.stored_value_per_kwh)

    def _controls(self) -> dict[str, Site]:
        """By name, the site at the first day's start: under its own strategy, and under each rule that differs."""
        from sim.commands.rivals import under_control, under_each_rule

        site, own = within_range(self.days[0].site), self.site.control
        return {EMS: under_control(site, own.strategy), **under_each_rule(site, (day.series for day in self.days))}

    def inputs(self) -> "list[DayInputs]":
        from sim.savings.replay import DayInputs

        site, history, inputs = self.site, self.history, []
        ahead = known_ahead(site, self.record, history.forecast) if history.issues is None else ()
        waiting: list[ForecastIssue] = list(history.issues or ())
        for day in self.days:
            due = sum(issue.issued_s < day.series.end_s for issue in waiting)
            inputs.append(DayInputs(day.date, to_be_met(site, day.series), ahead, tuple(waiting[:due])))
            del waiting[:due]
        return inputs
