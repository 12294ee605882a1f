"""Peers by other authors for the gateway to talk to: libmodbus, mbpoll and Mosquitto, all on loopback."""

import atexit
import math
import os
import re
import shutil
import signal
import struct
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

from tests.service.servers import free_port
from tests.support import require

LOOPBACK = "127.0.0.1"
MQTT_USER = "plant"
_LARGEST = {"holding": 0xFFFF, "input": 0xFFFF, "coil": 1, "discrete": 1}
_PATIENCE_SECONDS = 60


class Write(NamedTuple):
    time_s: float
    function: int
    address: int
    words: list[int]
    """Coils are 0 or 1. Function 22 gives its two masks."""


def _tool(name):
    # Debian puts the broker in a folder that is not on an ordinary user's PATH.
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    require(path, f"needs {name}")
    return path


def _run(*command):
    command = [str(part) for part in command]
    done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=_PATIENCE_SECONDS)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


class _Daemon:
    """A program in a process group of its own, which is ready once its log has the given words."""

    def __init__(self, command, log, ready):
        with log.open("w") as output:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, process_group=0
            )
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while ready not in log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.close()
                raise RuntimeError(f"{command[0]} did not start:\n{log.read_text()}")
            time.sleep(0.005)

    def close(self):
        if self.process.returncode is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()


@cache
def _server_program():
    compiler = _tool("cc")
    header = subprocess.run([compiler, "-E", "-"], input=b"#include <modbus/modbus.h>", capture_output=True)
    require(header.returncode == 0, "needs libmodbus-dev")
    folder = Path(tempfile.mkdtemp(prefix="libmodbus-"))
    atexit.register(shutil.rmtree, folder)
    _run(compiler, Path(__file__).with_name("libmodbus_server.c"), "-o", folder / "server", "-lmodbus")
    return folder / "server"


class LibmodbusServer:
    """One unit with all four tables. It is silent to any other unit, on TCP too."""

    def __init__(self, folder, mode, unit, port):
        self.unit = unit
        self.port = None if mode == "rtu" else port or free_port()
        self.serial_path = None if mode == "tcp" else str(folder / "client")
        self._folder, self._mode = folder, mode
        self._process = self._bridge = None
        self._asking = threading.Lock()

    @property
    def pid(self):
        return self._process.pid

    def start(self):
        """With empty memory."""
        assert self._process is None, "it is running"
        place = ["tcp", self.port] if self._mode == "tcp" else ["rtu", self._folder / "device"]
        command = [str(part) for part in (_server_program(), *place, self.unit, self._folder / "writes")]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        if (greeting := self._process.stdout.readline()) != "ready\n":
            self.kill()
            raise RuntimeError(f"the libmodbus server did not start: {greeting}")
        if self._mode == "rtu-over-tcp":
            # One connection at a time, ended at once, lest an old one take the answer meant for the next.
            listen = f"TCP4-LISTEN:{self.port},bind={LOOPBACK},reuseaddr,fork,max-children=1,nodelay"
            command = [_tool("socat"), "-d", "-d", "-t", "0", listen, f"OPEN:{self.serial_path},noctty"]
            self._bridge = _Daemon(command, self._folder / "bridge.log", "listening on")

    def kill(self):
        """A TCP port closes with it. A serial line stays, and falls silent."""
        if self._bridge:
            self._bridge.close()
        if self._process:
            self._process.kill()
            self._process.communicate()
        self._process = self._bridge = None

    def set(self, table, address, words):
        assert all(0 <= word <= _LARGEST[table] for word in words), f"{words} do not fit the table {table}"
        self._ask("set", table, address, len(words), *map(int, words))

    def get(self, table, address, count):
        return [int(word) for word in self._ask("get", table, address, count, count).split()]

    def set_float(self, table, address, value, order="abcd"):
        """libmodbus 3.1.6 sets all four orders wrongly but gets them rightly, so it checks what is packed here."""
        packed = struct.pack(">f", value)
        self.set(table, address, struct.unpack(">2H", bytes(packed["abcd".index(letter)] for letter in order)))
        read = self.get_float(table, address, order)
        assert math.isnan(value) or struct.pack(">f", read) == packed, f"libmodbus reads {value} as {read}"

    def get_float(self, table, address, order="abcd"):
        """`order` is that of the bytes on the wire, where `a` is the most significant."""
        assert table in ("holding", "input") and order in ("abcd", "cdab", "badc", "dcba"), (table, order)
        return float(self._ask("get_float", table, address, 2, order))

    def writes(self):
        """Every write request so far, oldest first, also from before a restart."""
        whole_lines = (self._folder / "writes").read_text().split("\n")[:-1]
        return [
            Write(float(time_s), int(function), int(address), [int(word) for word in words])
            for time_s, function, address, *words in map(str.split, whole_lines)
        ]

    def _ask(self, verb, table, address, count, *arguments):
        assert table in _LARGEST and 0 <= address <= 0x10000 - count, f"no {count} at {table} {address}"
        assert self._process, "it is not running"
        with self._asking:
            print(verb, table, address, *arguments, file=self._process.stdin, flush=True)
            answer = self._process.stdout.readline()
        assert answer, "the libmodbus server has ended"
        return answer


@contextmanager
def libmodbus_server(folder, mode="tcp", unit=1, port=None):
    """The serial line of `rtu` is a pair of pseudo-terminals: any speed does, and there is no parity."""
    assert mode in ("tcp", "rtu", "rtu-over-tcp"), mode
    own = Path(tempfile.mkdtemp(prefix="libmodbus-", dir=folder))
    with ExitStack() as stack:
        if mode != "tcp":
            command = [_tool("socat"), "-d", "-d", *(f"PTY,raw,echo=0,link={own / e}" for e in ("device", "client"))]
            stack.enter_context(closing(_Daemon(command, own / "line.log", "starting data transfer loop")))
        server = LibmodbusServer(own, mode, unit, port)
        stack.callback(server.kill)
        server.start()
        yield server


class Mosquitto:
    """It keeps nothing over a restart, not even retained messages."""

    def __init__(self, folder, password, tls):
        self.port, self.ca_file = free_port(), folder / "certificate.pem" if tls else None
        self._folder, self._daemon = folder, None
        # Started by root, it would otherwise become a user who cannot read the folder.
        lines = ["user root", f"listener {self.port} {LOOPBACK}"]
        lines.append(f"allow_anonymous {'true' if password is None else 'false'}")
        if password is not None:
            _run(_tool("mosquitto_passwd"), "-b", "-c", folder / "passwords", MQTT_USER, password)
            lines.append(f"password_file {folder / 'passwords'}")
        if tls:
            key, names = folder / "key.pem", f"subjectAltName=IP:{LOOPBACK},DNS:localhost"
            request = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "2"]
            files = ["-keyout", key, "-out", self.ca_file]
            _run(_tool("openssl"), *request, *files, "-subj", "/CN=localhost", "-addext", names)
            lines += [f"certfile {self.ca_file}", f"keyfile {key}"]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def start(self):
        assert self._daemon is None, "it is running"
        command = [_tool("mosquitto"), "-c", self._folder / "mosquitto.conf"]
        self._daemon = _Daemon(command, self._folder / "mosquitto.log", " running\n")

    def kill(self):
        if self._daemon:
            self._daemon.close()
        self._daemon = None


@contextmanager
def mosquitto(folder, password=None, tls=False):
    """With a password, it admits only the user `plant`."""
    broker = Mosquitto(Path(tempfile.mkdtemp(prefix="mosquitto-", dir=folder)), password, tls)
    try:
        broker.start()
        yield broker
    finally:
        broker.kill()


def mbpoll(*arguments):
    """Poll or write once, and give the text of each value by its reference, which counts from 1 without `-0`.

    A register with its top bit set reads as `65535 (-1)`. A write gives nothing.
    """
    output = _run(_tool("mbpoll"), "-1", *arguments)
    return {int(reference): text.strip() for reference, text in re.findall(r"^\[(\d+)\]:(.*)$", output, re.M)}
