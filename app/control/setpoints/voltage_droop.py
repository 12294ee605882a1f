"""Voltage droop gains: in proportion to each unit's reactive headroom, and as stiff as likely errors call for."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from app.model.assets.units import Unit
from app.model.points import GRID
from app.model.series import Floats
from app.model.site import Site
from app.physics.flow.droop_lines import droop_line

if TYPE_CHECKING:
    from app.physics.flow.network_flow import NetworkFlow

SWINGS_PU = (0.02, 0.01, 0.04, 0.005, 0.002, 0.08)
"""The change of voltage at which a unit has used all its headroom, in order of preference."""
_AMPLE_MARGIN_PU = 0.01
_NOTICEABLE_PU = 2e-4
_LEAST_HEADROOM = 0.05


def gains_by_headroom(site: Site, values: Mapping[str, float], swing_pu: float = SWINGS_PU[0]) -> dict[str, float]:
    """Each unit's `pu_per_kvar`, inside its allowed range, or its own if it takes no gains. Needs no power flow."""
    return {unit.points.pu_per_kvar: _gain(site, unit, values, swing_pu) for unit in site.units}


def voltage_gains(
    site: Site, values: Mapping[str, float], error_kw: float, by_power_flow: bool = True
) -> dict[str, float]:
    """The gains that leave the most voltage margin when demand, or any one renewable, is off by `error_kw`.

    `values` are set-points that hold on the network, with their `hz_per_kw`. The grid, while it is there, holds the
    voltage, so the gains of a connected site are those that would suit it as an island.
    """
    islanded = site.grid is None or values.get(GRID.connected, 1) < 0.5
    formers = (unit for unit in site.units if unit.grid_forming and unit.is_on_line(values))
    if site.network is None or not islanded or not any(formers) or not by_power_flow:
        return gains_by_headroom(site, values)
    from app.physics.flow.network_flow import NetworkFlow  # brings in numba, which the fallback must do without

    choices = [gains_by_headroom(site, values, swing_pu) for swing_pu in SWINGS_PU]
    margins_pu = np.minimum(_margins_pu(NetworkFlow(site), values, choices, error_kw), _AMPLE_MARGIN_PU)
    return choices[int(np.argmax(margins_pu >= margins_pu.max() - _NOTICEABLE_PU))]


def _gain(site: Site, unit: Unit, values: Mapping[str, float], swing_pu: float) -> float:
    if unit.accepts != "droop":
        return unit.own_gains(site.frequency_hz)[1]
    (low, high), kvar = unit.kvar_range, values.get(unit.points.kvar, 0.0)
    headroom_kvar = min(max(min(high - kvar, kvar - low), _LEAST_HEADROOM * unit.rating_kvar), unit.rating_kvar)
    return min(max(swing_pu / headroom_kvar, unit.min_droop / unit.rating_kvar), unit.max_droop / unit.rating_kvar)


def _margins_pu(flow: "NetworkFlow", values: Mapping[str, float], choices: list[dict[str, float]], kw: float) -> Floats:
    """For each choice, the least distance from a voltage limit over the errors that the units can carry at all."""
    site, circuit = flow.layout.site, flow.layout.circuit
    lines = [droop_line(unit, values, site.frequency_hz) for unit in site.units]
    lines = [line if unit.grid_forming else line.fixed() for unit, line in zip(site.units, lines, strict=True)]
    asset_kw, asset_kvar = flow.asset_powers(values)
    cases = _errors(flow, asset_kw[:, 0], kw)
    gains = np.repeat(np.array([list(choice.values()) for choice in choices]).T, cases.shape[1], axis=1)
    flows = flow.solve_island(values, lines, np.tile(cases, len(choices)), asset_kvar, pu_per_kvar=gains)
    margin_pu = np.minimum(flows.voltage_pu - circuit.min_pu[:, None], circuit.max_pu[:, None] - flows.voltage_pu)
    by_choice = np.where(flows.solved, margin_pu.min(axis=0), -1.0).reshape(len(choices), -1)
    carried = flows.solved.reshape(len(choices), -1).any(axis=0)
    margins_pu: Floats = by_choice[:, carried].min(axis=1, initial=np.inf)
    return margins_pu


def _errors(flow: "NetworkFlow", asset_kw: Floats, error_kw: float) -> Floats:
    """[asset, case]: all demand up and down together, then each renewable that is producing."""
    site, row = flow.layout.site, flow.layout.row
    loads = [row[load.id] for load in site.loads]
    demand = np.zeros(len(asset_kw))
    demand[loads] = asset_kw[loads] / (asset_kw[loads].sum() or 1.0)
    most_kw = np.full(len(asset_kw), np.inf)
    directions = [demand]
    for source in site.renewables:
        most_kw[row[source.id]] = source.rated_kw
        if asset_kw[row[source.id]] > 0:
            directions.append(np.eye(len(asset_kw))[row[source.id]])
    moves = np.array(directions).T * error_kw
    return np.clip(asset_kw[:, None] + np.hstack([moves, -moves]), 0.0, most_kw[:, None])
