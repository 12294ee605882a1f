"""Estimation as it is stored, and on a measured week."""

import pytest
from pytest import approx

from app.forecasting.memory import Memory
from app.store import codec
from benchmarks import hard_plants
from tests.estimation.one_fault import one_fault


@pytest.mark.parametrize("seed", [36, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (19, 28, 164))])
def test_all_that_is_found_survives_being_stored(seed):
    memories = list(one_fault(seed, strategy="load-following").run.controller.memories.values())[::3]
    assert any(memory.faults or memory.units for memory in memories)
    for memory in memories:
        opened = codec.unpack(Memory, codec.pack(memory))
        for name in ("faults", "units", "charges", "frequency", "imbalance", "recent", "step", "runs", "peaks"):
            assert getattr(opened, name) == getattr(memory, name)


@pytest.mark.slow
def test_an_aged_battery_and_two_hot_diesels_lose_no_load_for_a_week(data_dir):
    field, site = hard_plants.windy_island()
    run = hard_plants.week(field, site, {"assets": hard_plants.AGED, **hard_plants.PLAIN_METERS})
    assert run["unserved_kwh"] < 100 and max(run["cost"], run["corrected_cost"]) <= 31_470
    found = {alarm["subject"]: alarm["message"] for alarm in hard_plants.found_by_estimation(run)}
    assert set(found) == {"battery", "diesel-1", "diesel-2"}
    assert float(found["diesel-1"].split()[2]) == approx(640, rel=0.02)
