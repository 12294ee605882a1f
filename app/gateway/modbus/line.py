"""One connection, which the units behind it use in turn, and one unit's way through it."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from app.gateway.config.file import ModbusLink
from app.gateway.config.registers import Table
from app.gateway.device import DeviceError
from app.gateway.modbus.wire import ILLEGAL_FUNCTION, NoAnswerError, RefusedError, Wire

_RTU_SILENCE_BITS = 3.5 * 11
"""The silence that ends a frame on a serial line."""
_SHORTEST_PROBE_S = 0.15
_FULL_PROBE_EVERY = 4


class ModbusLine:
    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._wire: Wire | None = None
        self._quiet_until_s = 0.0
        self.units: set[int] = set()
        self.drops = 0
        """How often the other end has closed the connection, as it does when it restarts."""
        self.slowest_s = 0.0
        """The longest that any unit has taken to answer."""

    @asynccontextmanager
    async def turn(self, link: ModbusLink) -> AsyncIterator[Wire]:
        """For one request."""
        async with self._turn:
            if (pause_s := self._quiet_until_s - time.monotonic()) > 0:
                await asyncio.sleep(pause_s)
            if self._wire is None or not self._wire.is_open:
                self.drops += bool(self._wire and self._wire.was_dropped)
                self._wire = None
                self._wire = await Wire.connect(link)
            began_s = time.monotonic()
            pause_s = max(link.gap_seconds, _RTU_SILENCE_BITS / link.baud if link.serial else 0)
            try:
                yield self._wire
                self.slowest_s = max(self.slowest_s, time.monotonic() - began_s)
            except (NoAnswerError, asyncio.CancelledError) as error:
                if not link.serial:  # a late answer then has nowhere to arrive
                    self._wire.close()
                if link.is_rtu and isinstance(error, asyncio.CancelledError):  # its answer is still on the way
                    pause_s = min(link.timeout_seconds, 1)
                raise
            finally:
                self._quiet_until_s = time.monotonic() + pause_s

    def close(self) -> None:
        if self._wire:
            self._wire.close()


class UnitClient:
    """Reads and writes one unit. All its methods raise DeviceError."""

    def __init__(self, line: ModbusLine, link: ModbusLink) -> None:
        self.line, self.link = line, link
        self.unanswered = 0
        """How many requests in a row have had no answer."""
        self.sunspec_base: int | None = None
        """Where its SunSpec models were last found."""
        self._single_writes = False
        line.units.add(link.unit)

    async def connect(self) -> None:
        """All that can be asked of a device which has nothing to read."""
        async with self.line.turn(self.link):
            pass

    async def read(self, table: Table, address: int, count: int) -> list[int]:
        if self.unanswered and self.link.is_rtu:
            # RTU has no transaction id, so this answer may be the late one. The true one must then pass unheard.
            await self._read(table, address, count)
            await asyncio.sleep(self.link.timeout_seconds)
        return await self._read(table, address, count)

    async def write(
        self, table: Table, address: int, words: Sequence[int], is_wanted: Callable[[], bool] = lambda: True
    ) -> bool:
        """False, with nothing sent, if it is no longer wanted when its turn comes."""
        single = self._single_writes and len(words) == 1
        try:
            async with self._turn() as (wire, timeout_s):
                if wanted := is_wanted():
                    await wire.write(self.link.unit, table, address, words, single, timeout_s)
                return wanted
        except RefusedError as refusal:
            if refusal.code != ILLEGAL_FUNCTION or single or len(words) > 1 or table != "holding":
                raise
        self._single_writes = True  # some devices have only function 6
        try:
            return await self.write(table, address, words, is_wanted)
        except DeviceError:
            self._single_writes = False
            raise

    async def _read(self, table: Table, address: int, count: int) -> list[int]:
        async with self._turn() as (wire, timeout_s):
            return await wire.read(self.link.unit, table, address, count, timeout_s)

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[tuple[Wire, float]]:
        try:
            async with self.line.turn(self.link) as wire:
                yield wire, self._timeout_s()
        except NoAnswerError:
            self.unanswered += 1
            raise
        except RefusedError:
            self.unanswered = 0
            raise
        self.unanswered = 0

    def _timeout_s(self) -> float:
        """While others wait for the line, a silent unit mostly gets only as long as a live one would need."""
        if len(self.line.units) > 1 and self.line.slowest_s and self.unanswered % _FULL_PROBE_EVERY:
            return min(self.link.timeout_seconds, max(_SHORTEST_PROBE_S, 2 * self.line.slowest_s))
        return self.link.timeout_seconds
