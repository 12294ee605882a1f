"""A header and the columns beneath it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from app.formats.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, check_count
from app.formats.text import folded
from app.model.errors import InputError
from app.model.series import Ints

Cell = str | float
"""A number that a workbook or JSON stores as one is a float, so that no decimal mark has to be guessed for it."""
Row = tuple[int, Sequence[Cell]]
"""A row's line number in the file, and its cells."""
Knows = Callable[[str], bool]
"""Whether a name is one of the site's points or tags."""

FAULTY = "#FAULT: "
"""Starts a cell that stands for a value of a damaged record, and goes on to say what is wrong."""
SECOND_TABLE = "starts a second table with other columns; give each table a file of its own"

_CHUNK_ROWS = 250
_SAMPLE_CELLS = 200
_JOINT = "\x00"


@dataclass(frozen=True)
class Origin:
    file: str
    format: str
    separator: str | None = None
    sheet: str | None = None
    across: bool = False
    """Whether times run along a row, so that the table's rows are the file's columns."""
    by_day: bool = False
    """Whether the file has a row for each day, whose cells are the table's rows."""


@dataclass
class Table:
    origin: Origin
    header: list[str]
    preamble: list[list[str]]
    warnings: list[str] = field(default_factory=list)
    lines: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    overlong: list[int] = field(default_factory=list)
    """Rows with more cells than the header, whose values may have slipped into the wrong columns."""
    short: list[int] = field(default_factory=list)
    late_header_line: int = 0
    """Where the real header is, if that is too far down to be taken."""
    # A chunk of a text file's column is kept as one string, which takes a tenth of the memory of its cells.
    _chunks: list[list[str | Sequence[Cell]]] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.origin.file + (f", sheet {self.origin.sheet}" if self.origin.sheet else "")

    def row_name(self, row: int) -> str:
        has_rows = self.origin.sheet or self.origin.format == "json"
        word = "column" if self.origin.across else "row" if has_rows else "line"
        return f"{word} {self.lines[row]}"

    def cells(self, column: int) -> list[Cell]:
        cells: list[Cell] = []
        for chunk in self._chunks:
            cells += _unpacked(chunk[column])
        return cells

    def cell(self, column: int, row: int) -> Cell:
        return _unpacked(self._chunks[row // _CHUNK_ROWS][column])[row % _CHUNK_ROWS]

    def sample(self, column: int) -> list[Cell]:
        """The first few cells that are not blank."""
        cells = (cell for chunk in self._chunks[:40] for cell in _unpacked(chunk[column]) if str(cell).strip())
        return list(islice(cells, _SAMPLE_CELLS))

    def fill(self, rows: Iterable[Row], knows: Knows) -> None:
        check_count(len(self.header), MAX_COLUMNS, self.name, "columns")
        lines: list[int] = []
        body = self._even_rows(rows, lines, knows)
        while chunk := list(islice(body, _CHUNK_ROWS)):
            check_count(len(lines), MAX_ROWS, self.name, "rows")
            check_count(len(lines) * len(self.header), MAX_CELLS, self.name, "cells")
            columns = zip(*chunk, strict=True)
            self._chunks.append([_JOINT.join(cells) for cells in columns] if self.origin.separator else list(columns))
        self.lines = np.array(lines, dtype=np.int64)

    def _even_rows(self, rows: Iterable[Row], lines: list[int], knows: Knows) -> Iterator[Sequence[Cell]]:
        width, first = len(self.header), self.header[0]
        for line, cells in rows:
            if cells[0] == first and first and not self._is_same_header(cells):
                if any(knows(str(cell)) for cell in cells):
                    raise InputError.at(f"{self.name}, line {line}", SECOND_TABLE)
                self.warnings.append(f"line {line} starts another table, which is not read")
                return
            if len(cells) != width:
                if any(str(cell).strip() for cell in cells[width:]):
                    self.overlong.append(len(lines))
                elif len(cells) < width and any(self.header[len(cells) :]):
                    self.short.append(len(lines))
                cells = [*cells[:width], *[""] * (width - len(cells))]
            lines.append(line)
            yield cells

    def _is_same_header(self, cells: Sequence[Cell]) -> bool:
        """Files that were joined end to end repeat their header. Ours may have gained units from the row below."""
        return all(folded(ours).startswith(folded(str(cell))) for ours, cell in zip(self.header, cells, strict=False))


def _unpacked(cells: str | Sequence[Cell]) -> Sequence[Cell]:
    return cells.split(_JOINT) if isinstance(cells, str) else cells
