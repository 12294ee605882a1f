"""Live control of plants that differ from their files. Run as `python -m benchmarks.hard_plants [CASE...]`."""

import argparse

from app.formats.documents.sites import load_site
from app.model.parsing import parse_site
from benchmarks.common import FIELD_SITES, public_data, timed
from benchmarks.field import TARGETS, named, with_hardware
from sim.commands.in_process import InProcessController
from sim.commands.rivals import corrected_cost
from sim.plant.conditions import load_scenario
from sim.plant.simulation import simulate
from sim.plant.truth import PlantFile

ESTIMATION_CODES = ("not-following", "stuck-reading", "power-balance", "local-control", "shortage", "stale-input")
SAMPLE_SECONDS = 10
NOISY = {"meters": [{"points": ["*.kw", "*.demand_kw", "*.available_kw", "*.soc"], "noise_share": 0.01}]}
NOISY["meters"].append({"points": "site.frequency_hz", "noise": 0.005})
FADING = [
    {"soc": 0.1, "max_charge_kw": 750, "max_discharge_kw": 0},
    {"soc": 0.25, "max_charge_kw": 750, "max_discharge_kw": 750},
    {"soc": 0.8, "max_charge_kw": 750, "max_discharge_kw": 750},
    {"soc": 0.95, "max_charge_kw": 0, "max_discharge_kw": 750},
]
AGED = {"battery": {"capacity_kwh": 1200, "limits_by_soc": FADING}, "diesel-1": {"max_kw": 640}}
AGED["diesel-2"] = AGED["diesel-1"]
PLAIN_METERS = {
    "only_flows": True,
    "meters": [{"points": "*.kw", "noise_share": 0.01}, {"points": "battery.soc", "round_to": 0.01}],
}
ROW = "{:<13} {:<44} {:>10} {:>10} {:>8}  {}"


def week(field, site, plant=None, sample_seconds=None):
    """A week in this process: its totals, with the cost corrected for the end charge."""
    folder = public_data(field.name)
    forecast = folder / field.forecast if field.forecast else None
    scenario = load_scenario(site, folder / "actual.csv", forecast, field.start, 24 * 7)
    truth = PlantFile(**(plant or {}))
    log, seconds = timed(
        lambda: simulate(site, scenario, InProcessController(site), truth=truth, sample_seconds=sample_seconds)
    )
    run, worth = log.totals(), {battery.id: field.stored_worth for battery in site.batteries}
    return run | {"corrected_cost": corrected_cost(log.site, run, worth), "seconds": seconds}


def found_by_estimation(run):
    return [alarm for alarm in run["alarms"] if alarm["code"] in ESTIMATION_CODES]


def show(field, name, run, note=""):
    cells = (f"{run['corrected_cost']:,.2f}", f"{run['unserved_kwh']:,.2f}", f"{run['seconds']:.0f}")
    print(ROW.format(field.name, name, *cells, note).rstrip(), flush=True)
    for text in [*run["warnings"], *(alarm["message"] for alarm in found_by_estimation(run)[:8])]:
        print(f"    {text}", flush=True)


def windy_island():
    field = next(each for each in FIELD_SITES if each.name == "windy-island")
    return field, load_site(public_data(field.name) / "site.yaml")


def aged_island():
    """An aged battery and two hot diesels, on meters that show only what flows."""
    field, site = windy_island()
    for name, plant, sample_seconds in (
        ("not told", {}, None),
        ("not told, frequency blind to shedding", {"sagging_frequency": False}, None),
        ("not told, 10 s samples", {}, SAMPLE_SECONDS),
    ):
        run = week(field, site, {"assets": AGED, **PLAIN_METERS, **plant}, sample_seconds)
        show(field, f"aged, {name}", run, f"cost before the correction {run['cost']:,.0f}")
    document = site.document()
    for asset in (*document["generators"], *document["batteries"]):
        asset |= AGED.get(asset["id"], {})
    run = week(field, parse_site(document), PLAIN_METERS)
    show(field, "aged, told the truth", run, f"cost before the correction {run['cost']:,.0f}")


def healthy(field):
    """The same swings within each step, seen through noisy samples and through exact means."""
    for hardware in TARGETS[field.name]:
        site = with_hardware(load_site(public_data(field.name) / "site.yaml"), hardware)
        exact = week(field, site, {"step_means": True}, SAMPLE_SECONDS)
        show(field, named("exact means", hardware), exact)
        run = week(field, site, NOISY, SAMPLE_SECONDS)
        dearer = run["corrected_cost"] / exact["corrected_cost"] - 1
        show(field, named("noisy samples", hardware), run, f"{dearer:+.2%}, {len(found_by_estimation(run))} alarms")


def main():
    cases = {"aged": aged_island} | {field.name: lambda field=field: healthy(field) for field in FIELD_SITES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(cases)}; by default all")
    asked = parser.parse_args().cases
    if unknown := set(asked) - set(cases):
        parser.error(f"there is no case {', '.join(sorted(unknown))}; choose from {', '.join(cases)}")
    print(ROW.format("Site", "Run", "Cost", "Lost, kWh", "Seconds", ""), flush=True)
    for name in asked or cases:
        cases[name]()


if __name__ == "__main__":
    main()
