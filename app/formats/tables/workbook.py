"""Excel workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from app.formats.limits import MAX_SHEET_CELLS, MAX_UNPACKED_BYTES, check_count, check_size
from app.formats.tables.header import read_table
from app.formats.tables.json_tables import cell_of
from app.formats.tables.table import Cell, Knows, Origin, Table
from app.formats.text import folded, listed, shown
from app.model.errors import InputError

_CELL_ADDRESS = re.compile(rb"""\br\s*=\s*["']([A-Za-z]*)(\d+)""")
_STRING_COUNT = re.compile(rb"""uniqueCount\s*=\s*["'](\d+)""")
_BLOCK_BYTES = 1 << 22


def read_workbook(data: bytes, name: str, knows: Knows, wanted: str | None) -> list[Table]:
    """A table for the chosen sheet, or for each visible one."""
    _check_archive(data, name)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [
            sheet.name
            for sheet in book.sheets_metadata
            if (folded(sheet.name) == folded(wanted) if wanted else sheet.visible == SheetVisibleEnum.Visible)
        ]
        sheets = [(title, book.get_sheet_by_name(title).to_python(skip_empty_area=False)) for title in titles]
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in the library's Rust code is no Exception
        raise InputError.at(name, f"is a damaged workbook: {str(error)[:120]}") from None
    if not sheets:
        raise InputError.at(name, f"has no sheet {shown(wanted or 'to read')}; it has {listed(book.sheet_names)}")
    return [
        read_table(enumerate(([*map(_cell, row)] for row in rows), 1), Origin(name, "xlsx", sheet=title), knows)
        for title, rows in sheets
    ]


def _check_archive(data: bytes, name: str) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            check_size(sum(member.file_size for member in members), MAX_UNPACKED_BYTES, name, "a workbook, unpacked")
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError.at(
                    name, "is a zip archive but not an xlsx workbook; unpack it, or save it as xlsx or CSV"
                )
            cells = sum(_cells_spanned(_blocks(archive, member)) for member in members)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, RuntimeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError.at(name, f"is a damaged workbook: {str(error)[:120]}") from None
    check_count(cells, MAX_SHEET_CELLS, name, "cells in a workbook, counting the empty ones up to the farthest")


def _blocks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    with archive.open(member) as file:
        overlap = b""
        while block := file.read(_BLOCK_BYTES):
            yield overlap + block
            overlap = block[-64:]


def _cells_spanned(blocks: Iterator[bytes]) -> int:
    """Calamine allocates every cell up to the farthest, so one far-off cell in a tiny file could exhaust memory."""
    rows = columns = strings = 0
    for block in blocks:
        addresses = [address for address in _CELL_ADDRESS.findall(block) if address[0]]
        for letters in {letters for letters, _ in addresses}:
            columns = max(columns, sum(26**power * (code % 32) for power, code in enumerate(letters[:8][::-1])))
        rows = max(rows, max((int(digits[:12]) for _, digits in addresses), default=0))
        strings = max([strings, *(int(digits[:12]) for digits in _STRING_COUNT.findall(block))])
    return rows * columns + strings


def _cell(value: object) -> Cell:
    if isinstance(value, str | float | int):
        return cell_of(value)
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, datetime | date) and value.year <= 1900:
        return "24:00"  # a time of day that has run over into day 1
    return value.isoformat() if isinstance(value, datetime | date | time) else str(value)
