"""In shadow the plant's meters are still checked, and the plant is held to nothing."""

import numpy as np
import pytest
from pytest import approx

from sim.commands.in_process import InProcessController
from sim.commands.own_control import WithOwnControl
from sim.commands.rivals import under_control
from sim.plant.simulation import simulate
from sim.plant.truth import PlantFile
from tests.estimation.plants import Recorder, battery, diesel, site_of
from tests.sim.runs import columns, flag_down, scenario_of

pytestmark = pytest.mark.slow

STEPS = 96
HOURS = np.arange(STEPS) / 4
DAY = {
    "town.demand_kw": 90 + 50 * np.exp(-(((HOURS - 19) / 2.5) ** 2)) + 9 * np.sin(2.1 * HOURS),
    "pv.available_kw": np.maximum(260 * np.sin((HOURS - 6) * np.pi / 12), 0),
}
PARTS = {
    "generators": [diesel("g1", 120, initial={"running": True}), diesel("g2", 80, start_minutes=10)],
    "batteries": [battery()],
    "renewables": [{"id": "pv", "kind": "solar", "rated_kw": 280}],
    "control": {"mode": "shadow", "step_minutes": 15},
}
PUMP = {"id": "pump", "min_kw": 20, "max_kw": 20, "daily": [{"from": "01:00", "to": "16:00", "energy_kwh": 60}]}
KINDS = {
    "island": {},
    "with loads that it switches": {
        "dump_loads": [{"id": "heater", "max_kw": 60, "value_per_kwh": 0.02}],
        "deferrable_loads": [PUMP],
    },
    "on a grid": {"grid": {"import_price": 0.25, "export_price": 0.05, "max_export_kw": 30}},
}


def watched(parts=(), actual=DAY, **truth):
    site = site_of(**PARTS | dict(parts))
    scenario = scenario_of(site, columns(site, STEPS, actual), columns(site, STEPS, DAY))
    service = Recorder(site)
    log = simulate(site, scenario, WithOwnControl(service, site), truth=PlantFile(**truth))
    assert not service.failures()
    return site, scenario, service, log


def urgent(log):
    return {(alarm["code"], alarm["subject"]) for alarm in log.totals()["alarms"] if alarm["severity"] != "info"}


@pytest.mark.parametrize("parts", KINDS.values(), ids=KINDS)
def test_the_plant_runs_as_it_would_alone_and_nothing_is_held_against_it(parts):
    site, scenario, service, log = watched(parts)
    alone = under_control(site, "load-following")
    assert log.totals()["cost"] == approx(simulate(alone, scenario, InProcessController(alone)).totals()["cost"])
    advised_kw = np.array([service.decisions[t].setpoints.values["battery.kw"] for t in log.series.times_s.tolist()])
    assert abs(advised_kw - log.series["battery.kw"]).max() > 20
    assert urgent(log) == set()
    assert not any(memory.units or memory.faults for memory in service.memories.values())


def test_a_wrong_meter_and_a_trip_are_still_found():
    actual = DAY | {"g1.available": flag_down(STEPS, 80, 88)}
    *_, log = watched(actual=actual, meters=[{"points": ["battery.kw"], "reversed": True, "from_hours": 9}])
    found = urgent(log)
    assert {("power-balance", "battery"), ("unit-unavailable", "g1")} <= found
    assert not {code for code, _ in found} & {"not-following", "not-started"}


@pytest.mark.parametrize(("point", "asset"), [("town.demand_kw", "town"), ("pv.available_kw", "pv")])
def test_a_meter_that_reads_less_than_what_flows_is_found(point, asset):
    *_, log = watched(meters=[{"points": point, "scale": 0.5, "from_hours": 8}])
    assert urgent(log) == {("power-balance", asset)}


def test_sun_that_the_plant_curtails_is_not_learned_as_cloud():
    *_, service, log = watched(meters=[{"points": ["pv.available_kw"], "absent": True}])
    held_back = np.flatnonzero(DAY["pv.available_kw"] - log.series["pv.kw"] > 60)
    expected_kw = [
        service.decisions[int(log.series.times_s[step])].setpoints.expected["pv.available_kw"] for step in held_back
    ]
    assert len(held_back) > 8 and expected_kw == approx(DAY["pv.available_kw"][held_back], rel=0.15)


def test_what_the_advice_would_bring_is_told_as_that():
    *_, log = watched({"reserve": {"kw": 900}})
    (alarm,) = (alarm for alarm in log.totals()["alarms"] if alarm["code"] == "reserve-short")
    assert alarm["severity"] == "info" and alarm["message"].startswith("If the advice were followed: ")
