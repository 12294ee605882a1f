"""Refuses files that pass a limit before they are read, by reading a sample of each large one.

A sample has no more channels than its file, no longer a span and no finer a step. So a file whose sample passes a limit
would pass it too. Any other fault of a sample says nothing, and is left for the file itself to show.
"""

import codecs
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from app.formats.clock.cadence import Cadence
from app.formats.documents.json_outline import KEPT_ITEMS, ThinnedJson
from app.formats.limits import (
    MAX_CELLS,
    MAX_CELLS_ACROSS,
    MAX_JSON_CELLS,
    MAX_ROWS,
    MEGABYTE,
    LimitError,
    check_count,
)
from app.formats.series.channels import Channel
from app.formats.series.forecast_json import check_body_size, is_forecast_body
from app.formats.series.reader import read_file
from app.formats.series.table_reader import Contents
from app.formats.tables.file_types import OpenedFile, is_json, open_source, unpacked
from app.formats.tables.samples import sample_rows, widest_line
from app.formats.tables.sheet_samples import sample_sheets
from app.formats.tables.table import Table
from app.formats.tables.table_layout import find_layout
from app.formats.text import WORKBOOK_STARTS, decode, head_of, unit_type
from app.formats.uploads.measurement_json import is_record
from app.model.errors import InputError
from app.model.files import ReadOptions
from app.model.points import Role, quantity_of
from app.model.series import Flags
from app.model.site import Site
from app.model.times import HOUR_S

Source = tuple[str, Callable[[], bytes]]
"""A file's name, and a way to get its bytes more than once."""

LARGE_BYTES = 8 * MEGABYTE
"""Less than this is read faster than a refusal has to come."""


@contextmanager
def _only_limits() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if isinstance(error, LimitError):
            raise


def read_files(
    site: Site,
    sources: Sequence[Source],
    options: ReadOptions | None,
    roles: Collection[Role],
    check: Callable[[list[Channel]], object],
) -> list[Contents]:
    """`check` raises LimitError for channels that make too long a series. One file's bytes are held at a time."""
    done: dict[int, Contents] = {}
    seen: list[Channel] = []
    size_bytes, due_bytes, has_demand, may_hide_demand = 0, LARGE_BYTES / 4, False, False
    for index, (name, fetch) in enumerate(sources):
        data, found = fetch(), None
        with _only_limits():
            sample = _open_sample(site, data, name, options, LARGE_BYTES // min(len(sources), 64))
            found = sample and _read_sample(*sample, roles)
        if found is None:
            found = done[index] = read_file(open_source(site, data, name, options), roles)
        seen += found.channels
        size_bytes += len(data)
        del data
        # The files with demand set the span, so the others tell nothing until it is known that there are none.
        has_demand |= any(quantity_of(channel.point) == "demand_kw" for channel in found.channels)
        may_hide_demand |= len(sources) > 1 and index not in done and found.report.layout != "wide"
        if index + 1 < len(sources):
            is_due = has_demand and size_bytes > due_bytes
        else:
            is_due = len(done) < len(sources) and (has_demand or not may_hide_demand)
        if seen and is_due:
            due_bytes = 1.25 * size_bytes
            with _only_limits():
                check(seen)
    return [
        done.get(index) or read_file(open_source(site, fetch(), name, options), roles)
        for index, (name, fetch) in enumerate(sources)
    ]


def check_tables(site: Site, data: bytes, name: str, options: ReadOptions | None) -> None:
    """For measurements, which have no steps."""
    with _only_limits():
        if not data.startswith(WORKBOOK_STARTS):  # a workbook's cells are counted as it is opened
            _open_sample(site, data, name, options, LARGE_BYTES)


def _open_sample(
    site: Site, data: bytes, name: str, options: ReadOptions | None, large_bytes: int
) -> tuple[OpenedFile, int] | None:
    """The sample of a large table, and how many rows it leaves out. Raises LimitError for the limits of a table."""
    data = unpacked(data, name, encoding := site.files.options_for(name, options).encoding)
    if data.startswith(WORKBOOK_STARTS):
        sheets = sample_sheets(data, large_bytes)
        return sheets and (open_source(site, sheets[0], name, options), sheets[1])
    # Short rows are padded to the header's width, so a small file can hold a large table.
    is_large = len(data) > large_bytes or data.count(b"\n") * widest_line(data) > 8 * LARGE_BYTES
    if not is_large:
        return None
    if holds_json := is_json(head_of(data, encoding), name):
        thinned = ThinnedJson(codecs.BOM_UTF8 + decode(data, name, encoding).text.encode(errors="replace"), name)
        if not thinned.is_lines:
            return _open_thinned(open_source(site, thinned.sample(), name, options), thinned)
        del thinned
    sample = sample_rows(data, unit_type(data, encoding), is_csv=not holds_json)
    opened = open_source(site, sample.data, name, options)
    if isinstance(opened.json, list) and any(map(is_record, opened.json)):
        return None
    for table in opened.tables():
        if table.origin.format not in ("csv", "json"):
            return None  # in a standard format, a line means nothing without those before it
        if table.origin.across:
            check_count(sample.cells_across, MAX_CELLS_ACROSS, name, "cells")
        elif not table.warnings:  # it would warn of a second table, whose rows are not read
            rows_a_line = 0.9 * len(table.lines) / max(len(set(table.lines)), 1) if table.origin.by_day else 1
            _check_table(table, len(table.lines) + rows_a_line * sample.rows_left_out, holds_json)
        if table.late_header_line or not find_layout(table, opened.names.knows, opened.options.value_column):
            read_file(open_source(site, data[:MEGABYTE], name, options), ())  # names a header that is too far down
            return None
    return opened, sample.rows_left_out


def _open_thinned(opened: OpenedFile, thinned: ThinnedJson) -> tuple[OpenedFile, int] | None:
    left_out = min(thinned.lengths, default=2 * KEPT_ITEMS) - 2 * KEPT_ITEMS
    if any(map(is_record, opened.json if isinstance(opened.json, list) else [opened.json])):
        return None
    if is_forecast_body(opened.json):
        series = opened.json.get("series") if isinstance(opened.json, dict) else None
        check_body_size(max(thinned.lengths, default=0), len(series) if isinstance(series, dict) else 0, opened.name)
    else:
        for table in opened.tables():
            if len(table.lines) >= KEPT_ITEMS - 1:
                _check_table(table, min(len(table.lines), 2 * KEPT_ITEMS) + left_out, not thinned.has_rows)
    return opened, left_out


def _check_table(table: Table, rows: float, is_keyed_json: bool) -> None:
    check_count(rows, MAX_ROWS, table.name, "rows")
    check_count(rows * len(table.header) * is_keyed_json, MAX_JSON_CELLS, table.name, "cells in JSON")
    check_count(rows * len(table.header), MAX_CELLS, table.name, "cells")


def _read_sample(opened: OpenedFile, rows_left_out: int, roles: Collection[Role]) -> Contents:
    contents = read_file(opened, roles, fills_nights=False)
    rows = contents.report.rows + rows_left_out if contents.report.layout == "wide" else 0
    for index, channel in enumerate(contents.channels):
        cadence = channel.cadence
        if is_forecast_body(opened.json):  # it has no times, so its tail has moved up
            is_tail = np.arange(len(cadence.starts_s)) >= KEPT_ITEMS
            cadence = cadence._replace(starts_s=cadence.starts_s + is_tail * rows_left_out * cadence.step_s)
        step_s = _sure_step_s(cadence, ~np.isnan(channel.values), rows)
        cadence = cadence._replace(lengths_s=np.minimum(cadence.lengths_s, step_s), step_s=step_s)
        contents.channels[index] = replace(channel, cadence=cadence)
    return contents


def _sure_step_s(cadence: Cadence, known: Flags, rows: int) -> int:
    """A step that the whole channel's is no longer than."""
    apart_s = np.diff(cadence.starts_s[known])
    if len(apart_s) < 2:
        return max(cadence.step_s, HOUR_S)
    grid_s = int(np.gcd.reduce(apart_s))
    if known.mean() > 0.9 and 0.9 < rows * grid_s / apart_s.sum() < 1.1:
        return grid_s  # the rows fill the grid, in whatever order they come
    return max(cadence.step_s, int(np.sort(apart_s)[len(apart_s) * 3 // 5]))
