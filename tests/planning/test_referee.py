"""One sound plan, worked out by hand, and each way of breaking it."""

from dataclasses import replace

import numpy as np
import pytest

from app.planning.primitives import RunState
from app.planning.problem import Hold
from app.planning.referee import judge
from tests.planning.small import BATTERY, DIESEL, SOLAR, small_problem

UNIT = DIESEL | {
    **{"min_kw": 20, "cost_per_hour": 2, "cost_per_kw2h": 0.001, "start_cost": 5, "stop_cost": 1},
    **{"min_up_minutes": 120, "min_down_minutes": 120, "ramp_up_kw_per_minute": 0.5, "ramp_down_kw_per_minute": 0.5},
    "emissions_kg_per_kwh": {"co2": 0.7},
}
SOUND = {
    "diesel.running": [0, 1, 1, 0, 0],
    "diesel.kw": [0, 30, 30, 0, 0],
    "battery.kw": [-10, 0, 0, 8, 0],
    "battery.soc": [0.58, 0.58, 0.58, 0.5, 0.5],
    "solar.kw": [20, 20, 0, 0, 0],
    "town.kw": [50, 55, 45, 50, 40],
    "town.shifted_kw": [0, 5, -5, 0, 0],
    "town.shed_kw": [0, 0, 0, 0, 10],
    "boiler.kw": [0, 5, 0, 0, 0],
    "grid.kw": [40, 10, 15, 42, 40],
}


def judged(changes=None, series=None, unit=None, **fields):
    problem = small_problem(
        [50] * 5,
        {"solar.available_kw": [20, 20, 0, 0, 0], **(series or {})},
        generators=[UNIT | (unit or {})],
        batteries=[BATTERY | {"charge_efficiency": 0.8, "min_kw": 5, "min_soc": 0.4, "discharge_cost_per_kwh": 0.5}],
        renewables=[SOLAR | {"curtailable": False}],
        loads=[{"id": "town", "shift_share": 0.1, "shed_cost_per_kwh": 4}],
        dump_loads=[{"id": "boiler", "max_kw": 10, "value_per_kwh": 0.2}],
        grid={"max_import_kw": 45, "max_export_kw": 10, "import_price": 0.1},
        reserve={"kw": 60, "minutes": 60},
        emission_prices_per_kg={"co2": 0.1},
    )
    values = {point: np.array(column, float) for point, column in (SOUND | (changes or {})).items()}
    return judge(replace(problem, **{name: make(problem) for name, make in fields.items()}), values)


def test_the_sound_plan_costs_what_it_does_by_hand():
    plan = judged()
    assert plan.violations == ()
    spent = {kind: cost for kind, cost in plan.cost_breakdown.items() if cost}
    assert spent == pytest.approx(
        {"running": 23.8, "starts": 5, "stops": 1, "battery_use": 4, "shedding": 40, "dump_loads": -1, "import": 14.7}
    )
    assert plan.series["site.reserve_kw"] == pytest.approx([33, 128, 118, 5, 15])
    assert plan.penalties == pytest.approx({"reserve_shortfall": 2 * (27 + 55 + 45), "emissions": 4.2})


@pytest.mark.parametrize(
    ("rule", "changes"),
    [
        ("series", {"diesel.kw": [0, np.nan, 30, 0, 0]}),
        ("series", {"grid.kw": [40]}),
        ("balance", {"grid.kw": [41, 10, 15, 42, 40]}),
        ("balance", {"site.surplus_kw": [-1, 0, 0, 0, 0], "grid.kw": [39, 10, 15, 42, 40]}),
        ("running_flag", {"diesel.running": [0, 0.9, 1, 0, 0]}),
        ("output_range", {"diesel.kw": [0, 19, 30, 0, 0]}),
        ("output_range", {"diesel.kw": [1, 30, 30, 0, 0]}),
        ("output_range", {"battery.kw": [-51, 0, 0, 8, 0]}),
        ("output_range", {"solar.kw": [21, 20, 0, 0, 0]}),
        ("output_range", {"solar.kw": [19, 20, 0, 0, 0]}),
        ("output_range", {"boiler.kw": [0, 11, 0, 0, 0]}),
        ("min_up", {"diesel.running": [0, 1, 0, 0, 0], "diesel.kw": [0, 30, 0, 0, 0]}),
        ("min_down", {"diesel.running": [0, 1, 1, 0, 1], "diesel.kw": [0, 30, 30, 0, 20]}),
        ("ramp_up", {"diesel.kw": [0, 31, 30, 0, 0]}),
        ("ramp_up", {"diesel.kw": [0, 20, 51, 0, 0]}),
        ("ramp_down", {"diesel.kw": [0, 30, 31, 0, 0]}),
        ("min_kw", {"battery.kw": [-10, 4, 0, 8, 0]}),
        ("stored_energy", {"battery.soc": [0.6, 0.6, 0.6, 0.52, 0.52]}),
        ("charge_range", {"battery.kw": [-10, 0, 0, 19, 0], "battery.soc": [0.58, 0.58, 0.58, 0.39, 0.39]}),
        ("shift_range", {"town.shifted_kw": [0, 6, -6, 0, 0]}),
        ("shift_balance", {"town.shifted_kw": [0, 5, -4, 0, 0]}),
        ("shed_range", {"town.shed_kw": [0, 0, 0, 0, -1]}),
        ("load_balance", {"town.shed_kw": [0, 0, 0, 0, 0]}),
        ("grid_limit", {"grid.kw": [46, 10, 15, 42, 40]}),
        ("grid_limit", {"grid.kw": [40, -11, 15, 42, 40]}),
    ],
)
def test_a_broken_plan_is_caught(rule, changes):
    assert rule in {violation.rule for violation in judged(changes).violations}


@pytest.mark.parametrize(
    ("rule", "case"),
    [
        ("availability", {"series": {"diesel.available": [1, 1, 0, 1, 1]}}),
        ("output_range", {"series": {"battery.available": [0, 1, 1, 1, 1]}}),
        ("grid_limit", {"series": {"grid.connected": [1, 1, 0, 1, 1]}}),
        ("must_run", {"unit": {"must_run": True}}),
        ("min_down", {"unit": {"initial": {"for_minutes": 30}}}),
        ("hold", {"holds": lambda _: (Hold("diesel", 0, 1),)}),
        ("hold", {"holds": lambda _: (Hold("battery", 0, 1, -20),)}),
        ("start_lead", {"state": lambda p: replace(p.state, generators={"diesel": RunState(False, 0, 999, 61)})}),
    ],
)
def test_the_sound_plan_is_caught_where_it_does_not_fit(rule, case):
    assert {violation.rule for violation in judged(**case).violations} == {rule}


@pytest.mark.parametrize(("off_minutes", "cost"), [(120, 5), (121, 9)])
def test_a_start_is_cold_only_after_more_than_the_stated_time(off_minutes, cost):
    unit = {"cold_start_cost": 9, "cold_after_minutes": 180, "initial": {"for_minutes": off_minutes}}
    assert judged(unit=unit).cost_breakdown["starts"] == cost
