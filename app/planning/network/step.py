"""Makes one dispatch hold on the network."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from app.model.series import Floats
from app.model.site import Site
from app.physics.flow import warmup
from app.physics.flow.arrays import Flows
from app.physics.flow.breaches import breaches
from app.physics.flow.status import FlowStatus, describe
from app.planning.network.merit_order import Rooms, ranks
from app.planning.network.settle import LIVE_MARGIN_PU, Outcome, settle
from app.planning.network.variables import Dispatches, Variables

_NOTICEABLE_KW = 0.05


class Room(NamedTuple):
    low_kw: float
    high_kw: float
    price_per_kwh: float
    """What more of a source costs, or what more of a load or dump load is worth."""


@dataclass(frozen=True)
class Settled:
    values: dict[str, float]
    voltage_pu: dict[str, float] = field(default_factory=dict)
    loading: dict[str, float] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    """A sentence for each asset that was moved to hold a limit."""
    broken: list[str] = field(default_factory=list)
    """A sentence for each limit that nothing could hold."""


def settle_step(site: Site, values: Mapping[str, float], room: Mapping[str, Room]) -> Settled:
    """Supply the losses and hold the limits, moving only the assets that have a `room`.

    `values` holds each asset's `kw`, the statuses, and the taps' present positions. They come back with the controls.
    """
    if site.network is None:
        return Settled(dict(values))
    variables = Variables(site)
    dispatches = Dispatches.of(variables, {point: np.array([value]) for point, value in values.items()}, 1)
    asked_kw = dispatches.kw[:, 0].copy()
    rooms = _rooms(variables, asked_kw, room)
    outcome = settle(dispatches, lambda _step, _kw: rooms, LIVE_MARGIN_PU)
    flows = outcome.flows
    settled = {**values, **{point: float(column[0]) for point, column in dispatches.columns(flows).items()}}
    for load in site.loads:
        if (point := load.points.shed_kw) in settled:
            settled[point] = max(settled[point] + values.get(load.points.kw, 0.0) - settled[load.points.kw], 0.0)
    if dispatches.dark[0]:
        return Settled(settled)
    notes = _notes(variables, dispatches.kw[:, 0] - asked_kw, outcome)
    if not flows.solved[0]:
        return Settled(settled, notes=notes, broken=[describe(FlowStatus.NOT_CONVERGED, 0, 0)])
    voltage_pu, loading = flows.voltages_by_bus(0), flows.loadings_by_label(0)
    worst_first = sorted(breaches(variables.circuit, voltage_pu, loading), key=lambda breach: -breach.amount)
    broken = _imbalances(flows, bool(dispatches.islanded[0])) + [breach.sentence for breach in worst_first]
    return Settled(settled, voltage_pu, loading, notes, broken)


def warm_up() -> None:
    """Compile the power flows, so that no dispatch waits for that."""
    warmup.warm_up()


def _rooms(variables: Variables, kw: Floats, room: Mapping[str, Room]) -> Rooms:
    names = (*variables.layout.ids, "grid")
    given = [room.get(name) or Room(now_kw, now_kw, 0.0) for name, now_kw in zip(names, kw, strict=False)]
    low_kw, high_kw, price = np.array([*given, Room(0.0, np.inf, 0.0)]).T
    return Rooms(low_kw, high_kw, price, ranks(variables))


def _notes(variables: Variables, moves_kw: Floats, outcome: Outcome) -> dict[str, str]:
    """Units take up the losses in every step, which is worth no note; shedding for them is."""
    notes, loads = {}, {load.id for load in variables.site.loads}
    for name, kw, repair_kw in zip((*variables.layout.ids, "grid"), moves_kw, outcome.repair_kw[:, 0], strict=False):
        if min(abs(kw), abs(repair_kw)) > _NOTICEABLE_KW:
            up, down = ("Moved toward import", "Moved toward export") if name == "grid" else ("Raised", "Lowered")
            notes[name] = f"{up if kw > 0 else down} by {abs(kw):,.1f} kW to keep {outcome.causes[0]}."
        elif name in loads and kw < -_NOTICEABLE_KW:
            notes[name] = f"Lowered by {-kw:,.1f} kW, as nothing else can supply the network's losses."
    return notes


def _imbalances(flows: Flows, islanded: bool) -> list[str]:
    kw, kvar = float(flows.root_kw[0]), float(flows.root_kvar[0]) * islanded
    statuses = [FlowStatus.SHORT_OF_KW] * (kw > _NOTICEABLE_KW)
    statuses += [FlowStatus.SHORT_OF_KVAR if kvar > 0 else FlowStatus.SURPLUS_KVAR] * (abs(kvar) > _NOTICEABLE_KW)
    return [describe(status, kw, kvar) for status in statuses]
