"""What runs and the history route get of fast readings."""

import random
import tracemalloc

import numpy as np
import pytest
from sqlalchemy import func, insert, select

from app.forecasting.memory import Memory
from app.model.series import Samples
from app.model.times import DAY_S, HOUR_S
from app.service.runs import site_run, unread
from app.store import tables
from app.store.queries import decisions, sites
from app.store.readings import blocks, writing
from tests.service import released
from tests.service.readings.plain import as_dict, chart_means, in_span, learning_means
from tests.service.rig import MIDNIGHT_S, Rig, iso, ok, seconds
from tests.service.servers import eventually

TOWN, SOC = "town.demand_kw", "battery.soc"
RULES = {"strategy": "load-following"}


@pytest.fixture
def seen(monkeypatch):
    """The readings and the corrections that each run observed."""
    runs, observe = [], site_run.observe

    def spy(site, memory, readings, forecasts, previous, time_s, corrected, tasks):
        runs.append((as_dict(readings), as_dict(corrected)))
        return observe(site, memory, readings, forecasts, previous, time_s, corrected, tasks)

    monkeypatch.setattr(site_run, "observe", spy)
    return runs


def noisy(point, times_s):
    draw = random.Random(point)
    return {(time_s, point): draw.uniform(0.3, 0.7) * (1 if point == SOC else 200) for time_s in times_s}


def send(rig, values):
    return ok(rig.post("measurements", [{"time": iso(t), "values": {p: value}} for (t, p), value in values.items()]))


def run_at(rig, time_s):
    ok(rig.post("clock", {"time": iso(time_s)}))


def history(rig, **query):
    table = rig.get("history", **query)
    cells = ((t, p, v) for p, column in table["series"].items() for t, v in zip(table["times"], column, strict=True))
    return {(seconds(time), point): value for time, point, value in cells if value is not None}


@pytest.mark.parametrize(("minutes", "mean_s"), [(15, 300), (2, 60)])
def test_a_run_gets_recent_readings_raw_and_older_ones_as_means(sqlite_client, seen, minutes, mean_s):
    rig, edge_s = Rig(sqlite_client, control={**RULES, "step_minutes": minutes}), MIDNIGHT_S - 6 * HOUR_S
    fast_s = [*range(edge_s - 1800, edge_s - 900, 3), *range(edge_s - 900, edge_s + 900, 25)]
    slow = noisy("big.kw", range(edge_s - DAY_S + 7, MIDNIGHT_S, 900))
    sent = noisy(TOWN, fast_s) | noisy(SOC, fast_s) | slow
    send(rig, sent)
    run_at(rig, MIDNIGHT_S)
    expected = learning_means(in_span(sent, 0, edge_s), mean_s) | in_span(sent, edge_s + 1, MIDNIGHT_S)
    assert seen[0][0] == pytest.approx(expected, rel=1e-13) and slow.items() <= seen[0][0].items()


def test_after_a_long_stop_no_mean_counts_what_a_run_has_had(sqlite_client, seen):
    rig, sent = Rig(sqlite_client, control=RULES), noisy(TOWN, range(MIDNIGHT_S + 10, MIDNIGHT_S + 901, 10))
    send(rig, sent)
    for later_s in (100, DAY_S):
        run_at(rig, MIDNIGHT_S + later_s)
    means = learning_means(in_span(sent, MIDNIGHT_S + 301, MIDNIGHT_S + 900), 300)
    assert seen[1][0] == pytest.approx(in_span(sent, MIDNIGHT_S + 101, MIDNIGHT_S + 300) | means)


def test_the_next_run_anywhere_gets_the_whole_steps_that_were_corrected(start, new_database, seen):
    url, times_s = new_database(), range(MIDNIGHT_S - 3 * HOUR_S, MIDNIGHT_S + 1800, 60)
    sent = noisy(TOWN, times_s) | noisy(SOC, times_s)
    with start(url) as first:
        rig = Rig(first, timezone="Asia/Kathmandu", control={**RULES, "step_minutes": 30})  # steps end at :15 and :45
        send(rig, sent)
        run_at(rig, MIDNIGHT_S)
        with first.service.database.write() as connection:
            writing.seal_journal(connection, first.service.caches.find(rig.id).key, 300)
        sent |= {(MIDNIGHT_S - 900, TOWN): 1.0, (MIDNIGHT_S - 8040, TOWN): 2.0, (MIDNIGHT_S - 4000, TOWN): 3.0}
        sent |= {(MIDNIGHT_S + 60, SOC): 0.1}  # no run has had this one, and the one before it is new
        send(rig, sent)
        run_at(rig, MIDNIGHT_S + 1)  # nothing is due
    with start(url) as rig.client:
        run_at(rig, MIDNIGHT_S + 900)
        send(rig, sent)
        run_at(rig, MIDNIGHT_S + 2700)
        assert history(rig) == sent
    steps = in_span(sent, MIDNIGHT_S - 2699, MIDNIGHT_S - 900) | in_span(sent, MIDNIGHT_S - 8099, MIDNIGHT_S - 6300)
    assert [corrected for _, corrected in seen] == [{}, {at: v for at, v in steps.items() if at[1] == TOWN}, {}]


def test_a_correction_during_a_run_and_a_late_meter_reach_the_next(sqlite_client, seen, monkeypatch):
    rig, spy = Rig(sqlite_client, control=RULES), site_run.observe
    changed, late = {(MIDNIGHT_S - 60, TOWN): 90}, {(MIDNIGHT_S - 30, SOC): 0.4}
    send(rig, {(MIDNIGHT_S - 60, TOWN): 80, (MIDNIGHT_S - 90, SOC): 0.5})
    monkeypatch.setattr(site_run, "observe", lambda *given, **more: send(rig, changed | late) and spy(*given, **more))
    for later_s in (0, 300):
        run_at(rig, MIDNIGHT_S + later_s)
    assert seen[0][0][MIDNIGHT_S - 60, TOWN] == 80 and seen[1] == (changed | late, changed)


def test_history_answers_for_thinned_time_and_says_what_it_passes_over(start, sqlite_url):
    with start(sqlite_url, raw_days=1) as client:
        rig = Rig(client, control=RULES)
        old, new = (noisy(TOWN, range(s + 5, s + 1805, 5)) for s in (MIDNIGHT_S - 2 * DAY_S, MIDNIGHT_S - 1800))
        assert send(rig, old | new)["warnings"] == []
        run_at(rig, MIDNIGHT_S)
        client.service.clean_up()
        assert history(rig) == pytest.approx(learning_means(old, 300) | new)
        assert history(rig, step_minutes=10) == pytest.approx(chart_means(old | new, 0, MIDNIGHT_S + 1, 600))
        assert send(rig, old | new)["warnings"][0].startswith("360 of the values changed nothing")


def test_release_1_0s_readings_are_sealed_while_the_service_runs(start, new_database, tmp_path):
    def old_rows():
        with client.service.database.read() as connection:
            return connection.scalar(select(func.count()).select_from(tables.measurements))

    rows = (
        line.split("(", 1)[1].split(",")
        for line in released.sql_path("1.0").read_text().splitlines()
        if 'O "meas' in line
    )
    stored = {(int(time_s), point.strip("'")): float(value.rstrip(");")) for _, time_s, point, value in rows}
    with start(released.restored(new_database(), tmp_path)) as client:
        rig = released.rig_for(client)
        assert history(rig) == stored != {}
        send(rig, changed := {(MIDNIGHT_S, TOWN): 7.5})
        eventually(lambda: not old_rows())
        assert history(rig) == stored | changed


def test_control_does_not_wait_for_many_old_rows_and_learns_from_them_once_sealed(start, sqlite_url, monkeypatch):
    monkeypatch.setattr(unread, "_MOST_OLD_ROWS", 12)
    with start(sqlite_url) as client:
        service, rig, known_hours = client.service, Rig(client, control=RULES), []
        service.seal_old_readings()  # finds none, and looks no more
        key, past = service.caches.find(rig.id).key, noisy(TOWN, range(MIDNIGHT_S - 3 * DAY_S, MIDNIGHT_S, 300))
        with service.database.write() as connection:
            rows = [{"site_key": key, "time_s": t, "point": p, "value": value} for (t, p), value in past.items()]
            connection.execute(insert(tables.measurements), rows)
            sites.change(connection, key, newest_s=MIDNIGHT_S, arrived_from_s=0)
        for later_s in (0, 300):
            run_at(rig, MIDNIGHT_S + later_s)
            with service.database.write() as connection:
                known_hours.append(decisions.load_memory(connection, key).memory.history(TOWN).known_hours)
                writing.seal_old_rows(connection, key, 300)
        assert known_hours == pytest.approx([7, 72], abs=0.2)


@pytest.mark.slow
def test_sixty_days_of_readings_every_second_are_all_read_in_little_memory(sqlite_client):
    service, rig = sqlite_client.service, Rig(sqlite_client)
    row, times_s = service.caches.find(rig.id), np.arange(MIDNIGHT_S - 60 * DAY_S + 1, MIDNIGHT_S + 1)
    with service.database.write() as connection:
        blocks.seal(connection, row.key, {TOWN: Samples(times_s, times_s % 2 * 100.0)}, 300)
    site = service.caches[row.key].site(row)
    tracemalloc.start()
    with service.database.snapshot() as connection:
        found = unread.read_unread(connection, row._replace(read_from_s=0), site, Memory(), MIDNIGHT_S).readings[TOWN]
    most_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    means = 60 * 288 - 72
    assert found.times_s.tolist() == [*times_s[299 : means * 300 : 300], *times_s[-6 * HOUR_S :]]
    assert found.values[:means] == pytest.approx(50) and most_bytes < 8e6  # the readings are 83 MB


def test_a_peak_that_a_wrong_reading_set_falls_when_that_is_corrected(sqlite_client):
    grid = {"import_price": 0.1, "demand_charge": {"price_per_kw": 20, "peak_so_far_kw": 100}}
    rig = Rig(sqlite_client, generators=[], batteries=[], grid=grid)
    rig.readings = {}
    for kw in (80, 80, 170, 80, 80):
        rig.time_s += 300
        reason = rig.decide({"grid.kw": kw})["reasons"]["grid"]
    assert "170 kW" in reason
    rig.report({"grid.kw": 85}, rig.time_s - 600)
    rig.time_s += 300
    assert "peak stands at 100 kW" in rig.decide({"grid.kw": 80})["reasons"]["grid"]
