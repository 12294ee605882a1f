"""Series for plans, simulations and studies: any number of files, on regular steps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.formats.limits import MAX_STEPS, check_count, refuse
from app.formats.series.channels import Channel
from app.formats.series.combining import Window, channels_of, check_rows, check_values, choose_edges, leading, on_edges
from app.formats.series.early_limits import Source, read_files
from app.formats.series.gaps import runs
from app.formats.series.nights import why_nights_lack
from app.formats.series.report import Report
from app.formats.text import listed, rereader, setting, shown
from app.formats.values.naming import names_of
from app.model.errors import Fault, InputError
from app.model.files import ReadOptions
from app.model.points import LIMITS, Points, Role, asset_of, quantity_of
from app.model.series import Flags, Ints, Series
from app.model.site import Site
from app.model.times import HOUR_S, parse_time, to_iso

_ROLES: tuple[Role, ...] = ("forecast", "measured")
_NORMALLY_ON = ("available", "connected", "link_up", "remote")
_QUANTILES = ("demand_p10_kw", "demand_p90_kw", "available_p10_kw", "available_p90_kw")
_SUBSTITUTES = {
    "available_kw": ("irradiance_w_m2", "wind_speed_m_s"),
    **dict.fromkeys(("irradiance_w_m2", "temperature_c", "wind_speed_m_s"), ("available_kw",)),
}


@dataclass(frozen=True)
class LoadedSeries:
    series: Series
    warnings: tuple[str, ...] = ()
    reports: tuple[Report, ...] = ()
    long_gaps: tuple[Fault, ...] = ()
    """Empty unless gaps were allowed."""


def load_series(
    site: Site,
    paths: Iterable[Path | str],
    *,
    start: str | None = None,
    hours: float | None = None,
    options: ReadOptions | None = None,
    allow_gaps: bool = False,
    whole: bool = False,
    plan_steps: int = MAX_STEPS,
) -> LoadedSeries:
    """Raises InputError for a wrong value or a long gap between `start` and `hours` later.

    With `whole`, the series also has the steps outside that time, where a wrong value is a gap.
    `plan_steps` is the most that the caller will take, so that a large file with more need not be read first.
    """
    sources = [(str(path), rereader(path)) for path in paths]
    if not sources:
        raise InputError.at("series", "give at least one file")
    return _load(site, sources, options, _Extent(start, hours, whole, plan_steps), allow_gaps)


def read_series(
    site: Site,
    data: bytes,
    name: str,
    *,
    start: str | None = None,
    hours: float | None = None,
    options: ReadOptions | None = None,
    allow_gaps: bool = False,
    whole: bool = False,
) -> LoadedSeries:
    """As `load_series`, for one file's bytes."""
    return _load(site, [(name, lambda: data)], options, _Extent(start, hours, whole), allow_gaps)


class _Extent(NamedTuple):
    """The part of the files that is asked for."""

    start: str | None
    hours: float | None
    whole: bool
    plan_steps: int = MAX_STEPS

    def edges(self, site: Site, channels: list[Channel]) -> tuple[Ints, list[str]]:
        return choose_edges(channels, leading(channels), site.zone, *(() if self.whole else (self.start, self.hours)))

    def check_length(self, site: Site, channels: list[Channel]) -> None:
        steps = len(self.edges(site, channels)[0]) - 1
        check_count(steps, self.plan_steps, "series", "steps for a plan; choose fewer with --from and --hours")


def _load(
    site: Site, sources: list[Source], options: ReadOptions | None, extent: _Extent, allow_gaps: bool
) -> LoadedSeries:
    files = read_files(site, sources, options, _ROLES, partial(extent.check_length, site))
    channels, (start, hours, whole, _) = channels_of(files), extent
    edges_s, warnings = extent.edges(site, channels)
    from_s = int(edges_s[0]) if start is None else parse_time(start, site.zone, "--from")
    window = Window(from_s, from_s + hours * HOUR_S if whole and hours else int(edges_s[-1]))
    # Where the rows themselves set an end of the series, a bad row just beyond it would have moved that end.
    step_s = int(edges_s[1] - edges_s[0])
    warnings += check_rows(files, Window(from_s - step_s * (start is None), window.until_s + step_s * (hours is None)))
    warnings += check_values(channels, site.zone, window)
    series, notes = on_edges(channels, edges_s, site.zone, window)
    series, defaults = _without_optional_gaps(site, series)
    long_gaps = tuple(dict.fromkeys(_long_gaps(site, series, channels)))
    if not allow_gaps:
        refuse(long_gaps)
    reports, of_files = tuple(file.report for file in files), []
    for report in reports:
        of_files += [f"{report.file}: {warning}" for warning in report.warnings]
        if report.ignored:
            of_files.append(f"{report.file}: ignored, as they map to no input: {listed([*map(shown, report.ignored)])}")
    return LoadedSeries(series, (*of_files, *warnings, *notes, *defaults, *map(str, long_gaps)), reports, long_gaps)


def _without_optional_gaps(site: Site, series: Series) -> tuple[Series, list[str]]:
    """A flag is 1 before its first value, as it is with no column at all. A quantile with gaps is left out."""
    values, warnings = dict(series.values), []
    for point, column in series.values.items():
        if not (unknown := np.isnan(column)).any():
            continue
        since = to_iso(series.edges_s[unknown.argmax()], site.zone)
        if quantity_of(point) in _NORMALLY_ON:
            values[point] = np.where(unknown, 1.0, column)
            warnings.append(f"{point} has no value at {since}, and is taken as 1 until it has one")
        elif quantity_of(point) in _QUANTILES:
            del values[point]
            warnings.append(f"{point} is left out, since it has no value at {since}")
    return Series(series.edges_s, values), warnings


def _needed_and_unknown(series: Series, point: str) -> Flags:
    """Weather stands in for a renewable's available power, and the other way round. No limit is needed."""
    unknown: Flags = np.isnan(series[point]) & (quantity_of(point) not in LIMITS)
    for quantity in _SUBSTITUTES.get(quantity_of(point), ()):
        unknown &= np.isnan(series.get(Points.of(asset_of(point)).named(quantity), np.nan))
    return unknown


def _long_gaps(site: Site, series: Series, channels: list[Channel]) -> Iterator[Fault]:
    points = names_of(site).points
    for point in series.values:
        found = np.column_stack(runs(_needed_and_unknown(series, point))).tolist()
        if not found or "forecast" not in points[point].roles:
            continue
        own = [channel for channel in channels if channel.point == point]
        files = ", ".join(dict.fromkeys(channel.file for channel in own))
        yield from (Fault(channel.file, channel.advice) for channel in own if channel.advice)
        if advice := why_nights_lack(site, point, series.edges_s, series[point]):
            yield Fault(files, advice)
        for first, stop in found[:5]:
            span = " to ".join(to_iso(series.edges_s[step], site.zone) for step in (first, stop))
            fix = "give the values, or choose other times with --from and --hours"
            if first > 0 and stop < len(series):
                fix = f"the gap is too long to fill; {fix}, or {setting('max_gap_minutes')}"
            steps = f"{stop - first:,} step{'s' * (stop - first > 1)}"
            yield Fault(files, f"{point} has no values from {span} ({steps} missing): {fix}")
        yield from (Fault(files, cause) for channel in own if (cause := channel.left_out()))
        if len(found) > 5:
            yield Fault(files, f"{point} has {len(found) - 5:,} more long gaps")
