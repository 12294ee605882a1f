"""`ems plan`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import shared
from app.cli.outputs import check_outputs, write_file, write_report
from app.model.errors import InputError
from app.model.times import to_iso

if TYPE_CHECKING:
    from app.model.plan import Plan
    from app.model.site import Site

SOLVER_HELP = "auto, milp, dp, rules, or a search: pso, cpso, pso-s, empso-q, empso-v, empso-s, eo, gndo, aco."


def plan(
    site_path: shared.SiteArgument,
    series_paths: Annotated[list[Path], typer.Argument(metavar="SERIES...", help="Demand, weather and prices.")],
    solver: Annotated[str, typer.Option(metavar="S", help=SOLVER_HELP)] = "auto",
    gap: Annotated[float, typer.Option(metavar="G", help="Stop within this share of the optimum.")] = 1e-4,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**32 - 1, help="For the searches.")] = 0,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="Then take the best plan so far.")] = 120,
    start: shared.FromOption = None,
    hours: shared.HoursOption = None,
    no_network: Annotated[bool, typer.Option("--no-network", help="Plan as if all were on one bus.")] = False,
    as_json: shared.JsonOption = False,
    report: shared.ReportOption = None,
    csv: shared.CsvOption = None,
) -> None:
    """Plan a site over a series, at the series' own step."""
    from app.formats.csv_out import series_csv
    from app.formats.documents.sites import load_site
    from app.formats.series.loading import load_series
    from app.model.tariffs.bill import monthly_bills
    from app.planning.setup import MAX_PLAN_STEPS
    from app.planning.solution import NoPlanError, Options
    from app.studies.planning import plan_site

    if not 0 <= gap <= 1:
        raise InputError.at("--gap", f"must be from 0 to 1, not {gap}")
    if not time_limit > 0:
        raise InputError.at("--time-limit", f"must be above 0, not {time_limit}")
    check_outputs([report, csv], [site_path, *series_paths])
    site = load_site(site_path)
    loaded = load_series(site, series_paths, start=start, hours=hours, plan_steps=MAX_PLAN_STEPS)
    try:
        with shared.progress_bar(f"Planning {site.id}") as progress:
            options = Options(gap, time_limit, seed, progress=progress if sys.stderr.isatty() else None)
            made = plan_site(site, loaded.series, solver, options, use_network=not no_network)
    except NoPlanError as error:
        shared.fail(error)
    made = replace(made, warnings=(*loaded.warnings, *made.warnings))
    document = made.document(site.zone)
    if site.grid and (site.demand_charges or site.grid.tariff.model_fields_set):
        document["bills"] = [bill.document(site.zone) for bill in monthly_bills(site, made.series)]
    if csv:
        write_file(csv, series_csv(made.series, site.zone))
    if report:
        write_report(report, "plan", site, document)
    if as_json:
        shared.print_json(document)
    else:
        _print_summary(site, made)


def _print_summary(site: "Site", made: "Plan") -> None:
    series, solver = made.series, made.solver
    print(f"{site.name or site.id}: {len(series)} steps of {series.step_minutes:g} minutes", end=" ")
    print(f"from {to_iso(series.start_s, site.zone)}")
    gap = "" if solver.gap is None else f", gap {solver.gap:.3%}"
    print(f"Solver {solver.name}: {solver.status}{gap}, {solver.seconds:.2f} s" + (solver.note and f" ({solver.note})"))
    assets = [asset.points for asset in site.assets] + ([site.grid.points] if site.grid else [])
    powers = {points.asset_id: series[points.kw] for points in assets}
    rows = [(name, *(f"{x:,.1f}" for x in (kw @ series.hours, kw.min(), kw.max()))) for name, kw in powers.items()]
    shared.print_table(("Asset", "Net kWh", "Least kW", "Most kW"), rows)
    money = [*made.cost_breakdown.items(), ("cost", made.cost)]
    money += [*made.penalties.items(), ("objective", made.objective)] if made.penalties else []
    shown = [(kind.replace("_", " ").capitalize(), f"{x:,.2f}") for kind, x in money if x or kind == "cost"]
    shared.print_table(("Money", site.currency), shown)
    totals = {**{f"{gas}_kg": kg for gas, kg in made.emissions_kg.items() if kg}, **made.figures}
    if totals:
        shared.print_table(("Total", ""), [(name, f"{value:,.6g}") for name, value in totals.items()])
    for warning in made.warnings:
        print(f"warning: {warning}")
    print("\n".join(f"violation: {violation.message}" for violation in made.violations) or "No limit is broken.")
