"""Deferrable loads in the closed loop: one that is weak, one whose meter is wrong, and deadlines that have passed."""

import pytest
from pytest import approx

from app.control.interface import forget
from app.estimation.findings import learned_limits
from app.model.times import HOUR_S
from tests.control.bench import Bench
from tests.estimation.plants import PlantRun, battery, diesel, site_of
from tests.estimation.test_delivery import KW, STEP_S, Counter, task
from tests.estimation.test_shared import flows, found, watched
from tests.forecasting.metered import MONDAY_S, lasting_noise
from tests.sim.runs import flag_down

HOURLY, RULES = {"step_minutes": 60}, {"step_minutes": 30, "strategy": "load-following"}
PUMP = {"id": "pump", "min_kw": 30, "max_kw": 30}
CHEAP_LAST = {"tariff": {"periods": [{"from": "10:00", "to": "14:00", "import_price": 0.05}, {"import_price": 0.2}]}}
GRID = {"grid": {"import_price": 0.1}}
ISLAND = {"generators": [diesel("diesel", 200, initial={"running": True})]}


def need(kwh, start="08:00", end="14:00"):
    return {"daily": [{"from": start, "to": end, "energy_kwh": kwh}]}


def limits(run, step=-1):
    return {(x.asset, x.field): (x.in_file, approx(x.learned)) for x in learned_limits(run.site, run.memory(step))}


def deadline_alarms(run):
    """By step."""
    decisions = enumerate(run.controller.decisions[time_s] for time_s in run.series.times_s.tolist())
    return {step: alarm.message for step, each in decisions for alarm in each.alarms if alarm.code == "deadline"}


@pytest.mark.slow
def test_a_weak_pump_is_started_early_enough_from_its_next_window_on():
    site = site_of(grid=CHEAP_LAST, deferrable_loads=[PUMP | need(120)], control=HOURLY)
    run = PlantRun(site, 31, {"town.demand_kw": 60}, assets={"pump": {"min_kw": 20, "max_kw": 20}})
    assert run.series["pump.kw"][:24].sum() == approx(80)
    assert run.series["pump.kw"][24:] == approx([20] * 6 + [0])
    assert (run.told("pump.kw")[24:30], run.expected("pump.kw")[24:30]) == (approx(30), approx(20))
    assert limits(run) == {("pump", "max_kw"): (30, 20)}
    assert run.alarms(4) == {("not-following", "pump"): "pump drew 20 kW of the 30 kW asked, twice since 10:00"}
    assert not learned_limits(site, forget(site, run.memory(), "pump"))


@pytest.mark.slow
@pytest.mark.parametrize("sample_seconds", [None, 300])
def test_an_island_tells_a_weak_load_from_one_that_a_weak_generator_holds_back(sample_seconds):
    site = site_of(deferrable_loads=[{"id": "van", "max_kw": 50, **need(300)}], control=RULES, **ISLAND)
    given, meters = (site, 6, {"town.demand_kw": 100}, None, sample_seconds), [{"points": "*.kw", "noise_share": 0.01}]
    weak = PlantRun(*given, assets={"van": {"max_kw": 20}}, meters=meters)
    assert [(x.asset, x.learned) for x in learned_limits(site, weak.memory())] == [("van", approx(20, rel=0.02))]
    held_back = PlantRun(*given, faults=[{"asset": "diesel", "kind": "derated", "share": 0.6}], meters=meters)
    assert held_back.series["van.kw"][0] == approx(20)
    assert not any(("van", "max_kw") in limits(held_back, step) for step in range(6))


def charged(takes_kw, kwh=1000, **parts):
    """What a 50 kW charger is told in each step, and the limit after it, as its vehicle takes some of each order."""
    van = {"id": "van", "max_kw": 50, "daily": [{"energy_kwh": kwh}]}
    bench, kw, steps = Bench({"town.demand_kw": 60}, deferrable_loads=[van], control=RULES, **parts), 0.0, []
    supply = "grid.kw" if bench.site.grid else "diesel.kw"
    told_kw = bench.step()["van.kw"]
    for most_kw in takes_kw:
        kw = most_kw(told_kw) if callable(most_kw) else min(told_kw, most_kw)
        was_kw, told_kw = told_kw, bench.step({"van.kw": kw, "town.kw": 60, supply: 60 + kw})["van.kw"]
        steps.append((was_kw, next((x.learned for x in learned_limits(bench.site, bench.memory)), None)))
        assert not bench.memory.faults
    return tuple(map(list, zip(*steps, strict=True)))


@pytest.mark.slow
@pytest.mark.parametrize("supply", [GRID, ISLAND])
@pytest.mark.parametrize(
    ("takes_kw", "limits_kw"),
    [
        ([11, 11, 11, 22, 50, 50], [None, 11, 11, 22, None, None]),
        ([0, 0, 0, 0.4, 0.4], [None] * 5),
        ([20, 50, 50, 30, 0], [None] * 5),
        ([22, 22, 0, 0, 22, 7, 7], [None, 22, 22, 22, 22, 22, 7]),
        ([lambda kw: kw / 2] * 6, [None] + [25] * 5),
    ],
    ids=["recovers", "unplugged", "late and full early", "leaves and gets worse", "takes a share"],
)
def test_a_vehicle_is_planned_on_what_it_steadily_takes(supply, takes_kw, limits_kw):
    assert charged(takes_kw, **supply) == (approx([50] * len(takes_kw)), approx(limits_kw))


@pytest.mark.slow
def test_a_vehicle_is_offered_no_more_than_the_tie_has_room_for_or_than_it_lacks():
    assert charged([11, 11, 11, 50], grid={"max_import_kw": 90}) == (approx([30] * 4), approx([None, 11, 11, None]))
    assert charged([10, 10, 10, 50, 50], kwh=45, **GRID)[0] == approx([50, 50, 50, 50, 10])
    assert charged([10, 10, 10, 50, 50], kwh=35, **GRID)[0] == approx([50, 50, 50, 40, 0])


@pytest.mark.slow
@pytest.mark.parametrize("supply", [GRID, GRID | {"batteries": [battery(follows_grid_meter=True)]}, ISLAND])
@pytest.mark.parametrize("flag", [[], [{"points": "pump.running", "absent": True}]], ids=["flag", "no flag"])
@pytest.mark.parametrize("error", [{"frozen": True}, {"frozen": True, "from_hours": 2}, {"scale": 0.4}])
def test_a_loads_wrong_meter_is_the_one_that_is_doubted(supply, flag, error):
    site = site_of(deferrable_loads=[PUMP | need(60, "09:00")], control=RULES, **supply)
    actual, meters = {"town.demand_kw": 60 * (1 + lasting_noise(1, 14, 0.8, 0.03))}, [{"points": "pump.kw", **error}]
    run = PlantRun(site, 14, actual, {"town.demand_kw": 60}, meters=meters + flag)
    assert {point for step in range(14) for point in run.memory(step).faults} == {"pump.kw"}
    assert ({subject for _, subject in run.all_alarms}, deadline_alarms(run), limits(run)) == ({"pump"}, {}, {})
    # A meter that is only low may pass for a step, which is then made up for.
    assert 0 <= run.series["pump.kw"].sum() / 2 - 60 <= 15 * ("scale" in error)
    if site.grid:
        assert run.memory().month.import_kwh == approx(run.series["grid.kw"][:-1].clip(0).sum() / 2, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("error", [{"frozen": True, "from_hours": 0.5}, {"frozen": True, "from_hours": 2}])
def test_the_ties_wrong_meter_is_not_put_down_to_a_load(error):
    site = site_of(deferrable_loads=[PUMP | need(60, "09:00")], control=RULES, **GRID)
    actual = {"town.demand_kw": 60 * (1 + lasting_noise(1, 14, 0.8, 0.03))}
    run = PlantRun(site, 14, actual, {"town.demand_kw": 60}, meters=[{"points": "grid.kw", **error}])
    assert {point for step in range(14) for point in run.memory(step).faults} == {"grid.kw"}


def test_a_vehicle_that_says_it_has_stopped_is_believed_against_the_tie():
    read = flows(0, 0, 100, 150, van=0) | {"van.running": 0}
    site, memory = watched(flows(0, 0, 100, 150, van=50), read, deferrable_loads=[{"id": "van", "max_kw": 50}])
    assert (list(memory.faults), ("not-following", "van") in found(site, memory)) == (["grid.kw"], True)


@pytest.mark.slow
def test_a_deadline_that_was_missed_while_the_link_was_down_is_an_alarm_for_an_hour():
    site = site_of(deferrable_loads=[PUMP | need(60, "12:00")], control=RULES, **GRID)
    run = PlantRun(site, 20, {"town.demand_kw": 60, "site.link_up": flag_down(20, 2, 16)})
    assert deadline_alarms(run) == dict.fromkeys((16, 17), "pump got 60 kWh too little by 14:00")


def short(counter):
    return {need.id: since_s - MONDAY_S for need, since_s in counter.memory.ledgers["pump"].ended if since_s}


def test_a_need_is_short_from_its_deadline_until_a_late_reading_meets_it():
    counter = Counter(task("van", 0, STEP_S, 10))
    assert (short(counter.at(STEP_S - 1)), short(counter.at(STEP_S))) == ({}, {"van": STEP_S})
    counter.tasks = ()
    assert short(counter.at(2 * STEP_S)) == {"van": STEP_S}
    assert short(counter.at(3 * STEP_S, {KW: (STEP_S, 40)})) == {}


def test_no_need_is_short_that_was_ended_early_or_was_not_under_control():
    counter = Counter(task("van", 0, 2 * STEP_S), **need(10, "22:00", "24:00"))
    counter.tasks = ()
    counter.at(STEP_S).at(HOUR_S)
    counter.site = Counter(**need(10, "00:00", "00:30")).site
    assert short(counter.at(HOUR_S + STEP_S).at(2 * HOUR_S)) == {}
