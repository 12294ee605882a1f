"""The journal, the blocks and the old rows together, against a dictionary."""

import random
import secrets
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import insert

from app.model.series import Samples
from app.model.site import Site
from app.model.times import DAY_S, HOUR_S
from app.store import tables
from app.store.database import Database
from app.store.migrate import migrate
from app.store.queries import sites
from app.store.readings import ageing, blocks, columns, corrections, journal, old_rows, reading, writing
from app.store.readings.samples import END_OF_TIME_S, from_values, in_parts
from app.store.readings.step_means import step_sums
from tests.service.readings.plain import as_dict, chart_means, in_span, learning_means

MIDNIGHT_S = 50_000 * DAY_S  # past what a 32-bit column holds
POINTS = ("a.kw", "b.kw", "b.soc", "c.total_kwh")


class Store:
    def __init__(self, database):
        self.database = database
        with database.write() as connection:
            self.key = sites.create(connection, Site(id=secrets.token_hex(4)))
            sites.change(connection, self.key, runs=1)

    def write(self, values, step_s=300):
        readings = from_values((*place, value) for place, value in values.items())
        with self.database.write(durable=False) as connection:
            return sum(writing.add(connection, self.key, part, step_s) for part in in_parts(readings, 500))

    def ask(self, query, *arguments):
        with self.database.snapshot() as connection:
            return query(connection, self.key, *arguments)

    def all(self):
        return as_dict(self.ask(reading.between, 0, END_OF_TIME_S))

    def chart(self, from_s, to_s, step_s):
        sums = self.ask(lambda *of: step_sums(reading.sums_each_day(*of, from_s, to_s, step_s), step_s, from_s))
        return as_dict({point: Samples(each.starts_s, each.sums / each.counts) for point, each in sums.items()})


@pytest.fixture
def small(monkeypatch):
    """So that a few readings reach every layer."""
    monkeypatch.setattr(journal, "ROWS", 6)
    monkeypatch.setattr(blocks, "MOST_VALUES", 150)
    monkeypatch.setattr(blocks, "_FEW_VALUES", 20)
    monkeypatch.setattr(ageing, "PAUSE_SECONDS", 0)


_NUMBERS = st.one_of(
    st.lists(st.floats(), min_size=1, max_size=6),
    st.lists(st.integers(-(10**9), 10**9).map(lambda units: units / 1000) | st.just(-0.0), min_size=1, max_size=6),
)


@settings(max_examples=30)
@given(st.dictionaries(st.text(max_size=3), _NUMBERS, min_size=1, max_size=3))
def test_every_bit_survives_packing(numbers):
    packed = {point: Samples(np.arange(len(each)) * 2**33, np.array(each)) for point, each in numbers.items()}
    back = columns.unpack(Samples, columns.pack(packed))
    assert {p: [c.tobytes() for c in s] for p, s in back.items()} == {
        p: [c.tobytes() for c in s] for p, s in packed.items()
    }


def _burst(draw):
    start_s, every_s = MIDNIGHT_S + 20 * draw.randint(-400, 200), draw.choice([20, 20, 60, 140, 900])
    times_s = range(start_s, start_s + every_s * draw.choice([1, 3, 20, 70]), every_s)
    points = draw.sample(POINTS, draw.randint(1, 4))
    return {(time_s, point): draw.choice([1.5, draw.gauss(100, 9)]) for time_s in times_s for point in points}


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 3))])
def test_writes_in_any_order_read_back_as_from_a_dictionary(database, small, seed):
    draw, store = random.Random(seed), Store(database)
    stored, changes = _burst(draw) | _burst(draw) | _burst(draw), []
    with database.write() as connection:
        rows = [{"site_key": store.key, "time_s": t, "point": p, "value": value} for (t, p), value in stored.items()]
        connection.execute(insert(tables.measurements), rows)
        sites.change(connection, store.key, newest_s=max(stored)[0])
    for turn in range(30):
        values = _burst(draw)
        changes += [(place, value) for place, value in values.items() if stored.get(place, value) != value]
        stored |= values
        for _ in range(draw.randint(1, 2)):
            store.write(values, draw.choice([60, 300, 300, 300]))
        if turn % 5 == 4:
            with database.write() as connection:
                writing.seal_old_rows(connection, store.key, 300)
        from_s = MIDNIGHT_S + draw.choice([300, 300, 60, 7]) * draw.randint(-30, 0)
        to_s, step_s = from_s + draw.randint(0, 20_000), draw.choice([60, 300, 420, 900, DAY_S])
        assert as_dict(store.ask(reading.between, from_s, to_s)) == in_span(stored, from_s, to_s)
        assert store.chart(from_s, to_s, step_s) == pytest.approx(chart_means(stored, from_s, to_s, step_s), rel=1e-13)
        assert store.ask(reading.last_time_s, to_s) == max((t for t, _ in stored if t <= to_s), default=None)
    assert store.all() == stored and store.ask(old_rows.first_s, 0, END_OF_TIME_S) is None
    for step_s in (60, 300):
        means = as_dict(store.ask(reading.means_between, 0, END_OF_TIME_S, step_s))
        assert means == pytest.approx(learning_means(stored, step_s), rel=1e-13)
    noted = store.ask(lambda *of: [item for _, each in corrections.waiting(*of) for item in as_dict(each).items()])
    assert sorted(noted) == sorted(changes) != []


def test_charts_and_learning_need_only_the_means_of_sealed_readings(database, small, monkeypatch):
    store, stored = Store(database), {(MIDNIGHT_S + t, "a.kw"): t / 7 for t in range(5, 2500, 5)}
    store.write(stored)
    monkeypatch.setattr(blocks, "readings_of", None)
    assert store.chart(MIDNIGHT_S, END_OF_TIME_S, 900) == pytest.approx(chart_means(stored, MIDNIGHT_S, 2**40, 900))
    assert as_dict(store.ask(reading.means_between, 0, END_OF_TIME_S, 300)) == pytest.approx(
        learning_means(stored, 300)
    )


def test_thinning_keeps_the_means_and_deleting_cuts_to_the_second(database, small):
    draw, store, edge_s = random.Random(0), Store(database), MIDNIGHT_S + HOUR_S
    stored = {(MIDNIGHT_S + t, p): draw.random() for t in range(-3000, 5000, 50) for p in POINTS if not 600 < t <= 900}
    stored |= {(MIDNIGHT_S + t, "slow.kw"): draw.random() for t in range(-2990, 5000, 300)}
    store.write(stored)
    ageing.thin_before(database, store.key, edge_s + 1000, 300)
    thinned = learning_means(in_span(stored, 0, edge_s), 300) | in_span(stored, edge_s + 1, END_OF_TIME_S)
    assert store.all() == pytest.approx(thinned, rel=1e-13)
    assert store.write(stored) == sum(time_s <= edge_s and point != "slow.kw" for time_s, point in stored)
    for values in ({(MIDNIGHT_S + 700, "a.kw"): 5}, {(MIDNIGHT_S + 800, "a.kw"): 7, (MIDNIGHT_S + 10, "slow.kw"): 9}):
        assert store.write(values) == 0  # a gap can be filled, and what was kept whole can be corrected
        stored |= values
    for span_s in ((0, END_OF_TIME_S), (MIDNIGHT_S - 600, MIDNIGHT_S + 1199)):
        assert store.chart(*span_s, 600) == pytest.approx(chart_means(stored, *span_s, 600), rel=1e-13)
    ageing.thin_before(database, store.key, edge_s + 1000, 300)
    assert as_dict(store.ask(reading.means_between, 0, END_OF_TIME_S, 300)) == pytest.approx(
        learning_means(stored, 300)
    )
    ageing.delete_before(database, store.key, edge_s + 550, 300)
    assert store.all() == in_span(stored, edge_s + 550, END_OF_TIME_S)


def test_replicas_write_at_once_and_a_reader_never_misses_what_was_answered(database, small):
    store, answered = Store(database), {}

    def report(meter):
        for time_s in range(MIDNIGHT_S, MIDNIGHT_S + 200, 5):
            values = {(time_s, f"{meter}.kw"): time_s / 3, (time_s, "shared.kw"): 1 / time_s}
            store.write(values)
            answered.update(values)

    with ThreadPoolExecutor(3) as threads:
        writers = [threads.submit(report, meter) for meter in "abc"]
        while not all(writer.done() for writer in writers):
            assert dict(answered).items() <= store.all().items()
    assert [writer.result() for writer in writers] and store.all() == answered and len(answered) == 160


def test_a_write_that_dies_while_sealing_leaves_the_journal_whole(database, small, monkeypatch):
    store, stored = Store(database), {(MIDNIGHT_S + time_s, "a.kw"): 0.1 for time_s in range(1, 7)}
    for place, value in stored.items():
        store.write({place: value})
    seal = blocks.seal
    monkeypatch.setattr(blocks, "seal", lambda *given: seal(*given) or sys.exit())
    with pytest.raises(SystemExit):
        store.write({(MIDNIGHT_S + 7, "a.kw"): 0.2})
    assert store.all() == stored and store.ask(blocks.overlapping, 0, END_OF_TIME_S) == []


@pytest.mark.slow
def test_reports_take_under_4_mb_a_day_with_no_vacuum(new_database):
    """Once the journal has gone round, 2,052 more reports of twenty noisy doubles. That is nearly 3 hours."""
    sqlite = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    postgres = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"
    with closing(Database(new_database())) as database:
        migrate(database)
        store, draw, sizes = Store(database), random.Random(0), []
        for times_s in (range(5, 5 * 514, 5), range(5 * 514, 5 * (514 + 2052), 5)):
            for time_s in times_s:
                store.write({(MIDNIGHT_S + time_s, f"load-{n}.demand_kw"): draw.uniform(0, 500) for n in range(20)})
            with database.read() as connection:
                sizes.append(connection.exec_driver_sql(sqlite if database.is_sqlite else postgres).scalar())
    assert sizes[1] - sizes[0] < 4e6 * 5 * 2052 / DAY_S
