"""Limits are lowered, so that files of a few thousand rows count as large."""

import json
import os
import random
import sys
import threading

import pytest

from app.formats.documents.document import read_document
from app.formats.documents.sites import read_site
from app.formats.series import early_limits
from app.formats.series.loading import load_series
from app.formats.tables import file_types, samples, sheet_samples
from app.formats.tables.table import Table
from app.formats.text import read_bytes
from app.formats.uploads import reading
from app.model.errors import InputError
from app.model.parsing import parse_site
from tests.formats.support import LOAD, SITE, make_site, read, refusal, stamps, table, workbook

ROWS = 3000
TIMES = [time[:16] + "Z" for time in stamps(ROWS, 1)]
ONES = [1] * ROWS
WIDE = table("time,Load,Wind,other", TIMES, ONES, ONES, ONES)
RECORDS = [{"time": time, "Load": 1, "Wind": 1, "other": 'a "[quote],\\'} for time in TIMES]
BODY = {"start": TIMES[0], "step_minutes": 1, "series": {LOAD: ONES, "Wind": ONES}}
TEXTS = {
    **{codec: WIDE.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": f"Zähler\n{WIDE}".encode("cp1252"),
    "CR": WIDE.replace("\n", "\r"),
    "blank lines": WIDE.replace("\n", "\r\n\r\n,,,\r\n"),
    "quoted line ends": WIDE.replace(",1\n", ',"a\nb\nc"\n'),
    "shuffled": table("time,Load,Wind,other", random.Random(0).sample(TIMES, ROWS), ONES, ONES, ONES),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)),
    "records": json.dumps({"data": RECORDS}, indent=1).encode("utf-16"),
    "rows": json.dumps({"columns": [*RECORDS[0]], "data": [[*record.values()] for record in RECORDS]}),
    "columns": json.dumps({"time": TIMES, "Load": ONES, "Wind": ONES, "other": ONES}),
    "keyed": json.dumps({name: dict.fromkeys(TIMES, 1) for name in ("Load", "Wind", "other")}),
}
SIZES = {"MAX_ROWS": ROWS, "MAX_CELLS": 4 * ROWS, "MAX_STEPS": ROWS, "MAX_SERIES_VALUES": 2 * ROWS}


@pytest.fixture
def lower(monkeypatch):
    monkeypatch.setattr(early_limits, "LARGE_BYTES", 4000)
    monkeypatch.setattr(samples, "_RUN_ROWS", 40)
    monkeypatch.setattr(samples, "_BLOCK_UNITS", 5000)

    def lower(**limits):
        for module in [module for name, module in sys.modules.items() if name.startswith("app.formats")]:
            for name in limits.keys() & vars(module).keys():
                monkeypatch.setattr(module, name, limits[name])

    return lower


@pytest.fixture
def opened_bytes(monkeypatch):
    """The size of all that is decoded and parsed."""
    sizes = []

    def open_source(site, data, name, options):
        sizes.append(len(data))
        return file_types.open_source(site, data, name, options)

    for module in (early_limits, reading):
        monkeypatch.setattr(module, "open_source", open_source)
    return sizes


@pytest.mark.parametrize("form", TEXTS)
def test_a_file_at_every_limit_loads(lower, form):
    lower(**SIZES)
    assert list(read(TEXTS[form]).series[LOAD]) == ONES


@pytest.mark.parametrize("limit", SIZES)
@pytest.mark.parametrize("form", TEXTS)
def test_a_file_just_past_a_limit_is_refused_from_a_sample(lower, opened_bytes, form, limit):
    most = SIZES[limit] - (100 if form == "shuffled" else 1)  # its first and last times are not in the sample
    lower(**{limit: most})
    assert f"limit of {most:,} {limit.split('_')[-1].lower()}" in refusal(TEXTS[form])
    assert sum(opened_bytes) < len(TEXTS[form]) / 2


def test_an_xlsx_workbooks_steps_are_judged_from_a_sample(lower, monkeypatch):
    data, read_rows = workbook(Data=[["Title"], [], ["time", None, "Load"], *([time, None, 1] for time in TIMES)]), []
    monkeypatch.setattr(sheet_samples, "_BLOCK_BYTES", 5000)
    lower(MAX_STEPS=ROWS)
    assert list(read(data).series[LOAD]) == ONES
    fill = Table.fill
    monkeypatch.setattr(Table, "fill", lambda self, *given: (fill(self, *given), read_rows.append(len(self.lines))))
    lower(MAX_STEPS=ROWS - 1)
    assert "limit of 2,999 steps" in refusal(data)
    assert 0 < sum(read_rows) < ROWS / 10


@pytest.mark.parametrize(
    ("text", "limits", "cause"),
    [
        (json.dumps(BODY), {"MAX_STEPS": ROWS - 1}, "2,999 steps"),
        (json.dumps(BODY), {"MAX_SERIES_VALUES": 2 * ROWS - 1}, "5,999 values"),
        (json.dumps(BODY | {"step_minutes": 7200}), {}, "40 years"),
        (table("time,Load", stamps(ROWS, 7200), ONES), {}, "40 years"),
        (WIDE.replace(TIMES[1111], TIMES[1111].replace("2026", "2062")), {}, "2,000,000 steps"),
        (table("tag,time,value", ["Load"] * ROWS, TIMES, ONES), {"MAX_STEPS": ROWS - 1}, "2,999 steps"),
        (TEXTS["columns"], {"MAX_JSON_CELLS": 4 * ROWS - 1}, "11,999 cells in JSON"),
        (WIDE.replace("other", "x," * 5000), {}, "5,000 columns"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_other_shapes_are_refused_from_a_sample(lower, opened_bytes, text, limits, cause):
    lower(**limits)
    assert f"limit of {cause}" in refusal(text)
    assert sum(opened_bytes) < len(text) / 2


def test_a_header_that_is_too_far_down_is_found_in_the_start_alone(lower, opened_bytes, monkeypatch):
    monkeypatch.setattr(early_limits, "MEGABYTE", 9000)
    assert "on line 401, is past the limit of 300 rows" in refusal("note\n" * 400 + WIDE)
    assert sum(opened_bytes) < len(WIDE) / 2


def test_a_window_and_measurements_need_not_fit_in_a_series(lower, opened_bytes):
    lower(MAX_STEPS=100, MAX_SERIES_VALUES=200)
    assert len(read(WIDE, hours=1).series) == len(read(WIDE, start=TIMES[-60]).series) == 60
    assert reading.read_measurements(SITE, table("time,town.kw", TIMES, ONES).encode()).accepted == ROWS
    lower(MAX_ROWS=ROWS - 1)
    records = [{"time": time, "values": {"town.kw": 1}} for time in TIMES]
    assert reading.read_measurements(SITE, json.dumps(records).encode()).accepted == ROWS
    opened_bytes.clear()
    for upload in (reading.read_measurements, reading.read_forecast):
        with pytest.raises(InputError, match="limit of 2,999 rows"):
            upload(SITE, WIDE.encode())
    assert sum(opened_bytes) < len(WIDE)


FEW = table("time,Load", TIMES[:500], ONES[:500])
WITHIN = {
    "a second table that is not read": FEW + table("time,a", TIMES, ONES),
    "blank values at the end": table("time,Load", TIMES, [1] * 500 + [""] * 2500),
    "a value in every sixth row": table("time,Load", TIMES, [1, *[""] * 5] * 500),
    "each row six times": table("time,Load", TIMES[:500] * 6, ONES),
    "more times than values": json.dumps({"time": TIMES, "Load": ONES[:500]}),
    "a long list that is no table": json.dumps({"ids": ONES * 2, "data": RECORDS[:500]}),
}


@pytest.mark.parametrize("shape", WITHIN)
def test_what_only_looks_too_large_loads(lower, shape):
    lower(MAX_STEPS=500, MAX_ROWS=ROWS)
    assert len(read(WITHIN[shape]).series) == 500


def written(folder, *texts):
    for number, text in enumerate(texts):
        (folder / str(number)).write_text(text)
    return [folder / str(number) for number in range(len(texts))]


def test_files_that_pass_a_limit_only_together(lower, opened_bytes, tmp_path):
    paths = written(tmp_path, table("time,Load", TIMES, ONES), table("time,Wind", TIMES, ONES))
    with pytest.raises(InputError, match="limit of 100 steps for a plan"):
        load_series(SITE, paths, plan_steps=100)
    lower(MAX_SERIES_VALUES=2 * ROWS - 1)
    with pytest.raises(InputError, match="limit of 5,999 values"):
        load_series(SITE, paths)
    assert max(opened_bytes) < paths[0].stat().st_size / 2


@pytest.mark.parametrize("is_hidden", [False, True])
def test_the_span_is_that_of_the_file_with_demand(lower, tmp_path, is_hidden):
    lower(MAX_STEPS=500)
    tags = ["x"] * 1111 + ["Load"] * 100 + ["x"] * 1788 + ["Price"]
    demand = table("time,tag,value", [*TIMES[:200] * 14, *TIMES[:200]], tags, ONES) if is_hidden else FEW
    assert len(load_series(SITE, written(tmp_path, table("time,Wind", TIMES, ONES), demand), allow_gaps=True).series)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_a_pipe_is_read_once(lower, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[WIDE], daemon=True).start()
    assert len(load_series(SITE, [pipe]).series) == ROWS


def test_size_and_nesting_are_judged_before_json_is_parsed(lower, monkeypatch):
    assert read_document(json.dumps({"a": ['\\"[' * 40, "\\"], "b": "[" * 40}).encode(), "file")
    assert read_document(b"[" * 32 + b"]" * 32, "file")
    monkeypatch.delattr(json, "loads")
    assert "limit of 32 levels" in refusal("[" + "[]," * 100_000 + "[" * 32 + "]" * 33)
    lower(MAX_JSON_BYTES=2**20)
    monkeypatch.delattr(file_types, "decode")
    assert "limit of 1 MB for JSON" in refusal(("[" + "1," * 2**18 + "1]").encode("utf-16"))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"loads": [{}] * 501}, "loads: has more than the limit of 500 items"),
        ({"network": {"lines": [1] * 10_001}}, "network.lines: has more than the limit of 10,000 items"),
    ],
    ids=["loads", "lines"],
)
def test_a_sites_counts_are_checked_before_its_items(fields, message):
    with pytest.raises(InputError) as caught:
        read_site(json.dumps({"id": "x", **fields}).encode(), "file")
    assert str(caught.value) == f"file, line 1, {message}"


def test_no_series_of_a_long_list_is_dropped():
    site = make_site(loads=[{"id": f"l{number}"} for number in range(251)], tags={})
    series = [{"name": f"l{number}.demand_kw", "data": [[time, 1] for time in TIMES[:2]]} for number in range(251)]
    assert len(read(json.dumps(series[:250]), site).series.values) == 250
    assert "limit of 250 tables" in refusal(json.dumps(series), site)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 1,\n}', "a comma stands after the last item"),
        ('{"a": [1, 2', "line 1, column 12: is not valid JSON: it ends before its brackets are closed"),
        ('{"a": 1 "b": 2}', "column 9: is not valid JSON: a comma or a closing bracket is needed, at '\"b\": 2}'"),
        ('{"a": 1, b: 2}', "a key in double quotes is needed"),
        ('{"a" 1}', "a colon is needed"),
        ('{"a": None}', "a value is needed, at 'None}'"),
        ('{"a": "C:\\data"}', "a backslash in a text must be doubled"),
        ('{"a": "b', "a quote is not closed"),
        ('{"a": 1} 2', "more follows the end"),
        ("a: [1, 2\nb: 3", "line 2: is not valid YAML: a comma, a value or a closing bracket is missing (in the part"),
        ("a: b: c", "a colon is out of place"),
        ("a: 1\nb\nc: 2", "a key needs a colon"),
        ("a: 'b", "a quote is not closed"),
        ('a: "C:\\data"', "a backslash must be doubled"),
        ("a: @b", "needs quotes"),
        ("a:\n  - b\n c: 1", "line 3: is not valid YAML: this does not fit"),
        ("a: " + "[" * 5000, "limit of 32 levels"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_of_syntax_is_told_in_plain_words(text, message):
    with pytest.raises(InputError) as caught:
        read_document(text.encode(), "file")
    assert message in str(caught.value)


def test_other_libraries_faults_are_told_in_plain_words(tmp_path):
    assert "line 2: has a cell of more than the limit of 131,072 characters" in refusal(FEW[:10] + '"' + "a" * 2**18)
    with pytest.raises(InputError, match="cannot be read: it is a directory"):
        read_bytes(tmp_path)
    with pytest.raises(InputError) as caught:
        parse_site({"id": "x", "frequency_hz": "fifty", "tags": dict.fromkeys(map(str, range(10_001)), LOAD)})
    assert str(caught.value).split("\n") == [
        "frequency_hz: must be a number (got 'fifty')",
        "tags: has more than the limit of 10,000 items",
    ]
