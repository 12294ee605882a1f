"""Newton-Raphson in polar form, for meshed networks, transformers and converters.

A bus's two unknowns are its angle and the relative change of its voltage. At the root, and at a bus that a converter
holds, the voltage is given, and the unknowns are the real and reactive power fed in there.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from app.kernels import kernel
from app.model.series import Flags, Floats, Ints
from app.physics.flow.arrays import Block
from app.physics.flow.circuit import Branches, Circuit
from app.physics.flow.methods.block_lu import Elimination, plan_elimination, solve_blocks

MAX_ITERATIONS = 20
"""Newton's method settles in about five iterations or not at all."""
_LARGEST_STEP = 0.4
"""In radians and per unit. Shortening a wild step keeps the iteration away from the low-voltage solution."""


class Pattern(NamedTuple):
    """Where the network's parts stand in the Jacobian."""

    forward: Ints
    """Each branch's slot (start, end)."""
    backward: Ints
    is_held: Flags
    feeding_bus: Ints
    """For a bus that a converter holds, the converter's other end; else -1."""
    feeding_slot: Ints
    efficiency: Floats
    shunt_kw: Floats
    shunt_kvar: Floats


class Newton:
    """Iterates on one block of scenarios."""

    def __init__(self, circuit: Circuit, block: Block, taps: Floats) -> None:
        self._circuit = circuit
        self._block = block
        self._pattern, self._elimination, slot_count = _analyse(circuit)
        count = len(block.root_pu)
        self._ratios = np.vstack([np.ones((circuit.line_count, count)), taps])
        self._matrix = np.empty((slot_count, 2, 2, count))
        self._in_root_zone = circuit.in_root_zone
        self.held = np.zeros((circuit.bus_count, 2, count))
        """The kW and kvar fed in at each held bus."""

    def solve(self, tolerance: float, iterations: int) -> None:
        for _ in range(min(iterations, MAX_ITERATIONS)):
            self._step(self._linearise(1))
            if not (self._block.change_pu > tolerance).any():
                break

    def advance(self, unit_buses: tuple[int, ...]) -> Floats:
        """One iteration. Returns the network's sensitivities to the units, as `droop_sharing.share` takes them."""
        block, root, zone = self._block, self._circuit.root, self._in_root_zone
        buses, count = np.array(unit_buses), len(unit_buses)
        rise = block.root_pu / block.real_pu[root]
        block.real_pu[zone] *= rise
        block.imaginary_pu[zone] *= rise
        sides = self._linearise(2 * count + 2)
        sides[buses, 0, 1 + np.arange(count)] = 1
        sides[buses, 1, 1 + count + np.arange(count)] = 1
        # Raising a whole zone's voltages by a share raises the power that each bus sends out by twice that share.
        sides[zone, 0, -1] = -2 * (block.kw + self.held[:, 0])[zone] / block.root_pu
        sides[zone, 1, -1] = -2 * (block.kvar + self.held[:, 1])[zone] / block.root_pu
        self._step(sides)
        relative = sides[buses, 1, 1:] * ~self._pattern.is_held[buses, None, None]
        relative[:, -1] += zone[buses, None] / block.root_pu
        voltage_pu = np.hypot(block.real_pu[buses], block.imaginary_pu[buses])
        return np.ascontiguousarray(np.concatenate([relative * voltage_pu[:, None], sides[None, root, 1, 1:]]))

    def _linearise(self, columns: int) -> Floats:
        """Fill the Jacobian, and return right-hand sides whose first column is the mismatch."""
        sides = np.zeros((self._circuit.bus_count, 2, columns, len(self._block.root_pu)))
        self._matrix.fill(0.0)
        _add_branches(self._circuit.branches, self._pattern, self._ratios, self._block, self._matrix, sides)
        _add_buses(self._pattern, self._block, self.held, self._matrix, sides)
        return sides

    def _step(self, sides: Floats) -> None:
        solve_blocks(self._elimination, self._matrix, sides)
        _move(self._pattern.is_held, sides, self._block, self.held)
        self._block.root_kw[:], self._block.root_kvar[:] = self.held[self._circuit.root]


class RegulatedNewton(Newton):
    """With buses whose voltage is regulated by reactive power (PV buses): that voltage replaces their kvar balance."""

    def __init__(self, circuit: Circuit, block: Block, taps: Floats, regulated_pu: Mapping[int, float]) -> None:
        super().__init__(circuit, block, taps)
        self._buses, self._goal_pu = list(regulated_pu), np.array(list(regulated_pu.values()))[:, None]
        at_start, at_end = (np.isin(ends, self._buses) for ends in (circuit.branches.start, circuit.branches.end))
        self._row_slots = np.r_[self._buses, self._pattern.forward[at_start], self._pattern.backward[at_end]]
        block.real_pu[self._buses] = self._goal_pu

    def missing_kvar(self) -> Floats:
        """What each regulated bus needs on top of its injection."""
        return -super()._linearise(1)[self._buses, 1, 0]

    def _linearise(self, columns: int) -> Floats:
        sides, buses = super()._linearise(columns), self._buses
        self._matrix[self._row_slots, 1] = 0.0
        self._matrix[buses, 1, 1] = 1.0
        sides[buses, 1, 0] = self._goal_pu / np.hypot(self._block.real_pu[buses], self._block.imaginary_pu[buses]) - 1
        return sides


@lru_cache(maxsize=64)
def _analyse(circuit: Circuit) -> tuple[Pattern, Elimination, int]:
    walk, converters = circuit.walk, circuit.converters
    pairs = list(zip(circuit.branches.start.tolist(), circuit.branches.end.tolist(), strict=True))
    holding = converters.held_bus >= 0
    held = converters.held_bus[holding]
    feeds = list(zip(walk.parent[held].tolist(), held.tolist(), strict=True))
    elimination, slots = plan_elimination(circuit.bus_count, pairs + feeds)
    feeding_bus, feeding_slot = np.full((2, circuit.bus_count), -1, dtype=np.int64)
    feeding_bus[held], feeding_slot[held] = walk.parent[held], [slots[feed] for feed in feeds]
    efficiency = np.ones(circuit.bus_count)
    efficiency[held] = converters.efficiency[holding]
    pattern = Pattern(
        forward=np.array([slots[start, end] for start, end in pairs], dtype=np.int64),
        backward=np.array([slots[end, start] for start, end in pairs], dtype=np.int64),
        is_held=walk.zone == np.arange(circuit.bus_count),
        feeding_bus=feeding_bus,
        feeding_slot=feeding_slot,
        efficiency=efficiency,
        shunt_kw=circuit.shunt_kw,
        shunt_kvar=circuit.shunt_kvar,
    )
    return pattern, elimination, len(slots)


@kernel
def _add_branches(
    branches: Branches, pattern: Pattern, ratios: Floats, block: Block, matrix: Floats, sides: Floats
) -> None:
    """The power that each end of each branch sends out, and its derivatives."""
    real, imaginary = block.real_pu, block.imaginary_pu
    for side in range(2 * len(branches.start)):
        branch, at_start = side // 2, side % 2 == 0
        start, end = branches.start[branch], branches.end[branch]
        near, far = (start, end) if at_start else (end, start)
        slot = pattern.forward[branch] if at_start else pattern.backward[branch]
        near_moves, far_moves = 1.0 - pattern.is_held[near], 1.0 - pattern.is_held[far]
        r, nominal_x = branches.r_pu[branch], branches.x_pu[branch]
        for s in range(real.shape[1]):
            x = nominal_x * block.frequency_pu[s]
            admittance = complex(r, x) * (1.0 / (r * r + x * x))  # conjugated, as power needs it
            behind_tap = complex(real[start, s], imaginary[start, s]) * (1.0 / ratios[branch, s])
            at_end = complex(real[end, s], imaginary[end, s])
            own, other = (behind_tap, at_end) if at_start else (at_end, behind_tap)
            sent = own * (own - other).conjugate() * admittance
            mutual = -own * other.conjugate() * admittance
            sides[near, 0, 0, s] -= sent.real
            sides[near, 1, 0, s] -= sent.imag
            matrix[near, 0, 0, s] -= near_moves * mutual.imag
            matrix[near, 1, 0, s] += near_moves * mutual.real
            matrix[near, 0, 1, s] += near_moves * (2 * sent.real - mutual.real)
            matrix[near, 1, 1, s] += near_moves * (2 * sent.imag - mutual.imag)
            matrix[slot, 0, 0, s] += far_moves * mutual.imag
            matrix[slot, 1, 0, s] -= far_moves * mutual.real
            matrix[slot, 0, 1, s] += far_moves * mutual.real
            matrix[slot, 1, 1, s] += far_moves * mutual.imag


@kernel
def _add_buses(pattern: Pattern, block: Block, held: Floats, matrix: Floats, sides: Floats) -> None:
    """Injections, shunts, and what holds a bus."""
    for bus in range(len(pattern.is_held)):
        feeding, efficiency = pattern.feeding_bus[bus], pattern.efficiency[bus]
        for s in range(held.shape[2]):
            square = block.real_pu[bus, s] ** 2 + block.imaginary_pu[bus, s] ** 2
            drawn_kw = pattern.shunt_kw[bus] * square
            made_kvar = pattern.shunt_kvar[bus] * block.frequency_pu[s] * square
            sides[bus, 0, 0, s] += block.kw[bus, s] + held[bus, 0, s] - drawn_kw
            sides[bus, 1, 0, s] += block.kvar[bus, s] + held[bus, 1, s] + made_kvar
            if pattern.is_held[bus]:
                matrix[bus, 0, 0, s] = matrix[bus, 1, 1, s] = -1.0
            else:
                matrix[bus, 0, 1, s] += 2 * drawn_kw
                matrix[bus, 1, 1, s] -= 2 * made_kvar
            if feeding >= 0:
                taken_per_kw = 1 / efficiency if held[bus, 0, s] > 0 else efficiency
                sides[feeding, 0, 0, s] -= taken_per_kw * held[bus, 0, s]
                matrix[pattern.feeding_slot[bus], 0, 0, s] += taken_per_kw


@kernel
def _move(is_held: Flags, steps: Floats, block: Block, held: Floats) -> None:
    real, imaginary = block.real_pu, block.imaginary_pu
    for s in range(held.shape[2]):
        largest = 0.0
        for bus in range(len(is_held)):
            size = abs(steps[bus, 0, 0, s]) + abs(steps[bus, 1, 0, s])
            if is_held[bus]:
                size /= 1e3 + abs(held[bus, 0, s] + steps[bus, 0, 0, s]) + abs(held[bus, 1, s] + steps[bus, 1, 0, s])
                size = min(size, _LARGEST_STEP)
            largest = largest if size <= largest else size
        block.change_pu[s] = largest
        share = _LARGEST_STEP / max(largest, _LARGEST_STEP)
        for bus in range(len(is_held)):
            first, second = share * steps[bus, 0, 0, s], share * steps[bus, 1, 0, s]
            if is_held[bus]:
                held[bus, 0, s] += first
                held[bus, 1, s] += second
            else:
                turn = complex(1 - first * first / 4, first) * ((1 + second) / (1 + first * first / 4))
                moved = complex(real[bus, s], imaginary[bus, s]) * turn
                real[bus, s], imaginary[bus, s] = moved.real, moved.imag
