"""SunSpec devices that pysunspec2 lays out, libmodbus serves, and pysunspec2's own client reads too."""

import asyncio
import json
import struct
from contextlib import contextmanager
from importlib.resources import files

import pytest
from sunspec2.device import Model
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from app.gateway.config.file import ModbusEntry
from app.gateway.device import DeviceError
from app.gateway.modbus.line import ModbusLine, UnitClient
from app.gateway.modbus.wire import RefusedError, Wire
from app.gateway.sunspec.discovery import discover
from app.gateway.sunspec.scan import identify
from app.model.parsing import parse_site
from tests.gateway.bench import HARBOUR, on, stepped, until

pytestmark = pytest.mark.slow

COMMON = {"ID": 1, "Mn": "Acme", "Md": "Sun 100", "SN": "A-17"}
OLDER = {"ID": 103, "W": 4321, "W_SF": 1, "VAr": -120, "VAr_SF": 2, "Hz": 4998, "Hz_SF": -2, "St": 4}
NEWER = {"ID": 701, "W": -2500, "W_SF": 1, "Var": 70, "Var_SF": 2, "Hz": 50020, "Hz_SF": -3, "InvSt": 3}
METER = {"ID": 203, "W": -979, "W_SF": 2, "Hz": 5001, "Hz_SF": -2}
CAPACITY = {"ID": 702, "WMaxRtg": 11000, "WMax": 10000, "W_SF": 1}
CEILING = {"ID": 123, "WMaxLimPct": 10000, "WMaxLimPct_SF": -2, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0}
CONTROLS = {
    "ID": 704,
    **{"WMaxLimPct": 1000, "WMaxLimPct_SF": -1, "WMaxLimPctEna": 0, "WMaxLimPctEnaRvrt": 1, "WMaxLimPctRvrtTms": 0},
    **{"WSet": 0, "WSet_SF": 1, "WSetPct": 0, "WSetPct_SF": -1, "WSetMod": 0},
    **{"WSetEna": 0, "WSetEnaRvrt": 1, "WSetRvrtTms": 0},
    **{"VarSet": 0, "VarSet_SF": 0, "VarSetMod": 0, "VarSetEna": 0, "VarSetEnaRvrt": 1, "VarSetRvrtTms": 0},
}
BANK = {
    "ID": 802,
    **{"SoC": 712, "SoC_SF": -1, "State": 3, "LocRemCtl": 0, "CtrlHb": 0, "V": 8000, "V_SF": -1},
    **{"AChaMax": 500, "ADisChaMax": 750, "AMax_SF": -1},
    **{"WChaRteMax": 900, "WDisChaRteMax": 950, "WChaDisChaMax_SF": 2},
}
IN_FORCE = {"DbOf": 36, "DbUf": 17, "KOf": 50, "KUf": 50, "RspTms": 5, "PMin": -100, "ReadOnly": 1}
EMPTY = dict.fromkeys(IN_FORCE, 0)
DROOP = {"ID": 711, "Ena": 0, "AdptCtlReq": 0, "NCtl": 3, "Db_SF": -3, "K_SF": -3, "RspTms_SF": 0}
DROOP |= {"Ctl": [IN_FORCE, EMPTY | {"ReadOnly": 1}, EMPTY]}


def sample(name):
    models = json.loads((files("sunspec2") / "tests" / "test_data" / name).read_text())["models"]
    return [model for model in models if model["ID"] != 0xFFFF]


def without(model, *names):
    return {name: value for name, value in model.items() if name not in names}


def words_of(model):
    """A list is taken as it is. The points that a dictionary leaves out are not implemented."""
    if isinstance(model, list):
        return model
    data = Model(model["ID"], data=model | {"L": 0}).get_mb()
    words = struct.unpack(f">{len(data) // 2}H", data)
    return [model["ID"], len(words) - 2, *words[2:]]


def serve(device, *models, base=40000, end=(0xFFFF, 0)):
    """Returns the addresses of each model, by id."""
    words, places = [0x5375, 0x6E53], {}
    for block in map(words_of, models):
        places[block[0]] = range(base + len(words), base + len(words) + len(block))
        words += block
    for first in range(0, len(words), 100):
        device.set("holding", base + first, words[first : first + 100])
    device.set("holding", base + len(words), end)
    return places


def theirs(device):
    """The models as pysunspec2's client finds them now, by id."""
    client = SunSpecModbusClientDeviceTCP(slave_id=device.unit, ipaddr="127.0.0.1", ipport=device.port, timeout=30)
    client.scan()
    client.close()
    return {model.model_id: model for model in reversed(client.model_list)}


def shown(device, model_id, *names):
    model = theirs(device)[model_id]
    return tuple(model.points[name].cvalue for name in names)


def entry_for(device, asset, link=None, **fields):
    return {"id": "inv", "modbus": on(device, timeout_seconds=30, **link or {}), "sunspec": asset, **fields}


@contextmanager
def running(folder, device, asset, site=HARBOUR, poll_seconds=1, **fields):
    with stepped(folder, [entry_for(device, asset, **fields)], site, poll_seconds=poll_seconds) as gateway:
        yield gateway


def asked(call, device, asset="pv", **fields):
    async def ask():
        client = UnitClient(ModbusLine(), entry.modbus)
        try:
            return await call(client, entry)
        finally:
            client.line.close()

    entry = ModbusEntry(**entry_for(device, asset, **fields))
    return asyncio.run(ask())


def discovered(device, asset="pv", site=HARBOUR, **fields):
    return asked(lambda client, entry: discover(client, entry, site and parse_site(site), 1), device, asset, **fields)


def readings(folder, device, asset, **fields):
    with running(folder, device, asset, **fields) as gateway:
        return gateway.poll()


@pytest.fixture
def requests(monkeypatch):
    """The addresses of each read. One that touches an address in `refused` gets its exception code."""

    class Requests(list):
        refused = {}  # noqa: RUF012

    async def read(wire, unit, table, address, count, timeout_s):
        seen.append(range(address, address + count))
        if code := next((seen.refused[each] for each in seen[-1] if each in seen.refused), None):
            raise RefusedError(code)
        return await real(wire, unit, table, address, count, timeout_s)

    seen, real = Requests(), Wire.read
    monkeypatch.setattr(Wire, "read", read)
    return seen


@pytest.mark.parametrize("base", [40000, 0, 50000])
def test_the_sample_inverter_reads_as_pysunspec2_reads_it(tmp_path, device, base):
    serve(device, *sample("device_1547.json"), base=base)
    watts, hz = shown(device, 701, "W", "Hz")
    assert watts and readings(tmp_path, device, "pv") == pytest.approx({"pv.kw": watts / 1000, "site.frequency_hz": hz})
    plate, models = asked(lambda client, _: identify(client), device), theirs(device)
    assert plate == (*shown(device, 1, "Mn", "Md", "SN"), base, tuple(reversed(models)))


def test_a_device_with_no_useful_model_says_what_it_has(device):
    serve(device, *sample("inverter_123.json"))
    with pytest.raises(DeviceError, match=r"none of its SunSpec models \(1, 129\) has a point for pv"):
        discovered(device)
    plate = asked(lambda client, _: identify(client), device, link={"max_registers": 5})
    assert str(plate) == "Device Manufacturer Inverter 123, serial 9999abcd; SunSpec models 1, 129 at 40000"


@pytest.mark.parametrize("model_id", [101, 102, 103, 111, 112, 113])
def test_each_older_inverter_model_is_read(tmp_path, device, model_id):
    floats = {"W": 43210.5, "VAr": -12000.0, "Hz": 49.98, "St": 4}
    serve(device, COMMON, (OLDER if model_id < 110 else floats) | {"ID": model_id})
    watts, var, hz = shown(device, model_id, "W", "VAr", "Hz")
    amounts = {"diesel.kw": watts / 1000, "diesel.kvar": var / 1000, "site.frequency_hz": hz}
    assert readings(tmp_path, device, "diesel") == pytest.approx(amounts | {"diesel.running": 1, "diesel.available": 1})


@pytest.mark.parametrize("model_id", [201, 202, 203, 204, 211, 212, 213, 214])
def test_a_meter_takes_the_sign_of_its_asset(tmp_path, device, model_id):
    serve(device, COMMON, (METER if model_id < 210 else {"W": -97900.0}) | {"ID": model_id})
    assert shown(device, model_id, "W") == (-97900,)
    for asset, kw in {"grid": -97.9, "town": -97.9, "pv": 97.9, "battery": 97.9}.items():
        assert readings(tmp_path, device, asset)[f"{asset}.kw"] == kw


def test_an_inverter_and_the_meter_behind_it_never_stand_in_for_each_other(tmp_path, device):
    serve(device, COMMON, OLDER, COMMON, METER)
    assert readings(tmp_path, device, "pv")["pv.kw"] == 43.21
    assert readings(tmp_path, device, "grid")["grid.kw"] == -97.9
    serve(device, COMMON, {"ID": 103}, COMMON, METER)
    assert readings(tmp_path, device, "pv") == {}
    serve(device, COMMON, OLDER)
    with pytest.raises(DeviceError, match="the grid needs a meter's model"):
        discovered(device, "grid")


def test_the_700_series_comes_first_and_the_older_stands_in(tmp_path, device):
    serve(device, COMMON, OLDER, NEWER)
    with running(tmp_path, device, "battery") as gateway:
        assert gateway.poll().items() >= {"battery.kw": -25, "battery.kvar": 7, "site.frequency_hz": 50.02}.items()
        serve(device, COMMON, OLDER, without(NEWER, "W", "Var_SF") | {"Hz": 0})
        assert gateway.poll().items() >= {"battery.kw": 43.21, "battery.kvar": -12, "site.frequency_hz": 49.98}.items()


def test_a_total_is_read_only_while_there_is_no_power(tmp_path, device):
    totals = {"TotWhImp": 1234, "TotWhExp": 0, "TotWh_SF": 3}
    serve(device, COMMON, {"ID": 203} | totals)
    with running(tmp_path, device, "grid") as gateway:
        assert gateway.poll() == {"grid.import_total_kwh": 1234}
        serve(device, COMMON, METER | totals)
        assert gateway.poll().keys() == {"grid.kw", "site.frequency_hz"}
    serve(device, COMMON, {"ID": 701, "TotWhInj": 70, "TotWhAbs": 90, "TotWh_SF": 2})
    assert readings(tmp_path, device, "battery") == {"battery.discharge_total_kwh": 7, "battery.charge_total_kwh": 9}
    assert readings(tmp_path, device, "pv") == {"pv.total_kwh": 7}


def test_a_battery_gives_its_charge_and_live_limits(tmp_path, device):
    def read(*models):
        serve(device, COMMON, *models)
        values = readings(tmp_path, device, "battery")
        return [values.get(f"battery.{name}") for name in ("soc", "max_charge_kw", "max_discharge_kw")]

    ours = read(BANK)
    soc, volts, charge_a, discharge_a = shown(device, 802, "SoC", "V", "AChaMax", "ADisChaMax")
    assert ours == pytest.approx([soc / 100, volts * charge_a / 1000, volts * discharge_a / 1000])
    assert read(without(BANK, "AMax_SF"), {"ID": 713, "SoC": 55, "Pct_SF": 0}) == [0.55, 90, 95]
    assert read({"ID": 124, "ChaState": 3050, "ChaState_SF": -2, "WChaMax": 50, "WChaMax_SF": 3}) == [0.305, 50, None]


@pytest.mark.parametrize(
    ("asset", "models", "flags"),
    [
        ("diesel", [OLDER | {"St": 2}], {"available": 1, "running": 0}),
        ("diesel", [OLDER | {"St": 7}], {"available": 0, "running": 0}),
        ("diesel", [OLDER | {"St": 40}], {}),
        ("diesel", [NEWER | {"InvSt": 7}, {"ID": 715, "LocRemCtl": 1}], {"available": 1, "running": 0, "remote": 0}),
        ("diesel", [NEWER | {"InvSt": 4}], {"available": 1, "running": 1}),
        ("battery", [NEWER | {"InvSt": 6}, BANK], {"available": 0, "remote": 1}),
        ("battery", [NEWER, BANK | {"State": 99}], {"available": 0, "remote": 1}),
        ("battery", [{"ID": 701}, BANK | {"State": 4}], {"available": 1, "remote": 1}),
        ("battery", [NEWER, {"ID": 715, "LocRemCtl": 0}, {"ID": 802, "LocRemCtl": 1}], {"available": 1, "remote": 0}),
    ],
)
def test_only_a_fault_is_a_trip(tmp_path, device, asset, models, flags):
    serve(device, COMMON, *models)
    values = {point.partition(".")[2]: value for point, value in readings(tmp_path, device, asset).items()}
    assert {name: values[name] for name in values.keys() & {"available", "running", "remote"}} == flags


def test_a_scale_factor_comes_with_its_value_at_every_poll(tmp_path, device, requests):
    serve(device, COMMON, NEWER)
    model = theirs(device)[701]
    watts_at, factor_at = (model.model_addr + model.points[name].offset for name in ("W", "W_SF"))
    with running(tmp_path, device, "battery") as gateway:
        assert gateway.poll()["battery.kw"] == -25
        serve(device, COMMON, NEWER | {"W": 1234, "W_SF": -1})
        assert gateway.poll()["battery.kw"] == 0.1234
    with_watts = [request for request in requests if watts_at in request]
    assert len(with_watts) >= 2 and all(factor_at in request for request in with_watts)
    assert max(map(len, requests)) <= 125
    with pytest.raises(DeviceError, match=f"W of model 701 .* {factor_at - watts_at + 1} registers, .* is 60"):
        discovered(device, link={"max_registers": 60})


def test_an_untidy_chain_of_models_is_walked(tmp_path, device, requests):
    length = 16  # as far as Hz_SF
    short = [103, length, *words_of(OLDER)[2 : 2 + length]]
    places = serve(device, COMMON, [64999, 3, 1, 2, 3], short, OLDER | {"W": 1}, base=50000, end=(0, 0))
    expected = {"diesel.kw": 43.21, "site.frequency_hz": 49.98}
    assert readings(tmp_path, device, "diesel") == expected
    requests.refused = {40000: 2, 0: 4, places[103].stop: 2}
    assert readings(tmp_path, device, "diesel") == expected
    requests.refused = {places[64999].start: 6}
    with pytest.raises(DeviceError, match="busy"):
        discovered(device)


@pytest.mark.parametrize(
    ("models", "cause"),
    [
        (None, "no SunSpec marker at 40000, 0 or 50000"),
        ([], "marker at 40000, but no model"),
        ([[64999, 0]] * 201, "no end after 200"),
        ([[103, 0xFFF0]], "model 103 at 40002 runs past the last address"),
    ],
)
def test_a_broken_chain_is_named(device, models, cause):
    if models is not None:
        serve(device, *models)
    with pytest.raises(DeviceError, match=cause):
        discovered(device, link={"gap_seconds": 0})


def test_without_the_site_there_are_only_readings(device):
    serve(device, COMMON, NEWER, CONTROLS, BANK)
    entry = discovered(device, "battery", site=None)
    assert {"battery.kw", "battery.soc"} < entry.read.keys() and not entry.write and not entry.heartbeat
    serve(device, COMMON, METER)
    assert discovered(device, "grid", site=None).read.keys() == {"grid.kw", "site.frequency_hz"}
    assert discovered(device, "town", site=None).read.keys() == {"site.frequency_hz"}


def test_the_entrys_own_rows_replace_those_found(tmp_path, device):
    serve(device, COMMON, OLDER, CEILING)
    device.set("holding", 100, [77])
    own = {"read": {"pv.kw": {"table": "holding", "address": 100}}}
    own["write"] = {"pv.limit_kw": {"table": "holding", "address": 101}}
    with running(tmp_path, device, "pv", **own) as gateway:
        gateway.tell({"pv.limit_kw": 30})
        assert gateway.poll() == {"pv.kw": 77, "site.frequency_hz": 49.98}
    assert [(write.address, write.words) for write in device.writes()] == [(101, [30])]


@pytest.mark.parametrize(("poll_seconds", "revert_s"), [(1, 60), (30, 120)])
def test_a_battery_is_set_in_watts_and_released_on_exit(tmp_path, device, poll_seconds, revert_s):
    serve(device, COMMON, NEWER, CONTROLS, BANK)
    with running(tmp_path, device, "battery", poll_seconds=poll_seconds) as gateway:
        gateway.tell({"battery.kw": -32.5, "battery.kvar": 5})
        gateway.poll()
        names = ("WSet", "WSetMod", "WSetEna", "WSetRvrtTms", "WSetEnaRvrt", "VarSetEna")
        assert shown(device, 704, *names) == (-32500, 1, 1, revert_s, 0, 0)
        gateway.tell({"battery.kw": -70})
        gateway.poll()
        assert shown(device, 704, "WSet") == (-40000,)  # 50 A at 800 V
        assert shown(device, 802, "CtrlHb") == (2,)
        gateway.leave()
        assert shown(device, 704, "WSet", "WSetEna") == (0, 0) and not gateway.alarms()


def test_the_timer_is_set_again_at_half_its_time(tmp_path, device):
    serve(device, COMMON, NEWER, CONTROLS)
    model = theirs(device)[704]
    timer_at = model.model_addr + model.WSetRvrtTms.offset
    with running(tmp_path, device, "diesel") as gateway:
        gateway.tell({"diesel.kw": 50})
        for after_s, times in ((1, 1), (20, 1), (10, 2)):
            gateway.poll(after_s)
            assert [write.words for write in device.writes() if write.address == timer_at] == [[0, 60]] * times
        gateway.leave()
    assert shown(device, 704, "WSet", "WSetEna") == (50000, 0)


def test_the_writes_are_those_that_the_asset_takes(tmp_path, device):
    serve(device, COMMON, NEWER, CONTROLS, DROOP)
    for accepts, points in {"droop": {"kw", "hz_per_kw"}, "power": {"kw"}, "start-stop": set()}.items():
        site = HARBOUR | {"generators": [HARBOUR["generators"][0] | {"accepts": accepts}]}
        assert discovered(device, "diesel", site, sunspec_droop=True).write.keys() == {f"diesel.{p}" for p in points}
    assert not discovered(device, "town").write
    with running(tmp_path, device, "heater", HARBOUR | {"dump_loads": [{"id": "heater", "max_kw": 40}]}) as gateway:
        gateway.tell({"heater.kw": 20})
        assert gateway.poll()["heater.kw"] == 25
    assert shown(device, 704, "WSet") == (-20000,)


def test_a_percentage_is_written_where_watts_are_not_implemented(tmp_path, device):
    controls = without(CONTROLS, "WSet", "WSetRvrtTms") | {"WSetMod": 1}
    serve(device, COMMON, NEWER, CAPACITY, controls, {"ID": 715, "ControllerHb": 0})
    with running(tmp_path, device, "battery") as gateway:
        gateway.tell({"battery.kw": -32.5})
        gateway.poll()
    assert shown(device, 704, "WSetPct", "WSetMod", "WSetEna", "WSet", "WSetRvrtTms") == (-32.5, 0, 1, None, None)
    assert shown(device, 715, "ControllerHb") == (1,)


@pytest.mark.parametrize(
    ("ratings", "percent"),
    [
        ([CAPACITY], 30),
        ([CAPACITY | {"WMax": 0, "WMaxRtg": 15000}], 20),
        ([{"ID": 120, "WRtg": 75, "WRtg_SF": 3}, {"ID": 121, "WMax": 60, "WMax_SF": 3}], 50),
        ([{"ID": 120, "WRtg": 75, "WRtg_SF": 3}, {"ID": 121}], 40),
        ([], 25),
        ([CAPACITY | {"WMax": 2000}], 100),
    ],
)
def test_a_ceiling_is_a_share_of_the_devices_rating(tmp_path, device, ratings, percent):
    serve(device, COMMON, OLDER, *ratings, CEILING, {"ID": 704})
    with running(tmp_path, device, "pv") as gateway:
        gateway.tell({"pv.limit_kw": 30})
        gateway.poll()
        assert shown(device, 123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms") == (percent, 1, 60)
        gateway.leave()
        assert shown(device, 123, "WMaxLim_Ena") == (0,) and not gateway.alarms()


def test_a_ceiling_reverts_to_full_power_where_it_cannot_revert_to_off(tmp_path, device):
    serve(device, COMMON, NEWER, CEILING, without(CONTROLS, "WMaxLimPctEnaRvrt") | {"WMaxLimPctRvrt": 0})
    with running(tmp_path, device, "pv") as gateway:
        gateway.tell({"pv.limit_kw": 30})
        gateway.poll()
    assert shown(device, 704, "WMaxLimPct", "WMaxLimPctRvrt", "WMaxLimPctEnaRvrt") == (25, 100, None)
    assert shown(device, 123, "WMaxLim_Ena") == (0,)


def test_kvar_is_written_where_a_network_dispatches_it(tmp_path, device):
    network = {"base_kv": 0.4, "buses": [{"id": "main"}]}
    site = {"id": "harbour", "network": network, "grid": HARBOUR["grid"] | {"bus": "main"}}
    site |= {kind: [HARBOUR[kind][0] | {"bus": "main"}] for kind in ("batteries", "renewables", "loads")}
    serve(device, COMMON, NEWER, CONTROLS)
    assert discovered(device, "pv", site).write.keys() == {"pv.limit_kw"}
    site["renewables"][0] |= {"min_kvar": -20, "max_kvar": 20}
    for asset in ("pv", "battery"):
        with running(tmp_path, device, asset, site) as gateway:
            gateway.tell({f"{asset}.kvar": -12.5})
            gateway.poll()
            assert shown(device, 704, "VarSet", "VarSetMod", "VarSetEna", "VarSetRvrtTms") == (-12500, 4, 1, 60)
            gateway.leave()
            assert shown(device, 704, "VarSetEna", "VarSetEnaRvrt") == (0, 0)


def test_an_inverter_that_sleeps_is_left_alone_until_it_wakes(tmp_path, device, requests):
    asleep, awake = [{"ID": 103, "Hz": 0, "Hz_SF": 0}, {"ID": 702}, {"ID": 123}], [OLDER, CAPACITY, CEILING]
    serve(device, COMMON, *asleep)
    with running(tmp_path, device, "pv") as gateway:
        gateway.tell({"pv.limit_kw": 30})
        for _day in range(2):
            written = device.writes()
            assert gateway.poll() == gateway.poll() == {} and device.writes() == written and not gateway.alarms()
            serve(device, COMMON, *awake)
            assert gateway.poll()["pv.kw"] == 43.21 and shown(device, 123, "WMaxLimPct", "WMaxLim_Ena") == (30, 1)
            requests.clear()
            gateway.poll()
            assert not any(40000 in request for request in requests), "it is walked again, though nothing has changed"
            serve(device, COMMON, *asleep)


def test_a_new_rating_or_scale_factor_is_written_with(tmp_path, device):
    serve(device, COMMON, NEWER, CAPACITY, CONTROLS)
    with running(tmp_path, device, "pv") as gateway:
        gateway.tell({"pv.limit_kw": 30})
        gateway.poll()
        for rating, factor, percent in ((10000, -2, 30), (6000, -2, 50)):
            serve(device, COMMON, NEWER, CAPACITY | {"WMax": rating}, CONTROLS | {"WMaxLimPct_SF": factor})
            gateway.poll()
            assert shown(device, 704, "WMaxLimPct", "WMaxLimPctEna", "WMaxLimPctEnaRvrt") == (percent, 1, 0)


def test_a_gain_is_adopted_with_the_dead_bands_in_force(tmp_path, device):
    def controls():
        return [control.get_dict() for control in theirs(device)[711].Ctl]

    serve(device, COMMON, NEWER, CAPACITY, DROOP)
    assert not discovered(device, "battery").write
    with running(tmp_path, device, "battery", sunspec_droop=True) as gateway:
        gateway.tell({"battery.hz_per_kw": 0.02})  # 2 Hz over 100 kW is 4% of 50 Hz
        gateway.poll()
        wanted = IN_FORCE | {"KOf": 40, "KUf": 40}
        assert controls() == [*DROOP["Ctl"][:2], wanted | {"ReadOnly": 0}]
        assert shown(device, 711, "AdptCtlReq", "Ena") == (3, 1)
        assert [write.words for write in device.writes()[-2:]] == [[3], [1]]
        once = len(device.writes())
        gateway.poll(after_s=61)  # the device has not adopted it
        assert len(device.writes()) == 2 * once
        serve(device, COMMON, NEWER, CAPACITY, DROOP | {"Ena": 1, "Ctl": [wanted, *DROOP["Ctl"][1:]]})
        gateway.poll(after_s=61)
        gateway.leave()
        assert len(device.writes()) == 2 * once and not gateway.alarms()


def test_protection_settings_are_never_written(tmp_path, device):
    own = {704: CONTROLS, 711: DROOP}
    places = serve(device, *(own.get(model["ID"], model) for model in sample("device_1547.json")))
    first, end = places[707].start, places[710].stop
    with running(tmp_path, device, "battery", sunspec_droop=True) as gateway:
        gateway.tell({"battery.kw": -5, "battery.hz_per_kw": 0.02})
        gateway.poll()
        gateway.leave()
    written = {write.address + index for write in device.writes() for index in range(len(write.words))}
    assert {model_id for model_id, addresses in places.items() if written.intersection(addresses)} == {704, 711}
    before = device.writes()
    for row in (
        {"address": first - 1, "type": "int32"},
        {"address": 100, "also_at": [end - 1]},
        {"address": 100, "along": [{"address": places[708].start + 2, "value": 1}]},
        {"address": 100, "revert": {"seconds": 60, "address": places[709].start + 2}},
    ):
        with running(tmp_path, device, "battery", write={"battery.kw": {"table": "holding", **row}}) as gateway:
            gateway.tell({"battery.kw": -5})
            gateway.poll(), gateway.poll(), gateway.leave()
            assert "holds protection settings" in gateway.alarms()["device-offline", "battery"]
    with pytest.raises(DeviceError, match=f"the heartbeat would be written at {first}, in SunSpec model 707"):
        discovered(device, heartbeat={"address": first})
    assert device.writes() == before


def test_a_device_that_is_silent_at_the_other_bases_is_found(tmp_path, quirky):
    quirky.words |= dict(enumerate([0x5375, 0x6E53, *words_of(OLDER), 0xFFFF], 50000))
    quirky.silent_addresses = {0, 40000}
    with stepped(tmp_path, [{"id": "inv", "modbus": on(quirky, timeout_seconds=0.3), "sunspec": "pv"}]) as gateway:
        assert until(gateway.poll)["pv.kw"] == 43.21


def test_points_can_be_left_out_and_another_devices_row_comes_first(tmp_path, device):
    serve(device, COMMON, OLDER, CEILING)
    device.set("holding", 7, [40])
    meter = {"id": "meter", "modbus": on(device), "read": {"pv.kw": {"table": "holding", "address": 7}}}
    inverter = entry_for(device, "pv", sunspec_without={"read": ["site.frequency_hz"], "write": ["pv.limit_kw"]})
    with stepped(tmp_path, [meter, inverter]) as gateway:
        gateway.tell({"pv.limit_kw": 10})
        assert [gateway.poll(), gateway.poll()] == [{"pv.kw": 40}] * 2
    assert device.writes() == []
