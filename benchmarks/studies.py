"""The studies on the example sites, each figure beside its target: `python -m benchmarks.studies`."""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from app.cli.shared import print_table
from app.examples import example_path
from tests.studies.helpers import example, example_options, run_study
from tests.studies.opf_reference import broken_limits, lost_comparisons, slsqp_loss_kw
from tests.studies.test_dump_load import PAPERS, values_of
from tests.studies.test_hot_water import TABLE_7
from tests.support import ems

Row = tuple[str, str, str, bool]


def timed(kind: str, name: str, series: str, **changes: object) -> tuple[dict[str, Any], float]:
    """The whole command, start-up included, with the example's own options."""
    with TemporaryDirectory() as folder:
        options = Path(folder, "options.json")
        options.write_text(json.dumps(example_options(name, f"{kind}.yaml") | changes))
        started = time.perf_counter()
        done = ems("study", kind, example_path(name), example_path(name, series), "--options", options, "--json")
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout), time.perf_counter() - started


def risk() -> Iterator[Row]:
    estimate, seconds = timed("risk", "low-voltage", "day.csv")
    for key, target in (("mean", 272.96), ("std", 26.50)):
        yield f"risk: {key}", f"{estimate[key]:.3f}", f"{target:.2f} ± 0.05", abs(estimate[key] - target) <= 0.05
    yield "risk: runs", str(estimate["runs"]), "≤ 193", estimate["runs"] <= 193
    yield "risk: seconds", f"{seconds:.1f}", "< 5", seconds < 5
    sampled, _ = timed("risk", "low-voltage", "day.csv", method="monte-carlo", samples=4000)
    for key, error in (("mean", sampled["standard_error"]), ("std", sampled["standard_error"] / 2**0.5)):
        agrees = abs(sampled[key] - estimate[key]) <= 3 * error
        yield f"risk: Monte Carlo {key}", f"{sampled[key]:.2f} ± {error:.2f}", "within 3 errors", agrees


def dump_load() -> Iterator[Row]:
    timed("dump-load", "droop-69", "night.csv", evaluations=40, scenarios=20)  # compiles the kernels
    result, seconds = timed("dump-load", "droop-69", "night.csv", decision=PAPERS)
    yield "dump-load: droop-69, seconds", f"{seconds:.1f}", "< 20 (paper: 638)", seconds < 20
    better = int((values_of(result["front"]) < values_of([result["given"]])).all(axis=1).sum())
    yield "dump-load: decisions that beat the paper's", f"{better} of {len(result['front'])}", "≥ 1", better >= 1
    _, seconds = timed("dump-load", "droop-118", "night.csv")
    yield "dump-load: droop-118, seconds", f"{seconds:.1f}", "< 40 (paper: 872)", seconds < 40


def hot_water() -> Iterator[Row]:
    for name, published in TABLE_7.items():
        choices = timed("hot-water", name, "night.csv")[0]["choices"]
        pairs = [
            (choice[key], values[index]) for key, values in published.items() for index, choice in enumerate(choices)
        ]
        worst = max(abs(found / value - 1) for found, value in pairs if value)
        yield f"hot-water: {name}, off table 7 by", f"{worst:.3%}", "≤ 0.1%", worst <= 1e-3


def opf() -> Iterator[Row]:
    for day in ("high-load", "low-load"):
        site, series = example("acdc-14", f"{day}.csv")
        result, seconds = timed("opf", "acdc-14", f"{day}.csv")
        held = sum(not broken_limits(site, series, run) for run in result["runs"])
        yield f"opf: {day}, runs within limits", f"{held} in {seconds:.0f} s", "8", held == 8
        lost = len(lost_comparisons(result["runs"]))
        yield f"opf: {day}, runs beaten by another", str(lost), "0", lost == 0
        hour, options = series.steps(20, 21), {"objectives": ["loss"], "shifting": False, "continuous_taps": True}
        reference_kw = slsqp_loss_kw(site, hour.row(0))
        for method, changes in (("refined", {}), ("GNDO alone", {"refine": False, "evaluations": 6000})):
            loss_kw = run_study("opf", site, hour, **options, **changes)["runs"][0]["loss_kwh"]
            close = abs(loss_kw / reference_kw - 1) <= 0.01
            yield f"opf: {day} at 20:00, {method}, kW", f"{loss_kw:.3f}", f"SLSQP's {reference_kw:.3f} ± 1%", close


def main() -> None:
    rows = [*risk(), *dump_load(), *hot_water(), *opf()]
    print_table(["Study", "Measured", "Target", "Met"], [(*row[:3], "yes" if row[3] else "NO") for row in rows])


if __name__ == "__main__":
    main()
