"""How soon an input past each limit is refused. Run as `python -m benchmarks.limits`, or with words from the cases."""

import io
import json
import os
import re
import struct
import subprocess
import sys
import tempfile
import zipfile
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from app.cli.shared import print_table

TARGET_S, TARGET_MB = 5, 500
START_S = 1_767_225_600
POINTS = [f"l{number}.demand_kw" for number in range(200)]
LOADS = [{"id": point.partition(".")[0]} for point in POINTS]
SITE = {"id": "bench", "timezone": "UTC", "loads": LOADS, "tags": {"p": POINTS[0]}}
_READER = """
import sys
from app.formats.documents.sites import load_site
from app.formats.series.loading import load_series
from app.formats.text import read_bytes
from app.formats.uploads.reading import read_forecast, read_measurements
from app.model.errors import InputError
try:
    site, paths = load_site(sys.argv[1]), sys.argv[2:]
    {}
except InputError as error:
    sys.exit(str(error))
"""
WAYS = {
    "load_series": ["-c", _READER.format("load_series(site, paths)")],
    "forecast upload": ["-c", _READER.format("read_forecast(site, read_bytes(paths[0]))")],
    "measurement upload": ["-c", _READER.format("read_measurements(site, read_bytes(paths[0]))")],
    "ems check": ["-m", "app.cli", "check"],
    "ems plan": ["-m", "app.cli", "plan"],
}


def stamps(rows, step_s=1, start_s=START_S, order=None):
    """ISO times, in batches."""
    for first in range(0, rows, 50_000):
        steps = np.arange(first, min(first + 50_000, rows)) if order is None else order[first : first + 50_000]
        yield (start_s + step_s * steps).astype("M8[s]").astype("S19").tolist()


def lines(times, before=b"", after=b",1\n"):
    return (before + (after + before).join(batch) + after for batch in times)


def table(rows, points=1, cell=b",1", end=b"\n", first=0, unmapped=0, **times):
    header = ",".join(["time", *POINTS[first : first + points], *["x"] * unmapped]).encode()
    return chain([header + end], lines(stamps(rows, **times), after=cell * (points + unmapped) + end))


def encoded(parts, codec):
    return chain(["\ufeff".encode(codec)], (part.decode().encode(codec) for part in parts))


def listed(start, parts, end):
    """Each part ends in a comma, which JSON does not allow after the last."""
    return [start, b"".join(parts)[:-1], end]


def body(*lengths, step_minutes=1):
    series = ",".join(f'"{point}":[{"1.5," * (length - 1)}1]' for point, length in zip(POINTS, lengths, strict=False))
    return [f'{{"start":"2026-01-01T00:00Z","step_minutes":{step_minutes},"series":{{{series}}}}}'.encode()]


def side_by_side(rows, points):
    values = (f',"{point}":[{"1," * (rows - 1)}1]'.encode() for point in POINTS[:points])
    return chain(listed(b'{"time":[', lines(stamps(rows), b'"', b'",'), b"]"), values, [b"}"])


def epochs(rows, before, after):
    return (before + str(START_S + row).encode() + after for row in range(rows))


def zipped(parts, part="xl/worksheets/sheet1.xml", stated_bytes=None):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        if part.endswith(".xml"):
            archive.writestr("mimetype" if part == "content.xml" else "xl/workbook.xml", "a.spreadsheet")
        with archive.open(part, "w") as file:
            file.writelines(parts)
        archive.getinfo(part).file_size = stated_bytes or archive.getinfo(part).file_size
    return [data.getvalue()]


def sheet(rows, row, cell):
    template = row + b"".join(cell.replace(b"@", bytes([65 + column])) for column in range(25)) + b"</row>"
    return zipped(template.replace(b"#", str(number + 1).encode()) for number in range(rows))


def timed_sheet(rows, step_s):
    """A whole workbook with a header, epoch times and 22 points, which is within the limit on cells."""
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["time", *POINTS[:22]])
    book.save(empty := io.BytesIO())
    row = b'<row r="#"><c r="A#"><v>%d</v></c>' + b"".join(b'<c r="%c#"><v>1</v></c>' % (66 + n) for n in range(22))
    with (
        zipfile.ZipFile(empty) as old,
        zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, True, 1) as new,
    ):
        for name in old.namelist():
            head, end, tail = old.read(name).partition(b"</sheetData>")
            with new.open(name, "w") as file:
                file.write(head)
                for n in range(rows if end else 0):
                    file.write(row.replace(b"#", b"%d" % (n + 2)) % (START_S + step_s * n) + b"</row>")
                file.write(end + tail)
    return [data.getvalue()]


def ods(rows, down, across, cell=b'<table:table-cell office:value-type="float" office:value="1"'):
    row = b'<table:table-row table:number-rows-repeated="%d">' % down
    row += cell + b' table:number-columns-repeated="%d"/></table:table-row>' % across
    return zipped(chain([b"<table:table >"], repeat(row * min(rows, 1000), -(-rows // 1000))), "content.xml")


def xls(rows, columns):
    """Records of single numbers, in a compound file from xlwt."""
    from xlwt.CompoundDoc import XlsDoc

    cells = np.zeros((len(rows), len(columns), 7), "<u2")
    cells[..., 0], cells[..., 1], cells[..., 2], cells[..., 3] = 0x27E, 10, np.array(rows)[:, None], columns
    XlsDoc().save(data := io.BytesIO(), cells.tobytes() + struct.pack("<4H", 10, 0, 0, 0))
    return [data.getvalue()]


def site_of(**fields):
    return [json.dumps({"id": "x", **fields}).encode()]


def slipped(rows):
    """One row in the middle has 2062 for 2026."""
    text = b"".join(table(rows, 20, b",123.45", step_s=60))
    return [text.replace(b"2026-07-01T12:00", b"2062-07-01T12:00")]


SERIES = ("load_series",)
ANY_WAY = ("load_series", "ems check", "forecast upload")
RECORD = b'{"t":', b',"p":1}'
CASES = [
    # The input, the limit that it passes, the ways in, and the parts of each file.
    ("CSV of 257 MB", "256 MB", SERIES, lambda: [repeat(b"1\n" * 2**19, 257)]),
    ("CSV, rows", "5,000,000 rows", (*ANY_WAY, "measurement upload"), lambda: [table(5_000_001, 1, b"," + b"1" * 30)]),
    ("CSV, rows, UTF-16, CR", "5,000,000 rows", SERIES, lambda: [encoded(table(5_000_001, end=b"\r"), "utf-16-be")]),
    ("CSV, rows, quotes, blank lines", "5,000,000 rows", SERIES, lambda: [table(5_000_001, 1, b',"1"', b"\r\n\r\n")]),
    ("CSV, columns", "5,000 columns", SERIES, lambda: [table(25_000, unmapped=5_000)]),
    ("CSV, columns, one line", "5,000 columns", SERIES, lambda: [[b"time,l0.demand_kw", b",x" * 125_000_000]]),
    ("CSV, cells", "100,000,000 cells", SERIES, lambda: [table(101_000, unmapped=999)]),
    ("CSV, cells, short rows", "100,000,000 cells", SERIES, lambda: [
        [*table(0, unmapped=4_000), *lines(stamps(26_000))]
    ]),
    ("CSV, late header", "300 rows", SERIES, lambda: [chain([b"note\n" * 400], table(2_000_000, 20, b",12.5"))]),
    ("CSV, a row for each day", "5,000,000 rows", SERIES, lambda: [[
        ",".join(["tag", "date", *map("{:02}:00".format, range(24))]).encode() + b"\n",
        *(b"p,%s%s\n" % (np.datetime64(20_000 + row % 999, "D").astype("S10"), b",1" * 24) for row in range(250_000)),
    ]]),
    ("CSV, times across", "10,000,000 cells", SERIES, lambda: [
        [b"name", *lines(stamps(110_000), b",", b""), *(f"\n{point}{',1' * 110_000}".encode() for point in POINTS[:99])]
    ]),
    ("CSV, 60 million values", "50,000,000 values", ANY_WAY, lambda: [table(600_000, 100, b",1.5")]),
    ("CSV, 60 million values, UTF-16", "50,000,000 values", SERIES, lambda: [
        encoded(table(300_000, 200), "utf-16-le")
    ]),
    ("CSV, 60 million values, shuffled", "50,000,000 values", SERIES, lambda: [
        table(600_000, 100, order=np.random.default_rng(0).permutation(600_000))
    ]),
    ("zipped CSV, 60 million values", "50,000,000 values", SERIES, lambda: [
        zipped(table(600_000, 100, b",1.5"), "a")
    ]),
    ("CSV, steps, wide", "2,000,000 steps", SERIES, lambda: [table(2_000_001, 20, b",12.5")]),
    ("CSV, steps, UTF-32", "2,000,000 steps", SERIES, lambda: [encoded(table(2_000_001), "utf-32-le")]),
    ("CSV, steps, long", "2,000,000 steps", SERIES, lambda: [
        chain([b"tag,time,value\n"], lines(stamps(2_000_001), b"l0.demand_kw,"))
    ]),
    ("CSV, steps, a slip in one year", "2,000,000 steps", SERIES, lambda: [slipped(525_600)]),
    ("CSV, steps of a plan", "110,000 steps", ("ems plan",), lambda: [table(1_900_000, 20)]),
    ("CSV, years", "40 years", SERIES, lambda: [table(1_500_000, 20, step_s=900)]),
    ("6 CSV files, values together", "50,000,000 values", SERIES, lambda: [
        table(500_000, 20, b",123.45", first=20 * file) for file in range(6)
    ]),
    ("200 CSV files, values together", "50,000,000 values", SERIES, lambda: [
        table(11_000, start_s=START_S + 11_000 * file) for file in range(200)
    ]),
    ("3 CSV files, steps together", "2,000,000 steps", SERIES, lambda: [
        table(700_000, start_s=START_S + 700_000 * file) for file in range(3)
    ]),
    ("JSON of 250 MB", "64 MB", SERIES, lambda: [chain([b"["], repeat(b"1," * 2**19, 250), [b"1]"])]),
    ("XML of 250 MB", "64 MB", SERIES, lambda: [repeat(b"<UsagePoint>    " * 2**16, 250)]),
    ("JSON, nesting at its end", "32 levels", SERIES, lambda: [[b"[", b"[]," * 21_000_000, b"[" * 32, b"]" * 33]]),
    ("JSON body, steps", "2,000,000 steps", ANY_WAY, lambda: [body(16_000_000)]),
    ("JSON body, values", "50,000,000 values", SERIES, lambda: [body(2_000_000, *[500_000] * 25)]),
    ("JSON body, years", "40 years", SERIES, lambda: [body(*[1_900_000] * 8, step_minutes=15)]),
    ("JSON records, steps", "2,000,000 steps", SERIES, lambda: [
        listed(b"[", epochs(2_000_001, RECORD[0], RECORD[1] + b","), b"]")
    ]),
    ("JSON Lines, steps", "2,000,000 steps", SERIES, lambda: [epochs(2_000_001, RECORD[0], RECORD[1] + b"\n")]),
    ("JSON, rows", "5,000,000 rows", SERIES, lambda: [listed(b'{"p":[', epochs(5_000_001, b"[", b"],"), b"]}")]),
    ("JSON, cells", "20,000,000 cells", SERIES, lambda: [side_by_side(120_000, 200)]),
    ("JSON, columns", "5,000 columns", SERIES, lambda: [
        [json.dumps([{"time": "2026-01-01 00:00"} | dict.fromkeys(map(hex, range(5_000)), 1.5)] * 800).encode()]
    ]),
    ("JSON, tables", "250 tables", SERIES, lambda: [
        [json.dumps([{"name": POINTS[0], "data": [[START_S + n, 1.5] for n in range(10_000)]}] * 300).encode()]
    ]),
    ("xlsx, cells", "12,000,000 cells", SERIES, lambda: [sheet(481_000, b'<row r="#">', b'<c r="@#"><v>1</v></c>')]),
    ("xlsx, no references", "12,000,000 cells", ANY_WAY, lambda: [sheet(481_000, b"<row>", b"<c><v>1</v></c>")]),
    ("xlsx, references on rows", "12,000,000 cells", SERIES, lambda: [
        sheet(481_000, b'<row r="#">', b"<c><v>1</v></c>")
    ]),
    ("xlsx, years", "40 years", SERIES, lambda: [timed_sheet(500_000, 3600)]),
    ("xlsx, steps of a plan", "110,000 steps", ("ems plan",), lambda: [timed_sheet(500_000, 60)]),
    ("xlsx, shared strings", "12,000,000 cells", SERIES, lambda: [
        zipped(repeat(b"<si><t>a</t></si>" * 1000, 12_001), "xl/sharedStrings.xml")
    ]),
    ("xlsx, unpacked", "512 MB", SERIES, lambda: [zipped(repeat(b" " * 2**20, 513))]),
    ("xlsx, unpacked, size understated", "512 MB", SERIES, lambda: [zipped(repeat(b" " * 2**20, 513), stated_bytes=9)]),
    ("ods, repeats", "12,000,000 cells", SERIES, lambda: [ods(1, 1_000_000, 16_384)]),
    ("ods, many rows", "12,000,000 cells", SERIES, lambda: [ods(1_001_000, 1, 12)]),
    ("xls, far-off cells", "12,000,000 cells", SERIES, lambda: [xls([0, 65_535], [0, 255])]),
    ("xls, cells", "12,000,000 cells", SERIES, lambda: [xls(range(47_000), range(256))]),
    ("site of 250 MB", "8 MB", SERIES, lambda: [repeat(b"#" * 2**20, 250)]),
    ("site, YAML values", "500,000 values", ("ems check",), lambda: [[b"a:\n", b"- {b: 1.5}\n" * 700_000]]),
    ("site, YAML aliases", "500,000 values", SERIES, lambda: [
        [b"a: &a [", b"[]," * 999, b"]\nb: [", b"*a," * 600, b"]"]
    ]),
    ("site, YAML nesting", "32 levels", SERIES, lambda: [[b"a: ", b"[" * 8_000_000]]),
    ("site, loads", "500", ("ems check",), lambda: [site_of(loads=[{}] * 2_000_000)]),
    ("site, YAML loads", "500", SERIES, lambda: [[b"id: x\nloads:\n", *(b"- id: l%d\n" % n for n in range(240_000))]]),
    ("site, lines", "10,000", SERIES, lambda: [
        site_of(network={"lines": [{"from": n, "to": n + 1, "r_ohm": 1, "x_ohm": 1} for n in range(99_000)]})
    ]),
    ("site, tags", "10,000", SERIES, lambda: [site_of(tags={f"t{n}": POINTS[0] for n in range(240_000)})]),
]  # fmt: skip


def refusal(arguments):
    """The message, the processor seconds and the peak megabytes of a fresh process."""
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        message = process.stderr.read().decode()
        usage = os.wait4(process.pid, 0)[2]
    return message, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def write(case, folder):
    is_site = CASES[case][0].startswith("site")
    (folder / "0").write_text(json.dumps(SITE))
    for number, parts in enumerate(CASES[case][3](), 0 if is_site else 1):
        with (folder / str(number)).open("wb") as file:
            file.writelines(parts)


def main():
    rows, missed = [], []
    for case, (label, limit, ways, _) in enumerate(CASES):
        if sys.argv[1:] and not any(word in label for word in sys.argv[1:]):
            continue
        with tempfile.TemporaryDirectory() as folder:
            # A child's peak starts from its parent's, so the files are written by another.
            if not os.fork():
                write(case, Path(folder))
                os._exit(0)
            os.wait()
            paths = sorted(Path(folder).iterdir(), key=lambda path: int(path.name))
            size_mb = sum(path.stat().st_size for path in paths) / 2**20
            for way in ways:
                message, seconds, peak_mb = refusal([*WAYS[way], *paths])
                named = re.search(rf"limit of {limit}", message)
                cause = named[0] if named else message.strip()[-100:] or "not refused"
                rows.append((label, way, f"{size_mb:.0f}", f"{seconds:.1f}", f"{peak_mb:.0f}", cause))
                missed += [label] * (not named or seconds > TARGET_S or peak_mb > TARGET_MB)
    print_table(("Input", "Through", "MB", "CPU s", "Peak MB", "Refused by the"), rows)
    if missed:
        sys.exit(f"not refused within {TARGET_S} s and {TARGET_MB} MB: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
