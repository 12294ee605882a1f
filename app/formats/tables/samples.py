"""A few rows from all over a large text, taken from its bytes. They tell whether it passes a limit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.formats.limits import MAX_ROWS
from app.formats.tables.header import HEAD_ROWS
from app.model.series import Flags, Ints

Units = NDArray[np.unsignedinteger]
"""The code units of a text, in which ASCII characters have their own numbers."""

_BLOCK_UNITS = _LONGEST_ROW = 1 << 18
_RUNS, _RUN_ROWS, _RUN_BYTES = 12, 110, 1 << 16
_MOST_ODD_ROWS = 200
_IS_FILLING = np.array([ord(" ") < code < 127 and chr(code) not in ',;|"' for code in range(128)])


class TextSample(NamedTuple):
    data: bytes
    rows_left_out: int
    """At least this many."""
    cells_across: int = 0
    """At least this many, in a text of so few lines that its times may run across the top."""


def widest_line(data: bytes) -> int:
    """The bytes of the longest line near the start, which is the header if the rows are short."""
    return max(map(len, data[:_LONGEST_ROW].splitlines()), default=0)


def sample_rows(data: bytes, unit_type: str, is_csv: bool) -> TextSample:
    """The head, the tail, runs of rows between them, and the odd rows; in the text's own encoding."""
    units: Units = np.frombuffer(data, unit_type, len(data) // np.dtype(unit_type).itemsize)
    line_end = ord("\n" if (units[: 16 * _LONGEST_ROW] == ord("\n")).any() else "\r")
    edges = _row_edges(units, line_end, is_csv)
    count, run = len(edges) - 1, min(max(_RUN_BYTES // (widest_line(data) + 1), 4), _RUN_ROWS)
    head = np.arange(min(int(np.searchsorted(edges, _LONGEST_ROW)), HEAD_ROWS))
    runs = np.linspace(0, count - run, _RUNS, dtype=int)[:, None] + np.arange(run)
    odd = [_odd_rows(units, edges[:-1], offset) for offset in (0, 6)]
    rows = np.unique(np.concatenate([head, *runs, *odd]))
    rows = rows[(rows >= 0) & (rows < count)]
    sample = b"".join(_clipped(units[edges[row] : edges[row + 1]], line_end) for row in rows)
    cells = max(data.count(separator) for separator in b",;\t|") if count < HEAD_ROWS else 0
    return TextSample(sample, count - len(rows), cells)


def _clipped(row: Units, line_end: int) -> bytes:
    """A stray quote joins many lines to one row, and those are not cut in the middle."""
    if len(row) > _LONGEST_ROW:
        ends = np.flatnonzero(row[:_LONGEST_ROW] == line_end)
        row = np.append(row[: ends[-1] if len(ends) else _LONGEST_ROW], line_end).astype(row.dtype)
    return row.tobytes()


def _row_edges(units: Units, line_end: int, is_csv: bool) -> Ints:
    """0 and the end of each row that is not blank, as far as there are rows to pass the limit."""
    edges, start, count = [np.zeros(1, np.int64)], 0, 0
    while start < len(units) and count <= MAX_ROWS + 2 * HEAD_ROWS:
        block = units[start : start + _BLOCK_UNITS]
        ends = np.flatnonzero(block == line_end)
        if is_csv and len(quotes := np.flatnonzero(block == ord('"'))):  # a quoted cell may hold line ends
            ends = ends[np.searchsorted(quotes, ends) % 2 == 0]
        if start + len(block) == len(units):
            ends = np.union1d(ends, [len(block) - 1])
        if len(ends):
            block = block[: ends[-1] + 1]
            edges.append(start + 1 + ends[_are_filled(block, np.append(0, ends[:-1] + 1))])
            count += len(edges[-1])
        start += len(block)
    return np.concatenate(edges)


def _are_filled(block: Units, starts: Ints) -> Flags:
    filled: Flags = _IS_FILLING.take(block[starts], mode="clip")
    return filled if filled.all() else np.logical_or.reduceat(_IS_FILLING.take(block, mode="clip"), starts)


def _odd_rows(units: Units, starts: Ints, offset: int) -> Ints:
    """Those that differ from both neighbours where a year would stand, if that is rare: a slip, or another header."""
    changes = np.zeros(max(len(starts) - 1, 0), dtype=bool)
    for place in range(offset, offset + 4):
        column = units[place:].take(starts, mode="clip")
        changes |= column[1:] != column[:-1]
    odd = np.flatnonzero(changes[1:] & changes[:-1]) + 1
    return odd if len(odd) <= _MOST_ODD_ROWS else odd[:0]
