"""Chooses reactive powers, the island's voltage and taps for given real powers.

Each step is a small quadratic program on the linearised network. It weighs losses against coming close to a limit,
and spares reactive range and tap changers. The weights are in per cent of the step's power lost.
"""

import numpy as np
from scipy.optimize import nnls

from app.model.series import Flags, Floats, Ints
from app.planning.network.linear import Linearised, in_batches, limit_kinds, linearise
from app.planning.network.variables import Dispatches

VOLTAGE_MARGIN = 0.25
"""The share of the band of voltages that is kept free at each end, for forecast errors."""
LOADING_MARGIN = 0.02
_MARGIN_WEIGHTS = np.array([4.0, 4.0, 40.0])
"""The cost of using up a whole margin: of low voltage, of high voltage, and of branch loading."""
_KVAR_WEIGHT = 0.1
_TAP_WEIGHT = 10.0
_VOLTAGE_WEIGHT = 0.05
_BALANCE_WEIGHT = 1e6
_CONVERGED_MOVE = 0.1
_MOST_ROUNDS = 5


def choose_controls(dispatches: Dispatches) -> None:
    variables = dispatches.variables
    for steps in in_batches(variables, np.flatnonzero(~dispatches.dark)):
        rest = dispatches.values[:, steps]
        low, high = dispatches.low[:, steps], dispatches.high[:, steps]
        _descend(dispatches, steps, rest, low, high)
        if variables.tap_step.any():
            dispatches.values[:, steps] = rounded = variables.nearest_taps(dispatches.values[:, steps])
            stepped = variables.tap_step > 0
            low[stepped] = high[stepped] = rounded[stepped]
            _descend(dispatches, steps, rest, low, high)


def _descend(dispatches: Dispatches, steps: Ints, rest: Floats, low: Floats, high: Floats) -> None:
    """Linearise and move until the moves are small. A step whose flow has no solution is left to the repair."""
    variables, free = dispatches.variables, np.flatnonzero((low < high).any(axis=1))
    scale, moving = variables.scale[free, None], np.arange(len(steps) if len(free) else 0)
    for _ in range(_MOST_ROUNDS):
        if not len(moving):
            return
        values = dispatches.values[:, steps[moving]]
        linear = linearise(variables, values, free)
        bounds = [((limit[:, moving] - values)[free] / scale).T for limit in (low, high)]
        offsets = ((values - rest[:, moving])[free] / scale).T
        moves = _best_moves(dispatches, steps[moving], linear, free, offsets, *bounds)
        values[free] = np.clip(values[free] + moves.T * scale, low[free][:, moving], high[free][:, moving])
        dispatches.values[:, steps[moving]] = values
        moving = moving[np.abs(moves).max(axis=1) > _CONVERGED_MOVE]


def _best_moves(
    dispatches: Dispatches, steps: Ints, linear: Linearised, free: Ints, offsets: Floats, low: Floats, high: Floats
) -> Floats:
    """[step, control]. The program has three more unknowns: the share that is used of each kind of margin."""
    count, solved, movable = len(free), linear.solved, low < high
    curvature, gradient = _objective(dispatches, steps, linear, free, offsets, movable)
    rows, slack = _margin_rows(linear, movable)
    unit = np.broadcast_to(np.eye(count, count + 3), (len(steps), count, count + 3))
    rows = np.hstack([rows, unit, -unit])
    slack = np.hstack([slack, *(np.where(movable, np.minimum(reach, 1e3), 1.0) for reach in (high, -low))])
    moves = np.zeros((len(steps), count))
    moves[solved] = _minimise(curvature[solved], gradient[solved], rows[solved], slack[solved])[:, :count]
    return moves * movable


def _objective(
    dispatches: Dispatches, steps: Ints, linear: Linearised, free: Ints, offsets: Floats, movable: Flags
) -> tuple[Floats, Floats]:
    """A sum of squares: of the branches' currents, the root's kvar in an island, and each control's offset."""
    variables, count = dispatches.variables, len(free)
    power_kw = np.maximum(np.abs(dispatches.kw[:, steps]).sum(axis=0) / 2, 0.05 * variables.size_kw)
    current = linear.of(linear.flows.series_current_pu * np.sqrt(variables.circuit.branches.r_pu)[:, None])
    root = linear.of(linear.flows.root_kvar)
    per_cent = np.sqrt(100 / power_kw)[:, None]
    balance = (np.sqrt(_BALANCE_WEIGHT) * dispatches.islanded[steps] / power_kw)[:, None]
    values = np.hstack([current.value * per_cent, root.value * balance])
    slopes = np.hstack([current.slope * per_cent[:, :, None], root.slope * balance[:, :, None]]) * movable[:, None]
    weights = np.full(len(variables.points), _KVAR_WEIGHT)
    weights[variables.root_pu], weights[variables.taps] = _VOLTAGE_WEIGHT, _TAP_WEIGHT
    curvature = np.tile(np.diag(np.r_[weights[free], _MARGIN_WEIGHTS]), (len(steps), 1, 1))
    across = slopes.conj().transpose(0, 2, 1)
    curvature[:, :count, :count] += (across @ slopes).real
    gradient = (across @ values[:, :, None])[:, :, 0].real + weights[free] * offsets * movable
    return curvature, np.hstack([gradient, np.zeros((len(steps), 3))])


def _margin_rows(linear: Linearised, movable: Flags) -> tuple[Floats, Floats]:
    """Each limit, in units of its margin. One that no control reaches must not use up the margin of the others."""
    circuit, limits = linear.flows.circuit, linear.limits
    kinds = limit_kinds(circuit)
    margin = np.full(len(kinds), LOADING_MARGIN)
    margin[kinds < 2] = np.tile(np.maximum(VOLTAGE_MARGIN * (circuit.max_pu - circuit.min_pu), 1e-3), 2)
    slopes = limits.slope * (movable[:, None] / margin[:, None])
    used = np.broadcast_to(-np.eye(3)[kinds], (len(slopes), len(kinds), 3))
    reached = np.abs(slopes).sum(axis=2) > 1e-3
    return np.concatenate([slopes, used], axis=2), np.where(reached, -limits.value / margin - 1, 1.0)


def _minimise(curvature: Floats, gradient: Floats, rows: Floats, slack: Floats) -> Floats:
    """For each step, the x that minimises x·curvature·x / 2 + gradient·x with rows·x ≤ slack.

    Lawson and Hanson's route: a change of variables leaves the point nearest to the origin in a polyhedron, whose dual
    is a non-negative least-squares problem.
    """
    back = np.linalg.inv(np.linalg.cholesky(curvature)).transpose(0, 2, 1)
    best: Floats = -(back @ (back.transpose(0, 2, 1) @ gradient[:, :, None]))
    sides = rows @ back
    lengths = np.linalg.norm(sides, axis=2)
    excess = ((rows @ best)[:, :, 0] - slack) / lengths
    target = np.eye(curvature.shape[1] + 1)[-1]
    for step in np.flatnonzero(excess.max(axis=1, initial=0) > 0):
        size = max(excess[step].max(), 1.0)
        system = np.vstack([-sides[step].T / lengths[step], excess[step] / size])
        residual = system @ nnls(system, target, maxiter=10 * system.shape[1])[0] - target
        best[step, :, 0] -= back[step] @ residual[:-1] * (size / residual[-1])
    return best[:, :, 0]
