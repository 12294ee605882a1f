"""Workbooks: xlsx, xls and ods."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from app.formats.limits import MAX_SHEET_CELLS, MEGABYTE, check_count
from app.formats.tables.header import read_table
from app.formats.tables.json_tables import cell_of
from app.formats.tables.table import Cell, Knows, Origin, Table
from app.formats.tables.xls_sheets import LOCKED, xls_cells
from app.formats.tables.zipped_sheets import ODS_SHEETS, zipped_cells
from app.formats.text import folded, listed, shown
from app.model.errors import InputError

_DURATION = re.compile(r"P(?=T?\d)(?:(\d{1,6})D)?(?:T(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,9}(?:\.\d+)?)S)?)?")
_ODS_DAY_0, _DAY_1_FROM_1904 = date(1899, 12, 30), date(1904, 1, 2)


def read_workbook(data: bytes, name: str, knows: Knows, wanted: str | None) -> list[Table]:
    """A table for the chosen sheet, or for each visible one."""
    part = "its contents"
    try:
        form, counts = _survey(data, name)
        for cells in counts:
            check_count(cells, MAX_SHEET_CELLS, name, "cells in a workbook, counting the empty ones up to the farthest")
        book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(data)), {}
        for each in book.sheets_metadata:
            if folded(each.name) == folded(wanted) if wanted else each.visible == SheetVisibleEnum.Visible:
                part = f"its sheet {shown(each.name)}"
                sheet = book.get_sheet_by_name(each.name, load_merged_cells=False)
                sheets[each.name] = sheet.to_python(skip_empty_area=False)
    except (KeyboardInterrupt, SystemExit, MemoryError, InputError):
        raise
    except BaseException:  # a panic in the library's Rust code is no Exception
        cause = f"is a damaged or incomplete workbook: {part} cannot be read; fetch it again, or save it as xlsx or CSV"
        raise InputError.at(name, cause) from None
    if not sheets:
        raise InputError.at(name, f"has no sheet {shown(wanted or 'to read')}; it has {listed(book.sheet_names)}")
    as_cell = _ods_cell if form == "ods" else _cell
    return [
        read_table(enumerate(([*map(as_cell, row)] for row in rows), 1), Origin(name, form, sheet=title), knows)
        for title, rows in sheets.items()
    ]


def _survey(data: bytes, name: str) -> tuple[str, Iterator[float]]:
    """The format, and a running count of the cells."""
    if not data.startswith(b"PK"):
        return "xls", xls_cells(data, name)
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = archive.namelist()

    def holds(part: str, text: bytes) -> bool:
        return part in parts and text in archive.open(part).read(MEGABYTE)

    if any(member.flag_bits & 1 for member in archive.infolist()) or holds("META-INF/manifest.xml", b"encryption-data"):
        raise InputError.at(name, LOCKED)
    if "xl/workbook.bin" in parts:
        raise InputError.at(name, "is an xlsb workbook; save it as xlsx or CSV")
    if "xl/workbook.xml" in parts:
        return "xlsx", zipped_cells(archive, name)
    if ODS_SHEETS in parts and holds("mimetype", b".spreadsheet"):
        return "ods", zipped_cells(archive, name)
    raise InputError.at(name, "is a zip archive but not an xlsx or ods workbook; unpack it, or save it as xlsx or CSV")


def _ods_cell(value: object) -> Cell:
    """Calamine leaves a time as the file's text, such as PT24H00M00S, unless it is within a day and has every part."""
    if isinstance(value, str) and (match := _DURATION.fullmatch(value)):
        days, hours, minutes, seconds = map(float, match.groups("0"))
        value = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    elif isinstance(value, datetime) and value.date() == _ODS_DAY_0:
        value = value.time()
    return _cell(value)


def _cell(value: object) -> Cell:
    if isinstance(value, str | float | int):
        return cell_of(value)
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, datetime | date) and (value.year <= 1900 or value == _DAY_1_FROM_1904):
        return "24:00"  # a time of day that has run over into day 1
    return value.isoformat() if isinstance(value, datetime | date | time) else str(value)
