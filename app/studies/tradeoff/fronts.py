"""The fronts of cost against emissions, and against a battery's life."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.model.assets.units import Battery, Wear
from app.model.base import Gas
from app.model.plan import Plan
from app.model.series import Series
from app.model.site import Site
from app.physics.ageing import life_per_cycle, life_used
from app.physics.wear_bands import wear_cost
from app.planning.setup import dearest_price, make_problem
from app.studies.cases import Case
from app.studies.parallel import Workers
from app.studies.results import Document, chart, figure, in_unit, trace
from app.studies.tradeoff.options import TradeoffOptions

HOURS_A_YEAR = 365.25 * 24
_SAME = 1e-6


class PartFindings(NamedTuple):
    """One part of the study."""

    points: list[Document]
    rows: list[list[object]]
    """The setting, the cost, and a value for each of `columns`."""
    columns: list[str]
    """The first is what the cost is traded against."""
    summary: list[Document]
    charts: list[Document]
    plans: list[Plan]
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Baseline:
    site: Site
    series: Series
    options: TradeoffOptions

    @property
    def years(self) -> float:
        return float(self.series.hours.sum()) / HOURS_A_YEAR

    def case(self, **changes: object) -> Case:
        return Case(self.site.model_copy(update=changes), self.series, self.options)

    def case_with(self, battery: Battery, **changes: object) -> Case:
        changed = battery.model_copy(update=changes)
        return self.case(batteries=tuple(changed if own.id == battery.id else own for own in self.site.batteries))


def cost_without_wear(case: Case, plan: Plan, battery_id: str | None) -> float:
    """The cost less one battery's priced wear, where its life or its price is counted apart."""
    battery = next((own for own in case.site.batteries if own.id == battery_id), None)
    return plan.cost - (wear_cost(battery, plan.series[battery.points.soc]) if battery else 0.0)


def emissions_front(base: Baseline, gas: Gas, workers: Workers, until: float) -> PartFindings:
    """By emission caps between the two ends. A price would miss the non-convex parts that unit commitment causes."""
    other_caps = {other: kg for other, kg in base.site.emission_caps_kg_per_day.items() if other != gas}
    free = replace(base, site=base.case(emission_prices_per_kg={}, emission_penalty_factor=None).site)
    ends = [free.case(emission_caps_kg_per_day=other_caps | cap) for cap in ({}, {gas: 0.0})]
    cheapest, cleanest = workers.map(Case.plan, ends, until=until - 0.25)
    most_kg, least_kg = (plan.emissions_kg.get(gas, 0.0) for plan in (cheapest, cleanest))
    caps = np.linspace(most_kg, least_kg, base.options.points)[1:-1] * 24 / base.series.hours.sum()
    between = [free.case(emission_caps_kg_per_day=other_caps | {gas: float(cap)}) for cap in caps]
    plans = [cheapest, *workers.map(Case.plan, between, until=until), cleanest]
    found: list[Document] = [
        {"cap_kg_per_day": cap, "cost": plan.cost, "emissions_kg": plan.emissions_kg.get(gas, 0.0)}
        for cap, plan in zip([None, *caps, 0.0], plans, strict=True)
    ]
    points = [found[index] for index in non_dominated([(point["cost"], point["emissions_kg"]) for point in found])]
    costs, emitted = ([point[key] for point in points] for key in ("cost", "emissions_kg"))
    money = base.site.currency
    summary = [
        figure(f"{gas} of the cheapest plan", emitted[0], "kg"),
        figure(f"Least {gas}", emitted[-1], "kg"),
        figure("Which costs more by", costs[-1] - costs[0], money),
    ]
    rows = [[_cap_label(gas, point["cap_kg_per_day"]), point["cost"], point["emissions_kg"]] for point in points]
    front = trace("Front", "line", emitted, costs)
    drawn = chart("Cost against emissions", f"{gas} (kg)", in_unit("Cost", money), front)
    return PartFindings(points, rows, ["Emissions (kg)"], summary, [drawn], plans)


def life_front(base: Baseline, battery: Battery, wear: Wear, workers: Workers, until: float) -> PartFindings:
    """By both of the settings that spare a battery: a cap on depth, and a price on wear."""
    unpriced = wear.model_copy(update={"replacement_cost": 0.0, "life_objective": None})
    depths = [depth for depth in base.options.depths if 1 - depth <= battery.max_soc]
    settings = [(depth, 0.0) for depth in (None, *depths)] + [(None, cost) for cost in _prices(base, battery, wear)]
    cases = [
        base.case_with(battery, max_depth=depth, wear=unpriced.model_copy(update={"replacement_cost": cost}))
        for depth, cost in settings
    ]
    plans = workers.map(Case.plan, cases, until=until)
    points: list[Document] = []
    for (depth, price), case, plan in zip(settings, cases, plans, strict=True):
        used = life_used(wear, [battery.initial_soc, *plan.series[battery.points.soc]])
        life = {"life_used": used, "life_years": base.years / used if used > 1e-12 else None}
        cost = cost_without_wear(case, plan, battery.id)
        points.append({"max_depth": depth, "replacement_cost": price, "cost": cost, **life})
    front = non_dominated([(point["cost"], point["life_used"]) for point in points])
    points = [{**point, "on_front": index in front} for index, point in enumerate(points)]
    rows = [[_life_label(point), point["cost"], point["life_years"]] for point in points]
    summary = [figure(f"Life of {battery.id} in the cheapest plan", points[front[0]]["life_years"], "years")]

    def life_and_cost(group: list[Document]) -> tuple[list[object], list[object]]:
        return [point["life_years"] for point in group], [point["cost"] for point in group]

    line = trace("Front", "line", *life_and_cost([points[index] for index in front]))
    capped = trace("Depth caps", "points", *life_and_cost(points[1 : len(depths) + 1]))
    cost_label = in_unit("Cost without wear", base.site.currency)
    drawn = chart("Cost against battery life", "Life (years)", cost_label, line, capped)
    return PartFindings(points, rows, ["Life (years)"], summary, [drawn], plans)


def non_dominated(pairs: Sequence[tuple[float, float]]) -> list[int]:
    """The pairs that none other beats on both counts, by rising first value. Near repeats are left out."""
    first_scale, second_scale = (_SAME * np.abs(pairs).max(axis=0)).tolist()
    kept: list[int] = []
    for index in sorted(range(len(pairs)), key=pairs.__getitem__):
        if kept and pairs[index][1] >= pairs[kept[-1]][1] - second_scale:
            continue
        if kept and pairs[index][0] <= pairs[kept[-1]][0] + first_scale:
            kept.pop()
        kept.append(index)
    return kept


def _prices(base: Baseline, battery: Battery, wear: Wear) -> list[float]:
    """Replacement costs that put a full cycle's wear at from a fiftieth of the dearest kWh to twice it."""
    lifetime_kwh = battery.capacity_kwh / float(life_per_cycle(wear, 1.0))
    dearest = dearest_price(base.site, make_problem(base.site, base.series).inputs) or 1.0
    return [float(f"{share * dearest * lifetime_kwh:.2g}") for share in np.geomspace(0.02, 2, base.options.points)]


def _cap_label(gas: Gas, kg_per_day: float | None) -> str:
    if kg_per_day is None:
        return f"{gas} free"
    return f"{gas} at most {kg_per_day:,.6g} kg a day" if kg_per_day else f"least {gas}"


def _life_label(point: Document) -> str:
    if point["max_depth"]:
        return f"depth at most {point['max_depth']:g}"
    return f"replacement cost {point['replacement_cost']:,.0f}" if point["replacement_cost"] else "wear free"
