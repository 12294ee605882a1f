"""Devices with SunSpec models, laid out by pysunspec2's definitions. A maker's map beside them has the other points."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any, NamedTuple

from app.gateway.sunspec.models import model_definition
from sim.devices.device import SimulatedDevice
from sim.devices.registers import NUMBER_FORMATS, Register
from sim.plant.setpoints import Values

_BASE_ADDRESS = 40000
_MARKER, _END = struct.unpack(">2H", b"SunS"), (0xFFFF, 0)
_STORED_AS = {"enum16": "uint16", "bitfield16": "uint16", "bitfield32": "uint32", "sunssf": "int16", "pad": "int16"}


class PlacedPoint(NamedTuple):
    address: int
    definition: dict[str, Any]


class ShownFlag(NamedTuple):
    """A SunSpec state that shows a point which is 0 or 1."""

    point: str
    register: Register
    at_0: int
    at_1: int


@dataclass
class TimedControl:
    """One of model 704's functions. It holds while it is enabled, and its timer runs from the last write to it."""

    point: str
    value: Register
    enabled: Register
    enabled_on_revert: Register
    revert_s: Register
    remaining_s: Register
    mode: tuple[Register, int] | None
    """Where a function has several values, the mode in which this one counts."""
    written_s: float = inf


class SunSpecDevice(SimulatedDevice):
    """A point is named by its model's id and its name. All are not implemented until they are given a value."""

    def __init__(self, asset_id: str, about: str, rating_kw: float, model_ids: Sequence[int]) -> None:
        super().__init__(asset_id, about, rating_kw)
        self._points: dict[tuple[int, str], PlacedPoint] = {}
        self._amounts: list[tuple[str, Register]] = []
        self._flags: list[ShownFlag] = []
        self._controls: list[TimedControl] = []
        self._time_s = 0.0
        words = list(_MARKER)
        for model_id in (1, *model_ids):
            start = len(words)
            for prefix, definition in _listed(model_definition(model_id)):
                placed = PlacedPoint(_BASE_ADDRESS + len(words), definition)
                self._points[model_id, prefix + definition["name"]] = placed
                words += _not_implemented(definition)
            words[start : start + 2] = model_id, len(words) - start - 2
        self._memory["holding"].update(enumerate((*words, *_END), _BASE_ADDRESS))
        for name, text in (("Mn", "microgrid-ems"), ("Md", about), ("SN", asset_id)):
            address, definition = self._points[1, name]
            data = text.encode()[: 2 * definition["size"]].decode(errors="ignore").encode()
            padded = struct.unpack(f">{definition['size']}H", data.ljust(2 * definition["size"], b"\0"))
            self._memory["holding"].update(enumerate(padded, address))

    @property
    def shown(self) -> set[str]:
        return super().shown | {point for point, _ in self._amounts} | {flag.point for flag in self._flags}

    def fix(self, model_id: int, **values: float | str) -> None:
        """Give points their symbol, or their value in SunSpec's unit. A scale factor goes before its values."""
        for name, value in values.items():
            number = self._symbol(model_id, name, value) if isinstance(value, str) else value
            self._store(self._register(model_id, name), number)

    def allow_writes(self, model_id: int, *names: str) -> None:
        self._writable.update(address for name in names for address in self._register(model_id, name).addresses)

    def add_amount(self, point: str, model_id: int, name: str, unit: float = 1) -> None:
        """`unit` is SunSpec's, in the point's own: 0.001 for W as kW."""
        self._amounts.append((point, self._register(model_id, name, unit)))

    def add_flag(self, point: str, model_id: int, name: str, at_0: str, at_1: str) -> None:
        states = (self._symbol(model_id, name, symbol) for symbol in (at_0, at_1))
        self._flags.append(ShownFlag(point, self._register(model_id, name), *states))

    def add_control(self, point: str, name: str, unit: float, idle: float = 0, mode: str | None = None) -> None:
        names = [name + ending for ending in ("Ena", "EnaRvrt", "RvrtTms", "RvrtRem")]
        self.fix(704, **{name: idle}, **dict.fromkeys(names, 0))
        self.allow_writes(704, name, *names[:-1])
        in_mode = None
        if mode:
            self.fix(704, **{f"{name}Mod": 0})
            self.allow_writes(704, f"{name}Mod")
            in_mode = self._register(704, f"{name}Mod"), self._symbol(704, f"{name}Mod", mode)
        enabled, on_revert, revert_s, remaining_s = (self._register(704, each) for each in names)
        value = self._register(704, name, unit)
        self._controls.append(TimedControl(point, value, enabled, on_revert, revert_s, remaining_s, in_mode))

    def show(self, values: Values) -> None:
        super().show(values)
        for point, register in self._amounts:
            self._store(register, values.get(point))
        for point, register, at_0, at_1 in self._flags:
            self._store(register, None if point not in values else at_1 if values[point] else at_0)

    def setpoints(self) -> dict[str, float]:
        found = super().setpoints()
        for control in self._controls:
            is_in_mode = control.mode is None or self._load(control.mode[0]) == control.mode[1]
            if self._load(control.enabled) == 1 and is_in_mode and (value := self._load(control.value)) is not None:
                found[control.point] = value
        return found

    def pass_time(self, time_s: float) -> None:
        self._time_s = time_s
        for control in self._controls:
            left_s = control.written_s + (self._load(control.revert_s) or inf) - time_s
            self._store(control.remaining_s, left_s if left_s < inf else 0)
            if left_s <= 0:
                self._store(control.enabled, self._load(control.enabled_on_revert))
                control.written_s = inf

    def entry(self) -> dict[str, Any]:
        return {"sunspec": self.asset_id, **super().entry()}

    def put(self, table: str, address: int, words: Sequence[int]) -> None:
        super().put(table, address, words)
        for control in self._controls:
            if any(0 <= each.address - address < len(words) for each in (control.value, control.enabled)):
                control.written_s = self._time_s

    def _register(self, model_id: int, name: str, unit: float = 1) -> Register:
        address, definition = self._points[model_id, name]
        register = Register("holding", address, _STORED_AS.get(definition["type"], definition["type"]))
        exponent = self._load(self._register(model_id, definition["sf"])) if "sf" in definition else 0
        assert exponent is not None, f"{name} of model {model_id} has no scale factor yet"
        return replace(register, scale=unit * 10.0**exponent)

    def _symbol(self, model_id: int, name: str, symbol: str) -> int:
        symbols = self._points[model_id, name].definition["symbols"]
        return int(next(each["value"] for each in symbols if each["name"] == symbol))


def _listed(group: Any, prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """A model's points in order, each with its group's name. No model here has a group that repeats."""
    yield from ((prefix, point) for point in group["points"])
    for inner in group.get("groups", ()):
        yield from _listed(inner, f"{prefix}{inner['name']}/")


def _not_implemented(definition: dict[str, Any]) -> Sequence[int]:
    """Text and counters are then all zeros."""
    stored_as = _STORED_AS.get(definition["type"], definition["type"])
    return (
        Register("holding", 0, stored_as).words(None) if stored_as in NUMBER_FORMATS else [0] * int(definition["size"])
    )
