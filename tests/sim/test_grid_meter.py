"""Batteries that follow the grid meter: the band by hand, and the two rules against a simulation of their own."""

import numpy as np
import pytest
from pytest import approx

from app.control import peak_shaving
from app.model.site import Site
from sim.commands.in_process import InProcessController
from sim.plant.conditions import Scenario, conditions_of
from sim.plant.setpoints import ReceivedSetpoints
from sim.plant.simulation import simulate
from tests.sim.bench import Bench, battery, generator, line
from tests.sim.runs import columns

SOLAR = {"id": "solar", "rated_kw": 500}


def follower(name="battery", **fields):
    return battery(id=name, follows_grid_meter=True, **fields)


def band(lower_kw, upper_kw, name="grid"):
    return {f"{name}.lower_kw": lower_kw, f"{name}.upper_kw": upper_kw}


def free(name="battery", kw=0):
    return line(name, kw) | band(-1000, 1000, name)


def settled(batteries, setpoints, net_kw):
    """The tie's power, and then each battery's."""
    bench = Bench(batteries=batteries, renewables=[SOLAR], grid={"import_price": 0.1})
    result = bench.step(setpoints, {"town.demand_kw": 100 + max(net_kw, 0), "solar.available_kw": 100 - min(net_kw, 0)})
    return [result["grid.kw"], *(result[f"{each['id']}.kw"] for each in batteries)]


@pytest.mark.parametrize(
    ("lower_kw", "upper_kw", "kw", "net_kw", "expected"),
    [
        (0, 0, 10, 35, [0, 35]),
        (0, 0, 10, -25, [0, -25]),
        (0, 300, 0, 200, [200, 0]),
        (0, 300, 0, 340, [300, 40]),
        (0, 300, 0, -25, [0, -25]),
        (0, 300, -20, 200, [220, -20]),
        (0, 300, -20, 290, [300, -10]),
    ],
)
def test_a_battery_moves_just_far_enough_to_bring_the_tie_into_its_band(lower_kw, upper_kw, kw, net_kw, expected):
    assert settled([follower()], free(kw=kw) | band(lower_kw, upper_kw), net_kw) == approx(expected)


@pytest.mark.parametrize(
    ("fields", "told", "net_kw", "expected"),
    [
        ({}, band(-5, 15, "battery"), 50, [35, 15]),
        ({}, band(-5, 15, "battery"), -50, [-45, -5]),
        ({}, {}, 100, [40, 60]),
        ({"max_charge_kw": 30}, {}, -100, [-70, -30]),
        ({"initial_soc": 0.11, "min_soc": 0.1}, {}, 50, [38, 12]),  # 1 kWh in 5 minutes
        ({"initial_soc": 0.98}, {}, -50, [-26, -24]),
        ({"min_kw": 10}, {}, 4, [4, 0]),
    ],
)
def test_a_following_battery_keeps_to_its_own_limits(fields, told, net_kw, expected):
    assert settled([follower(**fields)], free() | band(0, 0) | told, net_kw) == approx(expected)


def test_batteries_act_in_the_files_order_and_one_that_does_not_follow_stays():
    batteries = [battery(id="still"), follower("z"), follower("a")]
    told = free("still", 5) | free("z") | free("a") | band(0, 0)
    assert settled(batteries, told, 45) == approx([0, 5, 40, 0])
    assert settled(batteries, told, 95) == approx([0, 5, 60, 30])


def test_a_battery_that_the_meter_has_moved_still_answers_a_tie_at_its_limit():
    bench = Bench(batteries=[follower()], grid={"import_price": 0.1, "max_import_kw": 100})
    result = bench.step(free() | band(150, 150), 120)
    assert (result["grid.kw"], result["battery.kw"], result["town.shed_kw"]) == approx((100, 20, 0))


def test_in_an_island_the_band_gives_way_to_droop():
    bench = Bench(generators=[generator("a", 200)], batteries=[follower()], grid={"import_price": 0.1})
    result = bench.step(free() | line("a", 50) | band(0, 0), {"town.demand_kw": 90, "grid.connected": 0})
    assert (result["a.kw"], result["battery.kw"], result["grid.kw"]) == approx((70, 20, 0))


def test_with_the_link_down_each_stored_step_has_its_own_band_and_the_last_one_stays():
    steps = [(300 * (step + 1), free() | band(0, upper_kw)) for step, upper_kw in enumerate((100, 80, 60))]
    stored = ReceivedSetpoints(steps[0][1], "optimizer", steps, {})
    bench = Bench(batteries=[follower()], grid={"import_price": 0.1})
    assert [bench.step(stored.values_at(bench.time_s), 90)["grid.kw"] for _ in range(4)] == approx([90, 80, 60, 60])


def by_hand(net_kw, cap_kw, kwh):
    """The tie's hourly power, with a battery of 100 kWh and 30 kW that holds it at the cap as far as it can."""
    ties_kw = []
    for kw in net_kw:
        given_kw = min(max(kw - cap_kw, -30, -(100 - kwh) / 0.9), 30, kwh * 0.8)
        kwh -= given_kw / 0.8 if given_kw > 0 else given_kw * 0.9
        ties_kw.append(kw - given_kw)
    return np.array(ties_kw)


LOSSY = {"max_charge_kw": 30, "max_discharge_kw": 30, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}


def under_rule(strategy, net_kw, steps, stores=None, point="grid.kw", **grid):
    """A point in the last `steps` hours; those before them are history."""
    parts = {"batteries": stores or [follower(**LOSSY)], "renewables": [SOLAR], "loads": [{"id": "town"}]}
    grid = {"import_price": 0.1, "export_price": 0.02, **grid}
    site = Site(id="rule", grid=grid, control={"step_minutes": 60, "strategy": strategy}, **parts)
    values = {"town.demand_kw": np.maximum(net_kw, 0) + 10, "solar.available_kw": np.maximum(-net_kw, 0) + 10}
    whole = columns(site, len(net_kw), values, "2026-02-05T00:00")
    actual, history = whole.steps(len(whole) - steps, len(whole)), whole.steps(0, len(whole) - steps)
    scenario = Scenario(actual, conditions_of(site, actual, "actual"), history=history)
    return simulate(site, scenario, InProcessController(site)).series[point]


def test_self_consumption_stores_every_surplus_and_covers_every_need():
    net_kw = 45 * np.sin(np.arange(48) * np.pi / 12) + np.random.default_rng(1).uniform(-15, 15, 48)
    expected = by_hand(net_kw[24:], 0, 50)
    assert under_rule("self-consumption", net_kw, 24) == approx(expected, abs=1e-6)
    assert expected.min() < 0 < expected.max() and (expected == 0).any()


def test_a_lossy_store_is_not_filled_from_a_better_one_when_a_surplus_fails():
    stores = [follower(initial_soc=1), follower("hydrogen", capacity_kwh=1000, charge_efficiency=0.3)]
    net_kw = np.array([-40.0] * 49 + [-15, 20])
    assert under_rule("self-consumption", net_kw, 3, stores, "hydrogen.kw") == approx([-40, -15, 0])


def test_a_battery_does_not_discharge_while_sun_is_spilled():
    # Both days before spilled 40 kW. Now demand is 25 kW higher, which the sun still covers.
    parts = {"batteries": [follower(initial_soc=1)], "renewables": [SOLAR], "loads": [{"id": "town"}]}
    control = {"step_minutes": 60, "strategy": "self-consumption"}
    site = Site(id="rule", grid={"import_price": 0.1, "max_export_kw": 0}, control=control, **parts)
    whole = columns(site, 50, {"town.demand_kw": [10] * 49 + [35], "solar.available_kw": 50})
    actual = whole.steps(48, 50)
    scenario = Scenario(actual, conditions_of(site, actual, "actual"), history=whole.steps(0, 48))
    series = simulate(site, scenario, InProcessController(site)).series
    assert series["solar.kw"] == approx([10, 35]) and series["battery.kw"] == approx([0, 0])


def test_sun_that_would_be_exported_at_a_loss_keeps_its_ceiling():
    ties_kw = under_rule("self-consumption", np.full(50, -40.0), 2, [follower(initial_soc=1)], export_price=-0.05)
    assert ties_kw == approx([0, 0], abs=1e-6)


def test_peak_shaving_holds_the_cap_that_was_cheapest_in_the_four_weeks_before():
    hours = np.arange(29 * 24)
    net_kw = 60 + 20 * np.sin(hours * np.pi / 12) + np.random.default_rng(2).uniform(-10, 10, len(hours))

    def bill(cap_kw):
        ties_kw = by_hand(net_kw[:-24], cap_kw, 50)
        return 0.1 * ties_kw.sum() * 30 / 28 + 10 * ties_kw.max()

    cap_kw = min(np.arange(60, 90, 0.05), key=bill)
    ties_kw = under_rule("peak-shaving", net_kw, 24, demand_charge={"price_per_kw": 10})
    assert ties_kw[0] == approx(cap_kw, abs=0.05)
    assert ties_kw == approx(by_hand(net_kw[-24:], ties_kw[0], 50), abs=1e-6)
    assert ties_kw.max() < net_kw[-24:].max() - 5


@pytest.mark.parametrize(("soc", "cap_kw"), [(0, 20), (0.5, 15)])
def test_the_cap_counts_only_on_the_energy_that_is_stored(soc, cap_kw):
    # Half of 6,720 kWh gives 5 kW for four weeks.
    stores = [follower(capacity_kwh=6720, initial_soc=soc)]
    ties_kw = under_rule("peak-shaving", np.full(28 * 24 + 2, 20.0), 2, stores, demand_charge={"price_per_kw": 10})
    assert ties_kw == approx([cap_kw] * 2, abs=0.01)


def test_under_a_daily_charge_one_bad_day_does_not_set_the_cap():
    # 30 kW of discharge bring each noon's 80 kW down to 50, but one noon's 200 kW only to 170.
    net_kw = np.where(np.arange(29 * 24) % 24 == 12, 80.0, 20.0)
    net_kw[5 * 24 + 12] = 200
    ties_kw = under_rule("peak-shaving", net_kw, 24, demand_charge={"price_per_kw": 1, "period": "day"})
    assert ties_kw.max() == approx(50, abs=0.01)


def test_a_cap_that_stands_is_not_looked_for_again(monkeypatch):
    read, calls = peak_shaving._net_demand_kw, []
    monkeypatch.setattr(peak_shaving, "_net_demand_kw", lambda snapshot: calls.append(1) or read(snapshot))
    under_rule("peak-shaving", np.full(29 * 24, 20.0), 24, demand_charge={"price_per_kw": 10})
    assert len(calls) == 1
