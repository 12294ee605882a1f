"""A sweep of battery and solar sizes, with the capital spread over its years (Barnawi 2023, equation 34)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from app.model.assets.renewables import Renewable
from app.model.assets.units import Battery
from app.model.errors import InputError
from app.model.plan import Plan
from app.model.points import SITE
from app.model.site import Site
from app.model.tariffs.bill import Bill, monthly_bills
from app.studies.cases import Case
from app.studies.options import option_fault
from app.studies.parallel import Workers
from app.studies.tradeoff.fronts import Baseline, cost_without_wear
from app.studies.tradeoff.options import TradeoffOptions
from app.studies.tradeoff.resizing import Resizing

NO_GRID_FORMER = "nothing can form its grid"
_MULTIPLES = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)
_MOST_SIZES = 400
_ASSUMED_PRICE_PER_KWH, _ASSUMED_PRICE_PER_KW = 400.0, 1000.0


class PlantSize(NamedTuple):
    capacity_kwh: float
    """0 on a site with no battery."""
    solar_kw: float
    """0 where solar is not swept."""
    capital_cost_per_year: float
    resizing: Resizing


@dataclass(frozen=True)
class SizeSweep:
    base: Baseline
    battery: Battery | None
    solar: Renewable | None
    sizes: list[PlantSize]


class SizeTrial(NamedTuple):
    """What running at one size came to, without the swept battery's wear. All is for the span but `per_year`."""

    cost: float
    per_year: float
    served_kwh: float
    unserved_kwh: float
    unserved_cost: float
    surplus_kwh: float
    missed_kwh: float
    broken_limit: str | None
    end_charge_cost: float | None = None
    """The part of the cost that corrects a replay for the energy that it left in store."""
    foresight_per_year: float | None = None
    life_years: float | None = None


class SizeTrials(NamedTuple):
    by_size: Sequence[SizeTrial | None]
    """None for a size that was not run, since nothing could form its grid."""
    years: float
    warnings: list[str]
    plans: list[Plan]


TrySizes = Callable[[Workers, float], SizeTrials]
"""Takes the share of the study that is done when it ends."""


def recovery_factor(interest_rate: float, years: float) -> float:
    """The yearly payment that pays off a loan of 1."""
    discount = (1 + interest_rate) ** -years
    return interest_rate / (1 - discount) if discount < 1 else 1 / years


def forms_a_grid(site: Site) -> bool:
    return site.grid is not None or any(unit.grid_forming for unit in site.units)


def lay_out_sweep(base: Baseline, battery: Battery | None, warnings: list[str]) -> SizeSweep:
    """Every battery size with every solar size. Raises InputError."""
    options, solar = base.options, _solar(base.site, base.options)
    capacities_kwh, ratings_kw, per_kwh, per_kw = {0.0}, set(options.solar_sizes_kw or (0.0,)), 0.0, 0.0
    if battery:
        capacities_kwh = set(options.capacities_kwh or (multiple * battery.capacity_kwh for multiple in _MULTIPLES))
        per_kwh = _price_per_kwh(battery, options, warnings)
        per_kwh = per_kwh * recovery_factor(options.interest_rate, options.lifetime_years) + options.upkeep_per_kwh_year
    elif any(options.capacities_kwh or ()):
        raise InputError([option_fault("the site has no battery to resize; give it one of any size", "capacities_kwh")])
    if solar:
        per_kw = _price_per_kw(options, warnings) * recovery_factor(options.interest_rate, options.solar_lifetime_years)
        per_kw += options.solar_upkeep_per_kw_year
    if (count := len(capacities_kwh) * len(ratings_kw)) > _MOST_SIZES:
        cause = f"makes {count:,} sizes with the {len(capacities_kwh)} of the battery; a sweep takes {_MOST_SIZES}"
        raise InputError([option_fault(cause, "solar_sizes_kw")])
    sizes = []
    for kw, kwh in product(sorted(ratings_kw), sorted(capacities_kwh)):
        scales = {battery.id: kwh / battery.capacity_kwh} if battery else {}
        scales |= {solar.id: kw / solar.rated_kw} if solar else {}
        sizes.append(PlantSize(kwh, kw, kwh * per_kwh + kw * per_kw, Resizing(scales)))
    return SizeSweep(base, battery, solar, sizes)


def _solar(site: Site, options: TradeoffOptions) -> Renewable | None:
    if options.solar_sizes_kw is None:
        return None
    if options.solar is None:
        if arrays := [source for source in site.renewables if source.driven_by == "sun"]:
            return max(arrays, key=lambda source: source.rated_kw)
        cause = "needs a renewable whose kind is solar, or one that the option solar names"
        raise InputError([option_fault(cause, "solar_sizes_kw")])
    named = next((source for source in site.renewables if source.id == options.solar), None)
    if named is None or named.driven_by == "wind":
        raise InputError([option_fault(f"the site has no solar array {options.solar!r}", "solar")])
    return named


def _price_per_kwh(battery: Battery, options: TradeoffOptions, warnings: list[str]) -> float:
    if options.capital_cost_per_kwh is not None:
        return options.capital_cost_per_kwh
    if battery.wear and battery.wear.replacement_cost:
        return battery.wear.replacement_cost / battery.capacity_kwh
    warnings.append(f"A battery is assumed to cost {_ASSUMED_PRICE_PER_KWH:g} a kWh. Set capital_cost_per_kwh.")
    return _ASSUMED_PRICE_PER_KWH


def _price_per_kw(options: TradeoffOptions, warnings: list[str]) -> float:
    if options.solar_capital_cost_per_kw is not None:
        return options.solar_capital_cost_per_kw
    warnings.append(f"Solar is assumed to cost {_ASSUMED_PRICE_PER_KW:g} a kW. Set solar_capital_cost_per_kw.")
    return _ASSUMED_PRICE_PER_KW


def plan_sizes(sweep: SizeSweep, workers: Workers, until: float) -> SizeTrials:
    cases = [_case(sweep, size) for size in sweep.sizes]
    plans = workers.map(Case.plan, cases, until=until)
    trials = [_planned(sweep, case, plan) for case, plan in zip(cases, plans, strict=True)]
    return SizeTrials(trials, sweep.base.years, [], plans)


def _case(sweep: SizeSweep, size: PlantSize) -> Case:
    """It ends no emptier than it began, or a year of such days would count its first charge as free every day."""
    base = sweep.base
    site = base.case_with(sweep.battery, final_soc=None).site if sweep.battery else base.site
    return Case(size.resizing.site(site), size.resizing.series(site, base.series), base.options)


def _planned(sweep: SizeSweep, case: Case, plan: Plan) -> SizeTrial:
    def kwh(*points: str) -> float:
        return sum(float(plan.series.get(point, 0) @ plan.series.hours) for point in points)

    site, cost = case.site, cost_without_wear(case, plan, sweep.battery.id if sweep.battery else None)
    bills = monthly_bills(site, plan.series) if site.demand_charges else []
    return SizeTrial(
        cost=cost,
        per_year=cost_per_year(site, cost, sweep.base.years, bills, [1] * len(bills)),
        served_kwh=kwh(*(load.points.kw for load in site.loads)),
        unserved_kwh=kwh(*(load.points.shed_kw for load in site.loads)),
        unserved_cost=plan.cost_breakdown.get("shedding", 0.0),
        surplus_kwh=kwh(SITE.surplus_kw),
        missed_kwh=sum(plan.figures.get(f"{load.id}.missed_kwh", 0.0) for load in site.deferrable_loads),
        broken_limit=next((each.message for each in plan.violations), None) if forms_a_grid(site) else NO_GRID_FORMER,
    )


def cost_per_year(site: Site, cost: float, years: float, bills: Sequence[Bill], weights: Sequence[float]) -> float:
    """A monthly demand charge is paid twelve times, at its bills' weighted mean, however long the span is."""
    if not (monthly := [charge for charge in site.demand_charges.values() if charge.period == "month"]):
        return cost / years
    billed = [sum(line.cost for line in bill.lines if (line.kind, line.unit) == ("demand", "kW")) for bill in bills]
    in_span = sum(billed) - sum(charge.cost(charge.peak_so_far_kw) for charge in monthly)
    weighted = sum(money * weight for money, weight in zip(billed, weights, strict=True))
    return (cost - in_span) / years + 12 * weighted / sum(weights)
