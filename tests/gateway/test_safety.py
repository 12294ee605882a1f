"""What may be written, and when."""

import sqlite3

import pytest

from app.gateway.notices import Notices
from app.gateway.state import GatewayState
from app.model.errors import InputError
from app.model.parsing import parse_site
from tests.gateway.bench import FOLLOWING, HARBOUR, on, stepped

ADDRESSES = {"battery.kw": 0, "diesel.kw": 2, "pv.limit_kw": 4, "town.limit_kw": 6, "diesel.running": 8}
ADDRESSES |= {"grid.lower_kw": 10, "grid.upper_kw": 12, "battery.lower_kw": 14, "battery.upper_kw": 16}
READ = {"battery.soc": 100, "battery.max_discharge_kw": 102, "diesel.remote": 104, "grid.connected": 106}


def floats(addresses, **safe):
    rows = {point: {"table": "holding", "address": address, "type": "float32"} for point, address in addresses.items()}
    return {p: row | ({"safe": safe[name]} if (name := p.replace(".", "_")) in safe else {}) for p, row in rows.items()}


def plant(device, **safe):
    for address, value in zip(READ.values(), (0.5, 1000, 1, 1), strict=True):
        device.set_float("holding", address, value)
    return [
        {"id": "plc", "modbus": on(device, gap_seconds=0), "read": floats(READ), "write": floats(ADDRESSES, **safe)}
    ]


def held(device, *points):
    return [device.get_float("holding", ADDRESSES[point]) for point in points]


def test_nothing_is_written_unless_the_file_says_so(tmp_path, device):
    devices = [plant(device, battery_kw=0)[0] | {"heartbeat": {"address": 90}}]
    with stepped(tmp_path, devices, writes=False) as gateway:
        gateway.tell({"battery.kw": 40})
        assert gateway.poll()["battery.soc"] == 0.5
        gateway.poll(600)
        gateway.leave()
    assert device.writes() == []


def test_one_device_can_be_kept_from_being_written(tmp_path, device):
    with stepped(tmp_path, [plant(device, battery_kw=0)[0] | {"writes": False}]) as gateway:
        gateway.tell({"battery.kw": 40})
        assert gateway.poll()["battery.soc"] == 0.5 and gateway.leave()
    assert device.writes() == []


def test_an_asset_that_leaves_the_site_gets_its_safe_value(tmp_path, device):
    with stepped(tmp_path, plant(device, battery_kw=-5)) as gateway:
        gateway.tell({"battery.kw": 40})
        gateway.poll()
        gateway.gateway.orders.use_site(parse_site(HARBOUR | {"batteries": []}))
        gateway.poll()
        assert held(device, "battery.kw") == [-5]


@pytest.mark.slow
def test_on_exit_it_keeps_trying_and_says_if_the_safe_state_was_not_reached(tmp_path, quirky, caplog):
    devices = [
        {"id": "pcs", "modbus": on(quirky), "write": {"battery.kw": {"table": "holding", "address": 0, "safe": 0}}}
    ]
    with stepped(tmp_path, devices) as gateway:
        for ignored_writes, is_safe in ((4, True), (1000, False)):
            gateway.tell({"battery.kw": 40})
            gateway.poll()
            last = len(quirky.written(0)) + ignored_writes
            quirky.fixed_addresses = {0}
            quirky.after_request = lambda _, last=last: (
                len(quirky.written(0)) >= last and quirky.fixed_addresses.clear()
            )
            assert gateway.leave() == is_safe == (quirky.words[0] == 0) == ("may not be in its safe" not in caplog.text)


@pytest.mark.slow
def test_dead_units_on_its_line_do_not_keep_a_device_from_its_safe_state(tmp_path, quirky):
    rows = {"dead": "pv.limit_kw", "lost": "diesel.kw", "pcs": "battery.kw"}
    devices = [
        {
            "id": name,
            "modbus": on(quirky, unit=unit, timeout_seconds=0.4),
            "write": floats({point: 2 * unit}, battery_kw=0),
        }
        for unit, (name, point) in enumerate(rows.items(), 1)
    ]
    quirky.silent_units = {1, 2}
    with stepped(tmp_path, devices) as gateway:
        gateway.tell({"battery.kw": 40})
        gateway.poll()
        quirky.requests.clear()
        assert gateway.leave() and quirky.requests[0][1:4] == (3, 16, 6) and quirky.words[6] == 0


def test_nothing_is_written_before_the_service_has_been_asked(tmp_path, device):
    with stepped(tmp_path, plant(device, battery_kw=0)) as gateway:
        gateway.poll()
        gateway.leave()
    assert device.writes() == []


def test_values_are_held_within_the_sites_limits_and_the_devices_own(tmp_path, device):
    with stepped(tmp_path, plant(device)) as gateway:
        for asked, wanted in (
            ((500, 900, 130), [100, 150, 120]),
            ((-500, 5, -1), [-80, 30, 0]),
            ((1, 0, 1), [1, 0, 1]),
        ):
            gateway.tell(dict(zip(ADDRESSES, asked, strict=False)))
            gateway.poll()
            assert held(device, "battery.kw", "diesel.kw", "pv.limit_kw") == wanted
        gateway.tell({"battery.kw": 90})
        for address, value, wanted in (
            (102, 60, 60),
            (100, 0.1, 0),
            (100, 55, 60),
        ):  # 55 is no charge, and not believed
            device.set_float("holding", address, value)
            gateway.poll()
            assert held(device, "battery.kw") == [wanted]


def test_it_follows_the_next_steps_then_gives_safe_values_and_leaves_the_generator_running(tmp_path, device):
    with stepped(tmp_path, plant(device, battery_kw=0, diesel_running=0)) as gateway:
        rest = {"diesel.running": 1, "diesel.kw": 60, "town.limit_kw": 90}
        gateway.tell({"battery.kw": 40} | rest, {"battery.kw": -20} | rest)
        seen = []
        for after_s in (1, 298, 1, 299, 1):
            gateway.poll(after_s)
            seen += held(device, "battery.kw")
        assert seen == [40, 40, -20, -20, 0]
        gateway.leave()
        assert held(device, "diesel.running", "diesel.kw", "town.limit_kw") == [1, 60, 1e9]


def test_a_safe_value_is_written_again_after_a_restart_but_not_over_an_operators(tmp_path, device):
    with stepped(tmp_path, plant(device, battery_kw=-5)) as gateway:
        gateway.tell({"battery.kw": 40})
        for after_s in (1, 300, 1):
            gateway.poll(after_s)
        device.set_float("holding", 0, 7)
        gateway.poll()
        assert held(device, "battery.kw") == [7]
        device.kill()
        device.start()
        plant(device)
        gateway.poll()
        gateway.poll()
        assert held(device, "battery.kw") == [-5]


def test_a_generator_in_local_control_gets_no_command(tmp_path, device):
    with stepped(tmp_path, plant(device)) as gateway:
        device.set_float("holding", READ["diesel.remote"], 0)
        gateway.tell({"diesel.running": 1})
        gateway.poll()
        device.set_float("holding", READ["diesel.remote"], float("nan"))
        gateway.poll()
        assert held(device, "diesel.running") == [0]
        device.set_float("holding", READ["diesel.remote"], 1)
        gateway.poll()
        assert held(device, "diesel.running") == [1]


def test_a_start_is_repeated_each_minute_until_the_generator_runs(tmp_path, device):
    read = {"diesel.running": {"table": "coil", "address": 0}}
    write = {"diesel.running": {"table": "holding", "address": 9, "commands": {"start": [1], "stop": [2]}}}
    with stepped(tmp_path, [{"id": "dg", "modbus": on(device), "read": read, "write": write}]) as gateway:
        gateway.tell({"diesel.running": 1}, seconds=3000)
        for _ in range(5):
            gateway.poll(30)
        assert len(device.writes()) == 3
        device.set("coil", 0, [1])
        gateway.poll(300)
        gateway.leave()
    assert [write.words for write in device.writes()] == [[1]] * 3


def test_a_controller_that_follows_the_meter_loses_its_band_when_the_tie_opens(tmp_path, device):
    band = {"grid.lower_kw": 0, "grid.upper_kw": 300, "battery.lower_kw": -50, "battery.upper_kw": 70}
    with stepped(tmp_path, plant(device), FOLLOWING) as gateway:
        gateway.tell({"battery.kw": 10} | band)
        gateway.poll()
        assert held(device, *band) == list(band.values())
        device.set_float("holding", READ["grid.connected"], 0)
        gateway.poll()
        assert held(device, *band) == [-200, 400, 10, 10]


def test_a_heartbeat_counts_only_while_set_points_hold(tmp_path, device):
    devices = [{**plant(device)[0], "write": {}, "heartbeat": {"address": 90}}]
    with stepped(tmp_path, devices, HARBOUR) as gateway:
        gateway.poll()
        gateway.tell({})
        for after_s in (1, 1, 1, 300, 1):
            gateway.poll(after_s)
    assert [write[2:] for write in device.writes()] == [(90, [1]), (90, [2]), (90, [3])]


def test_a_state_file_of_another_site_or_program_is_refused_and_left_as_it_is(tmp_path):
    GatewayState(tmp_path / "a", "north", 1000, Notices()).close()
    with sqlite3.connect(tmp_path / "b") as other:
        other.execute("CREATE TABLE sites (id)")
    other.close()
    (tmp_path / "c").write_text("service: {}\n" * 100)
    for name, cause in (("a", "belongs to the site 'north'"), ("b", "another program's"), ("c", "not a database")):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(InputError, match=cause):
            GatewayState(tmp_path / name, "south", 1000, Notices())
        assert (tmp_path / name).read_bytes() == before


def test_readings_are_still_sent_when_the_disk_is_full(tmp_path, caplog):
    state = GatewayState(tmp_path / "state", "north", 10**6, Notices())
    state._db.execute("PRAGMA max_page_count = 1")
    state.add_readings("now", {f"load{number}.kw": 1.0 for number in range(2000)})
    batch = state.unsent(10**6)
    assert "load1999.kw" in batch.body and "cannot be written" in caplog.text
    state.drop(batch.ids)
    assert state.unsent(10**6).ids == []
    state.close()
