"""The tariff study: hourly prices from which the operator gains and the customers do not lose (Barnawi 2023)."""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from app.model.assets.demand import Elasticity
from app.model.base import Conflicts, Number, Positive
from app.model.errors import InputError
from app.model.plan import Plan
from app.model.series import Floats, Series
from app.model.site import Site
from app.model.times import to_iso
from app.planning.setup import dearest_price, make_problem
from app.planning.solution import Options
from app.studies.cases import Case, PlanningOptions, caveat_warnings, caveats, hour_edges_s, with_inputs_known
from app.studies.options import option_fault
from app.studies.parallel import Analysis, Workers
from app.studies.results import Document, chart, figure, in_unit, table, trace
from app.studies.tariff.levels import Customers, choose_levels

_ASSUMED_COEFFICIENT = -0.3
_LEAST_LEVEL_GAP = 1e-4
"""The last of the gap lies in fitting the levels to the energy limit, which takes long and gains nothing."""


class TariffOptions(PlanningOptions):
    levels: tuple[Annotated[Positive, Field(le=100)], ...] = Field(
        default=(0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3), min_length=2, max_length=30
    )
    """The prices to choose from, as multiples of the present one."""
    elasticity: Annotated[Number, Field(ge=-5, lt=0)] | None = None
    """Given, it makes every load with no `elasticity` of its own respond by this coefficient."""
    reference_price: Positive | None = None
    """What those loads pay now. By default, the dearest source's cost of a kWh."""

    def conflicts(self) -> Conflicts:
        if 1 not in self.levels:
            yield ("levels",), "must include 1, the present price"


def _run(customers: Customers, options: TariffOptions, assumptions: list[str], workers: Workers) -> Document:
    site = customers.site
    effort = Options(gap=max(options.gap, _LEAST_LEVEL_GAP), time_limit_seconds=options.time_limit_seconds)
    edges_s = hour_edges_s(customers.series)
    choose = partial(choose_levels, hour_edges_s=edges_s, levels=options.levels, effort=effort)
    [hourly] = workers.map(choose, [customers], until=0.7)
    levels = hourly[np.searchsorted(edges_s, customers.series.times_s, side="right") - 1]
    cases = [Case(site, customers.priced(each), options) for each in (1.0, levels)]
    plans = workers.map(Case.plan, cases, until=1)
    before, after = _account(customers, plans[0], 1.0), _account(customers, plans[1], levels)
    warnings = [*assumptions, *caveat_warnings([caveats(site, plan) for plan in plans])]
    if after["margin"] <= before["margin"]:
        hourly, levels, after = np.ones_like(hourly), np.ones_like(levels), before
        warnings.append("No choice of levels was found that gains anything, so the present prices stand.")
    return {
        "levels": hourly,
        "before": before,
        "after": after,
        "operator_gain": after["margin"] - before["margin"],
        **_series(customers, levels).document(site.zone),
        "warnings": warnings,
        **_presentation(customers, levels, before, after),
    }


def _account(customers: Customers, plan: Plan, levels: Floats | float) -> Document:
    responses = [customers.response(load, levels) for load in customers.loads]
    demand_kw, bill = np.sum(responses, axis=0)
    totals = {"bill": float(bill.sum()), "energy_kwh": float(demand_kw @ customers.series.hours)}
    return {**totals, "peak_kw": float(demand_kw.max()), "cost": plan.cost, "margin": totals["bill"] - plan.cost}


def _series(customers: Customers, levels: Floats) -> Series:
    values = {}
    for load in customers.loads:
        values[load.points.price] = customers.priced(levels)[load.points.price]
        values[load.points.kw] = customers.response(load, levels)[0]
    return Series(customers.series.edges_s, values)


def _presentation(customers: Customers, levels: Floats, before: Document, after: Document) -> Document:
    site, loads = customers.site, customers.loads
    times = [to_iso(time_s, site.zone) for time_s in customers.series.times_s]
    old, new = _series(customers, np.ones_like(levels)), _series(customers, levels)
    old_kw, new_kw = (np.sum([series[load.points.kw] for load in loads], axis=0) for series in (old, new))
    prices = {load.points.price: new[load.points.price] for load in loads}
    compared = [("Supply cost", "cost", site.currency), ("Bill", "bill", site.currency)]
    compared += [("Energy", "energy_kwh", "kWh"), ("Peak", "peak_kw", "kW")]
    return {
        "title": "Hourly tariff",
        "summary": [
            figure("Operator gains", after["margin"] - before["margin"], site.currency),
            *(
                figure(f"{label} {when}", account[key], unit)
                for label, key, unit in compared
                for when, account in (("now", before), ("with the tariff", after))
            ),
        ],
        "table": table(
            ["Time", "Level", *prices, "Demand now (kW)", "With the tariff (kW)"],
            zip(times, levels, *prices.values(), old_kw, new_kw, strict=True),
        ),
        "charts": [
            chart(
                "Prices",
                "",
                in_unit("Price of a kWh", site.currency),
                *(trace(point, "line", times, column) for point, column in prices.items()),
                *(trace(f"{point} now", "line", times, old[point]) for point in prices),
            ),
            chart("Demand", "", "kW", trace("Now", "line", times, old_kw), trace("Tariff", "line", times, new_kw)),
        ],
    }


def prepare(site: Site, series: Series, options: TariffOptions) -> Analysis:
    if not site.loads:
        raise InputError.at("loads", "the tariff study needs a load")
    warnings: list[str] = []
    site, dearest = with_inputs_known(site), dearest_price(site, make_problem(site, series).inputs)
    if options.elasticity or not any(load.elasticity for load in site.loads):
        assumed = _assumed_elasticity(options, dearest, warnings)
        loads = tuple(load.model_copy(update={"elasticity": load.elasticity or assumed}) for load in site.loads)
        site = site.model_copy(update={"loads": loads})
    prices = {
        load.points.price: np.nan_to_num(series.get(load.points.price, np.nan), nan=load.elasticity.reference_price)
        for load in site.loads
        if load.elasticity
    }
    return partial(_run, Customers(site, series.with_values(prices)), options, warnings)


def _assumed_elasticity(options: TariffOptions, dearest_price: float, warnings: list[str]) -> Elasticity:
    price = options.reference_price or dearest_price
    if not price:
        raise InputError([option_fault("is needed, as none of the site's sources has a cost", "reference_price")])
    if options.elasticity is None:
        warnings.append(f"No load has an elasticity, so {_ASSUMED_COEFFICIENT} is assumed. Set elasticity.")
    if options.reference_price is None:
        warnings.append(f"Customers are assumed to pay {price:.4g} for a kWh now. Set reference_price.")
    return Elasticity(coefficient=options.elasticity or _ASSUMED_COEFFICIENT, reference_price=price)
