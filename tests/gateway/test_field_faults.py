"""What goes wrong with real devices. A retained MQTT message is in test_mqtt, and wrong maps are in test_check."""

import asyncio
from itertools import pairwise

import pytest

from tests.gateway.bench import holding, on, stepped, until
from tests.gateway.quirky import quirky_device


def pcs(device, read=None, link=None, **register):
    write = {"battery.kw": holding(200, type="int16", **register)}
    return [{"id": "pcs", "modbus": on(device, **link or {}), "read": read or {}, "write": write}]


def test_a_scale_factor_that_changes_between_requests_never_meets_the_wrong_value(tmp_path, quirky):
    def turn_dusk(_request):
        quirky.words |= {10: 12, 90: 0} if quirky.words[90] else {10: 1200, 90: -2}

    quirky.after_request = turn_dusk
    turn_dusk(None)
    read = {"pv.kw": holding(10, scale_factor=90), "town.kw": holding(500), "grid.kw": holding(900)}
    with stepped(tmp_path, [{"id": "inverter", "modbus": on(quirky, max_skipped=0), "read": read}]) as gateway:
        assert [gateway.poll()["pv.kw"] for _ in range(4)] == [12] * 4


def test_a_set_point_follows_its_scale_factor(tmp_path, device):
    with stepped(tmp_path, pcs(device, scale_factor=205)) as gateway:
        gateway.tell({"battery.kw": 40})
        for exponent in (0, 0xFFFE, 0x8000):
            device.set("holding", 205, [exponent])
            gateway.poll()
        assert [write.words for write in device.writes()] == [[40], [4000]]
        assert "scale factor" in gateway.alarms()["write-failed", "battery"]


def test_a_sleeping_inverters_marks_are_left_out_before_scaling(tmp_path, device):
    marks = {
        "int16": [0x8000],
        "uint16": [0xFFFF],
        "int32": [0x8000, 0],
        "uint32": [0xFFFF] * 2,
        "float32": [0x7FC0, 0],
    }
    points = ["battery.kw", "grid.kw", "pv.kw", "town.kw", "diesel.kw"]
    read = {p: holding(2 * n, type=kind, scale=1e-9) for n, (p, kind) in enumerate(zip(points, marks, strict=True))}
    for index, words in enumerate(marks.values()):
        device.set("holding", 2 * index, words)
    read["battery.kvar"] = holding(2, type="int16")
    read["diesel.kvar"] = holding(2, type="int16", no_value=["0xFFFF"])
    read["diesel.max_kw"] = holding(2, no_value=[], scale=0.001)
    read["town.demand_kw"] = holding(20, scale_factor=0)
    with stepped(tmp_path, [{"id": "inverter", "modbus": on(device), "read": read}]) as gateway:
        assert gateway.poll() == {"battery.kvar": -1, "diesel.max_kw": 65.535}
        assert gateway.alarms() == {}


@pytest.mark.slow
@pytest.mark.parametrize("rtu", [False, True])
def test_a_late_reply_does_not_leave_later_answers_one_behind(tmp_path, rtu):
    read = {"pv.kw": holding(10), "town.kw": holding(500)}
    with (
        quirky_device(rtu) as quirky,
        stepped(tmp_path, [{"id": "meter", "modbus": on(quirky, timeout_seconds=0.5), "read": read}]) as gateway,
    ):
        quirky.words |= {10: 1, 500: 2}
        quirky.holds_back_next = True
        assert gateway.poll() == {}
        for step in (10, 20):
            quirky.words |= {10: step + 1, 500: step + 2}
            assert gateway.poll() == {"pv.kw": step + 1, "town.kw": step + 2}
        assert quirky.connections == 2


@pytest.mark.slow
def test_a_dead_unit_behind_a_converter_is_backed_off_and_comes_back(tmp_path, quirky):
    devices = [
        {"id": name, "modbus": on(quirky, unit=unit, timeout_seconds=0.3), "read": {f"{name}.kw": holding(1)}}
        for unit, name in enumerate(("pv", "diesel", "town"), 1)
    ]
    quirky.silent_units = {2}
    with stepped(tmp_path, devices) as gateway:
        polls = [gateway.poll() for _ in range(30)]
        assert all(polled.keys() == {"pv.kw", "town.kw"} for polled in polls)
        assert 2 <= sum(request.unit == 2 for request in quirky.requests) <= 6
        assert gateway.alarms() == {("device-offline", "diesel"): "diesel is offline: unit 2 does not answer"}
        quirky.silent_units = set()
        until(lambda: "diesel.kw" in gateway.poll())
        assert gateway.alarms() == {}


@pytest.mark.slow
def test_a_silent_device_delays_no_other(tmp_path, quirky):
    with quirky_device() as dead:
        dead.silent_units = {1}
        devices = [
            {"id": "dead", "modbus": on(dead, timeout_seconds=30), "read": {"pv.kw": holding(1)}},
            {"id": "live", "modbus": on(quirky), "read": {"town.kw": holding(1)}},
        ]
        with stepped(tmp_path, devices, poll_seconds=0.05) as gateway:

            async def poll_the_live_one_20_times():
                polling = [asyncio.create_task(loop) for loop in gateway.gateway.device_loops()]
                async with asyncio.timeout(20):
                    while len(quirky.requests) < 20:
                        await asyncio.sleep(0.02)
                for task in polling:
                    task.cancel()

            gateway.run(poll_the_live_one_20_times())
        assert len(dead.requests) == 1


def test_units_share_one_connection_with_a_gap_between_requests(tmp_path, quirky):
    devices = [
        {"id": name, "modbus": on(quirky, unit=unit, gap_seconds=0.02), "read": {f"{name}.kw": holding(1)}}
        for unit, name in enumerate(("pv", "diesel", "town"), 1)
    ]
    devices[0]["write"] = {"pv.limit_kw": holding(300)}
    with stepped(tmp_path, devices) as gateway:
        gateway.tell({"pv.limit_kw": 50})
        gateway.poll()
        gateway.poll()
    assert quirky.connections == 1 and len(quirky.requests) == 9
    assert min(later.time_s - earlier.time_s for earlier, later in pairwise(quirky.requests)) >= 0.02


def test_a_set_point_that_the_device_has_lost_is_written_again(tmp_path, device):
    with stepped(tmp_path, pcs(device)) as gateway:
        gateway.tell({"battery.kw": 40})
        gateway.poll()
        gateway.poll()
        device.set("holding", 200, [0])
        gateway.poll()
        assert device.get("holding", 200, 1) == [40]
        device.kill()
        device.start()
        until(lambda: gateway.poll() is not None and device.get("holding", 200, 1) == [40])
        assert len(device.writes()) == 3


def test_what_cannot_be_read_back_is_written_again_after_a_reconnection(tmp_path, quirky):
    with stepped(tmp_path, pcs(quirky, {"pv.kw": holding(1)}, read_back=False)) as gateway:
        gateway.tell({"battery.kw": 40})
        gateway.poll()
        gateway.poll()
        assert len(quirky.written(200)) == 1
        quirky.drop_connections()
        gateway.run(asyncio.sleep(0.05))
        gateway.poll()
        gateway.poll()
        assert len(quirky.written(200)) == 2


@pytest.mark.parametrize(
    ("habit", "cause"), [("fixed_addresses", "does not read back"), ("missing_addresses", "no such")]
)
def test_a_write_that_does_not_take_is_an_alarm_and_is_not_hammered(tmp_path, quirky, habit, cause):
    setattr(quirky, habit, {200})
    with stepped(tmp_path, pcs(quirky, {"pv.kw": holding(1)}, {"gap_seconds": 0})) as gateway:
        gateway.tell({"battery.kw": 40})
        for _ in range(40):
            assert gateway.poll() == {"pv.kw": 0}
        assert cause in gateway.alarms()["write-failed", "battery"] and len(quirky.written(200)) <= 9
        setattr(quirky, habit, set())
        for _ in range(10):
            gateway.poll()
        assert quirky.words[200] == 40 and gateway.alarms() == {}


def test_a_revert_timer_is_set_first_refreshed_at_half_and_released_on_exit(tmp_path, device):
    fields = {"revert": {"address": 210, "seconds": 20}, "along": [{"address": 201, "value": 1, "release": 0}]}
    with stepped(tmp_path, pcs(device, link={"gap_seconds": 0}, safe=0, **fields)) as gateway:
        gateway.tell({"battery.kw": 40})
        written_at = []
        for second in range(25):
            before = len(device.writes())
            gateway.poll()
            written_at += [second] * (len(device.writes()) > before)
        assert written_at == [0, 10, 20]
        assert [write[2:] for write in device.writes()] == [(210, [20]), (200, [40]), (201, [1])] * 3
        gateway.leave()
    assert [write[2:] for write in device.writes()[9:]] == [(200, [0]), (201, [0])]


def gain(device, **register):
    write = {"battery.hz_per_kw": holding(50, scale=1e-5, **register)}
    return [{"id": "pcs", "modbus": on(device, gap_seconds=0), "write": write}]


def test_a_droop_gain_is_taken_as_stored_and_has_a_dead_band(tmp_path, device):
    with stepped(tmp_path, gain(device)) as gateway:
        for hz_per_kw in (0.01, 0.0104, 0.0097, 0.012, 0.012):
            gateway.tell({"battery.hz_per_kw": hz_per_kw})
            gateway.poll(300 - 1)
    with stepped(tmp_path, gain(device)) as gateway:
        gateway.tell({"battery.hz_per_kw": 0.012})
        gateway.poll()
    assert [write.words for write in device.writes()] == [[1000], [1200]]


def test_a_stored_registers_budget_lasts_over_restarts_and_leaves_a_write_for_the_safe_value(tmp_path, device):
    devices = gain(device, writes_per_day=4, safe=0.02)
    for run in range(3):
        with stepped(tmp_path, devices) as gateway:
            gateway.clock.time_s += 1000 * run
            for hz_per_kw in (0.01, 0.03):
                gateway.tell({"battery.hz_per_kw": hz_per_kw})
                gateway.poll()
    with stepped(tmp_path, devices) as gateway:
        gateway.tell({"battery.hz_per_kw": 0.04})
        gateway.poll()
        assert gateway.alarms().keys() == {("write-budget", "battery")}
        gateway.leave()
        assert [write.words for write in device.writes()] == [[1000], [3000], [1000], [2000]]
        gateway.clock.time_s += 86_400 + 2000
        gateway.tell({"battery.hz_per_kw": 0.04})
        gateway.poll()
        assert device.get("holding", 50, 1) == [4000] and gateway.alarms() == {}


def test_a_volatile_gain_is_written_at_each_change(tmp_path, device):
    with stepped(tmp_path, gain(device, stored=False)) as gateway:
        for step in range(20):
            gateway.tell({"battery.hz_per_kw": 0.01 + step * 1e-5})
            gateway.poll()
    assert len(device.writes()) == 20


def test_a_set_point_that_expires_while_it_waits_for_the_line_is_not_written(tmp_path, quirky):
    write = {"battery.kw": holding(200, revert={"address": 210, "seconds": 20})}
    with stepped(tmp_path, [{"id": "pcs", "modbus": on(quirky), "write": write}]) as gateway:

        def be_slow(request):
            gateway.clock.time_s += 300 * (request.address == 210)

        quirky.after_request = be_slow
        gateway.tell({"battery.kw": 40})
        gateway.poll()
        assert len(quirky.written(210)) == 1 and quirky.written(200) == []


def test_a_write_that_is_never_answered_is_an_alarm_and_holds_up_no_other(tmp_path, quirky):
    write = {"pv.limit_kw": holding(300, read_back=False), "battery.kw": holding(200)}
    quirky.silent_addresses = {300}
    with stepped(tmp_path, [{"id": "pcs", "modbus": on(quirky, timeout_seconds=0.1), "write": write}]) as gateway:
        gateway.tell({"pv.limit_kw": 5, "battery.kw": 40})
        until(lambda: gateway.poll(3) or ("write-failed", "pv") in gateway.alarms())
        assert quirky.words[200] == 40 and gateway.alarms().keys() == {("write-failed", "pv")}


def test_a_device_with_nothing_to_read_is_offline_when_it_cannot_be_reached(tmp_path, device):
    with stepped(tmp_path, pcs(device, read_back=False)) as gateway:
        device.kill()
        until(lambda: gateway.poll() or gateway.alarms())
        assert gateway.alarms().keys() == {("device-offline", "battery")}


def test_a_set_point_that_changes_at_each_poll_is_read_back_too(tmp_path, quirky):
    with stepped(tmp_path, pcs(quirky)) as gateway:
        for fixed, alarms in (({200}, {("write-failed", "battery")}), (set(), set())):
            quirky.fixed_addresses = fixed
            for kw in range(1, 10):
                gateway.tell({"battery.kw": kw})
                gateway.poll()
            assert gateway.alarms().keys() == alarms


def test_a_write_between_polls_goes_by_the_present_scale_factor_and_bits(tmp_path, device):
    devices = pcs(device, scale_factor=205)
    devices[0]["write"]["diesel.running"] = holding(5, bit=0)
    device.set("holding", 205, [0xFFFE])
    with stepped(tmp_path, devices) as gateway:
        gateway.poll()
        device.set("holding", 205, [0])
        device.set("holding", 5, [0b100])
        gateway.tell({"battery.kw": 40, "diesel.running": 1})
        gateway.run(gateway.gateway.write_devices())
    assert [write[2:] for write in device.writes()] == [(200, [40]), (5, [0b101])]


def test_a_stored_set_points_switch_is_kept_too_within_the_same_budget(tmp_path, device):
    along = [{"address": 201, "value": 1, "release": 0}]
    with stepped(tmp_path, pcs(device, stored=True, writes_per_day=4, along=along)) as gateway:
        for _ in range(4):
            gateway.tell({"battery.kw": 40})
            for after_s in (1, 1, 300, 1):
                gateway.poll(after_s)
        switches = [write.words[0] for write in device.writes() if write.address == 201]
        assert switches == [1, 0, 1, 0] and gateway.alarms() == {}


def test_a_stored_safe_value_that_was_not_acknowledged_is_written_again(tmp_path, quirky):
    devices = pcs(quirky, link={"timeout_seconds": 0.1}, stored=True, read_back=False, safe=0)
    with stepped(tmp_path, devices) as gateway:
        gateway.tell({"battery.kw": 40})
        until(lambda: gateway.poll() or quirky.words[200] == 40)
        quirky.silent_addresses = {200}
        gateway.poll(300)
        quirky.silent_addresses = set()
        until(lambda: gateway.poll() or quirky.words[200] == 0)


def test_a_controller_that_closes_idle_connections_is_not_commanded_at_each_poll(tmp_path, quirky):
    write = {"diesel.running": holding(9, commands={"start": [1], "stop": [2]})}
    devices = [{"id": "dg", "modbus": on(quirky), "read": {"diesel.running": holding(0)}, "write": write}]
    with stepped(tmp_path, devices) as gateway:
        gateway.tell({"diesel.running": 0})
        for running, commands in ((0, 1), (0, 1), (0, 1), (1, 2)):
            quirky.words[0] = running
            quirky.drop_connections()
            gateway.run(asyncio.sleep(0.05))
            gateway.poll()
            assert len(quirky.written(9)) == commands
