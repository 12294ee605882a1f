"""From a table to a channel for each point that its columns map to."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from app.formats.clock.cadence import find_cadence
from app.formats.clock.stamps import tidy
from app.formats.clock.timeline import Timeline, read_timeline
from app.formats.series.channels import (
    Channel,
    RejectedValue,
    RejectedValues,
    Rows,
    as_value,
    holds_forward,
    make_channel,
    unit_warnings,
)
from app.formats.series.gaps import with_leap_day
from app.formats.series.nights import sky_over
from app.formats.series.report import Report
from app.formats.series.stray_rows import BadRow, bad_rows, footer_start
from app.formats.series.total_signs import JudgedColumn
from app.formats.tables.file_types import OpenedFile
from app.formats.tables.remarks import missing_marks, unit_of_column, unit_of_table
from app.formats.tables.table import SECOND_TABLE, Cell, Table
from app.formats.tables.table_layout import NamedValues, TableLayout
from app.formats.text import listed, shown
from app.formats.values.named_units import unit_within
from app.formats.values.naming import PointMapping
from app.formats.values.numbers import Decimals, Numbers, read_numbers, without_unit
from app.formats.values.quality import bad_marks, why_bad
from app.model.errors import InputError
from app.model.points import Role
from app.model.series import Ints

_REMARKS_IN_A_FOOTER = 60


@dataclass
class Contents:
    """What was found in a file."""

    report: Report
    issued_at_s: int | None = None
    channels: list[Channel] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    unusable: list[tuple[str, str]] = field(default_factory=list)
    """Names whose values cannot be converted, each with the cause."""
    unwanted: list[tuple[str, str]] = field(default_factory=list)
    """Names that the site lacks in a long table, or whose points are of another kind, each with the cause."""
    bad_rows: list[BadRow] = field(default_factory=list)


class TableReader:
    def __init__(self, opened: OpenedFile, table: Table, layout: TableLayout, roles: Collection[Role]) -> None:
        self._names, options = opened.names, opened.options
        self._table, self._layout, self._roles, self._options = table, layout, roles, options
        self.timeline: Timeline = read_timeline(table, layout.taken, layout.groups, opened.site.zone, options)
        self.decimals = Decimals(table, self.timeline.columns.used, options.decimal)
        self._site, self._footer = opened.site, footer_start(table, self.timeline, layout)
        self.timeline.times_s[self._footer :] = np.nan
        below = range(self._footer, len(table.lines))[:_REMARKS_IN_A_FOOTER]
        columns = range(min(len(table.header), 6))
        self._remarks = [*table.preamble, *([tidy(table.cell(at, row)) for at in columns] for row in below)]
        self._missing = [*options.missing, *missing_marks(self._remarks)]
        self._usable = ~np.isnan(self.timeline.times_s)
        self._usable[table.overlong] = False
        self._has_values = np.zeros(len(table.lines), dtype=bool)
        self._cells = lru_cache(2)(table.cells)
        self._bad_quality = lru_cache(2)(lambda at: bad_marks(table.cells(at), table.header[at], options.good_quality))
        self._all_rows: dict[tuple[bool, bool], Rows] = {}
        self._has_idle_column = False

    def read_into(self, contents: Contents) -> None:
        best = self._names.best_of([source.name for source in self._layout.sources])
        sources = [source for source in self._layout.sources if source.name in best]
        channels = [channel for source in sources for channel in self._channels(source, contents, False)]
        if self._has_idle_column and any(channel.mapping.running_total for channel in channels):
            channels = [each for source in sources for each in self._channels(source, Contents(contents.report), True)]
        contents.channels += channels
        contents.ignored += [source.name for source in self._layout.sources if source.name not in best]
        used = self._layout.taken | set(self.timeline.columns.used)
        contents.ignored += [name for index, name in enumerate(self._table.header) if name and index not in used]
        for source in self._layout.unknown:
            contents.ignored.append(source.name)
            contents.unwanted.append((source.name, self._names.why_unwanted(source.name, self._roles)))
        table, line = self._table, self.timeline
        self._has_values[np.flatnonzero(line.left_out)] = False
        contents.unusable += self._layout.undecided
        contents.bad_rows += bad_rows(table, line, self._layout.groups, self._has_values, self._footer)
        if short := [table.row_name(row) for row in table.short if self._usable[row]]:
            table.warnings.append(f"fewer cells than the header, so the last are taken as blank: {listed(short)}")
        contents.report.warnings += table.warnings

    def _channels(self, source: NamedValues, contents: Contents, by_totals: bool) -> Iterator[Channel]:
        """`by_totals` tells that other columns are running totals, so that one which stands still is one too."""
        cells = self._cells(source.column)
        rows = np.arange(len(cells)) if source.rows is None else source.rows
        stray = rows[~self._usable[rows]]
        self._has_values[stray] |= np.array(
            [bool(re.match(r"\s*[-+]?[.,]?\d", str(cells[row]))) for row in stray], bool
        )
        self._check_later_headers(source, stray)
        rows = rows[self._usable[rows]]
        cells, cell_unit = without_unit(cells if len(rows) == len(cells) else [cells[row] for row in rows.tolist()])
        mappings = self._mappings(source, cell_unit or source.unit, contents)
        if not mappings or not len(rows):
            return
        numbers = self._numbers(source.name, cells, mappings[0])
        marked_bad = self._blank_bad_quality(source, rows, numbers)
        if source.rows is None and (own := self._own_rows(source.name, rows, numbers, marked_bad)) is not None:
            rows, numbers = rows[own], Numbers(numbers.values[own])
        for mapping in mappings:
            channel = self._channel(source, mapping, rows, numbers, by_totals)
            if len(marked_bad):
                channel.bad_quality.append(self._quality_refusals(source, marked_bad))
            yield channel

    def _channel(
        self, source: NamedValues, mapping: PointMapping, own: Ints, numbers: Numbers, by_totals: bool
    ) -> Channel:
        table, line, limits = self._table, self.timeline, self._names.ranges[mapping.point]
        sky, words = sky_over(self._site, mapping.point), f"{source.name} {table.header[source.column]}"
        rows = self._rows(own, holds_forward(mapping.point), sleeps=sky is not None)
        column = JudgedColumn(mapping, rows, numbers, limits, line, words, is_solar=sky is not None)
        is_total = column.is_total or (by_totals and column.is_nearly_idle)
        self._has_idle_column |= not is_total and column.is_nearly_idle
        notes = column.warnings(is_total)
        if is_total:
            mapping, rows, numbers = column.as_steps(self._options.max_gap_minutes)
        notes += unit_warnings(words, mapping, rows.cadence.step_s, table.origin.by_day)
        channel = make_channel(table.name, source.name, mapping, rows, numbers, limits, self._options)
        channel.sky, channel.notes, channel.advice = sky, notes + channel.notes, line.advice
        return channel if line.absent_day is None else with_leap_day(channel, line.absent_day)

    def _check_later_headers(self, source: NamedValues, untimed: Ints) -> None:
        cells = self._cells(source.column)
        for row in untimed if source.rows is None else ():
            other = self._names.mappings(tidy(cells[row]))
            if other and other[0].point != self._names.mappings(source.name)[0].point and self._usable[row:].any():
                raise InputError.at(self._place(row), SECOND_TABLE)

    def _mappings(self, source: NamedValues, unit: str, contents: Contents) -> list[PointMapping]:
        mappings = self._names.mappings(source.name)
        if not unit and source.rows is not None:
            unit = unit_within(self._table.header[source.column], mappings[0].point)
        if not unit and not mappings[0].unit_name and abs(mappings[0].scale) == 1:
            point = mappings[0].point
            others = [name for name in self._table.header[:100] if name not in ("", source.name)]
            unit = unit_of_column(self._remarks, source.name, others, point) or unit_of_table(
                self._table.preamble, point, in_prose=not self._names.is_point(source.name)
            )
            converted = self._names.mappings(f"{source.name} [{unit}]") if unit else ()
            if converted and (converted[0].unit.factor != 1 or converted[0].unit.per_step):
                self._table.warnings.append(
                    f"{shown(source.name)} is read in {unit}, which the file gives apart from its header"
                )
        with_unit = f"{source.name} [{unit}]"
        name = with_unit if unit and not mappings[0].unit_name and self._names.knows(with_unit) else source.name
        wanted = self._names.wanted(name, self._roles)
        if not wanted:
            contents.ignored.append(source.name)
            contents.unwanted.append((source.name, self._names.why_unwanted(name, self._roles)))
        contents.unusable += [(source.name, mapping.fault) for mapping in wanted if mapping.fault]
        return [mapping for mapping in wanted if not mapping.fault]

    def _numbers(self, name: str, cells: list[Cell], mapping: PointMapping) -> Numbers:
        def is_plausible(decimal: str) -> bool:
            values = mapping.convert(read_numbers(cells, decimal).values)
            limits = self._names.ranges[mapping.point]
            return not limits.refuses(limits.settled(values)).any()

        return read_numbers(cells, self.decimals.of(cells, name, is_plausible), self._missing)

    def _blank_bad_quality(self, source: NamedValues, rows: Ints, numbers: Numbers) -> Ints:
        """Blank the values that are marked as bad, and give their rows."""
        if source.quality_column is None:
            return rows[:0]
        bad = self._bad_quality(source.quality_column)[rows]
        numbers.values[bad] = np.nan
        numbers.unread = {row: cell for row, cell in numbers.unread.items() if not bad[row]}
        return rows[bad]

    def _quality_refusals(self, source: NamedValues, rows: Ints) -> RejectedValues:
        def explain(index: int) -> RejectedValue:
            value, mark = (
                self._table.cell(column or 0, rows[index]) for column in (source.column, source.quality_column)
            )
            return RejectedValue(self._place(rows[index]), as_value(value), why_bad(mark))

        return RejectedValues(np.round(self.timeline.times_s[rows]).astype(np.int64), explain)

    def _own_rows(self, name: str, rows: Ints, numbers: Numbers, marked_bad: Ints) -> Ints | None:
        """A column's rows without those that are there for others, if any are.

        Those are the quarter hours among hourly prices, or a logger's events between its steps.
        """
        is_blank = np.isnan(numbers.values)
        filled = np.flatnonzero(~is_blank)
        if numbers.unread or len(marked_bad) or not 2 <= len(filled) < len(rows):
            return None
        if 2 * len(filled) > len(rows) + 1:
            placed = self._rows(rows, holds=False)
            cadence = placed.cadence
            is_off = (cadence.starts_s - cadence.next_step_s(int(cadence.starts_s[0]))) % cadence.step_s != 0
            are_events = cadence.regular and is_off.any() and is_blank[is_off[placed.slots]].all()
            return np.flatnonzero(~is_off[placed.slots]) if are_events else None
        apart_s, every = np.unique(abs(np.diff(self.timeline.times_s[rows[filled]]))), np.unique(np.diff(filled))
        if len(apart_s) > 1 or len(every) > 1 or every[0] < 2 or not 0 < apart_s[0] <= 3600:
            return None
        self._table.warnings.append(
            f"{shown(name)} has a value every {apart_s[0] / 60:g} minutes, which is taken as its step"
        )
        return filled

    def _rows(self, rows: Ints, holds: bool, sleeps: bool = False) -> Rows:
        is_all = self._layout.kind == "wide" and len(rows) == self._usable.sum()
        if is_all and (holds, sleeps) in self._all_rows:
            return self._all_rows[holds, sleeps]
        line = self.timeline
        exact_s = line.times_s[rows]
        times_s, first, slots = np.unique(np.round(exact_s).astype(np.int64), return_index=True, return_inverse=True)
        if self._options.row_minutes:
            stated_s = np.full(len(times_s), round(self._options.row_minutes * 60), float)
        elif line.lengths_s is not None and (is_all or self._layout.kind == "long"):
            stated_s = line.lengths_s[rows[first]]
        else:
            stated_s = np.full(len(times_s), np.nan)
        cadence = find_cadence(times_s, stated_s, stamps=line.stamps, holds=holds, sleeps=sleeps)
        placed = Rows(exact_s, times_s, slots, cadence, lambda index: self._place(rows[index]))
        if is_all:
            self._all_rows[holds, sleeps] = placed
        return placed

    def _place(self, row: int) -> str:
        return f"{self._table.name}, {self._table.row_name(row)}"
