"""The whole program: one commitment, an operation for each set of inputs, and what joins the assets."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from app.model.points import SITE
from app.planning.milp.algebra import Linear, Program
from app.planning.milp.batteries import add_battery
from app.planning.milp.generators import Commitment, add_generator, commit, limit_ramps
from app.planning.milp.loads import add_dump_load, add_load
from app.planning.milp.operation import Operation
from app.planning.milp.sources import add_grid, add_renewable
from app.planning.problem import Problem
from app.planning.timers import forced_states

# A network limit outweighs shedding even where a kW shed does far less for it than a kW at the best bus.
CUT_ABOVE_SHEDDING = 50.0


@dataclass(frozen=True)
class Formulation:
    program: Program
    money: Linear
    penalty: Linear
    tie_break: Linear
    points: dict[str, Linear]
    """Those of the first set of inputs."""


def build(problem: Problem, gap: float) -> Formulation:
    program = Program(problem.steps)
    forced = forced_states(problem)
    commitments = {unit.id: commit(program, problem, unit, forced[unit.id]) for unit in problem.site.generators}
    money = sum((commitment.cost for commitment in commitments.values()), program.zeros())
    penalty = _darkness(program, problem, commitments)
    weighted = [
        (weight, _operate(program, replace(problem, inputs=inputs), commitments, gap))
        for weight, inputs in problem.scenarios or ((1.0, problem.inputs),)
    ]
    if problem.scenarios and problem.site.uncertainty.method == "robust":
        money += _worst_of_corners(commitments, *(operation for _, operation in weighted))
        penalty = sum((operation.penalty for _, operation in weighted), penalty)
    else:
        money = sum((operation.money * weight for weight, operation in weighted), money)
        penalty = sum((operation.penalty * weight for weight, operation in weighted), penalty)
    first = weighted[0][1]
    return Formulation(program, money, penalty, first.tie_break, first.points)


def _operate(program: Program, problem: Problem, commitments: dict[str, Commitment], gap: float) -> Operation:
    operation, site = Operation(program, problem), problem.site
    for generator in site.generators:
        add_generator(operation, generator, commitments[generator.id], gap)
    for battery in site.batteries:
        add_battery(operation, battery)
    for source in site.renewables:
        add_renewable(operation, source)
    for load in site.loads:
        add_load(operation, load)
    for dump in site.dump_loads:
        add_dump_load(operation, dump)
    if site.grid:
        add_grid(operation, site.grid)
    _balance(operation)
    _hold_reserve(operation)
    _cap_emissions(operation)
    _respect_cuts(operation)
    return operation


def _balance(operation: Operation) -> None:
    problem, surplus = operation.problem, operation.program.variables()
    unserved_loss = operation.program.variables(high=problem.losses_kw)
    operation.program.equal(operation.net_supply_kw - surplus + unserved_loss, problem.losses_kw)
    operation.points |= {SITE.surplus_kw: surplus, SITE.loss_kw: problem.losses_kw - unserved_loss}
    operation.penalty += surplus * (problem.prices.surplus * operation.hours)
    operation.penalty += unserved_loss * (problem.prices.unserved_loss * problem.urgency * operation.hours)


def _hold_reserve(operation: Operation) -> None:
    problem = operation.problem
    if problem.reserve:
        shortfall = operation.program.excess(problem.base_reserve_kw - operation.spare_reserve_kw)
        operation.penalty += shortfall * (problem.prices.shortfall * operation.hours)


def _darkness(program: Program, problem: Problem, commitments: dict[str, Commitment]) -> Linear:
    if not (prices := problem.dark_prices).any():
        return program.zeros()
    formers = [commitments[unit.id].is_on for unit in problem.site.generators if unit.grid_forming]
    return program.excess(1.0 - sum(formers, program.zeros())) * (prices * problem.inputs.hours)


def _cap_emissions(operation: Operation) -> None:
    for cap in operation.problem.emission_caps:
        over = operation.program.excess(operation.emitted_kg[cap.gas].total(cap.first, cap.stop) - cap.kg)
        operation.penalty += over.placed(cap.stop - 1, operation.problem.steps) * cap.price_per_kg


def _respect_cuts(operation: Operation) -> None:
    problem = operation.problem
    if not (cuts := problem.cuts):
        return
    steps = np.array([cut.step for cut in cuts])
    scales = np.array([max(map(abs, cut.coefficients.values()), default=0.0) or 1.0 for cut in cuts])
    amount = Linear.fixed(-np.array([cut.upper for cut in cuts], float))
    for point in dict.fromkeys(point for cut in cuts for point in cut.coefficients):
        amount += operation.points[point].at(steps) * np.array(
            [cut.coefficients.get(point, 0.0) for cut in cuts], float
        )
    price = CUT_ABOVE_SHEDDING * max(problem.prices.shed.values(), default=1.0) * problem.prices.shed_weight
    broken = operation.program.excess(amount * (1 / scales)) * (price * (operation.hours * problem.urgency)[steps])
    operation.penalty += broken.placed(0, problem.steps)


def _worst_of_corners(commitments: dict[str, Commitment], short: Operation, long: Operation) -> Linear:
    """Inputs may lie anywhere between the corners in each step, so the two operations must mix step by step."""
    program, site = short.program, short.problem.site
    for one, other in permutations((short, long)):
        for unit in site.generators:
            limit_ramps(one, unit, commitments[unit.id], one.points[unit.points.kw], other.points[unit.points.kw])
    for battery in site.batteries:
        relate = program.equal if battery.min_kw else program.at_most
        relate(long.points[battery.points.kw], short.points[battery.points.kw])
    for load in site.loads:
        if load.shift_share:
            program.equal(long.points[load.points.shifted_kw], short.points[load.points.shifted_kw])
    return short.money + program.excess(long.money - short.money)
