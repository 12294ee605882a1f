"""A plant that does not do as it was told or as was forecast."""

import numpy as np
import pytest
from pytest import approx

from app.control.dispatch import dispatch_stage
from app.control.fallback import fallback_dispatch
from app.model.settings import STRATEGIES
from tests.control.bench import Bench
from tests.planning.small import BATTERY, DIESEL

SET = DIESEL | {"min_kw": 20, "cost_per_hour": 3, "start_cost": 1}
SPARE = SET | {"id": "spare", "cost_per_kwh": 0.5}
OUTAGE = {"town.demand_kw": 150, "grid.connected": [1, 0, 0, 0] + [1] * 92}


def meters(values, *working):
    readings = {"diesel.running": 0, "diesel.available": 1, "spare.running": 0}
    return readings | {f"{name}.running": values.get(f"{name}.running", 0) for name in working}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_unit_that_fails_to_start_is_replaced_and_becomes_a_last_resort(strategy):
    bench, values = Bench({"town.demand_kw": 60}, generators=[SET, SPARE], control={"strategy": strategy}), {}
    told = [values := bench.step(meters(values, "spare")) for _ in range(12)]
    assert [(step["diesel.running"], step["spare.running"]) for step in told] == [(1, 0)] * 2 + [(0, 1)] * 10
    assert "failed to start" in bench.alarms["not-started", "diesel"].message
    values = bench.step(meters(values, "spare") | {"town.demand_kw": 160})
    assert values["diesel.running"] == 1
    bench.step(meters(values, "spare", "diesel"))
    assert ("not-started", "diesel") not in bench.alarms


@pytest.mark.parametrize(("start_minutes", "step_minutes"), [(0, 5), (7, 5), (6, 15), (20, 1)])
def test_a_start_is_not_given_up_within_its_lead_or_while_its_meter_is_silent(start_minutes, step_minutes):
    units = [SET | {"start_minutes": start_minutes}]
    bench = Bench({"town.demand_kw": 60}, generators=units, control={"step_minutes": step_minutes})
    bench.run(2 + -(-start_minutes // step_minutes), {"diesel.running": 0})
    assert bench.run(8)[-1]["diesel.running"] == 1 and bench.memory.runs["diesel"].failed_s is None


@pytest.mark.parametrize("dispatch", [dispatch_stage, lambda snapshot: fallback_dispatch(snapshot, "a test")])
def test_a_tie_that_is_still_closed_serves_load_except_while_it_is_due_to_open(dispatch):
    bench = Bench(OUTAGE, generators=[SET], grid={"import_price": 0.1})
    told = [bench.step({"grid.connected": 1}, dispatch) for _ in range(17)]
    expected = [(150, 0), (50, 0), (0, 50), (0, 50), (0, 50), (50, 0), (50, 0)]
    assert [(round(step["grid.kw"]), round(step["town.shed_kw"])) for step in told[10:]] == expected
    assert "would otherwise be shed" in bench.setpoints.reasons["grid"]


def test_a_grid_that_is_back_early_is_used_but_a_later_outage_still_counts():
    forecast = OUTAGE | {"grid.connected": [0, 0, 1, 0] + [1] * 92}
    bench = Bench(forecast, generators=[SET], grid={"import_price": 0.1})
    assert bench.run(2, {"grid.connected": 0})[-1]["town.shed_kw"] == approx(50)
    back = bench.step({"grid.connected": 1})
    assert (back["grid.kw"], back["diesel.running"], bench.causes[-1]) == (
        approx(150),
        0,
        "the grid is back early; no longer: grid is out",
    )
    assert bench.run(34, {"grid.connected": 1})[-1]["grid.kw"] == 0


def test_noise_does_not_ratchet_the_billing_peak_upward():
    grid = {"max_export_kw": 0, "demand_charge": {"price_per_kw": 15, "peak_so_far_kw": 800}}
    store = BATTERY | {"capacity_kwh": 3000, "max_charge_kw": 400, "max_discharge_kw": 400, "initial_soc": 0.1}
    forecast = {"town.demand_kw": 700, "grid.import_price": [0.05] * 8 + [0.3] * 16}
    grid["demand_charge"]["period"] = "day"  # over a month, a higher peak would pay for itself by the cheap nights
    bench, readings, imports_kw = Bench(forecast, grid=grid, batteries=[store], control={"step_minutes": 15}), {}, []
    for demand_kw in np.random.default_rng(0).normal(700, 15, 32):
        imports_kw.append(demand_kw - bench.step(readings)["battery.kw"])
        readings = {"town.demand_kw": demand_kw, "grid.kw": imports_kw[-1]}
    assert max(imports_kw) <= 800 and np.mean(imports_kw) > 715


@pytest.mark.parametrize(("clinic_price", "homes_kw"), [(100, 0), (15, 10)])
def test_charge_is_kept_for_a_much_higher_rank_when_the_shortage_is_certain(clinic_price, homes_kw):
    loads = [{"id": "clinic", "shed_cost_per_kwh": clinic_price}, {"id": "homes", "shed_cost_per_kwh": 10}]
    store = BATTERY | {"capacity_kwh": 40, "initial_soc": 1}
    bench = Bench({"clinic.demand_kw": 2, "homes.demand_kw": 10}, loads=loads, batteries=[store])
    assert bench.step({"battery.soc": 1})["battery.kw"] == approx(2 + homes_kw)
    assert ("higher rank" in bench.setpoints.reasons["homes"]) == (not homes_kw)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_demand_that_reads_zero_does_not_put_an_island_in_the_dark(strategy):
    bench = Bench({}, generators=[SET | {"min_down_minutes": 30}], control={"strategy": strategy})
    assert [bench.step({"town.demand_kw": kw})["diesel.running"] for kw in (60, 0, 0, 60)] == [1] * 4


def test_a_battery_leaves_its_dead_band_before_load_is_shed_for_the_losses():
    network = {"base_kv": 0.4, "lines": [{"from": "a", "to": "b", "r_ohm": 0.03}]}
    store = BATTERY | {"bus": "a", "min_kw": 10, "discharge_cost_per_kwh": 1}
    parts = {"generators": [SET | {"bus": "a"}], "batteries": [store], "loads": [{"id": "town", "bus": "b"}]}
    bench = Bench({"town.demand_kw": 90}, network=network, **parts)
    bench.step()
    values = bench.step({"town.demand_kw": 98.5})
    assert values["town.shed_kw"] == 0 and values["battery.kw"] == approx(10)
    assert values["diesel.kw"] + 10 == approx(
        bench.setpoints.expected["town.kw"] + bench.setpoints.expected["site.loss_kw"], abs=0.01
    )


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    "promise",
    [{"town.demand_kw": 90, "wind.available_kw": [5, 85]}, {"town.demand_kw": [90, 10], "wind.available_kw": 5}],
)
def test_supply_is_kept_until_the_relief_that_a_forecast_promises_has_been_measured(strategy, promise):
    battery = BATTERY | {"capacity_kwh": 400, "max_discharge_kw": 50, "initial_soc": 0.95}
    wind = {"id": "wind", "kind": "wind", "rated_kw": 100}
    parts = {"generators": [SET], "batteries": [battery], "renewables": [wind], "control": {"strategy": strategy}}
    bench = Bench(promise, reserve={"load_share": 0.1, "renewable_share": 0.3}, **parts)
    as_before = {"town.demand_kw": 90, "wind.available_kw": 5}
    assert [step["diesel.running"] for step in bench.run(14, as_before)] == [1] * 14
    relieved = {point: np.ravel(values)[-1] for point, values in promise.items()}
    assert bench.run(8, relieved)[-1]["diesel.running"] == 0


def test_a_stop_that_leaves_the_reserve_short_says_so():
    battery = BATTERY | {"max_discharge_kw": 50, "initial_soc": 1}
    running = SET | {"initial": {"running": True}}
    bench = Bench({"town.demand_kw": 10}, generators=[running], batteries=[battery], reserve={"kw": 80})
    assert bench.step()["diesel.running"] == 0
    assert (
        "least output is more than the demand, and the reserve is left 40 kW short" in bench.setpoints.reasons["diesel"]
    )
