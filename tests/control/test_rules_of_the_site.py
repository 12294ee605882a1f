"""Tariffs, deadlines, inverters, N-1 and run hours in live control, and in its fallback."""

import numpy as np
import pytest
from pytest import approx

from app.control.dispatch import dispatch_stage
from app.control.fallback import fallback_dispatch
from app.control.peaks import defended_peaks_kw
from app.control.problem.build import expectation, live_problem
from app.control.problem.horizon import valuation_edges
from app.control.problem.levelling import levelled_draws_kw
from app.control.rule_dispatch import dispatch_problem
from app.model.assets.deferrable import Need
from app.planning.lowering import lower
from tests.control.bench import Bench
from tests.planning.small import BATTERY, DIESEL, SOLAR

LOAD, SUN = "town.demand_kw", "solar.available_kw"
HOURLY = {"step_minutes": 60}
NIGHT = {"name": "night", "from": "02:00", "to": "06:00", "import_price": 0.1}
TARIFF = {"periods": [NIGHT, {"name": "day", "import_price": 0.3}]}
PUMP = {"id": "pump", "min_kw": 30, "max_kw": 30, "daily": [{"from": "00:00", "to": "08:00", "energy_kwh": 60}]}
EITHER = pytest.mark.parametrize(
    "dispatch", [dispatch_stage, lambda snapshot: fallback_dispatch(snapshot, "a test")], ids=["optimizer", "fallback"]
)


@EITHER
@pytest.mark.parametrize("batteries", [[], [BATTERY]])
def test_a_load_waits_for_the_first_cheap_hours_and_says_so(dispatch, batteries):
    bench = Bench({LOAD: 40}, grid={"tariff": TARIFF}, deferrable_loads=[PUMP], batteries=batteries, control=HOURLY)
    drawn_kw = [bench.step(dispatch=dispatch)["pump.kw"]]
    assert bench.setpoints.reasons["pump"].startswith(
        "pump waits until 02:00: it needs 60 kWh more by 08:00, and import"
    )
    drawn_kw += [bench.step(dispatch=dispatch)["pump.kw"] for _ in range(6)]
    assert drawn_kw == approx([0, 0, 30, 30, 0, 0, 0])
    assert ("deadline", "pump") not in bench.alarms


@EITHER
def test_a_load_that_drew_nothing_is_run_again_and_an_alarm_comes_before_the_deadline(dispatch):
    bench = Bench({LOAD: 40}, grid={"tariff": TARIFF}, deferrable_loads=[PUMP], control=HOURLY)
    told, alarmed = [], []
    for _ in range(8):
        told.append(bench.step({"pump.kw": 0}, dispatch)["pump.running"])
        alarmed.append(("deadline", "pump") in bench.alarms)
    assert told == [0, 0, 1, 1, 1, 1, 1, 1] and alarmed == [False] * 7 + [True]
    assert (
        bench.alarms["deadline", "pump"].message == "pump will get 30 kWh too little by 08:00: too little time is left"
    )


@EITHER
def test_a_running_load_gives_way_to_a_shortage_before_any_other_is_shed(dispatch):
    pump = PUMP | {"min_up_minutes": 120, "daily": [{"to": "02:00", "energy_kwh": 60}]}
    units = [DIESEL | {"initial": {"running": True}}, DIESEL | {"id": "spare"}]
    battery = BATTERY | {"max_discharge_kw": 5}
    bench = Bench({LOAD: 85}, generators=units, batteries=[battery], deferrable_loads=[pump], reserve={})
    assert bench.step(dispatch=dispatch)["pump.kw"] == 30
    assert [each.load for each in bench.setpoints.shed_order[0].shed] == ["pump", "town"]
    values = bench.step({"spare.available": 0}, dispatch)
    assert (values["pump.kw"], values["town.shed_kw"]) == (0, 0) and ("deadline", "pump") in bench.alarms


@pytest.mark.parametrize("batteries", [[], [BATTERY | {"follows_grid_meter": True}]])
def test_neither_a_new_peak_nor_stored_energy_is_spent_just_to_draw_earlier(batteries):
    van = {"id": "van", "max_kw": 88, "daily": [{"to": "10:00", "energy_kwh": 90}]}
    grid = {"import_price": 0.2, "demand_charge": {"price_per_kw": 15, "peak_so_far_kw": 80}}
    bench = Bench({LOAD: 60}, grid=grid, deferrable_loads=[van], batteries=batteries, control=HOURLY)
    drawn_kw = [bench.step()["van.kw"] for _ in range(10)]
    assert sum(drawn_kw) == approx(90) and max(drawn_kw) <= 20 + 1e-6


@pytest.mark.parametrize(("price_per_kw", "most_kw"), [(1, 60), (100, 30)])
def test_a_months_draws_go_into_the_cheap_hours_only_if_that_pays_for_the_peak(price_per_kw, most_kw):
    """A kW more in the four cheap hours saves 0.8 a day."""
    van = {"id": "van", "max_kw": 88, "daily": [{"to": "08:00", "energy_kwh": 240}]}
    bench = Bench(
        {LOAD: 60},
        grid={"tariff": TARIFF | {"demand_charges": [{"price_per_kw": price_per_kw}]}},
        deferrable_loads=[van],
    )
    snapshot = bench.snapshot()
    month = expectation(snapshot, valuation_edges(bench.site, bench.time_s)).expected
    assert levelled_draws_kw(live_problem(snapshot, month, {}))["van"].max() == approx(most_kw)


@pytest.mark.slow
def test_a_run_is_not_stopped_short_for_a_cheaper_one_that_would_be_longer():
    pump = PUMP | {"min_up_minutes": 60, "daily": [{"to": "03:00", "energy_kwh": 40}]}
    prices = [0.1, 0.3, 0.2] + [0.5] * 21
    bench = Bench({LOAD: 40, "grid.import_price": prices}, grid={}, deferrable_loads=[pump])
    assert [bench.step()["pump.running"] for _ in range(18)] == [1] * 16 + [0] * 2


def test_a_task_of_days_is_finished_at_full_power():
    van = {"id": "van", "max_kw": 11, "tasks": [{"until": "2026-06-04T00:00", "energy_kwh": 30}]}
    steps = Bench({LOAD: 40}, grid={"import_price": 0.2}, deferrable_loads=[van], control=HOURLY).run(4)
    assert [values["van.kw"] for values in steps] == approx([11, 11, 8, 0])


def test_later_steps_are_not_counted_on_for_their_last_kw():
    """The cheap hours would just do, if demand kept to its forecast."""
    van = {"id": "van", "max_kw": 88, "daily": [{"to": "06:00", "energy_kwh": 160}]}
    bench = Bench({LOAD: 60}, grid={"tariff": TARIFF, "max_import_kw": 100}, deferrable_loads=[van], control=HOURLY)
    assert 15 < sum(values["van.kw"] for values in bench.run(2)) < 30


@pytest.mark.parametrize(("kwh", "alarmed"), [(160, False), (300, True)])
def test_on_a_network_a_load_is_counted_on_only_for_what_its_line_carries(kwh, alarmed):
    line = {"from": "a", "to": "b", "r_ohm": 0.01, "max_a": 48}
    van = {"id": "van", "bus": "b", "max_kw": 80, "daily": [{"to": "06:00", "energy_kwh": kwh}]}
    parts = {"loads": [{"id": "town", "bus": "a"}], "network": {"base_kv": 0.4, "lines": [line]}, "control": HOURLY}
    bench = Bench({LOAD: 60}, grid={"bus": "a", "tariff": TARIFF}, deferrable_loads=[van], **parts)
    drawn_kw = [bench.step()["van.kw"]]
    assert (("deadline", "van") in bench.alarms) == alarmed
    drawn_kw += [values["van.kw"] for values in bench.run(5)]
    assert max(drawn_kw) < 48 * 0.4 * 3**0.5 and sum(drawn_kw) == approx(min(kwh, 6 * 33), rel=0.01)


def test_rules_alone_keep_a_load_under_the_peak_for_as_long_as_it_can_wait():
    van = {"id": "van", "max_kw": 88, "daily": [{"to": "12:00", "energy_kwh": 200}]}
    grid = {"import_price": 0.2, "demand_charge": {"price_per_kw": 15, "peak_so_far_kw": 100}}
    bench = Bench({LOAD: 60}, grid=grid, deferrable_loads=[van], batteries=[BATTERY | {"initial_soc": 1}])
    values = fallback_dispatch(bench.snapshot(), "a test").setpoints.values
    assert [values[point] for point in ("van.kw", "grid.kw", "battery.kw")] == approx([34, 94, 0])  # with 10% for error


def test_a_posted_task_brings_a_schedule_and_is_served_in_the_step_under_way():
    bench = Bench({LOAD: 40}, grid={"import_price": 0.2}, deferrable_loads=[{"id": "van", "max_kw": 11}])
    assert bench.step()["van.kw"] == 0
    bench.time_s += 100
    bench.tasks = (Need("1", "van", bench.time_s, bench.time_s + 3 * 86_400, 50),)
    assert bench.step()["van.kw"] == approx(11) and bench.causes[-1].startswith("van needs 50 kWh by 2026-06-04")


@EITHER
@pytest.mark.parametrize("follows", [False, True])
def test_a_battery_keeps_room_for_what_its_inverter_would_clip(dispatch, follows):
    """Night power is cheap, and a plain valuation would fill up on it."""
    battery = BATTERY | {"initial_soc": 0, "follows_grid_meter": follows}
    inverter = {"id": "hybrid", "rated_kw": 60, "assets": ["solar", "battery"]}
    forecast = {LOAD: 100, SUN: [0] * 6 + [100, 100] + [0] * 16}
    parts = {"batteries": [battery], "renewables": [SOLAR], "inverters": [inverter], "control": HOURLY}
    bench = Bench(forecast, grid={"tariff": TARIFF, "max_export_kw": 0}, **parts)
    steps = [bench.step(dispatch=dispatch) for _ in range(8)]
    assert [values["battery.kw"] for values in steps[6:]] == approx([-40, -40], abs=3)
    assert "hybrid is at its rating, so it stores what would be clipped" in bench.setpoints.reasons["battery"]
    assert bench.setpoints.reasons["hybrid"] == "hybrid feeds 60 kW, its full rating"


@EITHER
def test_set_points_and_the_band_keep_the_grid_rules(dispatch):
    rules = {"charge_from_grid": False, "discharge_to_grid": False, "follows_grid_meter": True, "initial_soc": 0.9}
    forecast = {LOAD: 10, "grid.import_price": [0.9, 0.05] + [0.5] * 22, "grid.export_price": [0.8] + [0] * 23}
    bench = Bench(forecast, grid={}, batteries=[BATTERY | rules], control=HOURLY)
    dear = bench.step(dispatch=dispatch)
    assert dear["battery.kw"] == approx(10) and dear["battery.upper_kw"] == approx(10)
    assert "may not discharge to the grid" in bench.setpoints.reasons["battery"]
    cheap = bench.step(dispatch=dispatch)
    assert cheap["battery.lower_kw"] == approx(0) and "may not charge from" in bench.setpoints.reasons["battery"]


@EITHER
def test_the_gains_ride_the_loss_of_each_unit(dispatch):
    units = [
        DIESEL | {"id": name, "max_kw": kw, "cost_per_hour": 3} for name, kw in zip("abc", (200, 100, 100), strict=True)
    ]
    bench = Bench({LOAD: 170}, generators=units, reserve={"largest_unit": True})
    values = bench.step(dispatch=dispatch)
    for lost in units:
        left = [unit for unit in units if unit is not lost and values[f"{unit['id']}.running"]]
        given_kw = (min(u["max_kw"] - values[f"{u['id']}.kw"], 0.2 / values[f"{u['id']}.hz_per_kw"]) for u in left)
        assert sum(given_kw) >= values[f"{lost['id']}.kw"]
    assert "The reserve covers the loss of any one unit; the largest now is" in bench.setpoints.reasons["site"]
    bench.step({"b.available": 0}, dispatch)
    assert ("reserve-short", "site") in bench.alarms and "70 kW short of covering" in bench.setpoints.reasons["site"]


def test_under_n_1_a_battery_charges_more_slowly_and_no_generator_starts_for_it():
    """Its droop can add 80 kW, so with 40 kW of load it may take 40."""
    battery = BATTERY | {"capacity_kwh": 400, "follows_grid_meter": True, "initial_soc": 0.2}
    parts = {"generators": [DIESEL | {"cost_per_hour": 5, "cost_per_kwh": 0.5}], "reserve": {"largest_unit": True}}
    steps = Bench({LOAD: 40}, grid={"tariff": TARIFF}, batteries=[battery], control=HOURLY, **parts).run(6)
    assert not any(values["diesel.running"] for values in steps)
    assert min(min(values["battery.kw"], values["battery.lower_kw"]) for values in steps) == approx(-40)


@pytest.mark.parametrize("batteries", [[], [BATTERY | {"capacity_kwh": 5}]])
def test_a_generator_that_never_stops_hands_over_to_one_that_has_run_less(batteries):
    unit = DIESEL | {"min_kw": 20, "cost_per_hour": 10, "start_cost": 1, "start_minutes": 5, "min_up_minutes": 15}
    starts = {"a": {"running": True, "run_hours": 500}, "b": {"run_hours": 480}, "c": {"run_hours": 400}}
    units = [unit | {"id": name, "initial": initial} for name, initial in starts.items()]
    bench = Bench({LOAD: 60}, generators=units, batteries=batteries, control={"balance_run_hours": True})
    steps = [bench.step()]
    assert "it takes over from a" in bench.setpoints.reasons["c"]
    steps += bench.run(7)
    assert [steps[-1][f"{name}.running"] for name in "abc"] == [0, 0, 1]
    assert not any(values["b.running"] or values["town.shed_kw"] for values in steps)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["split-horizon", "peak-shaving"])
def test_two_demand_charges_are_each_defended_in_their_own_hours(strategy):
    """100 kWh take 25 kW off the evening's four hours. At night, charging has room below the noon's 120 kW."""
    periods = [{"name": "evening", "from": "17:00", "to": "21:00"}]
    charges = [{"name": "all", "price_per_kw": 5, "peak_so_far_kw": 120}, {"price_per_kw": 20, "during": ["evening"]}]
    grid = {"import_price": 0.1, "tariff": {"periods": periods, "demand_charges": charges}}
    demand_kw = [60] * 12 + [120] * 2 + [60] * 3 + [90] * 4 + [60] * 3
    battery = BATTERY | {"follows_grid_meter": True, "initial_soc": 0}
    bench = Bench({LOAD: demand_kw}, grid=grid, batteries=[battery], control=HOURLY | {"strategy": strategy})
    tie_kw = np.array([demand_kw[hour] - bench.step()["battery.kw"] for hour in range(21)])
    assert tie_kw.max() <= 120 + 1e-6 and 65 - 1e-6 <= tie_kw[17:].max() <= 74
    levels_kw = defended_peaks_kw(bench.site, bench.memory, bench.schedule, bench.time_s)
    assert levels_kw["all"] == approx(120, abs=3) and 65 - 1e-6 <= levels_kw["evening demand"] <= 74
    assert "peak for evening demand" in bench.setpoints.reasons["grid"]


def test_import_is_free_up_to_a_ratchets_floor():
    ratchet = {"share": 0.8, "past_peaks_kw": {"2026-01": 200, "2025-01": 900}}
    grid = {"tariff": TARIFF | {"demand_charges": [{"price_per_kw": 40, "ratchet": ratchet}]}}
    battery = BATTERY | {"follows_grid_meter": True, "initial_soc": 0, "capacity_kwh": 400, "max_charge_kw": 100}
    bench = Bench({LOAD: 100}, grid=grid, batteries=[battery], control=HOURLY)
    assert bench.run(3)[-1]["grid.upper_kw"] == approx(160)
    assert "may rise to 160 kW and add nothing to the bill" in bench.setpoints.reasons["grid"]


def test_a_peak_is_priced_for_the_later_months_whose_floor_it_would_raise():
    """Last July set 150 kW, and the other months 90. Above 150, August to May would get a higher floor."""
    past_kw = {f"{2025 + month // 12}-{month % 12 + 1:02}": 90 for month in range(7, 17)} | {"2025-07": 150}
    charge = {"price_per_kw": 10, "ratchet": {"share": 0.8, "past_peaks_kw": past_kw}}
    bench = Bench({LOAD: 100}, grid={"import_price": 0.1, "tariff": {"demand_charges": [charge]}})
    peak = lower(dispatch_problem(bench.snapshot())).ties[0].peaks[0]
    # July's own peak is billed in July, until the floor passes it at 150 / 0.8.
    assert [peak.price_at(kw) for kw in (140, 160, 190)] == approx([10, 10 + 10 * 8, 10 + 11 * 8])


@pytest.mark.parametrize(("above_kwh", "runs"), [(10_000, 1), (100_000, 0)])
def test_a_kwh_is_priced_at_the_tier_in_which_the_month_will_end(above_kwh, runs):
    periods = [{"import_price": 0.2, "tiers": [{"above_kwh": above_kwh, "import_price": 0.5}]}]
    bench = Bench({LOAD: 60}, grid={"tariff": {"periods": periods}}, generators=[DIESEL | {"min_kw": 10}])
    assert bench.step()["diesel.running"] == runs
