"""The schedule and dispatch stages, scripted cycle by cycle."""

import subprocess
import sys
from datetime import datetime

import numpy as np
import pytest

from app.control.fallback import fallback_dispatch
from app.control.schedule import schedule_stage
from app.control.setpoints.alarms import missing_inputs
from app.forecasting.memory import Memory
from app.model.setpoints import Override
from app.model.settings import STRATEGIES
from app.store import codec
from tests.control.bench import Bench
from tests.planning.random_sites import random_case
from tests.planning.small import BATTERY, DIESEL, SOLAR, START_S

HOURLY = {"step_minutes": 60}
SET = DIESEL | {"min_kw": 20, "cost_per_hour": 3, "start_cost": 1}
SPARE = SET | {"id": "spare", "cost_per_kwh": 0.5}
NO_RESERVE = {"kw": 0}


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29T00:00+01:00", 5), ("2026-10-25T00:00+02:00", 7)])
def test_quarters_follow_the_local_clock(day, hours):
    start_s = int(datetime.fromisoformat(day).timestamp())
    bench = Bench({"town.demand_kw": 50}, start_s, generators=[SET], timezone="Europe/Berlin", control=HOURLY)
    made = set()
    for hour in range(hours + 13):
        bench.step()
        assert bench.setpoints.valid_from_s == start_s + hour * 3600
        made.add(datetime.fromtimestamp(bench.schedule.made_s, bench.site.zone).hour)
    assert made == {0, 6, 12, 18}
    assert len(bench.causes) == 4


def test_a_schedule_has_control_steps_to_the_quarters_end_and_hours_to_a_day():
    bench = Bench({"town.demand_kw": 50}, START_S + 600, generators=[SET])
    bench.step()
    assert (bench.schedule.plan.series.hours * 60).round().tolist() == [5] * 70 + [60] * 19


def test_a_day_ahead_site_schedules_only_at_midnight():
    bench = Bench({"town.demand_kw": 50}, generators=[SET], control=HOURLY | {"strategy": "day-ahead"})
    bench.run(25, {"town.demand_kw": 90})
    assert bench.causes[1:] == ["a new day"]


def test_a_least_run_time_carries_into_the_next_quarter():
    unit = SET | {"min_up_minutes": 15}
    bench = Bench({"town.demand_kw": 50}, START_S + 6 * 3600 - 300, generators=[unit], grid={"import_price": 0.1})
    assert bench.step({"grid.connected": 0})["diesel.running"]
    after = bench.run(2, {"grid.connected": 1, "diesel.running": 1}) + bench.run(1)
    assert [values["diesel.running"] for values in after] == [1, 1, 0]


def test_a_moving_horizon_neither_puts_off_charging_nor_empties_the_battery_each_quarter():
    prices = [0.1] * 5 + [0.2] * 14 + [0.5] * 2 + [0.2] * 3
    battery = BATTERY | {"initial_soc": 0, "charge_efficiency": 0.9}
    forecast = {"town.demand_kw": 50, "grid.import_price": prices}
    bench = Bench(forecast, batteries=[battery], grid={"max_export_kw": 0}, control=HOURLY)
    kw = np.array([values["battery.kw"] for values in bench.run(24)])
    assert kw[:5].sum() == pytest.approx(-100 / 0.9)
    assert kw[5:19] == pytest.approx(0, abs=1e-6)
    assert kw[19:21] == pytest.approx(50, abs=2)  # less what a demand below its forecast would turn back


def test_the_files_final_soc_is_reached_at_midnight():
    battery = BATTERY | {"final_soc": 0.9, "charge_efficiency": 0.9}
    bench = Bench({"town.demand_kw": 50}, START_S + 20 * 3600, generators=[SET], batteries=[battery], control=HOURLY)
    bench.run(4)
    assert bench.snapshot().memory.soc["battery"] >= 0.9 - 1e-6


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_load_is_never_shed_to_save_money_or_hold_reserve(strategy):
    loads = [{"id": "town", "shed_cost_per_kwh": 0.01}]
    parts = {"generators": [SET], "loads": loads, "reserve": {"kw": 80, "shortfall_cost_per_kwh": 50}}
    bench = Bench({"town.demand_kw": 95}, control={"strategy": strategy}, **parts)
    assert bench.step()["town.shed_kw"] == 0
    assert ("reserve-short", "site") in bench.alarms


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_after_a_trip_the_battery_gives_before_load_is_shed_by_rank(strategy):
    loads = [{"id": "town", "shed_cost_per_kwh": 50}, {"id": "pumps", "shed_cost_per_kwh": 2}]
    forecast = {"town.demand_kw": 130, "pumps.demand_kw": 40}
    bench = Bench(forecast, generators=[SET, SPARE], batteries=[BATTERY], loads=loads, control={"strategy": strategy})
    bench.step()
    values = bench.step({"diesel.available": 0})
    assert [values[point] for point in ("battery.kw", "town.shed_kw", "pumps.limit_kw")] == pytest.approx([50, 0, 20])
    assert bench.causes[-1] == "diesel is out"
    assert "pumps.limit_kw" not in bench.step({"diesel.available": 1})


def test_a_unit_that_stops_by_itself_is_replaced():
    bench = Bench({"town.demand_kw": 50}, generators=[SET, SPARE])
    bench.run(2, {"diesel.running": 1, "spare.running": 0})
    values = bench.step({"diesel.running": 0})
    assert (values["diesel.running"], values["spare.running"]) == (0, 1)


def test_an_island_keeps_a_grid_forming_unit_on_line_or_is_dark():
    bench = Bench(
        {"town.demand_kw": 50, "solar.available_kw": 150}, generators=[SET], renewables=[SOLAR], reserve=NO_RESERVE
    )
    assert bench.step()["solar.limit_kw"] == pytest.approx(30)
    assert bench.step({"diesel.available": 0})["town.shed_kw"] == 50
    assert ("blackout", "site") in bench.alarms


def test_a_slow_unit_is_ordered_ahead_and_the_tie_is_at_zero_before_a_planned_outage():
    forecast = {"town.demand_kw": 50, "grid.connected": [1, 0, 1, 1]}
    bench = Bench(forecast, generators=[SET | {"start_minutes": 10}], grid={"import_price": 0.1})
    steps = bench.run(13)
    assert [values["diesel.running"] for values in steps] == [0] * 9 + [1] * 4
    assert [values["grid.kw"] for values in steps] == pytest.approx([50] * 11 + [0] * 2)


def test_curtailed_output_is_not_taken_for_what_is_available():
    forecast = {"town.demand_kw": [30, 170], "solar.available_kw": 150}
    bench = Bench(forecast, generators=[SET], renewables=[SOLAR], reserve=NO_RESERVE)
    bench.step()
    bench.run(11, {"solar.kw": 10})
    assert bench.step({"solar.kw": 10})["diesel.kw"] == pytest.approx(20)


def test_a_silent_meter_is_stale_but_a_dark_one_is_not():
    bench = Bench({"town.demand_kw": 50, "solar.available_kw": 0}, generators=[SET], renewables=[SOLAR])
    bench.step({"town.demand_kw": 60, "solar.kw": 0})
    kw = bench.run(24, {"solar.kw": 0})[-1]["diesel.kw"]
    assert [subject for code, subject in bench.alarms if code == "stale-input"] == ["town.demand_kw"]
    assert 50 < kw < 57


@pytest.mark.parametrize(("silent_hours", "since"), [(23, "00:00,"), (25, "2026-06-01T00:00")])
def test_a_stale_alarm_gives_the_date_once_the_meter_has_been_silent_for_a_day(silent_hours, since):
    bench = Bench({"town.demand_kw": 50}, generators=[SET], control={"step_minutes": 60})
    bench.step({"town.demand_kw": 60})
    bench.run(silent_hours)
    assert f"silent since {since}" in bench.alarms["stale-input", "town.demand_kw"].message


def test_a_missing_tail_of_prices_is_held_forward_and_flagged():
    bench = Bench({"town.demand_kw": 50, "grid.import_price": [0.1, 0.2] + [np.nan] * 94}, grid={"max_export_kw": 0})
    bench.step()
    assert bench.schedule.plan.series["grid.import_price"][[0, 12, -1]] == pytest.approx([0.1, 0.2, 0.2])
    assert ("forecast-ends", "grid.import_price") in bench.alarms


def test_what_never_arrived_is_named():
    alarms = missing_inputs(Bench({}, generators=[SET], batteries=[BATTERY]).snapshot())
    assert {(a.subject, a.severity) for a in alarms} == {("town.demand_kw", "critical"), ("battery.soc", "warning")}


def test_only_a_changed_forecast_makes_the_schedule_stale():
    bench = Bench({"town.demand_kw": [50, 60, 70]}, generators=[SET])
    bench.run(14)
    assert len(bench.causes) == 1
    bench.issue({"town.demand_kw": 80})
    bench.step()
    assert bench.causes[1:] == ["a new forecast of town.demand_kw"]


def test_a_departure_from_the_schedule_has_its_reason():
    bench = Bench({"town.demand_kw": 50}, generators=[SET, SPARE])
    bench.step()
    bench.step({"town.demand_kw": 98})
    reason = bench.setpoints.reasons["spare"]
    assert reason.startswith("spare starts now") and "the reserve would fall" in reason
    assert "The schedule had it off, but demand less renewables is 47 kW above" in reason


def test_overrides_are_followed_within_ramps_and_charge():
    unit = SET | {"ramp_up_kw_per_minute": 4, "initial": {"running": True, "kw": 30}}
    bench = Bench(
        {"town.demand_kw": 150},
        generators=[unit],
        batteries=[BATTERY | {"initial_soc": 0.05}],
        grid={"import_price": 0.1},
    )
    until_s = START_S + 3600
    bench.overrides = tuple(
        Override(asset=a, mode="power", kw=kw, until_s=until_s) for a, kw in (("diesel", 80), ("battery", 48))
    )
    steps = bench.run(3)
    assert [values["diesel.kw"] for values in steps] == pytest.approx([50, 70, 80])
    assert [values["battery.kw"] for values in steps] == pytest.approx([48, 12, 0])
    assert bench.setpoints.source == "override"


def test_cycle_charging_runs_full_and_load_following_does_not_charge():
    def first_step(strategy):
        battery = BATTERY | {"initial_soc": 0}
        return Bench(
            {"town.demand_kw": 60}, generators=[SET], batteries=[battery], control={"strategy": strategy}
        ).step()

    assert first_step("cycle-charging")["diesel.kw"] == pytest.approx(100)
    assert first_step("load-following")["diesel.kw"] == pytest.approx(60)


def test_droop_follows_room_and_holds_the_band():
    units = [SET | {"must_run": True}, SET | {"id": "big", "max_kw": 400, "cost_per_kwh": 0.31, "must_run": True}]
    values = Bench({"town.demand_kw": 150}, generators=units).step()
    assert values["diesel.kw"] == pytest.approx(100)
    assert values["big.hz_per_kw"] < values["diesel.hz_per_kw"] / 4
    assert 30 * values["big.hz_per_kw"] < 0.2
    for unit in units:
        assert 0.002 - 1e-9 <= values[f"{unit['id']}.hz_per_kw"] * unit["max_kw"] / 50 <= 0.1 + 1e-9


def test_the_shed_order_covers_the_loss_of_the_grid():
    loads = [{"id": "town", "shed_cost_per_kwh": 50}, {"id": "pumps", "shed_cost_per_kwh": 2}]
    bench = Bench(
        {"town.demand_kw": 60, "pumps.demand_kw": 20},
        batteries=[BATTERY | {"initial_soc": 1, "discharge_cost_per_kwh": 1}],
        loads=loads,
        grid={"import_price": 0.1},
    )
    bench.step()
    order = bench.setpoints.shed_order[0]
    assert (order.lost, [(shed.load, shed.kw) for shed in order.shed]) == ("grid", [("pumps", 20), ("town", 10)])


def test_the_fallback_follows_the_schedule_and_starts_a_unit_if_it_must():
    def by_fallback(snapshot):
        return fallback_dispatch(snapshot, "the solver hung")

    forecast = {"town.demand_kw": 50, "grid.import_price": [0.1, 0.6]}
    bench = Bench(
        forecast,
        generators=[SPARE],
        batteries=[BATTERY | {"initial_soc": 0}],
        grid={"max_import_kw": 100, "max_export_kw": 0},
    )
    assert (
        bench.step(dispatch=by_fallback)["battery.kw"]
        == pytest.approx(bench.schedule.plan.series["battery.kw"][0])
        != 0
    )
    values = bench.step({"town.demand_kw": 190}, by_fallback)
    assert (values["spare.running"], values["town.shed_kw"], bench.setpoints.source) == (1, 0, "fallback")


def test_the_fallback_needs_no_solver_and_no_compiler():
    code = "import sys, app.control.fallback, app.control.interface, app.service.runs.validation\n"
    code += "sys.exit(bool({'numba', 'highspy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("seed", [*range(5), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(5, 24))])
def test_random_sites_always_get_an_answer(seed):
    document, series = random_case(seed, 8, ruled=seed >= 16)
    del document["id"]
    control = document.pop("control", {}) | {"strategy": STRATEGIES[seed % len(STRATEGIES)], "step_minutes": 30}
    bench = Bench(series.values, control=control, **document)
    for step in range(3):
        readings = {"town.demand_kw": 100 + 90 * step, "g0.available": step != 1}
        spare = fallback_dispatch(bench.snapshot(readings), "a test").setpoints
        for values in (spare.values, bench.step(readings)):
            assert np.isfinite(list(values.values())).all()
            assert step != 1 or values["g0.kw"] == 0
    assert codec.pack(codec.unpack(Memory, codec.pack(bench.memory))) == codec.pack(bench.memory)
    assert not schedule_stage(bench.snapshot(), "a test").plan.violations


@pytest.mark.parametrize("hours", [31, 100, -30])
def test_a_schedule_is_made_after_a_silence_longer_than_the_last_one_or_a_clock_set_back(hours):
    store = {"id": "battery", "capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50, "initial_soc": 0.5}
    bench = Bench({"town.demand_kw": 60}, batteries=[store], control={"step_minutes": 60})
    bench.step({"battery.soc": 0.5})
    assert bench.schedule.worths
    bench.time_s += 3600 * hours
    bench.issue({"town.demand_kw": 60})
    bench.step({"battery.soc": 0.9})
    assert bench.causes[1:] == ["a new quarter"] and not bench.schedule.fallback
