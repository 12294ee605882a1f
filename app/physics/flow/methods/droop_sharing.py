"""The update stage of the droop flow (Kreishan and Zobaa 2023, doi 10.3390/en16104257).

The network stage treats the root as a slack. This stage hands what that slack supplied to the units, along their
droop lines. The paper moves each unit's reactive power on its own, which diverges on stiff droop unless the damping is
searched for. Here all are solved together with the network's linear response, and damping is only a safeguard.
"""

from typing import NamedTuple

import numpy as np

from app.kernels import kernel
from app.model.series import Flags, Floats, Ints
from app.physics.flow.arrays import Block, DroopUnits

_SLACK_KW = 1e-7
_SLACK_PU = 1e-12
_LEAST_DAMPING = 0.1


class Shares(NamedTuple):
    """The units' state in each scenario of a block."""

    kw: Floats
    kvar: Floats
    at_limit: Ints
    """-1 at `min_kvar`, 1 at `max_kvar`, 0 on the droop line."""
    damping: Floats
    error: Floats
    """The size of the last update, in per unit of voltage or as a share of `scale_kva`."""
    scale_kva: Floats


class Workspace(NamedTuple):
    """Rows are the units, and then the root."""

    system: Floats
    moves: Floats
    drift: Floats
    """Each unit's voltage and the root's kvar, once real power has moved."""
    anchored: Flags
    """Whether any unit of the root's zone is on its voltage droop line."""
    switched: Flags
    """Whether a unit has met or left a limit since the moves were found."""
    moved_kw: Floats

    @classmethod
    def sized(cls, units: int, scenarios: int) -> "Workspace":
        moves, drift = np.empty((2, units + 1, scenarios))
        system = np.empty((units + 1, units + 2, scenarios))
        anchored, switched = np.empty((2, scenarios), dtype=bool)
        return cls(system, moves, drift, anchored, switched, np.empty(scenarios))


@kernel
def share(
    units: DroopUnits, holds_root: Flags, response: Floats, block: Block, shares: Shares, work: Workspace, hz: float
) -> None:
    """One update of every scenario. `hz` is the nominal frequency; `holds_root` marks the units in the root's zone.

    `response` has a row for each unit's voltage and one for the root's kvar, and a column for each unit's kW, one for
    each unit's kvar and one for the root's voltage.
    """
    _find_frequency(units, block, hz)
    _move_kw(units, response, block, shares, work, hz)
    for _ in range(4 * len(units.bus) + 9):  # odd, so that a unit on the very edge of a limit tries both sides in turn
        _fill_system(units, holds_root, response, shares, work)
        _eliminate(work.system, work.moves)
        if not _switch_limits(units, holds_root, response, shares, work):
            break
    _move_kvar(units, block, shares, work)


@kernel
def _find_frequency(units: DroopUnits, block: Block, nominal_hz: float) -> None:
    """Follow the piecewise-linear droop curves, breakpoint by breakpoint, until the units replace the slack's kW."""
    set_kw, gains, min_kw, max_kw = units.kw, units.hz_per_kw, units.min_kw, units.max_kw
    for s in range(len(block.root_kw)):
        sign = 1.0 if block.root_kw[s] > 0 else -1.0
        missing_kw, at_hz = abs(block.root_kw[s]), sign * nominal_hz * (1 - block.frequency_pu[s])
        for _ in range(2 * len(gains) + 1):
            kw_per_hz, corner_hz = 0.0, np.inf
            for unit in range(len(gains)):
                low = sign * (min_kw[unit, s] - set_kw[unit, s]) * gains[unit, s]
                high = sign * (max_kw[unit, s] - set_kw[unit, s]) * gains[unit, s]
                enters, leaves = min(low, high), max(low, high)
                if at_hz < enters < leaves:
                    corner_hz = min(corner_hz, enters)
                elif enters <= at_hz < leaves:
                    kw_per_hz += 1 / gains[unit, s]
                    corner_hz = min(corner_hz, leaves)
            if kw_per_hz > 0 and missing_kw <= kw_per_hz * (corner_hz - at_hz):
                at_hz += missing_kw / kw_per_hz
                break
            if corner_hz == np.inf or missing_kw < _SLACK_KW:
                break
            missing_kw -= kw_per_hz * (corner_hz - at_hz)
            at_hz = corner_hz
        block.frequency_pu[s] = 1 - sign * at_hz / nominal_hz


@kernel
def _move_kw(units: DroopUnits, response: Floats, block: Block, shares: Shares, work: Workspace, hz: float) -> None:
    count, size = units.kw.shape
    moves, drift = work.moves, work.drift
    for s in range(size):
        work.moved_kw[s], drift[count, s] = 0.0, block.root_kvar[s]
    for unit, bus in enumerate(units.bus):
        for s in range(size):
            on_line = units.kw[unit, s] + hz * (1 - block.frequency_pu[s]) / units.hz_per_kw[unit, s]
            moves[unit, s] = min(max(on_line, units.min_kw[unit, s]), units.max_kw[unit, s]) - shares.kw[unit, s]
        for s in range(size):
            shares.kw[unit, s] += moves[unit, s]
            block.kw[bus, s] += moves[unit, s]
            work.moved_kw[s] += abs(moves[unit, s])
            drift[unit, s] = np.sqrt(block.real_pu[bus, s] ** 2 + block.imaginary_pu[bus, s] ** 2)
    for row in range(count + 1):
        for unit in range(count):
            for s in range(size):
                drift[row, s] += response[row, unit, s] * moves[unit, s]


@kernel
def _fill_system(units: DroopUnits, holds_root: Flags, response: Floats, shares: Shares, work: Workspace) -> None:
    """Equations for the moves of each unit's kvar and of the root's voltage; the last column is the right side."""
    count, size = units.kw.shape
    system, drift, anchored, side = work.system, work.drift, work.anchored, shares.at_limit
    for s in range(size):
        anchored[s] = False
    for row in range(count):
        for column in range(count + 1):
            for s in range(size):
                system[row, column, s] = response[row, count + column, s] * (side[row, s] == 0)
        for s in range(size):
            gain, kvar, free = units.pu_per_kvar[row, s], shares.kvar[row, s], side[row, s] == 0
            off_line_pu = units.voltage_pu[row, s] - drift[row, s] - gain * (kvar - units.kvar[row, s])
            limit = units.max_kvar[row, s] if side[row, s] > 0 else units.min_kvar[row, s]
            system[row, row, s] += gain if free else 1.0
            system[row, count + 1, s] = off_line_pu if free else limit - kvar
            anchored[s] |= free & holds_root[row]
    for column in range(count + 1):
        for s in range(size):
            system[count, column, s] = response[count, count + column, s] * anchored[s]
    for s in range(size):
        system[count, count, s] += 1.0 - anchored[s]
        system[count, count + 1, s] = -drift[count, s] * anchored[s]


@kernel
def _eliminate(system: Floats, solution: Floats) -> None:
    """Gauss-Jordan elimination. The units' block is positive definite, so it needs no pivoting."""
    count, size = solution.shape
    for pivot in range(count):
        inverse = solution[pivot]
        for s in range(size):
            inverse[s] = 1.0 / system[pivot, pivot, s]
        for column in range(pivot + 1, count + 1):
            own = system[pivot, column]
            for s in range(size):
                own[s] *= inverse[s]
            for row in range(count):
                factor, other = system[row, pivot], system[row, column]
                for s in range(size if row != pivot else 0):
                    other[s] -= factor[s] * own[s]
    for row in range(count):
        for s in range(size):
            solution[row, s] = system[row, count, s]


@kernel
def _switch_limits(units: DroopUnits, holds_root: Flags, response: Floats, shares: Shares, work: Workspace) -> bool:
    """In each scenario, put the first unit that is beyond a limit on it, or free the first that would leave one.

    With no unit on its droop line, voltage falls on a shortage of kvar and rises on a surplus. The unit freed is the
    one whose droop line it meets first.
    """
    count, size = units.kw.shape
    moves, at_limit, any_switched = work.moves, shares.at_limit, False
    for s in range(size):
        chosen, new_side, nearest = -1, 0, np.inf
        for unit in range(count):
            kvar, side = shares.kvar[unit, s] + moves[unit, s], at_limit[unit, s]
            low, high = units.min_kvar[unit, s], units.max_kvar[unit, s]
            if side == 0 and (kvar > high + _SLACK_KW or kvar < low - _SLACK_KW):
                chosen, new_side = unit, 1 if kvar > high else -1
                break
            if side == 0 or low == high:
                continue
            voltage_pu, missing_kvar = work.drift[unit, s], work.drift[count, s]
            for column in range(count + 1):
                voltage_pu += response[unit, count + column, s] * moves[column, s]
                missing_kvar += response[count, count + column, s] * moves[column, s]
            on_line_pu = units.voltage_pu[unit, s] - units.pu_per_kvar[unit, s] * (kvar - units.kvar[unit, s])
            pressed_pu = side * (on_line_pu - voltage_pu)
            if holds_root[unit] and not work.anchored[s]:
                if side * missing_kvar < -_SLACK_PU and pressed_pu < nearest:
                    chosen, nearest = unit, pressed_pu
            elif pressed_pu < -_SLACK_PU:
                chosen = unit
                break
        work.switched[s] = chosen >= 0
        if chosen >= 0:
            at_limit[chosen, s], any_switched = new_side, True
    return any_switched


@kernel
def _move_kvar(units: DroopUnits, block: Block, shares: Shares, work: Workspace) -> None:
    """Damped more whenever the update has grown since the last one, and less again while it shrinks."""
    count, size = units.kw.shape
    moves, moved, damping = work.moves, work.moved_kw, shares.damping
    for unit in range(count):
        for s in range(size):
            moved[s] += abs(moves[unit, s])
    for s in range(size):
        error = block.change_pu[s] + abs(moves[count, s]) + moved[s] / shares.scale_kva[s] + work.switched[s]
        damping[s] = max(_LEAST_DAMPING, min(1.0, damping[s] * (1.25 if error < shares.error[s] else 0.5)))
        block.root_pu[s] += damping[s] * moves[count, s]
        shares.error[s] = error
    for unit, bus in enumerate(units.bus):
        for s in range(size):
            shares.kvar[unit, s] += damping[s] * moves[unit, s]
            block.kvar[bus, s] += damping[s] * moves[unit, s]
