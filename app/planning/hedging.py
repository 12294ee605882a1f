"""Commitments that allow for uncertain inputs: robust over bands, or stochastic over scenarios."""

from dataclasses import replace

import numpy as np

from app.model.points import GRID
from app.model.series import Floats, Series
from app.planning.lowering import lower
from app.planning.milp import solve_milp
from app.planning.problem import Problem
from app.planning.solution import Options, Solution


def hedged(problem: Problem) -> Problem:
    """A robust problem is posed at its worst corner. A stochastic one is given its scenarios by the caller."""
    if problem.site.uncertainty.method != "robust" or problem.scenarios or problem.commitment is not None:
        return problem
    short, long = corner(problem, 1), corner(problem, -1)
    return replace(problem, inputs=short, scenarios=((1.0, short), (1.0, long)))


def corner(problem: Problem, lack: int) -> Series:
    """The inputs with supply as short (`lack` 1) or as long (-1) as the bands allow, at the worst prices."""
    site, inputs, bands = problem.site, problem.inputs, problem.site.uncertainty
    changed: dict[str, Floats] = {}
    for load in site.loads:
        changed[load.points.demand_kw] = inputs[load.points.demand_kw] * (1 + lack * bands.load_band)
    for source in site.renewables:
        changed[source.points.available_kw] = inputs[source.points.available_kw] * (1 - lack * bands.renewable_band)
    for point, worse in ((GRID.import_price, 1), (GRID.export_price, -1)) if site.grid else ():
        changed[point] = inputs[point] + worse * bands.price_band * np.abs(inputs[point])
    return inputs.with_values(changed)


def solve_hedged(problem: Problem, options: Options) -> Solution:
    """One commitment for all the scenarios, and then the best powers under it for the problem's own inputs."""
    shared = solve_milp(lower(problem), options)
    commitment = {unit.id: shared.values[unit.running_point] for unit in lower(problem).committed}
    own = solve_milp(lower(replace(problem, scenarios=(), commitment=commitment)), replace(options, start=None))
    objective = shared.figures["objective"]
    if problem.site.uncertainty.method == "robust":
        figures = {"worst_case_objective": objective + _dearest_must_take(problem)}
        note = "robust: the powers and the cost are those of the highest demand and the least renewable power"
    else:
        figures = {"expected_objective": objective}
        note = f"stochastic over {len(problem.scenarios)} scenarios: the powers and the cost are the forecast's"
    gap = max(objective - (shared.bound or 0.0), 0.0) / max(abs(objective), 1e-9)
    return Solution(own.values, shared.status, None, note, figures | {"gap": gap})


def _dearest_must_take(problem: Problem) -> float:
    """Power that must be taken and paid for may be high while demand is high too, which neither corner has."""
    (_, short), (_, long) = problem.scenarios
    return sum(
        abs(source.cost_per_kwh) * float((long[point] - short[point]) @ short.hours)
        for source in problem.site.renewables
        if not source.curtailable and (point := source.points.available_kw)
    )
