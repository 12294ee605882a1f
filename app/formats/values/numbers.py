"""Cells as numbers, whichever marks a file uses for decimals and thousands."""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pydantic_core import from_json

from app.formats.tables.table import Cell, Table
from app.formats.text import setting, shown
from app.formats.values.measurement_units import parse_unit
from app.model.errors import InputError
from app.model.series import Floats

BLANKS = frozenset(
    {"", "-", "--", "---", "–", "—", "?", ".", "na", "n/a", "n.a.", "n/e", "#n/a", "#nv", "null", "none"}
)
FLAG_WORDS = {
    **dict.fromkeys(("true", "yes", "on", "y", "wahr", "vrai", "ja", "running", "available", "connected"), 1.0),
    **dict.fromkeys(
        ("false", "no", "off", "n", "falsch", "faux", "nein", "stopped", "unavailable", "disconnected"), 0.0
    ),
}
REMOTE_WORDS = {
    **FLAG_WORDS,
    **dict.fromkeys(("remote", "auto", "automatic", "automatik", "automatique", "fern", "distant"), 1.0),
    **dict.fromkeys(("local", "manual", "man", "hand", "manuell", "manuel", "lokal", "ort"), 0.0),
}
MARKS = {"point": ".", "comma": ","}

_GROUPING = "' \u2019\u00a0\u202f\u2009"


def _evidence(mark: str, other: str) -> re.Pattern[str]:
    """Lines that make sense only if `mark` is the decimal mark."""
    mark, other = re.escape(mark), re.escape(other)
    forms = (
        rf"\d*{mark}(?:\d{{1,2}}|\d{{4,}})",
        rf"(?:0?|\d{{4,}}){mark}\d{{3}}",
        rf"\d+{mark}\d+[eE][-+]?\d+",
        rf"\d{{1,3}}(?:[{other}{_GROUPING}]\d{{2,3}})+{mark}\d+",
        rf"\d{{1,3}}(?:{other}\d{{3}}){{2,}}",
    )
    return re.compile(rf"(?m)^[-+−(€$£ ]*(?:{'|'.join(forms)})(?: ?[^\d\n.,:/-][^\n]{{0,10}}|-)? *$")


def _number(mark: str, other: str) -> re.Pattern[str]:
    group = f"[{other}{_GROUPING}]"
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}|\d*"
    return re.compile(rf"([-+]?)({whole})(?:[{mark}](\d*))?([eE][-+]?\d+)?", re.ASCII)


_EVIDENCE = {"point": _evidence(".", ","), "comma": _evidence(",", ".")}
_NUMBER = {"point": _number(".", ","), "comma": _number(",", ".")}
_EITHER_WAY = re.compile(r"(?m)^[-+−(€$£ ]*([1-9]\d{0,2}[.,]\d{3})(?![\d.,])")
_TWICE_GROUPED = re.compile(r"[.,]\d{3}[.,]")
_WITH_UNIT = re.compile(r"[-+−]?[\d.,' ]*\d\s*([^\d\s.,].{0,11})")


@dataclass
class Numbers:
    values: Floats
    """NaN for a blank cell, and for one that is no finite number."""
    unread: dict[int, Cell] = field(default_factory=dict)
    """The cells that are neither blank nor finite numbers, by row."""


def as_lines(cells: Sequence[Cell]) -> str:
    """The cells that are text, one to a line, so that one pattern can search them all."""
    try:
        return "\n".join(cells)  # type: ignore[arg-type]
    except TypeError:
        return "\n".join([cell for cell in cells if isinstance(cell, str)])


def proven_decimal(lines: str) -> str | None:
    """The decimal mark that some cell proves; if both are proven, the one that more cells do."""
    marks = [name for name, mark in MARKS.items() if mark in lines]
    proven = [name for name in marks if _EVIDENCE[name].search(lines)]
    if marks and not proven and _TWICE_GROUPED.search(lines):  # 1.234.567 proves the mark that it does not hold
        proven = [name for name in MARKS if name not in marks and _EVIDENCE[name].search(lines)]
    if len(proven) > 1:
        return max(proven, key=lambda name: len(_EVIDENCE[name].findall(lines)))
    return proven[0] if proven else None


def ambiguous_number(lines: str) -> str | None:
    """A cell such as 1,234, which is a thousand times larger by one mark than by the other."""
    match = _EITHER_WAY.search(lines)
    return match[1] if match else None


class Decimals:
    """Finds a column's decimal mark: by its cells, or else other columns, the plausible range or the CSV separator."""

    def __init__(self, table: Table, time_columns: Collection[int], given: str | None) -> None:
        self._table = table
        self._columns = [index for index in range(len(table.header)) if index not in time_columns]
        self._given = given
        self.used = given or "point"

    @cached_property
    def _of_file(self) -> str | None:
        proven = {proven_decimal(as_lines(self._table.cells(index))) for index in self._columns} - {None}
        return proven.pop() if len(proven) == 1 else None

    def of(self, cells: Sequence[Cell], name: str, is_plausible: Callable[[str], bool]) -> str:
        """`is_plausible` tells whether the values suit their point when read with a mark."""
        lines = as_lines(cells)
        if not (decimal := self._given or proven_decimal(lines)):
            if (number := ambiguous_number(lines)) is None:
                return "point"
            decimal = self._of_file or self._by_convention(number, name, is_plausible)
        self.used = decimal if decimal == "comma" else self.used
        return decimal

    def _by_convention(self, number: str, name: str, is_plausible: Callable[[str], bool]) -> str:
        as_decimal, as_thousands = ("comma", "point") if "," in number else ("point", "comma")
        separator = self._table.origin.separator
        if (as_decimal == "point" and separator != ";") or not is_plausible(as_thousands):
            return as_decimal
        fix = setting("decimal: point or comma")
        if as_decimal == "comma" and separator in (",", ";"):
            decimal = "comma" if separator == ";" else "point"
            meaning = number.replace(",", "." if decimal == "comma" else "")
            self._table.warnings.append(f"in {shown(name)}, {number} is read as {meaning}; if that is wrong, {fix}")
            return decimal
        cause = f"{number} is ambiguous: no cell tells whether its {as_decimal} marks decimals or thousands"
        raise InputError.at(f"{self._table.name}, column {shown(name)}", f"{cause}; {fix}")


def without_unit(cells: list[Cell]) -> tuple[list[Cell], str]:
    """If every number is followed by the same unit, as in `72 %`: the cells without it, and the unit."""
    filled = (cell for cell in cells if not isinstance(cell, str) or cell.strip().lower() not in BLANKS)
    first = str(next(filled, "")).strip()
    match = _WITH_UNIT.fullmatch(first) if len(first) < 40 else None
    if not match or not parse_unit(unit := match[1]):
        return cells, ""
    if not all(str(cell).strip().endswith(unit) or not re.search(r"\d", str(cell)) for cell in filled):
        return cells, ""
    return [str(cell).strip().removesuffix(unit) for cell in cells], unit


def read_numbers(cells: Sequence[Cell], decimal: str, missing: Collection[str] = ()) -> Numbers:
    """`missing` are further cells that mean "no value"."""
    blanks = BLANKS | {word.strip().lower() for word in missing}
    values = _bare_numbers(cells, decimal)
    if values is None:
        values = np.array([_one_number(cell, decimal) for cell in cells], dtype=np.float64)
    doubtful = np.flatnonzero(~np.isfinite(values))
    values[doubtful] = np.nan
    for word in missing:
        values[values == _one_number(word, "comma" if "," in word else "point")] = np.nan
    unread = {row: cells[row] for row in doubtful.tolist() if str(cells[row]).strip().lower() not in blanks}
    return Numbers(values, unread)


def _bare_numbers(cells: Sequence[Cell], decimal: str) -> Floats | None:
    """A column of bare numbers and empty cells is a JSON list, which pydantic reads thrice as fast as `float` can."""
    lines, mark = as_lines(cells).encode(errors="replace"), MARKS[decimal].encode()
    if lines.translate(None, b"0123456789+-eE \n" + mark) or lines.count(b"\n") != len(cells) - 1:
        return None
    listed = (b"\n" + lines + b"\n").translate(bytes.maketrans(b",\n", b".,"))
    with suppress(ValueError, OverflowError):  # +1 and .5 are not JSON, and are left to the slower reader
        listed = listed.replace(b",,", b",NaN,").replace(b",,", b",NaN,")
        values = np.array(from_json(b"[" + listed[1:-1] + b"]"), dtype=np.float64)
        return values if len(values) == len(cells) and isinstance(cells[0], str) else None
    return None


def _one_number(cell: Cell, decimal: str) -> float:
    """NaN for what is no number."""
    if not isinstance(cell, str):
        return cell
    if "_" not in cell and (decimal == "point" or "." not in cell):
        try:
            return float(cell if decimal == "point" else cell.replace(",", "."))
        except ValueError:
            pass  # the slower pattern below knows more spellings
    text = cell.strip()
    if len(text) > 400 or text in BLANKS:
        return np.nan
    text = re.sub(r"^(-?)[€$£] ?| ?[€$£]$", r"\1", text.strip("'=\"").replace("−", "-").replace("–", "-"))
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):
        text = "-" + text.removesuffix("-").strip("()€$£ ")  # as ledgers write a negative number
    match = _NUMBER[decimal].fullmatch(text)
    if match is None or not (match[2] or match[3]):
        return np.nan
    return float(f"{match[1]}{re.sub('[^0-9]', '', match[2])}.{match[3] or 0}{match[4] or ''}")
