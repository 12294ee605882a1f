"""`ems simulate`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import typer

from app.cli import shared
from app.cli.outputs import check_outputs, write_file, write_report
from sim.commands.options import (
    ActualArgument,
    ForecastOption,
    PlantOption,
    SampleSecondsOption,
    SolverOption,
    controller_of,
    varied,
)

_LINES_SHOWN = 12

StrategyOption = Annotated[
    str | None,
    typer.Option(
        metavar="S",
        help="split-horizon or day-ahead, or a rule: load-following, cycle-charging, self-consumption or, "
        "with a demand charge, peak-shaving.",
    ),
]
InProcessOption = Annotated[
    bool, typer.Option("--in-process", help="Make the same decisions with no HTTP and no database, which is faster.")
]
UrlOption = Annotated[str | None, typer.Option("--url", metavar="URL", help="Use this service, not a temporary one.")]
KeyOption = Annotated[
    str | None, typer.Option("--key", metavar="KEY", envvar="EMS_ADMIN_KEY", help="An admin key of the one at --url.")
]
SiteIdOption = Annotated[str | None, typer.Option(metavar="ID", help="Run the site under another id.")]


def simulate(
    site_file: shared.SiteArgument,
    actual: ActualArgument,
    forecast: ForecastOption = None,
    strategy: StrategyOption = None,
    solver: SolverOption = None,
    start: shared.FromOption = None,
    hours: shared.HoursOption = None,
    plant: PlantOption = None,
    sample_seconds: SampleSecondsOption = None,
    in_process: InProcessOption = False,
    url: UrlOption = None,
    key: KeyOption = None,
    site_id: SiteIdOption = None,
    as_json: shared.JsonOption = False,
    report: shared.ReportOption = None,
    csv: shared.CsvOption = None,
) -> None:
    """Run a simulated plant against the real service. It goes as fast as it can, over HTTP or in process."""
    from app.formats.csv_out import series_csv
    from app.formats.documents.sites import load_site
    from sim.plant import simulation
    from sim.plant.conditions import load_scenario
    from sim.plant.truth import load_plant_file

    check_outputs([report, csv], [site_file, actual, forecast, plant])
    site = varied(load_site(site_file), site_id, strategy, solver)
    truth = load_plant_file(plant, site) if plant else None
    simulation.samples_per_step(site, sample_seconds)  # refused before a service is started
    scenario = load_scenario(site, actual, forecast, start, hours)
    with controller_of(site, in_process, url, key) as client, shared.progress_bar(f"Simulating {site.id}") as progress:
        log = simulation.simulate(site, scenario, client, progress, truth, sample_seconds)
    if csv:
        write_file(csv, series_csv(log.series, site.zone))
    if report:
        write_report(report, "simulation", site, log.document())
    if as_json:
        shared.print_json(log.document(as_arrays=True))
    else:
        _print_summary(log.totals(), len(scenario.conditions), site.network is not None)


def _print_summary(totals: Mapping[str, Any], steps: int, has_network: bool) -> None:
    print(f"{totals['site']}: {steps:,} steps under {totals['strategy']}")
    shared.print_table(("", "", ""), _rows(totals, has_network))
    _print_first([f"{event['time']} {event['message']}" for event in totals["events"]], "events")
    _print_first(list(_alarm_lines(totals["alarms"])), "alarms")
    for warning in totals["warnings"]:
        typer.echo(f"warning: {warning}", err=True)


def _print_first(lines: Sequence[str], what: str) -> None:
    for line in lines[:_LINES_SHOWN]:
        print(line)
    if len(lines) > _LINES_SHOWN:
        print(f"and {len(lines) - _LINES_SHOWN} more {what}; --json lists them")


def _alarm_lines(alarms: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """One line for each warning or critical alarm, however often it opened."""
    spells = defaultdict(list)
    for alarm in alarms:
        if alarm["severity"] != "info":
            spells[alarm["code"], alarm["subject"], alarm["severity"]].append(alarm)
    for first, *later in spells.values():
        cleared = (later or [first])[-1]["cleared"]
        course = f"{len(later) + 1} times, " * bool(later) + (f"cleared {cleared}" if cleared else "still open")
        yield f"{first['opened']} {first['severity'].capitalize()} alarm ({course}): {first['message']}"


def _rows(totals: Mapping[str, Any], has_network: bool) -> Iterator[tuple[str, str, str]]:
    yield "Cost", f"{totals['cost']:,.2f}", totals["currency"]
    for kind, money in totals["cost_breakdown"].items():
        yield f"  {kind.replace('_', ' ')}", f"{money:,.2f}", totals["currency"]
    yield from ((f"Bill for {bill['period']}", f"{bill['total']:,.2f}", totals["currency"]) for bill in totals["bills"])
    for label, name in (("Load served", "served"), ("Load lost", "unserved"), ("Curtailed", "curtailed")):
        yield label, f"{totals[f'{name}_kwh']:,.1f}", "kWh"
    if totals["surplus_kwh"]:
        yield "Surplus that nothing took", f"{totals['surplus_kwh']:,.1f}", "kWh"
    yield from ((f"{gas.upper()} emitted", f"{kg:,.1f}", "kg") for gas, kg in totals["emissions_kg"].items() if kg)
    for name, load in totals["deferrable_loads"].items():
        yield f"Delivered to {name}", f"{load['delivered_kwh']:,.1f}", "kWh"
        yield "  needed by now; missed", f"{load['needed_kwh']:,.1f}; {load['missed_kwh']:,.1f}", "kWh"
    yield from ((f"Run time of {name}", f"{hours:,.1f}", "h") for name, hours in totals["run_hours"].items())
    yield "Starts", f"{totals['starts']:,}", ""
    yield "Mean reserve held", f"{totals['mean_reserve_kw']:,.1f}", "kW"
    yield from ((f"Final charge of {battery}", f"{soc:.3f}", "") for battery, soc in totals["final_soc"].items())
    yield from ((name, f"{value:,.6g}", "") for name, value in totals["figures"].items())
    yield "Frequency", f"{totals['min_frequency_hz']:.3f} to {totals['max_frequency_hz']:.3f}", "Hz"
    if has_network:
        yield "Voltage", f"{totals['min_voltage_pu']:.4f} to {totals['max_voltage_pu']:.4f}", "pu"
    yield "On the fallback", f"{totals['fallback_steps']:,}", "steps"
    if totals["blackout_steps"]:
        yield "Dark", f"{totals['blackout_steps']:,}", "steps"
