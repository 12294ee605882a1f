"""The one reader of series and measurement files, for the command line and the API."""

from collections.abc import Collection, Iterator
from datetime import tzinfo
from difflib import get_close_matches
from itertools import islice

import numpy as np

from app.formats.limits import LimitError
from app.formats.series.channels import Channel
from app.formats.series.forecast_json import is_forecast_body, read_forecast_body
from app.formats.series.gaps import find_gaps
from app.formats.series.nights import with_nights
from app.formats.series.report import ColumnReport, Gap, Report
from app.formats.series.sums import is_tariff_register, summed
from app.formats.series.table_reader import Contents, TableReader
from app.formats.tables.file_types import OpenedFile
from app.formats.tables.header import HEAD_ROWS
from app.formats.tables.table import Table
from app.formats.tables.table_layout import find_layout
from app.formats.text import folded, listed, setting, shown
from app.formats.values.naming import NameResolver, grouped
from app.model.errors import InputError
from app.model.points import PRICES, SITE, Role, quantity_of, unit_of
from app.model.times import to_iso

_FORECAST_FORM = '{"start", "step_minutes", "series": {point: [numbers]}}'
_MEASUREMENT_FORM = '{"time", "values": {point: number}}, or a list of those'
_DEAR_PER_KWH = 10
_LARGE_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD", "€", "$", "£")
_GAPS_LISTED = 50
_NAMES_LISTED = 200


def read_file(opened: OpenedFile, roles: Collection[Role], *, fills_nights: bool = True) -> Contents:
    """Takes the points that have one of `roles`. Single values and rows that are wrong are returned, not raised."""
    contents = read_forecast_body(opened, roles) if is_forecast_body(opened.json) else _read_tables(opened, roles)
    report, names = contents.report, opened.names
    fills = "forecast" in roles
    if fills_nights:
        contents.channels = [with_nights(each, adds_rows=fills) for each in contents.channels]
    warnings = [*report.warnings, *_warnings(contents, names, opened.site.currency)]
    report.encoding = opened.decoded.encoding if opened.decoded else None
    if opened.decoded and opened.decoded.guessed and not all(name.isascii() for name in contents.ignored):
        warnings.append(f"is not UTF-8, and is read as {report.encoding}; if names look wrong, {setting('encoding')}")
    report.ignored = contents.ignored[:_NAMES_LISTED]
    report.columns = [_column_report(channel, names) for channel in contents.channels]
    report.warnings = list(dict.fromkeys([*warnings, *_add_up(contents, names, fills)]))
    if contents.channels:
        _report_steps(report, contents.channels, opened.site.zone, fills)
    return contents


def _read_tables(opened: OpenedFile, roles: Collection[Role]) -> Contents:
    tables, knows = opened.tables(), opened.names.knows
    headed = [table for table in tables if len(table.lines) and not table.late_header_line]
    usable = [(table, layout) for table in headed if (layout := find_layout(table, knows, opened.options.value_column))]
    if not usable:
        raise _nothing_known(opened, tables, roles)
    readers = [TableReader(opened, table, layout, roles) for table, layout in usable]
    (table, layout), line = usable[0], readers[0].timeline
    report = Report(
        file=opened.name,
        format=table.origin.format,
        separator=table.origin.separator,
        sheet=", ".join(each.origin.sheet for each, _ in usable if each.origin.sheet) or None,
        layout="days" if table.origin.by_day else "across" if table.origin.across else layout.kind,
        time_columns=[table.header[index] for index in line.columns.used],
        date_order=line.date_order,
        timezone=str(line.zone),
        timezone_from=line.zone_from,
        stamps=line.stamps,
        rows=sum(int((~np.isnan(reader.timeline.times_s)).sum()) for reader in readers),
    )
    contents = Contents(report)
    for reader in readers:
        reader.read_into(contents)
    report.decimal = readers[0].decimals.used
    return contents


def _nothing_known(opened: OpenedFile, tables: list[Table], roles: Collection[Role]) -> InputError:
    name, names = opened.name, opened.names
    headings = [heading for table in tables for heading in table.header if heading]
    if late := next((table for table in tables if table.late_header_line), None):
        cause = f"its header, on line {late.late_header_line:,}, is past the limit of {HEAD_ROWS} rows"
        return LimitError.at(late.name, f"{cause}; take away the lines above it")
    if days := next((table for table in tables if table.origin.by_day), None):
        cause = "has a row for each day, but nothing in it is a point or a tag of the site"
        return InputError.at(days.name, f"{cause}; {setting('value_column to the point that its values are')}")
    if any(map(names.knows, headings)):
        return InputError.at(name, "has a header but no rows of values")
    if not headings and opened.json is not None:
        form = _FORECAST_FORM if "forecast" in roles else _MEASUREMENT_FORM
        return InputError.at(name, f"holds no values with times; give {form}")
    if not headings:
        return InputError.at(name, "holds no table with a header, times and values")
    example = next((point for point in names.ranges if quantity_of(point) == "demand_kw"), SITE.frequency_hz)
    cause = f"none of its columns is a point or a tag of the site; it has {listed([*map(shown, headings)])}"
    near = "".join(f"; {hint}" for hint in _near_misses(headings, names)[:3])
    return InputError.at(name, f"{cause}{near}. Name a column after a point, such as {example}, or map it under tags")


def _near_misses(unknown: list[str], names: NameResolver) -> list[str]:
    known = {folded(name): name for name in islice([*names.ranges, *names.tags], 2_000)}
    return [
        f"{shown(name)} is close to {shown(known[near])}"
        for name in unknown[:30]
        if not names.knows(name)
        for near in get_close_matches(folded(name)[:100], known, 1, cutoff=0.85)
    ]


def _warnings(contents: Contents, names: NameResolver, currency: str) -> list[str]:
    warnings = [f"{shown(own.name)}: {text}" for own in contents.channels for text in _suspicions(own, currency)]
    warnings += filter(None, (channel.left_out() for channel in contents.channels))
    used = {channel.name for channel in contents.channels}
    missed = [
        hint for hint in _near_misses(contents.ignored, names) if not any(hint.endswith(shown(name)) for name in used)
    ]
    return warnings + [f"{hint}, but is ignored" for hint in missed]


def _suspicions(channel: Channel, currency: str) -> Iterator[str]:
    """Warnings about values that are possible, and so are taken, but more likely mean something else."""
    mapping, values = channel.mapping, channel.values[~np.isnan(channel.values)]
    if mapping.warning:
        yield mapping.warning
    yield from channel.notes
    if not len(values):
        return
    if mapping.unit.dimension == "share" and mapping.unit.factor < 1 and 0 < values.max() <= 0.01:
        yield "is in %, but no value is above 1; if they are fractions, give its tag unit: fraction"
    is_sunlight = unit_of(quantity_of(mapping.point)) == "W/m²" and not mapping.unit_name and abs(mapping.scale) == 1
    if is_sunlight and values.max() < 1.5 and np.count_nonzero(values > 0.1) > 2:
        yield "is read in W/m², but no value is above 1.5; if it is in kW/m², give its tag unit: kW/m2"
    is_bare_price = quantity_of(mapping.point) in PRICES and not mapping.unit_name and abs(mapping.scale) == 1
    if is_bare_price and currency.upper() in _LARGE_CURRENCIES and np.median(abs(values)) > _DEAR_PER_KWH:
        yield f"is read as {currency} per kWh, which is very dear; if it is per MWh, give its tag unit: {currency}/MWh"
    if len(channel.values) == 1 and not channel.cadence.regular and mapping.unit.per_step:
        yield f"has one row, whose energy is spread over an hour; otherwise {setting('row_minutes')}"


def _add_up(contents: Contents, names: NameResolver, fills: bool) -> Iterator[str]:
    """Replace the parts of each sum by the sum, and give its warnings."""
    parts = grouped((channel.point, channel) for channel in contents.channels if channel.mapping.add)
    contents.channels = [channel for channel in contents.channels if not channel.mapping.add]
    for point, channels in parts.items():
        present = {channel.mapping.matched for channel in channels}
        absent = [name for name in names.parts[point] if name not in present]
        # A long table has no rows for a register that is idle throughout.
        are_idle = contents.report.layout == "long" and all(
            is_tariff_register(name, channels[0].mapping.unit.per_step) for name in names.parts[point]
        )
        if (absent and not are_idle) or len(channels) + len(absent) != len(names.parts[point]):
            contents.unusable += [(channel.name, names.why_no_sum(point)) for channel in channels]
            continue
        contents.channels.append(total := summed(channels, names.ranges[point], fills))
        yield from (f"{point}: {note}" for note in total.notes)
        yield from (f"{point}: {shown(name)} has no rows, and counts as 0" for name in absent)


def _column_report(channel: Channel, names: NameResolver) -> ColumnReport:
    values = channel.values[~np.isnan(channel.values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (None, None)
    unit = channel.mapping.unit_name or names.points[channel.point].unit
    return ColumnReport(channel.name, channel.point, unit, channel.mapping.scale, len(values), low, high)


def _report_steps(report: Report, channels: list[Channel], zone: tzinfo, fills: bool) -> None:
    for channel in channels:
        found = find_gaps(channel)
        report.gap_count += len(found.short)
        for index in np.sort(np.argsort(found.short, kind="stable")[:_GAPS_LISTED]):  # long gaps before short ones
            start_s, end_s = found.starts_s[index], found.ends_s[index]
            steps = -int((start_s - end_s) // channel.cadence.step_s)
            filled = fills and bool(found.short[index])
            report.gaps.append(Gap(channel.point, to_iso(start_s, zone), to_iso(end_s, zone), steps, filled))
    step_s = min(channel.cadence.step_s for channel in channels)
    report.step_minutes = step_s // 60 if step_s % 60 == 0 else step_s / 60
    report.start = to_iso(min(channel.cadence.starts_s[0] for channel in channels), zone)
    report.end = to_iso(max(channel.cadence.ends_s[-1] for channel in channels), zone)
