"""A few rows from all over each sheet of a large xlsx workbook, as a workbook of their own."""

import io
import re
import zipfile
import zlib
from typing import IO

from app.formats.limits import MAX_UNPACKED_BYTES, MEGABYTE

_BLOCK_BYTES, _BLOCKS_APART = 1 << 18, 128
_MOST_OTHER_BYTES = 64 * MEGABYTE
_ROW_END = b"</row>"
_ROW_NUMBER = re.compile(rb'(<(?:row|c) (?:[^>]*? )?r="[A-Z]*)\d+')


def sample_sheets(data: bytes, large_bytes: int) -> tuple[bytes, int] | None:
    """The sample, and how many rows it leaves out. None for what is small, is no xlsx, or has a fault of its own."""
    try:
        archive, sample, left_out = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO(), 0
        parts = {part.filename: part for part in archive.infolist()}
        large = {name for name in parts if name.startswith("xl/worksheets/") and parts[name].file_size > large_bytes}
        others_bytes = sum(part.file_size for name, part in parts.items() if name not in large)
        if not large or others_bytes > _MOST_OTHER_BYTES or sum(parts[n].file_size for n in large) > MAX_UNPACKED_BYTES:
            return None
        with zipfile.ZipFile(sample, "w") as thinned:
            for name, part in parts.items():
                with archive.open(part) as stream:
                    text, rows = _thinned(stream) if name in large else (stream.read(part.file_size), 0)
                thinned.writestr(name, text)
                left_out += rows
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError):
        return None  # the workbook's reader names the fault
    return sample.getvalue(), left_out


def _thinned(stream: IO[bytes]) -> tuple[bytes, int]:
    """The first and last blocks of rows, and some between. They are numbered anew, since holes take memory."""
    kept, last, rest, count, rows = [], b"", b"", 0, 0
    while block := stream.read(_BLOCK_BYTES):
        whole, end, rest = (rest + block).rpartition(_ROW_END)
        if len(rest) > 16 * _BLOCK_BYTES:
            raise ValueError("no row ends")
        if end and count % _BLOCKS_APART == 1:
            kept.append(last)
        if end:
            last, count, rows = whole + end, count + 1, rows + whole.count(_ROW_END) + 1
    pieces = b"".join([*kept, last, rest]).split(_ROW_END)
    numbered = (_ROW_NUMBER.sub(rb"\g<1>%d" % number, piece) for number, piece in enumerate(pieces, 1))
    return _ROW_END.join(numbered), rows + 1 - len(pieces)
