"""Makes one dispatch hold on the network."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from app.model.points import GRID
from app.model.series import Floats
from app.model.site import Site
from app.physics.flow.arrays import Flows
from app.physics.flow.breaches import breaches
from app.physics.flow.status import FlowStatus, describe
from app.planning.network.ranges import SHEDDING, PowerRange, stacked
from app.planning.network.redispatch import LIVE_MARGIN_PU, Redispatched, redispatch
from app.planning.network.variables import Dispatches, Variables

_NOTICEABLE_KW = 0.05
_TIE_MOVES = ("Moved toward import", "Moved toward export")


@dataclass(frozen=True)
class NetworkStep:
    values: dict[str, float]
    voltage_pu: dict[str, float] = field(default_factory=dict)
    loading: dict[str, float] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    """A sentence for each asset that was moved to hold a limit."""
    broken: list[str] = field(default_factory=list)
    """A sentence for each limit that nothing could hold."""


def redispatch_step(site: Site, values: Mapping[str, float], movable: Mapping[str, PowerRange[float]]) -> NetworkStep:
    """Supply the losses and hold the limits, moving only the assets that are `movable`.

    `values` holds each asset's `kw`, the statuses, and the taps' present positions. They come back with the controls.
    """
    if site.network is None:
        return NetworkStep(dict(values))
    variables = Variables(site)
    dispatches = Dispatches.of(variables, {point: np.array([value]) for point, value in values.items()}, 1)
    asked_kw = dispatches.kw[:, 0].copy()
    ranges = stacked(variables.row, asked_kw, movable)
    redispatched = redispatch(dispatches, lambda _step, _kw: ranges, LIVE_MARGIN_PU)
    flows = redispatched.flows
    found = {**values, **{point: float(column[0]) for point, column in dispatches.columns(flows).items()}}
    if dispatches.dark[0]:
        return NetworkStep(found)
    notes = _notes(variables, ranges, dispatches.kw[:, 0] - asked_kw, redispatched)
    if not flows.solved[0]:
        return NetworkStep(found, notes=notes, broken=[describe(FlowStatus.NOT_CONVERGED, 0, 0)])
    voltage_pu, loading = flows.voltages_by_bus(0), flows.loadings_by_label(0)
    worst_first = sorted(breaches(variables.circuit, voltage_pu, loading), key=lambda breach: -breach.amount)
    broken = _imbalances(flows, bool(dispatches.islanded[0])) + [breach.sentence for breach in worst_first]
    return NetworkStep(found, voltage_pu, loading, notes, broken)


def _notes(
    variables: Variables, ranges: PowerRange[Floats], moves_kw: Floats, redispatched: Redispatched
) -> dict[str, str]:
    """Units take up the losses in every step, which is worth no note; shedding for them is."""
    notes = {}
    for name, row in variables.row.items():
        kw = moves_kw[row]
        if min(abs(kw), abs(redispatched.repair_kw[row, 0])) > _NOTICEABLE_KW:
            up, down = _TIE_MOVES if name == GRID.asset_id else ("Raised", "Lowered")
            notes[name] = f"{up if kw > 0 else down} by {abs(kw):,.1f} kW to keep {redispatched.causes[0]}."
        elif ranges.priority[row] == SHEDDING and kw < -_NOTICEABLE_KW:
            notes[name] = f"Lowered by {-kw:,.1f} kW, as nothing else can supply the network's losses."
    return notes


def _imbalances(flows: Flows, islanded: bool) -> list[str]:
    kw, kvar = float(flows.root_kw[0]), float(flows.root_kvar[0]) * islanded
    statuses = [FlowStatus.SHORT_OF_KW] * (kw > _NOTICEABLE_KW)
    statuses += [FlowStatus.SHORT_OF_KVAR if kvar > 0 else FlowStatus.SURPLUS_KVAR] * (abs(kvar) > _NOTICEABLE_KW)
    return [describe(status, kw, kvar) for status in statuses]
