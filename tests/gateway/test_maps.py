"""Reads and writes through maps and templates, against a libmodbus server."""

import random

import pytest

from app.gateway.config.registers import ReadRegister, WriteRegister
from app.gateway.modbus.blocks import plan_blocks
from app.gateway.modbus.words import RawWords, own_value, pack, raw_for
from tests.gateway.bench import holding, on, stepped
from tests.gateway.peers import libmodbus_server
from tests.support import ems


@pytest.mark.parametrize("mode", ["tcp", "rtu", "rtu-over-tcp"])
def test_reads_and_writes_agree_with_libmodbus(tmp_path, mode):
    read = {
        "battery.soc": holding(100, type="uint16", scale=0.001),
        "battery.kw": {"table": "input", "address": 10, "type": "int32", "word_order": "low-first", "scale": 0.001},
        "grid.kw": holding("0x66", type="int16", scale=-0.1),
        "pv.kw": holding(104, type="float32"),
        "town.kw": holding(106, type="float32", word_order="low-first"),
        "town.demand_kw": holding(108, type="float32", byte_order="low-first"),
        "town.total_kwh": holding(110, type="uint64", scale=0.001),
        "diesel.total_kwh": holding(114, type="float64"),
        "pv.temperature_c": holding(118, scale=0.1, offset=-40),
        "diesel.running": {"table": "coil", "address": 9},
        "grid.connected": {"table": "discrete", "address": 3},
        "diesel.available": holding(119, type="uint32", bit=17, states={0: True, 1: False}),
        "diesel.remote": holding(121, states={1: 1, 4: 1, "other": 0}),
        "battery.available": holding(122, scale=0.1, above=50),
    }
    write = {
        "battery.kw": holding(200, type="int16", scale=0.1),
        "pv.limit_kw": holding(202, type="uint32", word_order="low-first", scale=0.001),
        "diesel.kw": holding(204, type="float32", word_order="low-first", also_at=[206]),
        "diesel.running": {"table": "coil", "address": 20},
    }
    with (
        libmodbus_server(tmp_path, mode, unit=7) as device,
        stepped(tmp_path, [{"id": "all", "modbus": on(device), "read": read, "write": write}]) as gateway,
    ):
        device.set("holding", 100, [712, 0, 0xFF85])
        device.set("input", 10, [0xFC2D, 0xFFFF])
        for address, value, order in ((104, 61.3, "abcd"), (106, 250.25, "cdab"), (108, 12.5, "badc")):
            device.set_float("holding", address, value, order)
        device.set("holding", 110, [0, 1, 0, 5, 0x4093, 0x4A00, 0, 0, 615, 0b10, 0, 4, 501])
        device.set("coil", 9, [1])
        gateway.tell({"battery.kw": -12.34, "pv.limit_kw": 100, "diesel.kw": 75.5, "diesel.running": 1})
        assert gateway.poll() == {
            "battery.soc": 0.712,
            "battery.kw": -0.979,
            "grid.kw": 12.3,
            "pv.kw": 61.3,
            "town.kw": 250.25,
            "town.demand_kw": 12.5,
            "town.total_kwh": 4294967.301,
            "diesel.total_kwh": 1234.5,
            "pv.temperature_c": 21.5,
            "diesel.running": 1,
            "grid.connected": 0,
            "diesel.available": 0,
            "diesel.remote": 1,
            "battery.available": 1,
        }
        assert device.get("holding", 200, 4) == [65536 - 123, 0, 0x86A0, 0x0001]
        assert [device.get_float("holding", address, "cdab") for address in (204, 206)] == [75.5, 75.5]
        assert device.get("coil", 20, 1) == [1]
        written = len(device.writes())
        gateway.poll()
        assert len(device.writes()) == written and gateway.alarms() == {}


def test_a_bit_is_written_without_changing_the_others(tmp_path, device):
    site = {"id": "harbour", "generators": [{"id": name, "max_kw": 9} for name in "ab"], "loads": [{"id": "town"}]}
    write = {"a.running": holding(5, bit=0), "b.running": holding(5, bit=3)}
    device.set("holding", 5, [0b1100_0001])
    with stepped(tmp_path, [{"id": "relays", "modbus": on(device), "write": write}], site) as gateway:
        gateway.tell({"a.running": 0, "b.running": 1})
        gateway.poll()
        assert device.get("holding", 5, 1) == [0b1100_1000]
        for _ in range(3):
            gateway.poll()
        assert device.get("holding", 5, 1) == [0b1100_1000] and len(device.writes()) <= 3


def test_neighbours_are_read_together_and_a_hole_costs_only_its_own_point(tmp_path, quirky):
    points = ["battery.kw", "grid.kw", "pv.kw", "town.kw", "diesel.kw"]
    read = {point: holding(address) for point, address in zip(points, (10, 11, 15, 16, 300), strict=True)}
    quirky.words |= {10: 1, 11: 2, 15: 3, 16: 4, 300: 5}
    with stepped(tmp_path, [{"id": "meter", "modbus": on(quirky), "read": read}]) as gateway:
        assert list(gateway.poll().values()) == [1, 2, 3, 4, 5]
        assert [(request.address, request.count) for request in quirky.requests] == [(10, 7), (300, 1)]
        quirky.missing_addresses = {13, 300}
        assert list(gateway.poll().values()) == [1, 2, 3, 4]
        quirky.requests.clear()
        assert list(gateway.poll().values()) == [1, 2, 3, 4]
        assert [(request.address, request.count) for request in quirky.requests] == [(10, 2), (15, 2), (300, 1)]


def test_a_device_with_only_the_single_write_is_written_with_that(tmp_path, quirky):
    quirky.missing_functions = {16}
    with stepped(tmp_path, [{"id": "pcs", "modbus": on(quirky), "write": {"battery.kw": holding(7)}}]) as gateway:
        for kw in (20, 30):
            gateway.tell({"battery.kw": kw})
            gateway.poll()
        assert [request.function for request in quirky.written(7)] == [16, 6, 6] and quirky.words[7] == 30


def test_any_map_is_read_in_legal_requests_that_hold_each_value_with_its_factor():
    draw = random.Random(1)
    for _ in range(200):
        places = []
        for _ in range(draw.randint(1, 30)):
            address = draw.randrange(400)
            factor = draw.choice([None, address + draw.randint(4, 100)])
            kind, table = draw.choice(["int16", "float32", "uint64"]), draw.choice(["holding", "input"])
            places.append(ReadRegister(table=table, address=address, type=kind, scale_factor=factor))
        blocks = [block.whole for block in plan_blocks(places, 125, draw.choice([0, 10, 125]))]
        assert all(end - first <= 125 for _, first, end in blocks)
        for place in places:
            needed = {*place.addresses, place.address if place.scale_factor is None else place.scale_factor}
            assert any(table == place.table and needed <= set(range(first, end)) for table, first, end in blocks)


def test_a_written_value_reads_back_within_half_a_step_and_never_beyond_its_limits_or_wraps():
    draw = random.Random(2)
    for _ in range(1000):
        fields = holding(0, type=draw.choice(["int16", "uint16", "int32", "uint32", "int64"]))
        fields |= {"scale": draw.choice([1, 0.1, -0.1, 0.003]), "word_order": draw.choice(["high-first", "low-first"])}
        low, high = -draw.uniform(0, 5000), draw.uniform(0, 5000)
        value = draw.choice([low, high, draw.uniform(low, high)])
        register = WriteRegister(**fields)
        back = own_value(ReadRegister(**fields), RawWords(pack(register, raw_for(register, value, low, high))))
        assert low <= back <= high and back * value >= 0
        if fields["type"] in ("int32", "int64"):
            assert abs(back - value) <= abs(fields["scale"]) * (1 if min(value - low, high - value) < 1 else 0.5001)


def generator_on(device, template):
    return [{"id": "dg", "modbus": on(device), "template": template, "assets": {"generator": "diesel"}}]


def test_the_deep_sea_template(tmp_path, device):
    for address, words in {1536: [1, 0x1170], 1030: [1500, 499], 1408: [3], 772: [4], 1798: [0, 7200]}.items():
        device.set("holding", address, words)
    with stepped(tmp_path, generator_on(device, "deep-sea")) as gateway:
        running = {"diesel.kw": 70, "diesel.running": 1, "diesel.remote": 1, "site.frequency_hz": 49.9}
        assert gateway.poll() == running | {"diesel.run_hours": pytest.approx(2)}
        device.set("holding", 1536, [0x7FFF, 0xFFF8])
        device.set("holding", 1408, [0xFFFB])
        assert gateway.poll().keys() == {"diesel.running", "diesel.remote", "diesel.run_hours"}
        device.set("holding", 1030, [40])
        assert gateway.poll()["diesel.running"] == 0
        for wanted in (1, 1, 0):
            gateway.tell({"diesel.running": wanted})
            gateway.poll()
        assert [write[1:] for write in device.writes()] == [(16, 4104, [key, 65535 - key]) for key in (35732, 35733)]


def test_the_deif_template_tells_no_frequency_from_an_engine_that_carries_no_load(tmp_path, device):
    for address, words in {507: [2210], 1018: [1 << 6, 1 << 3], 554: [1, 0]}.items():
        device.set("input", address, words)
    with stepped(tmp_path, generator_on(device, "deif-agc-150")) as gateway:
        gateway.tell({"diesel.running": 1})
        assert gateway.poll() == {"diesel.kw": 0, "diesel.running": 1, "diesel.remote": 1, "diesel.run_hours": 65536}
        device.set("input", 519, [88])
        device.set("input", 507, [5002])
        gateway.tell({"diesel.running": 0})
        assert gateway.poll().items() >= {"diesel.kw": 88, "site.frequency_hz": 50.02}.items()
        assert [write[2:] for write in device.writes()] == [(6, [1 | 1 << 11]), (6, [1])]


def test_the_victron_template_sums_phases_and_spares_the_flash(tmp_path):
    assets = {"battery": "battery", "grid": "grid", "load": "town"}
    with libmodbus_server(tmp_path, unit=100) as device:
        link = {"host": "127.0.0.1", "port": device.port}
        device.set("holding", 842, [2500, 64])
        device.set("holding", 902, [1, 4464, 0, 1000, 0, 500, 0xFFFF, 0xFC18, 0, 0, 0, 250])
        with stepped(tmp_path, [{"id": "gx", "modbus": link, "template": "victron-gx", "assets": assets}]) as gateway:
            gateway.tell({"grid.kw": -70})
            assert gateway.poll() == {"battery.soc": 0.64, "battery.kw": -2.5, "town.kw": 71.5, "grid.kw": -0.75}
            gateway.leave()
        assert [write[2:] for write in device.writes()] == [(2716, [0xFFFE, 0xEE90]), (2716, [0, 0])]


@pytest.mark.slow
def test_a_template_can_be_printed_changed_and_overridden(tmp_path, device):
    assert "victron-gx" in ems("gateway", "templates").stdout
    (tmp_path / "mine.yaml").write_text(ems("gateway", "templates", "deif-agc-150").stdout.replace("519", "520"))
    own = {"read": {"diesel.run_hours": None, "site.frequency_hz": None, "diesel.remote": holding(1)}}
    device.set("input", 519, [1, 2])
    device.set("holding", 1, [1])
    with stepped(tmp_path, [generator_on(device, "mine.yaml")[0] | own]) as gateway:
        assert gateway.poll() == {"diesel.kw": 2, "diesel.running": 0, "diesel.remote": 1}
