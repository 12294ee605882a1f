"""`ems gateway check`, and the refusal of a bad file."""

import asyncio
import json
import re
import time

import pytest

from app.gateway.commissioning.survey import survey
from app.gateway.config.loading import load_gateway
from app.model.errors import InputError
from app.model.parsing import parse_site
from tests.gateway.bench import FOLLOWING, HARBOUR, holding, on, write_file
from tests.gateway.peers import mosquitto
from tests.gateway.test_mqtt import peer
from tests.service.servers import free_port
from tests.support import ems


def checked(folder, devices, site=HARBOUR):
    found = asyncio.run(survey(load_gateway(write_file(folder, devices)), site and parse_site(site), "", 1))
    return {point.point: point for device in found.devices for point in device.points}


@pytest.mark.parametrize("site", [HARBOUR, None])
@pytest.mark.parametrize(
    ("point", "register", "words", "advice"),
    [
        ("battery.kw", {"type": "int32", "scale": 0.001}, {10: 0xFC2D, 11: 0xFFFF}, "low-first) it reads -0.979 kW"),
        ("grid.kw", {"type": "float32"}, {11: 0x4248}, "low-first) it reads 50 kW"),
        ("grid.kw", {"type": "int32", "scale": 0.001}, {10: 5}, "low-first) it reads 0.005 kW"),
        ("town.demand_kw", {"type": "int16", "scale": 0.1}, {10: -1234}, "(scale: -0.1) it reads 123.4 kW"),
        ("battery.kw", {}, {10: -20}, "(type: int16) it reads -20 kW"),
        ("site.frequency_hz", {"scale": 0.01}, {9: 4998, 10: 230}, "one lower (address: 9) it reads 49.98 Hz"),
        ("battery.soc", {"scale": 0.001}, {10: 4000, 11: 712}, "one higher (address: 11) it reads 0.712"),
        ("battery.soc", {}, {10: 71}, "(scale: 0.01) it reads 0.71"),
        ("battery.soc", {"address": 40011, "scale": 0.01}, {10: 64}, "(table: holding, address: 10) it reads 0.64"),
    ],
)
def test_a_wrong_reading_is_explained(tmp_path, quirky, site, point, register, words, advice):
    quirky.words |= words
    quirky.missing_addresses = set(range(40_000, 40_020))
    found = checked(tmp_path, [{"id": "pcs", "modbus": on(quirky), "read": {point: holding(10) | register}}], site)[
        point
    ]
    assert found.verdict != "plausible" and any(advice in note for note in found.notes), found
    assert all(request.function in (3, 4) for request in quirky.requests)


def test_a_reversed_battery_is_found_by_the_power_balance(tmp_path, quirky):
    powers = {"town.kw": 200, "pv.kw": 50, "diesel.kw": 0, "grid.kw": 90, "battery.kw": -60}
    read = {point: holding(index, type="int16") for index, point in enumerate(powers)}
    for battery_kw, doubted in ((-60, ["battery.kw"]), (60, [])):
        quirky.words |= dict(enumerate((powers | {"battery.kw": battery_kw}).values()))
        found = checked(tmp_path, [{"id": "all", "modbus": on(quirky), "read": read}])
        assert [point for point, check in found.items() if check.verdict != "plausible"] == doubted
    assert len(quirky.requests) == 2


def test_a_set_points_row_is_held_against_the_site(tmp_path, quirky):
    write = {
        "battery.kw": holding(1, scale=0.1),
        "diesel.running": holding(2, safe=0),
        "pv.limit_kw": holding(3, safe=0),
    }
    found = checked(tmp_path, [{"id": "all", "modbus": on(quirky), "write": write}])
    assert (
        "keeps its last power" in found["battery.kw"].notes[0] and "allows -80 to 100" in found["battery.kw"].notes[1]
    )
    assert "never written" in found["diesel.running"].notes[0] and found["pv.limit_kw"].notes == []
    assert [check.verdict for check in found.values()] == ["doubtful", "set-point", "set-point"]


@pytest.mark.slow
def test_topics_are_checked_too(tmp_path):
    read = {"battery.soc": {"topic": "bms", "path": "soc", "time_path": "at"}, "grid.kw": {"topic": "old"}}
    read |= {"pv.kw": {"topic": "quiet"}, "battery.kw": {"topic": "bms", "path": "watts"}}
    with mosquitto(tmp_path) as broker, peer(broker) as client:
        client.say("bms", json.dumps({"soc": 71, "at": time.time()}), retain=True)
        client.say("old", "5", retain=True)
        found = checked(tmp_path, [{"id": "bms", "mqtt": {"host": "127.0.0.1", "port": broker.port}, "read": read}])
    for check, words in zip(found.values(), ("(scale: 0.01) it", "retained", "no message", "not in the"), strict=True):
        assert words in check.notes[-1]


@pytest.mark.slow
def test_the_command_shows_raw_words_writes_nothing_and_names_a_dead_device(tmp_path, device):
    device.set("holding", 100, [712])
    pcs = {"id": "pcs", "modbus": on(device), "read": {"battery.soc": holding(100, scale=0.001)}}
    pcs["write"] = {"battery.kw": holding(200, type="int16", safe=0)}
    done = ems("gateway", "check", write_file(tmp_path, [pcs], writes=True))
    assert done.returncode == 0 and re.search(r"battery.soc +holding 100 uint16 +0x02C8 +0.712 +plausible", done.stdout)
    dead = {"id": "dead", "modbus": {"host": "127.0.0.1", "port": free_port()}, "read": {"pv.kw": holding(1)}}
    done = ems("gateway", "check", "--json", write_file(tmp_path, [pcs, dead], writes=True))
    errors = [each["error"] for each in json.loads(done.stdout)["devices"]]
    assert done.returncode == 1 and not errors[0] and "connection refused" in errors[1]
    assert device.writes() == [] and {path.name for path in tmp_path.glob("gateway*")} == {"gateway.yaml"}


BAD = """\
service: {url: "ftp://x", site: harbour}  # must be an address
poll_second: 1  # the nearest known one is poll_seconds
devices:
  - id: pcs
    modbus: {host: 127.0.0.1, port: 1502}
    read:
      battery.soc: {table: holdings, address: 100}  # must be 'holding'
      battery.kw: {table: input, address: 65535, type: int32}  # past the last address
      battery.sox: {table: input, address: 1}  # the nearest is 'soc'
      grid.kw: {table: coil, address: 1, type: int32}  # single bits
      pv.kw: {table: input, address: 1, scale: 0}  # must not be 0
      town.kw: {table: input, address: 1}
      diesel.running: {table: input, address: 1, bit: 16}  # no bit 16
    write:
      battery.kw: {table: holding, address: 200, type: int32}
      diesel.kw: {table: holding, address: 201}  # overlaps the set-point battery.kw
      pv.limit_kw: {table: input, address: 7}  # must be 'holding' or 'coil'
      diesel.running: {table: coil, address: 7, revert: {seconds: 60}}  # would stop a running generator
      battery.soc: {table: holding, address: 9}  # not a quantity that can be written
      battery.kvar: {table: holding, address: 10, dead_band: 1}  # needs `stored: true`
      diesel.kvar: {table: holding, address: 11, also_at: [12]}  # overlaps the revert timer of pv.kvar
      pv.kvar: {table: holding, address: 13, revert: {address: 12, seconds: 60}}
      spare.running: {table: coil, address: 8, along: [{address: 20, value: 1, release: 0}]}  # could stop a running
  - id: pcs  # used twice
    modbus: {host: 127.0.0.1, port: 1502, framing: rtu}  # on the same line
    read:
      town.kw: {table: input, address: 1}  # is read from pcs too
  - id: broker
    mqtt: {host: 127.0.0.1, password: x}  # the nearest known one is password_env
    read:
      grid.connected: {topic: "a/#"}  # one topic
  - id: dg
    modbus: {serial: line, unit: 0}  # broadcast
    template: deepsea  # one of: deep-sea
    assets: {generator: diesel}
  - id: gx
    modbus: {host: 127.0.0.1}
    template: victron-gx
    assets: {batery: battery}  # roles are: battery
  - id: plc
    server: {port: 5020}
    write: {battery.kw: {address: 1}}  # hold the heartbeat
  - {id: lost, read: {}}  # exactly one of
"""


def test_a_bad_file_is_refused_with_all_its_faults_and_their_lines(tmp_path):
    (tmp_path / "bad.yaml").write_text(BAD)
    with pytest.raises(InputError) as refusal:
        load_gateway(tmp_path / "bad.yaml")
    found = {int(re.search(r"line (\d+)", fault.place)[1]): fault.cause for fault in refusal.value.faults}
    wanted = {number: line.split("  # ")[1] for number, line in enumerate(BAD.split("\n"), 1) if "  # " in line}
    assert found.keys() == wanted.keys() and len(refusal.value.faults) == len(wanted)
    assert [(number, found[number]) for number, words in wanted.items() if words not in found[number]] == []


def test_a_fault_in_a_template_is_given_with_the_templates_own_line(tmp_path):
    (tmp_path / "mine.yaml").write_text("read:\n  meter.kw: {table: input, address: -1}\n")
    devices = [{"id": "m", "modbus": {"host": "127.0.0.1"}, "template": "mine.yaml", "assets": {"meter": "grid"}}]
    with pytest.raises(InputError, match=r"mine.yaml, line 2, read.meter.kw.address: must be greater"):
        load_gateway(write_file(tmp_path, devices))


def test_points_that_do_not_fit_the_site_are_refused(tmp_path):
    link = {"host": "127.0.0.1", "port": free_port()}
    write = {"pv.kw": holding(1), "battery.kw": holding(2, stored=True)}
    devices = [
        {"id": "a", "modbus": link, "read": {"batery.soc": holding(1)}, "write": write},
        {"id": "b", "modbus": link, "template": "deep-sea", "assets": {"generator": "disel"}},
    ]
    with pytest.raises(InputError) as refusal:
        checked(tmp_path, devices, FOLLOWING)
    wanted = ("nearest is 'battery.soc'", "pv.kw is not a set-point", "follows the grid meter", "nearest is 'diesel'")
    assert all(words in fault.cause for words, fault in zip(wanted, refusal.value.faults, strict=True))
