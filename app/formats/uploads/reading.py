"""Forecasts and measurements as they are posted to the API: its own JSON, or any file."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np

from app.formats.series.channels import Channel, RejectedValue, RejectedValues
from app.formats.series.combining import ALWAYS, channels_of, check_rows, check_values, choose_edges, on_edges
from app.formats.series.early_limits import check_tables, read_files
from app.formats.series.reader import read_file
from app.formats.series.report import Measurements, Report
from app.formats.tables.file_types import OpenedFile, open_source
from app.formats.uploads.measurement_json import CLOCK_SLACK_S, RecordReader, is_record, why_early
from app.formats.values.naming import names_of
from app.model.files import ReadOptions
from app.model.series import Floats, Ints, Samples, Series
from app.model.site import Site
from app.model.times import to_iso


@dataclass(frozen=True)
class Forecast:
    series: Series
    """NaN where the upload says nothing."""
    issued_at_s: int | None
    report: Report


def read_forecast(site: Site, data: bytes, name: str = "body", options: ReadOptions | None = None) -> Forecast:
    """Raises InputError for any wrong value. Short gaps are filled, and long ones are only reported."""
    (contents,) = read_files(
        site, [(name, lambda: data)], options, ["forecast"], lambda found: choose_edges(found, found, site.zone)
    )
    channels = channels_of([contents])
    check_rows([contents], ALWAYS)
    check_values(channels, site.zone, ALWAYS)
    series, notes = on_edges(channels, choose_edges(channels, channels, site.zone)[0], site.zone, ALWAYS)
    contents.report.warnings += [note.removeprefix(f"{name}: ") for note in notes]
    return Forecast(series, contents.issued_at_s, contents.report)


def read_measurements(
    site: Site, data: bytes, name: str = "body", options: ReadOptions | None = None, *, now_s: int | None = None
) -> Measurements:
    """Raises InputError only if the body as a whole cannot be read. With `now_s`, later readings are refused."""
    check_tables(site, data, name, options)
    opened = open_source(site, data, name, options)
    records = opened.json if isinstance(opened.json, list) else [opened.json]
    if any(map(is_record, records)):
        return RecordReader(opened, now_s).read(records)
    contents = read_file(opened, ["measured"])
    result = Measurements(report=contents.report)
    for channel in contents.channels:
        _take(result, channel, site.zone, now_s)
    # A whole column, tag or row that cannot be used is listed once, not once for each of its values.
    for column, reason in (*contents.unusable, *contents.unwanted):
        result.reject(column, None, None, reason)
    for row in contents.bad_rows:
        result.reject("", None, None, str(row.fault))
    return result


def read_records(site: Site, records: list[Any]) -> Measurements:
    """As `read_measurements` does with the API's own JSON, for records that have never been text."""
    opened = OpenedFile("body", b"", site, names_of(site), site.files.options_for("body"))
    return RecordReader(opened, None).read(records)


def _take(result: Measurements, channel: Channel, zone: tzinfo, now_s: int | None) -> None:
    def refused(times_s: Ints, values: Floats, reason: str) -> RejectedValues:
        return RejectedValues(times_s, lambda index: RejectedValue("", float(values[index]), reason))

    known = ~np.isnan(channel.values)
    times_s, values = channel.times_s[known], channel.values[known]
    groups = [*channel.refused, *channel.bad_quality]
    if now_s is not None:
        due = times_s <= now_s + CLOCK_SLACK_S
        groups.append(refused(times_s[~due], values[~due], why_early(now_s, zone)))
        times_s, values = times_s[due], values[due]
    if earlier := result.readings.get(channel.point):
        all_times_s, all_values = np.append(earlier.times_s, times_s), np.append(earlier.values, values)
        times_s, first, slots = np.unique(all_times_s, return_index=True, return_inverse=True)
        values = all_values[first]
        clash = values[slots] != all_values
        groups.append(
            refused(all_times_s[clash], all_values[clash], "another tag gives this point a different value then")
        )
    if len(values):
        result.readings[channel.point] = Samples(times_s, values)
    for group in groups:
        listed_s = group.times_s[: result.listings_left].tolist()
        for index, time_s in enumerate(listed_s):
            place, value, reason = group.explain(index)
            result.reject(channel.point, to_iso(time_s, zone), value, f"{reason} ({place})" if place else reason)
        result.rejected_count += len(group.times_s) - len(listed_s)
