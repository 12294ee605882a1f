"""What goes into a batch of power flows and what comes out. The last axis of every array is the scenario."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.model.series import Flags, Floats, Ints
from app.physics.flow.circuit import Circuit
from app.physics.flow.status import FlowStatus

Phasors = NDArray[np.complex128]


class DroopUnits(NamedTuple):
    """Units that share an island's load. Each field but `bus` is [unit, scenario] or [unit, 1].

    A unit gives `kw + (nominal - f) / hz_per_kw` and `kvar + (voltage_pu - V) / pu_per_kvar`, within its limits.
    Gains are positive and finite. Limits may be infinite, and are all zero for a unit that is off line.
    """

    bus: Ints
    kw: Floats
    kvar: Floats
    voltage_pu: Floats
    hz_per_kw: Floats
    pu_per_kvar: Floats
    min_kw: Floats
    max_kw: Floats
    min_kvar: Floats
    max_kvar: Floats


class FlowSettings(NamedTuple):
    """Tap ratios and converter set-points; by default the site's taps, and idle. Powers are into the AC bus."""

    taps: Floats | None = None
    converter_kw: Floats | None = None
    converter_kvar: Floats | None = None


class Block(NamedTuple):
    """The working state of a few scenarios, which the kernels change in place. The root bus acts as a slack."""

    kw: Floats
    kvar: Floats
    real_pu: Floats
    imaginary_pu: Floats
    root_pu: Floats
    frequency_pu: Floats
    root_kw: Floats
    root_kvar: Floats
    change_pu: Floats
    """How far the last iteration moved any voltage."""


@dataclass(frozen=True, eq=False)
class Flows:
    """Where a scenario is not solved, all but its status and imbalances are NaN."""

    circuit: Circuit
    status: Ints
    real_pu: Floats
    imaginary_pu: Floats
    frequency_hz: Floats
    loss_kw: Floats
    """In lines, transformers, converters and shunts."""
    root_kw: Floats
    root_kvar: Floats
    unit_kw: Floats
    unit_kvar: Floats
    converter_kw: Floats
    converter_kvar: Floats
    taps: Floats
    imbalance_kw: Floats
    """What is missing (or, if negative, left over) with every unit at its limit."""
    imbalance_kvar: Floats

    @property
    def solved(self) -> Flags:
        return np.equal(self.status, int(FlowStatus.SOLVED))

    @cached_property
    def voltage_pu(self) -> Floats:
        return np.sqrt(self.real_pu**2 + self.imaginary_pu**2)

    @cached_property
    def _end_voltages(self) -> tuple[Phasors, Phasors]:
        """At both ends of each branch's impedance, which for a transformer lies behind its tap."""
        phasors = self.real_pu + 1j * self.imaginary_pu
        at_start = phasors[self.circuit.branches.start]
        at_start[self.circuit.line_count :] *= 1 / self.taps
        return at_start, phasors[self.circuit.branches.end]

    @cached_property
    def series_current_pu(self) -> Phasors:
        """Through each line's and transformer's impedance, from its start to its end."""
        branches = self.circuit.branches
        at_start, at_end = self._end_voltages
        r_pu = branches.r_pu[:, None]
        x_pu = branches.x_pu[:, None] * (self.frequency_hz / self.circuit.nominal_hz)
        current: Phasors = (at_start - at_end) * (r_pu - 1j * x_pu) * (1 / (r_pu**2 + x_pu**2))
        return current

    @cached_property
    def burden(self) -> Phasors:
        """[end, branch, scenario]: a line's current, or a transformer's or converter's power, over its limit."""
        circuit, lines = self.circuit, self.circuit.line_count
        voltages = np.stack(self._end_voltages)
        charging = 1j * circuit.branches.charging_pu[:, None] * (self.frequency_hz / circuit.nominal_hz)
        carried = (self.series_current_pu + np.stack([charging, -charging]) * voltages).conj()
        carried[:, lines:] *= voltages[:, lines:]
        converted = np.stack([self.converter_kw + 1j * self.converter_kvar] * 2)
        burden: Phasors = np.concatenate([carried, converted], axis=1) * (1 / circuit.limit_kva[:, None])
        return burden

    @cached_property
    def loading(self) -> Floats:
        """Each branch's share of its limit, at the end where that is higher; 0 where it has none."""
        loading: Floats = np.abs(self.burden).max(axis=0)
        return loading

    def voltages_by_bus(self, scenario: int) -> dict[str, float]:
        return dict(zip(self.circuit.bus_ids, self.voltage_pu[:, scenario].tolist(), strict=True))

    def loadings_by_label(self, scenario: int) -> dict[str, float]:
        """Only the branches that have a limit."""
        labels = self.circuit.branch_labels
        return {labels[branch]: float(self.loading[branch, scenario]) for branch in self.circuit.limited}
