"""What deferrable loads have had, whether they run, and generators' hours, against a count by the second."""

import numpy as np
import pytest
from pytest import approx

from app.control.interface import observe
from app.forecasting.memory import Memory
from app.model.assets.deferrable import Need
from app.model.series import Samples, Series
from app.model.setpoints import Setpoints, Step
from app.model.times import DAY_S, HOUR_S
from app.store import codec
from tests.estimation.plants import diesel, site_of
from tests.forecasting.metered import MONDAY_S

STEP_S = 900
KW, TOTAL, RUNNING = "pump.kw", "pump.total_kwh", "pump.running"


def task(name, from_s, until_s, kwh=1000):
    return Need(name, "pump", MONDAY_S + from_s, MONDAY_S + until_s, kwh)


class Counter:
    """Times are in seconds from a midnight. The memory is stored and read back after each run, as over a restart."""

    def __init__(self, *tasks, generators=(), **pump):
        parts = {"deferrable_loads": [{"id": "pump", "max_kw": 40, **pump}], "generators": generators}
        self.site = site_of(grid={"import_price": 0.1}, control={"step_minutes": STEP_S // 60}, **parts)
        self.memory, self.sent, self.tasks = Memory(), None, tasks
        self.at(0)

    def at(self, time_s, readings=None, corrected=None):
        def samples(by_point):
            pairs = {point: np.broadcast_arrays(np.atleast_1d(t), x) for point, (t, x) in (by_point or {}).items()}
            return {point: Samples(MONDAY_S + t, x.astype(float)) for point, (t, x) in pairs.items()}

        self.time_s, none = MONDAY_S + time_s, Series.regular(0, 60, {"none": [0]})
        given = samples(readings), none, self.sent, self.time_s, samples(corrected), self.tasks
        self.memory = codec.unpack(Memory, codec.pack(observe(self.site, self.memory, *given)))
        return self

    def tell(self, kw, *later_kw, **expected):
        start_s = self.time_s - self.time_s % STEP_S
        first, *later = (
            {"valid_from_s": start_s + n * STEP_S, "valid_until_s": start_s + (n + 1) * STEP_S, "values": {KW: each}}
            for n, each in enumerate((kw, *later_kw))
        )
        first["values"] |= (expected := {name.replace("_", ".", 1): value for name, value in expected.items()})
        steps = tuple(Step(**each) for each in later)
        self.sent = Setpoints(**first, source="optimizer", reasons={}, next_steps=steps, expected=expected)
        return self

    @property
    def had(self):
        return self.memory.delivered_kwh

    @property
    def run(self):
        running, since_s = self.memory.load_runs["pump"]
        return running, since_s and since_s - MONDAY_S


@pytest.mark.parametrize("meter", [KW, TOTAL])
@pytest.mark.parametrize("apart_s", [(1, 2), (5, 200), (900, 901), (1800, 1801)])
@pytest.mark.parametrize("batch_steps", [1, 8])
def test_energy_is_weighed_by_time_at_any_rate_and_in_windows_that_cut_steps(meter, apart_s, batch_steps):
    random, end_s = np.random.default_rng(1), 8 * STEP_S
    times_s = np.cumsum(random.integers(*apart_s, end_s))
    times_s = np.append(times_s[times_s < end_s], end_s)
    kw = random.uniform(0, 40, len(times_s))
    by_second = np.repeat(kw, np.diff(times_s, prepend=0)) / HOUR_S
    values = kw if meter == KW else 500 + np.cumsum(by_second)[times_s - 1]
    counter = Counter(task("a", 2000, 4321), task("b", 4500, 7000)).at(0, {meter: (0, 500 * (meter == TOTAL))})
    for step in range(1, 9):
        is_sent = (times_s > (step - batch_steps) * STEP_S) & (times_s <= step * STEP_S) & (step % batch_steps == 0)
        counter.tell(25).at(step * STEP_S, {meter: (times_s[is_sent], values[is_sent])} if is_sent.any() else {})
    assert counter.had == approx({"a": by_second[2000:4321].sum(), "b": by_second[4500:7000].sum()})


def test_each_kwh_goes_once_to_the_open_need_with_the_earliest_deadline():
    counter = Counter(task("late", 0, 9000, 100), task("soon", 900, 5000, 12), task("later", 0, 9900, 5))
    for step in range(1, 5):
        counter.at(step * STEP_S, {KW: (step * STEP_S, 40)})
    assert counter.had == approx({"soon": 12, "late": 28, "later": 0})
    counter.tasks = counter.tasks[::2]
    assert counter.at(5 * STEP_S, {KW: (5 * STEP_S, 40)}).had == approx({"soon": 12, "late": 38, "later": 0})


def test_without_a_reading_it_has_had_what_it_was_told_until_its_last_set_point_ends():
    counter = Counter(task("a", 0, DAY_S)).tell(40, 20).at(450)
    assert counter.had["a"] == approx(5)
    assert counter.at(4 * STEP_S).had["a"] == approx(15)


def test_a_gap_counts_as_told_until_its_readings_come_after_newer_ones():
    counter, times_s = Counter(task("a", 0, DAY_S)), np.arange(60, 3601, 60)
    counter.tell(40, 40, 40, 40).at(900, {KW: (times_s[:15], 20)}).at(3600, {KW: (times_s[45:], 20)})
    assert counter.had["a"] == approx(5 + 20 + 5)
    assert counter.at(3600, {KW: (times_s[15:], 20)}).had["a"] == approx(20)
    assert counter.at(3600, {KW: (times_s[7:], 20)}).had["a"] == approx(20)


def test_a_total_fills_the_gap_in_the_power_and_its_reset_counts_as_told():
    counter = Counter(task("a", 0, DAY_S)).at(0, {TOTAL: (0, 700)}).tell(40, 40, 40, 40)
    counter.at(900, {KW: (np.arange(60, 901, 60), 20)}).at(3600, {KW: ([3540, 3600], 20), TOTAL: (3600, 718)})
    assert counter.had["a"] == approx(18)
    assert counter.tell(8).at(4500, {TOTAL: (4500, 0)}).had["a"] == approx(20)


def test_a_corrected_reading_corrects_the_count():
    counter = Counter(task("a", 0, DAY_S)).at(2700, {KW: ([900, 1800, 2700], [40, 4, 40])})
    assert counter.had["a"] == approx(21)
    assert counter.at(2700, corrected={KW: (1800, 40)}).had["a"] == approx(30)


def test_a_flag_alone_shows_that_a_pump_did_not_start():
    counter = Counter(task("a", 0, DAY_S), min_kw=40).at(0, {RUNNING: (0, 0)})
    for step, flag in enumerate([0, 0, 1, 1], 1):
        counter.tell(40).at(step * STEP_S, {RUNNING: (step * STEP_S, flag)})
    assert (counter.had["a"], counter.run) == (approx(20), (True, 2 * STEP_S))


def test_a_task_counts_only_from_when_it_was_posted():
    counter = Counter().at(1800, {KW: ([900, 1800], 40)})
    counter.tasks = (task("a", 0, DAY_S),)
    assert counter.at(2250).had["a"] == 0
    assert counter.at(2700, {KW: (2700, 40)}).had["a"] == approx(5)


def test_a_long_need_keeps_its_count_while_old_needs_and_pieces_are_dropped():
    counter = Counter(task("long", 0, 9 * DAY_S, 9999), daily=[{"from": "01:00", "to": "02:00", "energy_kwh": 6}])
    for end_s in range(DAY_S // 2, 4 * DAY_S + 1, DAY_S // 2):
        times_s = np.arange(end_s - DAY_S // 2, end_s, 300) + 300
        counter.at(end_s, {KW: (times_s, 10 + np.sin(times_s * 2 * np.pi / HOUR_S))})
    opened_s = MONDAY_S + 3 * DAY_S + HOUR_S
    assert counter.had == approx({"long": 4 * (240 - 6), f"pump {opened_s} {opened_s + HOUR_S}": 6})
    assert len(counter.memory.ledgers["pump"].drawn.kw) <= DAY_S / STEP_S


def test_a_clock_that_is_set_back_counts_nothing_twice():
    counter = Counter(task("a", 0, DAY_S)).tell(40, 40).at(1800).at(900)
    assert counter.tell(40).at(1800).had["a"] == approx(20)


def test_a_run_dates_from_its_order_and_ends_when_the_meter_says_so():
    counter = Counter(min_kw=40, min_up_minutes=60).tell(0).at(900, {KW: (900, 0.3)})
    assert counter.run == (False, None)
    assert counter.tell(40).at(1800, {KW: ([910, 920, 1800], [0, 40, 40])}).run == (True, 900)
    assert counter.tell(40).at(2700).run == (True, 900)
    assert counter.tell(40).at(3600, {KW: ([3000, 3300, 3600], [40, 0, 0])}).run == (False, 3300)
    assert [Counter().at(told_s).tell(10).at(1800).run for told_s in (902, 1200)] == [(True, 900), (True, 1200)]


def test_run_hours_are_counted_from_the_file_and_carried_on_from_the_meter():
    counter = Counter(generators=[diesel("gen", 100, initial={"run_hours": 70})])
    for step, running in enumerate([0, 1, 1, 0, 1], 1):
        counter.tell(0, gen_running=running).at(step * STEP_S, {"gen.running": (step * STEP_S, running)})
    assert counter.memory.run_hours["gen"] == approx(70.75)
    assert counter.tell(0, gen_running=1).at(5400, {"gen.run_hours": (5040, 1200)}).memory.run_hours["gen"] == 1200.1
    assert counter.tell(0, gen_running=1).at(7200).memory.run_hours["gen"] == approx(1200.6)
    late = {"gen.running": ([5400, 6300, 7200, 8100], [1, 1, 0, 0])}
    assert counter.at(8100, late).memory.run_hours["gen"] == approx(1200.35)


def test_a_generator_with_no_meter_runs_as_told_and_takes_a_new_figure_from_its_file():
    counter = Counter(generators=[diesel("gen", 100)])
    for step, running in enumerate([1, 1, 0], 1):
        counter.tell(0, gen_running=running).at(step * STEP_S)
    assert counter.memory.run_hours["gen"] == approx(0.5)
    counter.site = Counter(generators=[diesel("gen", 100, initial={"run_hours": 900})]).site
    assert counter.at(3600).tell(0, gen_running=1).at(4500).memory.run_hours["gen"] == approx(900.25)
