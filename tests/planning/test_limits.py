"""Limits that change with time or with a battery's charge, and units that take few orders or none."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from app.formats.series.loading import load_series
from app.model.errors import InputError
from app.model.series import Series
from app.planning.lowering import lower
from app.planning.problem import Hold
from app.planning.referee import judge
from app.planning.solution import Options
from app.planning.solve import solve
from app.studies.planning import plan_site
from tests.planning.small import BATTERY, DIESEL, SOLAR, small_problem, small_site

NAN = np.nan
ALL = ["milp", "dp", "rules", "pso"]
QUICK = Options(quick=True)
DEAR = DIESEL | {"id": "dear", "cost_per_kwh": 0.9}


def broken_rules(problem, values):
    return {violation.rule for violation in judge(problem, values).violations}


def test_a_step_takes_the_least_limit_that_is_known_in_it():
    series = Series.regular(3600, 30, {"g.max_kw": [NAN, 40, 90, 10, NAN, NAN, 70], "g.kw": [1.0] * 7})
    hourly = series.resample(1800 + 3600 * np.arange(6))
    np.testing.assert_array_equal(hourly["g.max_kw"], [NAN, 40, 10, 70, NAN])
    assert series.resample(np.array([0, 86400]))["g.max_kw"] == [10]


@pytest.mark.parametrize("solver", ALL)
def test_a_limit_only_narrows_and_one_below_the_least_output_stops_the_unit(solver):
    unit = DIESEL | {"min_kw": 30, "min_up_minutes": 600, "must_run": True}
    problem = small_problem([120] * 4, {"diesel.max_kw": [NAN, 500, 60, 29]}, generators=[unit, DEAR | {"max_kw": 200}])
    plan = solve(problem, solver, QUICK)
    assert plan.series["diesel.kw"] == pytest.approx([100, 100, 60, 0])
    tighter = replace(problem, inputs=problem.inputs.with_values({"diesel.max_kw": np.array([29, 100, 59, 29.0])}))
    assert broken_rules(tighter, plan.series.values) >= {"availability", "output_range"}


@pytest.mark.parametrize("solver", ["milp", "rules", "pso"])
def test_a_falling_limit_wins_over_the_ramp_but_frees_it_no_further(solver):
    unit = DIESEL | {"ramp_down_kw_per_minute": 10 / 60, "initial": {"running": True, "kw": 100}}
    series = {"diesel.max_kw": [50, 50, 50], "solar.available_kw": [80] * 3}
    problem = small_problem([80] * 3, series, generators=[unit], renewables=[SOLAR])
    values = solve(problem, solver, QUICK).series.values
    assert values["diesel.kw"] == pytest.approx([50, 40, 30])
    faster = {"diesel.kw": np.array([45, 40, 30.0]), "solar.kw": np.array([35, 40, 50.0])}
    assert broken_rules(problem, values | faster) == {"ramp_down"}


@pytest.mark.parametrize("solver", ["milp", "rules"])
def test_a_hold_gives_way_to_a_limit(solver):
    series = {"diesel.max_kw": [NAN, 50], "battery.max_discharge_kw": [10, 2]}
    problem = small_problem([150] * 2, series, generators=[DIESEL, DEAR], batteries=[BATTERY | {"min_kw": 5}])
    plan = solve(replace(problem, holds=(Hold("diesel", 0, 2, 80), Hold("battery", 0, 2, 20))), solver)
    assert [*plan.series["diesel.kw"], *plan.series["battery.kw"]] == pytest.approx([80, 50, 10, 0])


@pytest.mark.parametrize("solver", ALL)
def test_reserve_reaches_only_to_the_limits(solver):
    series = {"diesel.max_kw": [70], "battery.max_discharge_kw": [5]}
    problem = small_problem([60], series, generators=[DIESEL], batteries=[BATTERY], reserve={"kw": 40})
    assert solve(problem, solver, QUICK).series["site.reserve_kw"] == pytest.approx([15])


@pytest.mark.parametrize("solver", ["milp", "rules", "pso"])
def test_a_unit_in_local_control_stays_as_the_plan_finds_it(solver):
    manual = DEAR | {"min_kw": 10, "min_down_minutes": 120, "initial": {"running": True, "kw": 40}}
    series = {"dear.remote": [1, 0, 0], "off.remote": [0] * 3, "battery.remote": [0] * 3}
    units = [DIESEL, manual, DIESEL | {"id": "off", "cost_per_kwh": 0.1}]
    problem = small_problem([90] * 3, series, generators=units, batteries=[BATTERY | {"final_soc": 0}])
    plan = solve(problem, solver, QUICK).series
    assert [*plan["dear.kw"], *plan["off.kw"], *plan["battery.kw"]] == pytest.approx([10, 40, 40, *[0] * 6])


@pytest.mark.parametrize("own_file", [False, True])
def test_files_may_give_a_limit_for_some_hours_only(tmp_path, own_file):
    site = small_site(renewables=[SOLAR], grid={"max_export_kw": 100, "export_price": 0.1, "import_price": 0.2})
    limited = {11: 20, 12: 20, 14: 30}
    rows = [
        f"2026-06-01T{hour:02}:00Z,10,150" + ("" if own_file else f",{limited.get(hour, '')},") for hour in range(24)
    ]
    header = "time,town.demand_kw,solar.available_kw" + ("" if own_file else ",grid.max_export_kw,grid.max_import_kw")
    (tmp_path / "day.csv").write_text("\n".join([header, *rows]))
    if own_file:
        rows = [f"2026-06-01T{hour}:00Z,{limited.get(hour, '')}" for hour in range(11, 15)]
        (tmp_path / "limit.csv").write_text("\n".join(["time,grid.max_export_kw", *rows]))
    loaded = load_series(site, sorted(tmp_path.iterdir()))
    assert loaded.warnings == ()
    assert -plan_site(site, loaded.series).series["grid.kw"] == pytest.approx([limited.get(h, 100) for h in range(24)])


FADES = [{"soc": 0, "max_discharge_kw": 0}, {"soc": 0.5, "max_charge_kw": 50, "max_discharge_kw": 50}]
FADING = BATTERY | {"limits_by_soc": [*FADES, {"soc": 1, "max_charge_kw": 0}], "final_soc": 0}


def bumpy_battery(random, **fields):
    socs, kws = random.random(5).tolist(), random.uniform(0, 70, (5, 2)).tolist()
    rows = [{"soc": soc, "max_charge_kw": a, "max_discharge_kw": b} for soc, (a, b) in zip(socs, kws, strict=True)]
    return BATTERY | {"limits_by_soc": rows, "charge_efficiency": 0.9, "discharge_efficiency": 0.8} | fields


def can_be_held(battery, soc, kw, hours):
    """By following the charge through each step. The last axis of `kw` is the step."""
    changes = -np.where(kw > 0, kw / battery.discharge_efficiency, kw * battery.charge_efficiency) * hours / 100
    socs = (soc + changes.cumsum(axis=-1))[..., None] - changes[..., None] * np.linspace(0, 1, 60)
    charge_kw, discharge_kw = battery.limits_kw(socs)
    within = (-charge_kw - 1e-6 <= kw[..., None]) & (kw[..., None] <= discharge_kw + 1e-6)
    return (within & (np.abs(socs - 0.5) <= 0.5 + 1e-9)).all(axis=(-1, -2))


@pytest.mark.parametrize("seed", range(6))
def test_a_fading_battery_is_given_the_most_that_it_can_keep_up_for_a_step(seed):
    random, kw = np.random.default_rng(seed), np.linspace(-50, 50, 1001)
    problem = small_problem([0], step_minutes=[5, 30, 120][seed % 3], batteries=[bumpy_battery(random)])
    for soc in random.random(10):
        held_kw = kw[can_be_held(problem.site.batteries[0], soc, kw[:, None], problem.inputs.hours)]
        low_kw, high_kw = lower(problem).stores[0].power_range_kw(0, 100 * soc)
        assert held_kw.min() - 0.1 <= low_kw and high_kw <= held_kw.max() + 0.1
        assert (low_kw, high_kw) == pytest.approx((held_kw.min(), held_kw.max()), abs=2)


@pytest.mark.parametrize("seed", range(5))
def test_no_course_that_a_fading_battery_can_follow_is_cheaper_than_the_plan(seed):
    random = np.random.default_rng(seed)
    price, battery = random.uniform(-0.2, 0.6, 3), bumpy_battery(random, final_soc=0)
    problem = small_problem([60] * 3, {"grid.import_price": price}, batteries=[battery], grid={"max_export_kw": 0})
    courses_kw = np.array([*product(np.linspace(-50, 50, 26), repeat=3)])
    least = ((60 - courses_kw[can_be_held(problem.site.batteries[0], 0.5, courses_kw, 1)]) @ price).min()
    plan = solve(problem, "milp")
    assert can_be_held(problem.site.batteries[0], 0.5, plan.series["battery.kw"], 1)
    assert least - 6 * np.abs(price).sum() <= plan.cost <= least + 1e-6


@pytest.mark.parametrize("solver", ALL)
def test_a_fading_battery_halves_its_way_to_either_end(solver):
    """The limit is 1 kW for each kWh that is left, so an hour's steady power is half of what is left."""
    emptying = solve(small_problem([60] * 3, batteries=[FADING]), solver, QUICK)
    assert emptying.series["battery.soc"][-1] == pytest.approx(0.0625, abs=1e-3)
    full = {"batteries": [FADING | {"final_soc": 0.9375}], "generators": [DIESEL]}
    assert solve(small_problem([10] * 3, **full), solver, QUICK).series["battery.kw"] == pytest.approx(
        [-25, -12.5, -6.25], abs=0.1
    )


def test_the_referee_holds_a_battery_and_its_reserve_to_its_limits_by_soc():
    def judged(kw):
        problem = small_problem([kw], batteries=[FADING | {"initial_soc": 0.3}], step_minutes=30)
        values = {
            "battery.kw": kw,
            "battery.soc": 0.3 - kw / 200,
            "town.kw": kw,
            "town.shed_kw": 0,
            "town.shifted_kw": 0,
        }
        return judge(problem, {point: np.array([value], float) for point, value in values.items()})

    assert (judged(10).warnings, judged(10).series["site.reserve_kw"]) == ((), pytest.approx([25 - 10]))
    assert not judged(29).violations and "fades below" in judged(29).warnings[0]
    assert [violation.rule for violation in judged(31).violations] == ["limits_by_soc"]


SMALL = {"id": "small", "max_kw": 50, "min_kw": 20, "cost_per_kwh": 0.4, "cost_per_hour": 1, "accepts": "start-stop"}
LARGE = DIESEL | {"min_kw": 10, "cost_per_hour": 6, "cost_per_kw2h": 1e-4, "accepts": "start-stop"}


@pytest.mark.parametrize("solver", ["milp", "rules"])
def test_start_stop_units_share_by_rating_in_the_cheapest_set(solver):
    demand_kw, units = np.linspace(15, 220, 12), [LARGE, SMALL, DEAR]
    problem = small_problem(demand_kw, generators=units)
    least, (large, small, _) = np.full(12, np.inf), problem.site.generators
    for *running, share in product((0, 1), (0, 1), np.linspace(0, 1, 2001)):
        kw = [(unit, share * unit.max_kw) for unit, on in zip((large, small), running, strict=True) if on]
        left_kw = demand_kw - sum(each for _, each in kw)
        if all(each >= unit.min_kw for unit, each in kw):
            cost = sum(unit.hourly_cost(each) for unit, each in kw) + 0.9 * left_kw
            least = np.where((left_kw >= 0) & (left_kw <= 100), np.minimum(least, cost), least)
    plan = solve(problem, solver)
    assert plan.cost == pytest.approx(least.sum(), rel=1e-3)
    both = (plan.series["diesel.running"] * plan.series["small.running"]) > 0
    assert both.any() and plan.series["diesel.kw"][both] == pytest.approx(2 * plan.series["small.kw"][both])
    moved = {
        "diesel.kw": plan.series["diesel.kw"] - both,
        "small.kw": plan.series["small.kw"] + both * (demand_kw < 150),
    }
    assert "load_sharing" in broken_rules(problem, plan.series.values | moved)


def test_dp_covers_start_stop_units_only_if_they_are_alike_but_for_size():
    twin = DIESEL | {"id": "twin", "max_kw": 50, "min_kw": 5, "accepts": "start-stop", "cost_per_kw2h": 2e-4}
    assert solve(small_problem([120], generators=[LARGE, twin]), "dp").series["twin.kw"] == pytest.approx([40])
    for solver in ("dp", "pso"):
        with pytest.raises(InputError, match="share load by rating"):
            solve(small_problem([120], generators=[LARGE, SMALL]), solver)


@pytest.mark.parametrize("solver", ["milp", "rules", "pso"])
def test_a_start_stop_unit_runs_at_its_rating_while_the_grid_is_connected(solver):
    series = {"grid.connected": [1, 0, 1], "grid.import_price": [2, 2, 0.1]}
    plan = solve(small_problem([40] * 3, series, generators=[LARGE], grid={"export_price": 0}), solver, QUICK)
    assert plan.series["diesel.kw"] == pytest.approx([100, 40, 0])
