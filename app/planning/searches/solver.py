"""A plan found by one of the papers' searches."""

from app.model.errors import InputError
from app.planning.primitives import Primitives
from app.planning.searches.coverage import uncovered
from app.planning.searches.encoding import Encoding
from app.planning.solution import NoPlanError, Options, Solution
from app.search.minimize import minimize
from app.search.task import Settings

GENERATIONS = 500
SMALLEST_POPULATION = 30
EVALUATIONS_PER_VARIABLE = 400
FEWEST_VARIABLES = 75
"""Smaller problems get the budget of this many: they are cheap to score, and a small search can miss a rare choice."""
FEWEST_EVALUATIONS = 2000
MOST_WORK = 60_000_000
"""Evaluations × steps × sources. It holds a run to a few seconds."""
QUICK_SHARE = 0.4


def solve_by_search(name: str, primitives: Primitives, options: Options) -> Solution:
    """The same problem and seed give the same plan, unless the time limit cuts the search short."""
    if lacking := list(uncovered(primitives)):
        raise InputError.at("solver", f"{name} cannot plan with {', '.join(lacking)}; use milp or auto")
    encoding = Encoding(primitives)
    evaluations = _budget(encoding, quick=options.quick or primitives.live)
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
