"""The two examples under the commands, and through the simulated devices."""

import json

import pytest
from pytest import approx

from app.api.temporary import temporary_service
from app.examples import example_path
from sim.devices.controller import through_devices
from sim.devices.equipment import devices_for
from sim.plant.simulation import simulate
from tests.examples.trials import days_of, example, in_process
from tests.sim.runs import scenario_of
from tests.support import ems

pytestmark = pytest.mark.slow
NAMES = ("commercial", "mine")


@pytest.mark.parametrize("name", NAMES)
def test_every_strategy_meets_the_deadlines_and_none_beats_foresight(name, tmp_path):
    (site_file := tmp_path / "site.json").write_text(json.dumps(example(name, 15).document()))
    files = example_path(name, "actual.csv"), "--forecast", example_path(name, "forecast.csv")
    span = "--from", {"commercial": "2026-07-14T12:00", "mine": "2026-03-17T15:00"}[name], "--hours", 3
    done = ems("study", "compare", site_file, *files, *span, "--workers", 1, "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    runs = result["runs"]
    assert ("peak-shaving" in runs) == (name == "commercial")
    for strategy, run in runs.items():
        assert [load["missed"] for load in run["deferrable_loads"].values() if load["missed"]] == [], strategy
        assert run["unserved_kwh"] == run.get("fallback_steps", 0) == 0, strategy
        assert run["over_foresight"] > -0.005, strategy


@pytest.fixture(scope="module")
def service():
    with temporary_service() as running:
        yield running


@pytest.mark.parametrize("name", NAMES)
def test_a_morning_through_the_gateway_is_as_in_process(name, service, tmp_path):
    site = example(name, 30)
    actual, forecast = days_of(site, 1, from_hour=8)
    scenario = scenario_of(site, actual := actual.steps(0, 16), forecast)
    devices = devices_for(site, scenario.conditions)
    with through_devices(site, devices, service.url, service.key, tmp_path / "gateway.yaml") as controller:
        found = simulate(site, scenario, controller).totals()
    expected = in_process(site, actual, forecast).totals()
    assert found["cost"] == approx(expected["cost"], rel=0.02)
    assert found["unserved_kwh"] == found["offline_steps"] == 0 and found["warnings"] == []
    assert sum(load["delivered_kwh"] for load in found["deferrable_loads"].values()) > 50
    shown = set().union(*(device.shown for device in devices))
    assert shown >= ({"inverter.kw", "cars.running"} if name == "commercial" else {"dg1.run_hours", "pump.running"})
