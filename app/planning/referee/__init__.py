"""The referee: it recomputes every limit and the cost from the site and a plan's series, never from primitives."""

from collections.abc import Mapping

import numpy as np

from app.model.assets.units import Generator
from app.model.base import once_per_part
from app.model.plan import Plan, SolverReport, Violation
from app.model.points import GRID, SITE, quantity_of
from app.model.series import Floats, Series
from app.model.site import Site
from app.planning.problem import Problem
from app.planning.referee.batteries import judge_battery
from app.planning.referee.deferrable import judge_deferrable_load
from app.planning.referee.demand import judge_dump_load, judge_inverter, judge_load, judge_renewable
from app.planning.referee.findings import TOLERANCE_KW, Findings
from app.planning.referee.generators import judge_generators, judge_load_sharing
from app.planning.referee.reserve import judge_reserve
from app.planning.referee.tie import judge_grid

UNREPORTED = SolverReport("given", "feasible", None, 0.0)


def judge(problem: Problem, values: Mapping[str, Floats], report: SolverReport = UNREPORTED) -> Plan:
    """The plan that these series make, with what it costs and each limit that it breaks.

    On a site with a network, the network's limits are checked by a full AC power flow of every step.
    """
    if unusable := _unusable(problem, values):
        return Plan(problem.inputs, report, {}, {}, {}, unusable)
    found, site = Findings(problem, values), problem.site
    judge_generators(found)
    judge_load_sharing(found)
    for battery in site.batteries:
        judge_battery(found, battery)
    for source in site.renewables:
        judge_renewable(found, source)
    for load in site.loads:
        judge_load(found, load)
    for dump in site.dump_loads:
        judge_dump_load(found, dump)
    for deferrable in site.deferrable_loads:
        judge_deferrable_load(found, deferrable)
    for inverter in site.inverters:
        judge_inverter(found, inverter)
    if site.grid:
        judge_grid(found, site.grid)
    totals = _judge_balance(found) | judge_reserve(found)
    _judge_emissions(found)
    _judge_grid_forming(found)
    if site.network:
        from app.planning.referee.network import check_network  # brings in numba, which the fallback must do without

        found.violations += check_network(problem, values)
    return Plan(
        Series(problem.inputs.edges_s, {**values, **totals, **_inputs_worth_showing(problem)}),
        report,
        {kind: cost + 0.0 for kind, cost in found.costs.items()},
        {kind: penalty for kind, penalty in found.penalties.items() if penalty},
        {gas: float(np.add.reduce(kg)) for gas, kg in found.emitted_kg.items()},
        tuple(found.violations),
        (*problem.notes, *found.warnings),
        found.figures | _weighted_objectives(found),
    )


@once_per_part
def _planned_points(site: Site) -> list[str]:
    needed = [asset.points.kw for asset in site.assets] + [GRID.kw] * bool(site.grid)
    needed += [unit.points.running for unit in site.generators] + [unit.points.soc for unit in site.batteries]
    needed += [load.points.running for load in site.deferrable_loads] + [each.points.kw for each in site.inverters]
    needed += [point for load in site.loads for point in (load.points.shed_kw, load.points.shifted_kw)]
    return needed


def _unusable(problem: Problem, values: Mapping[str, Floats]) -> tuple[Violation, ...]:
    points, shape = dict.fromkeys([*_planned_points(problem.site), *values]), (problem.steps,)
    columns = [values[point] for point in points if getattr(values.get(point), "shape", None) == shape]
    if len(columns) == len(points) and np.isfinite(columns).all():
        return ()
    return tuple(
        Violation("series", point, problem.inputs.start_s, 0.0, f"{point} is not one finite number for each step")
        for point in points
        if np.shape(values.get(point, ())) != shape or not np.isfinite(values[point]).all()
    )


def _judge_balance(found: Findings) -> dict[str, Floats]:
    problem = found.problem
    due_kw = problem.losses_kw + found.inverter_loss_kw
    loss_kw = found.values.get(SITE.loss_kw, due_kw)
    surplus_kw = found.values.get(SITE.surplus_kw, np.zeros(problem.steps))
    error_kw = np.maximum(np.abs(found.net_supply_kw - loss_kw - surplus_kw), -surplus_kw)
    found.limit("balance", "site", error_kw, "is out of balance by {} kW", 10 * TOLERANCE_KW)
    if problem.site.network is None and (np.count_nonzero(due_kw) or np.count_nonzero(loss_kw)):
        served_kw = sum((found.values[load.points.kw] for load in problem.site.loads), np.zeros(problem.steps))
        unserved_kw = (due_kw - loss_kw).round(6)
        wrong_kw = np.where(served_kw > TOLERANCE_KW, np.abs(unserved_kw), np.maximum(-unserved_kw, -loss_kw))
        found.limit("balance", SITE.loss_kw, wrong_kw, "is {} kW from the network's losses")
        found.penalties["unserved_loss"] += problem.prices.unserved_loss * found.energy(unserved_kw * problem.urgency)
    found.penalties["surplus"] += problem.prices.surplus * found.missed(surplus_kw, "nothing can take a surplus")
    return {SITE.loss_kw: loss_kw, SITE.surplus_kw: surplus_kw}


def _judge_emissions(found: Findings) -> None:
    for gas, price in found.problem.prices.emissions_per_kg.items():
        found.penalties["emissions"] += price * float(found.emitted_kg[gas].sum())
    for cap in found.problem.emission_caps:
        if (over_kg := float(found.emitted_kg[cap.gas][cap.first : cap.stop].sum()) - cap.kg) > 1e-6 * (1 + cap.kg):
            found.penalties["emission_cap"] += cap.price_per_kg * over_kg
            until = found.time_of(cap.stop)
            found.warnings.append(f"{cap.gas} goes {over_kg:,.4g} kg over the {cap.kg:,.4g} kg allowed until {until}")


def _judge_grid_forming(found: Findings) -> None:
    problem = found.problem
    unheld = problem.islanded
    for unit in (*problem.site.batteries, *problem.site.generators):
        if unit.grid_forming and np.count_nonzero(unheld):
            flags = (
                found.values[unit.points.running]
                if isinstance(unit, Generator)
                else found.inputs[unit.points.available]
            )
            unheld = unheld & (flags < 0.5)
    if (
        np.count_nonzero(unheld)
        and (unheld := unheld & ((problem.demand_kw > 0) | (problem.blackout_prices > 0))).any()
    ):
        found.penalties["no_grid_former"] += found.energy(problem.blackout_prices * unheld)
        found.warnings.append(f"no grid-forming unit holds the island, first at {found.time_of(int(unheld.argmax()))}")


def _weighted_objectives(found: Findings) -> dict[str, float]:
    cost = sum(found.costs.values())
    return {
        f"{battery.id}.weighted_objective": (1 - goal.weight) * cost / goal.reference_cost
        + goal.weight * goal.reference_cycles / found.figures[f"{battery.id}.life_cycles"]
        for battery in found.problem.site.batteries
        if battery.wear and (goal := battery.wear.life_objective)
    }


def _inputs_worth_showing(problem: Problem) -> dict[str, Floats]:
    shown = ("demand_kw", "available_kw", "import_price", "export_price", "connected")
    return {point: column for point, column in problem.inputs.values.items() if quantity_of(point) in shown}
