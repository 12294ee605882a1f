"""Steps, gaps, windows, and several files together."""

import numpy as np
import pytest

from app.formats.series.loading import load_series
from app.model.errors import InputError
from app.model.times import to_iso
from tests.formats.support import LOAD, PRICE, SITE, epoch, read, refusal, stamps, table

START_S = epoch(stamps(1)[0])


@pytest.fixture
def load(tmp_path):
    def load_texts(*texts, **window):
        paths = [tmp_path / f"{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return load_series(SITE, paths, **window)

    return load_texts


def at(*seconds):
    return [to_iso(START_S + second, SITE.zone) for second in seconds]


@pytest.mark.parametrize("seed", range(10))
def test_irregular_samples_keep_their_energy(seed):
    random = np.random.default_rng(seed)
    seconds, kw = np.cumsum([0, *random.integers(60, 900, 60)]), random.integers(0, 500, 61)
    series = read(table("time,Load", at(*seconds), kw)).series
    each_second = kw[np.searchsorted(seconds, np.arange(series.end_s - START_S), side="right") - 1]
    assert series.start_s == START_S
    assert series.end_s > START_S + seconds[-1]
    assert series[LOAD] == pytest.approx(each_second.reshape(len(series), -1).mean(axis=1))


def test_a_loggers_jitter_is_not_a_step():
    series = read(table("time,Load", at(1, 299, 602, 900, 1203), range(5))).series
    assert (series.start_s, series.step_minutes, series[LOAD].tolist()) == (START_S, 5, [0, 1, 2, 3, 4])


def test_a_step_that_changes_within_a_file_is_no_gap():
    loaded = read(table("time,Load", at(*(3600 * hour for hour in (0, 1, 2, 3, 6, 9, 12))), range(7)))
    assert loaded.series[LOAD].tolist() == [0, 1, 2, 3, 3, 3, 4, 4, 4, 5, 5, 5, 6, 6, 6]
    assert loaded.reports[0].gaps == []


def test_an_hourly_column_among_quarter_hours_holds_for_its_hour():
    series = read(table("time,Load,Wind [kWh]", stamps(8, 15), range(8), [8, "", "", "", 12, "", "", ""])).series
    assert series["wind.available_kw"].tolist() == [8] * 4 + [12] * 4


@pytest.mark.parametrize("blank", ["", "-", "n/a", None])
def test_a_short_gap_is_filled_and_reported(blank):
    rows = [(when, kw) for when, kw in zip(stamps(6), [10, 20, blank, 40, 50, 60], strict=True) if kw is not None]
    loaded = read(table("time,Load", *zip(*rows, strict=True)))
    assert loaded.series[LOAD].tolist() == [10, 20, 30, 40, 50, 60]
    (gap,) = loaded.reports[0].gaps
    assert (gap.point, gap.start, gap.steps, gap.filled) == (LOAD, stamps(6)[2], 1, True)
    assert stamps(6)[2] in loaded.warnings[0]


def test_a_long_gap_is_refused_only_inside_the_window():
    times = stamps(10)
    text = table("time,Load", times, [1, 2, "", "", "", "", 7, 8, 9, 10])
    assert f"{LOAD} has no values from {times[2]} to {times[6]}" in refusal(text)
    assert read(text, hours=2).series[LOAD].tolist() == [1, 2]
    assert read(text, start="2026-06-15T06:00").series[LOAD].tolist() == [7, 8, 9, 10]
    assert np.isnan(read(text, allow_gaps=True).series[LOAD]).sum() == 4
    assert read(text, max_gap_minutes=240).series[LOAD] == pytest.approx(range(1, 11))


def test_a_wrong_value_outside_the_window_is_only_a_warning():
    loaded = read(table("time,Load", stamps(3), [1, 2, -3]), hours=2)
    assert loaded.series[LOAD].tolist() == [1, 2]
    assert "outside the steps used" in loaded.warnings[0]


def test_a_value_of_bad_quality_is_a_gap():
    loaded = read(table("time,Load,Load quality", stamps(3), [10, 0, 30], ["Good", "Bad", "Good"]))
    assert loaded.series[LOAD].tolist() == [10, 20, 30]


def test_a_gap_in_available_power_is_left_to_the_weather():
    text = table("time,Wind,wind.wind_speed_m_s", stamps(4), [5, "", "", ""], [6] * 4)
    assert np.isnan(read(text).series["wind.available_kw"]).tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    ("window", "cause"),
    [
        ({"start": "2026-06-14"}, "outside the series"),
        ({"start": "soon"}, "not an ISO 8601 time"),
        ({"hours": 4}, "go past the end"),
        ({"hours": 0}, "above 0"),
        ({"hours": float("nan")}, "above 0"),
    ],
)
def test_a_window_that_the_series_does_not_have_is_refused(window, cause):
    assert cause in refusal(table("time,Load", stamps(3), range(3)), **window)


def test_files_at_different_steps_combine_over_the_span_of_the_demand(load):
    prices = table("time,Price", stamps(48, start="2026-06-14T00:00+02:00"), np.arange(48) / 100)
    series = load(
        prices, table("time,Load", stamps(4, 30), range(4)), table("time,Wind", stamps(8, 15), range(8))
    ).series
    assert (series.start_s, series.step_minutes) == (START_S, 15)
    assert series[LOAD].tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert series[PRICE].tolist() == [0.24] * 4 + [0.25] * 4


def test_rows_stamped_a_little_off_the_steps_still_cover_them(load):
    loaded = load(table("time,Load", stamps(2), [1, 2]), table("time,Wind", at(600, 4200), [6, 12]))
    assert loaded.series["wind.available_kw"] == pytest.approx([6, 11])
    assert "stretched" in loaded.warnings[0]


def test_a_tariff_of_day_and_night_rates_has_no_gaps(load):
    tariff = table("time,Price", at(*(3600 * hour for hour in (-2, 7, 22, 31, 46))), [0.1, 0.3, 0.1, 0.3, 0.1])
    series = load(table("time,Load", stamps(48), range(48)), tariff).series
    assert series[PRICE].tolist() == ([0.1] * 7 + [0.3] * 15 + [0.1] * 2) * 2


def test_a_long_night_rate_holds_as_the_short_ones_do():
    hours = [24 * day + hour for day in range(3) for hour in (0, 16, 19)]
    series = read(table("time,Price", at(*(3600 * hour for hour in hours)), [0.1, 0.3, 0.2] * 3)).series
    assert series[PRICE][:48].tolist() == ([0.1] * 16 + [0.3] * 3 + [0.2] * 5) * 2


def test_daily_rows_may_start_on_a_short_day():
    days = ["2026-03-29", "2026-03-30", "2026-03-31", "2026-04-01"]
    assert read(table("date,Load", days, range(4))).series.start_s == epoch("2026-03-29T00:00+01:00")


def test_one_point_may_come_in_several_files_that_agree(load):
    first = table("time,Load", stamps(3), [1, 2, 3])
    assert load(table("time,Load", stamps(5)[2:], [3, 4, 5]), first).series[LOAD].tolist() == [1, 2, 3, 4, 5]
    with pytest.raises(InputError, match="give different values"):
        load(first, table("time,Load", stamps(5)[2:], [9, 4, 5]))


def test_a_price_holds_forward_from_before_the_horizon(load):
    tariff = table("time,Price", at(-7200, 7200, 10800), [0.1, 0.3, 0.2])
    assert load(table("time,Load", stamps(5), range(5)), tariff).series[PRICE].tolist() == [0.1, 0.1, 0.3, 0.2, 0.2]
    assert read(table("time,Price", stamps(4), [0.1, "", 0.3, 0.3])).series[PRICE].tolist() == [0.1, 0.1, 0.3, 0.3]


@pytest.mark.parametrize(("kept", "missing"), [(slice(46), 46), (slice(2, None), 0)])
def test_46_prices_do_not_make_a_plan_of_48_steps(load, kept, missing):
    times = stamps(49, 30)
    with pytest.raises(InputError) as caught:
        load(table("time,Load", times[:48], range(48)), table("time,Price", times[:48][kept], [0.2] * 46))
    assert f"{PRICE} has no values from {times[missing]} to {times[missing + 2]}" in str(caught.value)


def test_fault_columns_hold_their_last_value():
    columns = (range(5), [1, 0, "", "", 1], ["on", "on", "off", "on", "on"], ["", "", 0, 1, ""])
    series = read(table("time,Load,diesel.available,grid.connected,site.link_up", stamps(5), *columns)).series
    assert series["diesel.available"].tolist() == [1, 0, 0, 0, 1]
    assert series["grid.connected"].tolist() == series["site.link_up"].tolist() == [1, 1, 0, 1, 1]
