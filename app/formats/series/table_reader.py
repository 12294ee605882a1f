"""From a table to a channel for each point that its columns map to."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from app.formats.clock.cadence import find_cadence
from app.formats.clock.stamps import tidy
from app.formats.clock.timeline import Timeline, read_timeline
from app.formats.clock.zones import facts_in
from app.formats.limits import MAX_REJECTIONS_LISTED
from app.formats.series.channels import (
    Channel,
    RejectedValue,
    RejectedValues,
    Rows,
    as_value,
    holds_forward,
    make_channel,
)
from app.formats.series.report import Report
from app.formats.tables.file_types import OpenedFile
from app.formats.tables.table import SECOND_TABLE, Cell, Table
from app.formats.tables.table_layout import NamedValues, TableLayout
from app.formats.text import listed, shown
from app.formats.values.measurement_units import UnitError, conversion
from app.formats.values.naming import PointMapping
from app.formats.values.numbers import Decimals, Numbers, read_numbers, without_unit
from app.formats.values.quality import bad_rows, why_bad
from app.model.errors import Fault, InputError
from app.model.points import PRICES, Role, quantity_of
from app.model.series import Ints

# A unit in a title, as in "Load in MW". One before a number, as in "Capacity (MW): 5", is that number's own.
_MENTIONED_UNIT = re.compile(r"(?:\b(?:in|en) |[\[(])([^\s,;:()\[\]]++)(?![\])]?[\s:=,;]*[-+]?[\d.,]+\s*$)")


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
    bad_rows: list[Fault] = field(default_factory=list)
    """Rows with values that cannot be placed."""


class TableReader:
    def __init__(self, opened: OpenedFile, table: Table, layout: TableLayout, roles: Collection[Role]) -> None:
        self._names, options = opened.names, opened.options
        self._table, self._layout, self._roles, self._options = table, layout, roles, options
        self.timeline: Timeline = read_timeline(table, layout.taken, layout.groups, opened.site.zone, options)
        self.decimals = Decimals(table, self.timeline.columns.used, options.decimal)
        self._usable = ~np.isnan(self.timeline.times_s)
        self._usable[table.overlong] = False
        self._has_values = np.zeros(len(table.lines), dtype=bool)
        self._cells = lru_cache(2)(table.cells)
        self._bad_quality = lru_cache(2)(lambda at: bad_rows(table.cells(at), table.header[at], options.good_quality))
        self._all_rows: dict[bool, Rows] = {}

    def read_into(self, contents: Contents) -> None:
        best = self._names.best_of([source.name for source in self._layout.sources])
        for source in self._layout.sources:
            if source.name in best:
                contents.channels += self._channels(source, contents)
            else:
                contents.ignored.append(source.name)
        used = self._layout.taken | set(self.timeline.columns.used)
        contents.ignored += [name for index, name in enumerate(self._table.header) if name and index not in used]
        for source in self._layout.unknown:
            contents.ignored.append(source.name)
            contents.unwanted.append((source.name, self._names.why_unwanted(source.name, self._roles)))
        contents.bad_rows += self._bad_rows()
        contents.report.warnings += self._table.warnings

    def _channels(self, source: NamedValues, contents: Contents) -> Iterator[Channel]:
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
            placed, limits = self._rows(rows, holds_forward(mapping.point)), self._names.ranges[mapping.point]
            channel = make_channel(self._table.name, source.name, mapping, placed, numbers, limits, self._options)
            if len(marked_bad):
                channel.bad_quality.append(self._quality_refusals(source, marked_bad))
            yield channel

    def _check_later_headers(self, source: NamedValues, untimed: Ints) -> None:
        cells = self._cells(source.column)
        for row in untimed if source.rows is None else ():
            other = self._names.mappings(tidy(cells[row]))
            if other and other[0].point != self._names.mappings(source.name)[0].point and self._usable[row:].any():
                raise InputError.at(self._place(row), SECOND_TABLE)

    def _mappings(self, source: NamedValues, unit: str, contents: Contents) -> list[PointMapping]:
        mappings = self._names.mappings(source.name)
        if not unit and not mappings[0].unit_name and abs(mappings[0].scale) == 1:
            unit = _unit_above(self._table.preamble, mappings[0].point, in_prose=not self._names.is_point(source.name))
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

        return read_numbers(cells, self.decimals.of(cells, name, is_plausible), self._options.missing)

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
        """The filled rows of a column at a longer step than its table's, such as hourly prices among quarter hours."""
        filled = np.flatnonzero(~np.isnan(numbers.values))
        if numbers.unread or len(marked_bad) or len(filled) < 2 or 2 * len(filled) > len(rows) + 1:
            return None
        apart_s, every = np.unique(abs(np.diff(self.timeline.times_s[rows[filled]]))), np.unique(np.diff(filled))
        if len(apart_s) > 1 or len(every) > 1 or every[0] < 2 or not 0 < apart_s[0] <= 3600:
            return None
        self._table.warnings.append(
            f"{shown(name)} has a value every {apart_s[0] / 60:g} minutes, which is taken as its step"
        )
        return filled

    def _rows(self, rows: Ints, holds: bool) -> Rows:
        is_all = self._layout.kind == "wide" and len(rows) == self._usable.sum()
        if is_all and holds in self._all_rows:
            return self._all_rows[holds]
        line = self.timeline
        exact_s = line.times_s[rows]
        times_s, first, slots = np.unique(np.round(exact_s).astype(np.int64), return_index=True, return_inverse=True)
        if self._options.row_minutes:
            stated_s = np.full(len(times_s), round(self._options.row_minutes * 60), float)
        elif line.lengths_s is not None and (is_all or self._layout.kind == "long"):
            stated_s = line.lengths_s[rows[first]]
        else:
            stated_s = np.full(len(times_s), np.nan)
        cadence = find_cadence(times_s, stated_s, marks_end=line.marks_end, holds=holds)
        placed = Rows(exact_s, times_s, slots, cadence, lambda index: self._place(rows[index]))
        if is_all:
            self._all_rows[holds] = placed
        return placed

    def _place(self, row: int) -> str:
        return f"{self._table.name}, {self._table.row_name(row)}"

    def _bad_rows(self) -> list[Fault]:
        """Rows with values but no usable time. Totals and footers are passed over."""
        table, line = self._table, self.timeline
        last = max(np.flatnonzero(self._usable)[-1:], default=len(table.lines))
        overlong = set(table.overlong)
        faults, skipped = [], []
        for row in sorted({*np.flatnonzero(self._has_values).tolist(), *overlong})[: 10 * MAX_REJECTIONS_LISTED]:
            text = tidy(line.columns.cells[row])
            is_label = bool(re.match(r"[^\d]{3}", text)) and not re.search(r"\d:\d\d", text)
            if text.startswith("#") or (
                self._usable.any() and np.isnan(line.times_s[row]) and (is_label or (row > last and not text))
            ):
                skipped += [table.row_name(row)] * bool(self._has_values[row])
            elif row in overlong:
                cause = "has more cells than the header; a comma inside a number needs quotes around it"
                faults.append(Fault(self._place(row), cause))
            else:
                faults.append(Fault(self._place(row), line.why_no_time(row)))
        if skipped:
            table.warnings.append(f"passed over as totals or remarks, having no time: {listed(skipped)}")
        if short := [table.row_name(row) for row in table.short if self._usable[row]]:
            table.warnings.append(f"fewer cells than the header, so the last are taken as blank: {listed(short)}")
        return faults


def _unit_above(preamble: Sequence[Sequence[str]], point: str, in_prose: bool) -> str:
    """A unit that the lines above the header give for values of this point's kind: `Unit: MW`, `Prices in €/MWh`."""
    stated = [value for key, value in facts_in(preamble) if re.fullmatch("units?|einheit|unité|uom", key)]
    stated += [unit for row in preamble for unit in _MENTIONED_UNIT.findall(" ".join(row)) if in_prose]
    fitting = {unit for unit in (unit.rstrip(".") for unit in stated) if _suits(unit, quantity_of(point))}
    return fitting.pop() if len(fitting) == 1 else ""


def _suits(unit: str, quantity: str) -> bool:
    try:
        conversion(unit, quantity)
    except UnitError:
        return False
    return quantity not in PRICES or "/" in unit
