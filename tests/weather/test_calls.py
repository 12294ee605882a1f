"""One call: where it goes, and what is made of each kind of answer."""

import gzip
import json
import logging
import os
import socket
import traceback
from email.utils import formatdate
from urllib.parse import quote_plus

import numpy as np
import pytest

from app.model.errors import InputError
from app.service.service import Service
from app.service.settings import ServiceSettings
from app.service.weather import open_meteo
from app.service.weather.answers import FetchError
from app.service.weather.open_meteo import OpenMeteo
from app.store.queries.weather import Aspect
from tests.weather.host import DAY_S, changing, dripping, nulls, refusing, sending, silent

KEY = "s3cr3t/k+y"


def fetch(host, behaviour=None, **settings):
    host.behaviour = behaviour or host.behaviour
    caller = OpenMeteo(ServiceSettings(**{"weather_url": host.url, **settings}))
    return caller.fetch(Aspect(48.1, 11.6, 35, 180), host.wall())


def failure(host, behaviour=None, **settings):
    with pytest.raises(FetchError) as raised:
        fetch(host, behaviour, **settings)
    return raised.value


def test_the_default_address_follows_the_key_and_no_test_has_it():
    assert OpenMeteo(ServiceSettings(weather_url=None)).url == "https://api.open-meteo.com/v1/forecast"
    paid = OpenMeteo(ServiceSettings(weather_url=None, weather_key=KEY))
    assert paid.url == "https://customer-api.open-meteo.com/v1/forecast"
    assert ServiceSettings().weather_url == os.environ["EMS_WEATHER_URL"]
    assert OpenMeteo(ServiceSettings()).url.host == "127.0.0.1"


@pytest.mark.parametrize("ending", ["", "/", "/v1/forecast", "/v1/forecast/", "/meteo", "/meteo/v1/forecast"])
def test_the_address_may_have_the_path_or_not(host, ending):
    fetch(host, weather_url=host.url + ending)
    assert [call["path"] for call in host.calls] == ["/meteo" * ("meteo" in ending) + "/v1/forecast"]
    assert "apikey" not in host.calls[0]


@pytest.mark.parametrize(
    "url",
    [
        *("hunter2", "localhost:8080/hunter2", "ftp://me:hunter2@localhost", "http:///hunter2", "http://me:hunter2"),
        *("http://[hunter2", "http://local host/hunter2", "http://localhost:99999/hunter2", "http://xn--/hunter2"),
        *("http://localhost/v1/forecast?apikey=hunter2", "http://localhost#hunter2", "http://local\nhost/hunter2"),
    ],
)
def test_a_bad_address_is_refused_at_the_start_and_not_repeated(url, sqlite_url):
    with pytest.raises(InputError, match=r"^EMS_WEATHER_URL: ") as raised:
        Service(ServiceSettings(database_url=sqlite_url, weather_url=url))
    assert "hunter2" not in "".join(traceback.format_exception(raised.value))


def test_other_units_are_converted(host):
    asked = fetch(host)
    in_others = changing(
        {"wind_speed_10m": "km/h", "wind_speed_80m": "kn", "wind_speed_120m": "mp/h", "temperature_2m": "°F"},
        wind_speed_10m=lambda values: [3.6 * each for each in values],
        wind_speed_80m=lambda values: [1.94384 * each for each in values],
        wind_speed_120m=lambda values: [2.23694 * each for each in values],
        temperature_2m=lambda values: [1.8 * each + 32 for each in values],
    )
    for name, column in fetch(host, in_others).values.items():
        assert column == pytest.approx(asked[name], abs=1e-3)


def test_a_variable_of_nulls_needs_no_unit(host):
    answer = fetch(host, changing({"wind_speed_180m": "undefined"}, wind_speed_180m=nulls))
    assert np.isnan(answer["wind_speed_180m"]).all() and np.isfinite(answer["wind_speed_120m"]).all()


def one(value):
    return lambda values: [*values[:30], value, *values[31:]]


def cut_short(call, body):
    call.send(json.dumps(body).encode()[:500], headers={"Content-Length": 9000})


def packed(call, body):
    call.send(gzip.compress(json.dumps(body).encode()), headers={"Content-Encoding": "gzip"})


BAD_ANSWERS = {
    "empty": (sending(b""), "not JSON"),
    "a page": (sending(b"<html>Sign in</html>"), "not JSON"),
    "not text": (sending(bytes(range(256))), "not JSON"),
    "deep": (sending(b"[" * 100_000), "not JSON"),
    "packed": (packed, "not JSON"),
    "a list": (sending([]), "no forecast: its body"),
    "no hours": (sending({"error": True}), "no forecast: hourly: field required"),
    "no times": (sending({"hourly": {}}), "not a run of hours"),
    "huge": (sending(b" " * 2_000_000), "larger than 500 kB"),
    "cut short": (cut_short, "broke off"),
    "not HTTP": (lambda call, _: call.wfile.write(b"hello\r\n\r\n"), "broke off"),
    "hung up": (lambda *_: None, "broke off"),
    "text": (changing(temperature_2m=one("12")), "no forecast: temperature_2m"),
    "a flag": (changing(temperature_2m=one(True)), "no forecast: temperature_2m"),
    "infinite": (changing(wind_speed_80m=one(float("inf"))), "no forecast: wind_speed_80m"),
    "short": (changing(wind_speed_80m=lambda values: values[1:]), "119 values of wind_speed_80m for 120 times"),
    "a null time": (changing(time=one(None)), "not a run of hours"),
    "backwards": (changing(time=lambda times: times[::-1]), "not a run of hours"),
    "milliseconds": (changing(time=lambda times: [1000 * each for each in times]), "not a run of hours"),
    "last week": (changing(time=lambda times: [each - 7 * DAY_S for each in times]), "not for the coming days"),
    "next year": (changing(time=lambda times: [each + 365 * DAY_S for each in times]), "not for the coming days"),
    "a stand-in value": (changing(temperature_2m=one(-999)), "temperature_2m of -999 °C cannot be true"),
    "two suns": (changing(global_tilted_irradiance=one(2500)), "of 2500 W/m² cannot be true"),
    "wind below 0": (changing(wind_speed_10m=one(-1)), "of -1 m/s cannot be true"),
    "a unit": (changing({"global_tilted_irradiance": "MJ/m²"}), "in an unknown unit"),
    "400": (refusing(400, "Latitude must be\nin range"), "answered 400: Latitude must be in range"),
    "a proxy's 502": (lambda call, _: call.send(b"<h1>Bad gateway</h1>", 502), "answered 502"),
}


@pytest.mark.parametrize("name", BAD_ANSWERS)
def test_a_bad_answer_is_refused_with_its_cause(host, name):
    behaviour, cause = BAD_ANSWERS[name]
    error = failure(host, behaviour)
    assert cause in str(error) and not error.slow_down


def test_a_host_that_is_not_there(host):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "cannot be reached" in str(failure(host, weather_url=f"http://127.0.0.1:{closed.getsockname()[1]}"))


@pytest.mark.parametrize(
    "behaviour", [silent, dripping(b"HTTP/1.1 200 OK\r\nX-Slow: "), dripping(b"HTTP/1.1 200 OK\r\n\r\n")]
)
def test_an_answer_that_never_ends_is_given_up(host, behaviour, monkeypatch):
    monkeypatch.setattr(open_meteo, "DEADLINE_SECONDS", 0.15)
    assert str(failure(host, behaviour)) == "no whole answer came in 0.15 s"


def test_retry_after_is_seconds_or_a_date(host):
    date = formatdate(host.wall() + 90, usegmt=True)
    for header, wait_s in {"120": 120, date: 90, "9" * 30: DAY_S, "-5": 0, "soon": 0}.items():
        error = failure(host, refusing(503, Retry_After=header))
        assert (error.wait_s, error.slow_down) == (wait_s, wait_s > 0)
    assert failure(host, refusing(429)).slow_down


ECHOES = {
    "in a reason": lambda call, _: call.send({"reason": f"{call.query['apikey']} is wrong in {call.path}"}, 400),
    "at a reason's cut": lambda call, _: call.send({"reason": "x" * 193 + quote_plus(call.query["apikey"])}, 400),
    "in a redirect": lambda call, _: call.send(b"", 301, {"Location": call.server.url + call.path}),
    "as the status": lambda call, _: call.wfile.write(call.path.encode() + b"\r\n\r\n"),
    "as a name": lambda call, _: call.send({"hourly": {call.query["apikey"]: call.path}}),
    "as a unit": changing({"temperature_2m": KEY}),
}


@pytest.mark.parametrize("name", ECHOES)
def test_a_key_that_is_echoed_reaches_no_log_or_error(host, name, caplog):
    caplog.set_level(logging.DEBUG)
    error = failure(host, ECHOES[name], weather_key=KEY)
    assert [call["apikey"] for call in host.calls] == [KEY]
    assert "s3cr3t" not in "".join(traceback.format_exception(error)) + caplog.text
