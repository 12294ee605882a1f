"""A device with a maker's own register map: readings in its input table, and set-points in its holding table."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

from app.gateway.modbus.wire import ILLEGAL_ADDRESS, RefusedError
from app.model.points import FLAGS, GAINS, quantity_of, unit_of
from sim.devices.registers import Register, finest_exponent
from sim.plant.setpoints import Values

_FIRST_ADDRESS = {"input": 100, "holding": 200}
OVERLOAD = 1.5
_BY_UNIT = {
    "Hz": ("uint32", 0.001),
    "kWh": ("uint32", 0.01),
    "h": ("uint32", 0.01),
    "V": ("uint32", 0.01),
    "W/m²": ("int16", 0.1),
    "°C": ("int16", 0.01),
    "m/s": ("uint16", 0.01),
    "pu": ("float32", 1.0),
    "": ("uint32", 1e-6),
}


class SimulatedDevice:
    """A set-point's registers show no value until they are written, and the asset then keeps to its own setting."""

    def __init__(self, asset_id: str, about: str, rating_kw: float, low_word_first: bool = False) -> None:
        self.asset_id, self.about = asset_id, about
        self._rating_kw, self._low_word_first = rating_kw, low_word_first
        self._memory: dict[str, dict[int, int]] = {"input": {}, "holding": {}}
        self._writable: set[int] = set()
        self._next_address = dict(_FIRST_ADDRESS)
        self._readings: dict[str, Register] = {}
        self._setpoints: dict[str, Register] = {}
        self._safe: dict[str, float] = {}

    @property
    def shown(self) -> set[str]:
        """The points that it has registers for."""
        return set(self._readings)

    def add_readings(self, points: Iterable[str]) -> None:
        self._readings |= {point: self._new_register("input", point) for point in points}

    def add_setpoints(self, points: Iterable[str], safe: float | None = None) -> None:
        for point in points:
            self._setpoints[point] = self._new_register("holding", point)
            self._writable.update(self._setpoints[point].addresses)
            self._safe |= {} if safe is None else {point: safe}

    def show(self, values: Values) -> None:
        """A point that is not among the values shows no value."""
        for point, register in self._readings.items():
            self._store(register, values.get(point))

    def setpoints(self) -> dict[str, float]:
        """What its registers now tell the asset to do."""
        return {point: value for point, each in self._setpoints.items() if (value := self._load(each)) is not None}

    def pass_time(self, time_s: float) -> None:
        """For a device that has timers."""

    def entry(self) -> dict[str, Any]:
        """Its part of the gateway's file, but for its id and its link."""
        read = {point: register.row() for point, register in self._readings.items()}
        write = {point: register.row() for point, register in self._setpoints.items()}
        for point, row in write.items():
            row |= {"stored": False} if quantity_of(point) in GAINS else {}
            row |= {"safe": self._safe[point]} if point in self._safe else {}
        return {side: rows for side, rows in (("read", read), ("write", write)) if rows}

    def get(self, table: str, address: int, count: int) -> Sequence[int]:
        try:
            memory = self._memory[table]
            return [memory[each] for each in range(address, address + count)]
        except KeyError:
            raise RefusedError(ILLEGAL_ADDRESS) from None

    def put(self, table: str, address: int, words: Sequence[int]) -> None:
        addresses = range(address, address + len(words))
        if table != "holding" or not self._writable.issuperset(addresses):
            raise RefusedError(ILLEGAL_ADDRESS)
        self._memory[table].update(zip(addresses, words, strict=True))

    def _store(self, register: Register, value: float | None) -> None:
        self._memory[register.table].update(zip(register.addresses, register.words(value), strict=True))

    def _load(self, register: Register) -> float | None:
        return register.value([self._memory[register.table][address] for address in register.addresses])

    def _new_register(self, table: Literal["input", "holding"], point: str) -> Register:
        register = Register(table, self._next_address[table], *self._format(point), self._low_word_first)
        self._next_address[table] = register.addresses.stop
        self._store(register, None)
        return register

    def _format(self, point: str) -> tuple[str, float]:
        """Its type and scale. A power has about six digits at the asset's rating."""
        quantity = quantity_of(point)
        if quantity in FLAGS:
            return "uint16", 1
        if quantity in GAINS:
            return "float32", 1
        if unit_of(quantity) in ("kW", "kvar"):
            return "int32", float(f"1e{finest_exponent(OVERLOAD * self._rating_kw, 'int16', -2) - 1}")
        return _BY_UNIT[unit_of(quantity)]
