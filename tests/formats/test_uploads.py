"""Forecasts and measurements as the API gets them."""

import json
from dataclasses import asdict

import numpy as np
import pytest

from app.formats.uploads.reading import read_forecast, read_measurements, read_records
from app.model.errors import InputError
from app.model.files import ReadOptions
from tests.formats.support import LOAD, PRICE, SITE, epoch, make_site, read, stamps, table

A, B, C = stamps(3)


def forecast(series, **fields):
    return read_forecast(SITE, json.dumps({"start": A, "step_minutes": 60, "series": series, **fields}).encode())


def measure(body, site=SITE, **options):
    result = read_measurements(site, (body if isinstance(body, str) else json.dumps(body)).encode(), **options)
    json.dumps(asdict(result) | {"readings": None}, allow_nan=False)
    return result


def kept(result):
    return {point: samples.values.tolist() for point, samples in result.readings.items()}


@pytest.fixture(params=["json", "wide", "long"])
def send(request):
    """Posts values at one time in one of the forms, which must all judge them alike."""

    def send_values(values, **options):
        if request.param == "json":
            return measure({"time": A, "values": values}, **options)
        if request.param == "wide":
            return measure(f"time,{','.join(values)}\n{A},{','.join(map(str, values.values()))}\n", **options)
        return measure(table("time,tag,value", [A] * len(values), values, values.values()), **options)

    return send_values


def test_zero_a_standstill_draw_and_a_mild_overload_are_kept_as_they_are(send):
    values = {LOAD: 0, "wind.kw": -0.4, "diesel.kw": 540, "bank.kw": -100, "bank.soc": 0, "town.kw": 3000}
    result = send(values)
    assert (kept(result), result.rejected) == ({point: [value] for point, value in values.items()}, [])


@pytest.mark.parametrize(
    ("point", "value", "reason"),
    [
        (LOAD, -52, "check the sign"),
        (LOAD, 52_000, "likely in watts"),
        ("wind.kw", 180_000, "likely in watts"),
        ("bank.soc", 72, "likely in percent"),
        ("diesel.running", 0.5, "not a flag"),
        ("bank.kw", float("nan"), "NaN is not a finite number"),
        ("bank.kw", float("inf"), "Infinity is not a finite number"),
        ("bank.kw", "fault", "'fault' is not a number"),
        ("town.kw", -3, "check the sign"),
        ("bank.max_charge_kw", -80, "a limit is positive"),
        ("bank.max_charge_kw", float("inf"), "Infinity is not a finite number"),
        ("grid.export_total_kwh", -5000, "a running total is positive"),
        ("diesel.running", "auto", "not a flag"),
        (PRICE, 0.2, "not a point that is measured"),
    ],
)
def test_a_wrong_value_is_listed_and_the_rest_are_kept(send, point, value, reason):
    result = send({"site.frequency_hz": 50.01, point: value})
    assert kept(result) == {"site.frequency_hz": [50.01]}
    (rejection,) = result.rejected
    assert rejection.point == point
    assert reason in rejection.reason


def test_a_reading_from_the_future_is_refused_but_a_late_one_is_not(send):
    assert "in the future" in send({LOAD: 1}, now_s=epoch(A) - 3600).rejected[0].reason
    assert send({LOAD: 1}, now_s=epoch(A) - 60).accepted == send({LOAD: 1}, now_s=epoch(A) + 10**6).accepted == 1


def test_tags_scale_turn_and_sum(send):
    tags = {"WT1.P": {"point": "wind.kw", "scale": 0.001}, "SoC": {"point": "bank.soc", "unit": "%"}}
    tags |= {name: {"point": LOAD, "scale": -1, "add": True} for name in ("L1", "L2")}
    result = send({"WT1.P": 1500, "SoC": 72, "L1": -1, "L2": -2}, site=make_site(tags=tags))
    assert kept(result) == {"wind.kw": [1.5], "bank.soc": [0.72], LOAD: [3]}


def test_a_one_way_point_slightly_below_zero_is_zero(send):
    points = [LOAD, "town.kw", "wind.wind_speed_m_s", "bank.max_charge_kw", "bank.voltage_v", "site.frequency_hz"]
    assert kept(send(dict.fromkeys(points, -0.05))) == {point: [0] for point in points}
    assert forecast({LOAD: [3, -0.05, 2]}).series[LOAD].tolist() == [3, 0, 2]


@pytest.mark.parametrize(("parts", "total"), [((1, 2, -3.05), [0]), ((60, 40, -102), [0]), ((-1, -1, -1), None)])
def test_a_sum_may_be_as_far_below_zero_as_its_meters_err(send, parts, total):
    site = make_site(tags={name: {"point": LOAD, "add": True} for name in "PQR"})
    result = send(dict(zip("PQR", parts, strict=True)), site=site)
    assert kept(result).get(LOAD) == total
    assert total or "check the sign" in result.rejected[0].reason


def test_limits_of_any_size_totals_and_words_for_local_control(send):
    tags = {"E1": {"point": "town.total_kwh", "unit": "Wh"}, "E2": {"point": "grid.import_total_kwh", "scale": 10}}
    values = {"E1": 123_456_500, "E2": 7, "wind.total_kwh [MWh]": 2.5, "bank.charge_total_kwh": 9e9}
    values |= {"diesel.max_kw": 0, "grid.max_export_kw": 999_999_999, "bank.max_charge_kw": 3.4e38}
    result = send(values | {"diesel.remote": "Manual", "bank.remote": "AUTO"}, site=make_site(tags=tags))
    assert [values[0] for values in kept(result).values()] == [123_456.5, 70, 2500, 9e9, 0, 999_999_999, 1e9, 0, 1]


def test_a_total_stays_a_total_at_any_step():
    result = measure(table("time,town.total_kwh [Wh]", stamps(20, 5), [*range(9000, 27000, 1000), 0, 1000]))
    assert (kept(result), result.report.warnings) == ({"town.total_kwh": [*range(9, 27), 0, 1]}, [])


@pytest.mark.parametrize("tag", ["town.total", "Town.Total_kWh", "town.total_kwh", "town.total [kWh]"])
def test_a_tag_keeps_a_column_that_is_named_like_a_total(tag):
    result = measure(table("time,town.total_kwh", stamps(2, 15), [5, 6]), site=make_site(tags={tag: "town.kw"}))
    assert kept(result) == {"town.kw": [20, 24]}


def test_a_loose_name_is_no_limit_or_total():
    result = measure(f"time,Load,diesel.max [kW],town.total (kW),town.total kWh\n{A},1,2,3,4\n")
    assert (kept(result), result.rejected, len(result.report.ignored)) == ({LOAD: [1]}, [], 3)


def test_a_blank_limit_is_neither_filled_nor_a_gap():
    text = table("time,Load,grid.max_export_kw,diesel.remote", stamps(5), [1] * 5, ["", 30, "", 10, ""], [""] * 4 + [0])
    for result in (read_forecast(SITE, text.encode()), read(text)):
        np.testing.assert_equal(result.series["grid.max_export_kw"], [np.nan, 30, np.nan, 10, np.nan])
    assert read(text).series["diesel.remote"].tolist() == [1, 1, 1, 1, 0]


@pytest.mark.parametrize("as_file", [False, True])
def test_readings_come_out_in_order_and_each_time_once(as_file):
    times, values = [C, A, B, A, B], [3, 1, 2, 1, 9]
    records = [{"time": when, "values": {"Load": kw}} for when, kw in zip(times, values, strict=True)]
    result = measure(table("time,Load", times, values) if as_file else records)
    assert result.readings[LOAD].times_s.tolist() == [epoch(when) for when in (A, B, C)]
    assert kept(result) == {LOAD: [1, 2, 3]}
    assert [(each.time, each.value) for each in result.rejected] == [(B, 9)]


def test_a_broken_record_costs_only_itself():
    values = {
        "Load": None,
        "town.demnd_kw": 1,
        "bank.kw": True,
        "wind.kw": {"value": 1, "quality": "Bad"},
        "diesel.kw": 10**400,
    }
    result = measure(
        [7, {"time": "noon", "values": {"Load": 1}}, {"time": A, "values": values | {"diesel.running": True}}]
    )
    assert kept(result) == {"diesel.running": [1]}
    assert result.rejected_count == 7
    assert f"the nearest is '{LOAD}'" in result.rejected[3].reason


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "Good", "Uncertain"),
        ("Quality", 192, 0),
        ("Validity", 1, 2),
        ("StatusCode", 0, 2147483648),
        ("valid", "true", "false"),
    ],
)
def test_a_value_of_bad_quality_is_listed(heading, good, bad):
    result = measure(f"tag,time,value,{heading}\nLoad,{A},1,{good}\nLoad,{B},2,{bad}\n")
    assert kept(result) == {LOAD: [1]}
    assert [(each.point, each.time) for each in result.rejected] == [(LOAD, B)]


def test_the_option_names_a_systems_own_good_marks():
    text = f"tag,time,value,quality\nLoad,{A},1,0\nLoad,{B},2,1\n"
    assert kept(measure(text, options=ReadOptions(good_quality=["0"]))) == {LOAD: [1]}


def test_measurements_are_never_filled_in_and_a_bad_row_costs_only_itself():
    result = measure(f"time,Load\n{A},1\n{B},\n2026-13-01 00:00,2\n{C},3\n")
    assert kept(result) == {LOAD: [1, 3]}
    assert "line 4" in result.rejected[0].reason
    assert not result.report.gaps[0].filled


def test_rejections_are_counted_beyond_those_listed():
    result = measure(table("time,Load", stamps(1500, 1), [-1] * 1500))
    assert (result.accepted, len(result.rejected), result.rejected_count) == (0, 1000, 1500)


def test_a_forecast_keeps_zeros_and_leaves_a_missing_tail_unknown():
    upload = forecast({"Load": [0, 1, 2], PRICE: [0.1, 0.2]}, issued_at="2026-06-14T12:00")
    assert upload.issued_at_s == epoch("2026-06-14T12:00+02:00")
    assert upload.series[LOAD].tolist() == [0, 1, 2]
    np.testing.assert_equal(upload.series[PRICE], [0.1, 0.2, np.nan])
    assert [(gap.point, gap.start, gap.filled) for gap in upload.report.gaps] == [(PRICE, C, False)]


@pytest.mark.parametrize(
    ("value", "word"), [(float("nan"), "NaN"), (float("inf"), "Infinity"), (-5, "negative"), (5e4, "implausible")]
)
def test_a_wrong_value_in_a_forecast_is_refused_by_point_and_time(value, word):
    with pytest.raises(InputError, match=f"{LOAD} at 2026-06-15T01:00.*{word}"):
        forecast({LOAD: [1, value, 3]})
    with pytest.raises(InputError, match=f"line 3, {LOAD} at 2026-06-15T01:00.*{word}"):
        read_forecast(SITE, table("time,Load", [A, B, C], [1, value, 3]).encode())


@pytest.mark.parametrize(
    ("series", "fields", "cause"),
    [
        ({"town.demand": [1]}, {}, "the nearest is 'town.demand_kw'"),
        ({"bank.soc": [1]}, {}, "not a point that is forecast"),
        ({LOAD: []}, {}, "has no values"),
        ({LOAD: [True]}, {}, "is not a number"),
        ({LOAD: [1]}, {"step_minutes": 0}, "greater than 0"),
        ({LOAD: [1]}, {"issued": A}, "the nearest known one is issued_at"),
        ({LOAD: [1]}, {"start": "2026-10-25T02:30"}, "give its offset"),
    ],
)
def test_a_wrong_forecast_body_is_refused(series, fields, cause):
    with pytest.raises(InputError, match=cause):
        forecast(series, **fields)


@pytest.mark.parametrize("value", [52, 52.5, -0.0, -0.01, -52, 52_000.0, 10**400, float("nan"), True, "52", None])
def test_a_point_that_has_come_before_is_judged_as_a_new_one_is(value):
    records = [{"time": time, "values": {LOAD: given}} for time, given in ((A, value), (B, 1.0), (B, value))]
    heard = make_site()
    measure({"time": A, "values": {LOAD: 1}}, heard)
    wrapped = [{**each, "values": {LOAD: {"value": each["values"][LOAD]}}} for each in records]
    results = measure(records, heard), read_records(heard, records), measure(wrapped, make_site())
    assert len({repr((kept(result), result.rejected)) for result in results}) == 1
