"""Channels from one or more files, resampled onto the same steps."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import tzinfo
from itertools import islice

import numpy as np

from app.formats.limits import MAX_FAULTS_SHOWN, refuse
from app.formats.series.channels import Channel, holds_forward
from app.formats.series.gaps import filled_series, find_gaps
from app.formats.series.report import listed
from app.formats.series.table_reader import Contents
from app.formats.text import setting, shown
from app.model.errors import Fault, InputError
from app.model.points import FLAGS, quantity_of
from app.model.series import Floats, Ints, Series
from app.model.times import to_iso


def channels_of(files: list[Contents]) -> list[Channel]:
    """The channels of all the files. Raises InputError for a column or a row that cannot be used at all."""
    faults = []
    for contents in files:
        name = contents.report.file
        faults += [Fault(f"{name}, column {shown(column)}", cause) for column, cause in contents.unusable]
        faults += contents.bad_rows
        if not (contents.channels or contents.unusable or contents.bad_rows):
            causes = [cause for _, cause in contents.unwanted[:3]] or ["no row has both a time and a value"]
            faults.append(Fault(name, f"has nothing to read: {'; '.join(causes)}"))
    refuse(faults)
    return [channel for contents in files for channel in contents.channels]


def check_values(channels: list[Channel], zone: tzinfo, edges_s: Ints | None = None) -> list[str]:
    """Raises InputError for bad values within `edges_s` (by default, anywhere). Returns warnings for the rest."""
    faults, warnings = [], []
    for channel in channels:
        for refused in channel.refused:
            rows = np.searchsorted(channel.times_s, refused.times_s).clip(max=len(channel.times_s) - 1)
            inside = np.ones(len(rows), dtype=bool)
            if edges_s is not None:
                inside = (channel.cadence.ends_s[rows] > edges_s[0]) & (channel.cadence.starts_s[rows] < edges_s[-1])
            found = np.flatnonzero(inside)
            for index in found[:3]:
                place, _, reason = refused.explain(index)
                faults.append(Fault(f"{place}, {channel.point} at {to_iso(refused.times_s[index], zone)}", reason))
            if len(found) > 3:
                faults.append(
                    Fault(channel.file, f"{len(found) - 3:,} more of {channel.point}'s values are refused likewise")
                )
            if len(rows) and not len(found):
                place, _, reason = refused.explain(0)
                warnings.append(
                    f"{place}: {channel.point} has {len(rows):,} wrong values outside the steps used: {reason}"
                )
    refuse(faults)
    return warnings


def on_edges(channels: list[Channel], edges_s: Ints, zone: tzinfo) -> tuple[Series, list[str]]:
    """Resample so that energy is conserved, and fill short gaps. What is still unknown is NaN."""
    by_point = defaultdict(list)
    for channel in channels:
        by_point[channel.point].append(channel)
    values = {point: _merged(group, edges_s, zone) for point, group in by_point.items()}
    warnings = [warning for channel in channels for warning in _notes(channel, edges_s, zone)]
    return Series(edges_s, values), list(islice(dict.fromkeys(warnings), 10 * MAX_FAULTS_SHOWN))


def _reach_s(channel: Channel, edges_s: Ints) -> tuple[int, int]:
    """Flags and tariffs hold to the end. Rows that are stamped a little off the steps stretch to meet them."""
    start_s, end_s = int(channel.cadence.starts_s[0]), int(channel.cadence.ends_s[-1])
    if holds_forward(channel.point):
        lasts = quantity_of(channel.point) in FLAGS or not channel.cadence.regular
        return start_s, max(end_s, int(edges_s[-1])) if lasts else end_s
    slack_s = channel.cadence.step_s / 2
    return (
        int(edges_s[0]) if 0 < start_s - edges_s[0] <= slack_s else start_s,
        int(edges_s[-1]) if 0 < edges_s[-1] - end_s <= slack_s else end_s,
    )


def _resampled(channel: Channel, edges_s: Ints, is_alone: bool) -> Floats:
    own = filled_series(channel)
    if is_alone:
        start_s, end_s = _reach_s(channel, edges_s)
        own = Series(np.concatenate([[start_s], own.edges_s[1:-1], [end_s]]), own.values)
    return own[channel.point].copy() if np.array_equal(own.edges_s, edges_s) else own.resample(edges_s)[channel.point]


def _merged(group: list[Channel], edges_s: Ints, zone: tzinfo) -> Floats:
    """One point from several sources, such as a file for each month. Where they overlap they must agree."""
    columns = [_resampled(channel, edges_s, len(group) == 1) for channel in group]
    merged = columns[0]
    for channel, column in zip(group[1:], columns[1:], strict=True):
        clash = abs(merged - column) > 1e-9 * np.maximum(abs(merged), 1)
        if clash.any():
            step = int(clash.argmax())
            other = next(each for each, values in zip(group, columns, strict=True) if not np.isnan(values[step]))
            sources = " and ".join(f"{shown(each.name)} in {each.file}" for each in (other, channel))
            fix = "keep one, or give each tag add: true to sum them"
            if channel.file != other.file and ", sheet " in channel.file:
                fix = setting("sheet")
            raise InputError.at(
                f"{channel.point} at {to_iso(edges_s[step], zone)}", f"{sources} give different values; {fix}"
            )
        merged = np.where(np.isnan(merged), column, merged)
    return merged


def _notes(channel: Channel, edges_s: Ints, zone: tzinfo) -> Iterator[str]:
    gaps = find_gaps(channel)
    filled = np.flatnonzero(gaps.short & (gaps.ends_s > edges_s[0]) & (gaps.starts_s < edges_s[-1]))
    if len(filled):
        spans = [f"{to_iso(gaps.starts_s[index], zone)} to {to_iso(gaps.ends_s[index], zone)}" for index in filled[:3]]
        how = "with the value before it" if holds_forward(channel.point) else "along a straight line"
        yield f"{channel.file}: {channel.point} has a gap, filled {how}: {listed(spans + [''] * (len(filled) - 3), 3)}"
    own_s = int(channel.cadence.starts_s[0]), int(channel.cadence.ends_s[-1])
    if not holds_forward(channel.point) and _reach_s(channel, edges_s) != own_s:
        yield f"{channel.file}: {channel.point} covers only part of the first or last step, and is stretched over it"
    if not channel.cadence.regular and len(channel.values) > 1:
        yield f"{channel.file}: the times of {channel.point} are irregular, so each value holds until the next"
    elif not channel.cadence.regular:
        lasts = "holds from then on" if holds_forward(channel.point) else "lasts an hour"
        yield f"{channel.file}: {channel.point} has one row, which {lasts}; otherwise {setting('row_minutes')}"
