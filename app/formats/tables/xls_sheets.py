"""How many cells the sheets of an xls workbook span. Calamine allocates them all as soon as it opens the file.

The file is a compound file ([MS-CFB]) of sectors, in which one stream holds the workbook's records ([MS-XLS]).
"""

import struct
from collections.abc import Iterator
from itertools import islice

import numpy as np

from app.model.errors import InputError

LOCKED = "is protected by a password; save it without one"
_LAST_SECTOR = 0xFFFFFFFA
_SMALL_STREAM_BYTES, _SMALL_SECTOR_BYTES = 4096, 64
_END, _PASSWORD, _NUMBERS = 0x0A, 0x2F, 0xBD
_CELLS = frozenset({0x06, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E, _NUMBERS})


def xls_cells(data: bytes, name: str) -> Iterator[float]:
    """The count so far, again and again, so that the caller can stop at its limit."""
    sectors, unpack = _workbook_stream(data, name), struct.Struct("<4H").unpack_from
    earlier = height = width = at = 0
    block = b""
    while more := b"".join(islice(sectors, 1024)):
        block, at = block[at:] + more, max(at - len(block), 0)
        last = len(block) - 8
        while at <= last:
            kind, size, row, column = unpack(block, at)
            at += 4 + size
            if kind in _CELLS:
                if kind == _NUMBERS:
                    column += size // 6 - 2
                if row >= height:
                    height = row + 1
                if column >= width:
                    width = column + 1
            elif kind == _END:
                earlier, height, width = earlier + height * width, 0, 0
            elif kind == _PASSWORD:
                raise InputError.at(name, LOCKED)
        yield earlier + height * width


def _chain(data: memoryview, following: memoryview, sector: int, size_bytes: int) -> Iterator[memoryview]:
    for _ in range(len(data) // size_bytes + 2):
        if sector > _LAST_SECTOR:
            return
        if sector * size_bytes >= len(data):
            break
        yield data[sector * size_bytes : (sector + 1) * size_bytes]
        sector = following[sector]
    raise ValueError("the sectors run in a circle, or past the end")


def _numbers(data: bytes) -> memoryview:
    return np.frombuffer(data, "<u4").astype(np.uint32).data


def _workbook_stream(data: bytes, name: str) -> Iterator[memoryview]:
    shift, directory, small_table, more = struct.unpack_from("<30xH16xI8xI4xI", data)
    size_bytes, table_sectors = 1 << shift, list(_numbers(data[76:512]))
    body = memoryview(data)[size_bytes:]
    while more <= _LAST_SECTOR and len(table_sectors) * size_bytes < len(data):
        *further, more = _numbers(bytes(body[more * size_bytes :][:size_bytes]))
        table_sectors += further
    table = _numbers(b"".join(body[sector * size_bytes :][:size_bytes] for sector in table_sectors))
    entries = list(struct.iter_unpack("<64s52xII4x", b"".join(_chain(body, table, directory, size_bytes))))
    streams = {title.decode("utf-16-le", "replace").split("\0")[0].lower(): place for title, *place in entries[::-1]}
    if "encryptedpackage" in streams:
        raise InputError.at(name, LOCKED)
    if (found := streams.get("workbook") or streams.get("book")) is None:
        raise InputError.at(name, "is an Office file but not a workbook; save its table as xlsx or CSV")
    if found[1] >= _SMALL_STREAM_BYTES:
        return _chain(body, table, found[0], size_bytes)
    small, following = (b"".join(_chain(body, table, first, size_bytes)) for first in (entries[0][1], small_table))
    return _chain(memoryview(small), _numbers(following), found[0], _SMALL_SECTOR_BYTES)
