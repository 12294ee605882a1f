"""The shapes that tables come in, and the numbers and units in them."""

import json
import zipfile
from datetime import date, time
from io import BytesIO

import pytest

from tests.formats.support import LOAD, PRICE, epoch, make_site, read, refusal, stamps, table, workbook

A, B, C, D = TIMES = stamps(4)
PAIRS = list(zip(TIMES, [10.5, 20, 30, 0], strict=True))
ROWS = "".join(f"{when},{kw}\n" for when, kw in PAIRS)


def each(form):
    return "".join(form.format(*pair) + "\n" for pair in PAIRS)


SHAPES = {
    "title and footer": f"Load report\nMeter,Load\nDate,2026-06-16\n\ntime,Load\n{ROWS}\nTotal,60.5\n(c) 2026\n",
    "unlabelled total": f"time,Load\n{ROWS},60.5\n",
    "separator line": "sep=|\ntime|Load\n" + each("{}|{}"),
    "untidy header": f' TIME , " load  " ,\n,,\n{ROWS}',
    "commented header": f"# made by a logger\n# time,Load\n{ROWS}",
    "row of units": "time,Load\n,W\n" + "".join(f"{when},{kw * 1000}\n" for when, kw in PAIRS),
    "unit in the title": "All values in W\ntime,Load\n" + "".join(f"{when},{kw * 1000}\n" for when, kw in PAIRS),
    "a rating in the preamble": f"Capacity (MW): 5\ntime,Load\n{ROWS}",
    "column of units": "time,Load,Units\n" + "".join(f"{when},{kw * 1000},Wh\n" for when, kw in PAIRS),
    "records with units": json.dumps({"units": {"Load": "W"}, "data": [{"t": t, "Load": kw * 1e3} for t, kw in PAIRS]}),
    "unit in the cells": "time,Load\n" + each("{},{} kW"),
    "joined files": f"time,Load\n{A},10.5\n{B},20\ntime,Load\n{B},20\n{C},30\n{D},0\n",
    "second table": f"time,Load\n{ROWS}\ntime,Daily peak\n2026-06-15,30\n",
    "columns called by numbers": "time,Load,40001,40002\n" + each("{},{},1,2"),
    "row numbers": ",time,Load\n" + "".join(f"{n},{when},{kw}\n" for n, (when, kw) in enumerate(PAIRS)),
    "time last": "Load,note,time\n" + each('{1},"a, b\nc",{0}'),
    "a like name": "time,Load [%],Load [kW],Load (last year)x\n" + each("{},50,{},7"),
    "spaces": "time   Load\n" + each("{}   {}"),
    "single spaces": "time Load\n" + each("{} {}").replace("T", " "),
    "markdown": "| time | Load |\n|---|---|\n" + each("| {} | {} |"),
    "across": f"point,{','.join(TIMES)}\nLoad,10.5,20,30,0\n",
    "long": "Historian export\nTagName,DateTime,Value,Quality\n" + each("Load,{0},{1},192\nOther,{0},on,0"),
    "long with no header": each("Load,{},{}"),
    "long with units": "time,name,unit,reading\n" + "".join(f"{when},Load,W,{kw * 1000}\n" for when, kw in PAIRS),
    "records": json.dumps({"data": [{"at": when, "power": {"Load": kw}} for when, kw in PAIRS]}),
    "long records": json.dumps([{"tag": "Load", "ts": epoch(when) * 1000, "value": kw} for when, kw in PAIRS]),
    "json lines": each('{{"time": "{}", "values": {{"Load": {}}}}}'),
    "columns": json.dumps({"hourly_units": {"Load": "W"}, "hourly": {"time": TIMES, "Load": [10500, 2e4, 3e4, 0]}}),
    "a plan's output": json.dumps({"times": TIMES, "step_minutes": 60, "series": {LOAD: [10.5, 20, 30, 0]}}),
    "split": json.dumps({"columns": ["Load"], "index": TIMES, "data": [[kw] for _, kw in PAIRS]}),
    "keyed by time": json.dumps({"Load": dict(PAIRS)}),
    "pairs": json.dumps({"Load": PAIRS}),
    "named series": json.dumps([{"name": "Load", "points": [{"t": when, "v": kw} for when, kw in PAIRS]}]),
    "forecast": json.dumps({"start": A, "step_minutes": 60, "series": {"Load": [10.5, 20, 30, 0]}}),
    "workbook": workbook(
        Notes=[["Made by hand"]],
        Data=[["Load"], [], [None, "Date", "Time", "Load"]]
        + [[None, date(2026, 6, 15), time(hour), kw] for hour, kw in enumerate(["10,5", 20, 30, 0])],
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_same_series(shape):
    series = read(SHAPES[shape]).series
    assert series.times_s.tolist() == [epoch(when) for when in TIMES]
    assert {point: column.tolist() for point, column in series.values.items()} == {LOAD: [10.5, 20, 30, 0]}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Wärme", "cp1252"), ("Нагрузка", "cp1251"), ("Obciążenie", "cp1250"), ("需要", "cp932"), ("Wärme", "utf-16-be")],
)
def test_a_tag_is_found_in_a_legacy_encoding(name, encoding):
    assert read(f"time,{name}\n{ROWS}".encode(encoding), make_site(tags={name: LOAD})).series[LOAD][0] == 10.5


def test_a_stray_legacy_byte_does_not_spoil_utf_8():
    data = f"time,Größe Süd,caf?\n{A},1,2\n".encode().replace(b"?", b"\xe9")
    assert read(data, make_site(tags={"Größe Süd": LOAD})).reports[0].ignored == ["café"]


@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1 234,5", "1\u00a0000"], [1234.5, 1000]),
        (["1'234.5", "1.5E+3"], [1234.5, 1500]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1.234.567", "2.000"], [1234567e-3, 2]),
    ],
)
def test_the_column_tells_its_decimal_mark(cells, meant):
    header = "time;Load [W]" if "1.234.567" in cells else "time;Load"
    assert read(table(header, TIMES[:2], cells, separator=";")).series[LOAD].tolist() == meant


def test_negative_prices_in_any_spelling():
    text = table("time;Price", TIMES, ["−0,5", "0,5-", "(0,50)", "-0,50 €"], separator=";")
    assert read(text).series[PRICE].tolist() == [-0.5] * 4


@pytest.mark.parametrize(("separator", "cell", "decimal"), [(";", "1.234", "comma"), ("\t", "1,234", "point")])
def test_a_number_that_could_be_either_is_refused_until_the_option_settles_it(separator, cell, decimal):
    text = table(f"time{separator}Load", TIMES[:2], [cell, 987], separator=separator)
    assert f"{cell} is ambiguous" in refusal(text)
    assert read(text, decimal=decimal).series[LOAD].tolist() == [1234, 987]


def test_another_column_or_the_assets_rating_settles_a_number():
    assert read(f"time;Load;Other\n{A};1.234;0,5\n").series[LOAD][0] == 1234
    assert read(f"time;Wind\n{A};1.234\n").series["wind.available_kw"][0] == 1.234


@pytest.mark.parametrize(
    ("header", "cell", "point", "meant"),
    [
        ("Load [MW]", 0.25, LOAD, 250),
        ("Load (W)", 1500, LOAD, 1.5),
        ("town.demand_kw [MW]", 0.25, LOAD, 250),
        ("Load in kWh", 10, LOAD, 40),
        ("Price €/MWh", 85, PRICE, 0.085),
        ("Price [ct/kWh]", 30, PRICE, 0.3),
        ("bank.soc [%]", 72, "bank.soc", 0.72),
        ("wind.wind_speed_m_s (km/h)", 36, "wind.wind_speed_m_s", 10),
        ("wind.temperature_c [°F]", 212, "wind.temperature_c", 100),
    ],
)
def test_a_headers_unit_is_converted(header, cell, point, meant):
    assert read(table(f"time,{header}", stamps(2, 15), [cell] * 2)).series[point] == pytest.approx([meant] * 2)


def test_a_tags_scale_is_not_applied_on_top_of_the_same_unit():
    site = make_site(tags={"P [W]": {"point": LOAD, "scale": 0.001}})
    assert read(f"time,P [W]\n{A},1500\n", site).series[LOAD][0] == 1.5


def test_parts_are_summed_only_when_their_tags_say_so():
    text = f"time,a,b\n{A},1,2\n"
    assert "add: true" in refusal(text, make_site(tags={"a": LOAD, "b": LOAD}))
    site = make_site(tags={name: {"point": LOAD, "add": True} for name in "ab"})
    assert read(text, site).series[LOAD][0] == 3
    assert "is the sum of 'a', 'b'" in refusal(f"time,a\n{A},1\n", site)


def test_other_columns_are_listed_and_a_near_miss_is_pointed_out():
    loaded = read(f"time,Load,Remark,grid.import_prise\n{A},1,x,2\n")
    assert loaded.reports[0].ignored == ["Remark", "grid.import_prise"]
    assert "'grid.import_prise' is close to 'grid.import_price'" in loaded.warnings[0]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"time,Price\n{A},85\n", "if it is per MWh"),
        (f"time,bank.soc [%]\n{A},0.72\n", "no value is above 1"),
        (table("time,Load [kWh]", stamps(24), range(24)), "running total"),
        (f"time,Load [horses]\n{A},1\n", "not a known unit"),
        (f'time,Load\n{A},"1,234"\n', "1,234 is read as 1234"),
        (f"time,Load,x\n{A},1\n", "fewer cells than the header"),
    ],
)
def test_a_doubtful_reading_is_never_silent(text, warning):
    assert warning in read(text).warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("{}", 'give {"start", "step_minutes", "series"'),
        ("time,Load\n", "a header but no rows"),
        ("7230,Example,NC,-5,36.1,-79.9,273\ntime,Load\n", "a header but no rows"),
        (f"time,Demand\n{ROWS}", "none of its columns is a point or a tag of the site; it has 'time', 'Demand'"),
        (f"time,Load\n{A},10,5\n{B},20,5\n", "line 2: has more cells than the header"),
        (f'time,Load,note\n{A},1,"open\n{B},2,x\n{C},3,y\n', "line 2: opens a quote"),
        (f"time,Load\n{A},1\n{B},about 2\n", f"line 3, {LOAD} at {B}: 'about 2' is not a number"),
        (f"time,Load\n{A},1_0\n", "'1_0' is not a number"),
        (f"time,Load\n{A},1\n,2\n{C},3\n", "line 3: has values but no time"),
        (f"time,Load\n{A},1\n{B},2\n{A},3\n", "given twice with different values; see file, line 2"),
        (f"time,Load [m/s]\n{ROWS}", "'m/s' does not suit demand_kw"),
        (f"time,Load,Wind\n{A},1,2\ntime,Wind,Load\n{B},2,1\n", "line 3: starts a second table"),
        (f"time,Load,Wind\n{A},1,2\nDate,Wind,Load\n{B},2,1\n", "line 3: starts a second table"),
        (f"tag,time,min,max\nLoad,{A},1,2\n", "which of 'min', 'max' holds their values"),
        (f"tag,time,value,quality\nLoad,{A},1,7\n", "its quality is '7'; if that is good, set good_quality"),
        ("<html><body>Sign in</body></html>", "a web page"),
        (b"\xd0\xcf\x11\xe0" + bytes(60), "save it as xlsx or CSV"),
    ],
)
def test_a_refusal_names_the_place_and_the_cause(content, cause):
    assert cause in refusal(content)


def test_sheets_combine_unless_they_disagree():
    load, other = [["time", "Load"], [A, 1]], [["time", "Load"], [A, 2]]
    assert set(read(workbook(a=load, b=[["time", "Price"], [A, 0.2]])).series.values) == {LOAD, PRICE}
    assert "set sheet" in refusal(workbook(a=load, b=other))
    assert read(workbook(a=load, b=other), sheet="B").series[LOAD][0] == 2


def rewritten_workbook(change):
    with (
        zipfile.ZipFile(BytesIO(workbook(a=[["time", "Load"], [A, 1]]))) as old,
        zipfile.ZipFile(data := BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return data.getvalue()


def test_a_small_workbook_that_would_fill_memory_is_refused(monkeypatch):
    assert "limit of 12,000,000 cells" in refusal(
        rewritten_workbook(lambda xml: xml.replace(b'r="B2"', b'r="XFD1048576"'))
    )
    monkeypatch.setattr("app.formats.tables.zipped_sheets.MAX_UNPACKED_BYTES", 2**20)
    assert "limit of 1 MB for a workbook, unpacked" in refusal(rewritten_workbook(lambda xml: xml + b" " * 2**20))


def test_rows_columns_and_steps_are_limited(monkeypatch):
    assert "limit of 5,000 columns" in refusal("time,Load" + ",x" * 5000 + f"\n{A},1\n")
    seconds = [f"2026-06-15 00:00:0{second}" for second in range(4)]
    assert "limit of 2,000,000 steps" in refusal(table("time,Load", [*seconds, "2062-06-15 00:00"], range(5)))
    monkeypatch.setattr("app.formats.tables.table.MAX_ROWS", 3)
    assert "limit of 3 rows" in refusal(f"time,Load\n{ROWS}")
