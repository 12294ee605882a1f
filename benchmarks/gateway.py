"""`ems gateway run` between a real service and libmodbus devices: `python -m benchmarks.gateway [--part PART]`."""

import argparse
import random
import re
import struct
import tempfile
import time
from collections import deque
from contextlib import ExitStack
from datetime import UTC
from math import exp, floor
from pathlib import Path
from statistics import fmean

import psutil

from app.cli.shared import print_table
from app.model.times import to_iso
from tests.gateway.bench import FOLLOWING, gateway_process, on, site_on, until, write_file
from tests.gateway.peers import libmodbus_server
from tests.service.servers import ADMIN_KEY, ServerProcess

DEVICES = 50
RULES = {"step_minutes": 1, "strategy": "self-consumption"}
BUILDING = (
    # A building's controller, in four blocks of two tables: the point, table, address, type, scale and usual value.
    ("battery{}.kw", "input", 0, "int32", 0.001, -4),
    ("battery{}.kvar", "input", 2, "int32", 0.001, 1),
    ("battery{}.soc", "input", 8, "uint16", 0.001, 0.5),
    ("battery{}.voltage_v", "input", 9, "uint16", 0.1, 760),
    ("battery{}.max_charge_kw", "input", 14, "uint16", 0.1, 80),
    ("battery{}.max_discharge_kw", "input", 15, "uint16", 0.1, 100),
    ("battery{}.available", "input", 20, "uint16", 1, 1),
    ("battery{}.remote", "input", 21, "uint16", 1, 1),
    ("pv{}.kw", "input", 300, "float32", 1, 30),
    ("pv{}.available_kw", "input", 302, "float32", 1, 30),
    ("pv{}.irradiance_w_m2", "input", 310, "uint16", 1, 600),
    ("lights{}.kw", "input", 316, "float32", 1, 10),
    ("lights{}.demand_kw", "input", 318, "float32", 1, 10),
    ("pumps{}.kw", "input", 324, "float32", 1, 16),
    ("pumps{}.demand_kw", "input", 326, "float32", 1, 16),
    ("battery{}.charge_total_kwh", "holding", 3000, "uint32", 0.1, 52_000),
    ("battery{}.discharge_total_kwh", "holding", 3002, "uint32", 0.1, 47_000),
    ("pv{}.total_kwh", "holding", 3010, "uint64", 0.001, 91_000),
    ("lights{}.total_kwh", "holding", 3018, "uint32", 0.1, 33_000),
    ("pumps{}.total_kwh", "holding", 3020, "uint32", 0.1, 48_000),
)
BUILDING_SETPOINTS = {
    "battery{}.kw": {"table": "holding", "address": 200, "type": "int16", "scale": 0.1, "revert": {"seconds": 20}},
    "pv{}.limit_kw": {"table": "holding", "address": 204, "type": "uint16", "scale": 0.1},
}
PACKING = {"uint16": ">H", "int32": ">i", "uint32": ">I", "uint64": ">Q", "float32": ">f"}

LOW_KW, HIGH_KW = 20, 70
NEAR_KW = 0.02 * (HIGH_KW - LOW_KW)
"""The tie counts as in its band within this."""
INVERTER_S = 0.1
"""The time constant of the battery's answer to a set-point."""


def buildings_site():
    battery, numbers = FOLLOWING["batteries"][0] | {"follows_grid_meter": False}, range(DEVICES)
    return {
        "id": "buildings",
        "control": RULES,
        "grid": {"import_price": 0.3, "export_price": 0.05},
        "batteries": [battery | {"id": f"battery{n}"} for n in numbers],
        "renewables": [{"id": f"pv{n}", "kind": "solar", "rated_kw": 50} for n in numbers],
        "loads": [{"id": f"{kind}{n}", "max_kw": 40} for n in numbers for kind in ("lights", "pumps")],
    }


def building_entry(number, server):
    read = {
        point.format(number): {"table": table, "address": address, "type": kind, "scale": scale}
        for point, table, address, kind, scale, _ in BUILDING
    }
    write = {point.format(number): row for point, row in BUILDING_SETPOINTS.items()}
    return {"id": f"building{number}", "modbus": on(server), "read": read, "write": write}


def fill(server, chance, only=None):
    """Its powers waver."""
    for _, table, address, kind, scale, value in BUILDING:
        if only in (None, kind):
            raw = value * chance.uniform(0.95, 1.05) if kind == "float32" else round(value / scale)
            packed = struct.pack(PACKING[kind], raw)
            server.set(table, address, struct.unpack(f">{len(packed) // 2}H", packed))


def peak_mb(process):
    """The kernel's own high-water mark, which covers the start too."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024


def stored(http, first_s, last_s):
    span = {"from": to_iso(first_s, UTC), "to": to_iso(last_s, UTC)}
    series = http.get("history", params=span).raise_for_status().json()["series"]
    return sum(value is not None for column in series.values() for value in column)


def many_devices(service, folder, seconds):
    chance = random.Random(0)
    with ExitStack() as stack:
        servers = [stack.enter_context(libmodbus_server(folder)) for _ in range(DEVICES)]
        for server in servers:
            fill(server, chance)
        http, key = stack.enter_context(site_on(service, buildings_site()))
        entries = [building_entry(number, server) for number, server in enumerate(servers)]
        path = write_file(folder, entries, service.url, "buildings", writes=True)
        process = psutil.Process(stack.enter_context(gateway_process(path, key)).pid)
        until(lambda: all(server.writes() for server in servers), 300)
        began_s, cpu_before_s = time.time(), sum(process.cpu_times()[:2])
        while time.time() < began_s + seconds:
            for server in servers:
                fill(server, chance, "float32")
            time.sleep(1)
        share = (sum(process.cpu_times()[:2]) - cpu_before_s) / (time.time() - began_s)
        first_s, points = int(began_s), DEVICES * len(BUILDING)
        until(lambda: stored(http, first_s + seconds, first_s + seconds + 60), 60)
        arrived = stored(http, first_s, first_s + seconds - 1)
        written = sum(write.time_s >= began_s for server in servers for write in server.writes())
        yield f"{DEVICES} devices of {len(BUILDING)} points each second, share of a core", f"{share:.1%}", "20%"
        yield "  memory at most", f"{peak_mb(process):.0f} MB", "150 MB"
        yield f"  readings stored, of {points * seconds:,}", f"{arrived / (points * seconds):.2%}", ""
        yield "  set-points written", f"{written:,}", ""


class Tie:
    """A load and a battery behind a grid meter. The meter and the inverter are devices of their own."""

    def __init__(self, meter, inverter):
        self._meter, self._inverter = meter, inverter
        self.load_kw, self._battery_kw = LOW_KW, 0.0
        self._past = deque([(time.time(), float(LOW_KW))], maxlen=2000)
        inverter.set_float("input", 2, 0.5)
        self.run(0.1, delayed, 0)

    def entries(self):
        def rows(table, *points):
            return {p: {"table": table, "address": 2 * n, "type": "float32"} for n, p in enumerate(points)}

        battery = {"read": rows("input", "battery.kw", "battery.soc"), "write": rows("holding", "battery.kw")}
        return [
            {"id": "meter", "modbus": on(self._meter), "read": rows("input", "grid.kw", "town.kw")},
            {"id": "inverter", "modbus": on(self._inverter), **battery},
        ]

    def run(self, seconds, shown, lag_s):
        """The times, and the true power at the tie."""
        course, end_s = [], time.time() + seconds
        while (now_s := time.time()) < end_s:
            told_kw = self._inverter.get_float("holding", 0)
            self._battery_kw = told_kw + (self._battery_kw - told_kw) * exp((self._past[-1][0] - now_s) / INVERTER_S)
            self._past.append((now_s, self.load_kw - self._battery_kw))
            course.append(self._past[-1])
            self._inverter.set_float("input", 0, self._battery_kw)
            self._meter.set_float("input", 0, shown(self._past, now_s - lag_s))
            self._meter.set_float("input", 2, self.load_kw)
            time.sleep(0.02)
        return course

    def step(self, phase_s, shown, lag_s):
        """The polls and the seconds until the tie stays in its band, and the overshoot as a share of the step."""
        self.run((phase_s - time.time()) % 1, shown, lag_s)
        before_kw, self.load_kw = self.load_kw, LOW_KW + HIGH_KW - self.load_kw
        course = self.run(15 + 3 * lag_s, shown, lag_s)
        began_s, settled_s = course[0][0], max(time_s for time_s, kw in course if abs(kw) > NEAR_KW)
        assert settled_s < course[-1][0] - lag_s - 1, f"the tie has not settled with a lag of {lag_s} s"
        overshoot = max(0, *(kw / (before_kw - self.load_kw) for _, kw in course))
        return floor(settled_s) - floor(began_s), settled_s - began_s, overshoot  # polls begin on the second


def delayed(past, since_s):
    return next((kw for time_s, kw in reversed(past) if time_s <= since_s), past[0][1])


def averaged(past, since_s):
    return fmean(kw for time_s, kw in past if time_s >= since_s)


def steps_in_load(service, folder):
    site = {name: value for name, value in FOLLOWING.items() if name not in ("generators", "renewables")}
    meters = [("a prompt meter", delayed, 0)]
    meters += [(f"a meter that is {lag_s} s late", delayed, lag_s) for lag_s in (1, 3, 5)]
    meters += [(f"a meter that gives the mean of {lag_s} s", averaged, lag_s) for lag_s in (1, 3, 5)]
    with ExitStack() as stack:
        tie = Tie(*(stack.enter_context(libmodbus_server(folder)) for _ in range(2)))
        http, key = stack.enter_context(site_on(service, site | {"control": RULES}))
        stack.enter_context(gateway_process(write_file(folder, tie.entries(), service.url, writes=True), key))
        until(lambda: all(abs(kw) < NEAR_KW for _, kw in tie.run(3, delayed, 0)), 300)
        for name, shown, lag_s in meters:
            served = http.get("setpoints").raise_for_status().json()["values"]
            assert served["grid.lower_kw"] == served["grid.upper_kw"] == 0, served
            steps = [tie.step(phase_s, shown, lag_s) for phase_s in (0.15, 0.65)]
            polls, seconds, overshoot = map(max, zip(*steps, strict=True))
            target = "" if lag_s else "3"
            yield f"Polls until the tie is back in its band, with {name}", f"{polls} ({seconds:.1f} s)", target
            yield "  overshoot", f"{overshoot:.0%}", ""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=("devices", "steps"), help="by default, both")
    parser.add_argument("--seconds", type=int, default=120, help="for which the devices are polled")
    arguments, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as name, ServerProcess(name) as service:
        service.key = ADMIN_KEY
        if arguments.part != "steps":
            rows += many_devices(service, Path(tempfile.mkdtemp(dir=name)), arguments.seconds)
        if arguments.part != "devices":
            rows += steps_in_load(service, Path(tempfile.mkdtemp(dir=name)))
    print_table(("Gateway", "Measured", "Target"), rows)


if __name__ == "__main__":
    main()
