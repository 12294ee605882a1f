"""Typical years, files with no year, and tables with a row for each day."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.formats.standards.writers import epw
from tests.formats.support import LOAD, SITE, epoch, make_site, read, refusal, table, workbook

HOUR = timedelta(hours=1)


def hours(start, count):
    return [datetime.fromisoformat(start).replace(tzinfo=UTC) + HOUR * hour for hour in range(count)]


@pytest.mark.parametrize(
    ("header", "write"),
    [
        ("Month;Day;Hour", lambda t: f"{t.month};{t.day};{t.hour}"),
        ("Month;Day;Hour", lambda t: f"{t.month}.0;{t.day}.0;{t.hour}.0"),
        ("Date/Time", lambda t: f" {t:%m/%d}  {t.hour + 1:02}:00:00"),
        ("Zeit", lambda t: f"{t:%d.%m. %H:%M}"),
        ("Time stamp", lambda t: f"{t:%b %d, %I:%M %p}"),
        ("Date;Time", lambda t: f"{t:%d-%b;%H:%M}"),
        ("DOY;Time", lambda t: f"{t:%j;%H:%M}"),
    ],
)
def test_dates_with_no_year_are_laid_onto_the_one_named(header, write):
    text = table(f"{header};Load", map(write, hours("2023-06-14", 48)), range(48), separator=";")
    assert "its dates have no year; set year" in refusal(text)
    series = read(text, year=2028).series
    assert (series.start_s, series[LOAD].tolist()) == (epoch("2028-06-14T00:00+02:00"), list(range(48)))


def test_a_day_of_the_year_counts_in_its_own_year():
    assert read("YEAR,DOY,HR,Load\n2028,61,0,1\n2028,61,1,2\n").series.start_s == epoch("2028-03-01T00:00+01:00")


@pytest.mark.parametrize("order", [1, -1])
def test_dates_that_pass_a_new_year_go_on_into_the_next(order):
    text = table("time,Load", [f"{t:%d.%m. %H:%M}" for t in hours("2023-12-31", 72)][::order], range(72)[::order])
    series = read(text, year=2026).series
    assert (series.start_s, series[LOAD].tolist()) == (epoch("2026-12-31T00:00+01:00"), list(range(72)))


YEAR, DAYS = hours("2023-01-01", 8760), np.arange(8760) // 24
SOURCE_YEARS = [2011, 2008, 2008, 2019, 2005, 2014, 2014, 2007, 2020, 2009, 2016, 2012]
TYPICAL = table("time,Load", (f"{t.replace(year=SOURCE_YEARS[t.month - 1]):%Y%m%d:%H%M}" for t in YEAR), DAYS)


@pytest.mark.parametrize(
    "text",
    [
        TYPICAL,
        table("Month,Day,Hour,Load", (f"{t:%m,%d,%H}" for t in YEAR), DAYS),
        table("Hour,Load", range(8760), DAYS),
    ],
    ids=["months of many years", "no year", "no dates"],
)
def test_a_typical_year_has_no_clock_changes_and_gains_a_leap_day(text):
    assert "set year" in refusal(text).splitlines()[0]
    plain, leap = read(text, year=2026), read(text, year=2028)
    assert (plain.series.start_s, plain.series[LOAD].tolist()) == (epoch("2026-01-01T00:00+01:00"), DAYS.tolist())
    assert leap.series[LOAD].tolist() == np.insert(DAYS, 59 * 24, [58] * 24).tolist()
    assert "the 28th is repeated" in leap.warnings[0]


def test_a_leap_day_is_left_out_of_a_year_that_has_none():
    site = make_site(tags={"Wspd": "wind.wind_speed_m_s"})
    loaded = read(epw(epoch("2004-02-28T00:00+01:00"), 60, {"wind_speed": np.arange(72) // 24}), site, year=2026)
    assert loaded.series.start_s == epoch("2026-02-28T00:00+01:00")
    assert (loaded.series["wind.wind_speed_m_s"].tolist(), "is left out" in loaded.warnings[0]) == (
        [0] * 24 + [2] * 24,
        True,
    )


def test_a_file_with_dates_of_its_own_is_not_moved():
    loaded = read(table("time,Load", hours("2024-12-31", 48), range(48)), year=2026)
    assert (loaded.series.start_s, "not laid onto 2026" in loaded.warnings[0]) == (epoch("2024-12-31T00:00Z"), True)


def clock(minutes):
    return f"{minutes // 60}:{minutes % 60:02}"


HEADINGS = {
    "starts": [clock(30 * step) for step in range(48)],
    "ends": [clock(30 * step % 1440) for step in range(1, 49)],
    "ends at 24:00": [clock(30 * step) for step in range(1, 49)],
    "ranges": [f"{clock(30 * step)} - {clock(30 * step + 30)}" for step in range(48)],
    "am and pm": [f"{datetime(2026, 1, 1, tzinfo=UTC) + step * HOUR / 2:%I:%M %p}" for step in range(48)],
    "four digits": [f"V{step // 2:02}{step % 2 * 30:02}" for step in range(1, 49)],
    "from 1": [f"HH{step}" for step in range(1, 49)],
    "from 0": [f"hh_{step}" for step in range(48)],
}
KWH = (np.arange(96) * 7 % 11).reshape(2, 48).tolist()
DATES = ["15/06/2026", "16/06/2026"]


def as_text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def check_days(loaded):
    assert (loaded.series.start_s, loaded.series.step_minutes) == (epoch("2026-06-15T00:00+02:00"), 30)
    assert loaded.series[LOAD].tolist() == (2 * np.ravel(KWH)).tolist()


@pytest.mark.parametrize("form", HEADINGS)
@pytest.mark.parametrize("write", [as_text, lambda rows: workbook(Data=rows)], ids=["csv", "xlsx"])
def test_a_row_for_each_day_and_name(form, write):
    header = ["Meter", "Channel", "Unit", "Date", *HEADINGS[form], "Total"]
    rows = [
        [77, name, "kWh", date, *kwh, sum(kwh)]
        for date, kwh in zip(DATES, KWH, strict=True)
        for name in ("Other", "Load")
    ]
    check_days(read(write([header, *rows])))


def test_days_that_have_no_name_go_by_a_title_or_the_option():
    rows = [["Date", *HEADINGS["starts"]], *([date, *kwh] for date, kwh in zip(DATES, KWH, strict=True)), ["Total", 99]]
    check_days(read(as_text([["Load (kWh)"], *rows])))
    check_days(read(as_text([["Load (kWh)"], *zip(*rows[:3], strict=True)])))
    check_days(read(as_text(rows), value_column=f"{LOAD} [kWh]"))
    assert "set value_column to the point" in refusal(as_text(rows))
    assert "if it is energy" in read(as_text(rows), value_column="Load").warnings[1]


def test_a_quality_column_after_each_step_is_no_step():
    header = ["Date", *(cell for step in HEADINGS["starts"] for cell in (f"{step} (kWh)", "Flag"))]
    rows = [[date, *(cell for value in kwh for cell in (value, "A"))] for date, kwh in zip(DATES, KWH, strict=True)]
    check_days(read(as_text([["Load"], header, *rows])))


@pytest.mark.parametrize(("day", "count"), [("2026-03-29T00:00+01:00", 23), ("2026-10-25T00:00+02:00", 25)])
def test_numbered_hours_of_a_short_or_a_long_day(day, count):
    after = f"{datetime.fromisoformat(day) + timedelta(days=1):%Y-%m-%d}"
    rows = [["Load"], ["Date", *range(1, 26)], [day[:10], *range(count)], [after, *range(count, count + 24)]]
    series = read(as_text(rows)).series
    assert (series.start_s, series[LOAD].tolist()) == (epoch(day), list(range(count + 24)))


def test_a_day_with_a_cell_too_many_is_refused_and_the_option_says_what_its_times_mark():
    rows = [["Load (kWh)"], ["Date", *HEADINGS["starts"]], [DATES[0], *KWH[0]], [DATES[1], *KWH[1]]]
    assert read(as_text(rows), stamps="end").series.start_s == epoch("2026-06-14T23:30+02:00")
    assert refusal(as_text([*rows[:3], [*rows[3], 5]])).count("line 4: has more cells than the header") == 1


def test_a_days_numbered_strings_are_no_hours():
    rows = [["date", "Load [kWh]", *(f"String {n}" for n in range(1, 25))], *([day, 264, *[11] * 24] for day in DATES)]
    assert read(as_text(rows)).series[LOAD].tolist() == [11, 11]


def test_numbered_channels_are_no_hours():
    rows = [["time", "Load", *range(1, 25)], *([f"{t:%Y-%m-%d %H:%M}", 5, *range(24)] for t in hours("2026-06-15", 4))]
    assert read(as_text(rows), SITE).series[LOAD].tolist() == [5] * 4
