import math
import secrets
import sqlite3
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import text

from app.model.errors import InputError
from app.model.series import Series, overlay
from app.model.setpoints import Alarm
from app.model.site import Site
from app.store import codec, tables
from app.store import database as database_module
from app.store.database import Database, UnavailableError
from app.store.migrate import migrate
from app.store.queries import alarms, claims, events, keys, sites
from app.store.readings import writing
from app.store.readings.samples import from_values


@pytest.fixture
def key(database):
    with database.write() as connection:
        return sites.create(connection, Site(id=secrets.token_hex(4)))


def test_the_migrations_build_the_models(database):
    with database.read() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, tables.metadata) == []


@pytest.mark.slow
def test_replicas_that_start_together_migrate_once(new_database):
    url = new_database()
    script = "import sys; from app.store.migrate import *; d = Database(sys.argv[1]); print(); input(); migrate(d)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    replicas = [subprocess.Popen([sys.executable, "-u", "-c", script, url], **pipes) for _ in range(2)]
    for replica in replicas:
        replica.stdout.readline()
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda replica: replica.communicate("\n", timeout=60), replicas))
    assert [replica.returncode for replica in replicas] == [0, 0]
    with closing(Database(url)) as database, database.read() as connection:
        assert connection.scalar(text("SELECT count(*) FROM alembic_version")) == 1


def test_a_database_of_a_later_release_is_refused(sqlite_url):
    with closing(Database(sqlite_url)) as database:
        migrate(database)
        with database.write() as connection:
            connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
        with pytest.raises(InputError, match="later release"):
            migrate(database)


@pytest.mark.parametrize("url", ["ems.db", "mysql://localhost/ems", "sqlite://", "sqlite:////no/such/folder/ems.db"])
def test_an_unusable_url_names_the_setting(url):
    with pytest.raises(InputError, match="EMS_DATABASE_URL"):
        Database(url)


def test_one_of_many_takes_a_claim(database, key):
    def take(token):
        with database.write() as connection:
            return claims.take(connection, key, token, 1000)

    with ThreadPoolExecutor(8) as threads:
        assert sum(row is not None for row in threads.map(take, "abcdefgh")) == 1


def test_a_lapsed_claim_is_taken_over_and_its_holder_can_store_nothing(database, key):
    with database.write() as connection:
        assert claims.take(connection, key, "first", 1000)
        claims.renew(connection, ["first"], 1005)
        assert key not in claims.due(connection, 1005 + claims.LEASE_S)
        assert key in claims.due(connection, 1006 + claims.LEASE_S)
        assert claims.take(connection, key, "second", 1006 + claims.LEASE_S)
        assert not claims.release(connection, key, "first", {"sequence": 7})
        assert claims.release(connection, key, "second", {"sequence": 1})
        assert sites.get(connection, key).sequence == 1


def test_a_reading_that_arrives_during_a_run_stays_unread(database, key):
    with database.write() as connection:
        writing.add(connection, key, from_values([(900, "a.kw", 1.0)]), 300, 900)
        assert claims.take(connection, key, "run", 1000).read_from_s == 900
        writing.add(connection, key, from_values([(950, "b.kw", 1.0)]), 300, 950)
        claims.release(connection, key, "run", {"read_from_s": 1001})
        assert sites.get(connection, key).unread_from_s == 950


def test_an_alarm_opens_once_keeps_its_acknowledgement_and_clears(database, key):
    def alarm(message):
        return Alarm(code="low", subject="battery", severity="warning", message=message)

    with database.write() as connection:
        alarms.reconcile(connection, key, [alarm("low")], 100, lambda _: True)
        alarms.acknowledge(connection, key, alarms.of_site(connection, key)[0].id, 150, "night-shift")
        alarms.reconcile(connection, key, [alarm("lower")], 200, lambda _: True)
        assert [found[4:] for found in alarms.of_site(connection, key)] == [("lower", 100, "night-shift")]
        alarms.reconcile(connection, key, [], 300, lambda _: True)
        assert alarms.of_site(connection, key) == []
        logged = [(event.kind, event.time_s) for event in events.latest(connection, key, 10).values()]
    assert logged == [("cleared", 300), ("acknowledged", 150), ("alarm", 100)]


def test_only_a_digest_of_a_key_is_stored(database):
    with database.write() as connection:
        secret = keys.add(connection, keys.Key("meter", "plant", ["a"]), "test")
        stored = str([*connection.execute(tables.keys.select()), *connection.execute(tables.events.select())])
        assert secret.removeprefix(keys.PREFIX) not in stored
        assert keys.find(connection, keys.digest_of(secret)).sites == ["a"]
        keys.revoke(connection, "meter", 5, "test")
        assert keys.find(connection, keys.digest_of(secret)) is None


def test_a_locked_or_full_sqlite_file_is_unavailable_and_recovers(tmp_path, sqlite_url, monkeypatch):
    monkeypatch.setattr(database_module, "WAIT_SECONDS", 0.05)
    with closing(Database(sqlite_url)) as database:
        migrate(database)
        with closing(sqlite3.connect(tmp_path / "ems.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            with pytest.raises(UnavailableError, match="locked"), database.write() as connection:
                sites.create(connection, Site(id="a"))
        with pytest.raises(UnavailableError, match="full"), database.write() as connection:
            key = sites.create(connection, Site(id="a"))
            connection.exec_driver_sql("PRAGMA max_page_count = 1")
            writing.add(connection, key, from_values((time_s, "a.kw", 1.0) for time_s in range(1, 5000)), 300)
        assert "full" in database.write_failure
        database.probe()
        assert database.write_failure is None
        with database.write() as connection:
            assert sites.every(connection) == []
            sites.create(connection, Site(id="a"))


class Pair(NamedTuple):
    name: str
    weights: tuple[float, ...]


@dataclass
class Sample:
    series: Series
    pairs: dict[str, Pair | None]
    added_later: int = 7


@settings(max_examples=30)
@given(st.lists(st.floats(), min_size=1, max_size=8))
def test_every_float_survives_storage(numbers):
    pairs = {"dtype": Pair("x", (math.inf,)), "none": None}
    back = codec.unpack(Sample, codec.pack(Sample(Series.regular(0, 5, {"a.kw": numbers}), pairs)))
    np.testing.assert_array_equal(back.series["a.kw"], numbers)
    assert (back.series.edges_s.dtype, back.pairs) == (np.int64, pairs)
    assert isinstance(back.pairs["dtype"], Pair)


def test_stored_values_of_another_release_open():
    series = '{"edges_s": {"dtype": "int64", "array": [0]}, "values": {}}'
    older = zlib.compress(f'{{"series": {series}, "pairs": {{}}, "since_dropped": 1}}'.encode())
    assert codec.unpack(Sample, older).added_later == 7


_LAYER = st.tuples(
    st.integers(0, 20),
    st.sampled_from([1, 2, 5]),
    st.sampled_from(["a.kw", "b.kw"]),
    st.lists(st.sampled_from([0.0, 1.0, 2.0, 3.0, math.nan]), min_size=1, max_size=6),
)


@settings(max_examples=60)
@given(st.lists(_LAYER, max_size=5), st.integers(0, 20), st.integers(1, 30))
def test_overlaid_forecasts_match_painting_them_minute_by_minute(layers, first, length):
    painted = {}
    for start, step, point, values in layers:
        for minute in range(len(values) * step):
            if not math.isnan(values[minute // step]):
                painted[point, start + minute] = values[minute // step]
    series = [Series.regular(60 * start, step, {point: values}) for start, step, point, values in layers]
    minutes = np.arange(first, first + length + 1)
    merged = overlay(series, 60 * first, 60 * (first + length)).resample(60 * minutes)
    for point in ("a.kw", "b.kw"):
        expected = [painted.get((point, minute), math.nan) for minute in minutes[:-1]]
        np.testing.assert_array_equal(merged.get(point, math.nan), expected)
