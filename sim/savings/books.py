"""Each day's money, fuel and running, counted in one way for the real plant and for every replay."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from app.model.assets.units import Battery
from app.model.points import GRID
from app.model.series import Floats, Series, overlay
from app.model.site import Site
from app.model.tariffs.bill import Bill, monthly_bills
from app.physics.wear_bands import filled_after, follow_charge, wear_bands
from sim.plant.accounts import deferred_prices_per_kwh, running_account, shed_costs, stored_values_per_kwh
from sim.savings.charge import counted_soc
from sim.savings.days import PlantDay


class Book(NamedTuple):
    cost: float
    """Corrected for the energy that is left in store, and for what deferrable loads drew beside the real plant's."""
    cash_cost: float
    fuel_litres: float | None
    co2_kg: float
    starts: int
    run_hours: float
    unserved_kwh: float
    unserved_cost: float


class BookPrices(NamedTuple):
    """Each per kWh, and the same for all runs and days."""

    stored: Mapping[str, float]
    shed: Mapping[str, float]
    least_firm: float
    most_firm: float


def book_prices(site: Site, paid: Series, stored_value_per_kwh: float | None) -> BookPrices:
    """`paid` has the all-in import prices of all the days."""
    stored = stored_values_per_kwh(site, paid)
    if stored_value_per_kwh is not None:
        stored = dict.fromkeys(stored, stored_value_per_kwh)
    return BookPrices(stored, shed_costs(site, paid), *deferred_prices_per_kwh(site, paid))


def total(books: Sequence[Book]) -> Book:
    return Book._make(None if None in column else sum(column) for column in zip(*books, strict=True))


def daily_books(days: Sequence[PlantDay], real: Sequence[PlantDay], prices: BookPrices) -> list[Book]:
    """Each day's series has its all-in prices."""
    shared = _bill_costs(days) + _wear_costs(days)
    corrections = _deferred_costs(days, real, prices) - [_stored_worth(day, prices.stored) for day in days]
    books = []
    for (_, site, series), more, correction in zip(days, shared.tolist(), corrections.tolist(), strict=True):
        own = running_account(without_wear(site, *site.batteries), series, prices.shed)  # wear is followed across days
        cost = sum(own["cost_breakdown"].values()) + more
        litres = [litres for name, litres in own["figures"].items() if name.endswith("fuel_litres")]
        books.append(
            Book(
                cost=cost + correction,
                cash_cost=cost,
                fuel_litres=sum(litres) if litres else None,
                co2_kg=own["emissions_kg"]["co2"],
                starts=own["starts"],
                run_hours=sum(own["run_hours"].values(), 0.0),
                unserved_kwh=own["unserved_kwh"],
                unserved_cost=own["cost_breakdown"].get("shedding", 0.0),
            )
        )
    return books


def without_wear(site: Site, *batteries: Battery) -> Site:
    ids = {battery.id for battery in batteries}
    changed = (own.model_copy(update={"wear": None}) if own.id in ids else own for own in site.batteries)
    return site.model_copy(update={"batteries": tuple(changed)})


def gained_kwh(days: Sequence[PlantDay], place: int) -> float:
    """By the battery at this place in the site's list."""
    own = ((day.site.batteries[place], day.series) for day in days)
    return float(sum((series[each.points.soc][-1] - each.initial_soc) * each.capacity_kwh for each, series in own))


def _stored_worth(day: PlantDay, values_per_kwh: Mapping[str, float]) -> float:
    return sum(values_per_kwh[each.id] * gained_kwh([day], place) for place, each in enumerate(day.site.batteries))


def _tie(day: PlantDay) -> Series:
    return Series(day.series.edges_s, {p: day.series[p] for p in (GRID.kw, GRID.import_price, GRID.export_price)})


def bills_of(days: Sequence[PlantDay]) -> list[Bill]:
    """For a site with a grid."""
    tie = overlay([_tie(day) for day in days], days[0].series.start_s, days[-1].series.end_s)
    return monthly_bills(days[0].site, tie)


def _bill_costs(days: Sequence[PlantDay]) -> Floats:
    """A day pays for its own energy, and by its hours for the month's peaks and tiers."""
    site = days[0].site
    if not site.grid:
        return np.zeros(len(days))
    ties = [_tie(day) for day in days]
    costs = np.array([sum(b.cost_of("import", "export", "fixed") for b in monthly_bills(site, tie)) for tie in ties])
    hours, months = np.array([tie.hours.sum() for tie in ties]), np.array([day.date[:7] for day in days])
    paid_before = sum(charge.cost(charge.peak_so_far_kw) for charge in site.demand_charges.values())
    for bill in bills_of(days):
        if (own_hours := hours * (months == bill.period)).any():
            costs += (bill.cost_of("demand", "tiers") - paid_before) * own_hours / own_hours.sum()
        paid_before = 0.0
    return costs


def _wear_costs(days: Sequence[PlantDay]) -> Floats:
    """A deep cycle may take days. The charge is counted from the power, since a meter's noise is no cycle."""
    costs = np.zeros(len(days))
    for place, first in enumerate(days[0].site.batteries):
        if bands := wear_bands(first):
            filled_kwh = filled_after(bands, first.capacity_kwh, [])
            for index, day in enumerate(days):
                battery = day.site.batteries[place]
                filled_kwh = follow_charge(bands, filled_kwh, [battery.initial_soc * battery.capacity_kwh])[0]
                filled_kwh, cost = follow_charge(bands, filled_kwh, counted_soc(battery, day) * battery.capacity_kwh)
                costs[index] += cost
    return costs


def _deferred_costs(days: Sequence[PlantDay], real: Sequence[PlantDay], prices: BookPrices) -> Floats:
    """A run cannot save by pumping less than the plant did. It pays the most for that, and earns the least for more."""
    costs = np.zeros(len(days))
    for load in days[0].site.deferrable_loads:
        theirs_kwh, ours_kwh = (drawn_kwh(run, load.points.kw) for run in (real, days))
        costs += (theirs_kwh - ours_kwh) * (
            prices.most_firm if theirs_kwh.sum() > ours_kwh.sum() else prices.least_firm
        )
    return costs


def drawn_kwh(days: Sequence[PlantDay], point: str) -> Floats:
    return np.array([day.series[point] @ day.series.hours for day in days])


def with_paid_prices(site: Site, day: PlantDay) -> PlantDay:
    paid = site.grid.paid_prices(day.series, site.zone) if site.grid else {}
    return day._replace(series=day.series.with_values(paid))
