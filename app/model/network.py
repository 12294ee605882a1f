"""The wires: buses, lines, transformers and AC/DC converters. Balanced three-phase."""

from collections import defaultdict
from functools import cached_property

from pydantic import Field

from app.model.base import Conflicts, Id, NonNegative, Number, Part, Positive, PositiveShare
from app.model.points import ConverterPoints, TransformerPoints

MAX_BRANCHES = 10_000


class Bus(Part):
    id: Id
    base_kv: Positive | None = None
    dc: bool = False
    min_voltage_pu: Positive | None = None
    max_voltage_pu: Positive | None = None
    shunt_kw: Number = 0
    """What a shunt draws at 1 pu."""
    shunt_kvar: Number = 0
    """What a capacitor bank makes at 1 pu."""

    def conflicts(self) -> Conflicts:
        yield from self.out_of_order("min_voltage_pu", "max_voltage_pu")


class Branch(Part):
    from_bus: Id = Field(alias="from")
    to_bus: Id = Field(alias="to")

    def conflicts(self) -> Conflicts:
        if self.from_bus == self.to_bus:
            yield ("to",), f"joins bus {self.to_bus!r} to itself"


class Line(Branch):
    id: Id | None = None
    r_ohm: NonNegative
    x_ohm: Number = 0
    b_siemens: NonNegative = 0
    """Total charging susceptance."""
    max_a: Positive | None = None

    @property
    def label(self) -> str:
        return self.id or f"{self.from_bus}-{self.to_bus}"

    def conflicts(self) -> Conflicts:
        yield from super().conflicts()
        if self.r_ohm == 0 and self.x_ohm == 0:
            yield ("r_ohm",), "this or x_ohm must be above 0; make one bus of two that nothing separates"


class Transformer(Branch):
    id: Id
    rated_kva: Positive
    r_pu: NonNegative = 0
    x_pu: NonNegative = 0
    tap: Positive = 1
    """On the `from` side, so raising it lowers the `to` side."""
    min_tap: Positive | None = None
    max_tap: Positive | None = None
    tap_step: Positive | None = None

    @cached_property
    def points(self) -> TransformerPoints:
        return TransformerPoints.of(self.id)

    def tap_range(self, step: float | None) -> tuple[float, float]:
        """The lowest and highest taps. With a `step`, only those that lie whole steps from the present one count."""
        low, high = self.min_tap or self.tap, self.max_tap or self.tap
        if not step:
            return low, high
        down, up = (int(reach / step + 1e-9) for reach in (self.tap - low, high - self.tap))
        return self.tap - down * step, self.tap + up * step

    def conflicts(self) -> Conflicts:
        yield from super().conflicts()
        yield from self.out_of_order("min_tap", "tap", "max_tap")
        if self.r_pu == 0 and self.x_pu == 0:
            yield ("x_pu",), "this or r_pu must be above 0"


class Converter(Part):
    id: Id
    ac_bus: Id
    dc_bus: Id
    rated_kva: Positive
    efficiency: PositiveShare = 1

    @cached_property
    def points(self) -> ConverterPoints:
        return ConverterPoints.of(self.id)


class Network(Part):
    base_kv: Positive
    """Line to line."""
    min_voltage_pu: Positive = 0.95
    max_voltage_pu: Positive = 1.05
    buses: tuple[Bus, ...] = Field(default=(), max_length=MAX_BRANCHES)
    lines: tuple[Line, ...] = Field(default=(), max_length=MAX_BRANCHES)
    transformers: tuple[Transformer, ...] = Field(default=(), max_length=MAX_BRANCHES)
    converters: tuple[Converter, ...] = Field(default=(), max_length=MAX_BRANCHES)

    @property
    def links(self) -> list[tuple[str, str]]:
        """The two ends of every line, transformer and converter, in that order."""
        branches: list[Branch] = [*self.lines, *self.transformers]
        return [(b.from_bus, b.to_bus) for b in branches] + [(c.ac_bus, c.dc_bus) for c in self.converters]

    @cached_property
    def bus_ids(self) -> tuple[str, ...]:
        """Every bus, in order of first mention."""
        return tuple(dict.fromkeys([*(end for link in self.links for end in link), *(bus.id for bus in self.buses)]))

    def conflicts(self) -> Conflicts:
        yield from self.out_of_order("min_voltage_pu", "max_voltage_pu")
        seen: set[str] = set()
        for index, bus in enumerate(self.buses):
            if bus.id in seen:
                yield ("buses", index, "id"), f"bus {bus.id!r} is listed twice"
            seen.add(bus.id)
        if not self.bus_ids:
            yield ("lines",), "a network needs at least one line or bus"
        elif cut_off := self._cut_off_buses():
            yield ("lines",), f"cut off from the rest of the network: bus {', '.join(map(repr, cut_off[:20]))}"
        yield from self._mismatched_ends()

    def _cut_off_buses(self) -> list[str]:
        neighbours = defaultdict(list)
        for one, other in self.links:
            neighbours[one].append(other)
            neighbours[other].append(one)
        groups: list[list[str]] = []
        seen: set[str] = set()
        for first in self.bus_ids:
            if first not in seen:
                seen.add(first)
                groups.append(group := [first])
                for bus in group:
                    fresh = [other for other in dict.fromkeys(neighbours[bus]) if other not in seen]
                    seen.update(fresh)
                    group.extend(fresh)
        main = max(groups, key=len)
        return [bus for group in groups if group is not main for bus in group]

    def _mismatched_ends(self) -> Conflicts:
        dc = {bus.id for bus in self.buses if bus.dc}
        kv = defaultdict(lambda: self.base_kv, {bus.id: bus.base_kv for bus in self.buses if bus.base_kv})
        for index, line in enumerate(self.lines):
            if (line.from_bus in dc) != (line.to_bus in dc):
                yield ("lines", index), f"{line.label} joins an AC bus to a DC bus; that takes a converter"
            elif kv[line.from_bus] != kv[line.to_bus]:
                yield ("lines", index), f"{line.label} joins buses of different base_kv; that takes a transformer"
        for index, transformer in enumerate(self.transformers):
            if {transformer.from_bus, transformer.to_bus} & dc:
                yield ("transformers", index), "a transformer cannot stand on a DC bus"
        for index, converter in enumerate(self.converters):
            if converter.dc_bus not in dc or converter.ac_bus in dc:
                yield ("converters", index), "dc_bus must be listed in buses with dc: true, and ac_bus must not"
