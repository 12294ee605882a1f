"""Modbus frames on a socket or a serial port. This is the one module that knows pymodbus.

It uses that library's frames and messages, and not its client, which does not tell why a connection failed and has one
timeout for all the units on a line.
"""

import asyncio
import itertools
import logging
import os
from collections.abc import Callable, Collection, Sequence
from typing import Any, Protocol, cast

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusIOException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU, bit_message, register_message
from pymodbus.transport.serialtransport import create_serial_connection

from app.gateway.config.file import ModbusLink
from app.gateway.config.registers import BIT_TABLES, Table
from app.gateway.device import DeviceError

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
NO_SUCH_UNIT = (10, 11)
"""What a converter answers for a unit that is not on its line, or is silent."""
_REFUSALS = {
    ILLEGAL_FUNCTION: "it does not offer that function",
    ILLEGAL_ADDRESS: "it has no such address",
    ILLEGAL_VALUE: "it does not take that value or count",
    4: "it has failed",
    6: "it is busy",
    **dict.fromkeys(NO_SUCH_UNIT, "the converter has no answer from that unit"),
}
_READS: dict[Table, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_SERVED: dict[int, Table] = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding"}
_SERVED |= {15: "coil", 16: "holding", 23: "holding"}
_LONGEST_FRAME_BYTES = 260
_MOST_CLIENTS = 16
_TRANSACTION_COUNT = itertools.count()
"""It runs on across connections, since a converter may pass a late answer to the next one."""

# It logs each frame that it skips as an error. What follows from one is reported here, once.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class RefusedError(DeviceError):
    """An answer that is a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"{_REFUSALS.get(code, 'it refuses the request')} (exception {code})")
        self.code = code


class NoAnswerError(DeviceError):
    """The right answer did not come in time, and may yet come."""


def why_failed(error: BaseException) -> str:
    errno = getattr(error, "errno", None)
    return (os.strerror(errno) if errno and errno > 0 else getattr(error, "strerror", None) or str(error)).lower()


class Wire(asyncio.Protocol):
    """One open connection, with at most one request on it at a time."""

    def __init__(self, is_rtu: bool) -> None:
        self._framer = (FramerRTU if is_rtu else FramerSocket)(DecodePDU(is_server=False))
        self._is_rtu = is_rtu
        self._transport: asyncio.Transport | None = None
        self._received = b""
        self._awaited: tuple[ModbusPDU, asyncio.Future[ModbusPDU]] | None = None
        self.was_dropped = False
        """Whether the other end has closed it."""

    @classmethod
    async def connect(cls, link: ModbusLink) -> "Wire":
        loop, wire = asyncio.get_running_loop(), cls(link.is_rtu)
        try:
            async with asyncio.timeout(max(link.timeout_seconds, 2)):
                if link.serial:
                    settings = link.baud, 8, link.parity[0].upper(), link.stop_bits, 0
                    wire._transport, _ = await create_serial_connection(loop, lambda: wire, link.serial, *settings)
                else:
                    wire._transport, _ = await loop.create_connection(lambda: wire, link.host or "", link.port)
        except TimeoutError:
            raise DeviceError(f"{link.line} does not answer the call") from None
        except Exception as error:  # pyserial passes on whatever the system's terminal calls raise
            raise DeviceError(f"{link.line} cannot be reached: {why_failed(error)}") from None
        return wire

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    def close(self) -> None:
        if transport := self._transport:
            self._transport = None
            transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self.was_dropped, self._transport = self.is_open, None
        if self._awaited and not self._awaited[1].done():
            self._awaited[1].set_exception(DeviceError("it closed the connection"))

    def data_received(self, data: bytes) -> None:
        """What is not the answer to the request in hand, by unit, transaction id and function, is thrown away."""
        if self._awaited is None or self._awaited[1].done():
            return
        (request, answer), self._received = self._awaited, self._received + data
        used = len(self._received)
        while used and self._received:
            used, unit, transaction_id, frame = self._framer.decode(self._received)
            self._received = self._received[used:][-2 * _LONGEST_FRAME_BYTES :]
            is_ours = (transaction_id, frame[:1] and frame[0] & 0x7F) == (request.transaction_id, request.function_code)
            if is_ours and (unit == request.dev_id or (transaction_id and request.dev_id in (0, 255))):
                try:
                    answer.set_result(self._framer.decoder.decode(frame))
                except ModbusIOException:
                    answer.set_exception(NoAnswerError("its answer is garbled"))
                return

    async def read(self, unit: int, table: Table, address: int, count: int, timeout_s: float) -> list[int]:
        answer = await self._exchange(_READS[table](dev_id=unit, address=address, count=count), timeout_s)
        is_bits = table in BIT_TABLES
        words = [int(bit) for bit in answer.bits] if is_bits else list(answer.registers)
        if len(words) != (count + -count % 8 if is_bits else count):
            raise NoAnswerError(f"it answered with {len(words)} values where {count} were asked for")
        return words[:count]

    async def write(
        self, unit: int, table: Table, address: int, words: Sequence[int], single: bool, timeout_s: float
    ) -> None:
        """`single` uses function 6, for one register, in place of 16."""
        request: ModbusPDU
        if table == "coil":
            request = bit_message.WriteSingleCoilRequest(dev_id=unit, address=address, bits=[bool(words[0])])
        elif single:
            request = register_message.WriteSingleRegisterRequest(dev_id=unit, address=address, registers=words)
        else:
            request = register_message.WriteMultipleRegistersRequest(dev_id=unit, address=address, registers=words)
        if (await self._exchange(request, timeout_s)).address != address:
            raise NoAnswerError("it answered for another address")

    async def _exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        if self._transport is None:
            raise DeviceError("it closed the connection")
        request.transaction_id = 0 if self._is_rtu else next(_TRANSACTION_COUNT) % 0xFFFF + 1
        self._received, self._awaited = b"", (request, asyncio.get_running_loop().create_future())
        self._transport.write(self._framer.buildFrame(request))
        try:
            async with asyncio.timeout(timeout_s):
                answer = await self._awaited[1]
        except TimeoutError:
            raise NoAnswerError(f"unit {request.dev_id} does not answer") from None
        finally:
            self._awaited = None
        if isinstance(answer, ExceptionResponse):
            raise RefusedError(answer.exception_code)
        return answer


class RegisterBank(Protocol):
    """What a server serves. Either method raises RefusedError to answer with an exception."""

    def get(self, unit: int, table: Table, address: int, count: int) -> Sequence[int]: ...

    def put(self, unit: int, table: Table, address: int, words: Sequence[int]) -> None: ...


class _Datastore:
    """A bank, as pymodbus's messages want it."""

    def __init__(self, bank: RegisterBank) -> None:
        self._bank = bank

    async def async_getValues(self, unit: int, function: int, address: int, count: int = 1) -> list[int]:
        return list(self._bank.get(unit, _SERVED[function], address, count))

    async def async_setValues(self, unit: int, function: int, address: int, values: Sequence[int]) -> None:
        self._bank.put(unit, _SERVED[function], address, [int(value) for value in values])


class ModbusServer:
    """Modbus TCP. `allow` lists the clients' addresses; empty, it admits any."""

    def __init__(self, bank: RegisterBank, allow: Collection[str] = ()) -> None:
        self._datastore, self._allow = _Datastore(bank), allow
        self._framer = FramerSocket(DecodePDU(is_server=True))
        self._listener: asyncio.Server | None = None
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[Any] | None] = {}
        """The one that has been silent for longest comes first."""
        self.on_stranger: Callable[[str], None] = lambda _address: None

    async def listen(self, host: str, port: int) -> int:
        """Returns the port, which for 0 the system chooses."""
        try:
            self._listener = await asyncio.start_server(self._serve, host, port)
        except OSError as error:
            raise DeviceError(f"cannot listen on {host}:{port}: {why_failed(error)}") from None
        return int(self._listener.sockets[0].getsockname()[1])

    async def close(self) -> None:
        if self._listener:
            self._listener.close()
        serving = [task for task in self._clients.values() if task]
        for client in self._clients:
            client.transport.abort()
        await asyncio.gather(*serving)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        address = str((writer.get_extra_info("peername") or ("",))[0]).removeprefix("::ffff:")
        if self._allow and address not in self._allow:
            self.on_stranger(address)
            writer.transport.abort()
            return
        if len(self._clients) >= _MOST_CLIENTS:  # a PLC that restarts leaves its old connections open
            next(iter(self._clients)).transport.abort()
        self._clients[writer] = asyncio.current_task()
        try:
            while True:
                header = await reader.readexactly(6)
                if header[2:4] != b"\0\0" or not 2 <= (length := int.from_bytes(header[4:])) < _LONGEST_FRAME_BYTES:
                    return
                writer.write(await self._answer(header + await reader.readexactly(length)))
                self._clients[writer] = self._clients.pop(writer)
                await writer.drain()
        except (asyncio.IncompleteReadError, OSError):
            return  # the client has gone
        finally:
            del self._clients[writer]
            writer.transport.abort()

    async def _answer(self, data: bytes) -> bytes:
        _, unit, transaction_id, frame = self._framer.decode(data)
        try:
            if frame[0] not in _SERVED:
                raise RefusedError(ILLEGAL_FUNCTION)
            answer = await self._framer.decoder.decode(frame).datastore_update(cast(Any, self._datastore), unit)
        except RefusedError as refusal:
            answer = ExceptionResponse(frame[0], refusal.code)
        except ModbusIOException:
            answer = ExceptionResponse(frame[0], ExcCodes.ILLEGAL_VALUE)
        answer.dev_id, answer.transaction_id = unit, transaction_id
        return self._framer.buildFrame(answer)
