"""The savings study's result, in which a loss is as plain as a gain."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

from app.model.times import to_iso
from app.studies.results import Document, chart, figure, in_unit, table, trace
from sim.savings.assumptions import assumptions, charge_verdict
from sim.savings.books import Book, total
from sim.savings.cautions import warnings
from sim.savings.findings import ACTUAL, EMS, FORESIGHT, RULES, SavingsFindings

_LABELS = {ACTUAL: "The plant", EMS: "This controller", RULES: "The best rule", FORESIGHT: "Perfect foresight"}
_MOST_CHART_POINTS = 3000


def savings_document(found: SavingsFindings) -> Document:
    site, real = found.site, found.runs[ACTUAL]
    books = {name: found.books[found.best_rule if name == RULES else name] for name in _LABELS}
    totals = {name: total(daily) for name, daily in books.items()}
    days = [
        {"date": day.date, "hours": day.series.hours.sum()} | {name: each[at]._asdict() for name, each in books.items()}
        for at, day in enumerate(real)
    ]
    return {
        "title": "What this controller would have saved",
        "site": site.id,
        "currency": site.currency,
        "from": to_iso(real[0].series.start_s, site.zone),
        "until": to_iso(real[-1].series.end_s, site.zone),
        "verdict": _verdict(found),
        "outcome": found.outcome,
        **{f"{name}_cost": book.cost for name, book in totals.items()},
        "best_rule": found.best_rule,
        "saving": found.saving,
        "saving_share": found.saving_share,
        "stored_value_per_kwh": found.prices.stored,
        "totals": {name: book._asdict() for name, book in totals.items()},
        "days": days,
        "left_out": [day._asdict() for day in found.left_out],
        "assumptions": list(assumptions(found)),
        "charge_model": list(_charge_model(found)),
        "summary": _summary(found, totals),
        "table": _table(found, books, totals),
        "charts": list(_charts(found, books)),
        "warnings": list(warnings(found)),
    }


def _verdict(found: SavingsFindings) -> str:
    hours, share = sum(float(day.series.hours.sum()) for day in found.runs[ACTUAL]), found.saving_share
    count, unit = (round(hours / 24), "day") if hours >= 47 else (round(hours), "hour")
    amount = found.money(abs(found.saving)) + (f" ({abs(share):.1%})" if share is not None else "")
    cost = {"saving": f"{amount} less than", "loss": f"{amount} more than", "same": "the same as"}[found.outcome]
    return f"Over {count} {unit}{'s' * (count > 1)}, this controller would have cost {cost} the plant did."


def _summary(found: SavingsFindings, totals: dict[str, Book]) -> list[Document]:
    money, word = found.site.currency, "Loss" if found.outcome == "loss" else "Saving"
    labels = _LABELS | {RULES: f"The best rule, {found.best_rule}"}
    share = None if found.saving_share is None else 100 * abs(found.saving_share)
    costs = [figure(labels[name], book.cost, money) for name, book in totals.items()]
    return [figure(word, abs(found.saving), money), figure(f"{word}, of the plant's cost", share, "%"), *costs]


def _table(found: SavingsFindings, books: dict[str, list[Book]], totals: dict[str, Book]) -> Document:
    """The totals come first, since a terminal shows only the first rows."""
    money = found.site.currency
    columns = ["Day", "Run", in_unit("Corrected cost", money), in_unit("Saving", money), in_unit("Cost", money)]
    columns += ["Fuel (litres)", "CO2 (kg)", "Starts", "Run hours", "Load lost (kWh)"]
    periods = {"All": totals}
    periods |= {day.date: {name: each[at] for name, each in books.items()} for at, day in enumerate(found.runs[ACTUAL])}
    rows = (
        [period, _LABELS[name], book.cost, None if name == ACTUAL else runs[ACTUAL].cost - book.cost, *book[1:-1]]
        for period, runs in periods.items()
        for name, book in runs.items()
    )
    return table(columns, rows)


def _charge_model(found: SavingsFindings) -> Iterator[Document]:
    for battery in found.site.batteries:
        fit = found.charge_fits.get(battery.id)
        errors = {"mean_error": fit and fit.mean_error, "max_error": fit and fit.max_error}
        yield {"battery": battery.id, **errors, "verdict": charge_verdict(found, battery)}


def _charts(found: SavingsFindings, books: dict[str, list[Book]]) -> Iterator[Document]:
    site, dates = found.site, [day.date for day in found.runs[ACTUAL]]
    costs = {name: [book.cost for book in daily] for name, daily in books.items()}
    bars = (trace(_LABELS[name], "bars", dates, daily) for name, daily in costs.items())
    yield chart("Cost by day, corrected for the charge", "Day", in_unit("Cost", site.currency), *bars)

    def saved(daily: Sequence[float]) -> Iterator[float]:
        return accumulate(real - cost for real, cost in zip(costs[ACTUAL], daily, strict=True))

    lines = (trace(_LABELS[name], "line", dates, saved(daily)) for name, daily in costs.items() if name != ACTUAL)
    yield chart("Saving so far; below 0 is a loss", "Day", in_unit("Saving", site.currency), *lines)
    for fit in found.charge_fits.values():
        shown = slice(None, None, 1 + len(fit.times_s) // _MOST_CHART_POINTS)
        times = [to_iso(time_s, site.zone) for time_s in fit.times_s[shown]]
        paths = {"Measured": fit.measured, "By the site's model": fit.modelled}
        lines = (trace(name, "line", times, 100 * soc[shown]) for name, soc in paths.items())
        yield chart(f"The charge of {fit.battery}", "Time", "State of charge (%)", *lines)
