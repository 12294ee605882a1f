"""A device that the gateway polls over Modbus."""

import time

from app.gateway.config.file import ModbusEntry
from app.gateway.device import DeviceError, Polled, Surroundings
from app.gateway.modbus.blocks import Span
from app.gateway.modbus.line import ModbusLine, UnitClient
from app.gateway.modbus.memory import UnitMemory
from app.gateway.modbus.output import Output
from app.gateway.modbus.wire import NO_SUCH_UNIT, RefusedError
from app.gateway.modbus.words import pack, value_of
from app.gateway.sunspec.discovery import DiscoveredEntry, discover
from app.model.points import asset_of
from app.model.site import Site

_RESTS_S = (0, 1, 2, 4)
"""After each failure in a row. They keep a dead unit off a shared line, yet let it be back within ten seconds."""


class ModbusDevice:
    def __init__(self, entry: ModbusEntry, line: ModbusLine, around: Surroundings) -> None:
        self.id, self._given, self._around = entry.id, entry, around
        self._client = UnitClient(line, entry.modbus)
        self._outputs: dict[str, Output] = {}
        self._use(entry)
        self._mapped_for: tuple[Site | None] | None = None
        """The site for which its SunSpec models were last mapped; None until they have been."""
        self._failures, self._rest_until_s, self._error = 0, 0.0, DeviceError("it has not been polled")
        self._drops, self._beats = 0, 0
        self._is_answering = self._is_newly_polled = self._is_reconnected = False

    @property
    def assets(self) -> set[str]:
        named = {asset_of(point) for point in (*self._entry.read, *self._entry.write)}
        return named | ({self._given.sunspec} if self._given.sunspec else set())

    @property
    def written(self) -> set[str]:
        return set(self._outputs)

    @property
    def is_engaged(self) -> bool:
        return any(output.is_engaged for output in self._outputs.values())

    async def open(self) -> None:
        """It connects with its first request."""

    async def close(self) -> None:
        self._client.line.close()

    async def read(self, at_once: bool = False) -> Polled:
        if time.monotonic() < self._rest_until_s and not at_once:
            raise self._error
        try:
            await self._poll()
        except DeviceError as error:
            self._failed(error)
            raise
        self._is_reconnected |= bool(self._failures) or self._client.line.drops != self._drops
        self._failures, self._drops, self._rest_until_s = 0, self._client.line.drops, 0.0
        self._is_answering = self._is_newly_polled = True
        self._note_refusals()
        return {point: value_of(register, self._memory) for point, register in self._entry.read.items()}

    async def write(self) -> None:
        if not self._is_answering:
            return
        try:
            if self._is_newly_polled:  # judged here, once the gateway has taken in the poll's readings
                for output in self._outputs.values():
                    output.polled(self._memory, self._is_reconnected)
            is_beat_due, self._is_newly_polled, self._is_reconnected = self._is_newly_polled, False, False
            failed = [output for output in self._outputs.values() if output.has_failed]
            for output in [output for output in self._outputs.values() if not output.has_failed]:
                await output.keep(self._memory)
            if is_beat_due and self._around.orders.step:
                await self._beat()
            for output in failed:  # last, since a write that has no answer ends the round
                await output.keep(self._memory)
        except DeviceError as error:
            self._failed(error)
            raise

    async def _poll(self) -> None:
        site = self._around.orders.site
        if self._given.sunspec and (self._mapped_for is None or self._mapped_for[0] is not site):
            await self._map(site)
        await self._memory.poll()
        if isinstance(self._entry, DiscoveredEntry) and self._entry.is_outdated(self._memory):
            await self._map(site)
            await self._memory.poll()
        if (refusal := self._memory.refuses_all) and self._entry.read:
            raise refusal

    async def _map(self, site: Site | None) -> None:
        self._use(await discover(self._client, self._given, site, self._around.file.poll_seconds))
        self._mapped_for = (site,)

    def _use(self, entry: ModbusEntry) -> None:
        around, before = self._around, self._outputs
        self._outputs = {
            point: before[point]
            if point in before and self._entry.write[point] == register
            else Output(point, self.id, register, self._client, around)
            for point, register in (entry.write if around.file.writes else {}).items()
        }
        self._entry: ModbusEntry = entry
        places = [part for register in entry.read.values() for part in register.parts]
        places += [register for register, _ in entry.premises] if isinstance(entry, DiscoveredEntry) else []
        self._memory = UnitMemory(self._client, [*places, *(p for o in self._outputs.values() for p in o.places)])

    def _failed(self, error: DeviceError) -> None:
        """A SunSpec device may come back with other firmware, and its models elsewhere."""
        self._rest_until_s = time.monotonic() + _RESTS_S[min(self._failures, len(_RESTS_S) - 1)]
        self._failures, self._error, self._is_answering, self._mapped_for = self._failures + 1, error, False, None

    def _note_refusals(self) -> None:
        for point, register in self._entry.read.items() if self._memory.refusals else ():
            if (refusal := self._memory.refusals.get(Span.of(register))) and not register.otherwise:
                name = f"{point} on {self.id}"
                self._around.notices.warn("refused", name, f"{name} cannot be read at {register.address}: {refusal}")

    async def _beat(self) -> None:
        if (place := self._entry.heartbeat) is None:
            return
        self._beats = self._beats % 0x7FFF + 1
        try:
            await self._client.write(place.table, place.address, pack(place, self._beats))
            self._around.notices.end("write-failed", self.id)
        except RefusedError as refusal:
            if refusal.code in NO_SUCH_UNIT:
                raise
            message = f"The heartbeat of {self.id} cannot be written at {place.address}: {refusal}"
            self._around.notices.alarm("write-failed", self.id, self.assets, message)
