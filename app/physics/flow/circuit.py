"""A network as arrays in per unit, seen from a root bus.

A zone is a set of buses joined by lines and transformers. Every zone but the root's is held at 1 pu by the first
converter that leads into it, which carries whatever the zone needs. A DC zone is solved as AC with no reactance.
"""

from collections import Counter, deque
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from app.model.network import Bus, Line, Network
from app.model.series import Flags, Floats, Ints


class Branches(NamedTuple):
    """Lines, then transformers."""

    start: Ints
    end: Ints
    r_pu: Floats
    x_pu: Floats
    charging_pu: Floats
    """The susceptance at each end."""


class Converters(NamedTuple):
    ac_bus: Ints
    dc_bus: Ints
    efficiency: Floats
    held_bus: Ints
    """The end whose voltage it holds, or -1 for a converter that follows a set power."""


class SpanningTree(NamedTuple):
    """A spanning tree. The root comes first in `order`, and every other bus after its parent."""

    order: Ints
    parent: Ints
    link: Ints
    """The line, transformer or converter from the parent."""
    zone: Ints
    """The bus at which the walk entered each bus's zone."""


@dataclass(frozen=True, eq=False)
class Circuit:
    nominal_hz: float
    bus_ids: tuple[str, ...]
    bus_index: dict[str, int]
    root: int
    is_dc: Flags
    min_pu: Floats
    max_pu: Floats
    shunt_kw: Floats
    shunt_kvar: Floats
    """Made at 1 pu and nominal frequency, by capacitors and by the lines' charging."""
    branches: Branches
    taps: Floats
    converters: Converters
    branch_labels: tuple[str, ...]
    """Lines, transformers and converters."""
    limit_kva: Floats
    """Each one's rating; for a line, what `max_a` carries at 1 pu."""
    walk: SpanningTree

    @property
    def bus_count(self) -> int:
        return len(self.bus_ids)

    @property
    def line_count(self) -> int:
        return len(self.branches.start) - len(self.taps)

    @property
    def is_radial_feeder(self) -> bool:
        """Nothing but lines, and no loop."""
        return self.line_count == len(self.branch_labels) == self.bus_count - 1

    @cached_property
    def limited(self) -> Ints:
        """The lines, transformers and converters that have a limit."""
        return np.flatnonzero(np.isfinite(self.limit_kva))

    @cached_property
    def in_root_zone(self) -> Flags:
        return np.equal(self.walk.zone, self.root)

    @cached_property
    def on_root_ac(self) -> Flags:
        """The buses whose reactive power has to balance among an island's units."""
        return self.in_root_zone & ~self.is_dc


@lru_cache(maxsize=64)
def build_circuit(network: Network, root: str, nominal_hz: float) -> Circuit:
    bus_ids = network.bus_ids
    index = {bus_id: position for position, bus_id in enumerate(bus_ids)}
    listed = {bus.id: bus for bus in network.buses}
    buses = [listed.get(bus_id) or Bus(id=bus_id) for bus_id in bus_ids]
    ends = np.array([(index[one], index[other]) for one, other in network.links], dtype=np.int64).reshape(-1, 2)
    lines = [_line_pu(line, buses[index[line.from_bus]], network.base_kv) for line in network.lines]
    transformers = [(t.r_pu / t.rated_kva, t.x_pu / t.rated_kva, 0.0, t.rated_kva) for t in network.transformers]
    r_pu, x_pu, charging_pu, limit_kva = np.array([*lines, *transformers]).reshape(-1, 4).T.copy()
    start, end = ends[: len(r_pu)].T.copy()
    walk = _walk(len(buses), ends, len(r_pu), index[root])
    charging_kvar = np.bincount(np.r_[start, end], np.r_[charging_pu, charging_pu], len(buses))
    return Circuit(
        nominal_hz=nominal_hz,
        bus_ids=bus_ids,
        bus_index=index,
        root=index[root],
        is_dc=np.array([bus.dc for bus in buses]),
        min_pu=np.array([bus.min_voltage_pu or network.min_voltage_pu for bus in buses]),
        max_pu=np.array([bus.max_voltage_pu or network.max_voltage_pu for bus in buses]),
        shunt_kw=np.array([bus.shunt_kw for bus in buses], dtype=float),
        shunt_kvar=np.array([0.0 if bus.dc else bus.shunt_kvar for bus in buses], dtype=float) + charging_kvar,
        branches=Branches(start, end, r_pu, x_pu, charging_pu),
        taps=np.array([transformer.tap for transformer in network.transformers], dtype=float),
        converters=_converters(network, ends[len(r_pu) :], len(r_pu), walk),
        branch_labels=_labels(network),
        limit_kva=np.r_[limit_kva, [converter.rated_kva for converter in network.converters]],
        walk=walk,
    )


def _line_pu(line: Line, bus: Bus, default_kv: float) -> tuple[float, float, float, float]:
    """Resistance, reactance, charging at each end, and the limit."""
    base_kv = bus.base_kv or default_kv
    base_ohm = 1000 * base_kv**2
    if bus.dc:
        return line.r_ohm / base_ohm, 0.0, 0.0, base_kv * (line.max_a or inf)
    limit_kva = sqrt(3) * base_kv * (line.max_a or inf)
    return line.r_ohm / base_ohm, line.x_ohm / base_ohm, line.b_siemens * base_ohm / 2, limit_kva


def _labels(network: Network) -> tuple[str, ...]:
    """Parallel lines with no id would share a label, so repeats are numbered."""
    named = [part.id for part in network.transformers] + [part.id for part in network.converters]
    seen = Counter(named)
    labels = []
    for line in network.lines:
        seen[line.label] += 1
        labels.append(line.label if seen[line.label] == 1 else f"{line.label} ({seen[line.label]})")
    return (*labels, *named)


def _walk(bus_count: int, ends: Ints, branch_count: int, root: int) -> SpanningTree:
    """Breadth first, crossing a converter only when the zones reached so far are complete."""
    links: list[list[tuple[int, int]]] = [[] for _ in range(bus_count)]
    for link, (one, other) in enumerate(ends.tolist()):
        links[one].append((link, other))
        links[other].append((link, one))
    parent, via, zone = np.full((3, bus_count), -1, dtype=np.int64)
    order: list[int] = []
    within: deque[tuple[int, int, int]] = deque()
    across = [(-1, -1, root)]
    while within or across:
        entering = not within
        link, source, bus = across.pop(across.index(min(across))) if entering else within.popleft()
        if zone[bus] >= 0:
            continue
        parent[bus], via[bus], zone[bus] = source, link, bus if entering else zone[source]
        order.append(bus)
        for onward, neighbour in links[bus]:
            (within if onward < branch_count else across).append((onward, bus, neighbour))
    return SpanningTree(np.array(order, dtype=np.int64), parent, via, zone)


def _converters(network: Network, ends: Ints, first_link: int, walk: SpanningTree) -> Converters:
    held_bus = np.full(len(ends), -1, dtype=np.int64)
    entries = np.flatnonzero(walk.link >= first_link)
    held_bus[walk.link[entries] - first_link] = entries
    efficiency = np.array([converter.efficiency for converter in network.converters], dtype=float)
    return Converters(ends[:, 0].copy(), ends[:, 1].copy(), efficiency, held_bus)
