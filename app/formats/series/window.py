"""Chooses the common time window and step for several files."""

from datetime import tzinfo
from math import ceil, isfinite

import numpy as np

from app.formats.limits import MAX_SERIES_VALUES, MAX_SERIES_YEARS, MAX_STEPS, check_count
from app.formats.series.channels import Channel, holds_forward
from app.model.errors import InputError
from app.model.points import quantity_of
from app.model.series import Flags, Ints
from app.model.times import DAY_S, HOUR_S, parse_time, to_iso


def _span_s(channels: list[Channel], step_s: int) -> tuple[int, int]:
    """From the first value to the last. Tags that are sampled a moment apart start with the last of them."""
    firsts_s, lasts_s = [], []
    for channel in channels:
        if (used := _used(channel)).any():
            firsts_s.append(int(channel.cadence.starts_s[used][0]))
            lasts_s.append(int(channel.cadence.ends_s[used][-1]))
    if not firsts_s:
        raise InputError.at(channels[0].file, channels[0].left_out() or f"has no values for {channels[0].point}")
    first_s = max(time_s for time_s in firsts_s if time_s < min(firsts_s) + step_s)
    return first_s, min(time_s for time_s in lasts_s if time_s > max(lasts_s) - step_s)


def _used(channel: Channel) -> Flags:
    used = ~np.isnan(channel.values)
    for refused in channel.refused:
        used[np.searchsorted(channel.times_s, refused.times_s)] = True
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
    first_s, last_s = _span_s(lead, step_s)
    covers = f"the series runs from {to_iso(first_s, zone)} to {to_iso(last_s, zone)}"
    start_s = first_s if start is None else parse_time(start, zone, "--from")
    if not first_s <= start_s < last_s:
        raise InputError.at("--from", f"{to_iso(start_s, zone)} is outside the series: {covers}")
    steps, warnings = max((last_s - start_s) // step_s, 1), []
    blank_first = start is None and min(channel.cadence.starts_s[0] for channel in lead) <= first_s - step_s
    if blank_first or (hours is None and max(channel.cadence.ends_s[-1] for channel in lead) >= last_s + step_s):
        warnings.append(f"{lead[0].file}: rows with no values are left off its ends, so {covers}")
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
    if (start_s - first_s) % step_s and all(channel.cadence.regular for channel in lead):
        warnings.append("--from falls inside a step of the series, so each step is a mean of two rows")
    return start_s + step_s * np.arange(steps + 1, dtype=np.int64), warnings
