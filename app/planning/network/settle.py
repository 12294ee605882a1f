"""Settles real powers and controls on the network: losses supplied, reactive power balanced, limits held."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.model.series import Flags, Floats
from app.physics.flow.arrays import Flows
from app.planning.network.controls import choose_controls
from app.planning.network.repair import repair
from app.planning.network.room import Rooms, supply
from app.planning.network.variables import Dispatches

LIVE_MARGIN_PU = 0.005
"""Live control moves real power, short of shedding, to stay this far from a voltage limit."""
BALANCED_KW = 2e-4
_MOST_PASSES = 30
_MOST_REPAIRS = 3

RoomsAt = Callable[[int, Floats], Rooms]
"""Given a step and all real powers [power, step]. Each pass asks for every step, in order."""


@dataclass(frozen=True, eq=False)
class Outcome:
    flows: Flows
    causes: dict[int, str]
    """For each step that was repaired, the limit that called for it."""


def settle(dispatches: Dispatches, rooms_at: RoomsAt, margin_pu: float) -> Outcome:
    """Changes `dispatches` in place. What cannot be held shows in the flows that come back."""
    variables, lit = dispatches.variables, ~dispatches.dark
    repairs = np.zeros(len(lit), dtype=np.int64)
    causes: dict[int, str] = {}
    _pass(dispatches, rooms_at, variables.flows(dispatches.values), np.zeros_like(lit), margin_pu)
    choose_controls(dispatches)
    flows = variables.flows(dispatches.values)
    for _ in range(_MOST_PASSES):
        before = dispatches.values.copy()
        lacks_kvar = _share_kvar(dispatches, flows)
        broken = lacks_kvar | ~flows.solved | _beyond(flows, np.where(repairs == 0, margin_pu, 0.0))
        broken &= lit & (repairs < _MOST_REPAIRS)
        causes = _pass(dispatches, rooms_at, flows, broken, margin_pu) | causes
        repairs += broken
        if np.array_equal(before, dispatches.values):
            break
        flows = variables.flows(dispatches.values)
    return Outcome(flows, causes)


def _pass(dispatches: Dispatches, rooms_at: RoomsAt, flows: Flows, broken: Flags, margin_pu: float) -> dict[int, str]:
    variables, kw, causes = dispatches.variables, dispatches.kw, {}
    missing_kw = np.where(np.abs(flows.root_kw) > BALANCED_KW, flows.root_kw, 0.0)
    for step in range(kw.shape[1]):
        rooms = rooms_at(step, kw)
        if dispatches.dark[step]:
            kw[:, step] = np.clip(0.0, rooms.low_kw, rooms.high_kw)
            kw[-1, step] = max(float(variables.sign[:-1] @ kw[:-1, step]), 0.0)
            continue
        supply(variables, kw[:, step], rooms, missing_kw[step])
        if broken[step]:
            causes[step] = repair(dispatches, step, rooms, margin_pu)
    return causes


def _beyond(flows: Flows, margin_pu: Floats) -> Flags:
    """The steps that break a limit, or come within the margin of a voltage limit at a bus that is not held."""
    circuit, voltage_pu = flows.circuit, flows.voltage_pu
    excess_pu = np.maximum(circuit.min_pu[:, None] - voltage_pu, voltage_pu - circuit.max_pu[:, None])
    excess_pu += (circuit.walk.zone != np.arange(circuit.bus_count))[:, None] * margin_pu
    beyond: Flags = (excess_pu > 1e-9).any(axis=0)
    return beyond | (flows.loading > 1).any(axis=0) if len(circuit.limited) else beyond


def _share_kvar(dispatches: Dispatches, flows: Flows) -> Flags:
    """Hand the kvar that an island's root still supplies to the units, by their room. Marks where that runs out."""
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
