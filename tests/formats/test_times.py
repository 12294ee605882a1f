"""Every way to write a time gives the instant that was meant, or a message with the option that settles it."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.formats.support import LOAD, SITE, epoch, make_site, read, refusal, table

MIDNIGHT = epoch("2026-06-15T00:00+02:00")
HOURS = [datetime.fromtimestamp(MIDNIGHT + 3600 * hour, SITE.zone) for hour in range(24)]
HOUR = timedelta(hours=1)

FORMS = {
    "time": [
        *("%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S.000", "%d.%m.%Y %H:%M", "%d.%m.%y %H.%M"),
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %I %p", "%d-%b-%Y %H:%M", "%B %d, %Y %I:%M %p"),
        *(
            "%a, %d %b %Y %H:%M:%S %z",
            "%Y%m%d%H",
            "%Y%m%d%H%M",
            "%Y%m%dT%H%M%S",
            "%Y%m%d:%H%M",
            "%d. Juni %Y, %H:%M Uhr",
        ),
        *("%Y-%m-%d %H:%M %Z", "%d/%m/%Y %Hh%M", "%Y年%m月%d日 %H:%M", "%d%b%Y:%H:%M:%S", "%d.%m.%Y - %H:%M"),
    ],
    "Date;Time": ["%d.%m.%Y;%H:%M", "%Y-%m-%d;%I:%M %p", "%Y%m%d;%H%M", "%Y-%m-%d 00:00:00;%H:%M:%S", "%d/%m/%Y;%H"],
    "Time;Date": ["%H:%M;%d.%m.%Y"],
    "Year;Month;Day;Hour;Minute": ["%Y;%m;%d;%H;%M"],
    "YEAR;MO;DY;HR": ["%Y;%m;%d;%H"],
    "Time Stamp;Time Zone": ["%m/%d/%Y %H:%M;%Z"],
}
WRITERS = [(header, lambda t, form=form: t.strftime(form)) for header, forms in FORMS.items() for form in forms] + [
    ("time", lambda t: int(t.timestamp())),
    ("ts", lambda t: int(t.timestamp() * 1000)),
    ("time", lambda t: f"{46188 + t.hour / 24:.4f}"),
    ("Zeit", lambda t: f"{46188 + t.hour / 24:.8f}".replace(".", ",")),
    ("date;time", lambda t: f"46188;{t.hour / 24}"),
    ("MTU (CET/CEST)", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}"),
    ("period", lambda t: f"{t.isoformat()}/{(t + HOUR).isoformat()}"),
    ("time", lambda t: f"{t:%Y-%m-%d %H:%M}-{t + HOUR:%H:%M}"),
    ("Date;Hours", lambda t: f"{t:%d-%m-%Y;%H} - {t + HOUR:%H}"),
    ("Date;Hours", lambda t: f"{t:%d-%m-%Y;%H:%M}-{t:%H}:59"),
    ("Datum;von;bis", lambda t: f"{t:%d.%m.%Y;%H:%M};{t + HOUR:%H:%M}"),
    ("End;Start", lambda t: f"{t + HOUR:%Y-%m-%d %H:%M};{t:%Y-%m-%d %H:%M}"),
    ("PeriodEnd", lambda t: (t + HOUR).isoformat()),
    ("Date;Hour Ending", lambda t: f"{t:%m/%d/%Y};{t.hour + 1:02}:00"),
    ("Date;HE", lambda t: f"{t:%m/%d/%Y};{t.hour + 1}"),
    ("Data;Ora", lambda t: f"{t:%Y%m%d};{t.hour + 1}"),
    ("time", lambda t: f"{t:%Y-%m-%d} {t.hour + 1:02}:00"),
    ("Date;Time", lambda t: f"{f'{t:%d.%m.%Y}' * (t.hour == 0)};{t:%H:%M}"),
    ("Time (UTC)", lambda t: f"{t - 2 * HOUR:%Y-%m-%d %H:%M}"),
    ("time_utc+1", lambda t: f"{t - HOUR:%Y-%m-%d %H:%M}"),
    ("time [America/New_York]", lambda t: f"{t - 6 * HOUR:%Y-%m-%d %H:%M}"),
    ("issued;valid", lambda t: f"2026-06-14 12:00;{t:%Y-%m-%d %H:%M}"),
    ("# All times are in UTC\ntime", lambda t: f"{t - 2 * HOUR:%Y-%m-%d %H:%M}"),
    ("Exported 2026-06-20 08:00 UTC\ntime", lambda t: f"{t:%Y-%m-%d %H:%M}"),
    ("Source;Time Zone;Elevation\nmodel;-7;1600\ntime", lambda t: f"{t - 9 * HOUR:%Y-%m-%d %H:%M}"),
    ("Time zone: (UTC+01:00) Amsterdam, Berlin\ntime", lambda t: f"{t:%Y-%m-%d %H:%M}"),
]


@pytest.mark.parametrize(("header", "write"), WRITERS, ids=[f"{h} {w(HOURS[13])}" for h, w in WRITERS])
def test_a_day_reads_the_same_however_its_times_are_written(header, write):
    series = read(table(f"{header};Load", map(write, HOURS), range(100, 124), separator=";")).series
    assert series.edges_s.tolist() == [MIDNIGHT + 3600 * hour for hour in range(25)]
    assert series[LOAD].tolist() == list(range(100, 124))


def test_a_date_that_could_be_either_is_refused_until_the_option_settles_it():
    text = "time,Load\n01/02/2026 00:00,1\n01/02/2026 01:00,2\n"
    assert "'01/02/2026' is ambiguous" in refusal(text)
    assert "date_order" in refusal(text)
    assert read(text, date_order="day-first").series.start_s == epoch("2026-02-01T00:00+01:00")
    assert read(text, make_site(files={"date_order": "month-first"})).series.start_s == epoch("2026-01-02T00:00+01:00")


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("time,Load\n01/02/2026 23:00,1\n02/02/2026 00:00,2\n", "2026-02-01"),
        ("time,Load\n01/02/2026 23:00,1\n01/03/2026 00:00,2\n", "2026-01-02"),
        ("time,Load\n26/02/01 23:00,1\n26/02/02 00:00,2\n", "2026-02-01"),
        ("time (MM/DD/YYYY),Load\n01/02/2026 23:00,1\n", "2026-01-02"),
        ("time,Load,serial\n01/02/2026 23:00,1,46054.958333\n", "2026-02-01"),
    ],
)
def test_the_rest_of_the_file_settles_the_order_of_a_date(text, day):
    assert read(text).series.start_s == epoch(f"{day}T23:00+01:00")


def test_24_00_is_the_next_midnight():
    series = read("time,Load\n2026-06-14 23:00,1\n2026-06-14 24:00,2\n2026-06-15 01:00,3\n").series
    assert series.times_s[1] == MIDNIGHT


def test_the_option_stamps_moves_each_row_back_by_its_step():
    assert read("time,Load\n2026-06-15 00:15,1\n2026-06-15 00:30,2\n", stamps="end").series.start_s == MIDNIGHT


@pytest.mark.parametrize("day", ["2026-03-29T00:00+01:00", "2026-10-25T00:00+02:00"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    "form", ["start", "newest first", "end by the new clock", "end by the old clock", "range", "long"]
)
def test_local_times_run_through_both_clock_changes(day, minutes, form):
    times_s = epoch(day) + 60 * minutes * np.arange(6 * 60 // minutes)
    starts, ends = ([datetime.fromtimestamp(t + shift, SITE.zone) for t in times_s] for shift in (0, 60 * minutes))
    if form == "end by the old clock":
        ends = [start + timedelta(minutes=minutes) for start in starts]
    cells = [f"{t:%d.%m.%Y %H:%M}" for t in (ends if form.startswith("end") else starts)]
    if form == "range":
        cells = [f"{cell} - {end:%d.%m.%Y %H:%M}" for cell, end in zip(cells, ends, strict=True)]
    rows = [f"{cell},{value}" for value, cell in enumerate(cells)]
    header = "end,Load" if form.startswith("end") else "time,Load"
    if form == "long":
        header, rows = "tag,time,value", [f"{tag},{row}" for row in rows for tag in ("Load", "Wind")]
    loaded = read("\n".join([header, *(rows[::-1] if form == "newest first" else rows)]))
    assert loaded.series.times_s.tolist() == times_s.tolist()
    assert loaded.series[LOAD].tolist() == list(range(len(times_s)))
    assert loaded.warnings == ()


@pytest.mark.parametrize(("day", "count"), [("2026-03-29T00:00+01:00", 46), ("2026-10-25T00:00+02:00", 50)])
def test_numbered_periods_count_from_local_midnight(day, count):
    numbers = range(1, count + 1)
    series = read(table("Settlement Date,Settlement Period,Load", [day[:10]] * count, numbers, numbers)).series
    assert series.times_s.tolist() == [epoch(day) + 1800 * step for step in range(count)]


def test_a_skipped_hour_is_refused_unless_its_row_is_blank():
    text = "time,Load\n2026-03-29 01:00,1\n2026-03-29 02:00,{}\n2026-03-29 03:00,3\n"
    assert "line 3: the clock change in Europe/Berlin skips '2026-03-29 02:00'" in refusal(text.format(2))
    assert read(text.format("")).series[LOAD].tolist() == [1, 3]
    assert read(text.format(2), timezone="Etc/GMT-1").series[LOAD].tolist() == [1, 2, 3]


def test_a_repeated_hour_among_shuffled_rows_is_refused():
    times = [f"2026-10-25 {hour:02}:00" for hour in (3, 2, 0, 2, 1, 4)]
    assert "repeats '2026-10-25 02:00'" in refusal(table("time,Load", times, range(6)))


def test_a_repeated_hour_that_is_there_only_once_is_reported():
    loaded = read(table("time,Load", [f"2026-10-25 {hour:02}:00" for hour in range(6)], range(6)))
    assert loaded.series[LOAD].tolist() == [0, 1, 2, 2.5, 3, 4, 5]
    assert "only once" in loaded.warnings[0]


@pytest.mark.parametrize("line", [2, 3, 5])
@pytest.mark.parametrize("cell", ["2026-06-31 01:00", "2026-06-15 25:00", "2026-06-15 01:00 XYZ", "2O26-06-15 01:00"])
def test_a_mistyped_time_is_refused_with_its_line(cell, line):
    times = [f"2026-06-15 {hour:02}:00" for hour in range(4)]
    times[line - 2] = cell
    assert f"line {line}: '{cell}' is not a date and time" in refusal(table("time,Load", times, range(4)))


def test_a_table_with_no_dates_says_what_it_has():
    assert "'hour' (such as '0')" in refusal("hour,Load\n0,1\n1,2\n")
