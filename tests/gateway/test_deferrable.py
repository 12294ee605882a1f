"""Deferrable loads: their range, and their stop when no set-point holds."""

import pytest

from app.gateway.config.loading import load_gateway
from app.model.errors import InputError
from app.model.parsing import parse_site
from tests.gateway.bench import HARBOUR, holding, on, stepped, write_file

LOADS = [{"id": "pump", "min_kw": 30, "max_kw": 30}, {"id": "van", "min_kw": 4, "max_kw": 22}]
SITE = HARBOUR | {"deferrable_loads": LOADS}
TIMED = holding(0, revert={"address": 1, "seconds": 60})


def plc(device, write):
    return [{"id": "plc", "modbus": on(device, gap_seconds=0), "write": write}]


def test_a_load_is_held_to_its_range_and_stops_when_set_points_end(tmp_path, device):
    rows = {"van.kw": 0, "van.running": 2, "diesel.running": 4}
    with stepped(tmp_path, plc(device, {p: holding(a, type="float32") for p, a in rows.items()}), SITE) as gateway:
        for asked, wanted in (([90, 7], [22, 1]), ([-5, 0], [0, 0]), ([1, 1], [4, 1])):
            gateway.tell(dict(zip(rows, [*asked, 1], strict=True)))
            gateway.poll()
            assert [device.get_float("holding", address) for address in rows.values()] == [*wanted, 1]
        gateway.poll(600)
        assert [device.get_float("holding", address) for address in rows.values()] == [0, 0, 1]


def test_a_safe_value_lets_a_load_go_on(tmp_path, device):
    with stepped(tmp_path, plc(device, {"van.kw": holding(0, type="float32", safe=7)}), SITE) as gateway:
        gateway.tell({"van.kw": 22})
        gateway.poll()
        assert gateway.leave() and device.get_float("holding", 0) == 7


def test_a_pump_that_takes_only_start_and_stop_is_stopped_on_exit(tmp_path, quirky):
    with stepped(
        tmp_path, plc(quirky, {"pump.running": holding(0, commands={"start": [5], "stop": [9]})}), SITE
    ) as gateway:
        gateway.tell({"pump.running": 1, "pump.kw": 30})
        gateway.poll()
        assert quirky.words[0] == 5
        assert gateway.leave() and quirky.words[0] == 9


def test_only_a_load_may_have_a_timer_that_stops_it(tmp_path, quirky):
    with pytest.raises(InputError, match="is_load: true"):
        load_gateway(write_file(tmp_path, plc(quirky, {"pump.running": TIMED})))
    for name, words in (("diesel", []), ("pump", [1, 60])):
        with stepped(tmp_path, plc(quirky, {f"{name}.running": TIMED | {"is_load": True}}), SITE) as gateway:
            gateway.tell({f"{name}.running": 1})
            gateway.poll()
            assert [quirky.words[address] for address in (0, 1) if quirky.written(address)] == words
        faults = load_gateway(tmp_path / "gateway.yaml").faults_on(parse_site(SITE))
        assert ["is a generator" in fault.cause for fault in faults] == [True] * (not words)
