"""One dispatch on the network: what moves, in what order, and whether the plant then does what was meant."""

from math import sqrt

import numpy as np
import pytest

from app.control.setpoints.voltage_droop import gains_by_headroom, voltage_gains
from app.physics.flow.site_flow import SiteFlow
from app.planning.network.ranges import ORDINARY, SHEDDING, PowerRange
from app.planning.network.step import redispatch_step
from tests.network.cases import battery, dc_side, example, line, wired_site

LOADS = [{"id": "town", "bus": "b"}, {"id": "pumps", "bus": "b"}]
DEMAND = {"town.kw": 60, "pumps.kw": 40, "grid.kw": 100}
RANGES = {
    "grid": PowerRange(-500, 500, 0.1, ORDINARY),
    "town": PowerRange(0, 60, 40, SHEDDING),
    "pumps": PowerRange(0, 40, 10, SHEDDING),
}


def feeder(*lines, **parts):
    return wired_site(*lines, grid={"bus": "a"}, loads=LOADS, **parts)


def test_the_cheapest_source_with_room_supplies_the_losses():
    site = feeder(line("a", "b", 0.1), batteries=[battery("a")])
    step = redispatch_step(site, DEMAND, RANGES | {"battery": PowerRange(-100, 100, 0.5, ORDINARY)})
    sent_kw = (1 - sqrt(1 - 4e-4 * 100)) / 2e-4
    assert (step.values["grid.kw"], step.values["battery.kw"]) == pytest.approx((sent_kw, 0), abs=1e-3)
    assert step.values["site.loss_kw"] == pytest.approx(sent_kw - 100, abs=1e-3)
    assert (step.notes, step.broken) == ({}, [])


def test_reactive_power_holds_a_voltage_before_real_power_moves():
    site = feeder(line("a", "b", 0.6, 0.6), batteries=[battery("b", min_kvar=-60, max_kvar=60)])
    assert SiteFlow(site).solve(DEMAND).voltage_pu["b"] < 0.94
    step = redispatch_step(site, DEMAND, RANGES | {"battery": PowerRange(-100, 100, 0.5, ORDINARY)})
    assert step.voltage_pu["b"] > 0.96
    assert [step.values[f"{name}.kw"] for name in ("battery", "town", "pumps")] == [0, 60, 40]


def test_real_power_moves_before_load_is_shed():
    site = feeder(line("a", "b", 0.6), batteries=[battery("b", min_kvar=0, max_kvar=0)])
    step = redispatch_step(site, DEMAND, RANGES | {"battery": PowerRange(-100, 100, 0.5, ORDINARY)})
    assert step.values["battery.kw"] == pytest.approx(100 - 0.955 * 0.045 / 6e-4, abs=0.3)
    assert step.values["pumps.kw"] == pytest.approx(40)
    assert "bus b above 0.95 pu" in step.notes["battery"]


def test_the_cheapest_load_is_shed_as_far_as_the_limit_needs_and_not_for_margin():
    step = redispatch_step(feeder(line("a", "b", 0.6)), DEMAND, RANGES)
    assert step.values["town.kw"] == pytest.approx(60)
    assert step.values["pumps.kw"] == pytest.approx(0.95 * 0.05 / 6e-4 - 60, abs=0.3)
    assert step.voltage_pu["b"] >= 0.95
    assert list(step.notes) == ["pumps", "grid"]


def test_a_demand_that_the_network_cannot_carry_at_all_is_cut_down():
    step = redispatch_step(feeder(line("a", "b", 4)), DEMAND, RANGES)
    assert step.values["town.kw"] == pytest.approx(0.95 * 0.05 / 4e-3, abs=0.1)
    assert not step.broken


def test_a_tap_holds_a_voltage_and_then_stays_where_it_is():
    taps = {"min_tap": 0.9, "max_tap": 1.1, "tap_step": 0.0125}
    transformer = {"id": "t", "from": "a", "to": "low", "rated_kva": 500, "x_pu": 0.01, **taps}
    site = feeder(line("low", "b", 0.6), network={"transformers": [transformer]})
    step = redispatch_step(site, DEMAND, RANGES)
    tap = step.values["t.tap"]
    assert tap in (0.9625, 0.975)
    assert (step.values["pumps.kw"], step.broken) == (40, [])
    assert redispatch_step(site, DEMAND | {"t.tap": tap, "pumps.kw": 35, "grid.kw": 95}, RANGES).values["t.tap"] == tap


def test_a_full_line_curtails_the_source_behind_it():
    site = feeder(
        line("a", "b", 0.01), line("b", "c", 0.01, max_a=50), renewables=[{"id": "sun", "bus": "c", "rated_kw": 200}]
    )
    step = redispatch_step(
        site, DEMAND | {"sun.kw": 150, "grid.kw": -50}, RANGES | {"sun": PowerRange(0, 150, 0, ORDINARY)}
    )
    assert step.values["sun.kw"] == pytest.approx(50 * sqrt(3), rel=3e-3)
    assert 0.997 < step.loading["b-c"] <= 1


def test_a_second_converter_takes_what_the_first_cannot():
    network = dc_side("a")
    network["converters"].append(network["converters"][0] | {"id": "second", "ac_bus": "b"})
    site = feeder(line("a", "b", 0.01), network=network, batteries=[battery("dc")])
    step = redispatch_step(
        site, DEMAND | {"battery.kw": 100, "grid.kw": 0}, RANGES | {"battery": PowerRange(0, 100, 0, ORDINARY)}
    )
    assert step.values["link.kw"] + step.values["second.kw"] == pytest.approx(90)
    assert max(step.loading.values()) <= 1


def test_a_limit_that_nothing_can_hold_is_reported_and_sheds_nothing():
    site = wired_site(line("a", "b", 0.05), grid={"bus": "a", "voltage_pu": 0.93}, loads=LOADS)
    step = redispatch_step(site, DEMAND, RANGES)
    assert (step.values["town.kw"], step.values["pumps.kw"]) == pytest.approx((60, 40))
    assert "bus b" in step.broken[0]


def test_an_island_sheds_what_its_units_have_no_kvar_for():
    unit = {"id": "unit", "bus": "a", "max_kw": 200, "max_kvar": 30}
    site = wired_site(line("a", "b", 0.01), generators=[unit], loads=[{"id": "town", "bus": "b", "kvar_per_kw": 0.5}])
    step = redispatch_step(
        site,
        {"unit.kw": 100, "town.kw": 100},
        {"unit": PowerRange(0, 200, 1, ORDINARY), "town": PowerRange(0, 100, 9, SHEDDING)},
    )
    assert step.values["town.kw"] == pytest.approx(60, rel=0.01)
    assert "reactive power" in step.notes["town"]
    assert SiteFlow(site).solve(step.values).frequency_hz == pytest.approx(50, abs=1e-5)


@pytest.fixture(scope="module")
def evening():
    site = example("island-69")
    values = {"mt1.kw": 2500, "mt2.kw": 1300, "mt3.kw": 700, "diesel.running": 0, "wind.kw": 1500}
    ranges = {
        unit.id: PowerRange(unit.min_kw, unit.max_kw, unit.cost_per_kwh, ORDINARY) for unit in site.generators[:3]
    }
    return site, redispatch_step(site, values | {"town.kw": 5100, "feeder-ends.kw": 900}, ranges)


def test_the_plant_sits_at_nominal_frequency_when_the_forecast_is_right(evening):
    site, step = evening
    gains = voltage_gains(site, step.values, 300)
    state = SiteFlow(site).solve(step.values | gains)
    assert state.frequency_hz == pytest.approx(50, abs=1e-6)
    assert state.voltage_pu == pytest.approx(step.voltage_pu, abs=1e-6)
    assert 0.96 < min(state.voltage_pu.values()) < max(state.voltage_pu.values()) < 1.04


@pytest.mark.parametrize("point", ["town.kw", "wind.kw"])
@pytest.mark.parametrize("error_kw", [-400, 400])
def test_voltage_gains_hold_the_limits_over_the_error(evening, point, error_kw):
    site, step = evening
    gains = voltage_gains(site, step.values, abs(error_kw))
    for unit in site.units:
        assert (
            unit.min_droop <= gains[unit.points.pu_per_kvar] * unit.rating_kvar * (1 + 1e-9) <= unit.max_droop * 1.001
        )
    values = step.values | gains
    voltages = np.array(list(SiteFlow(site).solve(values | {point: values[point] + error_kw}).voltage_pu.values()))
    assert np.abs(voltages - 1).max() < 0.05


def test_voltage_gains_stiffen_where_the_usual_ones_would_break_a_limit():
    unit = {"id": "unit", "bus": "a", "max_kw": 400, "min_kvar": -100, "max_kvar": 100}
    site = wired_site(line("a", "b", 0.3), generators=[unit], loads=[{"id": "town", "bus": "b", "kvar_per_kw": 0.6}])
    values = {"town.kw": 100, "unit.kw": 104, "unit.kvar": 60, "unit.voltage_pu": 1.005}

    def lowest_pu(gains):
        return SiteFlow(site).solve(values | {"town.kw": 150} | gains).voltage_pu["b"]

    assert lowest_pu(gains_by_headroom(site, values)) < 0.95 < lowest_pu(voltage_gains(site, values, 50))


def test_a_unit_with_less_reactive_room_gets_a_softer_gain():
    site = example("island-69")
    full, free = (gains_by_headroom(site, {"mt1.kvar": kvar})["mt1.pu_per_kvar"] for kvar in (1500, 300))
    assert full > 2 * free
