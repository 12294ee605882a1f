"""A month's bill, line by line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, Literal, NamedTuple

import numpy as np

from app.model.assets.grid import Grid
from app.model.points import GRID
from app.model.series import Floats, Ints, Series
from app.model.site import Site
from app.model.tariffs.demand_charges import TariffDemandCharge
from app.model.tariffs.intervals import billed_intervals
from app.model.tariffs.tariff import Tariff
from app.model.times import billing_periods, month_span, to_iso

LineKind = Literal["import", "export", "tiers", "demand", "fixed"]


class BillLine(NamedTuple):
    kind: LineKind
    name: str
    quantity: float
    unit: str
    price: float
    """The mean, where several applied."""
    cost: float
    """Below 0 for what is earned."""


class BillPeak(NamedTuple):
    """Where a demand charge stands at the bill's end. For a daily one, that is on the last day."""

    name: str
    interval_minutes: int | None
    reached_kw: float
    floor_kw: float
    defended_kw: float | None = None


@dataclass(frozen=True)
class Bill:
    period: str
    from_s: int
    until_s: int
    lines: tuple[BillLine, ...]
    peaks: tuple[BillPeak, ...]
    measured_s: float
    """For how long the tie's power is known. No energy is billed for the rest."""

    @property
    def total(self) -> float:
        return self.cost_of()

    def cost_of(self, *kinds: LineKind) -> float:
        """Of the lines of these kinds, or of all."""
        return float(sum(line.cost for line in self.lines if line.kind in kinds or not kinds))

    def document(self, zone: tzinfo) -> dict[str, Any]:
        elapsed_s = self.until_s - month_span(self.from_s, zone)[0]
        return {
            "period": self.period,
            "from": to_iso(self.from_s, zone),
            "until": to_iso(self.until_s, zone),
            "total": self.total,
            "measured_share": min(self.measured_s / elapsed_s, 1.0) if elapsed_s else 1.0,
            "lines": [line._asdict() for line in self.lines],
            "peaks": [peak._asdict() for peak in self.peaks],
        }


class Charged(NamedTuple):
    """A quantity, and the money that changed hands for it."""

    quantity: float = 0.0
    money: float = 0.0

    @property
    def is_billed(self) -> bool:
        """What a solver's tolerance or a correction's rounding leaves is worth no line."""
        return abs(self.quantity) > 1e-9

    def plus(self, quantity: float, money: float) -> "Charged":
        return Charged(self.quantity + quantity, self.money + money)

    def line(self, kind: LineKind, name: str, unit: str) -> BillLine:
        cost = -self.money if kind == "export" else self.money
        return BillLine(kind, name, self.quantity, unit, self.money / self.quantity + 0.0, cost + 0.0)


class EnergyUse(NamedTuple):
    imports: dict[str, Charged]
    exports: dict[str, Charged]
    """With `imports`, by line of the bill."""
    period_kwh: Floats
    """The import, as `Tariff.tier_costs` takes it."""


def monthly_bills(site: Site, series: Series) -> list[Bill]:
    """One for each local month of a series that has the tie's power and its all-in prices, such as a plan.

    The first starts from the file's `peak_so_far_kw` and `import_so_far_kwh`. Part of a month pays its share of
    the fixed charges, and its demand charges in full.
    """
    if not (site.grid and len(series)):
        return []
    tariff, zone, bills = site.grid.tariff, site.zone, list[Bill]()
    cut = _cut_at_months(site.grid, zone, series)
    peaks_kw = {label: period_peaks_kw(tariff, charge, zone, series) for label, charge in site.demand_charges.items()}
    for month, start_s, end_s in billing_periods(series.start_s, series.end_s, zone, "month"):
        from_s, to_s = max(start_s, series.start_s), min(end_s, series.end_s)
        own = cut.steps(cut.step_at(from_s), cut.step_at(to_s))
        before_kwh = 0.0 if bills else tariff.import_so_far_kwh
        lines = _month_energy_lines(site.grid, zone, own, before_kwh)
        peaks = []
        for label, charge in site.demand_charges.items():
            billed, peak = _demand(label, charge, month, peaks_kw[label])
            lines += demand_lines(label, charge.period, billed)
            peaks.append(peak)
        lines += fixed_lines(fixed_charges(tariff, from_s, to_s, zone))
        measured_s = np.diff(own.edges_s) @ ~np.isnan(own[GRID.kw])
        bills.append(Bill(month, from_s, to_s, tuple(lines), tuple(peaks), float(measured_s)))
    return bills


def period_peaks_kw(tariff: Tariff, charge: TariffDemandCharge, zone: tzinfo, series: Series) -> dict[str, float]:
    """By billing period, oldest first. The first is at least the file's `peak_so_far_kw`."""
    import_kw, peaks_kw = np.fmax(series.get(GRID.kw, 0.0), 0.0), dict[str, float]()
    for period, intervals in billed_intervals(tariff, charge, zone, series.edges_s):
        peaks_kw[period] = float(intervals.means_kw(import_kw).max(initial=0.0 if peaks_kw else charge.peak_so_far_kw))
    return peaks_kw


def period_names(tariff: Tariff) -> list[str]:
    """Each period's line on the bill, and last that of the hours that none covers."""
    otherwise = "other hours" if any(period.name for period in tariff.periods) else "all hours"
    return [*(period.name or otherwise for period in tariff.periods), otherwise]


def energy_lines(imports: Mapping[str, Charged], exports: Mapping[str, Charged], tiers: Charged) -> list[BillLine]:
    lines = [each.line("import", name, "kWh") for name, each in imports.items() if each.is_billed]
    lines += [tiers.line("tiers", "energy tiers", "kWh")] if tiers.is_billed and tiers.money else []
    return lines + [each.line("export", name, "kWh") for name, each in exports.items() if each.is_billed]


def demand_lines(label: str, period: str, billed: Charged) -> list[BillLine]:
    """None for a charge that has nothing to bill, as out of its season."""
    return [billed.line("demand", label, "kW" if period == "month" else "kW-day")] if billed.is_billed else []


def fixed_charges(tariff: Tariff, from_s: int, to_s: int, zone: tzinfo) -> dict[str, Charged]:
    """By `day` and `month`. Part of one pays its share."""
    found = {}
    for period, price in (("day", tariff.fixed_per_day), ("month", tariff.fixed_per_month)):
        if price:
            spans_s = billing_periods(from_s, to_s, zone, period)
            count = sum((min(end_s, to_s) - max(start_s, from_s)) / (end_s - start_s) for _, start_s, end_s in spans_s)
            found[period] = Charged(count, price * count)
    return found


def fixed_cost(site: Site, series: Series) -> float:
    charges = fixed_charges(site.grid.tariff, series.start_s, series.end_s, site.zone) if site.grid else {}
    return sum((each.money for each in charges.values()), 0.0)


def fixed_lines(charges: Mapping[str, Charged]) -> list[BillLine]:
    return [each.line("fixed", f"per {period}", period) for period, each in charges.items() if each.is_billed]


def energy_use(grid: Grid, zone: tzinfo, prices: Series, import_kwh: Floats, export_kwh: Floats) -> EnergyUse:
    """Of these energies in each step, at the series' all-in prices, or where it has none at the site's."""
    pieces, names = grid.tariff.period_shares(prices.edges_s, zone), period_names(grid.tariff)
    place, by_name = pieces.period % len(names), []
    for (point, by_period), kwh in zip(grid.period_prices.items(), (import_kwh, export_kwh), strict=True):
        given, filed = prices.get(point, np.nan), np.array(by_period)[place]
        # A step across two periods has the mean of their prices, and each line is to show its own.
        differs = np.abs(given - np.bincount(pieces.step, filed * pieces.share)) > 1e-9 * np.abs(given)
        price = np.where(differs[pieces.step], given[pieces.step], filed)
        by_name.append(_by_name(names, place, kwh[pieces.step] * pieces.share, price))
    period_kwh = np.bincount(place, import_kwh[pieces.step] * pieces.share, len(names))
    return EnergyUse(by_name[0], by_name[1], np.asarray(period_kwh, float))


def _cut_at_months(grid: Grid, zone: tzinfo, series: Series) -> Series:
    """The tie's power and prices. Each part of a step that is cut has its own price, unless a series gave one."""
    starts_s = [start_s for _, start_s, _ in billing_periods(series.start_s, series.end_s, zone, "month")][1:]
    edges_s = np.union1d(series.edges_s, np.array(starts_s, np.int64))
    values = {GRID.kw: series.get(GRID.kw, np.nan)}
    for point, filed in grid.paid_prices(Series(series.edges_s, {}), zone).items():
        given = series.get(point, np.nan)
        values[point] = np.where(np.isclose(given, filed, rtol=1e-9, atol=0), np.nan, given)
    source = series.edges_s.searchsorted(edges_s[:-1], side="right") - 1
    return Series(edges_s, {point: column[source] for point, column in values.items()})


def _month_energy_lines(grid: Grid, zone: tzinfo, month: Series, before_kwh: float) -> list[BillLine]:
    kwh = np.nan_to_num(month[GRID.kw]) * month.hours
    use = energy_use(grid, zone, month, kwh.clip(0), (-kwh).clip(0))
    tiers = Charged(float(use.period_kwh.sum()), float(grid.tariff.tier_costs(use.period_kwh, before_kwh).sum()))
    return energy_lines(use.imports, use.exports, tiers)


def _by_name(names: Sequence[str], place: Ints, kwh: Floats, price: Floats) -> dict[str, Charged]:
    found: dict[str, Charged] = {}
    sums = (np.bincount(place, each, len(names)).tolist() for each in (kwh, kwh * price))
    for name, *amounts in zip(names, *sums, strict=True):
        found[name] = found.get(name, Charged()).plus(*amounts)
    return found


def _demand(
    label: str, charge: TariffDemandCharge, month: str, peaks_kw: Mapping[str, float]
) -> tuple[Charged, BillPeak]:
    billed, kw, floor_kw = Charged(), 0.0, 0.0
    for period in (each for each in peaks_kw if each.startswith(month)):
        kw, floor_kw = peaks_kw[period], charge.floor_kw(period, peaks_kw)
        billed = billed.plus(max(kw, floor_kw), charge.cost(max(kw, floor_kw)))
    return billed, BillPeak(label, charge.interval_minutes, kw, floor_kw)
