"""Brings one step inside the network's limits at the least cost in moved power, by repeated linear programs."""

from typing import NamedTuple

import highspy
import numpy as np

from app.model.series import Flags, Floats, Ints
from app.physics.flow.circuit import Circuit
from app.planning.network.linear import Linearised, describe_limit, limit_kinds, linearise
from app.planning.network.room import Rooms, move_costs
from app.planning.network.variables import Dispatches

VOLTAGE_GUARD_PU = 1e-4
LOADING_GUARD = 1e-3
"""A repair aims this far inside a limit, to absorb the error of linearising."""
KVAR_BALANCE = "the island's reactive power in balance"
_USABLE_KVAR = 0.995
# On the scale of `move_costs`: a margin is worth moving power for but not shedding, and a limit is worth anything.
_CONTROL_COST, _MARGIN_COST, _LIMIT_COST = 1e-3, 30.0, 1e8
_MOST_ROUNDS = 10
_ROUNDS_WITH_TAPS = 2
_NEAREST_ROWS = 24
_SETTLED_MOVE = 2e-3


class _Program(NamedTuple):
    """Moves are in units of each variable's scale, from `origin`. The first two rows balance kW and kvar."""

    origin: Floats
    costs: tuple[Floats, Floats]
    """Of moving up, and down."""
    reach: tuple[Floats, Floats]
    """The least and the greatest move."""
    slopes: Floats
    room: Floats
    margin: Floats
    whole_steps: Floats
    """For a tap, the move that is one step; else 0."""


def guards(circuit: Circuit) -> Floats:
    return np.where(limit_kinds(circuit) < 2, VOLTAGE_GUARD_PU, LOADING_GUARD)


def repair(dispatches: Dispatches, step: int, rooms: Rooms, margin_pu: float) -> str:
    """Changes the step's values in place. Returns the limit that called for it most, to end "to keep ..."."""
    variables, values = dispatches.variables, dispatches.values[:, step]
    low, high = _ranges(dispatches, step, rooms)
    wanted, cause, safe = values.copy(), "", values.copy()
    safe[variables.powers] = safe[variables.kvars] = 0.0
    watched = np.zeros(len(limit_kinds(variables.circuit)), dtype=bool)
    for round_ in range(_MOST_ROUNDS):
        if round_ == _ROUNDS_WITH_TAPS:
            low, high = (np.where(variables.tap_step > 0, values, limit) for limit in (low, high))
        varied = np.flatnonzero((low < high) | (values < low) | (values > high))
        if (found := _solvable_point(dispatches, values, safe, varied)) is None:
            break
        safe, linear = found
        varied = varied if linear.width == len(varied) + 1 else np.arange(len(values))
        cause = cause or _worst_limit(linear, dispatches.islanded[step], margin_pu)
        watched |= _nearest_rows(linear)
        origin = np.r_[wanted[variables.powers], safe[variables.powers.stop :]]
        program = _program(dispatches, step, linear, varied, safe, origin, (low, high), rooms, watched, margin_pu)
        values[:] = np.clip(origin, low, high)
        values[varied] = np.clip(origin[varied] + _solve(program) * variables.scale[varied], low[varied], high[varied])
        values[:] = variables.nearest_taps(values[:, None])[:, 0]
        if np.abs((values - safe) / variables.scale).max() < _SETTLED_MOVE:
            break
    return cause


def _ranges(dispatches: Dispatches, step: int, rooms: Rooms) -> tuple[Floats, Floats]:
    """A little reactive range is left over, for the last balancing."""
    variables = dispatches.variables
    low, high = dispatches.low[:, step].copy(), dispatches.high[:, step].copy()
    low[variables.powers], high[variables.powers] = rooms.low_kw, rooms.high_kw
    if dispatches.islanded[step]:
        rows = variables.balances_kvar & (low <= 0) & (high >= 0)
        low[rows], high[rows] = low[rows] * _USABLE_KVAR, high[rows] * _USABLE_KVAR
    return low, high


def _solvable_point(
    dispatches: Dispatches, values: Floats, safe: Floats, varied: Ints
) -> tuple[Floats, Linearised] | None:
    """The values if the network can carry them; else the first point on the way back to `safe` that it can."""
    point = values.copy()
    for _ in range(20):
        if (linear := linearise(dispatches.variables, point[:, None], varied)).solved[0]:
            return point, linear
        point, varied = (point + safe) / 2, np.arange(len(values))
    return None


def _worst_limit(linear: Linearised, islanded: bool, margin_pu: float) -> str:
    circuit = linear.flows.circuit
    excess = linear.limits.value[0] + guards(circuit) + margin_pu * (limit_kinds(circuit) < 2)
    return KVAR_BALANCE if islanded and excess.max() < 0 else describe_limit(circuit, int(excess.argmax()))


def _nearest_rows(linear: Linearised) -> Flags:
    """Of each kind of limit, those that the shortest move would reach."""
    distance = -linear.limits.value[0] / (np.abs(linear.limits.slope[0]).sum(axis=1) + 1e-9)
    kinds, nearest = limit_kinds(linear.flows.circuit), np.zeros(len(distance), dtype=bool)
    for kind in range(3):
        rows = np.flatnonzero(kinds == kind)
        for measure in (distance, -linear.limits.value[0]):
            nearest[rows[np.argsort(measure[rows])[: _NEAREST_ROWS // (1 if kind == 2 else 3)]]] = True
    return nearest


def _program(
    dispatches: Dispatches,
    step: int,
    linear: Linearised,
    varied: Ints,
    point: Floats,
    origin: Floats,
    ranges: tuple[Floats, Floats],
    rooms: Rooms,
    watched: Flags,
    margin_pu: float,
) -> _Program:
    variables, circuit = dispatches.variables, dispatches.variables.circuit
    scale, is_power = variables.scale[varied], varied < variables.powers.stop
    root_kw, root_kvar, limits = linear.of(linear.flows.root_kw), linear.of(linear.flows.root_kvar), linear.limits
    islanded = float(dispatches.islanded[step])
    # Controls are left out of the kW balance, or the program would burn a surplus in the lines rather than move a unit.
    slopes = np.vstack([root_kw.slope[0] * is_power, root_kvar.slope[0] * islanded, limits.slope[0, watched]])
    margin = np.r_[0.0, 0.0, margin_pu * (limit_kinds(circuit)[watched] < 2)]
    value = np.r_[root_kw.value[0], root_kvar.value[0] * islanded, (limits.value[0] + guards(circuit))[watched]]
    room = -value - margin - slopes @ ((origin - point)[varied] / scale)
    per_power = np.abs(slopes[:, is_power]).max(axis=1, initial=0)
    size = np.maximum(np.maximum(per_power, 1e-2 * np.abs(slopes).max(axis=1, initial=0)), 1e-5)
    adding, taking = move_costs(rooms)
    up, down = np.full((2, len(origin)), _CONTROL_COST)
    up[variables.powers] = np.where(variables.sign > 0, adding, taking)
    down[variables.powers] = np.where(variables.sign > 0, taking, adding)
    low, high = ((limit - origin)[varied] / scale for limit in ranges)
    steps = variables.tap_step[varied] / scale
    return _Program(
        origin, (up[varied], down[varied]), (low, high), slopes / size[:, None], room / size, margin / size, steps
    )


def _solve(program: _Program) -> Floats:
    """The best move. A limit that nothing can restore is not worth shedding for, so it is priced as a margin."""
    count, rows = len(program.whole_steps), len(program.room)
    low, high = program.reach
    unit = np.where(program.whole_steps > 0, program.whole_steps, 1.0)
    slopes, slack = program.slopes * unit, np.eye(rows)
    # Columns: moves up, moves down, margin given up, limits exceeded, and the two balances missed the other way.
    matrix = np.hstack([slopes, -slopes, -slack, -slack, slack[:, :2]])
    least = np.r_[np.maximum(low, 0) / unit, np.maximum(-high, 0) / unit, np.zeros(2 * rows + 2)]
    most = np.r_[np.maximum(high, 0) / unit, np.maximum(-low, 0) / unit, program.margin, np.full(rows + 2, np.inf)]
    costs = np.r_[np.concatenate(program.costs) * np.tile(unit, 2), np.repeat([_MARGIN_COST, _LIMIT_COST], rows), 0, 0]
    exceeded = 2 * count + rows + np.arange(rows)
    costs[exceeded[:2]] = costs[-2:] = 100 * _LIMIT_COST
    floor = np.r_[program.room[:2], np.full(rows - 2, -np.inf)]
    whole = np.r_[np.tile(program.whole_steps > 0, 2), np.zeros(2 * rows + 2, dtype=bool)]
    solution = _run_highs(costs, (least, most + 1e-9 * whole), matrix, (floor, program.room), whole)
    if len(hopeless := exceeded[2:][solution[exceeded[2:]] > 1e-7]):
        costs[hopeless] = _MARGIN_COST
        solution = _run_highs(costs, (least, most + 1e-9 * whole), matrix, (floor, program.room), whole)
    return (solution[:count] - solution[count : 2 * count]) * unit


def _run_highs(
    costs: Floats, bounds: tuple[Floats, Floats], matrix: Floats, sides: tuple[Floats, Floats], whole: Flags
) -> Floats:
    """Branches only if the relaxation leaves a tap between positions."""
    columns, rows = np.nonzero(np.abs(matrix.T) > 1e-9)
    starts = np.searchsorted(columns, np.arange(len(costs))).astype(np.int32)
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "presolve": "off", "mip_max_nodes": 50}.items():
        highs.setOptionValue(name, value)
    highs.passModel(
        *(len(costs), len(matrix), len(rows), 1, 1, 0.0, costs, *bounds, *sides),
        *(starts, rows.astype(np.int32), matrix[rows, columns], np.zeros(len(costs), np.int32)),
    )
    highs.run()
    solution = np.array(highs.getSolution().col_value)
    if np.abs(solution - solution.round())[whole].max(initial=0) > 1e-6:
        highs.changeColsIntegrality(len(costs), np.arange(len(costs), dtype=np.int32), whole.astype(np.uint8))
        highs.run()
        if highs.getSolution().value_valid:
            solution = np.array(highs.getSolution().col_value)
    return solution
