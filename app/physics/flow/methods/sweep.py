"""The backward/forward sweep of a radial feeder. Every inner loop runs over scenarios, so that it vectorises."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from app.kernels import kernel
from app.model.series import Floats, Ints
from app.physics.flow.arrays import Block
from app.physics.flow.circuit import Circuit


class Feeder(NamedTuple):
    """By bus. The impedance is that of the line from the bus's parent."""

    order: Ints
    parent: Ints
    r_pu: Floats
    x_pu: Floats
    shunt_kw: Floats
    shunt_kvar: Floats


class Sweep:
    """Iterates on one block of scenarios."""

    def __init__(self, circuit: Circuit, block: Block) -> None:
        self._circuit = circuit
        self._feeder = _feeder(circuit)
        self._block = block
        self._currents = np.empty((2, *block.kw.shape))

    def solve(self, tolerance: float, iterations: int) -> None:
        _sweep(self._feeder, self._block, self._currents, tolerance, iterations)

    def advance(self, unit_buses: tuple[int, ...]) -> Floats:
        """One iteration. Returns the network's sensitivities to the units, as `droop_sharing.share` takes them."""
        _sweep(self._feeder, self._block, self._currents, 0.0, 1)
        return _response(self._circuit, unit_buses, len(self._block.root_pu))


@lru_cache(maxsize=64)
def _feeder(circuit: Circuit) -> Feeder:
    walk = circuit.walk
    r_pu, x_pu = (np.append(values, 0.0)[walk.link] for values in (circuit.branches.r_pu, circuit.branches.x_pu))
    return Feeder(walk.order, walk.parent, r_pu, x_pu, circuit.shunt_kw, circuit.shunt_kvar)


@lru_cache(maxsize=16)
def _response(circuit: Circuit, unit_buses: tuple[int, ...], scenarios: int) -> Floats:
    """Near 1 pu, power at one bus raises the voltage at another by the impedance that their paths to the root share."""
    feeder, count = _feeder(circuit), len(unit_buses)
    on_path = np.zeros((count, circuit.bus_count))
    for unit, bus in enumerate(unit_buses):
        while bus != circuit.root:
            on_path[unit, bus] = 1
            bus = feeder.parent[bus]
    voltages = np.c_[on_path * feeder.r_pu @ on_path.T, on_path * feeder.x_pu @ on_path.T, np.ones(count)]
    root_kvar = np.r_[np.zeros(count), -np.ones(count), -2 * circuit.shunt_kvar.sum()]
    return np.repeat(np.vstack([voltages, root_kvar])[:, :, None], scenarios, axis=2)


@kernel
def _sweep(feeder: Feeder, block: Block, currents: Floats, tolerance: float, iterations: int) -> None:
    real_a, imaginary_a = currents[0], currents[1]
    root, change = feeder.order[0], block.change_pu
    for _ in range(iterations):
        _inject(feeder, block, real_a, imaginary_a)
        _gather(feeder, real_a)
        _gather(feeder, imaginary_a)
        _drop(feeder, block, real_a, imaginary_a)
        unsettled = 0
        for s in range(len(change)):
            block.root_kw[s] = -block.root_pu[s] * real_a[root, s]
            block.root_kvar[s] = block.root_pu[s] * imaginary_a[root, s]
            change[s] = np.sqrt(change[s])
            unsettled += change[s] > tolerance
        if unsettled == 0:
            break


@kernel
def _inject(feeder: Feeder, block: Block, real_a: Floats, imaginary_a: Floats) -> None:
    """The current into each bus at its present voltage."""
    kw, kvar, real, imaginary, frequency = block.kw, block.kvar, block.real_pu, block.imaginary_pu, block.frequency_pu
    for bus in range(kw.shape[0]):
        shunt_kw, shunt_kvar = feeder.shunt_kw[bus], feeder.shunt_kvar[bus]
        for s in range(kw.shape[1]):
            e, f = real[bus, s], imaginary[bus, s]
            inverse = 1.0 / (e * e + f * f)
            g = kw[bus, s] * inverse - shunt_kw
            b = kvar[bus, s] * inverse + shunt_kvar * frequency[s]
            real_a[bus, s] = g * e + b * f
            imaginary_a[bus, s] = g * f - b * e


@kernel
def _gather(feeder: Feeder, current: Floats) -> None:
    """Backward: each bus's current becomes the sum over all that hangs from it."""
    for position in range(len(feeder.order) - 1, 0, -1):
        bus = feeder.order[position]
        own, above = current[bus], current[feeder.parent[bus]]
        for s in range(len(own)):
            above[s] += own[s]


@kernel
def _drop(feeder: Feeder, block: Block, real_a: Floats, imaginary_a: Floats) -> None:
    """Forward: each voltage from its parent's. Leaves the square of the largest move in `change_pu`."""
    real, imaginary, frequency, change = block.real_pu, block.imaginary_pu, block.frequency_pu, block.change_pu
    root = feeder.order[0]
    for s in range(len(change)):
        change[s] = (block.root_pu[s] - real[root, s]) ** 2
        real[root, s] = block.root_pu[s]
    for bus in feeder.order[1:]:
        r, nominal_x, parent = feeder.r_pu[bus], feeder.x_pu[bus], feeder.parent[bus]
        own_e, own_f, above_e, above_f = real[bus], imaginary[bus], real[parent], imaginary[parent]
        for s in range(len(change)):
            x = nominal_x * frequency[s]
            e = above_e[s] + r * real_a[bus, s] - x * imaginary_a[bus, s]
            f = above_f[s] + r * imaginary_a[bus, s] + x * real_a[bus, s]
            moved = (e - own_e[s]) ** 2 + (f - own_f[s]) ** 2
            change[s] = change[s] if moved <= change[s] else moved
            own_e[s], own_f[s] = e, f
