"""The network made linear around some steps' values, by differences within one batch of flows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.model.series import Flags, Floats, Ints
from app.physics.flow.arrays import Flows
from app.physics.flow.circuit import Circuit
from app.planning.network.variables import Variables

NUDGE = 1e-4
"""The difference step, as a share of each variable's scale."""
FACETS = np.exp(-1j * np.radians([0, 4, -4, 12, -12, 30, -30, 60, -60, 90, -90, 135, -135, 180]))
"""A limit on apparent power is a circle. These tangents stand in for it, closest together at the present flow."""
_CELLS_AT_ONCE = 400_000


class Sensitivity(NamedTuple):
    """Quantities [step, quantity], and their change [step, quantity, variable] for a move of one `scale`."""

    value: NDArray[Any]
    slope: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Linearised:
    flows: Flows
    """For each step, its own flow and then one for each variable."""
    width: int

    @property
    def solved(self) -> Flags:
        return np.asarray(self.flows.solved.reshape(-1, self.width).all(axis=1))

    def of(self, quantity: NDArray[Any]) -> Sensitivity:
        """`quantity` is [row, flow], or one row."""
        steps = len(self.flows.status) // self.width
        by_step = quantity.reshape(quantity.size // (steps * self.width), steps, self.width).transpose(1, 0, 2)
        return Sensitivity(by_step[:, :, 0], (by_step[:, :, 1:] - by_step[:, :, :1]) * (1 / NUDGE))

    @cached_property
    def burden(self) -> Sensitivity:
        """Each limited branch's flow over its limit, at the end where that is larger."""
        limited = self.flows.circuit.limited
        if not len(limited):
            return self.of(np.zeros((0, len(self.flows.status)), dtype=complex))
        start, end = (self.of(ends[limited]) for ends in self.flows.burden)
        at_start = np.abs(start.value) >= np.abs(end.value)
        slope = np.where(at_start[:, :, None], start.slope, end.slope)
        return Sensitivity(np.where(at_start, start.value, end.value), slope)

    @cached_property
    def limits(self) -> Sensitivity:
        """At most 0 where a limit holds: each bus's lowest voltage, each bus's highest, each branch's facets."""
        circuit, voltage, burden = self.flows.circuit, self.of(self.flows.voltage_pu), self.burden
        turns = np.exp(-1j * np.angle(burden.value))[:, :, None] * FACETS
        steps, rows = len(turns), turns.shape[1] * len(FACETS)
        loading = (burden.value[:, :, None] * turns).real.reshape(steps, rows)
        slope = (burden.slope[:, :, None] * turns[:, :, :, None]).real.reshape(steps, rows, self.width - 1)
        return Sensitivity(
            np.hstack([circuit.min_pu - voltage.value, voltage.value - circuit.max_pu, loading - 1]),
            np.hstack([-voltage.slope, voltage.slope, slope]),
        )


def linearise(variables: Variables, values: Floats, varied: Ints) -> Linearised:
    width = len(varied) + 1
    nudged = np.repeat(values[:, :, None], width, axis=2)
    nudged[varied, :, np.arange(1, width)] += NUDGE * variables.scale[varied, None]
    return Linearised(variables.flows(nudged.reshape(len(values), -1)), width)


def limit_kinds(circuit: Circuit) -> Ints:
    """For each row of `limits`: 0 for a lowest voltage, 1 for a highest, 2 for a branch."""
    return np.repeat([0, 1, 2], [circuit.bus_count, circuit.bus_count, len(circuit.limited) * len(FACETS)])


def describe_limit(circuit: Circuit, row: int) -> str:
    """Ends the sentence "to keep ..."."""
    kind, bus = divmod(row, circuit.bus_count)
    if kind < 2:
        side, limit = ("above", circuit.min_pu) if kind == 0 else ("below", circuit.max_pu)
        return f"bus {circuit.bus_ids[bus]} {side} {limit[bus]:g} pu"
    branch = circuit.limited[(row - 2 * circuit.bus_count) // len(FACETS)]
    return f"{circuit.branch_labels[branch]} within its rating"


def in_batches(variables: Variables, steps: Ints) -> Iterator[Ints]:
    """Few enough steps at a time that their slopes take little memory."""
    size = max(1, _CELLS_AT_ONCE // (len(limit_kinds(variables.circuit)) * len(variables.points)))
    return (steps[first : first + size] for first in range(0, len(steps), size))
