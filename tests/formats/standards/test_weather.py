"""EPW and TMY3."""

import re
from math import nan
from pathlib import Path

import numpy as np
import pytest

from app.formats.tables.file_types import open_source
from app.formats.uploads.reading import read_forecast, read_measurements
from tests.formats.standards.writers import epw, tmy3
from tests.formats.support import epoch, make_site, read, refusal, workbook

SUN, AIR, WIND = "pv.irradiance_w_m2", "pv.temperature_c", "pv.wind_speed_m_s"
START = epoch("2026-01-31T00:00+01:00")
LIGHT = [0.0] * 8 + [50.5, 200.0, 400.0, 600.0, 610.0, 410.0, 210.0, 60.0] + [0.0] * 8
WEATHER = {"GHI": LIGHT * 2, "temp_air": [hour / 2 - 5 for hour in range(48)], "wind_speed": [3.5, 4.0] * 24}
EPW, TMY3 = epw(START, 60, WEATHER).decode(), tmy3(START, WEATHER, offset_hours=1).decode()


def site_with(tags):
    return make_site(renewables=[{"id": "pv", "rated_kw": 10}], tags=tags, timezone="America/Denver")


SITE = site_with({"GHI": SUN, "temp_air": AIR, "wind_speed": WIND})
both = pytest.mark.parametrize("text", [EPW, TMY3], ids=["epw", "tmy3"])


def assert_weather(series):
    assert (series.edges_s[0], series.step_minutes) == (START, 60)
    assert [series[point].tolist() for point in (SUN, AIR, WIND)] == list(WEATHER.values())


@both
def test_hours_end_on_the_files_own_standard_time(text):
    loaded = read(text, SITE)
    assert_weather(loaded.series)
    assert (loaded.reports[0].format, loaded.reports[0].warnings) == ("epw" if text is EPW else "tmy3", [])
    assert_weather(read_forecast(SITE, text.encode(), "weather.json").series)
    assert read_measurements(SITE, text.encode()).readings[AIR].values.tolist() == WEATHER["temp_air"]


@both
@pytest.mark.parametrize(
    "names",
    [
        ("Global Horizontal Radiation", "Dry Bulb Temperature", "Wind Speed"),
        ("GHI (W/m^2)", "Dry-bulb (C)", "Wspd (m/s)"),
        ("ghi", "dry_bulb_temperature", "Wspd"),
    ],
)
def test_a_tag_may_use_any_usual_name(text, names):
    assert_weather(read(text, site_with(dict(zip(names, (SUN, AIR, WIND), strict=True)))).series)


@both
def test_the_names_are_shown_if_none_is_known(text):
    assert re.search("none of its columns.*GHI.*DNI.*DHI.*(temp_air|Dry-bulb)", refusal(text, site_with({})))


@both
def test_a_spreadsheet_with_decimal_commas_changes_nothing(text):
    text = text.replace("EXAMPLE, ", "").replace(",", ";").replace(".", ",").replace("\r\n", ";;\r\n")
    assert_weather(read(text, SITE).series)


@pytest.mark.parametrize("write", [lambda columns: epw(START, 60, columns), lambda columns: tmy3(START, columns, 1)])
def test_each_fields_missing_mark_is_a_gap(write):
    loaded = read(write({"GHI": [999, nan, 99], "temp_air": [1, nan, 3], "wind_speed": [2, nan, 4]}), SITE)
    assert [loaded.series[point].tolist() for point in (SUN, AIR, WIND)] == [[999, 549, 99], [1, 2, 3], [2, 3, 4]]


@pytest.mark.parametrize("minute", ["0", "30"])
def test_an_hourly_records_minute_means_nothing(minute):
    assert_weather(read(EPW.replace(",60,?9", f",{minute},?9"), SITE).series)


@pytest.mark.parametrize("minutes", [(15, 30, 45, 60), (0, 15, 30, 45), (15, 30, 45, 0)])
@pytest.mark.parametrize("stated", [4, 1])
def test_several_records_an_hour(minutes, stated):
    values = [500.0 + 10 * step for step in range(15)]  # the last hour is not whole
    text = epw(START, 15, {"GHI": values}).decode().replace("PERIODS,1,4", f"PERIODS,1,{stated}")
    series = read(re.sub(r"(\d+),\?9", lambda m: f"{minutes[int(m[1]) // 15 - 1]},?9", text), SITE).series
    assert (series.edges_s[0], series.step_minutes, series[SUN].tolist()) == (START, 15, values)


def test_radiation_in_a_quarter_hour_is_energy_only_where_the_file_shows_it():
    text = epw(START, 15, {"GHI": [100, 110, 120, 130]}).decode()
    doubtful, shown = read(text, SITE), read(text.replace("9999,9999", "200,340"), SITE)
    assert (doubtful.series[SUN][0], shown.series[SUN][0]) == (100, 400)
    assert "unit: Wh/m2" in doubtful.warnings[0]
    assert read(text.replace("9999,9999", "800,1360"), SITE).series[SUN][0] == 100


@pytest.mark.parametrize(("written_in_hours", "is_moved"), [(0, True), (1, False)])
def test_pvgis_is_read_by_the_clock_that_the_sun_shows(written_in_hours, is_moved):
    noon_at_15_east = [max(0, 600 - 100 * abs(hour + 0.5 - 12)) for hour in range(24)] * 10
    text = epw(START, 60, {"GHI": noon_at_15_east}, written_in_hours).decode()
    location = "LOCATION,unknown,-,unknown,ECMWF/ERA,unknown,45.0,15.0,1,250"
    loaded = read(location + text[text.index("\r") :], SITE)
    assert (loaded.series.edges_s[0], "read as UTC" in loaded.warnings[0]) == (START, is_moved)


def test_a_comma_in_the_place_and_a_half_hour_zone():
    start_s = epoch("2026-06-15T00:00+05:30")
    text = epw(start_s, 60, WEATHER, 5.5).decode().replace("Example", '"Delhi, Safdarjung"')
    assert read(text, SITE).series.edges_s[0] == start_s


def test_a_year_before_1971_keeps_its_calendar():
    table = open_source(SITE, EPW.replace("2026,", "1964,").encode(), "file", None).tables()[0]
    assert (table.cell(0, 23), "year outside" in table.warnings[0]) == ("1992-01-31T23:00:00+01:00", True)


def test_a_record_that_is_cut_short_gives_no_part_of_a_number():
    loaded = read(EPW[: EPW.index(",610.0,") + 3], SITE, allow_gaps=True)
    assert np.isnan(loaded.series[SUN][12]) and loaded.series[AIR][12] == 1
    assert "line 21" in loaded.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EPW.replace("5.0,1,0.0", "5.0,CET,0.0"), "file, line 1: its time zone, 'CET', is not a number"),
        (EPW.replace("PERIODS,1,1", "PERIODS,1,7"), "line 8: the number of records in an hour"),
        (EPW.replace("2026,1,31,5,", "2026,2,31,5,"), "line 13: '2026,2,31,5,60' is not a date"),
        (EPW.replace(",610.0,", ",61,0.0,", 1), "line 21.*has 36 fields"),
        (EPW.replace(",610.0,", ",6l0,", 1), "line 21.*'6l0' is not a number"),
        (re.sub(r"(\d+),60,\?", lambda m: f"{int(m[1]) - 1},0,?", EPW), "line 9: has hour 0"),
        (EPW + EPW, "line 57: starts a second EPW file"),
        (EPW[: EPW.index("2026")], "no rows"),
        (TMY3.replace("NC,1.0", "NC,EST"), "station: its time zone, 'EST'"),
        (TMY3.replace("01/31/2026,05", "01/32/2026,05"), "line 7: '01/32/2026 05:00' is not a date"),
    ],
    ids=range(10),
)
def test_faults_are_named_with_their_line(text, message):
    assert re.search(message, refusal(text, SITE))


@pytest.mark.parametrize("midnight", ["1/31/26,24:00:00", "1/31/26,0:00", "2/1/26,0:00"])
def test_tmy3_as_spreadsheets_write_its_times(midnight):
    text = re.sub(r"0(\d)/0?(\d+)/2026,0?", r"\1/\2/26,", TMY3).replace("1/31/26,24:00", midnight)
    assert_weather(read(text, SITE).series)


def test_tmy3_with_its_columns_moved_and_known_only_by_another_name():
    station, *rows = TMY3.splitlines()
    text = "\n".join([station, *(",".join(row.split(",")[::-1]) for row in rows)])
    series = read(text, site_with({"temp_air": AIR})).series
    assert (series.edges_s[0], series[AIR].tolist()) == (START, WEATHER["temp_air"])


def test_tmy3_in_a_workbook():
    rows = [line.split(",") for line in TMY3.replace("EXAMPLE, ", "").splitlines()]
    assert_weather(read(workbook(Sheet=rows), SITE).series)


def test_tmy3_without_its_station_takes_the_zone_that_is_given():
    loaded = read(TMY3.partition("\n")[2], SITE, timezone="Etc/GMT-1")
    assert_weather(loaded.series)
    assert "no line about its station" in loaded.warnings[0]


def test_a_log_with_the_same_time_headings_is_no_tmy3():
    loaded = read("Date (MM/DD/YYYY),Time (HH:MM),GHI\n01/31/2026,10:00,5\n01/31/2026,11:00,6\n", SITE)
    assert (loaded.reports[0].format, loaded.series.edges_s[0]) == ("csv", epoch("2026-01-31T10:00-07:00"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["703165TY.csv", "723170TYA.CSV", "written.epw"])
def test_pvlib_reads_the_same(name, tmp_path):
    pvlib = pytest.importorskip("pvlib")
    if name.endswith("epw"):
        (path := tmp_path / name).write_text(EPW, newline="")
        frame, before_s = pvlib.iotools.read_epw(path)[0], 0
    else:
        path = Path(pvlib.__file__).parent / "data" / name
        frame, before_s = pvlib.iotools.read_tmy3(path)[0], 3600
    table = open_source(SITE, path.read_bytes(), name, None).tables()[0]
    apart_s = np.array([time.timestamp() - before_s for time in frame.index]) - [*map(epoch, table.cells(0))]
    # pvlib moves the end of a leap year's 28 February to 1 March.
    assert all("-02-28T23" in table.cell(0, row) for row in np.flatnonzero(apart_s))
    for column, field in enumerate(("ghi", "temp_air", "wind_speed"), 2):
        assert [*map(float, table.cells(column))] == frame[field].tolist()
