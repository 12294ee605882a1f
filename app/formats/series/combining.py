"""Channels from one or more files: the window and step that they share, and their values on those steps."""

from collections.abc import Iterator
from datetime import tzinfo
from itertools import islice
from math import ceil, inf, isfinite
from typing import NamedTuple

import numpy as np

from app.formats.limits import MAX_FAULTS_SHOWN, MAX_SERIES_VALUES, MAX_SERIES_YEARS, MAX_STEPS, check_count, refuse
from app.formats.series.channels import Channel, holds_forward
from app.formats.series.gaps import filled_series, find_gaps, runs
from app.formats.series.nights import unlit
from app.formats.series.table_reader import Contents
from app.formats.text import listed, setting, shown
from app.formats.values.naming import grouped
from app.model.errors import Fault, InputError
from app.model.points import FLAGS, quantity_of
from app.model.series import Flags, Floats, Ints, Series
from app.model.times import DAY_S, HOUR_S, parse_time, to_iso


class Window(NamedTuple):
    """The time within which a wrong row or value is refused. Outside it, it is a gap."""

    from_s: float
    until_s: float

    def meets(self, starts_s: Ints | Floats, ends_s: Ints | Floats) -> Flags:
        return (ends_s > self.from_s) & (starts_s < self.until_s)


ALWAYS = Window(-inf, inf)


def channels_of(files: list[Contents]) -> list[Channel]:
    """The channels of all the files. Raises InputError for a column that cannot be used at all."""
    faults = []
    for contents in files:
        name = contents.report.file
        faults += [Fault(f"{name}, column {shown(column)}", cause) for column, cause in contents.unusable]
        if not any(_used(channel).any() for channel in contents.channels if contents.bad_rows):
            faults += [row.fault for row in contents.bad_rows]
        if not (contents.channels or contents.unusable or contents.bad_rows):
            causes = [cause for _, cause in contents.unwanted[:3]] or ["no row has both a time and a value"]
            faults.append(Fault(name, f"has nothing to read: {'; '.join(causes)}"))
    refuse(faults)
    return [channel for contents in files for channel in contents.channels]


def check_rows(files: list[Contents], window: Window) -> list[str]:
    """Raises InputError for rows that cannot be placed and may belong in the window. Returns warnings for the rest."""
    rows = [row for contents in files for row in contents.bad_rows]
    inside = window.meets(np.array([row.from_s for row in rows]), np.array([row.until_s for row in rows]))
    refuse([*dict.fromkeys(row.fault for row, matters in zip(rows, inside, strict=True) if matters)])
    more = f", as are {len(rows) - 1:,} more" * (len(rows) > 1)
    return [f"{fault.place} is outside the steps used, and is left out{more}: {fault.cause}" for fault, *_ in rows[:1]]


def _span_s(channels: list[Channel], step_s: int) -> tuple[int, int, int]:
    """The first value's start, the first step's, and the last value's end.

    Where channels start or end less than a step apart, the inner time counts. A running total has a step less than its
    rows, so it may be a whole step inside.
    """
    spans_s = []
    for channel in channels:
        if (used := _used(channel)).any():
            slack_s = channel.cadence.step_s + 1 if channel.mapping.running_total else step_s
            spans_s.append(
                (int(channel.cadence.starts_s[used][0]), int(channel.cadence.ends_s[used][-1]), slack_s, channel)
            )
    if not spans_s:
        raise InputError.at(channels[0].file, channels[0].left_out() or f"has no values for {channels[0].point}")
    earliest_s, latest_s = min(span[0] for span in spans_s), max(span[1] for span in spans_s)
    firsts_s = {
        first_s: own.cadence.next_step_s(first_s)
        for first_s, _, slack_s, own in spans_s
        if first_s < earliest_s + slack_s
    }
    first_s, last_s = max(firsts_s), min(last_s for _, last_s, slack_s, _ in spans_s if last_s > latest_s - slack_s)
    return first_s, firsts_s[first_s] if firsts_s[first_s] < last_s else first_s, last_s


def _used(channel: Channel) -> Flags:
    used = ~np.isnan(channel.values)
    for refused in channel.refused:
        used[channel.rows_of(refused)] = True
    return used


def leading(channels: list[Channel]) -> list[Channel]:
    """The channels of the files that set the span: those with demand, since prices and weather often cover years."""
    files = {channel.file for channel in channels if quantity_of(channel.point) == "demand_kw"}
    files = files or {channel.file for channel in channels if not holds_forward(channel.point)}
    return [channel for channel in channels if channel.file in files] or channels


def choose_edges(
    channels: list[Channel], lead: list[Channel], zone: tzinfo, start: str | None = None, hours: float | None = None
) -> tuple[Ints, list[str]]:
    """Regular steps at the finest step of any channel over the span of `lead`, and warnings about the choice."""
    stepped = [channel for channel in channels if len(channel.values) > 1 or channel.cadence.regular] or channels
    step_s = min(channel.cadence.step_s for channel in stepped)
    first_s, on_step_s, last_s = _span_s(lead, step_s)
    covers = f"the series runs from {to_iso(first_s, zone)} to {to_iso(last_s, zone)}"
    start_s = on_step_s if start is None else parse_time(start, zone, "--from")
    if not first_s <= start_s < last_s:
        raise InputError.at("--from", f"{to_iso(start_s, zone)} is outside the series: {covers}")
    steps, warnings = max((last_s - start_s) // step_s, 1), []
    blank_first = start is None and min(channel.cadence.starts_s[0] for channel in lead) <= first_s - step_s
    if blank_first or (hours is None and max(channel.cadence.ends_s[-1] for channel in lead) >= last_s + step_s):
        warnings.append(f"{lead[0].file}: rows with no values are left off its ends, so {covers}")
    if start is None and start_s != first_s:
        warnings.append(f"{lead[0].file}: its first row is off its steps, which start at {to_iso(start_s, zone)}")
    if hours is not None:
        if not (isfinite(hours) and hours > 0):
            raise InputError.at("--hours", "must be a number above 0")
        if hours * HOUR_S > last_s - start_s + 1:
            raise InputError.at("--hours", f"{hours:g} hours from {to_iso(start_s, zone)} go past the end: {covers}")
        steps = min(steps, max(ceil(round(hours * HOUR_S) / step_s), 1))
        if steps * step_s != round(hours * HOUR_S):
            warnings.append(f"--hours {hours:g} is no whole number of steps, so {steps * step_s / HOUR_S:g} are taken")
    check_count(steps, MAX_STEPS, lead[0].file, f"steps: {covers} in steps of {step_s} s")
    check_count(steps * step_s // (365 * DAY_S), MAX_SERIES_YEARS, lead[0].file, f"years: {covers}")
    check_count(steps * len(channels), MAX_SERIES_VALUES, lead[0].file, "values")
    if (start_s - on_step_s) % step_s and all(channel.cadence.regular for channel in lead):
        warnings.append("--from falls inside a step of the series, so each step is a mean of two rows")
    return start_s + step_s * np.arange(steps + 1, dtype=np.int64), warnings


def check_values(channels: list[Channel], zone: tzinfo, window: Window) -> list[str]:
    """Raises InputError for bad values within the window. Returns warnings for the rest."""
    faults, warnings = [], []
    for channel in channels:
        for refused in channel.refused:
            rows = channel.rows_of(refused)
            found = np.flatnonzero(window.meets(channel.cadence.starts_s[rows], channel.cadence.ends_s[rows]))
            for index in found[:3]:
                place, _, reason = refused.explain(index)
                faults.append(Fault(f"{place}, {channel.point} at {to_iso(refused.times_s[index], zone)}", reason))
            if len(found) > 3:
                faults.append(
                    Fault(channel.file, f"{len(found) - 3:,} more of {channel.point}'s values are refused likewise")
                )
            if len(rows) and not len(found):
                place, _, reason = refused.explain(0)
                count = f"{len(rows):,} wrong value{'s' * (len(rows) > 1)}"
                warnings.append(f"{place}: {channel.point} has {count} outside the steps used: {reason}")
    refuse(faults)
    return warnings


def on_edges(channels: list[Channel], edges_s: Ints, zone: tzinfo, window: Window) -> tuple[Series, list[str]]:
    """Resample so that energy is conserved, and fill short gaps. What is still unknown is NaN."""
    by_point = grouped((channel.point, channel) for channel in channels)
    values = {point: _merged(group, edges_s, zone, window) for point, group in by_point.items()}
    warnings = [warning for channel in channels for warning in _notes(channel, edges_s, zone)]
    for point, (first, *others) in by_point.items():
        if others and first.mapping.running_total and _bridge(values[point], edges_s, first.cadence.step_s):
            warnings.append(f"{point}: the step between two files of a running total is filled along a straight line")
        # The nights before a solar point's first row, after its last, and between its files.
        if first.sky and (zero := unlit(first.sky, edges_s, values[point])).any():
            values[point][zero] = 0.0
            warnings += [f"{first.file}: {point} {first.sky.note}"] * (first.sky.note not in first.notes)
    return Series(edges_s, values), list(islice(dict.fromkeys(warnings), 10 * MAX_FAULTS_SHOWN))


def _bridge(values: Floats, edges_s: Ints, step_s: int) -> bool:
    """Fill the holes of one step, as between a file's last reading and the next file's first. True if there are any."""
    first, stop = runs(np.isnan(values))
    is_joint = (first > 0) & (stop < len(values)) & (edges_s[stop] - edges_s[first] <= step_s)
    for at, end in zip(first[is_joint], stop[is_joint], strict=True):
        values[at:end] = (values[at - 1] + values[end]) / 2
    return bool(is_joint.any())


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


def _merged(group: list[Channel], edges_s: Ints, zone: tzinfo, window: Window) -> Floats:
    """One point from several sources, such as a file for each month. Where they overlap they must agree."""
    columns = [_resampled(channel, edges_s, len(group) == 1) for channel in group]
    merged, disputed = columns[0], np.zeros(len(edges_s) - 1, dtype=bool)
    for channel, column in zip(group[1:], columns[1:], strict=True):
        clash = abs(merged - column) > 1e-9 * np.maximum(abs(merged), 1)
        disputed |= clash
        if (clash := clash & window.meets(edges_s[:-1], edges_s[1:])).any():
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
    merged[disputed] = np.nan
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
