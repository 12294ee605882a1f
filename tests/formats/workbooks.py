"""Workbooks from writers that share no code with the reader. Each keyword is a sheet, given as its rows."""

import io
from datetime import date, datetime, time, timedelta

import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

_XLS_STYLES = {
    datetime: xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm:ss"),
    date: xlwt.easyxf(num_format_str="YYYY-MM-DD"),
    time: xlwt.easyxf(num_format_str="hh:mm:ss"),
    timedelta: xlwt.easyxf(num_format_str="[h]:mm:ss"),
}


def xls_workbook(from_1904=False, /, **sheets):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                value = cell / timedelta(days=1) if isinstance(cell, timedelta) else cell
                sheet.write(row, column, value, _XLS_STYLES.get(type(cell), xlwt.Style.default_style))
    book.save(data := io.BytesIO())
    return data.getvalue()


def ods_workbook(**sheets):
    book = OpenDocumentSpreadsheet()
    for title, rows in sheets.items():
        book.spreadsheet.addElement(sheet := Table(name=title))
        for cells in rows:
            sheet.addElement(row := TableRow())
            for cell in cells or [None]:
                row.addElement(_ods_cell(cell))
    book.write(data := io.BytesIO())
    return data.getvalue()


def _ods_cell(value):
    if value is None:
        return TableCell()
    if isinstance(value, bool):
        cell = TableCell(valuetype="boolean", booleanvalue=str(value).lower())
    elif isinstance(value, int | float):
        cell = TableCell(valuetype="float", value=value)
    elif isinstance(value, date):
        cell = TableCell(valuetype="date", datevalue=value.isoformat())
    elif isinstance(value, time):
        cell = TableCell(valuetype="time", timevalue=f"PT{value:%HH%MM%S}S")
    elif isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        cell = TableCell(valuetype="time", timevalue=f"PT{minutes // 60:02}H{minutes % 60:02}M{seconds:02}S")
    else:
        cell = TableCell(valuetype="string")
    cell.addElement(P(text=str(value)))
    return cell
