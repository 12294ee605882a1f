"""Where each name's values stand in a table: in a column of their own (wide), or on rows that name them (long)."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from app.formats.clock.stamps import has_date, looks_like_time, tidy
from app.formats.tables.table import Knows, Table
from app.formats.text import folded, listed, setting, shown, words_of
from app.formats.values.measurement_units import parse_unit, split_heading
from app.formats.values.named_units import NO_UNITS
from app.formats.values.naming import grouped
from app.formats.values.numbers import BLANKS
from app.model.errors import InputError
from app.model.series import Ints

_VALUE_WORDS = re.compile(r"(\w+ )?(value|val|v|wert|messwert|valeur|valore?|waarde|verdi|reading|measurement)( \w+)*")
_TAG_WORDS = re.compile(r"(\w+ )?(tag|tagname|name|point|variable|signal|item|id|channel|sensor|series|metric)( \w+)?")
_UNIT_WORDS = re.compile(r"(\w+ )?(units?|uom|\w*einheit|unit[éeà]|unidade?|eenheid|enhe[td])( of \w+)?")
_OTHER_NUMBERS = re.compile(
    r"\b(id|no|nr|num|number|nummer|code|ean|mprn|mpan|nmi|serial|account|meter|index|row|interval|duration|minutes?"
    r"|seconds?|hours?|period|year|month|day|cost|charge|flag|version|lat\w*|lon\w*)$|^$"
)
_AMOUNT_WORDS = re.compile(
    r"volume|quantit|amount|usage|consum|verbr|menge|energ|power|\b(state|qty|mean|avg|[km]?wh?)\b"
)
_MARK_WORDS = re.compile(r"qual|valid|stat|flag|kenn|dir|richt|phase|^q$", re.IGNORECASE)
_MOST_TAGS_TRIED = 5_000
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
    undecided: list[tuple[str, str]] = field(default_factory=list)
    """Names that head several columns, each with the cause of its refusal."""


def find_layout(table: Table, knows: Knows, value_column: str | None = None) -> TableLayout | None:
    """None if the table has none of the site's names. `value_column` is the user's choice."""
    if named := [index for index, heading in enumerate(table.header) if knows(heading)]:
        return _wide(table, named, value_column)
    for thorough in (False, True):  # a table that is sorted by tag may come to the site's only late
        for index, heading in enumerate(table.header):
            is_likely = thorough and not any(str(cell)[:1].isdigit() for cell in table.sample(index)[:3])
            cells = table.cells(index) if is_likely or _TAG_WORDS.fullmatch(words_of(heading)) else table.sample(index)
            if any(knows(tidy(cell)) for cell in islice(dict.fromkeys(cells), _MOST_TAGS_TRIED if thorough else None)):
                return _long(table, index, knows, None if table.origin.by_day else value_column)
    if table.origin.by_day and value_column and knows(value_column):
        table.header[-1] = table.header[-1].replace("value", value_column)
        return _wide(table, [len(table.header) - 1], None)
    return None


def _wide(table: Table, named: list[int], value_column: str | None) -> TableLayout:
    layout = TableLayout("wide", np.zeros(len(table.lines), dtype=np.int64), taken=set(named))
    marks, units = _quality_headings(table), _units_beside(table, named)
    for same in grouped((folded(table.header[index]), index) for index in named).values():
        chosen = _among_namesakes(table, same, value_column)
        if not chosen:
            places = " and ".join(str(index + 1) for index in same)
            cause = f"is the name of columns {places}, which differ; {setting('value_column to the number of one')}"
            layout.undecided.append((table.header[same[0]], cause))
        layout.sources += [
            NamedValues(table.header[at], at, None, units.get(at, ""), _quality_of(table, at, marks)) for at in chosen
        ]
    layout.taken |= {source.quality_column for source in layout.sources if source.quality_column is not None}
    return layout


def _among_namesakes(table: Table, same: list[int], value_column: str | None) -> list[int]:
    """The columns of one name that are read; none if they differ. Choosing one name's second chooses every name's."""
    if len(same) > 1 and value_column and value_column.isdecimal() and 0 < int(value_column) <= len(table.header):
        headings = [folded(heading) for heading in table.header]
        chosen = headings[int(value_column) - 1]
        if headings.count(chosen) > 1:
            return same[headings[: int(value_column) - 1].count(chosen) :][:1]
    for cells in zip(*map(table.cells, same), strict=True) if len(same) > 1 else ():
        if (
            len(
                {text.rstrip("0").rstrip(".,") if re.search("[.,]", text) else text for text in map(tidy, cells)}
                - BLANKS
            )
            > 1
        ):
            return []
    return same


def _holds_units(table: Table, column: int) -> bool:
    """By its heading, or by its cells. A lone F or V is more often a mark of quality, and a W may be one."""
    if _UNIT_WORDS.fullmatch(words_of(table.header[column])):
        return True
    cells = [text for text in map(tidy, table.sample(column)[:50]) if text not in BLANKS]
    if not cells or cells[0][:1].isdigit():
        return False
    units = {text for text in set(cells) if parse_unit(text) and text.lower() not in NO_UNITS}
    if _MARK_WORDS.search(table.header[column]) or len(cells) < 2 or len(set(cells) - units) > 1:
        units -= {"W", "w"}
    return 2 * sum(text in units for text in cells) >= len(cells)


def _units_beside(table: Table, named: list[int]) -> dict[int, str]:
    """By column of values. A table's only column of units counts as if it stood above the header."""
    columns = [index for index in range(len(table.header)) if index not in named and _holds_units(table, index)]
    side = -1 if all(_holds_values(table, index - 1) for index in columns if index) and 0 not in columns else 1
    found = {}
    for index in columns:
        words = words_of(table.header[index])
        owners = [at for at, heading in enumerate(table.header) if words.startswith(f"{words_of(heading)} ")]
        owner, is_general = next(iter(owners), index + side), len(columns) == 1 and not owners
        if is_general and not _UNIT_WORDS.fullmatch(words) and index and index - 1 not in named:
            is_general = not _holds_values(table, index - 1)  # it stands beside other values
        units = sorted(unit for unit in map(tidy, set(table.cells(index))) if parse_unit(unit))
        if len(set(map(parse_unit, units))) > 1 and (owner in named or is_general):
            raise InputError.at(
                f"{table.name}, column {shown(table.header[index])}",
                f"the unit changes among {listed(units)}; give each value's tag on its row, or keep one unit",
            )
        if not is_general:
            found[owner] = next(iter(units), "")
        else:
            table.preamble += [["unit", unit] for unit in units[:1]]
    return found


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


def _long(table: Table, tag_column: int, knows: Knows, value_column: str | None) -> TableLayout:
    headings = {index: words_of(heading) for index, heading in enumerate(table.header) if index != tag_column}
    qualities = sorted(
        (index for index, words in headings.items() if _QUALITY.fullmatch(words) and not _holds_dates(table, index)),
        key=lambda index: "status" in headings[index],
    )
    quality = next(iter(qualities), None)
    with_units = [index for index in headings if index not in qualities and _holds_units(table, index)]
    # In a power station's export, `Unit` may be a generating set.
    unit_column = max(with_units, key=lambda at: any(parse_unit(tidy(c)) for c in table.sample(at)), default=None)
    if unit_column is not None and not _UNIT_WORDS.fullmatch(headings[unit_column]):
        table.warnings.append(f"the units come from the column {shown(table.header[unit_column])}")
    others = {index: words for index, words in headings.items() if index not in (*qualities, unit_column)}
    value = len(table.header) - 1 if table.origin.by_day else _value_column(table, others, value_column)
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


def _value_column(table: Table, headings: dict[int, str], wanted: str | None) -> int:
    if wanted:
        by_name = [index for index in headings if folded(table.header[index]) == folded(wanted)]
        if chosen := by_name or [index for index in headings if str(index + 1) == wanted]:
            return chosen[0]
        choice = listed([shown(table.header[index]) for index in headings])
        raise InputError.at(table.name, f"has no column {shown(wanted)} of values; it has {choice}")
    named = [index for index, words in headings.items() if _VALUE_WORDS.fullmatch(words) and "time" not in words]
    if len(named) != 1:
        named = [index for index in named or headings if _holds_values(table, index)]
    clues: tuple[Callable[[int], object], ...] = (
        lambda index: not _OTHER_NUMBERS.search(headings[index]),
        lambda index: _AMOUNT_WORDS.search(headings[index]) or split_heading(table.header[index]).unit,
        lambda index: not _is_label(table, index),
    )
    rivals = list(filter(clues[0], named))
    for clue in clues:
        named = list(filter(clue, named)) or named
    if len(named) != 1:
        choice = listed([shown(table.header[index]) for index in named or headings])
        cause = f"has a column of tags, but which of {choice} holds their values is not clear"
        raise InputError.at(table.name, f"{cause}; {setting('value_column')}")
    for rival in [index for index in rivals if index != named[0] and not _is_label(table, index)][:1]:
        used, other = (shown(table.header[index]) for index in (named[0], rival))
        table.warnings.append(f"the values come from {used}, not {other}; to change that, {setting('value_column')}")
    return named[0]


def _is_label(table: Table, column: int) -> bool:
    """Whether it is one whole number throughout, as a meter's or an account's is. A flat 0 may be a measurement."""
    texts = {text for text in map(tidy, set(table.cells(column))) if text[:1].isdigit()}
    return (
        all(text.isdecimal() and len(text) > (3 if len(texts) == 1 else 5) for text in texts)
        and len(texts) <= len(table.lines) / 2
    )


def _holds_values(table: Table, column: int) -> bool:
    sample = [text for text in map(tidy, table.sample(column)) if text not in BLANKS]
    numbers = sum(bool(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", text)) for text in sample)
    return 2 * numbers > len(sample) and sum(map(looks_like_time, sample)) < 0.9 * len(sample)
