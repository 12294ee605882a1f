"""The whole service with its feed running: what the dispatch makes of the forecasts, and of their failing."""

import time

import numpy as np
import pytest

from app.model.setpoints import OLD_WEATHER
from tests.service.rig import STEP_S, Rig, iso, ok, seconds
from tests.service.servers import ServerProcess, eventually
from tests.weather.bench import MIDNIGHT_S, PV, TURBINE, document
from tests.weather.host import (
    HOUR_S,
    Host,
    changing,
    dripping,
    nulls,
    refusing,
    sending,
    silent,
    solar_noon_s,
    sunlight_w_m2,
    well,
)

pytestmark = pytest.mark.slow

KEY = "a-weather-key-for-tests"
IDEAL_PV = PV | {"temperature_coefficient_per_c": 0}


@pytest.fixture
def client(start, sqlite_url, host):
    host.wall.now_s = MIDNIGHT_S + 9 * HOUR_S
    with start(sqlite_url, host.wall, weather_url=host.url) as running:
        yield running


def running_site(client, now_s, *renewables, **changes):
    rig = Rig(client, int(now_s), clock="wall", **document(*renewables, **changes))
    rig.forecast(start_s=rig.time_s // HOUR_S * HOUR_S)
    rig.report()
    return rig


def decided(rig, wanted):
    def found():
        answer = rig.client.get(f"{rig.path}/setpoints")
        return answer.status_code == 200 and wanted(answer.json()) and answer.json()

    return eventually(found)


def issues(rig):
    return rig.client.service.caches.find(rig.id).issues


def weather_alarms(rig):
    return [alarm for alarm in rig.get("status")["alarms"] if alarm["code"] == OLD_WEATHER]


def planned_kw(rig, point):
    plan = rig.get("schedule")
    return np.array([seconds(each) for each in plan["times"]]), np.array(plan["series"][point])


@pytest.mark.parametrize(("latitude", "longitude", "azimuth"), [(48.1, 11.6, 0), (-33.9, 18.4, 180)])
def test_the_dispatch_counts_on_the_sun_and_its_plan_peaks_at_solar_noon(client, host, latitude, longitude, azimuth):
    rig = running_site(client, host.wall(), IDEAL_PV, latitude=latitude, longitude=longitude)
    setpoints = decided(rig, lambda found: found["expected"]["pv.kw"] > 0)
    light_w_m2 = sunlight_w_m2(latitude, longitude, 35, azimuth, rig.time_s + np.arange(30, HOUR_S, 60)).mean()
    assert setpoints["expected"]["pv.available_kw"] == pytest.approx(light_w_m2 / 10, abs=0.1)
    times_s, kw = eventually(lambda: (plan := planned_kw(rig, "pv.available_kw"))[1].any() and plan)
    assert 0 <= solar_noon_s(longitude, MIDNIGHT_S) - times_s[kw.argmax()] <= HOUR_S


def test_a_power_that_is_sent_stands_before_the_weather_for_as_far_as_it_goes(client, host):
    rig = running_site(client, host.wall())
    sent = {"start": iso(rig.time_s), "step_minutes": 60, "series": {"pv.available_kw": [5, 5, 5]}}
    ok(rig.post("forecasts", sent))
    eventually(lambda: issues(rig) == 3)
    host.wall.now_s += HOUR_S
    eventually(lambda: issues(rig) == 4)
    ok(rig.post("schedule"))
    times_s, kw = planned_kw(rig, "pv.available_kw")
    beyond = times_s >= rig.time_s + 3 * HOUR_S
    assert kw[~beyond] == pytest.approx(5) and kw[beyond][0] > 50


def test_an_hourly_issue_brings_a_new_schedule_only_if_it_has_news(client, host):
    def causes_after_an_hour(behaviour):
        host.behaviour, count = behaviour, issues(rig)
        before = rig.get("events")[0]["id"]
        host.wall.now_s += HOUR_S
        eventually(lambda: issues(rig) > count)
        for _ in range(2):  # a schedule that is slow to come is taken up by the next step
            host.wall.now_s += STEP_S
            decided(rig, lambda found: found["valid_from"] == iso(host.wall()))
        new = [event["message"] for event in rig.get("events") if event["id"] > before]
        return [message for message in new if "a new forecast" in message]

    host.wall.now_s = MIDNIGHT_S + 6 * HOUR_S
    rig = running_site(client, host.wall(), PV, TURBINE)
    eventually(lambda: issues(rig) == 2)
    decided(rig, lambda found: found["expected"]["turbine.available_kw"] > 0)
    ok(rig.post("schedule"))
    assert causes_after_an_hour(well) == []
    assert causes_after_an_hour(changing(temperature_2m=lambda values: [each + 1.5 for each in values])) == []
    assert causes_after_an_hour(changing(global_tilted_irradiance=lambda values: [each / 2 for each in values]))


FAULTS = [
    refusing(400),
    refusing(503),
    changing(global_tilted_irradiance=nulls),
    sending(b'{"hourly": {"ti'),
    changing(global_tilted_irradiance=lambda values: [1e9] * len(values)),
    silent,
    dripping(b"HTTP/1.1 200 OK\r\n\r\n"),
]


def test_errors_nulls_and_slow_or_garbled_answers_each_leave_the_dispatch_on_time(client, host, monkeypatch):
    """The slow calls are never given up here, so a dispatch that waited for one would never come."""
    monkeypatch.setattr("app.service.weather.open_meteo.DEADLINE_SECONDS", 3000)
    host.behaviour = lambda call, body: FAULTS[round(float(call.query["longitude"]))](call, body)
    rigs = [running_site(client, host.wall(), longitude=number) for number in range(len(FAULTS))]
    eventually(lambda: len(host.calls) == len(FAULTS))
    for _ in range(3):
        host.wall.now_s += STEP_S
        for rig in rigs:
            assert decided(rig, lambda found: found["valid_from"] == iso(host.wall()))["source"] == "optimizer"
    eventually(lambda: all(weather_alarms(rig) for rig in rigs[:5]))


def test_ems_serve_fetches_by_itself_and_shows_the_key_nowhere(tmp_path):
    def echoing(call, body):
        if float(call.query["latitude"]) < 0:
            call.send({"error": True, "reason": f"{call.query['apikey']} may not ask {call.path}"}, 400)
        else:
            call.send(body, headers={"Content-Location": call.path})

    with Host() as host, ServerProcess(tmp_path, weather_url=host.url, weather_key=KEY, log_level="debug") as server:
        host.behaviour = echoing
        good, bad = (running_site(server.client, time.time(), latitude=latitude) for latitude in (48, -48))
        eventually(lambda: "pv.irradiance_w_m2" in good.get("history", kind="forecasts")["series"])
        eventually(lambda: "may not ask" in server.log_path.read_text())
        routes = ["/v1/sites", "/v1/events", "/metrics", bad.path, f"{bad.path}/status", f"{bad.path}/events"]
        shown = "".join(server.client.get(route).text for route in routes)
    assert {call["apikey"] for call in host.calls} == {KEY}
    assert KEY not in shown and [path.name for path in tmp_path.iterdir() if KEY.encode() in path.read_bytes()] == []
