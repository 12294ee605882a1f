"""What a solver has to know of the network: limits as linear rows on real powers, and units needed for their kvar."""

from collections.abc import Iterator

import numpy as np

from app.model.series import Flags, Floats, Ints
from app.physics.flow.arrays import Flows
from app.planning.couplings import PowerLimit
from app.planning.network.linear import Linearised, Sensitivity, in_batches, linearise
from app.planning.network.repair import LOADING_GUARD, VOLTAGE_GUARD_PU
from app.planning.network.variables import Columns, Dispatches
from app.planning.primitives import Primitives
from app.planning.problem import Hold

_BINDING_PU = 1e-3
_BINDING_LOADING = 0.99


def binding_limits(flows: Flows, steps: Ints, margin_pu: float) -> Flags:
    """The limits that bind in any of these steps: each bus's lowest voltage, its highest, each limited branch."""
    circuit, steps = flows.circuit, steps[flows.solved[steps]]
    voltage_pu, binding = flows.voltage_pu[:, steps], []
    movable = (circuit.walk.zone != np.arange(circuit.bus_count))[:, None]
    for excess in (circuit.min_pu[:, None] - voltage_pu, voltage_pu - circuit.max_pu[:, None]):
        excess = np.where(movable, excess, -np.inf)
        binding.append(((excess == excess.max(axis=0)) & (excess > -margin_pu - _BINDING_PU)).any(axis=1))
    return np.concatenate([*binding, (flows.loading[circuit.limited][:, steps] > _BINDING_LOADING).any(axis=1)])


def make_cuts(dispatches: Dispatches, limits: Flags, margin_pu: float) -> tuple[PowerLimit, ...]:
    """These limits in every step, since a solver that is barred from one step would try the next.

    Controls stay as the redispatch left them, so a step that was repaired satisfies its own cuts.
    """
    variables, cuts = dispatches.variables, []
    powers = np.arange(len(variables.layout.ids))
    for steps in in_batches(variables, np.flatnonzero(~dispatches.dark & limits.any())):
        linear = linearise(variables, dispatches.values[:, steps], powers)
        for excess, slopes in _rows(linear, limits, margin_pu):
            per_kw = slopes / variables.scale[powers]
            per_kw[np.abs(per_kw) < 1e-4 * np.abs(per_kw).max(axis=2, keepdims=True) + 1e-11] = 0.0
            upper = np.einsum("slp,ps->sl", per_kw, dispatches.kw[powers][:, steps]) - excess
            for at, row in zip(*np.nonzero(linear.solved[:, None] & per_kw.any(axis=2)), strict=True):
                coefficients = {variables.points[p]: float(per_kw[at, row, p]) for p in np.flatnonzero(per_kw[at, row])}
                cuts.append(PowerLimit(int(steps[at]), coefficients, float(upper[at, row])))
    return tuple(cuts)


def _rows(linear: Linearised, limits: Flags, margin_pu: float) -> Iterator[Sensitivity]:
    circuit = linear.flows.circuit
    buses, branches = np.flatnonzero(limits[: 2 * circuit.bus_count]), limits[2 * circuit.bus_count :]
    excess = linear.limits.value[:, buses] + 2 * VOLTAGE_GUARD_PU
    # A solver sheds to satisfy a cut, so a cut asks for no more margin than the step already has.
    yield Sensitivity(excess + np.clip(-excess, 0.0, margin_pu), linear.limits.slope[:, buses])
    burden, slope, most = linear.burden.value[:, branches], linear.burden.slope[:, branches], 1 - 2 * LOADING_GUARD
    is_branch = circuit.limited[branches] < len(circuit.branches.start)
    turn = np.exp(-1j * np.angle(burden))[:, :, None]
    yield Sensitivity((np.abs(burden) - most)[:, is_branch], (slope * turn).real[:, is_branch])
    # Real power either way. A converter's own kvar is a choice, and gives way to it.
    real_limit: Floats = np.sqrt(np.maximum(most**2 - (burden.imag * is_branch) ** 2, 0.25))
    yield Sensitivity(burden.real - real_limit, slope.real)
    yield Sensitivity(-burden.real - real_limit, -slope.real)


def starts_for_kvar(primitives: Primitives, dispatches: Dispatches, planned: Columns, steps: Ints) -> Iterator[Hold]:
    """In each of these steps in which the units on line have run out of kvar, hold on the cheapest that has more."""
    variables, rows = dispatches.variables, dispatches.variables.balances_kvar
    generators = (unit for unit in primitives.committed if unit.sign > 0)
    cheapest_first = sorted(generators, key=lambda unit: float(unit.hourly_cost(unit.low_kw)[0]))
    for step in steps[dispatches.islanded[steps]].tolist():
        kvar = dispatches.values[rows, step].sum()
        limit, own_limit = (dispatches.high, variables.high) if kvar > 0 else (dispatches.low, variables.low)
        if abs(kvar) < 0.9 * abs(limit[rows, step].sum()):
            continue
        for unit in cheapest_first:
            row = variables.kvars.start + variables.row[unit.id]
            if planned[unit.running_point][step] < 0.5 and not unit.must_off[step] and rows[row] and own_limit[row]:
                yield Hold(unit.id, step, step + 1)
                break
