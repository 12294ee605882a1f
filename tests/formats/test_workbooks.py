import io
import re
import warnings
import zipfile
from datetime import date, datetime, time, timedelta
from functools import partial

import pytest
from python_calamine import CalamineWorkbook

from app.formats.tables import workbook as reader
from app.formats.tables import zipped_sheets
from tests.formats.support import LOAD, PRICE, epoch, read, refusal, workbook
from tests.formats.workbooks import ods_workbook, xls_workbook

WRITERS = {"xlsx": workbook, "xls": xls_workbook, "xls 1904": partial(xls_workbook, True), "ods": ods_workbook}
DAY = date(2026, 6, 15)
MIDNIGHT = datetime.combine(DAY, time())
START_S = epoch("2026-06-15T00:00+02:00")
ROWS = [["time", "Load"], *([MIDNIGHT + timedelta(hours=hour), 10.5 + hour] for hour in range(3))]
CELL_LIMIT = "limit of 12,000,000 cells"
ONE = '<table:table-cell office:value-type="float" office:value="1"{}/>'


def rewritten(data, part, change):
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name).decode()) if part in name else old.read(name))
    return out.getvalue()


def xlsx_of(rows_xml):
    return rewritten(workbook(a=ROWS), "sheet1", lambda xml: re.sub("<row.*</row>", rows_xml, xml))


def ods_ending(rows_xml):
    return rewritten(
        ods_workbook(a=ROWS), "content", lambda xml: xml.replace("</table:table>", rows_xml + "</table:table>")
    )


def ods_row(cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'


def across(count):
    return f' table:number-columns-repeated="{count}"'


@pytest.mark.parametrize("form", WRITERS)
def test_each_format_is_told_from_its_bytes(form):
    with warnings.catch_warnings(action="error"):
        loaded = read(WRITERS[form](Notes=[["An export"]], Data=ROWS, Prices=[["time", "Price"], [MIDNIGHT, 0.2]]))
    assert (loaded.reports[0].format, loaded.reports[0].sheet) == (form.split()[0], "Data, Prices")
    assert (loaded.series.start_s, list(loaded.series[LOAD])) == (START_S, [10.5, 11.5, 12.5])
    assert loaded.series[PRICE][0] == 0.2


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize(
    "clock", [lambda step: time(step // 4, step % 4 * 15), lambda step: timedelta(minutes=15 * step + 15)]
)
def test_times_of_day_and_durations_up_to_24_hours(form, clock):
    series = read(WRITERS[form](a=[["Date", "Time", "Load"], *([DAY, clock(step), step] for step in range(96))])).series
    assert (list(series.times_s), list(series[LOAD])) == ([START_S + 900 * step for step in range(96)], [*range(96)])


def test_a_time_that_runs_over_into_day_1_of_1904():
    clocks = [*map(time, range(1, 24)), datetime.fromisoformat("1904-01-02")]
    series = read(xls_workbook(True, a=[["Date", "Time", "Load"], *([DAY, clock, 1] for clock in clocks)])).series
    assert (series.start_s, len(series)) == (START_S, 24)


@pytest.mark.parametrize("written", ["PT1H", "PT60M", "P0DT1H0M0S", "PT3600S", "PT00H59M59.999999997S"])
def test_an_ods_time_in_any_spelling(written):
    data = ods_workbook(a=[["Date", "Time", "Load"], *([DAY, time(hour), hour] for hour in range(3))])
    series = read(rewritten(data, "content", lambda xml: xml.replace("PT01H00M00S", written))).series
    assert (list(series.times_s - START_S), list(series[LOAD])) == ([0, 3600, 7200], [0, 1, 2])


def test_empty_cells_after_the_last_value_do_not_count():
    padded = ods_ending(ods_row(f"<table:table-cell{across(16384)}/>", 1048572))
    formatted = rewritten(workbook(a=ROWS), "sheet1", lambda xml: xml.replace("</sheetD", '<row r="1048576"/></sheetD'))
    assert list(read(padded).series[LOAD]) == list(read(formatted).series[LOAD]) == [10.5, 11.5, 12.5]


CELL = "<c><v>1</v></c>"
SPANS = {
    "no references": lambda: xlsx_of(f"<row>{CELL * 3}</row><row/>" * 4 + f"<row>{CELL * 7}</row>"),
    "on rows only": lambda: xlsx_of(f'<row r="1">{CELL * 30}</row><row r="70">{CELL}</row><row>{CELL}</row>'),
    "on some cells": lambda: xlsx_of(f"<row>{CELL}<c r = 'ab1'><v>1</v></c>{CELL * 2}</row><row>{CELL * 9}</row>"),
    "prefixed": lambda: xlsx_of('<x:row xmlns:x="x"><x:c><x:v>1</x:v></x:c><x:c><x:v>1</x:v></x:c></x:row>' * 9),
    "ods": lambda: ods_ending(
        ods_row("<table:table-cell/>", 50) + ods_row(f"<table:table-cell{across(9)}/>{ONE.format(across(4))}", 6)
    ),
    "ods sheets": lambda: ods_workbook(a=ROWS, b=[[1, None, 1], [], [1, None, None, None]]),
    "xls sheets": lambda: xls_workbook(a=ROWS, b=[[1.5] * 9, [], ["x"]], c=[[n, n, n] for n in range(300)]),
}


@pytest.mark.parametrize("shape", SPANS)
@pytest.mark.parametrize("block_bytes", [61, 1 << 19])
def test_the_cells_counted_are_those_that_calamine_allocates(monkeypatch, shape, block_bytes):
    data = SPANS[shape]()
    if data.startswith(b"PK"):  # only the sheets' cells are compared
        data = rewritten(data, "sharedStrings", lambda xml: "<sst/>")
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    ends = [book.get_sheet_by_name(title, load_merged_cells=False).end for title in book.sheet_names]
    cells = sum((row + 1) * (column + 1) for row, column in ends)
    monkeypatch.setattr(zipped_sheets, "_BLOCK_BYTES", block_bytes if len(data) < 4000 else 8 * block_bytes)
    assert max(reader._survey(data, "file")[1]) == cells


def with_strings(xml):
    with zipfile.ZipFile(data := io.BytesIO(workbook(a=ROWS)), "a") as archive:
        archive.writestr("xl/moreStrings.xml", xml)
    return data.getvalue()


TOO_LARGE = {
    "no references": lambda: xlsx_of(f"<row>{CELL * 4000}</row>" + f"<row>{CELL}</row>" * 3000),
    "on rows only": lambda: xlsx_of(f'<row r="1">{CELL * 12}</row><row r="1048576">{CELL}</row>'),
    "promised strings": lambda: with_strings('<sst uniqueCount="4000000000"/>'),
    "repeated rows": lambda: ods_ending(ods_row(ONE.format(across(12)), 1000000)),
    "repeated columns": lambda: ods_ending(ods_row(ONE.format(across(4000000000)))),
    "far-off in ods": lambda: ods_ending(ods_row("<table:table-cell/>", 1000000) + ods_row(ONE.format(across(12)))),
    "far-off in xls": lambda: xls_workbook(a=[[1] * 256, *[[]] * 65534, [1]]),
}


@pytest.mark.parametrize("shape", TOO_LARGE)
def test_too_many_cells_are_refused_before_the_workbook_is_opened(monkeypatch, shape):
    monkeypatch.delattr(reader, "CalamineWorkbook")
    assert CELL_LIMIT in refusal(TOO_LARGE[shape]())


def test_shared_strings_count_as_cells(monkeypatch):
    monkeypatch.setattr(reader, "MAX_SHEET_CELLS", 100)
    assert "limit of 100 cells" in refusal(with_strings(f"<sst>{'<si><t>a</t></si>' * 100}</sst>"))


def test_a_size_that_the_archive_understates(monkeypatch):
    monkeypatch.setattr(zipped_sheets, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(data := io.BytesIO(workbook(a=ROWS)), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", " " * 2**21)
        archive.getinfo("xl/more.xml").file_size = 100
    assert "limit of 1 MB for a workbook, unpacked" in refusal(data.getvalue())


def zipped(*names):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "text")
    return data.getvalue()


def renamed_stream(name):
    return xls_workbook(a=ROWS).replace(
        "Workbook".encode("utf-16-le").ljust(40, b"\0"), name.encode("utf-16-le").ljust(40, b"\0")
    )


REFUSALS = {
    "encrypted xlsx": (lambda: renamed_stream("EncryptedPackage"), "protected by a password"),
    "encrypted xls": (lambda: xls_workbook(a=ROWS).replace(b"\xe1\0\2\0", b"\x2f\0\2\0", 1), "protected by a password"),
    "encrypted ods": (
        lambda: rewritten(
            ods_workbook(a=ROWS), "manifest", lambda xml: xml.replace("/>", "/><manifest:encryption-data/>")
        ),
        "protected by a password",
    ),
    "a letter": (lambda: renamed_stream("WordDocument"), "an Office file but not a workbook"),
    "an archive": (lambda: zipped("load.csv", "sun.csv"), "unpack it"),
    "an odt": (lambda: zipped("mimetype", "content.xml"), "a zip archive but not an xlsx or ods workbook"),
    "xlsb": (lambda: zipped("xl/workbook.bin"), "an xlsb workbook; save it as xlsx"),
    "a broken sheet": (lambda: xlsx_of("<row><c r='?'><v>1</v></c></row>"), "workbook: its sheet 'a' cannot be read"),
}


@pytest.mark.parametrize("kind", REFUSALS)
def test_what_is_no_readable_workbook_is_named(kind):
    make, cause = REFUSALS[kind]
    assert cause in refusal(make())


@pytest.mark.parametrize("form", ["xlsx", "xls", "ods"])
def test_a_download_that_broke_off(form):
    data = WRITERS[form](a=ROWS)
    for size in range(8, len(data) - 600, 397):
        assert refusal(data[:size]).startswith(
            "file: is a damaged or incomplete workbook: its contents cannot be read;"
        )
