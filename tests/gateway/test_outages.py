"""`ems gateway run` as a process, while the service, the broker, a device or the gateway itself is killed or frozen.

The real service's steps last a minute at least. Where set-points must run out, a scripted one gives steps of seconds.
"""

import itertools
import json
import os
import re
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from app.gateway.clock import GatewayClock
from tests.gateway.bench import HARBOUR, START_S, gateway_process, on, site_on, stepped, until, write_file
from tests.gateway.peers import LOOPBACK, libmodbus_server, mbpoll, mosquitto
from tests.service.rig import iso, seconds
from tests.service.servers import ADMIN_KEY, ServerProcess, free_port

pytestmark = pytest.mark.slow

RECOVERY_S = 10
TRANSIT_S = 0.7
"""A peer stamps a write as it arrives, which is a little after the gateway last looked at the time."""
BATTERY_KW, DIESEL_RUNNING, HEARTBEAT = 200, 5, 210
SAFE_KW = 1
STEP_S = 2


def battery_entry(server):
    """It gives what it is told."""
    place = {"table": "holding", "address": BATTERY_KW, "type": "int16"}
    write = {"battery.kw": place | {"safe": SAFE_KW}}
    return {"id": "inverter", "modbus": on(server), "read": {"battery.kw": place}, "write": write}


def topics_entry(broker, **fields):
    link = {"host": LOOPBACK, "port": broker.port, "repeat_seconds": 1}
    return {"id": "topics", "mqtt": link, "write": {"battery.kw": {"topic": "set", "safe": SAFE_KW}}, **fields}


def written(server, address):
    """The times and values."""
    return [(write.time_s, write.words[0]) for write in server.writes() if write.address == address]


class Subscriber:
    """It is back on a broker that has restarted before the gateway is, and so hears whatever that has held back."""

    def __init__(self, broker):
        self.heard, self.client = [], Client(CallbackAPIVersion.VERSION2)
        self._subscribed = threading.Event()
        self.client.on_connect = lambda client, *_: client.subscribe("set")
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = lambda _client, _data, message: self._hear(json.loads(message.payload))
        self.client.reconnect_delay_set(0.02, 0.02)
        self.client.connect(LOOPBACK, broker.port)

    def _hear(self, message):
        end = message["valid_until"]
        self.heard.append((time.time(), message["value"], end and seconds(end)))

    @property
    def values(self):
        return [value for _, value, _ in self.heard]

    def __enter__(self):
        self.client.loop_start()
        until(self._subscribed.is_set)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


@contextmanager
def repeating(work, pause_s):
    stop = threading.Event()

    def repeat():
        while not stop.wait(pause_s):
            work()

    with ThreadPoolExecutor(1) as threads:
        running = threads.submit(repeat)
        try:
            yield
        finally:
            stop.set()
            running.result()


@contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


@contextmanager
def killed(peer):
    peer.kill()
    try:
        yield
    finally:
        peer.start()


@contextmanager
def recovery(what):
    """Enter it when the peer is ready again. `pytest -s` shows the times."""
    began_s = time.monotonic()
    yield
    took_s = time.monotonic() - began_s
    print(f"\n{what}: {took_s:.1f} s")
    assert took_s < RECOVERY_S, what


class Plant:
    """An inverter and a charge meter on Modbus, sun and a copy of the set-point on MQTT, and a PLC with the load."""

    def __init__(self, folder, stack):
        self.service = stack.enter_context(ServerProcess(folder))
        self.service.key, self._stack = ADMIN_KEY, stack
        site = HARBOUR | {"control": {"step_minutes": 1}}
        self.http, self.key = stack.enter_context(site_on(self.service, site))
        self.inverter, self.meter = (stack.enter_context(libmodbus_server(folder)) for _ in range(2))
        self.meter.set("input", 0, [50])
        self.broker, self._plc_port = stack.enter_context(mosquitto(folder)), free_port()
        self.subscriber = stack.enter_context(Subscriber(self.broker))
        self.path = write_file(folder, self._entries(), self.service.url, writes=True)
        self.acknowledged, self.served = [], set()
        self._numbers, self._powers_kw = itertools.count(1), itertools.count(10)
        self.order()
        self.start_gateway()
        stack.enter_context(repeating(self._send_readings, 1))  # the service keeps one value a second
        until(lambda: self.http.get("setpoints").is_success and not self.offline(), 240)
        self.obeys(self.order())
        self.began_s = time.time()
        self._note_served()
        stack.enter_context(repeating(self._note_served, 0.25))

    def _entries(self):
        soc = {"battery.soc": {"table": "input", "address": 0, "scale": 0.01}}
        town = {"town.kw": {"address": 2000, "type": "uint16", "scale": 0.01, "offset": 100}}
        return [
            battery_entry(self.inverter),
            {"id": "meter", "modbus": on(self.meter), "read": soc, "heartbeat": {"address": HEARTBEAT}},
            topics_entry(self.broker, read={"pv.available_kw": {"topic": "sun"}}),
            {"id": "plc", "server": {"port": self._plc_port}, "read": town},
        ]

    def _send_readings(self):
        self.subscriber.client.publish("sun", "20")
        with suppress(RuntimeError):  # it was not acknowledged
            mbpoll("-0", "-r", 2000, "-p", self._plc_port, LOOPBACK, number := next(self._numbers))
            self.acknowledged.append(number)

    def _note_served(self):
        with suppress(httpx.TransportError):
            if (answer := self.http.get("setpoints")).is_success:
                for step in (answer.json(), *answer.json()["next_steps"]):
                    span_s = seconds(step["valid_from"]), seconds(step["valid_until"])
                    self.served.add((step["values"]["battery.kw"], *span_s))

    def start_gateway(self):
        self.gateway = self._stack.enter_context(gateway_process(self.path, self.key))

    def order(self):
        """A power that the battery has not been given before."""
        asked = {
            "asset": "battery",
            "mode": "power",
            "kw": next(self._powers_kw),
            "until": iso(int(time.time()) + 3600),
        }
        self.http.post("overrides", json=asked).raise_for_status()
        self._note_served()
        return asked["kw"]

    def obeys(self, kw):
        until(lambda: self.inverter.get("holding", BATTERY_KW, 1) == [kw] and self.subscriber.values[-1:] == [kw])

    def offline(self):
        alarms = self.http.get("status").raise_for_status().json()["alarms"]
        return {alarm["subject"] for alarm in alarms if alarm["code"] == "device-offline"}

    def history(self, point):
        answer = self.http.get("history", params={"points": point}).raise_for_status().json()
        return dict(zip(map(seconds, answer["times"]), answer["series"][point], strict=True))

    def reports(self, *points):
        """Waits for a reading of each from now on."""
        now_s = time.time()
        until(lambda: all(max(self.history(point)) >= int(now_s) for point in points))

    def polls_s(self):
        """The meter's own record: it gets a heartbeat after each poll."""
        return [time_s for time_s, _ in written(self.meter, HEARTBEAT)]

    def goes_on(self, count):
        """Waits for so many more polls, and acknowledgements to the PLC."""
        polls, acknowledged = len(self.polls_s()) + count, len(self.acknowledged) + count
        until(lambda: len(self.polls_s()) >= polls and len(self.acknowledged) >= acknowledged)

    def has_all(self, polls_s):
        """Waits until the service has all that the PLC has sent so far, and a reading for each of these polls."""
        numbers = set(self.acknowledged)
        assert numbers and polls_s
        until(lambda: numbers <= {round(100 * (kw - 100)) for kw in self.history("town.kw").values()})
        until(lambda: not self._unstored(polls_s))

    def _unstored(self, polls_s):
        stamps_s = self.history("battery.soc").keys()
        return [time_s for time_s in polls_s if not stamps_s & {int(time_s), int(time_s) + 1}]

    def assert_only_valid_setpoints_were_written(self):
        served = self.served.copy()
        for time_s, kw in written(self.inverter, BATTERY_KW):
            spans_s = [(first_s, end_s) for value, first_s, end_s in served if value == kw]
            assert time_s < self.began_s or any(first_s <= time_s < end_s + TRANSIT_S for first_s, end_s in spans_s)
        for time_s, kw, until_s in self.subscriber.heard:
            is_served = any((value, end_s) == (kw, until_s) for value, _, end_s in served)
            assert time_s < self.began_s or (is_served and time_s < until_s + TRANSIT_S)


@pytest.fixture(scope="module")
def shared_plant(tmp_path_factory):
    with ExitStack() as stack:
        yield Plant(tmp_path_factory.mktemp("plant"), stack)


@pytest.fixture
def plant(shared_plant):
    yield shared_plant
    assert shared_plant.gateway.poll() is None, shared_plant.gateway.log.read_text()
    shared_plant.assert_only_valid_setpoints_were_written()


@contextmanager
def service_killed(service):
    assert service.stop(signal.SIGKILL) == -signal.SIGKILL
    try:
        yield
    finally:
        service.start(until="/healthz")


def test_a_killed_service_gets_all_that_was_read_meanwhile(plant):
    first = len(plant.polls_s())
    with service_killed(plant.service):
        plant.goes_on(2)
    with recovery("killed service, readings"):
        plant.has_all(plant.polls_s()[first:])
    until(lambda: plant.service.answers("/readyz"), 240)
    with recovery("killed service, set-points"):
        plant.obeys(plant.order())


def test_a_frozen_service_holds_up_no_poll(plant):
    first, logged = len(plant.polls_s()), len(plant.gateway.log.read_text())
    with frozen(plant.service.process.pid):
        until(lambda: "does not answer in time" in plant.gateway.log.read_text()[logged:])
        assert len(plant.polls_s()) >= first + 3, "the polls waited for the request"
    with recovery("frozen service"):
        plant.has_all(plant.polls_s()[first:])
        plant.obeys(plant.order())


def test_a_killed_gateway_sends_what_it_had_on_disk(plant):
    first = len(plant.polls_s())
    with service_killed(plant.service):
        plant.goes_on(3)
        polls_s, acknowledged = plant.polls_s()[first:-2], len(plant.acknowledged)
        until(lambda: len(plant.acknowledged) > acknowledged)
        plant.gateway.kill()
    until(lambda: plant.service.answers("/readyz"), 240)
    kw = plant.order()
    with recovery("killed gateway, from its launch"):
        plant.start_gateway()
        plant.has_all(polls_s)
        plant.obeys(kw)
        plant.reports("battery.kw", "battery.soc", "pv.available_kw", "town.kw")


def test_a_killed_broker_takes_only_its_own_assets_offline(plant):
    first = len(plant.polls_s())
    with killed(plant.broker):
        until(lambda: plant.offline() == {"pv", "battery"})
        kw = plant.order()
        until(lambda: plant.inverter.get("holding", BATTERY_KW, 1) == [kw])
        plant.has_all(plant.polls_s()[first:])
    with recovery("killed broker"):
        plant.obeys(kw)
        plant.reports("pv.available_kw")
        until(lambda: not plant.offline())


@pytest.mark.parametrize("fault", ["killed", "frozen"])
def test_other_devices_go_on_while_one_is_out_and_it_is_then_written_again(plant, fault):
    plant.obeys(kw := plant.order())
    first = len(plant.polls_s())
    with killed(plant.inverter) if fault == "killed" else frozen(plant.inverter.pid):
        until(lambda: plant.offline() == {"battery"})
        if fault == "frozen":  # the other comes back with empty memory, and needs the same set-point again
            kw = plant.order()
        until(lambda: plant.subscriber.values[-1] == kw)
        plant.reports("pv.available_kw")
        plant.has_all(plant.polls_s()[first:])
    with recovery(f"{fault} device"):
        plant.obeys(kw)
        plant.reports("battery.kw")
        until(lambda: not plant.offline())


def test_a_second_gateway_on_the_same_file_is_refused(plant):
    with gateway_process(plant.path, plant.key) as second:
        assert second.wait(60) == 2
    assert "another gateway is running on it" in second.log.read_text()
    plant.goes_on(1)


def test_a_key_that_is_refused_at_the_first_start_ends_it(plant, tmp_path):
    with libmodbus_server(tmp_path) as inverter:
        path = write_file(tmp_path, [battery_entry(inverter)], plant.service.url, writes=True)
        with gateway_process(path, "a-key-that-was-never-made") as gateway:
            assert gateway.wait(60) == 2
        assert inverter.writes() == []
    output = gateway.log.read_text()
    assert re.search(r"^error: EMS_GATEWAY_KEY: .* answered 401", output, re.M) and "Traceback" not in output


class ScriptedService(ThreadingHTTPServer):
    """From when it is first asked, step n has the diesel running and 10 + n kW from the battery."""

    def __init__(self, steps=6, step_s=STEP_S, ahead_s=0, refusal=None, site=HARBOUR):
        super().__init__((LOOPBACK, 0), ScriptedAnswer)
        self.url, self.site = f"http://{LOOPBACK}:{self.server_port}", site
        self.steps, self.step_s, self.ahead_s, self.refusal = steps, step_s, ahead_s, refusal
        self.first_s, self.asked, self.reports = None, 0, []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,)).start()
        return self

    def __exit__(self, *_):
        self.leave()

    def leave(self):
        self.shutdown()
        self.server_close()

    def span_s(self, kw):
        """By this machine's clock."""
        assert 0 <= kw - 10 < self.steps, f"{kw} kW was never served"
        return self.first_s + (kw - 10) * self.step_s, self.first_s + (kw - 9) * self.step_s

    def setpoints(self):
        self.first_s, self.asked = self.first_s or int(time.time()) + 1, self.asked + 1
        first, *later = (
            dict(zip(("valid_from", "valid_until"), (iso(s + self.ahead_s) for s in self.span_s(kw)), strict=True))
            | {"values": {"battery.kw": kw, "diesel.running": 1}}
            for kw in range(10, 10 + self.steps)
        )
        return first | {"next_steps": later}

    def assert_in_time(self, writes):
        """Of the battery's power. The safe value may come only when the last step has ended."""
        for time_s, kw, *_ in writes:
            first_s, end_s = (self.first_s + self.steps * self.step_s, 1e99) if kw == SAFE_KW else self.span_s(kw)
            # The first step is served just before its time, and a clock is corrected only to a second.
            early_s = 1.1 if kw == 10 or self.ahead_s else 0
            assert first_s - early_s <= time_s < end_s + TRANSIT_S, f"{kw} kW at {time_s - first_s:.1f} s of its step"


class ScriptedAnswer(BaseHTTPRequestHandler):
    def do_GET(self):
        document = self.server.setpoints() if self.path.endswith("/setpoints") else self.server.site
        if self.server.refusal and self.path.endswith("/setpoints"):
            self._answer(self.server.refusal, {"detail": "There are none."}, "application/problem+json")
        else:
            self._answer(200, document)

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if not body:  # the gateway has ended since it sent the headers
            return
        if self.path.endswith("/measurements"):
            self.server.reports.append(json.loads(body))
        self._answer(200, {"rejected": []})

    def _answer(self, status, document, kind="application/json"):
        self.send_response_only(status)
        self.send_header("Date", self.date_time_string(time.time() + self.server.ahead_s))
        self.send_header("Content-Type", kind)
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())


@pytest.fixture
def broker(tmp_path):
    with mosquitto(tmp_path) as server:
        yield server


def controlling(folder, service, device, *others):
    """The inverter's controller also starts and stops the diesel, for which the file asks an unsafe safe state."""
    entry = battery_entry(device)
    entry["write"]["diesel.running"] = {"table": "coil", "address": DIESEL_RUNNING, "safe": 0}
    return write_file(folder, [entry, *others], service.url, writes=True)


def powers_kw(device):
    return [kw for _, kw in written(device, BATTERY_KW)]


def assert_diesel_was_never_stopped(device):
    assert {running for _, running in written(device, DIESEL_RUNNING)} == {1}


def test_without_the_service_it_follows_next_steps_over_its_own_death_and_then_is_safe(tmp_path, device, broker):
    with ScriptedService() as service, Subscriber(broker) as subscriber:
        path = controlling(tmp_path, service, device, topics_entry(broker))
        with gateway_process(path, "key") as gateway:
            until(lambda: powers_kw(device))
            service.leave()
            had_kw = powers_kw(device)[-1]
            until(lambda: powers_kw(device)[-1] > had_kw)
            gateway.kill()
        before = len(powers_kw(device))
        with gateway_process(path, "key"):
            until(lambda: powers_kw(device)[-1] == subscriber.values[-1] == SAFE_KW)
    assert powers_kw(device)[before:][-2:] == [15, SAFE_KW] and 15 in subscriber.values
    service.assert_in_time([*written(device, BATTERY_KW), *subscriber.heard])
    assert_diesel_was_never_stopped(device)


@pytest.mark.parametrize("ahead_s", [0, 20])
def test_setpoints_that_ran_out_while_it_was_dead_give_way_to_the_safe_values(tmp_path, device, ahead_s):
    """By a clock that is slow they would still hold."""
    with ScriptedService(steps=2, ahead_s=ahead_s) as service:
        path = controlling(tmp_path, service, device)
        with gateway_process(path, "key") as gateway:
            until(lambda: powers_kw(device) and written(device, DIESEL_RUNNING))
            gateway.kill()
    until(lambda: time.time() > service.span_s(11)[1] + TRANSIT_S)
    with gateway_process(path, "key"):
        until(lambda: powers_kw(device)[-1] == SAFE_KW)
    service.assert_in_time(written(device, BATTERY_KW))
    assert_diesel_was_never_stopped(device)


def test_what_was_due_while_a_device_and_a_broker_were_dead_is_not_sent_late(tmp_path, device, broker):
    with (
        ScriptedService(steps=30) as service,
        Subscriber(broker) as subscriber,
        gateway_process(controlling(tmp_path, service, device, topics_entry(broker)), "key"),
    ):
        until(lambda: powers_kw(device) and subscriber.values)
        with killed(device), killed(broker):
            missed_kw = powers_kw(device)[-1] + 1
            until(lambda: time.time() > service.span_s(missed_kw)[1] + TRANSIT_S)
        until(lambda: min(powers_kw(device)[-1], subscriber.values[-1]) > missed_kw)
        service.assert_in_time([*written(device, BATTERY_KW), *subscriber.heard])


def test_sigterm_leaves_the_safe_values_and_no_controller_code_was_loaded(tmp_path, device, broker):
    with ScriptedService(step_s=600) as service, Subscriber(broker) as subscriber:
        path = controlling(tmp_path, service, device, topics_entry(broker))
        with gateway_process(path, "key", PYTHONPROFILEIMPORTTIME="1") as gateway:
            until(lambda: powers_kw(device) and subscriber.values and service.reports)
            gateway.terminate()
            assert gateway.wait(30) == 0
        until(lambda: subscriber.heard[-1][1:] == (SAFE_KW, None))
    assert powers_kw(device) == [10, SAFE_KW]
    assert_diesel_was_never_stopped(device)

    imported = set(re.findall(r"^import time:.*\| +(\S+)$", gateway.log.read_text(), re.M))
    packages = {name.split(".")[1] for name in imported if name.startswith("app.")}
    assert "gateway" in packages and packages <= {"cli", "examples", "formats", "gateway", "model"}
    assert "pymodbus" in imported and not imported & {"numba", "llvmlite", "highspy", "scipy", "sim.plant"}


@pytest.mark.parametrize("ahead_s", [-3600, 3600])
def test_a_gateway_whose_clock_is_an_hour_wrong_goes_by_the_services(tmp_path, device, ahead_s):
    with (
        ScriptedService(step_s=600, ahead_s=ahead_s) as service,
        gateway_process(controlling(tmp_path, service, device), "key") as gateway,
    ):
        until(lambda: powers_kw(device) and len(service.reports) >= 2)
        assert powers_kw(device) == [10]
        assert seconds(service.reports[-1][-1]["time"]) == pytest.approx(time.time() + ahead_s, abs=10)
    assert "Check NTP" in gateway.log.read_text()


def test_the_old_dates_of_a_service_that_has_stalled_do_not_set_the_clock_back():
    clock = GatewayClock()

    def behind_after(steady_s, date_age_s):
        clock.steady_s = lambda: steady_s
        clock.align(time.time() - date_age_s, 0.1)
        return round(time.time() - clock.now_s())

    stalls = [(0, 0), (600, 600), (600.1, 600), (601, 0), (609, 8), (629, 20), (630, 0)]
    assert [behind_after(*answer) for answer in stalls] == [0] * len(stalls)
    assert [behind_after(steady_s, 31) for steady_s in (631, 632, 633)] == [0, 0, 30], "its clock has been set back"


def test_setpoints_that_the_service_withdraws_give_way_to_the_safe_values(tmp_path, device):
    with ScriptedService(step_s=600) as service, gateway_process(controlling(tmp_path, service, device), "key"):
        until(lambda: powers_kw(device))
        service.refusal, service.site = 404, {}
        until(lambda: powers_kw(device) == [10, SAFE_KW])


@pytest.mark.parametrize("status", [404, 409])
def test_nothing_is_written_while_the_service_has_no_setpoints_not_even_on_exit(tmp_path, device, broker, status):
    with ScriptedService(refusal=status) as service, Subscriber(broker) as subscriber:
        with gateway_process(controlling(tmp_path, service, device, topics_entry(broker)), "key") as gateway:
            until(lambda: service.asked >= 2 and service.reports)
        subscriber.client.publish("set", json.dumps({"value": "the end", "valid_until": None}))
        until(lambda: "the end" in subscriber.values)
    assert (gateway.returncode, device.writes(), subscriber.values) == (0, [], ["the end"])


def test_a_full_buffer_drops_the_oldest_and_its_backlog_does_not_hold_up_the_newest(tmp_path, device):
    loads, polls, most_bytes = [f"street-number-{number}" for number in range(120)], 150, 0.4 * 2**20
    site = HARBOUR | {"loads": [{"id": load, "max_kw": 100} for load in loads]}
    read = {f"{load}.kw": {"table": "input", "address": address} for address, load in enumerate(loads)}
    devices = [{"id": "meters", "modbus": on(device, gap_seconds=0), "read": read}]
    with stepped(tmp_path, devices, site, buffer_megabytes=0.4) as cut_off:
        for _ in range(polls):
            cut_off.poll()

    with (
        ScriptedService(site=site) as service,
        gateway_process(write_file(tmp_path, devices, service.url, buffer_megabytes=0.4), "key"),
    ):
        until(lambda: any(seconds(report[0]["time"]) > START_S + polls for report in service.reports))
    reports = [[seconds(record["time"]) - START_S for record in report] for report in service.reports]
    kept = sorted({number for report in reports for number in report if number <= polls})
    record_bytes = len(json.dumps(service.reports[0][0], separators=(",", ":")))
    assert kept == list(range(kept[0], polls + 1))
    assert 0.9 * most_bytes < len(kept) * record_bytes <= most_bytes < polls * record_bytes
    assert reports[0][-1] >= polls and polls - 10 not in reports[0]
