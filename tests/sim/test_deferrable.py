"""Deferrable loads in the plant: how they obey, when they are dropped, and what is counted for them."""

import pytest
from pytest import approx

from app.model.assets.deferrable import Need
from app.model.series import Series
from app.model.site import Site
from sim.commands.rivals import deferred_cost
from sim.plant.deliveries import deliveries
from tests.sim.bench import Bench, generator, imbalance_kw, line, scripted
from tests.sim.test_plant_file import WIRED

PUMP, CAR = {"id": "pump", "min_kw": 30, "max_kw": 30}, {"id": "car", "min_kw": 5, "max_kw": 20}
BOTH = {"pump.running": 1, "pump.kw": 30, "car.running": 1, "car.kw": 20}


@pytest.mark.parametrize(
    ("told", "expected"),
    [
        ({}, (0, 0)),
        ({"car.running": 0, "car.kw": 10}, (0, 0)),
        ({"car.running": 1, "car.kw": 2}, (5, 1)),
        ({"car.running": 1, "car.kw": 50}, (20, 1)),
        ({"car.running": 1}, (20, 1)),
        ({"car.kw": 10}, (10, 1)),
    ],
)
def test_a_load_obeys_within_its_range(told, expected):
    point = Bench(deferrable_loads=[CAR], grid={}).step(told, 40)
    assert (point["car.kw"], point["car.running"], point["grid.kw"]) == approx((*expected, 40 + expected[0]))


@pytest.mark.parametrize("supply", [{"generators": [generator("diesel", 100)]}, {"grid": {"max_import_kw": 100}}])
@pytest.mark.parametrize(
    ("demand_kw", "expected"),
    [(50, (20, 30, 0)), (60, (10, 30, 0)), (70, (20, 0, 0)), (90, (10, 0, 0)), (97, (0, 0, 0)), (110, (0, 0, 10))],
)
def test_they_are_dropped_before_other_load_and_a_switched_one_whole(supply, demand_kw, expected):
    bench = Bench(deferrable_loads=[CAR, PUMP], **supply)
    point = bench.step(BOTH | line("diesel", 80), demand_kw)
    assert (point["car.kw"], point["pump.kw"], point["town.shed_kw"]) == approx(expected)
    assert (point["car.running"], point["pump.running"]) == (expected[0] > 0, expected[1] > 0)
    assert imbalance_kw(bench.site, point) == approx(0, abs=1e-6)


def test_they_report_their_state_and_are_no_reserve():
    parts = {"deferrable_loads": [PUMP], "generators": [generator("diesel", 100)]}
    log, script = scripted(parts, BOTH | line("diesel", 80), [50, 80, 50])
    assert (script.sent("pump.running"), script.sent("pump.kw")) == ({0: 0, 300: 1, 600: 0}, {300: 30, 600: 0})
    assert log.series["site.reserve_kw"] == approx([20, 20, 20])


def test_with_the_link_down_they_stop_once_the_stored_steps_have_run_out():
    actual = {"town.demand_kw": 50, "site.link_up": [1, 0, 0, 0, 0, 1]}
    log, _ = scripted({"deferrable_loads": [PUMP], "grid": {}}, BOTH, actual)
    assert log.series["pump.kw"].tolist() == [30, 30, 30, 0, 0, 30]


def test_a_trip_that_drops_one_says_so():
    parts = {"deferrable_loads": [PUMP], "generators": [generator("a", 60), generator("b", 60)]}
    log, _ = scripted(parts, BOTH | line("a", 40) | line("b", 40), {"town.demand_kw": 50, "b.available": [1, 0]})
    assert [text for _, text in log.events] == ["b lost: droop held 49.99 Hz with 0 kW shed, and pump gave way"]


@pytest.mark.slow
@pytest.mark.parametrize(("demand_kw", "pump_kw"), [(50, 30), (69.8, 0), (110, 0)])
def test_on_a_network_the_losses_count_toward_dropping_one(demand_kw, pump_kw):
    parts = {"loads": [{"id": "town", "bus": "2"}], "deferrable_loads": [PUMP | {"bus": "2"}], "network": WIRED}
    bench = Bench(generators=[generator("diesel", 100, bus="1")], **parts)
    point = bench.step(BOTH | line("diesel", 80), demand_kw)
    assert point["pump.kw"] == pump_kw and (point["town.shed_kw"] > 0) == (demand_kw > 100)
    assert point["site.loss_kw"] > 0.2 and imbalance_kw(bench.site, point) == approx(0, abs=1e-3)


def counted(kw, daily, posted=()):
    site = Site(id="count", loads=[{"id": "town"}], grid={}, deferrable_loads=[{**CAR, "daily": daily}])
    return deliveries(site, Series.regular(0, 60, {"car.kw": kw}), posted)["car"]


def test_each_kwh_goes_once_to_the_earliest_open_deadline():
    daily, task = [{"from": "00:30", "to": "04:00", "energy_kwh": 40}], Need("task", "car", 3600, 7200, 15)
    # Half of the first hour and the whole of the last lie outside every window.
    assert counted([10, 20, 20, 0, 20], daily, [task]) == {
        "needed_kwh": 55,
        "delivered_kwh": 45,
        "missed_kwh": 10,
        "drawn_kwh": 70,
        "missed": [{"until": "1970-01-01T04:00:00+00:00", "energy_kwh": 40, "missed_kwh": 10}],
    }


@pytest.mark.parametrize(("kw", "missed_kwh", "correction"), [(5, 10, 10 * 0.5), (10, 0, 0), (20, 0, -20 * 0.1)])
def test_a_deadline_after_the_run_misses_only_what_can_no_longer_be_drawn(kw, missed_kwh, correction):
    count = counted([kw, kw], [{"from": "00:00", "to": "03:00", "energy_kwh": 40}])
    assert (count["needed_kwh"], count["delivered_kwh"], count["missed_kwh"]) == approx((20, 2 * kw, missed_kwh))
    assert deferred_cost({"deferrable_loads": {"car": count}}, 0.1, 0.5) == approx(correction)
