"""Columns of numbers for each of some points, as bytes from which every bit comes back.

The bytes are one zlib stream: a line of JSON, then each column. A column is its points' numbers end to end, as 64-bit
integers. It is written as differences, with the sign in the lowest bit: all their first bytes, then all their second
bytes, and so on. A point's floats count in units of their last decimal if they have few, or else go as their own bits.
"""

import zlib
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from app.model.series import Floats, Ints

Columns = TypeVar("Columns")

_SCALES = [10**decimals for decimals in range(7)]
_EXACT_BELOW = 2.0**53


def pack(by_point: Mapping[str, Sequence[NDArray[Any]]]) -> bytes:
    """There is at least one point, and each has at least one row."""
    counts = [len(columns[0]) for columns in by_point.values()]
    layouts, planes = [], []
    for parts in zip(*by_point.values(), strict=True):
        column = np.concatenate(parts)
        numbers, scales = _as_integers(column, counts) if column.dtype.kind == "f" else (column.astype(np.int64), None)
        changes = np.diff(numbers, prepend=numbers[0])  # may wrap around, which the running sum undoes
        unsigned = ((changes << 1) ^ (changes >> 63)).astype("<u8")
        width = (int(unsigned.max()).bit_length() + 7) // 8
        layouts.append({"first": int(numbers[0]), "width": width, "scales": scales})
        planes.append(unsigned.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes())
    header = to_json({"points": list(by_point), "counts": counts, "columns": layouts})
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # noise has no longer repeats that are worth the search
    return packer.compress(b"".join([header, b"\n", *planes])) + packer.flush()


def unpack(kind: Callable[..., Columns], data: bytes) -> dict[str, Columns]:
    plain = zlib.decompress(data)
    offset = plain.index(b"\n") + 1
    header = from_json(plain[:offset])
    counts, length = header["counts"], sum(header["counts"])
    spans = [slice(*span) for span in pairwise(accumulate(counts, initial=0))]
    columns = []
    for layout in header["columns"]:
        by_byte = np.zeros((length, 8), np.uint8)
        for byte in range(layout["width"]):
            by_byte[:, byte] = np.frombuffer(plain, np.uint8, length, offset)
            offset += length
        unsigned = by_byte.view("<u8").ravel()
        changes = (unsigned >> 1).astype(np.int64) ^ -(unsigned & 1).astype(np.int64)
        changes[0] = layout["first"]
        numbers = changes.cumsum()
        if layout["scales"] is None:
            columns.append([numbers[span] for span in spans])
        else:
            columns.append(list(map(_as_floats, (numbers[span] for span in spans), layout["scales"])))
    return dict(zip(header["points"], map(kind, *columns), strict=True))


def _as_integers(column: Floats, counts: list[int]) -> tuple[Ints, list[int]]:
    """With each point's scale, which is 0 where the integers are the floats' bits."""
    bits, starts = column.view(np.int64), np.cumsum([0, *counts[:-1]])
    numbers, scales = bits.copy(), np.zeros(len(counts), np.int64)
    modest = np.where(np.abs(column) < _EXACT_BELOW / _SCALES[-1], column, 0.0)
    for scale in _SCALES:
        units = np.rint(modest * scale).astype(np.int64)
        fits = (scales == 0) & np.logical_and.reduceat((units / scale).view(np.int64) == bits, starts)
        np.copyto(numbers, units, where=fits.repeat(counts))
        scales[fits] = scale
        if scales.all():
            break
    return numbers, scales.tolist()


def _as_floats(numbers: Ints, scale: int) -> Floats:
    return numbers / scale if scale else numbers.view(np.float64)
