"""Runs in mealpy's environment: reads [algorithm, function, shifted, seed] rows, prints [height, seconds] rows."""

import json
import sys
from time import process_time

from mealpy import EO, PSO, FloatVar

from benchmarks.search_parts.functions import FUNCTIONS, ITERATIONS, POPULATION


class CappedPso(PSO.LDW_PSO):
    """mealpy fixes the longest step at 0.5 of the range."""

    def __init__(self, top_speed_share):
        super().__init__(epoch=ITERATIONS, pop_size=POPULATION, c1=2.0, c2=2.0, w_min=0.4, w_max=0.9)
        self.top_speed_share = top_speed_share

    def initialize_variables(self):
        self.v_max = self.top_speed_share * (self.problem.ub - self.problem.lb)
        self.v_min = -self.v_max


MODELS = {
    "pso 0.1": lambda: CappedPso(0.1),
    "pso 0.5": lambda: CappedPso(0.5),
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
