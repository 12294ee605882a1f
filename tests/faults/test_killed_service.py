import random
import signal

import pytest

from tests.faults.records import assert_balanced, assert_no_step_decided_twice, decisions, query
from tests.faults.traffic import Meter, Writer, valid_setpoints, wall_site, writing
from tests.service.rig import MIDNIGHT_S, STEP_S, Rig, iso, ok, seconds
from tests.service.servers import ServerProcess, eventually, is_gone

pytestmark = pytest.mark.slow

KILLS = 20
KILLS_WITH_WARM_WORKERS = (0, 7, 14)
"""The others come while the workers start, which spares the wait for them."""


class Forecaster(Writer):
    def __init__(self, rig):
        super().__init__(self.send)
        self._rig = rig

    def send(self, number):
        series = {"town.demand_kw": [number]}
        return self._rig.post(
            "forecasts", {"start": iso(number * STEP_S + MIDNIGHT_S), "step_minutes": 5, "series": series}
        )

    def assert_nothing_lost(self):
        history = self._rig.get("history", kind="forecasts")
        stored = dict(zip(map(seconds, history["times"]), history["series"]["town.demand_kw"], strict=True))
        assert [stored.get(number * STEP_S + MIDNIGHT_S) for number in self.acknowledged] == list(self.acknowledged)


class Editor(Writer):
    def __init__(self, rig):
        super().__init__(lambda number: rig.client.put(rig.path, json={**rig.document, "name": f"edit {number}"}))
        self._rig = rig

    def assert_nothing_lost(self):
        for number, answer in self.acknowledged.items():
            stored = ok(self._rig.client.get(self._rig.path, params={"revision": answer.json()["revision"]}))
            assert stored["name"] == f"edit {number}"


class Plant(Writer):
    """Like a real one, it asks again for the step that it got no answer to."""

    def __init__(self, rig):
        super().__init__(self.step)
        self._rig = rig
        rig.forecast([100] * 500)

    def step(self, _number):
        rig = self._rig
        rig.time_s = MIDNIGHT_S + len(self.acknowledged) * STEP_S
        rig.post("measurements", {"time": iso(rig.time_s), "values": rig.readings}).raise_for_status()
        rig.post("clock", {"time": iso(rig.time_s)}).raise_for_status()
        return rig.client.get(f"{rig.path}/setpoints")

    def assert_nothing_lost(self):
        served = [answer.json() for answer in self.acknowledged.values()]
        history = self._rig.get("history", kind="setpoints", to=served[-1]["valid_from"])
        assert [setpoints["sequence"] for setpoints in served] == list(range(1, len(served) + 1))
        assert history["series"]["big.kw"] == [setpoints["values"]["big.kw"] for setpoints in served]
        for setpoints in served:
            assert_balanced(setpoints)


def wait_for_more(writers, count):
    wanted = {writer: len(writer.acknowledged) + count for writer in writers}
    eventually(lambda: all(len(writer.acknowledged) >= least for writer, least in wanted.items()), 180)


def test_twenty_kills_under_writes_lose_nothing_that_was_acknowledged(tmp_path):
    chance, orphans = random.Random(0), []
    with ServerProcess(tmp_path) as server:
        stepped, live = Rig(server.client), wall_site(server.client)
        plant = Plant(stepped)
        others = [kind(Rig(server.client)) for kind in (Meter, Meter, Forecaster, Editor)]
        with writing(plant, *others):
            for kill in range(KILLS):
                wait_for_more([plant, *others] if kill in KILLS_WITH_WARM_WORKERS else others, chance.randint(1, 5))
                orphans += server.descendants()
                assert server.stop(signal.SIGKILL) == -signal.SIGKILL
                server.start(until="/healthz")
            wait_for_more([plant], 1)

        assert sum(writer.unanswered for writer in (plant, *others)) >= KILLS / 2, "the kills missed the writes"
        for writer in (plant, *others):
            writer.assert_nothing_lost()
        assert_balanced(eventually(lambda: valid_setpoints(live), 60))
        for rig in (stepped, live):
            assert_no_step_decided_twice(server, rig)
        assert {decision.source for decision in decisions(server, stepped)} == {"optimizer"}
        assert query(server, "PRAGMA integrity_check") == [("ok",)]
        eventually(lambda: all(map(is_gone, orphans)))
