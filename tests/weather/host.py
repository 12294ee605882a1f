"""A stand-in for Open-Meteo on loopback, written to its documented format. It shares no code with the product."""

import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np

HOUR_S, DAY_S = 3600, 86400


def year_angle(times_s):
    return 2 * np.pi * times_s / (365.2425 * DAY_S)


def solar_noon_s(longitude, midnight_s):
    """Spencer's equation of time."""
    b = year_angle(midnight_s)
    terms = 0.000075 + 0.001868 * np.cos(b) - 0.032077 * np.sin(b) - 0.014615 * np.cos(2 * b) - 0.04089 * np.sin(2 * b)
    return midnight_s + DAY_S / 2 - 240 * longitude - 60 * 229.2 * terms


def sunlight_w_m2(latitude, longitude, tilt, azimuth, times_s):
    """Cooper's declination, and the angle of incidence for an azimuth from the south that is positive to the west."""
    d = np.radians(23.45 * np.sin(year_angle(times_s + 285 * DAY_S)))
    w = 2 * np.pi * (times_s - solar_noon_s(longitude, times_s // DAY_S * DAY_S)) / DAY_S
    p, b, g = np.radians([latitude, tilt, azimuth])
    up = np.cos(p) * np.cos(d) * np.cos(w) + np.sin(p) * np.sin(d)
    south = np.sin(p) * np.cos(d) * np.cos(w) - np.cos(p) * np.sin(d)
    facing = up * np.cos(b) + np.sin(b) * (south * np.cos(g) + np.cos(d) * np.sin(w) * np.sin(g))
    return np.maximum(up, 0) ** 0.3 * (850 * np.maximum(facing, 0) + 50 * (1 + np.cos(b)))


def air_c(times_s):
    return 15 + 8 * np.sin(2 * np.pi * times_s / DAY_S)


def wind_m_s(height_m, times_s):
    """The log law, over a roughness of 0.1 m."""
    return (1.2 + 0.4 * np.sin(2 * np.pi * times_s / DAY_S)) * np.log(height_m / 0.1)


def sunny(query, now_s):
    stamps_s = int(now_s) // DAY_S * DAY_S + HOUR_S * np.arange(24 * int(query.get("forecast_days", 7)))
    assert (query["timeformat"], query["timezone"]) == ("unixtime", "GMT")
    place = [float(query[name]) for name in ("latitude", "longitude", "tilt", "azimuth")]
    assert 0 <= place[2] <= 90 and -180 <= place[3] <= 180
    hour_before_s = (stamps_s[:, None] - np.arange(30, HOUR_S, 60)).ravel()
    unit, factor = ("m/s", 1) if query.get("wind_speed_unit") == "ms" else ("km/h", 3.6)
    known = {
        "global_tilted_irradiance": ("W/m²", sunlight_w_m2(*place, hour_before_s).reshape(-1, 60).mean(axis=1)),
        "temperature_2m": ("°C", air_c(stamps_s)),
        **{f"wind_speed_{m}m": (unit, factor * wind_m_s(m, stamps_s)) for m in (10, 80, 120, 180)},
    }
    names = query["hourly"].split(",")
    return {
        **{"latitude": place[0], "longitude": place[1], "utc_offset_seconds": 0, "timezone": "GMT"},
        "hourly_units": {"time": "unixtime", **{name: known[name][0] for name in names}},
        "hourly": {"time": stamps_s.tolist(), **{name: known[name][1].round(1).tolist() for name in names}},
    }


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        host, address = self.server, urlsplit(self.path)
        self.query = dict(parse_qsl(address.query))
        host.calls.append({"path": address.path, "at_s": host.wall(), **self.query})
        with suppress(ConnectionError):
            host.behaviour(self, sunny(self.query, host.wall()))

    def send(self, body, status=200, headers=()):
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"Content-Type": "application/json", "Content-Length": len(data), **dict(headers)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


class Host(ThreadingHTTPServer):
    """`behaviour(call, body)` answers a call, given the body that a sunny day has."""

    def __init__(self, wall=time.time):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.wall, self.calls, self.behaviour = wall, [], well
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


def well(call, body):
    call.send(body)


def refusing(status, reason="No", **headers):
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return lambda call, _: call.send({"error": True, "reason": reason}, status, named)


def sending(data):
    return lambda call, _: call.send(data)


def changing(units=(), **changes):
    """Each of `changes` makes a variable's new list from its old one."""

    def behave(call, body):
        body["hourly"] |= {name: change(body["hourly"][name]) for name, change in changes.items()}
        body["hourly_units"] |= dict(units)
        call.send(body)

    return behave


def nulls(values):
    return [None] * len(values)


def silent(call, _):
    call.server.closing.wait()


def dripping(beginning):
    def behave(call, _):
        call.wfile.write(beginning)
        while not call.server.closing.wait(0.02):
            call.wfile.write(b"0")

    return behave
