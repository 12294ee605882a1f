"""Clients that go on through a fault, and keep a note of all that the service acknowledged."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httpx

from tests.service.rig import Rig, iso, ok, seconds

_PAUSE_SECONDS = 0.02
_READINGS_PER_WRITE = 20


class Writer:
    """Calls `write(1)`, `write(2)`... Only a lost connection or a 503 may stop one from being acknowledged."""

    def __init__(self, write):
        self._write = write
        self.acknowledged = {}
        self.unanswered = self.refused = 0

    def run(self, stop):
        number = 0
        while not stop.wait(_PAUSE_SECONDS):
            number += 1
            try:
                self.acknowledged[number] = self._write(number).raise_for_status()
            except httpx.ConnectError:
                number -= 1
            except httpx.TransportError:
                self.unanswered += 1
            except httpx.HTTPStatusError as error:
                assert error.response.status_code == 503, error.response.text
                self.refused += 1


class Meter(Writer):
    """Each write is a batch of readings that no other write repeats."""

    def __init__(self, rig):
        super().__init__(self.send)
        self._rig = rig

    def send(self, number):
        batch = [{"time": iso(time_s), "values": {"town.kw": kw}} for time_s, kw in self._readings(number).items()]
        return self._rig.post("measurements", batch)

    def _readings(self, number):
        first_s = self._rig.time_s + number * _READINGS_PER_WRITE
        return {first_s + offset: 50 + number % 97 + offset / 32 for offset in range(_READINGS_PER_WRITE)}

    def assert_nothing_lost(self):
        history = self._rig.get("history", points="town.kw")
        stored = dict(zip(map(seconds, history["times"]), history["series"]["town.kw"], strict=True))
        assert self.acknowledged
        assert [number for number in self.acknowledged if not self._readings(number).items() <= stored.items()] == []
        assert len(stored) % _READINGS_PER_WRITE == 0, "a write was stored in part"


@contextmanager
def writing(*writers):
    stop = threading.Event()
    with ThreadPoolExecutor(len(writers)) as threads, ExitStack() as leaving:
        for writer in writers:
            leaving.callback(threads.submit(writer.run, stop).result)
        leaving.callback(stop.set)
        yield


def wall_site(client, step_minutes=1):
    """One that the service's scheduler runs, with all that it needs to decide."""
    rig = Rig(client, int(time.time()), clock="wall", control={"step_minutes": step_minutes})
    rig.forecast(start_s=rig.time_s // 3600 * 3600 - 3600)
    rig.report()
    return rig


def through(server, rig):
    """The same site, by way of another replica."""
    return Rig(server.client, rig.time_s, rig.id, exists=True)


def valid_setpoints(rig):
    """Those of a wall-clock site, if it is being served any that hold now."""
    answer = rig.client.get(f"{rig.path}/setpoints")
    if answer.status_code in (404, 503):
        return None
    setpoints = ok(answer)
    return setpoints if time.time() < seconds(setpoints["valid_until"]) else None
