"""Where each name's values stand in a table: in a column of their own (wide), or on rows that name them (long)."""

import re
from dataclasses import dataclass, field

import numpy as np

from app.formats.clock.stamps import has_date, looks_like_time, tidy
from app.formats.tables.table import Knows, Table
from app.formats.text import folded, listed, shown, words_of
from app.formats.values.measurement_units import parse_unit, split_heading
from app.model.errors import InputError
from app.model.series import Ints

_VALUE_WORDS = re.compile(r"(\w+ )?(value|val|v|wert|messwert|valeur|valore?|waarde|verdi|reading|measurement)( \w+)*")
_TAG_WORDS = re.compile(r"(\w+ )?(tag|tagname|name|point|variable|signal|item|id|channel|sensor|series|metric)( \w+)?")
_UNIT_WORDS = re.compile(r"(\w+ )?(units?|uom|einheit|unité)( of \w+)?")
_QUALITY_WORDS = r"quality|qualität|qualitaet|qualité|qualità|calidad|qual|q|validity|valid|status|statuscode"
_QUALITY = re.compile(rf"(?:(.*) )?(?:{_QUALITY_WORDS})(?: code| flag)?")
_MAYBE_QUALITY = re.compile(r"qual|calidad|valid|status|(?<![a-z])q$", re.IGNORECASE)


@dataclass(frozen=True)
class NamedValues:
    """The values that go by one name."""

    name: str
    column: int
    rows: Ints | None = None
    """Its rows in a long table; None in a wide one, where it has every row."""
    unit: str = ""
    """Where a long table gives it apart from the name."""
    quality_column: int | None = None


@dataclass
class TableLayout:
    kind: str
    groups: Ints
    """The same number for the rows of one name."""
    sources: list[NamedValues] = field(default_factory=list)
    taken: set[int] = field(default_factory=set)
    """The columns that hold names, values, units or quality."""
    unknown: list[NamedValues] = field(default_factory=list)
    """Names in a long table that the site does not have."""


def find_layout(table: Table, knows: Knows) -> TableLayout | None:
    """None if the table has none of the site's names."""
    if named := [index for index, heading in enumerate(table.header) if knows(heading)]:
        _note_units(table)
        marks = _quality_headings(table)
        sources = [
            NamedValues(table.header[index], index, quality_column=_quality_of(table, index, marks)) for index in named
        ]
        taken = {*named, *(source.quality_column for source in sources if source.quality_column is not None)}
        return TableLayout("wide", np.zeros(len(table.lines), dtype=np.int64), sources, taken)
    for index, heading in enumerate(table.header):
        cells = table.cells(index) if _TAG_WORDS.fullmatch(words_of(heading)) else table.sample(index)
        if any(knows(tidy(cell)) for cell in set(cells)):
            return _long(table, index, knows)
    return None


def _note_units(table: Table) -> None:
    """A wide table's column of units counts as if it stood above the header, provided that it never changes."""
    for index, heading in enumerate(table.header):
        if _UNIT_WORDS.fullmatch(words_of(heading)):
            units = sorted(unit for unit in map(tidy, set(table.cells(index))) if parse_unit(unit))
            if len(set(map(parse_unit, units))) > 1:
                raise InputError.at(
                    f"{table.name}, column {shown(heading)}",
                    f"the unit changes among {listed(units)}; give each value's tag on its row, or keep one unit",
                )
            table.preamble += [["unit", unit] for unit in units[:1]]


def _quality_of(table: Table, column: int, headings: list[tuple[int, str]]) -> int | None:
    """In a wide table: a column such as `Load quality`, or one that is only called `quality`."""
    name = table.header[column]
    own = {words_of(each) for each in (name, *split_heading(name).names)}
    matches = [(index, match) for index, heading in headings if (match := _QUALITY.fullmatch(heading))]
    shared = [index for index, match in matches if not match[1] and not re.match("status|q$", match[0])]
    beside = [index for index in shared if index == column + 1 or len(shared) == 1]
    return next(iter([*(index for index, match in matches if match[1] in own and index != column), *beside]), None)


def _quality_headings(table: Table) -> list[tuple[int, str]]:
    return [
        (index, words_of(heading))
        for index, heading in enumerate(table.header)
        if _MAYBE_QUALITY.search(heading) and not _holds_dates(table, index)
    ]


def _holds_dates(table: Table, column: int) -> bool:
    """A forecast's time is often called `valid`."""
    return any(has_date(tidy(cell)) for cell in table.sample(column)[:3])


def _long(table: Table, tag_column: int, knows: Knows) -> TableLayout:
    headings = {index: words_of(heading) for index, heading in enumerate(table.header) if index != tag_column}
    qualities = sorted(
        (index for index, words in headings.items() if _QUALITY.fullmatch(words) and not _holds_dates(table, index)),
        key=lambda index: "status" in headings[index],
    )
    quality = next(iter(qualities), None)
    unit_column = next((index for index, words in headings.items() if _UNIT_WORDS.fullmatch(words)), None)
    value = _value_column(
        table, {index: words for index, words in headings.items() if index not in (*qualities, unit_column)}
    )
    header_unit = split_heading(table.header[value]).unit
    units = [header_unit] * len(table.lines) if unit_column is None else table.cells(unit_column)
    written: dict[tuple[object, object], int] = {}
    as_written = np.array(
        [written.setdefault(pair, len(written)) for pair in zip(table.cells(tag_column), units, strict=True)]
    )
    names: dict[tuple[str, str], int] = {}
    groups = np.array([names.setdefault((tidy(tag), tidy(unit)), len(names)) for tag, unit in written])[as_written]
    taken = {index for index in (tag_column, value, quality, unit_column) if index is not None}
    layout = TableLayout("long", groups, taken=taken)
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    for (name, unit), rows in zip(names, members, strict=True):
        source = NamedValues(name, value, rows, unit if parse_unit(unit) or len(unit) > 1 else "", quality)
        if folded(name) not in ("", folded(table.header[tag_column])):
            (layout.sources if knows(name) else layout.unknown).append(source)
    return layout


def _value_column(table: Table, headings: dict[int, str]) -> int:
    named = [index for index, words in headings.items() if _VALUE_WORDS.fullmatch(words) and "time" not in words]
    if len(named) != 1:
        named = [index for index in named or headings if _holds_values([tidy(cell) for cell in table.sample(index)])]
    if len(named) != 1:
        choice = listed([shown(table.header[index]) for index in named or headings])
        raise InputError.at(
            table.name, f"has a column of tags, but which of {choice} holds their values is not clear; call it value"
        )
    return named[0]


def _holds_values(sample: list[str]) -> bool:
    numbers = sum(bool(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", text)) for text in sample)
    return 2 * numbers > len(sample) and sum(map(looks_like_time, sample)) < 0.9 * len(sample)
