from collections import Counter

import numpy as np
import pytest

from app.model.assets.units import Battery, DischargeCurve, Wear
from app.physics.ageing import life_curve, life_per_cycle, life_table, life_used, open_turns, rainflow
from app.physics.battery_voltage import VoltageModel
from app.physics.wear_bands import filled_after, follow_charge, wear_bands, wear_cost

LEAD_ACID = Wear(cycle_life="lead-acid")
CURVE = DischargeCurve(
    full_v=139.7,
    exponential_v=129.6,
    exponential_ah=39.3,
    nominal_v=120,
    nominal_ah=723.5,
    capacity_ah=800,
    resistance_ohm=0.0015,
    current_a=348,
)


def table(rows, **options):
    return Wear(cycle_life=[{"depth": depth, "cycles": cycles} for depth, cycles in rows], **options)


def test_rainflow_counts_the_example_of_astm_e1049():
    counted = Counter()
    for depth, times in rainflow([-2, 1, -3, 5, -1, 3, -4, 4, -2]):
        counted[depth] += times
    assert counted == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}


def test_rests_and_points_on_the_way_are_no_cycles():
    assert rainflow([0.25, 0.25, 0.5, 0.75, 0.75, 0.5]) == [(0.5, 0.5), (0.25, 0.5)]
    assert life_used(LEAD_ACID, [0.5, 0.5]) == life_used(LEAD_ACID, []) == 0


def test_a_life_of_cycles_uses_one_life():
    assert life_used(LEAD_ACID, [1, *[0.4, 1] * 590]) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(5))
def test_the_open_turns_stand_for_the_whole_past(seed):
    past, future = np.random.default_rng(seed).uniform(size=(2, 60)).tolist()
    turns = open_turns(past)
    added = life_used(LEAD_ACID, [*turns, *future]) - life_used(LEAD_ACID, turns)
    assert len(turns) < 15
    assert added == pytest.approx(life_used(LEAD_ACID, past + future) - life_used(LEAD_ACID, past))


@pytest.mark.parametrize(("chemistry", "cycles"), [("lead-acid", 590), ("nicd", 900), ("nas", 9000)])
def test_chemistries(chemistry, cycles):
    assert life_per_cycle(Wear(cycle_life=chemistry), [0, 0.6]) == pytest.approx([0, 1 / cycles])


def test_wear_is_linear_between_rows_and_in_proportion_beyond_them():
    wear = table([(0.8, 1000), (0.4, 4000)])
    assert life_table(wear)[0].tolist() == [0.4, 0.8]
    assert 1 / life_per_cycle(wear, [0.1, 0.6, 1]) == pytest.approx([16_000, 1600, 800])


def test_the_fit_recovers_a_known_curve():
    wear = table([(d, 900 * d**-1.2 * np.exp(-0.7 * d)) for d in (0.1, 0.3, 0.5, 0.9)], fit_curve=True)
    assert life_curve(wear) == pytest.approx((900, 1.2, 0.7))
    assert 1 / life_per_cycle(wear, 0.7) == pytest.approx(900 * 0.7**-1.2 * np.exp(-0.49))


@pytest.mark.parametrize("rows", [[(0.8, 3000)], [(0.5, 6000), (1, 2000)]])
def test_a_short_table_is_fitted_exactly(rows):
    assert life_table(table(rows, fit_curve=True))[1] == pytest.approx([cycles for _, cycles in rows])


def test_the_fitted_lead_acid_curve_falls_and_stays_near_its_table():
    fitted = life_table(Wear(cycle_life="lead-acid", fit_curve=True))[1]
    assert (np.diff(fitted) < 0).all()
    assert fitted == pytest.approx(life_table(LEAD_ACID)[1], rel=0.16)


def test_the_voltage_passes_through_the_datasheets_points():
    model = VoltageModel.through(CURVE)
    for drawn_ah, volts in ((0, 139.7), (39.3, 129.6), (723.5, 120)):
        assert model.at_power(1 - drawn_ah / 800, volts * 348 / 1000) == pytest.approx(volts)


@pytest.mark.parametrize("soc", [0.1, 0.5, 0.9, 1])
def test_the_voltage_falls_in_line_with_the_current_that_carries_the_power(soc):
    model = VoltageModel.through(CURVE)
    charging, resting, discharging = (model.at_power(soc, kw) for kw in (-40, 0, 40))
    assert charging > resting > discharging
    for kw, volts in ((-40, charging), (40, discharging)):
        at_half = model.at_power(soc, kw / 2)
        assert (resting - volts) * volts == pytest.approx(2 * (resting - at_half) * at_half)


@pytest.mark.parametrize("steps", [0, 1, 2, 3, 200])
def test_wear_is_the_same_from_the_turns_as_from_every_level(steps):
    wear = {"cycle_life": "lead-acid", "replacement_cost": 1000}
    battery = Battery(id="b", capacity_kwh=10, max_charge_kw=5, max_discharge_kw=5, initial_soc=0.9, wear=wear)
    soc, bands = np.random.default_rng(steps).integers(0, 6, steps) / 5, wear_bands(battery)
    level_by_level = follow_charge(bands, filled_after(bands, 10, [0.9]), 10 * soc)[1]
    assert wear_cost(battery, soc) == pytest.approx(level_by_level)
