"""What the lines above a header say, and rows that are not data."""

from datetime import UTC, datetime, timedelta

import pytest

from app.formats.series.excerpts import load_excerpt
from app.formats.series.loading import read_series
from app.model.errors import InputError
from app.studies.inputs import study_series
from tests.formats.support import LOAD, PRICE, SITE, epoch, make_site, read, refusal, stamps, table

NOON = datetime(2026, 6, 15, 12, tzinfo=UTC)
CLOCKS = [f"{NOON + timedelta(minutes=30 * step):%Y-%m-%d %H:%M}" for step in range(4)]
ROWS = table("time,Load", CLOCKS, [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("preamble", "start"),
    [
        ("Averaging Method: End of Period", "11:30+02:00"),
        ("# Each timestamp marks the end of its 30-minute interval", "11:30+02:00"),
        ("Convention,period ending", "11:30+02:00"),
        ("Values are means of the preceding 30 minutes", "11:30+02:00"),
        ("Zeitstempel,Ende des Intervalls", "11:30+02:00"),
        ("Time stamp: center of the averaging interval", "11:45+02:00"),
        ("Valori riferiti alla fine del periodo", "11:30+02:00"),
        ("Interval labelling: right", "11:30+02:00"),
        ("Meter reading at end of period: 45122", "12:00+02:00"),
        ("Prices are settled at the end of each period", "12:00+02:00"),
        ("Data for the previous 24 hours", "12:00+02:00"),
        ("Export of values until end of period", "12:00+02:00"),
        ("Data of West End hourly", "12:00+02:00"),
        ("Load values, previous period", "12:00+02:00"),
        ("Time offset (s): 3", "12:00+02:00"),
        ("Period end: 2026-06-16", "12:00+02:00"),
        ("End date,16.06.2026", "12:00+02:00"),
        ("Time stamps at the start of the period. Totals are due at the end of the period", "12:00+02:00"),
        ("Time zone: (UTC+05:45) Kathmandu", "12:00+05:45"),
        ("Time zone: UTC−6", "12:00-06:00"),
        ("Time zone: Eastern Time", "12:00-04:00"),
        ("Times are 5 hours behind UTC", "12:00-05:00"),
        ("Site: Asia/Tokyo; data: UTC", "12:00Z"),
        ("UTC offset: -5", "12:00-05:00"),
        ("Offset from UTC (hours),5.5", "12:00+05:30"),
        ("Time zone: CST-06:00", "12:00-06:00"),
        ("Time reference: Universal time (UT)", "12:00Z"),
        ("All times are local standard time", "12:00+01:00"),
        ("7230,Example,NC,-5,36.1,-79.9,273", "12:00-05:00"),
        ("Time zone: Europe/Oslo (UTC+1)", "12:00+02:00"),
        ("Time zone: UTC\nLocal time zone: Asia/Tokyo", "12:00Z"),
        ("Site time zone: Asia/Tokyo\nTimestamps are in UTC", "12:00Z"),
        ("Time zones: Europe/Oslo, Europe/Rome", "12:00+02:00"),
        ("Export timestamp: 2026-06-20 08:00 UTC", "12:00+02:00"),
        ("# time = the hour, in UT", "12:00Z"),
    ],
)
def test_a_preamble_places_the_first_step(preamble, start):
    series = read(f"{preamble}\n{ROWS}").series
    assert (series.start_s, series[LOAD].tolist()) == (epoch(f"2026-06-15T{start}"), [1, 2, 3, 4])


@pytest.mark.parametrize("zone", ["CST", "Pacific Standard Time", "(UTC-07:00) Arizona"])
def test_a_zone_that_is_not_sure_is_pointed_out(zone):
    assert f"its zone, '{zone}', is taken for" in read(f"Time zone: {zone}\n{ROWS}").warnings[0]


def test_a_heading_and_an_option_count_before_the_preamble():
    text = f"Stamps mark the end of each step\n{ROWS}"
    starts_s = {read(text, stamps="start").series.start_s, read(text.replace("time,", "start,")).series.start_s}
    assert starts_s == {epoch("2026-06-15T12:00+02:00")}


@pytest.mark.parametrize(
    "preamble",
    [
        "Time zones: UTC, Asia/Tokyo",
        "Time zone: UTC\nTime zone: Asia/Tokyo",
        "Time zone: UTC (site: Asia/Tokyo)",
        "Server time zone: UTC\nSite time zone: Asia/Tokyo",
        "Zeitzonen: UTC, Asia/Tokyo",
        "Made in UTC for a site in Asia/Tokyo",
        "Times are in UTC or Asia/Tokyo",
    ],
)
def test_two_zones_are_refused_until_the_option_chooses(preamble):
    assert "does not say which its times are in; set timezone" in refusal(f"{preamble}\n{ROWS}")
    assert read(f"{preamble}\n{ROWS}", timezone="UTC").series.start_s == NOON.timestamp()


@pytest.mark.parametrize("column", ["time", "local_time"])
@pytest.mark.parametrize(
    "legend",
    [
        "# local_time in Asia/Tokyo, time in UTC",
        '# {"time": "UTC", "local_time": "Asia/Tokyo"}',
        "time: UTC\nlocal_time: Asia/Tokyo",
    ],
)
def test_each_column_of_times_has_its_own_zone(legend, column):
    local = [f"{datetime.fromisoformat(clock) + timedelta(hours=9)}" for clock in CLOCKS]
    text = table(f"{legend}\ntime,local_time,Load", CLOCKS, local, range(4))
    assert read(text, time_column=column).series.start_s == NOON.timestamp()


@pytest.mark.parametrize(
    "zone",
    [
        " CET+01:00",
        "CET+0100",
        "+01:00CET",
        " +0100 (CET)",
        " GMT+0100 (West Africa Time)",
        "+01:00[Africa/Lagos]",
        " CET-1",
    ],
)
def test_a_zones_name_may_be_glued_to_its_offset(zone):
    text = table("time,Load", [clock + zone for clock in CLOCKS], range(4))
    assert read(text).series.start_s == epoch("2026-06-15T12:00+01:00")


@pytest.mark.parametrize("heading", ["HourUTC", "datetimeutc", "Time (GMT+00:00)"])
def test_a_zone_may_be_glued_to_a_heading(heading):
    assert read(ROWS.replace("time", heading)).series.start_s == NOON.timestamp()


def test_the_range_of_an_export_is_not_its_rows_time():
    text = table("_start,_end,_time,Load", CLOCKS[:1] * 4, CLOCKS[3:] * 4, CLOCKS, range(4))
    assert read(text).series[LOAD].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("preamble", "mark"),
    [
        ("The value for missing source data: -999", "-999.0"),
        ("# No data value -9", "-9"),
        ("Fehlwert,9999", "9999"),
        ("Missing readings are written as 'ERR'", "ERR"),
        ("station,nodata,height\nExample,-99.9,-4", "-99.9"),
        ("noValue: nan", "NaN"),
        ("Missing values: M", "M"),
        ("Missing value code: 0", "0"),
        ("Gaps are filled with 999", "999"),
        ("Missing value: 99", "99"),
    ],
)
def test_a_preamble_names_the_mark_for_a_missing_value(preamble, mark):
    loaded = read(table(f"{preamble}\ntime,Load", CLOCKS, [1, mark, 3, 4]))
    assert (loaded.series[LOAD].tolist(), "has a gap" in loaded.warnings[0]) == ([1, 2, 3, 4], True)


def test_a_count_of_missing_values_is_no_mark():
    assert read(f"Missing values: 3\n{ROWS}").warnings == ()


@pytest.mark.parametrize(
    "footer",
    [
        "WD10m: bearing (0 = north, 180 = south, in degrees)",
        "4 rows,10",
        "Total Load (kWh),10",
        "2026-06-20 08:00,Generated by the portal",
        "2026 total,10",
        "Total 2026-06-15,10",
        "Exported 2026-06-20 08:00,1",
        "2026-06-15,10",
        "\n2026-06-15 13:30,99",
        "\n".join(f"Note {number},{number}" for number in range(12)),
    ],
)
def test_a_footer_is_never_data(footer):
    assert read(f"{ROWS}{footer}\n").series[LOAD].tolist() == [1, 2, 3, 4]


def test_a_last_row_at_midnight_may_lack_its_time_of_day():
    text = table("time,Load", ["2026-06-15 21:00", "2026-06-15 22:00", "2026-06-15 23:00", "2026-06-16"], range(4))
    assert read(text).series[LOAD].tolist() == [0, 1, 2, 3]


def test_a_last_row_is_data_whatever_its_remark_says():
    times = ["2026-01-01 07:00", "2026-02-01 07:00", "2026-03-01 07:00", "2026-06-01"]
    text = table("time,Price,Note", times, [0.1, 0.2, 0.3, 0.4], ["", "", "", "Summer export rate"])
    assert read(text).series[PRICE][-1] == 0.4


def test_a_subtotal_with_a_date_is_passed_over():
    text = "Date,Time,Load\n2026-06-15,23:00,1\n2026-06-15,Total,1\n2026-06-16,00:00,2\n2026-06-16,01:00,3\n"
    assert read(text).series[LOAD].tolist() == [1, 2, 3]


def test_a_header_that_is_too_far_down_names_the_limit():
    assert read("A remark\n" * 290 + ROWS).series[LOAD].tolist() == [1, 2, 3, 4]
    assert "header, on line 351, is past the limit of 300 rows" in refusal("A remark\n" * 350 + ROWS)
    assert "limit of 300" in refusal("key,1,2\n" * 350 + ROWS.replace(",", ";"))


TIMES = stamps(8)
BAD_ROWS = ["2026-06-31 03:00,3", f"{TIMES[3]},3,5", ",3", f"{TIMES[3]},-300", f"{TIMES[3]},error"]


def with_a_bad_row(row, order=1):
    rows = [row if hour == 3 else f"{time},{hour}" for hour, time in enumerate(TIMES)]
    return "\n".join(["time,Load", *rows[::order]])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("row", BAD_ROWS)
def test_a_bad_row_stops_only_a_window_that_has_it(row, order):
    text = with_a_bad_row(row, order)
    before, after = read(text, hours=3), read(text, start=TIMES[4])
    assert (before.series[LOAD].tolist(), after.series[LOAD].tolist()) == ([0, 1, 2], [4, 5, 6, 7])
    assert all("outside the steps used" in loaded.warnings[0] for loaded in (before, after))
    for window in ({}, {"hours": 4}, {"start": TIMES[3], "hours": 1}):
        assert f"line {5 if order == 1 else 6}" in refusal(text, **window)


def test_a_bad_first_or_last_row_matters_where_the_rows_set_that_end():
    first, last = (
        table("time,Load", times, range(8))
        for times in (["2026-06-31 00:00", *TIMES[1:]], [*TIMES[:7], "2026-06-31 07:00"])
    )
    assert ("line 2" in refusal(first, hours=2), "line 9" in refusal(last, start=TIMES[2])) == (True, True)
    assert (len(read(first, start=TIMES[1]).series), len(read(last, hours=7).series)) == (7, 7)


@pytest.mark.parametrize("row", BAD_ROWS)
def test_a_replay_learns_from_the_rows_around_a_bad_one(row, tmp_path):
    (path := tmp_path / "history.csv").write_text(with_a_bad_row(row))
    assert load_excerpt(SITE, [path], start=TIMES[5]).series.whole[LOAD] == pytest.approx(range(8))

    def savings(start):
        return study_series(
            "savings",
            None,
            SITE,
            lambda **window: read_series(SITE, path.read_bytes(), "file", **window),
            None,
            start,
            2,
        )

    assert savings(TIMES[5]).series[LOAD] == pytest.approx(range(7))
    with pytest.raises(InputError, match="line 5"):
        savings(TIMES[2])


SUN = "wind.irradiance_w_m2"


@pytest.mark.parametrize(
    ("heading", "values", "advice"),
    [
        (SUN, [100, -999, 300, 400], "set missing: [-999]"),
        (SUN, [0, 9999, 9999, 0], "set missing: [9999]"),
        (SUN, [0, 36e4, 72e4, 0], "unit: J/m2"),
        (SUN, [100, 36e4, 300, 400], None),
        (SUN, [-100, -200, -300, -400], None),
        ("Load", [-10, -20, 0, -40], "scale: -1"),
        ("Load", [10, -20, 30, 40], None),
        ("Load", [10, -20, -30, 40], None),
        ("Wind", [1, 2, -50, 3], None),
        ("Wind", [0, 12e4, 9999, 18e4], "unit: W)"),
        ("Wind [kWh]", [0, 6e4, 5e4, 9e4], "unit: Wh)"),
        ("Wind [MW]", [0, 120, 50, 180], "unit: kW)"),
        ("Wind", [100, 12e4, 50, 180], None),
        ("Wind", [400, 410, 420, 430], None),
    ],
)
def test_a_cause_is_offered_only_where_it_explains_the_column(heading, values, advice):
    lines = refusal(table(f"time,{heading}", CLOCKS, values)).splitlines()
    offered = [line for line in lines if any(word in line for word in ("unit:", "scale:", "sign", "missing:"))]
    assert offered == (lines if advice else [])
    assert all(advice in line for line in offered)


def test_a_tag_that_turns_the_sign_is_told_not_to():
    site = make_site(tags={"Load": {"point": LOAD, "scale": -1}})
    assert "scale: 1 turns it" in refusal(ROWS, site)


def test_a_mark_that_passes_for_a_value_is_pointed_out():
    assert "-999 is read as a value" in read(table("time,Wind [W]", CLOCKS, [1000, -999, 3000, 4000])).warnings[0]
