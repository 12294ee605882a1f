"""Live control on measured sites, beside its rivals. Run as `python -m benchmarks.field [SITE...] [--no-rivals]`."""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path

from app.formats.documents.sites import load_site
from benchmarks.common import FIELD_SITES, public_data, simulate, timed
from sim.commands import rivals
from sim.plant.conditions import load_scenario

FOLLOWING, FIXED, ISLAND = "following", "fixed powers", ""
TARGETS = {
    "solar-home": {FOLLOWING: 15.60, FIXED: 25.5},
    "rye-grid": {FOLLOWING: 670, FIXED: 2_200},
    "campus": {FOLLOWING: 25_100, FIXED: 26_250},
    "village": {ISLAND: 325},
    "big-island": {ISLAND: 30_200},
    "windy-island": {ISLAND: 29_400},
}
ROW = "{:<13} {:<31} {:>12} {:>10} {:>9} {:>8}  {}"


def with_hardware(site, hardware):
    following = {"follows_grid_meter": hardware == FOLLOWING}
    return site.model_copy(update={"batteries": tuple(each.model_copy(update=following) for each in site.batteries)})


def ours(field, site):
    """Through HTTP, with the whole command timed."""
    folder = public_data(field.name)
    options = ["--from", field.start, "--hours", 24 * field.days, "--strategy", rivals.DEFAULT_STRATEGY]
    options += ["--forecast", folder / field.forecast] if field.forecast else []
    with tempfile.TemporaryDirectory() as temporary:
        (path := Path(temporary, "site.json")).write_text(json.dumps(site.document()))
        return simulate(path, folder / "actual.csv", *options)


def rival_runs(field, site, worth):
    """Each one's name, and the function that runs it in this process."""
    folder = public_data(field.name)
    forecast = folder / field.forecast if field.forecast else None
    scenario = load_scenario(site, folder / "actual.csv", forecast, field.start, 24 * field.days)
    for hardware in TARGETS[field.name]:
        for rule, its_site in rivals.under_each_rule(with_hardware(site, hardware), [scenario.conditions]).items():
            yield named(rule, hardware), partial(rivals.run_live, its_site, scenario)
    if site.grid:  # with no battery there is nothing to decide, so a plan gives the plain bill
        yield "idle battery", partial(rivals.run_foresight, *rivals.without_storage(site, scenario), {})
    yield "perfect foresight", partial(rivals.run_foresight, site, scenario, worth)


def named(strategy, hardware):
    return f"{strategy}, {hardware}" if hardware else strategy


def show(field, name, run, cost, target=None):
    verdict = "" if target is None else f"{target:,g}: {'met' if cost <= target else 'MISSED'}"
    cells = (f"{cost:,.2f}", f"{run['unserved_kwh']:,.2f}", run.get("fallback_steps", ""), f"{run['seconds']:.0f}")
    print(ROW.format(field.name, name, *cells, verdict).rstrip(), flush=True)
    for warning in run["warnings"]:
        print(f"    {warning}", flush=True)


def score(field, with_rivals):
    site = load_site(public_data(field.name) / "site.yaml")
    worth = {battery.id: field.stored_worth for battery in site.batteries}
    for hardware, target in TARGETS[field.name].items():
        run = ours(field, with_hardware(site, hardware))
        show(field, named(rivals.DEFAULT_STRATEGY, hardware), run, rivals.corrected_cost(site, run, worth), target)
    for name, work in rival_runs(field, site, worth) if with_rivals else ():
        run, seconds = timed(work)
        show(field, f"  {name}", run | {"seconds": seconds}, rivals.corrected_cost(site, run, worth))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="*", metavar="SITE", help=f"any of {', '.join(TARGETS)}; by default all")
    parser.add_argument("--no-rivals", action="store_true", help="skip the rules and foresight")
    arguments = parser.parse_args()
    if unknown := set(arguments.sites) - set(TARGETS):
        parser.error(f"there is no site {', '.join(sorted(unknown))}; choose from {', '.join(TARGETS)}")
    print(ROW.format("Site", "Run", "Cost", "Lost, kWh", "Fallback", "Seconds", "Target"), flush=True)
    for field in FIELD_SITES:
        if field.name in arguments.sites or not arguments.sites:
            score(field, not arguments.no_rivals)


if __name__ == "__main__":
    main()
