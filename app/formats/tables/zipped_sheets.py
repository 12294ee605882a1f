"""How many cells the sheets of an xlsx or ods workbook span, from its XML in blocks.

Calamine allocates every cell up to the farthest, so one far-off cell in a tiny file could exhaust memory. An XML parser
or a pattern would take many seconds over millions of cells, so the tags are found with NumPy.
"""

import re
import zipfile
from collections.abc import Iterable, Iterator

import numpy as np

from app.formats.limits import MAX_UNPACKED_BYTES, check_size
from app.model.series import Flags, Floats, Ints

ODS_SHEETS = "content.xml"
_BLOCK_BYTES = 1 << 19
_LONGEST_TAG, _LONGEST_WORD = 4096, 12
_IN_PREFIX = np.array([bytes([code]).isalnum() for code in range(256)])
_ODS_SHEET = re.compile(rb"<table:table[\s>]")
_ODS_CONTENTS = b"value-type formula value string-value date-value time-value boolean-value".split()


def zipped_cells(archive: zipfile.ZipFile, name: str) -> Iterator[float]:
    """The count so far, again and again, so that the caller can stop at its limit."""
    members, cells, unpacked_bytes = archive.infolist(), 0.0, 0
    check_size(sum(member.file_size for member in members), MAX_UNPACKED_BYTES, name, "a workbook, unpacked")

    def blocks(member: zipfile.ZipInfo) -> Iterator[bytes]:
        nonlocal unpacked_bytes
        member.file_size, rest = 2 * MAX_UNPACKED_BYTES, b""  # calamine reads on past a size that is stated too low
        with archive.open(member) as file:
            while more := file.read(_BLOCK_BYTES):
                unpacked_bytes, block = unpacked_bytes + len(more), rest + more
                check_size(unpacked_bytes, MAX_UNPACKED_BYTES, name, "a workbook, unpacked")
                end = last if (last := block.rfind(b"<", -_LONGEST_TAG)) >= 0 else len(block)
                yield block[:end]
                rest = block[end:]
        yield rest

    for member in members:
        own = 0.0
        for own in (_ods_cells if member.filename == ODS_SHEETS else _xlsx_cells)(blocks(member)):
            yield cells + own
        cells += own


class _Tags:
    """The tags in a block of XML."""

    def __init__(self, block: bytes) -> None:
        self._codes = codes = np.frombuffer(b" " * 32 + block + b"\xff" * 32, np.uint8)
        self._starts = np.flatnonzero((codes[:-1] == ord("<")) & (codes[1:] != ord("/")))
        self._colons, equals = (np.flatnonzero(codes == ord(mark)) for mark in ":=")
        self._key_ends, self._quotes = self._past_spaces(equals - 1, -1), self._past_spaces(equals + 1, 1)

    def _past_spaces(self, places: Ints, direction: int) -> Ints:
        for _ in range(8):
            if not (is_space := self._codes[places] <= ord(" ")).any():
                break
            places = places + direction * is_space
        return places

    def _matching(self, places: Ints, word: bytes, direction: int = 1) -> Ints:
        """The indexes of the places at which the word starts or, read backward, ends."""
        found = np.flatnonzero(self._codes[places] == word[::direction][0])
        for offset, code in enumerate(word[::direction][1:], 1):
            found = found[self._codes[places[found] + direction * offset] == code]
        return found

    def called(self, word: bytes) -> Flags:
        """With any prefix or none."""
        flags = np.zeros(len(self._starts), dtype=bool)
        bare = self._matching(self._starts + 1, word)
        flags[bare[self._ends_name(self._starts[bare] + 1 + len(word))]] = True
        colons = self._colons[self._matching(self._colons + 1, word)]
        colons = colons[self._ends_name(colons + 1 + len(word))]
        for _ in range(_LONGEST_WORD if len(colons) else 0):  # back over the prefix
            colons = colons - _IN_PREFIX[self._codes[colons - 1]]
        flags[np.searchsorted(self._starts, colons[self._codes[colons - 1] == ord("<")] - 1)] = True
        return flags

    def _ends_name(self, places: Ints) -> Flags:
        codes = self._codes[places]
        ends: Flags = (codes <= ord(" ")) | (codes == ord(">")) | (codes == ord("/"))
        return ends

    def having(self, key: bytes) -> tuple[Ints, Ints]:
        """The indexes of the tags with this attribute, and where the quotes of its values open."""
        found = self._matching(self._key_ends, key, -1)
        before = self._codes[self._key_ends[found] - len(key)]
        quotes = self._quotes[found[(before <= ord(" ")) | (before == ord(":"))]]
        owners = np.searchsorted(self._starts, quotes) - 1
        return owners[owners >= 0], quotes[owners >= 0]

    def numbers(self, key: bytes) -> tuple[Floats, Floats]:
        """What the attribute's letters and its digits count, as 28 and 5 for AB5; 0 where there are none."""
        owners, places = self.having(key)
        counts, places = np.zeros((2, len(self._starts))), places + 1
        for count, base, zero, fold in ((counts[0], 26, ord("a") - 1, 32), (counts[1], 10, ord("0"), 0)):
            own = np.zeros(len(owners))
            for _ in range(_LONGEST_WORD):
                digits = (self._codes[places] | fold) - np.uint8(zero)
                if not (more := digits < base + bool(fold)).any():
                    break
                own, places = np.where(more, own * base + digits, own), places + more
            count[owners] = own
        return counts[0], counts[1]


def _counted_on(given: Floats, steps: Flags | Floats, before: float) -> Floats:
    """Each number that is given (not NaN), and elsewhere the one before it plus the step. `before` comes first."""
    given, sums = np.append(before, given), np.cumsum(np.append(0.0, steps))
    last = np.maximum.accumulate(np.where(np.isnan(given), 0, np.arange(len(given))))
    counted: Floats = (given - sums)[last] + sums
    return counted


def _xlsx_cells(blocks: Iterable[bytes]) -> Iterator[float]:
    """A row or a cell without a reference follows the one before it. A shared string counts as a cell."""
    row = column = height = width = strings = promised = 0.0
    for block in blocks:
        tags = _Tags(block)
        is_row, is_cell = tags.called(b"row"), tags.called(b"c")
        used = np.flatnonzero(is_row | is_cell)
        is_row, is_cell = is_row[used], is_cell[used]
        letters, digits = (each[used] for each in tags.numbers(b"r"))
        rows = _counted_on(np.where(is_row & (digits > 0), digits, np.nan), is_row, row)
        columns = _counted_on(np.where(is_row, 0, np.where(letters > 0, letters, np.nan)), is_cell, column)
        height = np.where(digits > 0, digits, rows[1:]).max(where=is_cell, initial=height)
        row, column, width = rows[-1], columns[-1], columns.max(initial=width)
        strings += tags.called(b"si").sum()
        if b"uniqueCount" in block:
            promised = tags.numbers(b"uniqueCount")[1].max(initial=promised)
        yield max(height, min(width, 1)) * width + max(strings, promised)


def _ods_cells(blocks: Iterable[bytes]) -> Iterator[float]:
    """Only cells that hold something count: LibreOffice ends a sheet with a million repeated empty rows."""
    row = column = height = width = earlier = 0.0
    for block in blocks:
        for index, part in enumerate(_ODS_SHEET.split(block) if b"<table:table " in block else [block]):
            if index:
                earlier, row, height, width = earlier + height * width, 0.0, 0.0, 0.0
            tags = _Tags(part)
            is_row, is_cell = tags.called(b"table-row"), tags.called(b"table-cell") | tags.called(b"covered-table-cell")
            down, across = (
                np.maximum(tags.numbers(b"number-%s-repeated" % way)[1], 1) for way in (b"rows", b"columns")
            )
            rows = np.cumsum(np.append(row, down * is_row))
            columns = _counted_on(np.where(is_row, 0, np.nan), across * is_cell, column)
            holding = np.concatenate([tags.having(key)[0] for key in _ODS_CONTENTS])
            filled = holding[is_cell[holding]] + 1
            height, width = rows[filled].max(initial=height), columns[filled].max(initial=width)
            row, column = rows[-1], columns[-1]
            yield earlier + height * width
