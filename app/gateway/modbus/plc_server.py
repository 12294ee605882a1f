"""The gateway as a Modbus server, for a PLC that keeps authority: it writes readings, and reads set-points."""

import time
from collections.abc import Callable, Iterator, Sequence

from app.gateway.config import plc_layout
from app.gateway.config.file import ServerEntry
from app.gateway.config.registers import BIT_TABLES, Place, ReadRegister, Table, WriteRegister
from app.gateway.config.rules import is_start_stop
from app.gateway.device import DeviceError, Polled, Surroundings
from app.gateway.modbus.wire import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ModbusServer, RefusedError
from app.gateway.modbus.words import RawWords, no_value_mark, own_value, pack, raw_for
from app.gateway.setpoints.orders import Order
from app.model.points import asset_of, quantity_of, unit_of

REGISTER_COLUMNS = ("Address", "Type", "The PLC", "Holds", "Note")


class PlcServer:
    def __init__(self, entry: ServerEntry, around: Surroundings, on_readings: Callable[[Polled], None]) -> None:
        """`on_readings` is called before the PLC's write is acknowledged."""
        self.id, self._entry, self._around, self._on_readings = entry.id, entry, around, on_readings
        self.assets = {asset_of(point) for point in (*entry.read, *entry.write)}
        self.written = set(entry.write)
        self.is_engaged = False
        self._server = ModbusServer(self, entry.server.allow)
        self._server.on_stranger = lambda address: around.notices.warn(
            "stranger", self.id, f"{self.id} has turned away {address}, which is not in its list `allow`"
        )
        self._words: dict[int, int] = {}
        self._running: dict[str, float] = {}
        self._heard_s, self._beats, self._was_heard = time.monotonic(), 0, False
        for register in (*entry.read.values(), *entry.write.values()):
            self._store(register, no_value_mark(register))

    async def open(self) -> None:
        await self._server.listen(self._entry.server.host, self._entry.server.port)

    async def close(self) -> None:
        await self._server.close()

    async def read(self, at_once: bool = False) -> Polled:
        self._beats = (self._beats + 1) % 0x10000
        self._store(plc_layout.HEARTBEAT, self._beats)
        if time.monotonic() - self._heard_s > self._entry.server.silent_seconds:
            raise DeviceError(f"the PLC has made no request {'lately' if self._was_heard else 'yet'}")
        return {}

    async def write(self) -> None:
        """Set-points are worked out as the PLC asks for them, so that it can never read one that has expired."""

    def get(self, unit: int, table: Table, address: int, count: int) -> Sequence[int]:
        self._hear(table, address, count)
        orders, wanted = self._around.orders, range(address, address + count)
        step = orders.step if self._around.file.writes else None
        self._store(plc_layout.VALID, step is not None)
        self._store(plc_layout.VALID_UNTIL, step.valid_until_s if step else 0)
        left_s = int(step.valid_until_s - orders.clock.now_s()) if step else 0
        self._store(plc_layout.SECONDS_LEFT, min(max(left_s, 0), 0x7FFF))
        for point, register in self._entry.write.items() if self._around.file.writes else ():
            if register.address < wanted.stop and register.addresses.stop > wanted.start:
                order = self._order(point, register)
                raw = raw_for(register, order.value, order.low, order.high) if order else no_value_mark(register)
                self._store(register, raw)
        return [self._words.get(each, 0) for each in wanted]

    def put(self, unit: int, table: Table, address: int, words: Sequence[int]) -> None:
        """Only whole readings are taken, since half of a new float with half of an old one is a false value."""
        self._hear(table, address, len(words))
        given = dict(enumerate(words, address))
        touched = {point: each for point, each in self._entry.read.items() if given.keys() & set(each.addresses)}
        if given.keys() != {each for register in touched.values() for each in register.addresses}:
            message = f"{self.id} has refused a write of {len(words)} at {address}, which is not of whole readings"
            self._around.notices.warn("refused", self.id, message)
            raise RefusedError(ILLEGAL_ADDRESS)
        self._words |= given
        self._on_readings(
            {p: own_value(each, RawWords(tuple(given[a] for a in each.addresses))) for p, each in touched.items()}
        )

    def _order(self, point: str, register: WriteRegister) -> Order | None:
        """A PLC could take a mark for a start or a stop, so a generator's `running` stays as it was."""
        orders = self._around.orders
        order = orders.of(point, even_if_local=True)
        order = order or (orders.safe(point, register.safe) if orders.is_safe_state_due else None)
        if not is_start_stop(point):
            return order
        if order:
            self._running[point] = order.value
        running = self._running.get(point, orders.readings.value(point))
        return None if running is None else Order(running)

    def _hear(self, table: Table, address: int, count: int) -> None:
        self._heard_s, self._was_heard = time.monotonic(), True
        if table in BIT_TABLES or address + count > 0x10000:
            raise RefusedError(ILLEGAL_FUNCTION if table in BIT_TABLES else ILLEGAL_ADDRESS)

    def _store(self, place: Place, number: float) -> None:
        self._words.update(enumerate(pack(place, number), place.address))


def register_table(entry: ServerEntry) -> list[tuple[str, ...]]:
    """For the PLC's programmer, under REGISTER_COLUMNS."""
    rows = [(place, "reads", name, note) for name, (place, note) in plc_layout.STATUS.items()]
    rows += [(each, "reads", point, ", ".join(_notes(point, each))) for point, each in entry.write.items()]
    rows += [(each, "writes", point, ", ".join(_notes(point, each))) for point, each in entry.read.items()]
    return [(str(place.address), place.type, *rest) for place, *rest in sorted(rows, key=lambda row: row[0].address)]


def _notes(point: str, register: ReadRegister | WriteRegister) -> Iterator[str]:
    if unit := unit_of(quantity_of(point)):
        yield unit
    if register.scale != 1 or register.offset:
        yield f"raw × {register.scale:g}" + f" + {register.offset:g}" * bool(register.offset)
    if register.bit is not None:
        yield f"bit {register.bit}"
    if register.width > 1:
        yield f"{register.word_order.replace('-', ' word ')}"
    if register.byte_order == "low-first":
        yield "low byte first"
