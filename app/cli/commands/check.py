"""`ems check`: validate a site, and show how each series file is read."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.shared import FromOption, HoursOption, JsonOption, SiteArgument, print_json
from app.model.errors import InputError
from app.model.points import quantity_of, unit_of
from app.model.times import to_iso

if TYPE_CHECKING:
    from app.formats.series.loading import LoadedSeries
    from app.formats.series.report import Report
    from app.model.site import Site

_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_GAPS_SHOWN = 20


def check(
    site_path: SiteArgument,
    series_paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[SERIES]...", help="Tables, workbooks, JSON, or meter and weather files.", show_default=False
        ),
    ] = None,
    start: FromOption = None,
    hours: HoursOption = None,
    as_json: JsonOption = False,
) -> None:
    """Validate a site, and show how each file is read. Say what a plan would still lack."""
    from app.control.interface import check_site
    from app.formats.documents.sites import load_site
    from app.formats.series.loading import load_series

    site = load_site(site_path)
    check_site(site)
    loaded = load_series(site, series_paths, start=start, hours=hours, allow_gaps=True) if series_paths else None
    document = _document(site, loaded)
    if as_json:
        print_json(document)
        return
    print(f"Site {site.id} is valid: {_parts(document['site'])}; times in {site.timezone}.")
    for report in loaded.reports if loaded else ():
        print(f"\n{report.file}", *(f"  {label:<9}{text}" for label, text in _facts(report)), sep="\n")
    _print_verdict(document)


def _document(site: "Site", loaded: "LoadedSeries | None") -> dict[str, Any]:
    from app.model.site import ASSET_FIELDS

    counts = {field: len(getattr(site, field)) for field in (*ASSET_FIELDS, "inverters")}
    tariff = site.grid.tariff if site.grid else None
    counts |= {"tariff_periods": len(tariff.periods) if tariff else 0, "demand_charges": len(site.demand_charges)}
    buses = len(site.network.bus_ids) if site.network else 0
    lacks, notes = _plan_needs(site, loaded)
    series = loaded and {
        "start": to_iso(loaded.series.start_s, site.zone),
        "end": to_iso(loaded.series.end_s, site.zone),
        "step_minutes": loaded.series.step_minutes,
        "steps": len(loaded.series),
        "points": list(loaded.series.values),
    }
    warnings = [warning for warning in (loaded.warnings if loaded else ()) if warning not in lacks]
    return {
        "site": {"id": site.id, "timezone": site.timezone, "grid": site.grid is not None, **counts, "buses": buses},
        "files": [asdict(report) for report in loaded.reports] if loaded else [],
        "series": series,
        "warnings": warnings + notes,
        "lacks": lacks,
        "ready_to_plan": loaded is not None and not lacks,
    }


def _plan_needs(site: "Site", loaded: "LoadedSeries | None") -> tuple[list[str], list[str]]:
    """The faults that would stop `ems plan`, and the warnings that it would give."""
    from app.planning.setup import make_problem, needed_points

    if loaded is None:
        return [f"a series for {point}" for point in needed_points(site)] or ["a series"], []
    gaps = [str(gap) for gap in loaded.long_gaps]
    try:
        return gaps, list(make_problem(site, loaded.series).notes)
    except InputError as error:
        untold = [str(fault) for fault in error.faults if not any(f": {fault.place} has" in gap for gap in gaps)]
        return gaps + untold, []


def _parts(site: dict[str, Any]) -> str:
    counts = [f"{field.replace('_', ' ')} {count}" for field, count in site.items() if type(count) is int and count]
    return ", ".join(["on a grid" if site["grid"] else "an island", *counts])


def _facts(report: "Report") -> Iterator[tuple[str, str]]:
    form = [report.format, report.encoding, report.sheet and f"sheet {report.sheet}"]
    form += [_SEPARATOR_NAMES.get(report.separator or ""), f"decimal {report.decimal}", report.layout]
    yield "Read as", ", ".join(filter(None, form))
    time = [" + ".join(map(repr, report.time_columns)), report.date_order, f"marks each step's {report.stamps}"]
    yield "Time", ", ".join(filter(None, time))
    yield "Zone", f"{report.timezone}, from {report.timezone_from}"
    yield "Range", f"{report.start} to {report.end}"
    yield "Step", f"{report.step_minutes:g} minutes, {report.rows:,} rows"
    for column in report.columns:
        unit = " × ".join(filter(None, [column.unit, f"{column.scale:g}" * (column.scale != 1)]))
        own_unit = unit_of(quantity_of(column.point))
        span = "" if column.min is None else f", {column.min:.6g} to {column.max:.6g} {own_unit}".rstrip()
        yield "Column", f"{column.name!r}{unit and f' in {unit}'} -> {column.point}: {column.values:,} values{span}"
    if report.ignored:
        yield "Ignored", ", ".join(map(repr, report.ignored))
    for gap in report.gaps[:_GAPS_SHOWN]:
        outcome = "filled" if gap.filled else "not filled"
        yield "Gap", f"{gap.point}, {gap.start} to {gap.end}, {gap.steps:,} missing, {outcome}"
    if report.gap_count > _GAPS_SHOWN:
        yield "Gap", f"and {report.gap_count - _GAPS_SHOWN:,} more"


def _print_verdict(document: dict[str, Any]) -> None:
    for warning in document["warnings"]:
        print(f"warning: {warning}")
    if document["ready_to_plan"]:
        print("Ready to plan {steps:,} steps of {step_minutes:g} minutes from {start}.".format(**document["series"]))
    else:
        print("A plan would still lack:", *document["lacks"], sep="\n  ")
