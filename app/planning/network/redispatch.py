"""Moves a one-bus dispatch until it holds on the network: losses supplied, reactive power balanced, limits kept."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.model.series import Flags, Floats
from app.physics.flow.arrays import Flows
from app.planning.network.controls import choose_controls
from app.planning.network.ranges import PowerRange, supplied
from app.planning.network.repair import repair
from app.planning.network.variables import Dispatches

LIVE_MARGIN_PU = 0.005
"""Live control moves real power, short of shedding, to stay this far from a voltage limit."""
BALANCED_KW = 2e-4
_MOST_PASSES = 30
_MOST_REPAIRS = 3
_CHANGED_KW = 0.5

RangesAt = Callable[[int, Floats], PowerRange[Floats]]
"""Given a step and all real powers [power, step]. Each pass asks for every step, in order."""


@dataclass(frozen=True, eq=False)
class Redispatched:
    flows: Flows
    causes: dict[int, str]
    """For each step that was repaired, the limit that called for it."""
    repair_kw: Floats
    """[power, step]: what the repairs moved, as against what moved to supply the losses."""


def redispatch(dispatches: Dispatches, ranges_at: RangesAt, margin_pu: float, afresh: bool = True) -> Redispatched:
    """Changes `dispatches` in place. What cannot be held shows in the flows that come back.

    Unless the controls are chosen `afresh`, they move only where a limit calls for it.
    """
    variables, lit = dispatches.variables, ~dispatches.dark
    wanted_kw, repairs = dispatches.kw.copy(), np.zeros(len(lit), dtype=np.int64)
    causes: dict[int, str] = {}
    repair_kw = np.zeros_like(wanted_kw)
    if afresh:
        choose_controls(dispatches)
    flows = variables.flows(dispatches.values)
    for _ in range(_MOST_PASSES):
        before = dispatches.values.copy()
        lacks_kvar = _share_kvar(dispatches, flows)
        broken = lacks_kvar | ~flows.solved | _beyond(flows, np.where(repairs == 0, margin_pu, 0.0))
        broken &= lit & (repairs < _MOST_REPAIRS)
        missing_kw = np.where(np.abs(flows.root_kw) > BALANCED_KW, flows.root_kw, 0.0)
        for step in range(len(lit)):
            ranges = ranges_at(step, dispatches.kw)
            _balance(dispatches, step, ranges, wanted_kw[:, step], missing_kw[step])
            if repairs[step] and np.abs(dispatches.values[:, step] - before[:, step]).max() > _CHANGED_KW:
                repairs[step] = 1  # a repair in an earlier step has changed this one's ranges, so it is a new problem
            if broken[step]:
                balanced_kw = dispatches.kw[:, step].copy()
                causes.setdefault(step, repair(dispatches, step, ranges, margin_pu, int(repairs[step])))
                repair_kw[:, step] += dispatches.kw[:, step] - balanced_kw
                wanted_kw[:, step] = dispatches.kw[:, step]
        repairs += broken
        if np.abs(dispatches.values - before).max() < 1e-9:
            break
        flows = variables.flows(dispatches.values)
    return Redispatched(flows, causes, repair_kw)


def _balance(
    dispatches: Dispatches, step: int, ranges: PowerRange[Floats], wanted_kw: Floats, missing_kw: float
) -> None:
    """Starts again from the wanted powers each time, so that a first guess at the losses leaves no trace."""
    sign, kw = dispatches.variables.sign, dispatches.kw[:, step]
    if dispatches.dark[step]:
        kw[:] = np.clip(0.0, ranges.low_kw, ranges.high_kw)
        kw[-1] = max(float(sign[:-1] @ kw[:-1]), 0.0)
    else:
        kw[:] = supplied(sign, wanted_kw, ranges, missing_kw + float(sign @ (kw - wanted_kw)))


def _beyond(flows: Flows, margin_pu: Floats) -> Flags:
    """The steps that break a limit, or come within the margin of a voltage limit at a bus that is not held."""
    circuit, voltage_pu = flows.circuit, flows.voltage_pu
    excess_pu = np.maximum(circuit.min_pu[:, None] - voltage_pu, voltage_pu - circuit.max_pu[:, None])
    excess_pu += (circuit.walk.zone != np.arange(circuit.bus_count))[:, None] * margin_pu
    beyond: Flags = excess_pu.max(axis=0) > 1e-9
    return beyond | (flows.loading > 1).any(axis=0) if len(circuit.limited) else beyond


def _share_kvar(dispatches: Dispatches, flows: Flows) -> Flags:
    """Hand the kvar that an island's root still supplies to the units, by their headroom. Marks where that runs out."""
    variables = dispatches.variables
    missing_kvar = np.where(dispatches.islanded & ~dispatches.dark & flows.solved, flows.root_kvar, 0.0)
    missing_kvar[np.abs(missing_kvar) <= BALANCED_KW] = 0.0
    is_converter = np.arange(len(variables.points)) >= variables.converter_kvar.start
    for rows in (variables.balances_kvar & ~is_converter, variables.balances_kvar & is_converter):
        kvar = dispatches.values[rows]
        reach = np.where(missing_kvar > 0, dispatches.high[rows] - kvar, kvar - dispatches.low[rows])
        reach = np.minimum(reach, variables.scale[rows, None] + np.abs(missing_kvar))
        total = reach.sum(axis=0)
        given_kvar = np.clip(missing_kvar, -total, total)
        dispatches.values[rows] = kvar + reach * (given_kvar / np.where(total > 0, total, 1.0))
        missing_kvar -= given_kvar
    return np.abs(missing_kvar) > BALANCED_KW
