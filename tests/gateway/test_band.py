"""The fast loop, on a model of a tie whose meter and battery lag, and through real registers."""

import itertools
import random
from collections import deque

import numpy as np
import pytest

from app.gateway.setpoints.band import BandFollower, BandKeeper
from app.gateway.setpoints.meter_lag import TieReading
from tests.gateway.bench import FOLLOWING, on, stepped


def delayed(polls):
    past = deque(maxlen=polls + 1)
    return lambda kw: (past.append(kw), past[0])[1]


def smoothed(share):
    shown = []

    def meter(kw):
        shown[:] = [shown[0] + share * (kw - shown[0]) if shown else kw]
        return shown[0]

    return meter


def sampled(every):
    seen = []
    return lambda kw: (seen.append(kw), seen[(len(seen) - 1) // every * every])[1]


def run(loads_kw, meter, band_kw=(0, 0), battery=lambda kw: kw, own_meter=lambda kw: kw, poll_s=1):
    """The true tie at each poll, before the loop acts on it."""
    keeper, told_kw, ties_kw = BandKeeper(6), 0.0, []
    for poll, load_kw in enumerate(loads_kw):
        second, given_kw = poll * poll_s, battery(told_kw)
        ties_kw.append(load_kw - given_kw)
        follower = BandFollower("b", 0, -100, 100, 0, 100, own_meter(given_kw))
        told_kw = keeper.powers_kw(second, TieReading(second, meter(ties_kw[-1])), band_kw, [follower])["b"]
    return np.array(ties_kw)


@pytest.mark.parametrize(("tie_kw", "wanted_kw"), [(-40, -40), (200, 0), (360, 60), (450, 100)])
def test_the_battery_moves_as_the_manuals_table_says(tie_kw, wanted_kw):
    assert tie_kw - run([tie_kw] * 20, delayed(0), (0, 300))[-1] == wanted_kw


def test_with_a_prompt_meter_each_step_is_answered_in_one_poll():
    loads_kw = np.repeat([0, 30, 60, 90, -50, 20, 21], 3)
    assert run(loads_kw, delayed(0)) == pytest.approx(np.diff(loads_kw, prepend=0))


def test_a_meter_that_has_proved_prompt_is_not_waited_for():
    loads_kw = [0, 20, 20, *range(21, 40), 60, 90, 90]
    assert run(loads_kw, delayed(0)) == pytest.approx(np.diff(loads_kw, prepend=0))


@pytest.mark.parametrize("polls", [1, 4])
def test_a_prompt_meter_that_begins_to_lag_brings_no_overshoot(polls):
    late, count = delayed(polls), itertools.count()
    ties_kw = run([0] + [20] * 19 + [70] * 20, lambda kw: (kw, late(kw))[next(count) > 15])
    assert ties_kw.min() == 0 and not ties_kw[21 + polls :].any()


@pytest.mark.parametrize("polls", [1, 3, 5])
def test_inrushes_that_make_a_lagging_meter_look_prompt_are_not_amplified(polls):
    ties_kw = run(([0] * 59 + [30]) * 6 + [0] * 59, delayed(polls))
    assert np.abs(ties_kw).max() <= 30 and not ties_kw[-20:].any()


@pytest.mark.parametrize("polls", range(1, 6))
@pytest.mark.parametrize("lagging", ["delayed meter", "sampled meter", "delayed battery", "ramping battery"])
def test_a_lag_brings_no_overshoot(polls, lagging):
    meter = {"delayed meter": delayed(polls), "sampled meter": sampled(polls + 1)}.get(lagging, delayed(0))
    recent = deque([0] * (polls + 1), polls + 1)
    ramp = lambda kw: (recent.append(kw), sum(recent) / len(recent))[1]  # noqa: E731
    battery = {"delayed battery": delayed(polls), "ramping battery": ramp}.get(lagging, lambda kw: kw)
    ties_kw = run([0] * 10 + [60] * 40, meter, battery=battery)
    assert ties_kw.min() > -1e-6 and np.abs(ties_kw[11 + polls :]).max() < 1e-6


def test_a_meter_that_averages_settles_with_little_overshoot():
    ties_kw = run([0] * 10 + [60] * 60, smoothed(0.4))
    assert ties_kw.min() > -3 and np.abs(ties_kw[30:]).max() < 0.02 * 60


@pytest.mark.parametrize("polls", range(6))
def test_noise_and_a_wandering_load_are_not_amplified(polls):
    """No loop can do better than to miss what the load has done since the meter's last news."""
    draw, meter = random.Random(polls), delayed(polls)
    loads_kw = [0.0]
    for _ in range(2000):
        loads_kw.append(0.995 * loads_kw[-1] + draw.gauss(0, 2))
    ties_kw = run(loads_kw, lambda kw: meter(kw) + draw.gauss(0, 0.3))
    assert ties_kw.std() < 1.7 * 2 * (polls + 1) ** 0.5


@pytest.mark.parametrize("polls", [8, 12, 20])
@pytest.mark.parametrize("meter", [delayed, sampled])
def test_a_meter_that_is_slower_than_the_file_says_is_given_longer(meter, polls):
    ties_kw = run([0] * 9 + [20] * 600 + [40] * 100, meter(polls))
    assert not ties_kw[400:609].any() and not ties_kw[-50:].any() and ties_kw[609:].min() >= 0


@pytest.mark.parametrize("polls", range(2, 6))
def test_a_load_that_cycles_behind_an_averaging_meter_is_not_taken_for_hunting(polls, caplog):
    recent = deque([0] * polls, polls)
    ties_kw = run(([0] * 30 + [50] * 30) * 10, lambda kw: (recent.append(kw), sum(recent) / polls)[1])
    assert not caplog.records and np.abs(ties_kw.reshape(-1, 30)[:, 24:]).max() < 1


@pytest.mark.parametrize("own_meter", [lambda kw: 1.08 * kw, lambda kw: 0, sampled(30)])
def test_a_batterys_own_wrong_or_slow_meter_does_not_disturb_the_loop(own_meter):
    draw, meter = random.Random(1), delayed(2)
    ties_kw = run([0] * 5 + [80] * 600, lambda kw: meter(kw) + draw.gauss(0, 0.2), own_meter=own_meter)
    assert np.abs(ties_kw[10:]).max() < 1.5


def test_quick_polls_of_a_slow_noisy_meter_do_not_pile_up_its_noise():
    draw, meter = random.Random(1), delayed(25)
    assert run([40] * 3000, lambda kw: meter(kw) + draw.gauss(0, 0.3), poll_s=0.2)[100:].std() < 0.6


def test_a_battery_that_would_not_charge_discharges_as_soon_as_it_is_needed():
    ties_kw = run([-50] * 60 + [30] * 5, delayed(0), battery=lambda kw: max(kw, 0))
    assert ties_kw[59:] == pytest.approx([-50, 30, 0, 0, 0, 0])


def test_batteries_act_in_order_and_one_that_cannot_move_so_little_stays():
    first, second = BandFollower("a", 10, -20, 30, 0, 30, 10), BandFollower("b", 0, -50, 50, 8, 50, 0)
    for tie_kw, wanted in ((15, (25, 0)), (25, (30, 0)), (45, (30, 25)), (-100, (-20, -50))):
        assert tuple(BandKeeper(6).powers_kw(0, TieReading(0, tie_kw), (0, 0), [first, second]).values()) == wanted


def test_through_registers_it_follows_only_a_meter_that_can_be_believed(tmp_path, device):
    def register(address):
        return {"table": "holding", "address": address, "type": "float32"}

    def battery_kw(load_kw, connected=1):
        for _ in range(2):
            device.set_float("holding", 0, load_kw - device.get_float("holding", 10))
            device.set_float("holding", 2, connected)
            gateway.poll(11)
        return device.get_float("holding", 10)

    devices = [
        {"id": "meter", "modbus": on(device), "read": {"grid.kw": register(0), "grid.connected": register(2)}},
        {"id": "pcs", "modbus": on(device), "write": {"battery.kw": register(10)}},
    ]
    band = {"grid.lower_kw": 0, "grid.upper_kw": 50, "battery.lower_kw": -60, "battery.upper_kw": 70}
    with stepped(tmp_path, devices, FOLLOWING) as gateway:
        gateway.tell({"battery.kw": 5} | band)
        assert [battery_kw(load_kw) for load_kw in (30, 90, 300, -20)] == [5, 40, 70, -20]
        assert battery_kw(90, connected=0) == 5
        assert [battery_kw(load_kw) for load_kw in (90, float("nan"), 90, -64_000)] == [40, 5, 40, 5]
        assert battery_kw(90) == 40
        device.set_float("holding", 0, float("nan"))
        gateway.poll()
        assert device.get_float("holding", 10) == 40


def test_a_band_begins_from_what_the_battery_was_told_before(tmp_path, device):
    rows = {
        "read": {"grid.kw": {"table": "input", "address": 0}},
        "write": {"battery.kw": {"table": "holding", "address": 0}},
    }
    band = {"grid.lower_kw": 0, "grid.upper_kw": 0, "battery.lower_kw": -60, "battery.upper_kw": 70}
    with stepped(tmp_path, [{"id": "pcs", "modbus": on(device), **rows}], FOLLOWING) as gateway:
        gateway.tell({"battery.kw": 60}, {"battery.kw": 60} | band)
        gateway.poll()
        gateway.poll(300)
    assert [write.words for write in device.writes()] == [[60]]
