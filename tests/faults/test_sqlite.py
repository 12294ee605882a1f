"""A SQLite file that another program has locked, or that cannot grow."""

import sqlite3
from contextlib import closing, contextmanager

import psutil
import pytest

from tests.faults.records import assert_balanced, assert_no_crash_logged, assert_no_step_decided_twice, query
from tests.faults.traffic import Meter, valid_setpoints, wall_site, writing
from tests.service.rig import STEP_S, Rig, iso, refused
from tests.service.servers import ServerProcess, eventually
from tests.service.test_failing_runs import metric
from tests.support import require

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ServerProcess(tmp_path_factory.mktemp("sqlite")) as running:
        yield running


@contextmanager
def locked(server):
    with closing(sqlite3.connect(server.folder / "ems.db", timeout=60)) as connection:
        connection.execute("BEGIN EXCLUSIVE")
        yield


@contextmanager
def full(server):
    """The kernel refuses the service any write past a file's first 32 kB, which leaves room only for its log."""
    require(hasattr(psutil, "RLIMIT_FSIZE"), "needs a system on which another process's file size can be limited")
    process = psutil.Process(server.process.pid)
    before = process.rlimit(psutil.RLIMIT_FSIZE)
    with closing(sqlite3.connect(server.folder / "ems.db", timeout=60)) as reader:
        # An open read keeps SQLite from starting its write-ahead log again, where a small write would still fit.
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM sites").fetchall()
        eventually(lambda: _pages_behind(server) > 16)
        process.rlimit(psutil.RLIMIT_FSIZE, (32_768, before[1]))
        try:
            yield
        finally:
            process.rlimit(psutil.RLIMIT_FSIZE, before)


def _pages_behind(server):
    ((_, logged, copied),) = query(server, "PRAGMA wal_checkpoint(PASSIVE)")
    return logged - copied


def each_kind_of_write(rig):
    later = iso(rig.time_s + STEP_S)
    return [
        lambda: rig.post("measurements", {"time": later, "values": {"town.kw": 1}}),
        lambda: rig.post("clock", {"time": later}),
        lambda: rig.post("overrides", {"asset": "small", "mode": "on", "until": later}),
        lambda: rig.post("tasks", {"asset": "pump", "energy_kwh": 1, "until": later}),
        lambda: rig.client.put(rig.path, json={**rig.document, "name": "changed"}),
    ]


@pytest.mark.parametrize("fault", [locked, full])
def test_writes_are_refused_and_set_points_served_until_it_recovers_by_itself(server, background, fault):
    rig = Rig(server.client, deferrable_loads=[{"id": "pump", "max_kw": 10}])
    live, meter = wall_site(server.client), Meter(Rig(server.client))
    setpoints, status = rig.begin(), rig.get("status")
    with writing(meter):
        eventually(lambda: meter.acknowledged)
        with fault(server):
            eventually(lambda: meter.refused)
            writes = [background.submit(write) for write in each_kind_of_write(rig)]
            assert rig.get("setpoints") == setpoints
            for answer in (write.result() for write in writes):
                assert "database" in refused(answer, 503) and "Retry-After" in answer.headers
            assert (rig.get("setpoints"), rig.get("status")) == (setpoints, status)
            assert metric(server.client, "ems_database_up") == 0
            before = len(meter.acknowledged)
        eventually(lambda: len(meter.acknowledged) > before)

    assert metric(server.client, "ems_database_up") == 1
    meter.assert_nothing_lost()
    assert rig.get("history", points="town.kw")["times"] == []
    assert (rig.step()["sequence"], rig.get("setpoints")["source"]) == (2, "optimizer")
    assert_balanced(eventually(lambda: valid_setpoints(live), 60))
    for site in (rig, live):
        assert_no_step_decided_twice(server, site)
    assert query(server, "PRAGMA integrity_check") == [("ok",)]
    assert_no_crash_logged(server)
