"""A Modbus device with the bad habits of real ones, written from the protocol and sharing no code with the gateway."""

import socket
import struct
import threading
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from typing import NamedTuple


class Request(NamedTuple):
    time_s: float
    unit: int
    function: int
    address: int
    count: int


def _crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return struct.pack("<H", crc)


class QuirkyDevice:
    """All its units share one table of registers. Like a serial converter, it serves one request at a time."""

    def __init__(self, rtu):
        self.words = defaultdict(int)
        self.requests, self.connections, self.unit = [], 0, 1
        self.serial_path = "converter" if rtu else None
        self.silent_units, self.missing_addresses, self.missing_functions, self.fixed_addresses = (
            set() for _ in "1234"
        )
        self.silent_addresses = set()
        self.after_request = lambda request: None
        self.holds_back_next = False
        """The next answer is kept back until the following request comes, on whichever connection."""
        self._held, self._rtu, self._serving = None, rtu, threading.Lock()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._clients = []
        threading.Thread(target=self._accept, daemon=True).start()

    def written(self, address):
        return [request for request in self.requests if request.function in (6, 16) and request.address == address]

    def drop_connections(self):
        while self._clients:
            with suppress(OSError):
                self._clients.pop().shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.drop_connections()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.connections += 1
                self._clients.append(client)
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        with client, suppress(OSError):
            while data := client.recv(300):
                with self._serving:
                    body = data[:-2] if self._rtu else data[6:]
                    if (answer := self._answer(body)) is None:
                        continue
                    frame = answer + _crc(answer) if self._rtu else data[:4] + struct.pack(">H", len(answer)) + answer
                    late, self._held = self._held, frame if self.holds_back_next else None
                    if late:
                        client.sendall(late)
                        time.sleep(0.05)
                    if not self.holds_back_next:
                        client.sendall(frame)
                    self.holds_back_next = False

    def _answer(self, body):
        unit, function, address, count = struct.unpack(">BBHH", body[:6])
        given = [count] if function == 6 else struct.unpack(f">{count}H", body[7:]) if function == 16 else None
        addresses = range(address, address + (len(given) if given else count))
        self.requests.append(request := Request(time.monotonic(), unit, function, address, len(addresses)))
        if unit in self.silent_units or address in self.silent_addresses:
            return None
        if function in self.missing_functions or self.missing_addresses & set(addresses):
            return bytes([unit, function | 0x80, 1 if function in self.missing_functions else 2])
        if given:
            self.words.update(
                (a, word) for a, word in zip(addresses, given, strict=True) if a not in self.fixed_addresses
            )
        words = b"".join(struct.pack(">H", self.words[each] & 0xFFFF) for each in addresses)
        self.after_request(request)
        return body[:6] if given else bytes([unit, function, len(words)]) + words


@contextmanager
def quirky_device(rtu=False):
    device = QuirkyDevice(rtu)
    try:
        yield device
    finally:
        device.close()
