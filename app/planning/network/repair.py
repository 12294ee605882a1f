"""Brings one step inside the network's limits at the least cost in moved power, by repeated linear programs."""

from typing import NamedTuple

import highspy
import numpy as np

from app.model.series import Flags, Floats, Ints
from app.planning.milp.highs import run_on_one_thread
from app.planning.network.linear import Linearised, describe_limit, limit_kinds, linearise
from app.planning.network.ranges import PowerRange, evened, move_costs, pooled
from app.planning.network.variables import Dispatches

VOLTAGE_GUARD_PU = 1e-4
LOADING_GUARD = 1e-3
"""A repair aims this far inside a limit, to absorb the error of linearising."""
KVAR_BALANCE = "the island's reactive power in balance"
_USABLE_KVAR = 0.995
# On the scale of `move_costs`: a margin is worth moving power for but not shedding, and a limit is worth anything.
_CONTROL_COST, _MARGIN_COST, _LIMIT_COST = 5e-3, 30.0, 1e8
_MOST_ROUNDS = 12
_ROUNDS_WITH_TAPS = 2
_NEAREST_ROWS = 24
_CONVERGED_MOVE = 2e-3
_KVAR_RADIUS = 0.75
"""The most that a unit's kvar moves in one round, as a share of its rating."""


class _RepairProgram(NamedTuple):
    """Moves are in units of each variable's scale. The first two rows balance kW and kvar."""

    costs: tuple[Floats, Floats]
    """Of moving up, and down."""
    reach: tuple[Floats, Floats]
    """The least and the greatest move."""
    slopes: Floats
    slack: Floats
    margin: Floats
    whole_steps: Floats
    """For a tap, the move that is one step; else 0."""


def repair(dispatches: Dispatches, step: int, ranges: PowerRange[Floats], margin_pu: float, tries: int) -> str:
    """Changes the step's values in place. Returns the worst limit, as words that follow "to keep" in a reason.

    Supplying the losses afterwards can use up the guard, so it widens with the `tries` made before.
    """
    start = dispatches.values[:, step].copy()
    attempt = _Repair(dispatches, step, ranges, margin_pu, tries, may_give_up=False)
    cause = attempt.run()
    if attempt.failed:  # a linear model far from a limit cannot tell in advance that the limit is out of reach
        dispatches.values[:, step] = start
        _Repair(dispatches, step, ranges, margin_pu, tries, may_give_up=True).run()
    return cause


class _Repair:
    def __init__(
        self,
        dispatches: Dispatches,
        step: int,
        ranges: PowerRange[Floats],
        margin_pu: float,
        tries: int,
        may_give_up: bool,
    ) -> None:
        self._variables = variables = dispatches.variables
        self._values, self._islanded = dispatches.values[:, step], bool(dispatches.islanded[step])
        self._wanted_kw, self._ranges = dispatches.kw[:, step].copy(), ranges
        self._low, self._high = _ranges(dispatches, step, ranges)
        is_voltage = limit_kinds(variables.circuit) < 2
        self._guard = np.where(is_voltage, VOLTAGE_GUARD_PU, LOADING_GUARD) * 3**tries
        self._margin = margin_pu * is_voltage
        self._watched = np.zeros(len(is_voltage), dtype=bool)
        self._radius = np.full(len(self._values), np.inf)
        self._radius[variables.kvars] = _KVAR_RADIUS * variables.scale[variables.kvars]
        self._may_give_up, self.failed = may_give_up, False
        adding, taking = move_costs(ranges)
        self._costs = np.full((2, len(self._values)), _CONTROL_COST)
        self._costs[:, variables.powers] = np.where(variables.sign > 0, [adding, taking], [taking, adding])

    def run(self) -> str:
        variables, values = self._variables, self._values
        point, last_move, cause = values.copy(), np.zeros(len(values)), ""
        point[variables.powers] = point[variables.kvars] = 0.0
        for round_ in range(_MOST_ROUNDS):
            if round_ == _ROUNDS_WITH_TAPS:
                stepped = variables.tap_step > 0
                self._low[stepped] = self._high[stepped] = values[stepped]
            if (found := self._solvable_point(point)) is None:
                break
            point, linear, varied = found
            cause = cause or self._worst_limit(linear)
            self._move(point, linear, varied)
            move = values - point
            if np.abs(move / variables.scale).max() < _CONVERGED_MOVE:
                break
            # A linear program jumps from corner to corner around a curved optimum, so rein in what turns back.
            turned = (move * last_move < 0) & (np.abs(move) > 0.5 * np.abs(last_move)) & (variables.tap_step == 0)
            turned[variables.powers.stop - 2] = False  # the grid follows the rest, and has no curve of its own
            self._radius[turned], last_move = np.abs(move[turned]) / 2, move
        return cause

    def _solvable_point(self, safe: Floats) -> tuple[Floats, Linearised, Ints] | None:
        """The values if the network can carry them; else the first point on the way back to `safe` that it can."""
        point = self._values.copy()
        for _ in range(20):
            varied = np.flatnonzero((self._low < self._high) | (point != self._low))
            if (linear := linearise(self._variables, point[:, None], varied)).solved[0]:
                return point, linear, varied
            point = self._variables.nearest_taps((point + safe)[:, None] / 2)[:, 0]
        return None

    def _worst_limit(self, linear: Linearised) -> str:
        if self._islanded and abs(linear.flows.root_kvar[0]) > 1e-3 * self._variables.size_kw:
            return KVAR_BALANCE
        excess = linear.limits.value[0] + self._guard + self._margin
        if self._islanded and excess.max() < 0:
            return KVAR_BALANCE
        return describe_limit(self._variables.circuit, int(excess.argmax()))

    def _move(self, point: Floats, linear: Linearised, varied: Ints) -> None:
        """Real power pays for its distance from what was wanted, so that an overshoot is given back."""
        variables, scale = self._variables, self._variables.scale[varied]
        origin = np.r_[self._wanted_kw, point[variables.powers.stop :]]
        low, high = (np.clip(point + reach, self._low, self._high) for reach in (-self._radius, self._radius))
        self._watched |= _nearest_rows(linear)
        slopes, slack, margin = self._rows(linear, varied, (origin - point)[varied] / scale)
        reach = (low - origin)[varied] / scale, (high - origin)[varied] / scale
        costs = self._costs[0, varied], self._costs[1, varied]
        program = _RepairProgram(costs, reach, slopes, slack, margin, variables.tap_step[varied] / scale)
        moves, self.failed = _solve(program, self._may_give_up)
        origin[varied] += moves * scale
        self._values[:] = variables.nearest_taps(np.clip(origin, low, high)[:, None])[:, 0]
        self._values[variables.powers] = evened(self._ranges, self._values[variables.powers])

    def _rows(self, linear: Linearised, varied: Ints, to_origin: Floats) -> tuple[Floats, Floats, Floats]:
        """Slopes, slack and margin, each row scaled so that 1 is a move of the real power that does most for it."""
        is_power, watched = varied < self._variables.powers.stop, self._watched
        root_kw, root_kvar = linear.of(linear.flows.root_kw), linear.of(linear.flows.root_kvar * self._islanded)
        # Controls are left out of the kW balance, or a surplus would be burnt in the lines before a unit was moved.
        slopes = np.vstack([root_kw.slope[0] * is_power, root_kvar.slope[0], linear.limits.slope[0, watched]])
        by_power = np.zeros((len(slopes), self._variables.powers.stop))
        by_power[:, varied[is_power]] = slopes[:, is_power]
        slopes[:, is_power] = pooled(self._ranges, by_power)[:, varied[is_power]]
        value = np.r_[root_kw.value[0], root_kvar.value[0], (linear.limits.value[0] + self._guard)[watched]]
        margin = np.r_[0.0, 0.0, self._margin[watched]]
        size = np.abs(slopes * np.where(is_power, 1.0, 1e-2)).max(axis=1, initial=1e-5)
        return slopes / size[:, None], (-value - margin - slopes @ to_origin) / size, margin / size


def _ranges(dispatches: Dispatches, step: int, ranges: PowerRange[Floats]) -> tuple[Floats, Floats]:
    """A little reactive range is left for the last balancing. A surplus is no real load, so it is not created."""
    variables = dispatches.variables
    low, high = dispatches.low[:, step].copy(), dispatches.high[:, step].copy()
    low[variables.powers], high[variables.powers] = ranges.low_kw, ranges.high_kw
    high[variables.powers.stop - 1] = np.inf if dispatches.kw[-1, step] > 1e-6 else 0.0
    if dispatches.islanded[step]:
        rows = variables.balances_kvar & (low <= 0) & (high >= 0)
        low[rows], high[rows] = low[rows] * _USABLE_KVAR, high[rows] * _USABLE_KVAR
    return low, high


def _nearest_rows(linear: Linearised) -> Flags:
    """Of each kind of limit, those that the shortest move would reach."""
    distance = -linear.limits.value[0] / (np.abs(linear.limits.slope[0]).sum(axis=1) + 1e-9)
    kinds, nearest = limit_kinds(linear.flows.circuit), np.zeros(len(distance), dtype=bool)
    for kind in range(3):
        rows = np.flatnonzero(kinds == kind)
        for measure in (distance, -linear.limits.value[0]):
            nearest[rows[np.argsort(measure[rows])[: _NEAREST_ROWS // (1 if kind == 2 else 3)]]] = True
    return nearest


def _solve(program: _RepairProgram, may_give_up: bool) -> tuple[Floats, bool]:
    """The best move, and whether a limit stays broken. Giving up prices that limit as a margin, below shedding."""
    count, rows = len(program.whole_steps), len(program.slack)
    low, high = program.reach
    unit = np.where(program.whole_steps > 0, program.whole_steps, 1.0)
    slopes, eye = program.slopes * unit, np.eye(rows)
    # Columns: moves up, moves down, margin given up, limits exceeded, and the two balances missed the other way.
    matrix = np.hstack([slopes, -slopes, -eye, -eye, eye[:, :2]])
    least = np.r_[np.maximum(low, 0) / unit, np.maximum(-high, 0) / unit, np.zeros(2 * rows + 2)]
    most = np.r_[np.maximum(high, 0) / unit, np.maximum(-low, 0) / unit, program.margin, np.full(rows + 2, np.inf)]
    costs = np.r_[np.concatenate(program.costs) * np.tile(unit, 2), np.repeat([_MARGIN_COST, _LIMIT_COST], rows), 0, 0]
    exceeded = 2 * count + rows + np.arange(rows)
    costs[exceeded[:2]] = costs[-2:] = 100 * _LIMIT_COST
    floor = np.r_[program.slack[:2], np.full(rows - 2, -np.inf)]
    whole = np.r_[np.tile(program.whole_steps > 0, 2), np.zeros(2 * rows + 2, dtype=bool)]
    solution = _run_highs(costs, (least, most + 1e-9 * whole), matrix, (floor, program.slack), whole)
    hopeless = exceeded[2:][solution[exceeded[2:]] > 1e-7]
    if may_give_up and len(hopeless):
        costs[hopeless] = _MARGIN_COST
        solution = _run_highs(costs, (least, most + 1e-9 * whole), matrix, (floor, program.slack), whole)
    return (solution[:count] - solution[count : 2 * count]) * unit, len(hopeless) > 0


def _run_highs(
    costs: Floats, bounds: tuple[Floats, Floats], matrix: Floats, sides: tuple[Floats, Floats], whole: Flags
) -> Floats:
    """Branches only if the relaxation leaves a tap between positions."""
    columns, rows = np.nonzero(np.abs(matrix.T) > 1e-9)
    starts = np.searchsorted(columns, np.arange(len(costs))).astype(np.int32)
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "presolve": "off", "mip_max_nodes": 50}.items():
        highs.setOptionValue(name, value)
    highs.passModel(
        *(len(costs), len(matrix), len(rows), 1, 1, 0.0, costs, *bounds, *sides),
        *(starts, rows.astype(np.int32), matrix[rows, columns], np.zeros(len(costs), np.int32)),
    )
    run_on_one_thread(highs)
    solution = np.array(highs.getSolution().col_value)
    if np.abs(solution - solution.round())[whole].max(initial=0) > 1e-6:
        highs.changeColsIntegrality(len(costs), np.arange(len(costs), dtype=np.int32), whole.astype(np.uint8))
        run_on_one_thread(highs)
        if highs.getSolution().value_valid:
            solution = np.array(highs.getSolution().col_value)
    return solution
