"""Live control against the rules on random sites. Run as `python -m benchmarks.random_sites [SEED...]`.

An idle battery is scored as the site without it. On an island the diesels then form the grid and hold the reserve, and
load that is lost costs only its fuel, since a battery that stood by would have carried it.
"""

import argparse
import json
import os
import time
import zlib
from contextlib import closing
from functools import partial
from pathlib import Path

from app.model.parsing import parse_site
from benchmarks.common import public_data
from benchmarks.drawn_sites import MONTH_SHARE, drawn
from sim.commands import rivals
from sim.commands.options import varied
from sim.commands.side_by_side import side_by_side
from sim.plant.accounts import stored_values_per_kwh

SITES = 36
ROW = "{:<14} {:<9} {:>4} {:>7} {:>11} {:>11} {:<21} {:>6} {:>11} {:>16} {:>8} {:>7}"
HEADS = ("Site", "Battery", "Step", "History", "Ours", "Best rule", "", "Ratio", "Idle", "Lost: ours, rule")


def rule_run(site, scenario):
    """Peak-shaving weighs the charge against a month's energy, so it is told the whole charge and billed its share."""
    if site.control.strategy != "peak-shaving":
        return rivals.run_live(site, scenario)
    document = site.document()
    document["grid"]["demand_charge"]["price_per_kw"] /= MONTH_SHARE
    run = rivals.run_live(parse_site(document), scenario)
    return run | {"cost": run["cost"] - (1 - MONTH_SHARE) * run["cost_breakdown"].get("demand_charge", 0.0)}


def idle_cost(site, scenario):
    bare, its_scenario = rivals.without_storage(site, scenario)
    # With a grid or a single diesel nothing is left to choose, and the rules are the quickest.
    run = rivals.run_live(bare if len(site.generators) > 1 else varied(bare, strategy="load-following"), its_scenario)
    if site.grid:
        return run["cost"]
    fuel = min(diesel.cost_per_kwh for diesel in site.generators)
    return run["cost"] - run["cost_breakdown"].get("shedding", 0.0) + fuel * run["unserved_kwh"]


def rival_scores(site, scenario, values):
    ruled = rivals.under_each_rule(site, [scenario.conditions])
    runs = {rule: rule_run(its_site, scenario) for rule, its_site in ruled.items()}
    cost, rule = min((rivals.corrected_cost(site, run, values), rule) for rule, run in runs.items())
    return {"rule": rule, "best": cost, "rule_lost_kwh": runs[rule]["unserved_kwh"], "idle": idle_cost(site, scenario)}


def score(seed, cached, _progress):
    started = time.perf_counter()
    site, scenario = drawn(seed)
    values = stored_values_per_kwh(site, scenario.conditions)
    run = rivals.run_live(site, scenario)
    drawing = (site.document(), scenario.conditions.document(site.zone), len(scenario.history or ()))
    key = f"{site.id} {zlib.crc32(repr(drawing).encode()):08x}"
    return {
        "site": site,
        "history_days": float(scenario.history.hours.sum()) / 24 if scenario.history else 0,
        "run": run,
        "ours": rivals.corrected_cost(site, run, values),
        "key": key,
        "rivals": cached.get(key) or rival_scores(site, scenario, values),
        "seconds": time.perf_counter() - started,
    }


def ratio(result):
    """Above 1 where we are dearer, even if the costs are below 0."""
    best = result["rivals"]["best"]
    return 1 + (result["ours"] - best) / abs(best)


def show(result):
    site, run, theirs = result["site"], result["run"], result["rivals"]
    hardware = "island" if site.grid is None else "following" if site.meter_followers else "fixed"
    cells = [site.id, hardware, site.control.step_minutes, f"{result['history_days']:.0f} d", f"{result['ours']:,.2f}"]
    cells += [f"{theirs['best']:,.2f}", theirs["rule"], f"{ratio(result):.3f}", f"{theirs['idle']:,.2f}"]
    cells += [f"{run['unserved_kwh']:,.1f}, {theirs['rule_lost_kwh']:,.1f}", run["fallback_steps"]]
    print(ROW.format(*cells, f"{result['seconds']:.0f}"), flush=True)
    for warning in run["warnings"] if result["history_days"] or run["fallback_steps"] else ():
        print(f"    {warning}", flush=True)


def conclude(results):
    cheaper, worst = sum(ratio(result) < 1 for result in results), max(results, key=ratio)
    dearer = [result["site"].id for result in results if result["ours"] > result["rivals"]["idle"]]
    lost = {r["site"].id: kwh for r in results if (kwh := r["run"]["unserved_kwh"]) > 1e-6}
    print(f"\nCheaper than the best rule: {cheaper} of {len(results)}, {cheaper / len(results):.0%} (target: 90%)")
    print(f"Worst ratio to the best rule: {ratio(worst):.3f}, on {worst['site'].id} (target: at most 1.02)")
    print(f"Dearer than an idle battery: {len(dearer)} (target: none)", *dearer)
    print(f"Load lost: {sum(lost.values()):,.1f} kWh (target: none)", *lost)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, metavar="SEED", help=f"by default 0 to {SITES - 1}")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--cache", type=Path, metavar="FILE", help="the rivals' scores; delete it when rules change")
    arguments = parser.parse_args()
    public_data("")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which fill the cores
    cached = json.loads(arguments.cache.read_text()) if arguments.cache and arguments.cache.exists() else {}
    tasks, results = [partial(score, seed, dict(cached)) for seed in arguments.seeds or range(SITES)], []
    print(ROW.format(*HEADS, "Fallback", "Seconds"), flush=True)
    with closing(side_by_side(tasks, arguments.processes)) as scored:
        for result in scored:
            show(result)
            results.append(result)
            cached[result["key"]] = result["rivals"]
            if arguments.cache:
                arguments.cache.write_text(json.dumps(cached, indent=1))
    conclude(results)


if __name__ == "__main__":
    main()
