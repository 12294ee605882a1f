"""Runs in mealpy's environment: reads [algorithm, function, shifted, seed] rows, prints [height, seconds] rows."""

import json
import sys
from time import process_time

from mealpy import EO, PSO, FloatVar

from benchmarks.search_parts.functions import FUNCTIONS, ITERATIONS, POPULATION

MODELS = {
    "pso": lambda: PSO.LDW_PSO(epoch=ITERATIONS, pop_size=POPULATION, c1=2.0, c2=2.0, w_min=0.4, w_max=0.9),
    "eo": lambda: EO.OriginalEO(epoch=ITERATIONS, pop_size=POPULATION),
}


def run(algorithm, label, shifted, seed):
    function = FUNCTIONS[label]
    bounds = FloatVar(lb=[function.low] * function.variables, ub=[function.high] * function.variables)
    problem = {"obj_func": function.objective(shifted), "bounds": bounds, "minmax": "min", "log_to": None}
    started = process_time()
    best = MODELS[algorithm]().solve(problem, seed=seed)
    return float(best.target.fitness) - function.optimum, process_time() - started


if __name__ == "__main__":
    json.dump([run(*row) for row in json.load(sys.stdin)], sys.stdout)
