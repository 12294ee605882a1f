"""What one size's days cost, by the savings study's books, and what a year of them would."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from app.model.assets.units import Battery
from app.model.points import SITE
from app.model.series import Series, overlay
from app.model.times import month_span
from app.physics.ageing import life_used
from app.studies.tradeoff.fronts import HOURS_A_YEAR
from app.studies.tradeoff.sizing import SizeTrial, cost_per_year
from sim.commands.rivals import deferred_cost, missed_kwh
from sim.plant.deliveries import deliveries
from sim.savings.books import BookPrices, bills_of, daily_books, drawn_kwh, total, without_wear
from sim.savings.days import PlantDay

_MOST_HOURS_SHARE = 0.01
"""A network may be beyond a limit for this share of the time, as after a forecast's error."""
_TOLERANCE_PU, _MOST_LOADING = 0.005, 1.02


def costed(days: Sequence[PlantDay], battery_id: str | None, prices: BookPrices) -> SizeTrial:
    """The swept battery's wear is left out, since its price is counted as capital."""
    site = days[0].site
    swept = [battery for battery in site.batteries if battery.id == battery_id]
    unworn = [day._replace(site=without_wear(day.site, *swept)) for day in days]
    book, years = total(daily_books(unworn, unworn, prices)), _hours(days) / HOURS_A_YEAR
    deferred = [{"deferrable_loads": deliveries(site, series)} for series in _deferrable_powers(days)]
    cost = book.cost + sum(deferred_cost(run, prices.least_firm, prices.most_firm) for run in deferred)
    bills = bills_of(days) if site.demand_charges else []
    # A few hours of a month say little of its peak, so each bill weighs by the share of its month that was replayed.
    weights = [bill.measured_s / np.ptp(month_span(bill.from_s, site.zone)) for bill in bills]
    return SizeTrial(
        cost=cost,
        per_year=cost_per_year(site, cost, years, bills, weights),
        served_kwh=sum(float(drawn_kwh(days, load.points.kw).sum()) for load in site.loads),
        unserved_kwh=book.unserved_kwh,
        unserved_cost=book.unserved_cost,
        surplus_kwh=float(drawn_kwh(days, SITE.surplus_kw).sum()),
        missed_kwh=sum(map(missed_kwh, deferred)),
        broken_limit=_broken_limit(days),
        end_charge_cost=book.cost - book.cash_cost,
        life_years=_life_years(swept[0], days, years) if swept else None,
    )


def _hours(days: Sequence[PlantDay]) -> float:
    return sum(float(day.series.hours.sum()) for day in days)


def _deferrable_powers(days: Sequence[PlantDay]) -> list[Series]:
    """One for each unbroken run of days, so that nothing is missed on a day that is left out."""
    if not (points := [load.points.kw for load in days[0].site.deferrable_loads]):
        return []
    powers = [Series(day.series.edges_s, {point: day.series[point] for point in points}) for day in days]
    breaks = [place for place, (one, next_one) in enumerate(pairwise(powers), 1) if one.end_s != next_one.start_s]
    runs = (powers[first:stop] for first, stop in pairwise([0, *breaks, len(powers)]))
    return [overlay(run, run[0].start_s, run[-1].end_s) for run in runs]


def _life_years(battery: Battery, days: Sequence[PlantDay], years: float) -> float | None:
    if not battery.wear:
        return None
    used = life_used(
        battery.wear, [battery.initial_soc, *(soc for day in days for soc in day.series[battery.points.soc])]
    )
    return years / used if used > 1e-12 else None


def _broken_limit(days: Sequence[PlantDay]) -> str | None:
    """The plant reports only the extremes over its buses, so they are held to the widest of the buses' limits."""
    if not (network := days[0].site.network):
        return None
    low_pu = min([network.min_voltage_pu, *filter(None, (bus.min_voltage_pu for bus in network.buses))])
    high_pu = max([network.max_voltage_pu, *filter(None, (bus.max_voltage_pu for bus in network.buses))])
    hours = 0.0
    for _, _, series in days:
        beyond = series.get(SITE.max_loading, 0) > _MOST_LOADING
        beyond |= series.get(SITE.min_voltage_pu, 1) < low_pu - _TOLERANCE_PU
        beyond |= series.get(SITE.max_voltage_pu, 1) > high_pu + _TOLERANCE_PU
        hours += float((beyond & (series.get(SITE.frequency_hz, 1) > 0)) @ series.hours)
    share = hours / _hours(days)
    return f"the network is beyond its limits for {share:.0%} of the time" if share > _MOST_HOURS_SHARE else None
