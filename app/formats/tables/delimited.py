"""Text whose cells are parted by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from app.formats.clock.dates import DATE
from app.formats.tables.header import HEAD_ROWS, filled_rows, find_header, read_table, texts_of
from app.formats.tables.table import Knows, Origin, Row, Table
from app.model.errors import InputError

_SEPARATORS = (",", ";", "\t", "|")
# How spaces may part cells: two or more; any but those before a time of day or a bracket; or any at all.
_SPACINGS = (r" {2,}", r" (?! *(?:\d\d?:\d\d|[AP]M\b|[\[(])) *", r" +")
_BLOCK_CHARACTERS = 1 << 20


def read_delimited(text: str, name: str, knows: Knows) -> Table:
    head = text[: _block_end(text, 0)]
    scores = {separator: _score(head, separator, knows) for separator in _SEPARATORS if separator in head}
    separator = max(scores, key=scores.__getitem__, default=",")
    label = separator
    if not scores or not scores[separator][0]:
        spaced = {spacing: _score(_tabbed(head, spacing), "\t", knows) for spacing in _SPACINGS}
        spacing = max(spaced, key=lambda each: spaced[each][:3])
        if spaced[spacing][:2] == (True, True) or not scores:
            text, separator, label = _tabbed(text, spacing), "\t", " "
    return read_table(_rows(text, separator, name), Origin(name, "csv", label), knows)


def _tabbed(text: str, spacing: str) -> str:
    return re.sub(spacing, "\t", re.sub(r"(?m)^(# )? *", "", text))


def _score(head: str, separator: str, knows: Knows) -> tuple[bool, bool, int, float, int]:
    rows: list[Row] = []
    with suppress(InputError):  # the rows so far are judged; if this separator wins, the fault is met again
        rows.extend(islice(filled_rows(_rows(head, separator, "")), HEAD_ROWS))
    found = find_header(texts_of(rows), knows)
    return found.known > 0, found.fit > 0.3, found.known, found.fit, found.width


def _block_end(text: str, start: int) -> int:
    return text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)


def _blocks(text: str) -> Iterator[io.StringIO]:
    """A StringIO takes four bytes for each character, so it is given a little of the text at a time."""
    start = 0
    while start < len(text):
        end = _block_end(text, start)
        yield io.StringIO(text[start:end])
        start = end


def _rows(text: str, separator: str, name: str) -> Iterator[Row]:
    reader = csv.reader(chain.from_iterable(_blocks(text)), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise InputError.at(f"{name}, line {line}", "opens a quote that it does not close")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        cause = f"has a cell of more than the limit of {csv.field_size_limit():,} characters; is a quote left open?"
        raise InputError.at(f"{name}, line {line}", cause) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    inner_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(separator in line and (DATE.search(line) or re.match(r"\d{5}", line)) for line in inner_lines)
