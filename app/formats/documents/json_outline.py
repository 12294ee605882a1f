"""The brackets and commas of JSON, found without parsing it: parsed, it may take twenty times its size."""

from collections.abc import Iterator

import numpy as np

from app.formats.limits import MAX_COLUMNS, MAX_NESTING, check_count

KEPT_ITEMS = 126
"""A long list keeps this many at either end, and so more tables than a document may have."""

_BLOCK_BYTES = 1 << 18
_COMMA, _OPEN, _CLOSE, _QUOTE = 0x40, 0x80, 0xC0, 1
_KINDS = {",": _COMMA, "[": _OPEN, "{": _OPEN, "]": _CLOSE, "}": _CLOSE, '"': _QUOTE}
_KIND_OF_BYTE = bytes(_KINDS.get(chr(code), 0) for code in range(256))


def outline(data: bytes, name: str) -> Iterator[bytes]:
    """Blocks with, for each bracket or comma of the UTF-8, its kind plus its level. Refuses deep nesting."""
    if b"\\" in data:
        data = data.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    level, in_text = 0, False
    for start in range(0, len(data), _BLOCK_BYTES):
        marks = np.frombuffer(data[start : start + _BLOCK_BYTES].translate(_KIND_OF_BYTE), np.uint8).copy()
        places = np.flatnonzero(marks > 0)
        if len(kinds := marks[places]):
            quoted = np.logical_xor.accumulate(kinds == _QUOTE) ^ in_text
            kinds *= ~quoted & (kinds != _QUOTE)
            closes = kinds == _CLOSE
            levels = level + np.cumsum((kinds == _OPEN).view(np.int8) - closes.view(np.int8), dtype=np.int32)
            check_count(levels.max(), MAX_NESTING, name, "levels of nesting")
            marks[places] = kinds + (levels + closes).clip(0).astype(np.uint8)
            level, in_text = levels[-1], quoted[-1]
        yield marks.tobytes()


class ThinnedJson:
    """A document with the middle of each long list left out, and of each long mapping whose keys are times."""

    def __init__(self, data: bytes, name: str) -> None:
        self._data, self._marks = data, bytearray()
        for block in outline(data, name):
            self._marks += block
        self._cuts: list[tuple[int, int, int]] = []
        """Where each middle starts, where its tail does, and where the text goes on if lists are uneven."""
        self.lengths: list[int] = []
        """How many items each of the thinned lists had."""
        self.has_rows = False
        """Whether one of them is a list of lists."""
        self.is_lines = self._marks.count(_OPEN + 1) > 1
        if not self.is_lines:
            self._thin(self._marks.find(_OPEN + 1), 1)

    def sample(self) -> bytes:
        """Lists of unequal length lose their tails too, which would not belong side by side."""
        is_even = len(set(self.lengths)) == 1
        starts = [0, *(tail if is_even else end for _, tail, end in self._cuts)]
        ends = [*(middle for middle, _, _ in self._cuts), len(self._data)]
        return b"".join(self._data[start:end] for start, end in zip(starts, ends, strict=True))

    def _thin(self, start: int, level: int) -> None:
        marks, comma = self._marks, _COMMA + level
        if (end := marks.find(_CLOSE + level, max(start, 0))) - start < 4 * KEPT_ITEMS:
            return
        is_list, first = self._data[start] == ord("["), self._data[start + 1 : start + 200].lstrip()[:2]
        is_named = first[:1] == b'"' and not first[1:].isdigit()
        count, kept = marks.count(comma, start, end) + 1, MAX_COLUMNS + 1 if is_named else KEPT_ITEMS
        middle = tail = end
        if count > kept + KEPT_ITEMS:
            middle = start
            for _ in range(kept):
                middle = marks.find(comma, middle + 1)
            for _ in range(KEPT_ITEMS):
                tail = marks.rfind(comma, start, tail)
            self.lengths += [count] * (is_list or not is_named)
            self.has_rows |= first[:1] == b"["
        self._thin_within(start, middle, level + 1, is_list)
        if middle < end:
            self._cuts.append((middle, tail, tail if first[:1] == b"{" else end))
            if first[:1] == b"{":  # records, or whole series, stand beside nothing
                self._thin_within(tail, end, level + 1, is_list)

    def _thin_within(self, start: int, end: int, level: int, is_list: bool) -> None:
        while (start := self._marks.find(_OPEN + level, start + 1, end)) > 0:
            if not (is_list and self._data[start] == ord("[")):  # a row stays whole
                self._thin(start, level)
