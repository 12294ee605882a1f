"""Which units are made to take an island's everyday errors."""

import pytest

from app.control.setpoints.frequency_droop import Headroom, frequency_gains
from tests.planning.small import BATTERY, DIESEL, small_site

SITE = small_site(generators=[DIESEL], batteries=[BATTERY, BATTERY | {"id": "hydro"}])
ERROR_KW = 10.0


def shares(**headroom):
    gains = frequency_gains(SITE, headroom, ERROR_KW, 0.0)
    kw_per_hz = {name: 1 / gains[f"{name}.hz_per_kw"] for name in headroom}
    return {name: each / sum(kw_per_hz.values()) for name, each in kw_per_hz.items()}


def store(kw, loss):
    return Headroom(50 - kw, 50 + kw, 0.25, kw, loss)


def test_of_two_stores_at_rest_the_one_that_loses_less_takes_the_errors():
    assert shares(battery=store(0, 0.05), hydro=store(0, 0.1))["battery"] > 0.85
    assert shares(battery=store(0, 0.1), hydro=store(0, 0.05))["hydro"] > 0.85


def test_a_lossy_store_that_is_already_working_takes_them_at_no_loss():
    assert shares(battery=store(0, 0.05), hydro=store(-20, 0.1))["hydro"] > 0.85


def test_a_generator_with_room_takes_them_before_a_store_at_rest():
    assert shares(diesel=Headroom(30, 30, 0.25, 60), battery=store(0, 0.05))["diesel"] > 0.85


def test_stores_that_lose_nothing_share_by_headroom():
    assert shares(battery=store(0, 0), hydro=store(0, 0))["battery"] == pytest.approx(0.5)
