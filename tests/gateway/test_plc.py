"""The gateway's own server, with mbpoll as the PLC."""

import asyncio
import json
import socket

import pytest

from app.model.errors import InputError
from tests.gateway.bench import stepped, write_file
from tests.gateway.peers import mbpoll
from tests.service.servers import free_port
from tests.support import ems


def server(port, **link):
    write = {
        "battery.kw": {"safe": 0},
        "diesel.kw": None,
        "pv.limit_kw": {"address": 50, "type": "uint16", "scale": 0.1},
    }
    return [{"id": "plc", "server": {"port": port, **link}, "read": ["battery.soc", "town.kw"], "write": write}]


def asking(gateway, port):
    def ask(kind, address, *arguments, count=1):
        options = ["-0", "-B", "-p", port, "-t", kind, "-r", address, *([] if arguments else ["-c", count])]
        return list(gateway.run(asyncio.to_thread(mbpoll, *options, "127.0.0.1", *arguments)).values())

    return ask


def test_a_plc_reads_set_points_with_their_validity_and_a_heartbeat(tmp_path):
    with stepped(tmp_path, server(port := free_port())) as gateway:
        ask = asking(gateway, port)
        gateway.poll()
        assert ask("4", 0, count=3) == ["1", "0", "0"] and ask("4:float", 100) == ["nan"]
        gateway.tell({"battery.kw": -500, "diesel.kw": 62.5, "pv.limit_kw": 99.9})
        ends_s = gateway.clock.time_s + 300
        gateway.poll(20)
        assert ask("3", 0, count=3) == ["2", "1", "280"] and ask("4:int", 4) == [str(ends_s)]
        assert ask("4:float", 100, count=2) == ["-80", "62.5"] and ask("4", 50) == ["999"]
        gateway.clock.time_s = ends_s  # with no poll since
        assert ask("4", 1, count=2) == ["0", "0"] and ask("4:float", 100, count=2) == ["0", "nan"]


def test_a_plc_never_sees_a_generator_started_or_stopped_for_want_of_set_points(tmp_path):
    write = {"diesel.running": {"type": "uint16", "safe": 0}}
    with stepped(tmp_path, [{"id": "plc", "server": {"port": (port := free_port())}, "write": write}]) as gateway:
        for running in (1, 0):
            gateway.tell({"diesel.running": running})
            assert asking(gateway, port)("4", 100) == [str(running)]
            gateway.poll(300)
            assert asking(gateway, port)("4", 100) == [str(running)]


def test_without_writes_a_plc_is_given_no_set_points(tmp_path):
    with stepped(tmp_path, server(port := free_port()), writes=False) as gateway:
        gateway.tell({"battery.kw": 5})
        assert asking(gateway, port)("4", 1) == ["0"] and asking(gateway, port)("4:float", 100) == ["nan"]


def test_a_plcs_readings_are_on_disk_when_they_are_acknowledged_and_only_whole_ones_are_taken(tmp_path):
    with stepped(tmp_path, server(port := free_port())) as gateway:
        ask = asking(gateway, port)
        ask("4:float", 2000, "0.71", "312.5")
        (record,) = json.loads(gateway.gateway.reporter._state.unsent(1000).body)
        assert record["values"] == {"battery.soc": 0.71, "town.kw": 312.5}
        for address in (2001, 100, 1):
            with pytest.raises(RuntimeError, match="Illegal data address"):
                ask("4", address, "7")
        assert gateway.poll() == {}


def test_broken_frames_and_strangers_do_not_stop_the_server(tmp_path):
    def answer_to(frame, source="127.0.0.1"):
        with socket.create_connection(("127.0.0.1", port), 30, (source, 0)) as client:
            try:
                client.sendall(bytes.fromhex(frame))
                return client.recv(300).hex()
            except ConnectionError:
                return ""

    with stepped(tmp_path, server(port := free_port(), allow=["127.0.0.1"])) as gateway:
        for frame, source, wanted in (
            (b"GET / HTTP/1.1\r\n\r\n".hex(), "127.0.0.1", ""),
            ("000700000002012b", "127.0.0.1", "00070000000301ab01"),
            ("000700000003010300", "127.0.0.1", "000700000003018303"),
            ("00070000000601030000007e", "127.0.0.1", "000700000003018303"),
            ("0007000000060103ffff0002", "127.0.0.1", "000700000003018302"),
            ("000700000006010300010001", "127.0.0.2", ""),
            ("000700000006010300010001", "127.0.0.1", "0007000000050103020000"),
        ):
            assert gateway.run(asyncio.to_thread(answer_to, frame, source)) == wanted


def test_a_port_that_is_taken_is_named(tmp_path, quirky):
    with pytest.raises(InputError, match="address already in use"), stepped(tmp_path, server(quirky.port)):
        pass


@pytest.mark.slow
def test_the_register_table_is_printed(tmp_path):
    lines = [
        line.split()[:4] for line in ems("gateway", "registers", write_file(tmp_path, server(5020))).stdout.split("\n")
    ]
    for row in ("0 uint16 reads heartbeat", "50 uint16 reads pv.limit_kw", "102 float32 reads diesel.kw"):
        assert row.split() in lines
    assert ["2002", "float32", "writes", "town.kw"] in lines
