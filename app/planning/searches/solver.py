"""A plan found by one of the papers' searches."""

from app.model.errors import InputError
from app.planning.problem import NoPlanError, Options, Problem, Solution
from app.planning.searches.coverage import uncovered
from app.planning.searches.encoding import Encoding
from app.search.minimize import minimize
from app.search.task import Settings

GENERATIONS = 500
SMALLEST_POPULATION = 30
EVALUATIONS_PER_VARIABLE = 400
FEWEST_VARIABLES = 75
"""A smaller problem gets this one's budget: it is cheap to score, and a small population can miss a rare choice."""
FEWEST_EVALUATIONS = 2000
MOST_WORK = 60_000_000
"""Evaluations × steps × sources. It holds a run to a few seconds."""
QUICK_SHARE = 0.4


def solve_by_search(name: str, problem: Problem, options: Options) -> Solution:
    """The same problem and seed give the same plan, unless the time limit cuts the search short."""
    if lacking := uncovered(problem.site) + ["linear network limits"] * bool(problem.cuts):
        raise InputError.at("solver", f"{name} cannot plan with {', '.join(lacking)}; use milp or auto")
    encoding = Encoding(problem)
    evaluations = _budget(encoding, quick=options.quick or problem.live)
    population = max(evaluations // GENERATIONS, SMALLEST_POPULATION)
    settings = Settings(evaluations, options.time_limit_seconds, population, options.seed, progress=options.progress)
    result = minimize(name, encoding.space, encoding.score, settings)
    if not result.feasible:
        raise NoPlanError(f"{name} found no plan that keeps the operators' holds")
    note = f"the best of {result.evaluations:,} plans, from seed {options.seed}"
    return Solution(encoding.values(result.point), "time_limit" if result.timed_out else "feasible", note=note)


def _budget(encoding: Encoding, quick: bool) -> int:
    affordable = MOST_WORK * (QUICK_SHARE if quick else 1) / encoding.work
    wanted = EVALUATIONS_PER_VARIABLE * max(len(encoding.space), FEWEST_VARIABLES)
    return int(max(min(wanted, affordable), FEWEST_EVALUATIONS))
