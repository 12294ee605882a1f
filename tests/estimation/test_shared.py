"""What the rest of the site explains is no fault: a full inverter, a rule for the grid, a vehicle that has left."""

import numpy as np
import pytest
from pytest import approx

from app.control.interface import observe
from app.estimation.findings import estimation_alarms, learned_limits
from app.forecasting.memory import Memory
from app.model.series import Samples, Series
from app.model.setpoints import Setpoints
from tests.estimation.plants import battery, site_of
from tests.forecasting.metered import MONDAY_S

STEP_S = 300
PARTS = {"grid": {"import_price": 0.1}, "renewables": [{"id": "pv", "kind": "solar", "rated_kw": 200}]}
HYBRID = {"id": "hybrid", "rated_kw": 90, "efficiency": 0.9, "assets": ["pv", "battery"]}


def watched(planned, read, steps=8, store=(), **parts):
    """The site and its memory after some steps with the same plan, and readings that waver a little."""
    site = site_of(batteries=[battery(100_000, **dict(store))], **PARTS, **parts)
    roles, memory, sent = site.points(), Memory(), None
    expected = {"grid.connected": 1, "battery.available": 1, "town.demand_kw": planned["town.kw"], **planned}
    told = {point: kw for point, kw in planned.items() if "setpoint" in roles[point].roles}
    for step in range(steps):
        time_s, wavering = MONDAY_S + step * STEP_S, 1 + 0.002 * np.sin(step)
        values = read if step else {point: planned[point] for point in read.keys() & planned.keys()}
        readings = {point: Samples(np.array([time_s]), np.array([kw * wavering])) for point, kw in values.items()}
        memory = observe(site, memory, readings, Series.regular(0, 60, {"none": [0]}), sent, time_s)
        times = {"valid_from_s": time_s, "valid_until_s": time_s + STEP_S}
        sent = Setpoints(**times, values=told, expected=expected, source="optimizer", reasons={})
    return site, memory


def found(site, memory):
    return {(alarm.code, alarm.subject) for alarm in estimation_alarms(site, memory)}


def flows(pv, battery, town, grid, **more):
    kw = {"pv": pv, "battery": battery, "town": town, "grid": grid, **more}
    return {f"{name}.kw": value for name, value in kw.items()}


@pytest.mark.parametrize(
    ("planned", "read", "reason"),
    [
        (flows(20, 80, 150, 60), flows(70, 30, 150, 60), {"inverters": [HYBRID]}),
        (flows(80, -80, 150, 150), flows(30, -30, 150, 150), {"store": {"charge_from_grid": False}}),
        (flows(0, 80, 80, 0), flows(0, 30, 30, 0), {"store": {"discharge_to_grid": False}}),
    ],
)
def test_a_battery_that_is_held_back_has_shown_no_limit(planned, read, reason):
    site, memory = watched(planned, read, **reason)
    assert (found(site, memory), learned_limits(site, memory)) == (set(), [])
    lossless = {"grid.kw": read["town.kw"] - read["pv.kw"] - read["battery.kw"]}
    assert found(*watched(planned, read | lossless)) == {("not-following", "battery")}


def test_a_battery_that_leaves_room_in_its_inverter_is_still_named():
    site, memory = watched(flows(20, 80, 150, 60), flows(20, 30, 150, 105), inverters=[HYBRID])
    assert found(site, memory) == {("not-following", "battery")}


def test_an_inverters_loss_follows_the_measured_powers_and_its_meter_stands_in_for_one():
    read, lossy = flows(90, 0, 20, -43, hybrid=63), [HYBRID | {"efficiency": 0.7}]
    assert found(*watched(flows(10, 0, 20, 13), read, inverters=lossy)) == set()
    del read["pv.kw"], read["town.kw"]
    believed = watched(flows(10, 0, 20, 13), read, inverters=lossy)[1].step.values
    assert (believed["pv.kw"], believed["town.kw"]) == approx((90, 20), rel=0.01)


def test_clipped_solar_is_no_lesson_about_the_sun():
    planned, read = flows(160, -60, 150, 60) | {"pv.available_kw": 160}, flows(100, 0, 150, 60)
    assert watched(planned, read, inverters=[HYBRID])[1].signals["pv.available_kw"].kw >= 159
    assert watched(planned, read | {"grid.kw": 50})[1].signals["pv.available_kw"].kw == approx(100, rel=0.01)
    _, memory = watched(planned, read | {"pv.available_kw": 160}, inverters=[HYBRID])
    assert not memory.faults


def test_a_vehicle_that_draws_nothing_is_no_meter_fault_unless_the_tie_says_otherwise():
    van = {"deferrable_loads": [{"id": "van", "max_kw": 50}]}
    planned = flows(0, 0, 100, 150, van=50)
    site, memory = watched(planned, flows(0, 0, 100, 100, van=0), **van)
    assert (found(site, memory), memory.faults) == ({("not-following", "van")}, {})
    assert not memory.load_runs["van"].running
    _, memory = watched(planned, flows(0, 0, 160, 100, van=0), **van)
    assert list(memory.faults) == ["town.kw"]


def test_a_load_whose_meter_is_dead_is_counted_by_the_others():
    van = {"id": "van", "max_kw": 50, "daily": [{"energy_kwh": 500}]}
    _, memory = watched(flows(0, 0, 100, 150, van=50), flows(0, 0, 100, 150, van=0), 13, deferrable_loads=[van])
    assert list(memory.faults) == ["van.kw"]
    assert list(memory.delivered_kwh.values()) == approx([50], rel=0.01)
