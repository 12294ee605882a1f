"""When calls are made, and by whom: sharing, back-off, the limits, the alarm, restarts and replicas."""

from collections import Counter

import numpy as np
import pytest

from app.service.sites.configuring import delete_site
from app.service.weather import calls
from tests.service.servers import eventually
from tests.weather.bench import PV, TURBINE
from tests.weather.host import DAY_S, HOUR_S, changing, nulls, refusing, silent, well


def gaps_s(host):
    return np.diff([call["at_s"] for call in host.calls]).tolist()


def put_fleet(bench, count):
    for number in range(count):
        bench.put(f"site-{number}", longitude=number)


def test_nothing_is_fetched_unless_a_site_on_the_wall_clock_asks(bench, host):
    bench.put("plain", weather=None)
    bench.put("simulated", clock="simulated")
    bench.spend(2 * HOUR_S, every_s=600)
    assert host.calls == [] and bench.alarm("simulated") is None


@pytest.mark.slow
def test_a_site_is_served_at_once_then_hourly_until_it_stops_asking(bench, host):
    bench.put("a")
    bench.put("b", latitude=10)
    bench.settle()
    first_s = bench.clock()
    delete_site(bench.service, bench.row("b"), "test")
    bench.spend(3 * HOUR_S, every_s=300)
    bench.put("a", weather=None)
    bench.spend(3 * HOUR_S, every_s=600)
    assert bench.issue_times_s("a") == [first_s + hours * HOUR_S for hours in range(4)] and len(host.calls) == 5


@pytest.mark.parametrize(
    ("first", "second", "requests"),
    [
        ((47.9990, 11.9990), (48.0010, 12.0010), 1),
        ((48.0490, 11.0490), (48.0510, 11.0510), 1),
        ((-16.8, 179.998), (-16.8, -179.998), 1),
        ((78.2, 15.60), (78.2, 15.66), 1),
        ((0.0, 15.60), (0.0, 15.66), 2),
        ((48.0, 11.0), (48.05, 11.0), 2),
    ],
)
def test_neighbours_share_wherever_grid_lines_fall(bench, host, first, second, requests):
    for name, (latitude, longitude) in {"a": first, "b": second}.items():
        bench.put(name, latitude=latitude, longitude=longitude)
        bench.settle(60)
        assert "pv.irradiance_w_m2" in bench.forecast(name)
    assert len(host.calls) == requests
    bench.settle(HOUR_S)
    assert len(host.calls) == 2 * requests and len(bench.issue_times_s("b")) == 2


def test_a_change_is_served_at_once_and_costs_a_call_only_for_a_new_orientation(bench, host):
    bench.put("a", PV, TURBINE)
    bench.put("windy", TURBINE | {"hub_height_m": 50})
    bench.settle()
    low = bench.forecast("a")
    bench.put("a", PV, TURBINE | {"hub_height_m": 100})
    bench.settle()
    assert len(host.calls) == 1 and "turbine.wind_speed_m_s" in bench.forecast("windy")
    assert (bench.forecast("a")["turbine.wind_speed_m_s"] > 1.4 * low["turbine.wind_speed_m_s"]).all()
    bench.put("a", PV | {"tilt_deg": 5})
    bench.settle()
    assert [call["tilt"] for call in host.calls] == ["35", "5"]
    assert bench.forecast("a")["pv.irradiance_w_m2"].max() < 0.9 * low["pv.irradiance_w_m2"].max()


def test_a_slow_answer_holds_up_no_other_site_and_no_stop(bench, host):
    host.behaviour = lambda call, body: (silent if float(call.query["latitude"]) > 0 else well)(call, body)
    bench.put("slow")
    bench.put("quick", latitude=-30)
    eventually(lambda: bench.service.weather.do_round() and bench.issue_times_s("quick"))
    bench.service.stop()


@pytest.mark.slow
@pytest.mark.parametrize("behaviour", [refusing(503), refusing(400), changing(global_tilted_irradiance=nulls)])
def test_failures_back_off_and_a_forecast_that_never_came_is_an_alarm(bench, host, behaviour):
    host.behaviour = behaviour
    bench.put("a")
    bench.spend(30, every_s=10)
    assert bench.alarm("a") is None
    bench.spend(280, every_s=10)
    assert gaps_s(host) == [10, 20, 40, 80] and bench.alarm("a").message.startswith(
        "no weather forecast has come for pv: "
    )
    host.behaviour = well
    bench.settle(10)
    assert bench.alarm("a") is None and np.isfinite(bench.forecast("a")["pv.irradiance_w_m2"]).all()


def test_the_alarm_gives_the_hosts_reason_without_the_key(new_bench, host):
    host.behaviour, bench = refusing(400, "The key hunter2 has expired"), new_bench(weather_key="hunter2")
    bench.put("a")
    bench.spend(60, every_s=30)
    assert bench.alarm("a").message.endswith("answered 400: The key [key] has expired")


def test_nulls_in_what_a_site_does_not_need_are_no_failure_of_its(bench, host):
    host.behaviour = changing(global_tilted_irradiance=nulls)
    bench.put("windy", TURBINE)
    bench.spend(60, every_s=20)
    bench.put("sunny", PV | {"tilt_deg": 0})
    bench.spend(60, every_s=20)
    assert len(host.calls) == 1 and bench.alarm("windy") is None and "nulls" in bench.alarm("sunny").message


@pytest.mark.slow
def test_an_old_forecast_is_one_alarm_that_lasts_through_edits_until_the_site_stops_asking(bench, host):
    bench.put("a", timezone="Europe/Berlin")
    bench.settle()
    host.behaviour = refusing(503, "Overloaded")
    bench.spend(3 * HOUR_S - 600, every_s=600)
    assert bench.alarm("a") is None
    bench.settle(600)
    opened = bench.alarm("a")
    assert opened.message == (
        "the weather forecast for pv is from 2026-03-10T01:16:40+01:00: the host answered 503: Overloaded"
    )
    bench.put("a", PV | {"tilt_deg": 10})
    bench.settle()
    assert bench.alarm("a").id == opened.id
    bench.put("a", weather=None)
    bench.settle()
    assert bench.alarm("a") is None and bench.logged("a") == ["cleared", "alarm"]


@pytest.mark.slow
@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_stops_every_call_even_over_a_restart(new_bench, host, status):
    host.behaviour = refusing(status, Retry_After=600)
    first = new_bench()
    first.put("a")
    first.settle()
    first.service.stop()
    host.behaviour, second = well, new_bench()
    second.put("b", latitude=10)
    second.spend(540, every_s=60)
    assert len(host.calls) == 1 and "pause" in second.alarm("b").message
    second.settle(60)
    assert len(host.calls) == 3 and (second.alarm("a"), second.alarm("b")) == (None, None)


def test_a_new_key_need_not_wait_out_the_old_ones_pause(new_bench, host):
    host.behaviour = refusing(429, Retry_After=DAY_S)
    free = new_bench()
    free.put("a")
    free.settle()
    free.service.stop()
    host.behaviour, paid = well, new_bench(weather_key="bought")
    paid.spend(10)
    assert len(paid.issue_times_s("a")) == 1


@pytest.mark.slow
def test_a_host_that_is_down_gets_one_call_a_minute_from_the_whole_fleet(bench, host):
    host.behaviour = refusing(503)
    put_fleet(bench, 20)
    bench.settle()
    bench.spend(600)
    assert len(host.calls) == 20 + 10
    host.behaviour = well
    bench.spend(120)
    assert all(len(bench.issue_times_s(f"site-{number}")) == 1 for number in range(20))


@pytest.mark.slow
def test_a_large_fleet_is_paced_and_fetched_less_often_to_stay_within_the_days_calls(bench, host, monkeypatch):
    monkeypatch.setattr(calls, "CALLS_PER_DAY", 100)
    put_fleet(bench, 20)
    bench.service.weather.do_round()
    eventually(lambda: len(host.calls) == 4)
    bench.spend(DAY_S - HOUR_S, every_s=600)
    assert set(Counter(call["longitude"] for call in host.calls).values()) == {4}
    assert [number for number in range(20) if bench.alarm(f"site-{number}")] == []


@pytest.mark.slow
def test_the_days_count_holds_over_a_restart_and_a_key_lifts_it(new_bench, host, monkeypatch):
    monkeypatch.setattr(calls, "CALLS_PER_DAY", 3)
    first = new_bench()
    put_fleet(first, 5)
    first.spend(20)
    second = new_bench()
    second.spend(60, every_s=30)
    assert len(host.calls) == 3 and "calls are used up" in second.alarm("site-4").message
    new_bench(weather_key="bought").settle()
    assert len(second.issue_times_s("site-4")) == 1 and second.alarm("site-4") is None


@pytest.mark.slow
def test_a_restart_fetches_only_what_is_due_and_a_long_stop_is_no_alarm(new_bench, new_database, host):
    url = new_database()
    first = new_bench(url)
    put_fleet(first, 6)
    first.settle()
    first.service.stop()
    second = new_bench(url)
    second.settle(1800)
    assert len(host.calls) == 6 and len(second.issue_times_s("site-5")) == 1
    second.service.stop()
    third = new_bench(url)
    third.settle(DAY_S)
    assert len(host.calls) == 12 and third.logged("site-5") == []


def test_a_clock_that_is_set_back_does_not_stall_the_feed(bench, host):
    bench.put("a")
    bench.settle()
    bench.settle(-30 * DAY_S)
    bench.settle(HOUR_S)
    assert gaps_s(host) == [-30 * DAY_S, HOUR_S]


@pytest.mark.slow
def test_one_replica_fetches_and_the_other_takes_over_when_it_dies(new_bench, postgres, host):
    url = postgres.new_database()
    one, other = new_bench(url, weather_key="one"), new_bench(url, weather_key="other")
    one.put("a")
    for number in range(6):
        one.settle(5)
        other.put(f"site-{number}", longitude=number)
        other.settle()
    one.settle(5)
    assert [call["apikey"] for call in host.calls] == ["one"] * 7
    other.put("late", latitude=-5)
    other.spend(20)
    assert [call["apikey"] for call in host.calls[7:]] == ["other"]
    other.settle(HOUR_S)
    one.settle()
    assert [call["apikey"] for call in host.calls[8:]] == ["other"] * 8 and len(one.issue_times_s("a")) == 2
