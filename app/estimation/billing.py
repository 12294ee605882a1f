"""The month's bill so far: what has passed the tie, at the prices that applied then."""

from collections.abc import Mapping, Sequence

import numpy as np

from app.estimation.billing_peaks import MOST_KEPT, billing_peaks, last_peak
from app.estimation.meters.tie import WHOLE_SHARE, TieNews
from app.estimation.observed import SuppliedPrices
from app.estimation.state import BillingPeak, ImportStep, MonthTotals, PlantState, PricedStep, TieredImport
from app.model.assets.grid import Grid
from app.model.points import GRID
from app.model.series import Floats, Ints, Series, held_forward, merged_edges
from app.model.site import Site
from app.model.tariffs.bill import (
    Bill,
    BillPeak,
    Charged,
    demand_lines,
    energy_lines,
    energy_use,
    fixed_charges,
    fixed_lines,
)
from app.model.tariffs.demand_charges import surcharge
from app.model.tariffs.tariff import Tariff
from app.model.times import HOUR_S, billing_period, month_span

# A correction changes the month's energy if its step is among so many of the newest, or among the largest.
RECENT_STEPS = 12


def follow_bill(
    site: Site, state: PlantState, news: TieNews, supplied: SuppliedPrices, time_s: int
) -> tuple[dict[str, BillingPeak], MonthTotals]:
    """The peaks and the month's totals at `time_s`."""
    assert site.grid
    tariff, start_s = site.grid.tariff, month_span(time_s, site.zone)[0]
    month, until_s = state.month, state.time_s or time_s
    if not month.start_s:
        month, until_s = MonthTotals(start_s=start_s, billed_from_s=time_s, began_s=time_s), time_s
    elif month.start_s != start_s:
        month, until_s = MonthTotals(start_s=start_s, billed_from_s=start_s), start_s
    peaks = billing_peaks(site, tariff, state, news, time_s)
    after = _with_energy(site, site.grid, month, news, supplied)
    fixed = month.fixed
    for from_s, to_s in ((after.billed_from_s, month.billed_from_s), (until_s, time_s)):
        fixed = _summed(fixed, fixed_charges(tariff, from_s, to_s, site.zone))
    given_kwh = max(tariff.import_so_far_kwh - after.early_kwh, 0.0) if month.began_s else 0.0
    changes = {
        "known_from_s": start_s if given_kwh else after.billed_from_s,
        "fixed": fixed,
        "ended_days": _summed(month.ended_days, _newly_billed_days(site, state.peaks, peaks)),
        "import_kwh": given_kwh + sum(each.quantity for each in after.imports.values()),
    }
    return peaks, after.model_copy(update=changes)


def bill_so_far(site: Site, state: PlantState, time_s: int, defended_kw: Mapping[str, float]) -> Bill:
    """Up to the state's time, or empty if that lies in another month than `time_s`.

    The peak of a period that has not ended is priced by the present tariff.
    """
    start_s = month_span(time_s, site.zone)[0]
    month, until_s = state.month, state.time_s or time_s
    if month.start_s != start_s:
        month, until_s = MonthTotals(start_s=start_s, billed_from_s=start_s if month.start_s else time_s), time_s
    lines, peaks, charges = energy_lines(month.imports, month.exports, _tiers(month)), [], site.demand_charges
    for label, charge in charges.items():
        period = billing_period(until_s, site.zone, charge.period)
        peak = last_peak(site, label, state, until_s)
        kw = peak.kw if peak.period == period else 0.0
        floor_kw = charge.floor_kw(period, peak.past_kw | {peak.period: peak.kw})
        ended = month.ended_days.get(label, Charged()) if charge.period == "day" else Charged()
        lines += demand_lines(label, charge.period, ended.plus(max(kw, floor_kw), charge.cost(max(kw, floor_kw))))
        peaks.append(BillPeak(label, charge.interval_minutes, kw, floor_kw, defended_kw.get(label)))
    for label, ended in month.ended_days.items():
        if label not in charges or charges[label].period != "day":  # a revision has ended it
            lines += demand_lines(label, "day", ended)
    lines += fixed_lines(month.fixed)
    period = billing_period(start_s, site.zone, "month")
    return Bill(period, month.billed_from_s, until_s, tuple(lines), tuple(peaks), month.measured_s)


def _with_energy(site: Site, grid: Grid, month: MonthTotals, news: TieNews, supplied: SuppliedPrices) -> MonthTotals:
    """A step that changes adds the difference, at the prices that it had. One that was not kept cannot be corrected."""
    known = {each.step.end_s: each for each in month.steps}
    countable = known.keys() | {each.end_s for each in news.steps if each.end_s > month.start_s}
    steps = news.laid_over(each.step for each in month.steps)
    changed = [s for end_s, s in steps.items() if end_s in countable and (end_s not in known or known[end_s].step != s)]
    if not changed:
        return month
    spans_s = np.array([(max(each.start_s, month.start_s), each.end_s) for each in changed])
    edges_s = merged_edges([spans_s.ravel()])
    prices, added = _paid_prices(site, grid, supplied, edges_s), np.zeros((3, len(edges_s) - 1))
    for step, (first, stop) in zip(changed, edges_s.searchsorted(spans_s).tolist(), strict=True):
        added[:, first:stop] += _counted(step)
        if was := known.get(step.end_s):
            added[:, first:stop] -= _counted(was.step)
            prices[:, first:stop] = [[was.import_price], [was.export_price]]
        known[step.end_s] = PricedStep(step, *prices[:, first:stop].mean(axis=1).tolist())
    series = Series(edges_s, {GRID.import_price: prices[0], GRID.export_price: prices[1]})
    use = energy_use(grid, site.zone, series, added[0] * series.hours, added[1] * series.hours)
    changes = {
        "billed_from_s": min(month.billed_from_s, series.start_s),
        "early_kwh": month.early_kwh + float((added[0] * series.hours)[edges_s[1:] <= month.began_s].sum()),
        "measured_s": month.measured_s + float(added[2] @ series.hours) * HOUR_S,
        "imports": _summed(month.imports, use.imports),
        "exports": _summed(month.exports, use.exports),
        "tiered": _with_tiered(month.tiered, grid.tariff, use.period_kwh),
        "steps": _worth_keeping(list(known.values())),
    }
    return month.model_copy(update=changes)


def _counted(step: ImportStep) -> Floats:
    """As a column: its import, its export, and the share of it for which those stand."""
    share = 1.0 if step.coverage >= WHOLE_SHARE else step.coverage
    return np.array([[share * step.import_kw], [share * (step.import_kw - step.kw)], [share]])


def _paid_prices(site: Site, grid: Grid, supplied: SuppliedPrices, edges_s: Ints) -> Floats:
    """A row for import, and one for export."""
    forecasts, given = supplied.forecasts, {}
    for _, point, is_priced, _ in grid.directions:
        if not is_priced and (point in forecasts or point in supplied.last):
            given[point] = held_forward(np.append(supplied.last.get(point, np.nan), forecasts.get(point, np.nan)))[1:]
        elif point in forecasts:
            given[point] = forecasts[point]
    series = Series(forecasts.edges_s, given).resample(edges_s) if given else Series(edges_s, {})
    paid = grid.paid_prices(series, site.zone)
    return np.array([paid[GRID.import_price], paid[GRID.export_price]])


def _worth_keeping(steps: Sequence[PricedStep]) -> tuple[PricedStep, ...]:
    """A wrong reading matters if it is large, and is otherwise put right soon or never."""
    largest = sorted(steps, key=lambda each: abs(each.step.kw))[-MOST_KEPT:]
    return tuple(sorted({*sorted(steps)[-RECENT_STEPS:], *largest}))


def _with_tiered(tiered: Sequence[TieredImport], tariff: Tariff, period_kwh: Floats) -> tuple[TieredImport, ...]:
    """Energy keeps the tiers under which it was imported, through a revision too."""
    kwh = {(each.import_price, each.tiers): each.kwh for each in tiered}
    for period, more_kwh in zip(tariff.periods, period_kwh.tolist(), strict=False):
        if period.tiers and more_kwh:
            key = (period.import_price or 0.0, tuple(period.tier_prices))
            kwh[key] = kwh.get(key, 0.0) + more_kwh
    return tuple(TieredImport(*key, each) for key, each in kwh.items())


def _tiers(month: MonthTotals) -> Charged:
    """As `Tariff.tier_costs` has it."""
    kwh, cost = sum(each.quantity for each in month.imports.values()), 0.0
    for price, tiers, own_kwh in month.tiered if kwh > 0 else ():
        added = surcharge(month.import_kwh, price, tiers) - surcharge(month.import_kwh - kwh, price, tiers)
        cost += added * own_kwh / kwh
    return Charged(kwh, cost)


def _newly_billed_days(
    site: Site, was: Mapping[str, BillingPeak], now: Mapping[str, BillingPeak]
) -> dict[str, Charged]:
    """By daily charge: what the days that have just ended add, and the corrections of earlier ones."""
    added = {}
    for label, charge in site.demand_charges.items():
        if charge.period == "day":
            had_kw, past_kw = was[label].past_kw if label in was else {}, now[label].past_kw
            pairs = [(had_kw.get(day, 0.0), kw) for day, kw in past_kw.items() if kw != had_kw.get(day)]
            added[label] = Charged(
                sum(kw - had for had, kw in pairs), sum(charge.cost(kw) - charge.cost(had) for had, kw in pairs)
            )
    return added


def _summed(totals: Mapping[str, Charged], more: Mapping[str, Charged]) -> dict[str, Charged]:
    return {**totals, **{name: totals.get(name, Charged()).plus(*each) for name, each in more.items() if any(each)}}
