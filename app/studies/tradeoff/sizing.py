"""A sweep of battery size, with the capital spread over its years (Barnawi 2023, equation 34)."""

from app.model.assets.units import Battery
from app.model.plan import Plan
from app.model.tariffs.bill import monthly_bills
from app.studies.cases import Case
from app.studies.parallel import Workers
from app.studies.results import Document, chart, figure, in_unit, trace
from app.studies.tradeoff.fronts import Baseline, PartFindings, cost_without_wear

_MULTIPLES = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)
_SCALED = ("capacity_kwh", "max_charge_kw", "max_discharge_kw", "min_kw", "min_kvar", "max_kvar")


def recovery_factor(interest_rate: float, years: float) -> float:
    """The yearly payment that pays off a loan of 1."""
    discount = (1 + interest_rate) ** -years
    return interest_rate / (1 - discount) if discount < 1 else 1 / years


def size_sweep(base: Baseline, battery: Battery, price_per_kwh: float, workers: Workers, until: float) -> PartFindings:
    options, money = base.options, base.site.currency
    capacities_kwh = sorted(set(options.capacities_kwh or (multiple * battery.capacity_kwh for multiple in _MULTIPLES)))
    cases = [_resized(base, battery, kwh) for kwh in capacities_kwh]
    plans = workers.map(Case.plan, cases, until=until)
    yearly_per_kwh = price_per_kwh * recovery_factor(options.interest_rate, options.lifetime_years)
    points: list[Document] = []
    rows: list[list[object]] = []
    for kwh, case, plan in zip(capacities_kwh, cases, plans, strict=True):
        cost = cost_without_wear(case, plan, battery.id)
        operating = _cost_per_year(base, plan, cost)
        capital = kwh * (yearly_per_kwh + options.upkeep_per_kwh_year)
        yearly = {"operating_cost_per_year": operating, "capital_cost_per_year": capital}
        points.append({"capacity_kwh": kwh, **yearly, "total_cost_per_year": operating + capital})
        rows.append([f"{kwh:,.6g} kWh", cost, operating + capital])
    best = min(points, key=lambda point: point["total_cost_per_year"])
    summary = [
        figure(f"Best of the sizes tried for {battery.id}", best["capacity_kwh"], "kWh"),
        figure("Its yearly cost, with capital", best["total_cost_per_year"], money),
    ]
    traces = [
        trace(name, "line", capacities_kwh, [point[f"{name.lower()}_cost_per_year"] for point in points])
        for name in ("Total", "Operating", "Capital")
    ]
    drawn = chart("Battery size", "kWh", in_unit("Cost of a year", money), *traces)
    return PartFindings(points, rows, summary, drawn, plans)


def _cost_per_year(base: Baseline, plan: Plan, cost: float) -> float:
    """A monthly demand charge is paid twelve times, however often the series fits into a year."""
    if not (monthly := [charge for charge in base.site.demand_charges.values() if charge.period == "month"]):
        return cost / base.years
    bills = monthly_bills(base.site, plan.series)
    billed = sum(line.cost for bill in bills for line in bill.lines if (line.kind, line.unit) == ("demand", "kW"))
    in_plan = billed - sum(charge.cost(charge.peak_so_far_kw) for charge in monthly)
    return (cost - in_plan) / base.years + 12 * billed / len(bills)


def _resized(base: Baseline, battery: Battery, capacity_kwh: float) -> Case:
    """It ends no emptier than it began, or a year of such days would count its first charge as free every day."""
    if not capacity_kwh:
        inverters = tuple(
            inverter.model_copy(update={"assets": left})
            for inverter in base.site.inverters
            if (left := tuple(name for name in inverter.assets if name != battery.id))
        )
        return base.case(batteries=tuple(b for b in base.site.batteries if b.id != battery.id), inverters=inverters)
    scale = capacity_kwh / battery.capacity_kwh
    scaled = {field: value * scale for field in _SCALED if (value := getattr(battery, field)) is not None}
    wear = battery.wear and battery.wear.model_copy(update={"replacement_cost": battery.wear.replacement_cost * scale})
    return base.case_with(battery, **scaled, wear=wear, final_soc=None)
