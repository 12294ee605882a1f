"""The searches on test functions, on the example sites, in live control and beside mealpy.

    python -m benchmarks.searches [functions] [cases] [live] [mealpy]

Prints Markdown tables. With no part named it runs them all, in about ten minutes.
"""

import json
import subprocess
import sys
import venv
from pathlib import Path
from time import perf_counter, process_time

import numpy as np

from app.examples import example_path
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.planning.setup import make_problem
from app.planning.solution import Options
from app.planning.solve import solve
from app.search.minimize import ALGORITHMS, minimize
from app.search.task import Settings, Space
from benchmarks.search_parts.functions import FUNCTIONS, ITERATIONS, POPULATION

ROOT = Path(__file__).parent.parent
MEALPY = "mealpy==3.0.3"
MEALPY_HOME = ROOT / ".venv-mealpy"
MEALPY_MODELS = {"pso": ("pso 0.1", "pso 0.5"), "eo": ("eo",)}
"""For each of ours. Its PSO runs with our cap on velocity and with its own, and the better counts."""

# With no binary variable, a transfer function is never used, and the names on one line make the same moves.
CONTINUOUS = {
    "pso": "pso, pso-s",
    "cpso": "cpso",
    "empso-q": "empso-q, -v, -s",
    "eo": "eo",
    "gndo": "gndo",
    "aco": "aco",
}
# The series, the proven optimum on one bus, and the number of seeds.
CASES = {
    "market-4": ("day.csv", 8485.59, 10),
    "low-voltage": ("day.csv", 269.796, 10),
    "acdc-14": ("high-load.csv", 40843.10, 3),
    "island-34": ("actual.csv", 13446.83, 3),
    "island-69": ("actual.csv", 14389.35, 1),
}
MARKET_PAPER = 8729.87
ISLAND_PAPER = {"cpso": 14830, "pso": 16064}


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def run_function(name, label, shifted, seed):
    """The height above the optimum that a search reaches, and the CPU seconds that it takes."""
    function = FUNCTIONS[label]
    space = Space([function.low] * function.variables, [function.high] * function.variables)
    settings = Settings(POPULATION * (ITERATIONS + 1), population=POPULATION, seed=seed)
    started = process_time()
    result = minimize(name, space, function.objective(shifted), settings)
    return result.value - function.optimum, process_time() - started


def functions():
    figures = ("best", "median", "worst", "deviation")
    heading("Function", "Search", *(figure.title() for figure in figures), *(f"Shifted {figure}" for figure in figures))
    for label in FUNCTIONS:
        for name, names in CONTINUOUS.items():
            cells = []
            for shifted in (False, True):
                heights = np.maximum([run_function(name, label, shifted, seed)[0] for seed in range(30)], 0)
                cells += [f"{figure(heights):.3g}" for figure in (np.min, np.median, np.max, np.std)]
            row(label, names, *cells)


def cases():
    plans = {}
    for case, (file, _, seeds) in CASES.items():
        site = load_site(example_path(case))
        series = load_series(site, [example_path(case, file)]).series
        problem = make_problem(site.model_copy(update={"network": None}), series)
        for name in ALGORITHMS:
            plans[case, name] = [solve(problem, name, Options(seed=seed)) for seed in range(seeds)]

    def median(case, name, figure):
        return np.median([figure(plan) for plan in plans[case, name]])

    def excess(case, name):
        shares = [100 * (plan.objective / CASES[case][1] - 1) for plan in plans[case, name]]
        return f"{max(np.median(shares), 0):.2f}% ({max(*shares, 0):.2f}%)"

    heading("Search", *(f"{case} ({seeds})" for case, (_, _, seeds) in CASES.items()))
    for name in ALGORITHMS:
        row(name, *(excess(case, name) for case in CASES))
    row(
        "Seconds a plan",
        *(f"{np.mean([median(c, n, lambda p: p.solver.seconds) for n in ALGORITHMS]):.1f}" for c in CASES),
    )

    heading("Median plan", "Target", "Cost", "Seconds", "Violations")
    targets = [("market-4", name, f"under {MARKET_PAPER:,}, in 20 s") for name in ("cpso", "eo", "gndo", "aco")]
    targets.append(("market-4", "empso-q", f"under {1.01 * CASES['market-4'][1]:,.2f} (1% over), in 20 s"))
    targets.append(("low-voltage", "eo", f"under {1.001 * CASES['low-voltage'][1]:.2f} (0.1% over)"))
    for case, name, target in targets:
        cost, seconds = median(case, name, lambda plan: plan.cost), median(case, name, lambda plan: plan.solver.seconds)
        violations = sum(len(plan.violations) for plan in plans[case, name])
        row(f"{case}, {name}", target, f"{cost:,.2f}", f"{seconds:.1f}", violations)


def live():
    heading("Solver", "The paper", "Cost", "Load lost, kWh", "Final charge", "Fallback steps", "Seconds")
    site, actual, forecast = (
        example_path("island-34", file) for file in ("site.yaml", "actual.csv", "forecast-6h.csv")
    )
    for name in (*ISLAND_PAPER, "auto"):
        arguments = ["simulate", site, actual, "--forecast", forecast, "--solver", name, "--json"]
        started = perf_counter()
        day = json.loads(subprocess.check_output([sys.executable, "-m", "app.cli", *arguments]))
        paper = f"{ISLAND_PAPER[name]:,}" if name in ISLAND_PAPER else ""
        outcome = (f"{day['cost']:,.0f}", f"{day['unserved_kwh']:.1f}", f"{day['final_soc']['battery']:.3f}")
        row(name, paper, *outcome, day["fallback_steps"], f"{perf_counter() - started:.0f}")


def _mealpy_medians(python, model, label, shifted):
    runs = json.dumps([(model, label, shifted, seed) for seed in range(7)])
    command = [python, "-m", "benchmarks.search_parts.mealpy_runs"]
    return *np.median(json.loads(subprocess.check_output(command, input=runs, text=True, cwd=ROOT)), axis=0), model


def mealpy():
    python = MEALPY_HOME / "bin" / "python"
    if not python.exists():
        venv.create(MEALPY_HOME, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", MEALPY], check=True, stdout=sys.stderr)
    heading("Search", "Function", "Median", "mealpy's", "CPU ms", "mealpy's", "Times as fast", "Its model")
    for name, models in MEALPY_MODELS.items():
        run_function(name, "F2 Booth", False, 0)  # Compiles the kernels.
        for label in ("F1 Schwefel 2.21", "F6 Rastrigin", "F8 Griewank"):
            for shifted in (False, True):
                peer_value, peer_seconds, model = min(_mealpy_medians(python, each, label, shifted) for each in models)
                value, seconds = np.median([run_function(name, label, shifted, seed) for seed in range(7)], axis=0)
                times = (f"{1000 * seconds:.0f}", f"{1000 * peer_seconds:.0f}", f"{peer_seconds / seconds:.0f}")
                row(name, label + ", shifted" * shifted, f"{value:.3g}", f"{peer_value:.3g}", *times, model)


PARTS = {part.__name__: part for part in (functions, cases, live, mealpy)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"there is no part {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
