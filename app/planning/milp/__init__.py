"""The general solver: a mixed-integer linear program, solved by HiGHS."""

import numpy as np

from app.model.plan import Status
from app.model.points import quantity_of
from app.model.series import Floats, Series
from app.planning.commitment.coverage import is_worth_searching
from app.planning.milp.build import Formulation, build
from app.planning.milp.highs import Assignment, HighsSolver
from app.planning.milp.searched import searched
from app.planning.primitives import Group, Primitives
from app.planning.solution import Options, Solution


def solve_milp(primitives: Primitives, options: Options) -> Solution:
    """With scenarios, the values are those of the first, and `figures["objective"]` is that of them all."""
    formulation = build(primitives, options.gap)
    highs = HighsSolver(formulation, options)
    earlier = _hint(primitives, formulation, options.start) if options.start else None
    found = searched(primitives, formulation, highs, options, earlier) if is_worth_searching(primitives) else None
    relaxed_bound = highs.bound
    if found and found.is_enough:
        highs.fix(*found.commitment)
    solution = highs.best(found.commitment if found else earlier)
    if formulation.program.dead_bands and not highs.timed_out and _curtails(primitives, formulation, solution):
        solution = highs.with_dead_bands_freed(solution)
    if formulation.program.load_switches and not highs.timed_out:
        solution = highs.with_earliest_runs(solution)
    values = {point: _cleaned(point, amount.value(solution)) for point, amount in formulation.points.items()}
    values |= {unit.running_point: unit.running_flags(values) for unit in primitives.committed if unit.sign < 0}
    objective, bound = highs.objective(solution), relaxed_bound if found and found.is_enough else highs.bound
    proved = objective - bound <= options.gap * abs(objective) + 1e-6
    status: Status = "optimal" if proved else "time_limit" if highs.timed_out else "feasible"
    figures = {"objective": objective + primitives.fixed_cost} if primitives.scenarios else {}
    return Solution(values, status, bound + primitives.fixed_cost, figures=figures)


def _hint(primitives: Primitives, formulation: Formulation, start: Series) -> Assignment | None:
    """The earlier plan's commitment, in the steps that it covers. HiGHS fills in the rest."""
    points = [unit.running_point for unit in primitives.committed if unit.running_point in start and unit.sign > 0]
    steps = np.searchsorted(start.edges_s, primitives.edges_s[:-1], side="right") - 1
    covered = (steps >= 0) & (steps < len(start))
    if not points or not covered.any():
        return None
    columns = np.concatenate([formulation.points[point].columns[covered] for point in points])
    return columns, np.concatenate([start[point][steps[covered]] for point in points])


def _curtails(primitives: Primitives, formulation: Formulation, solution: Floats) -> bool:
    renewables = (flow for flow in primitives.flows if flow.group is Group.RENEWABLE)
    return any((flow.high_kw - formulation.points[flow.kw_point].value(solution)).max() > 1e-3 for flow in renewables)


def _cleaned(point: str, values: Floats) -> Floats:
    if quantity_of(point) == "running":
        return np.round(values)
    return values if quantity_of(point) == "soc" else np.where(np.abs(values) < 1e-6, 0.0, values)
