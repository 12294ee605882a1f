"""One power flow of a site that has a network: from points to arrays and back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf, sqrt

import numpy as np

from app.model.points import GRID, SITE
from app.model.series import Floats
from app.model.site import Site
from app.physics.flow.arrays import DroopUnits, Flows, FlowSettings
from app.physics.flow.batch import solve_droop, solve_slack, taken_kw
from app.physics.flow.droop_lines import DroopLine, Values
from app.physics.flow.layout import Layout
from app.physics.flow.status import FlowState, FlowStatus

CONVERTER_DROOP = 0.002
"""The voltage droop, over its rating, of a converter that has to hold an island's AC voltage."""


class NetworkFlow:
    def __init__(self, site: Site, slack: str | None = None) -> None:
        self.layout = Layout.of(site) if slack is None else Layout(site, slack)
        self._has_slack = slack is not None
        self._unit_count = len(site.units)

    def solve(
        self, values: Values, lines: Mapping[str, DroopLine], tied: bool, limits: bool, regulating: Mapping[str, float]
    ) -> FlowState:
        count = self._unit_count
        asset_kw, asset_kvar = self.asset_powers(values)
        if tied:
            asset_kw[:count, 0] = [line.kw for line in lines.values()]
            asset_kvar[:count, 0] = [line.kvar for line in lines.values()]
            flows = self._solve_tied(values, asset_kw, asset_kvar, regulating)
        else:
            flows = self.solve_island(values, list(lines.values()), asset_kw, asset_kvar, limits)
            asset_kw[:count], asset_kvar[:count] = flows.unit_kw[:count], flows.unit_kvar[:count]
        status = FlowStatus(flows.status[0])
        if status is not FlowStatus.SOLVED:
            return FlowState(status, float(flows.imbalance_kw[0]), float(flows.imbalance_kvar[0]))
        return FlowState(
            status,
            frequency_hz=float(flows.frequency_hz[0]),
            loss_kw=float(flows.loss_kw[0]),
            voltage_pu=flows.voltages_by_bus(0),
            loading=flows.loadings_by_label(0),
            values=self._points(flows, asset_kw[:, 0], asset_kvar[:, 0], tied),
        )

    def _solve_tied(
        self, values: Values, asset_kw: Floats, asset_kvar: Floats, regulating: Mapping[str, float]
    ) -> Flows:
        """Puts what the regulating units make into `asset_kvar`. None can move a bus that is DC or already held."""
        layout, circuit = self.layout, self.layout.circuit
        root_pu = layout.site.grid.voltage_pu if layout.site.grid and not self._has_slack else 1.0
        rows: dict[int, list[int]] = {}
        regulated_pu = {}
        for unit_id, pu in regulating.items():
            bus = int(layout.bus[layout.row[unit_id]])
            if not circuit.is_dc[bus] and circuit.walk.zone[bus] != bus:
                rows.setdefault(bus, []).append(layout.row[unit_id])
                regulated_pu[bus] = pu
        kw, kvar = layout.injections(asset_kw, asset_kvar)
        flows = solve_slack(circuit, kw, kvar, root_pu, self._settings(values), regulated_pu=regulated_pu)
        for own, more_kvar in zip(rows.values(), flows.unit_kvar[:, 0], strict=True):
            ranges = np.array([layout.site.units[row].kvar_range for row in own])
            asset_kvar[own, 0] = _shared_kvar(asset_kvar[own].sum() + more_kvar, *ranges.T)
        return flows

    def asset_powers(self, values: Values) -> tuple[Floats, Floats]:
        """kW and kvar as [asset, 1], with the units left at zero."""
        powers, first = np.zeros((2, len(self.layout.ids), 1)), self._unit_count
        for column, points in zip(powers, (self.layout.kw_points, self.layout.kvar_points), strict=True):
            column[first : len(points), 0] = [values.get(point, 0.0) for point in points[first:]]
        return powers[0], powers[1]

    def solve_island(
        self,
        values: Values,
        lines: Sequence[DroopLine],
        asset_kw: Floats,
        asset_kvar: Floats,
        limits: bool = True,
        pu_per_kvar: Floats | None = None,
    ) -> Flows:
        """Any number of scenarios of the other assets' powers and, if given, of the units' voltage gains."""
        layout = self.layout
        kw, kvar = layout.injections(asset_kw, asset_kvar)
        settings, buses = self._settings(values), layout.bus[: self._unit_count].tolist()
        forming = self._forming_converters(values, lines, limits)
        ac_buses = layout.circuit.converters.ac_bus[list(forming)].tolist()
        units = layout.stack(buses + ac_buses, [*lines, *forming.values()])
        if limits and layout.network.converters:
            units = self._within_converters(units, kw - self._dc_losses_kw(units, kw, settings), values)
        if pu_per_kvar is not None:
            rest = np.repeat(units.pu_per_kvar[len(lines) :], kw.shape[1], axis=1)
            units = units._replace(pu_per_kvar=np.vstack([pu_per_kvar, rest]))
        if forming and settings.converter_kvar is not None:
            settings.converter_kvar[list(forming)] = 0
        flows = solve_droop(layout.circuit, kw, kvar, units, settings)
        converter_kvar = flows.converter_kvar.copy()
        converter_kvar[list(forming)] = flows.unit_kvar[len(lines) :]
        return replace(flows, converter_kvar=converter_kvar)

    def _settings(self, values: Values) -> FlowSettings:
        network = self.layout.network
        taps = [values.get(part.points.tap) or part.tap for part in network.transformers]
        kw = [values.get(part.points.kw, 0.0) for part in network.converters]
        kvar = [values.get(part.points.kvar, 0.0) for part in network.converters]
        return FlowSettings(*(np.array(column, dtype=float)[:, None] for column in (taps, kw, kvar)))

    def _forming_converters(self, values: Values, lines: Sequence[DroopLine], limits: bool) -> dict[int, DroopLine]:
        """The converters that must be grid-forming, because no unit on the AC side can regulate its voltage."""
        buses, circuit = self.layout.bus, self.layout.circuit
        if any(circuit.on_root_ac[buses[row]] and line.min_kvar < line.max_kvar for row, line in enumerate(lines)):
            return {}
        forming = {}
        for index, part in enumerate(self.layout.network.converters):
            if circuit.on_root_ac[circuit.converters.ac_bus[index]]:
                kvar, voltage_pu = values.get(part.points.kvar, 0.0), values.get(part.points.voltage_pu) or 1.0
                most = part.rated_kva if limits else inf
                gain = CONVERTER_DROOP / part.rated_kva
                forming[index] = DroopLine(0.0, kvar, voltage_pu, 1.0, gain, 0.0, 0.0, -most, most)
        return forming

    def _dc_losses_kw(self, units: DroopUnits, kw: Floats, settings: FlowSettings) -> Floats:
        """What the DC lines lose with the units at their set-points, by bus."""
        circuit, losses_kw = self.layout.circuit, np.zeros_like(kw)
        if len(lines := np.flatnonzero(circuit.is_dc[circuit.branches.start])):
            at_set_points = kw.copy()
            np.add.at(at_set_points, units.bus, np.clip(units.kw, units.min_kw, units.max_kw))
            current_pu = solve_slack(circuit, at_set_points, np.zeros_like(kw), 1.0, settings).series_current_pu[lines]
            line_kw = circuit.branches.r_pu[lines, None] * np.nan_to_num(np.abs(current_pu)) ** 2
            np.add.at(losses_kw, circuit.branches.start[lines], line_kw)
        return losses_kw

    def _within_converters(self, units: DroopUnits, kw: Floats, values: Values) -> DroopUnits:
        """Narrow the units on each DC side to what the converter that holds it can pass."""
        circuit, parts = self.layout.circuit, self.layout.network.converters
        dc_bus, held_bus = circuit.converters.dc_bus, circuit.converters.held_bus
        low, high = (np.repeat(limit, kw.shape[1], axis=1) for limit in (units.min_kw, units.max_kw))
        set_kw = np.array([values.get(part.points.kw, 0.0) for part in parts]) * (held_bus < 0)
        drawn_kw = taken_kw(set_kw, circuit.converters.efficiency)
        for index in np.flatnonzero(held_bus == dc_bus):
            part, zone = parts[index], circuit.walk.zone == dc_bus[index]
            if (zone[dc_bus] & (held_bus >= 0)).sum() > 1:
                continue  # it also feeds an AC side, whose needs only the flow will tell
            inside = zone[units.bus]
            most_kw = sqrt(max(part.rated_kva**2 - values.get(part.points.kvar, 0.0) ** 2, 0.0))
            others_kw = kw[zone].sum(axis=0) - drawn_kw[zone[dc_bus]].sum()
            allowed = -most_kw * part.efficiency - others_kw, most_kw / part.efficiency - others_kw
            low[inside], high[inside] = _narrow_together(low[inside], high[inside], units.kw[inside], *allowed)
        return units._replace(min_kw=low, max_kw=high)

    def _points(self, flows: Flows, asset_kw: Floats, asset_kvar: Floats, tied: bool) -> dict[str, float]:
        layout = self.layout
        points = dict(zip(layout.kw_points, asset_kw, strict=True))
        for row, unit in enumerate(layout.site.units):
            points[unit.points.kvar] = 0.0 if layout.circuit.is_dc[layout.bus[row]] else asset_kvar[row]
            points[unit.points.voltage_pu] = flows.voltage_pu[layout.bus[row], 0]
        if layout.site.grid and not self._has_slack:
            points[GRID.kw], points[GRID.kvar] = (flows.root_kw[0], flows.root_kvar[0]) if tied else (0.0, 0.0)
        if self._has_slack:
            points[SITE.slack_kw], points[SITE.slack_kvar] = flows.root_kw[0], flows.root_kvar[0]
        for index, converter in enumerate(layout.network.converters):
            points[converter.points.kw] = flows.converter_kw[index, 0]
            points[converter.points.kvar] = flows.converter_kvar[index, 0]
        for index, transformer in enumerate(layout.network.transformers):
            points[transformer.points.tap] = flows.taps[index, 0]
        return {point: float(value) + 0.0 for point, value in points.items()}


def _shared_kvar(total_kvar: float, low: Floats, high: Floats) -> Floats:
    """Units on one bus stand at the same share of their ranges. A side with no limit reaches as far as is needed."""
    reach_kvar = abs(total_kvar) + np.abs(np.nan_to_num([low, high], posinf=0, neginf=0)).sum()
    low, high = np.maximum(low, -reach_kvar), np.minimum(high, reach_kvar)
    weights = high - low if (high > low).any() else np.ones(len(low))
    shared: Floats = low + (total_kvar - low.sum()) * weights / weights.sum()
    return shared


def _narrow_together(low: Floats, high: Floats, set_kw: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """Shrink units' ranges toward their set-points, in proportion, until their sum lies between `least` and `most`."""

    def toward(start: Floats, limit: Floats, total: Floats) -> Floats:
        reach = (limit - start).sum(axis=0)
        share = np.divide(total - start.sum(axis=0), reach, out=np.zeros_like(reach), where=reach != 0)
        moved: Floats = start + (limit - start) * np.clip(share, 0, 1)
        return moved

    centre = toward(toward(np.clip(set_kw, low, high), low, most), high, least)
    return toward(centre, low, least), toward(centre, high, most)
