"""The general solver: a mixed-integer linear program, solved by HiGHS."""

import numpy as np

from app.model.plan import Status
from app.model.series import Floats, Ints, Series
from app.planning.milp.build import Formulation, build
from app.planning.milp.highs import HighsSolver
from app.planning.problem import Options, Problem, Solution


def solve_milp(problem: Problem, options: Options) -> Solution:
    """With scenarios, the values are those of the first, and `figures["objective"]` is that of them all."""
    formulation = build(problem, options.gap)
    run = HighsSolver(formulation, options)
    solution = run.best(None if options.start is None else _hint(problem, formulation, options.start))
    if formulation.program.dead_bands and not run.timed_out and _curtails(problem, formulation, solution):
        solution = run.retied(solution)
    values = {point: _cleaned(point, amount.value(solution)) for point, amount in formulation.points.items()}
    objective = run.objective(solution)
    proved = objective - run.bound <= options.gap * abs(objective) + 1e-6
    status: Status = "optimal" if proved else "time_limit" if run.timed_out else "feasible"
    figures = {"objective": objective} if problem.scenarios else {}
    return Solution(values, status, run.bound, figures=figures)


def _hint(problem: Problem, formulation: Formulation, start: Series) -> tuple[Ints, Floats] | None:
    """The earlier plan's commitment, in the steps that it covers. HiGHS fills in the rest."""
    points = [point for unit in problem.site.generators if (point := unit.points.running) in start]
    steps = np.searchsorted(start.edges_s, problem.inputs.times_s, side="right") - 1
    covered = (steps >= 0) & (steps < len(start))
    if not points or not covered.any():
        return None
    columns = np.concatenate([formulation.points[point].columns[covered] for point in points])
    return columns, np.concatenate([start[point][steps[covered]] for point in points])


def _curtails(problem: Problem, formulation: Formulation, solution: Floats) -> bool:
    return any(
        (problem.inputs[source.points.available_kw] - formulation.points[source.points.kw].value(solution)).max() > 1e-3
        for source in problem.site.renewables
    )


def _cleaned(point: str, values: Floats) -> Floats:
    if point.endswith(".running"):
        return np.round(values)
    return values if point.endswith(".soc") else np.where(np.abs(values) < 1e-6, 0.0, values)
