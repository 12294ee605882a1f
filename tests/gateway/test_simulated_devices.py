"""The simulated plant as Modbus devices: whole days through the gateway, another client's view, and the demo."""

import logging
import math
import re
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import pytest
from pytest import approx
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP
from sunspec2.modbus.modbus import ModbusClientException

from app.api.temporary import temporary_service
from app.examples import example_path
from app.formats.documents.sites import load_site
from app.gateway.config.loading import load_gateway
from app.model.errors import InputError
from app.model.parsing import parse_site
from sim.devices.controller import through_devices
from sim.devices.equipment import devices_for
from sim.devices.registers import Register
from sim.plant.client import SiteClient, connect
from sim.plant.conditions import load_scenario
from sim.plant.plant import Plant
from sim.plant.simulation import simulate
from tests.gateway.bench import FOLLOWING, HARBOUR, until

QUARTER_HOURS = {"control": {"step_minutes": 15}}


@pytest.fixture(scope="module")
def service():
    with temporary_service({"EMS_WORKERS": "2"}) as running:
        yield running


def example(name, actual, forecast, changes=()):
    site = parse_site(load_site(example_path(name)).document() | dict(changes))
    return site, load_scenario(site, example_path(name).with_name(actual), example_path(name).with_name(forecast))


def harbour(folder, document, hours=24, **columns):
    """Cheap nights, dear evenings, and more sun at noon than the town takes. `columns` are functions of the hour."""
    columns = {
        "town.demand_kw": lambda hour: 70 + 45 * math.exp(-(((hour - 19) / 2.5) ** 2)) + 12 * math.sin(hour * 2.1),
        "pv.available_kw": lambda hour: max(115 * math.sin((hour - 6) * math.pi / 12), 0),
        "grid.import_price": lambda hour: 0.45 if 17 <= hour < 22 else 0.2 if hour < 6 else 0.3,
        **columns,
    }
    rows = [
        f"2026-06-01T{step // 4:02}:{step % 4 * 15:02}," + ",".join(f"{of(step / 4):.3f}" for of in columns.values())
        for step in range(4 * hours)
    ]
    (day := folder / "day.csv").write_text("\n".join([",".join(["time", *columns]), *rows]))
    site = parse_site(document | QUARTER_HOURS)
    return site, load_scenario(site, day, day)


@contextmanager
def devices_of(site, scenario, folder, url="http://127.0.0.1:9", key="unused"):
    with through_devices(site, devices_for(site, scenario.conditions), url, key, folder / "gateway.yaml") as controller:
        yield controller


def both_ways(service, folder, site, scenario, **options):
    """The logs of a run over REST and of one through the gateway, which are made side by side."""

    def over_rest():
        twin = parse_site(site.document() | {"id": f"{folder.name}-rest"})
        with connect(service.url, service.key) as http:
            return simulate(twin, scenario, SiteClient(http, twin), **options)

    own = parse_site(site.document() | {"id": folder.name})
    with ThreadPoolExecutor(1) as pool, devices_of(own, scenario, folder, service.url, service.key) as controller:
        rest = pool.submit(over_rest)
        log = simulate(own, scenario, controller, **options)
        return rest.result(), log


def check_same_day(rest, modbus, caplog):
    expected, found = rest.totals(), modbus.totals()
    print(f"\n{expected['cost']:,.2f} {found['currency']} over REST, {found['cost']:,.2f} through the gateway")
    assert found["cost"] == approx(expected["cost"], rel=0.005)
    assert found["final_soc"] == approx(expected["final_soc"], abs=0.005)  # lest a cost be met from the battery
    assert found["unserved_kwh"] == found["offline_steps"] == found["blackout_steps"] == 0
    assert found["warnings"] == expected["warnings"]
    assert [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "day",
    [("island-34", "actual.csv", "forecast-6h.csv"), ("low-voltage", "day.csv", "day.csv", QUARTER_HOURS)],
    ids=lambda day: day[0],
)
def test_a_day_costs_the_same_as_over_rest(service, tmp_path, caplog, day):
    rest, modbus = both_ways(service, tmp_path, *example(*day))
    assert modbus.conditions.end_s - modbus.conditions.start_s == 86_400
    check_same_day(rest, modbus, caplog)
    for extreme, value in rest.extremes.document().items():  # these rest on the droop lines and reactive powers
        assert modbus.extremes.document()[extreme] == approx(value, abs=0.001)


@pytest.mark.slow
def test_the_gateway_follows_the_grid_meter_for_a_day(service, tmp_path, caplog, monkeypatch):
    told, apply_setpoints = {}, Plant.apply_setpoints

    def noted(plant, time_s, setpoints, conditions):
        if plant.site.id == tmp_path.name:
            assert "grid.lower_kw" not in setpoints  # without a band, the plant's own follower is at rest
            told.setdefault(time_s, set()).add(round(setpoints["battery.kw"]))
        apply_setpoints(plant, time_s, setpoints, conditions)

    monkeypatch.setattr(Plant, "apply_setpoints", noted)
    rest, modbus = both_ways(service, tmp_path, *harbour(tmp_path, FOLLOWING), sample_seconds=300)
    check_same_day(rest, modbus, caplog)
    held = np.abs(rest.series["grid.kw"]) < 1e-6
    assert held.sum() > 20
    assert modbus.series["grid.kw"][held] == approx(0, abs=0.05)
    assert sum(len(powers_kw) > 2 for powers_kw in told.values()) > 20


@pytest.mark.slow
def test_with_the_link_down_the_gateway_follows_its_next_steps(service, tmp_path):
    site, scenario = harbour(tmp_path, HARBOUR, 3, **{"site.link_up": lambda hour: not 1 <= hour < 1.75})
    rest, modbus = both_ways(service, tmp_path, site, scenario)
    assert modbus.sources == rest.sources and modbus.sources["stored"] == 3
    assert modbus.series["battery.kw"] == approx(rest.series["battery.kw"], abs=0.5)
    assert np.ptp(rest.series["battery.kw"]) > 5


@contextmanager
def scanned(controller, asset_id):
    unit = next(unit for unit, device in controller.bank.units.items() if device.asset_id == asset_id)
    device = SunSpecModbusClientDeviceTCP(unit, "127.0.0.1", controller.port, timeout=30)
    try:
        device.scan()
        yield device
    finally:
        device.close()


@pytest.mark.slow
def test_pysunspec2_reads_the_plants_true_values(service, tmp_path):
    site, scenario = harbour(tmp_path, HARBOUR | {"id": "scanned"}, 1, **{"pv.available_kw": lambda hour: 33.3 + hour})
    with devices_of(site, scenario, tmp_path, service.url, service.key) as controller:
        series = simulate(site, scenario, controller).series
        # A step's means are read when it has ended, so the devices show the last but one, and the last's set-points.
        true, told = series.row(len(series) - 2), series.row(len(series) - 1)
        assert min(abs(true["battery.kw"]), abs(true["grid.kw"])) > 1
        with scanned(controller, "battery") as battery:
            assert [model.model_id for model in battery.model_list] == [1, 701, 702, 704, 713, 715]
            assert [model.error_info for model in battery.model_list] == [""] * 6
            measured, controls = battery.models[701][0], battery.models[704][0]
            assert battery.common[0].SN.value == "battery"
            assert measured.W.cvalue == approx(1000 * true["battery.kw"], abs=5)
            assert measured.Hz.cvalue == approx(true["site.frequency_hz"])
            assert measured.Var.cvalue is None  # a site with no network has no reactive power
            assert battery.models[713][0].SoC.cvalue == approx(100 * true["battery.soc"], abs=0.005)
            assert (controls.WSetEna.value, controls.WSet.cvalue) == (1, approx(1000 * told["battery.kw"]))
        with scanned(controller, "pv") as inverter:
            assert inverter.models[701][0].W.cvalue == approx(1000 * true["pv.kw"], abs=5)
            assert inverter.models[702][0].WMax.cvalue == 120_000
        with scanned(controller, "grid") as meter:
            assert meter.models[203][0].W.cvalue == approx(1000 * true["grid.kw"], abs=50)


@pytest.mark.slow
def test_a_set_point_from_pysunspec2_holds_until_its_timer_ends_in_simulated_time(tmp_path):
    with devices_of(*harbour(tmp_path, HARBOUR, 1), tmp_path) as controller, scanned(controller, "battery") as battery:
        bank, controls = controller.bank, battery.models[704][0]
        bank.pass_time(1000)
        controls.WSet.cvalue, controls.WSetRvrtTms.value, controls.WSetMod.value = -42_500, 60, 1
        controls.write()
        assert bank.setpoints() == {}
        controls.WSetEna.value = 1
        controls.write()
        bank.pass_time(1059)
        controls.read()
        assert (bank.setpoints(), controls.WSetRvrtRem.value) == ({"battery.kw": -42.5}, 1)
        bank.pass_time(1060)
        assert bank.setpoints() == {}
        with pytest.raises(ModbusClientException, match="2"):
            battery.write(battery.models[701][0].model_addr, b"\0\0")


@pytest.mark.parametrize(
    ("register", "value", "words"),
    [
        (Register("input", 0, "int32", 0.001), -0.979, (0xFFFF, 0xFC2D)),
        (Register("input", 0, "int32", 0.001, low_word_first=True), -0.979, (0xFC2D, 0xFFFF)),
        (Register("input", 0, "float32"), 1.5, (0x3FC0, 0)),
        (Register("input", 0, "int16"), None, (0x8000,)),
        (Register("input", 0, "uint32"), None, (0xFFFF, 0xFFFF)),
        (Register("input", 0, "float32"), None, (0x7FC0, 0)),
    ],
)
def test_a_registers_words(register, value, words):
    assert (register.words(value), register.value(words)) == (words, value)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "day"), [("acdc-14", "low-load.csv"), ("droop-69", "night.csv")])
def test_the_gateways_file_suits_the_site_and_no_reading_is_dropped_unnoticed(tmp_path, name, day):
    site, scenario = example(name, day, day)
    with devices_of(site, scenario, tmp_path) as controller:
        assert load_gateway(tmp_path / "gateway.yaml").faults_on(site) == []
        with pytest.raises(InputError, match="no simulated device has a register"):
            controller.bank.show({site.loads[0].points.total_kwh: 1})


@pytest.mark.slow
def test_the_demo_runs_through_its_devices_takes_a_trip_and_stops_cleanly():
    command = [sys.executable, "-m", "app.cli", "demo", "--devices", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        try:
            link = next(found for line in demo.stdout if (found := re.search(r"(http\S+)/#key=(\S+)", line)))
            pasted = shlex.split(next(line for line in demo.stdout if "ems gateway check" in line))
            assert pasted[0] == f"EMS_GATEWAY_KEY={link[2]}"
            with httpx.Client(
                base_url=link[1], headers={"Authorization": f"Bearer {link[2]}"}, trust_env=False, timeout=60
            ) as http:
                check_demo(http, load_gateway(pasted[-1]).file)
                http.patch("/demo", json={"paused": False, "speed": 3600}).raise_for_status()
        finally:
            demo.send_signal(signal.SIGINT)
        errors = demo.communicate(timeout=60)[1]
    assert (demo.returncode, errors) == (0, "")
    assert not Path(pasted[-1]).exists()


def check_demo(http, file):
    def word(side, point):
        """From the device, by another author's client."""
        entry = next(entry for entry in file.devices if point in getattr(entry, side))
        row, link = getattr(entry, side)[point], entry.modbus
        client = SunSpecModbusClientDeviceTCP(link.unit, link.host, link.port, timeout=30)
        try:
            return int.from_bytes(client.read(row.address, 1, {"holding": 3, "input": 4}[row.table]))
        finally:
            client.close()

    until(lambda: http.get("/demo").json()["time"], 240)
    http.patch("/demo", json={"paused": True}).raise_for_status()
    assert (word("write", "mt1.running"), word("read", "mt1.available")) == (1, 1)
    http.put("/demo/trips/mt1").raise_for_status()
    until(lambda: word("write", "mt1.running") == 0, 240)
    until(lambda: (word("write", "mt2.running"), word("read", "mt1.available")) == (1, 0))


@pytest.mark.slow
def test_only_the_demo_with_devices_needs_the_extra():
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['paho', 'pymodbus', 'serial', 'sunspec2']));"
        "import sim.commands.demo_server; from app.cli.main import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "demo", "--devices"], capture_output=True, text=True, timeout=120
    )
    assert done.returncode and "pip install '.[gateway]'" in done.stderr and "Traceback" not in done.stderr
