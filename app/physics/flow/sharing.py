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

_SLACK_KVAR = 1e-7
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


@kernel
def share(
    units: DroopUnits, holds_root: Flags, response: Floats, block: Block, shares: Shares, nominal_hz: float, goal: float
) -> int:
    """Update every scenario whose error is above `goal`, and return how many still are.

    `response` has a row for each unit's voltage and one for the root's kvar; a column for each unit's kW, one for each
    unit's kvar and one for the root's voltage; and a last axis of one entry or one for each scenario.
    `holds_root` marks the units in the root's zone.
    """
    count = len(units.bus)
    system, moves, drift = np.empty((count + 1, count + 2)), np.empty(count + 1), np.empty(count + 1)
    unsettled = 0
    for s in range(len(shares.error)):
        if not shares.error[s] > goal:
            continue
        own = min(s, response.shape[2] - 1)
        moved = _share_kw(units, block, shares, nominal_hz, s, moves)
        _predict(units, response, block, s, own, moves, drift)
        for _ in range(4 * count + 8):
            _fill_system(units, holds_root, response, shares, s, own, drift, system)
            _eliminate(system, moves)
            if not _switch_one(units, holds_root, response, shares, s, own, drift, moves):
                break
        for unit in range(count):
            moved += abs(moves[unit])
        error = block.change_pu[s] + abs(moves[count]) + moved / shares.scale_kva[s]
        factor = 1.25 if error < shares.error[s] else 0.5
        damping = shares.damping[s] = max(_LEAST_DAMPING, min(1.0, factor * shares.damping[s]))
        for unit in range(count):
            shares.kvar[unit, s] += damping * moves[unit]
            block.kvar[units.bus[unit], s] += damping * moves[unit]
        block.root_pu[s] += damping * moves[count]
        shares.error[s] = error
        unsettled += error > goal
    return unsettled


@kernel
def _share_kw(units: DroopUnits, block: Block, shares: Shares, nominal_hz: float, s: int, moves: Floats) -> float:
    """Walk the frequency from corner to corner of the droop lines until the units supply what the root did.

    Fills `moves` with each unit's change, and returns their total size.
    """
    count = len(units.bus)
    missing_kw = block.root_kw[s]
    sign = 1.0 if missing_kw > 0 else -1.0
    sag_hz = nominal_hz * (1 - block.frequency_pu[s])
    for _ in range(2 * count + 1):
        kw_per_hz, corner = 0.0, np.inf
        for unit in range(count):
            gain = units.hz_per_kw[unit, s]
            low = sign * (units.min_kw[unit, s] - units.kw[unit, s]) * gain
            high = sign * (units.max_kw[unit, s] - units.kw[unit, s]) * gain
            enters, leaves = min(low, high), max(low, high)
            if sign * sag_hz < enters < leaves:
                corner = min(corner, enters)
            elif enters <= sign * sag_hz < leaves:
                kw_per_hz += 1 / gain
                corner = min(corner, leaves)
        if kw_per_hz > 0 and abs(missing_kw) <= kw_per_hz * (corner - sign * sag_hz):
            sag_hz += missing_kw / kw_per_hz
            break
        if corner == np.inf or missing_kw == 0:
            break
        missing_kw -= kw_per_hz * (sign * corner - sag_hz)
        sag_hz = sign * corner
    block.frequency_pu[s] = 1 - sag_hz / nominal_hz
    moved = 0.0
    for unit in range(count):
        on_line = units.kw[unit, s] + sag_hz / units.hz_per_kw[unit, s]
        moves[unit] = min(max(on_line, units.min_kw[unit, s]), units.max_kw[unit, s]) - shares.kw[unit, s]
        shares.kw[unit, s] += moves[unit]
        block.kw[units.bus[unit], s] += moves[unit]
        moved += abs(moves[unit])
    return moved


@kernel
def _predict(
    units: DroopUnits, response: Floats, block: Block, s: int, own: int, moves_kw: Floats, drift: Floats
) -> None:
    """Each unit's voltage and the root's kvar, once real power has moved."""
    count = len(units.bus)
    for row in range(count + 1):
        if row < count:
            bus = units.bus[row]
            value = np.sqrt(block.real_pu[bus, s] ** 2 + block.imaginary_pu[bus, s] ** 2)
        else:
            value = block.root_kvar[s]
        for unit in range(count):
            value += response[row, unit, own] * moves_kw[unit]
        drift[row] = value


@kernel
def _fill_system(
    units: DroopUnits,
    holds_root: Flags,
    response: Floats,
    shares: Shares,
    s: int,
    own: int,
    drift: Floats,
    system: Floats,
) -> None:
    """Equations for the moves of each unit's kvar and of the root's voltage; the last column is the right side."""
    count = len(units.bus)
    anchored = False
    for row in range(count + 1):
        free = anchored if row == count else shares.at_limit[row, s] == 0
        for column in range(count + 1):
            system[row, column] = response[row, count + column, own] if free else 0.0
        if row == count:
            system[row, row] += 0.0 if free else 1.0
            system[row, count + 1] = -drift[row] if free else 0.0
        elif free:
            anchored |= holds_root[row]
            gain = units.pu_per_kvar[row, s]
            system[row, row] += gain
            off_line_pu = units.voltage_pu[row, s] - drift[row] - gain * (shares.kvar[row, s] - units.kvar[row, s])
            system[row, count + 1] = off_line_pu
        else:
            limit = units.max_kvar[row, s] if shares.at_limit[row, s] > 0 else units.min_kvar[row, s]
            system[row, row] = 1.0
            system[row, count + 1] = limit - shares.kvar[row, s]


@kernel
def _eliminate(system: Floats, solution: Floats) -> None:
    """Gaussian elimination. The units' block is positive definite, so it needs no pivoting."""
    size = len(solution)
    for pivot in range(size):
        inverse = system[pivot, pivot] = 1.0 / system[pivot, pivot]
        for row in range(pivot + 1, size):
            factor = system[row, pivot] * inverse
            for column in range(pivot + 1, size + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(size - 1, -1, -1):
        rest = system[row, size]
        for column in range(row + 1, size):
            rest -= system[row, column] * solution[column]
        solution[row] = rest * system[row, row]


@kernel
def _switch_one(
    units: DroopUnits,
    holds_root: Flags,
    response: Floats,
    shares: Shares,
    s: int,
    own: int,
    drift: Floats,
    moves: Floats,
) -> bool:
    """Put the first unit that is beyond a limit on it, or free the first that would leave one. False if none is."""
    count = len(units.bus)
    missing_kvar, anchored = drift[count], False
    for unit in range(count):
        missing_kvar += response[count, count + unit, own] * moves[unit]
        anchored |= holds_root[unit] and shares.at_limit[unit, s] == 0
    for unit in range(count):
        kvar, side = shares.kvar[unit, s] + moves[unit], shares.at_limit[unit, s]
        low, high = units.min_kvar[unit, s], units.max_kvar[unit, s]
        if side == 0 and (kvar > high + _SLACK_KVAR or kvar < low - _SLACK_KVAR):
            shares.at_limit[unit, s] = 1 if kvar > high else -1
            return True
        if side == 0 or low == high:
            continue
        pull = units.voltage_pu[unit, s] - drift[unit] - units.pu_per_kvar[unit, s] * (kvar - units.kvar[unit, s])
        for column in range(count + 1):
            pull -= response[unit, count + column, own] * moves[column]
        # With nothing to anchor it, the voltage falls on a shortage and rises on a surplus until some unit answers.
        if side * (missing_kvar if holds_root[unit] and not anchored else pull) < -_SLACK_PU:
            shares.at_limit[unit, s] = 0
            return True
    return False
