"""All that can be set on a network, as the rows of one array with a column for each step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.model.assets.units import Unit
from app.model.points import GRID, SITE
from app.model.series import Flags, Floats
from app.model.site import Site
from app.physics.flow.arrays import Flows, FlowSettings
from app.physics.flow.batch import solve_slack
from app.physics.flow.layout import Layout

Columns = Mapping[str, Floats]
TAP_SCALE = 0.1
_NO_LIMIT_KW = 1e7
"""A rating this high says nothing of the size of the site's powers."""
_TOLERANCE_PU = 1e-10
"""Tight, since derivatives are taken from differences between flows."""


class _Row(NamedTuple):
    point: str
    scale: float
    """A large move."""
    low: float = 0.0
    high: float = 0.0


class Variables:
    """First the real powers, then the controls: reactive powers, the root's voltage, taps and converters.

    The grid's power and any surplus stand at the root, so in a balanced step the root's slack supplies no real power.
    """

    def __init__(self, site: Site) -> None:
        self.site, self.layout = site, Layout.of(site)
        self.circuit, network = self.layout.circuit, self.layout.network
        self.size_kw = max(1.0, sum(each.rating_kw for each in self.layout.sources if each.rating_kw < _NO_LIMIT_KW))
        self.row = self.layout.row | {GRID.asset_id: len(site.assets)}
        """Of each real power, by id."""
        sources = len(self.layout.sources)
        groups = [
            [_Row(point, self.size_kw) for point in (*self.layout.kw_points, GRID.kw, SITE.surplus_kw)],
            self._kvar_rows(),
            [_Row("", TAP_SCALE, 0.5, 1.5)],
            [_Row(t.points.tap, TAP_SCALE, *t.tap_range(t.tap_step)) for t in network.transformers],
            *self._converter_rows(),
        ]
        ends = np.cumsum([0, *map(len, groups)]).tolist()
        self.powers, self.kvars, root, self.taps, self.converter_kw, self.converter_kvar = map(slice, ends, ends[1:])
        self.root_pu: int = root.start
        self.points = [row.point for group in groups for row in group]
        self.scale, self.low, self.high = np.array([row[1:] for group in groups for row in group]).T
        self.scale[self.scale >= _NO_LIMIT_KW] = self.size_kw
        self.sign = np.r_[np.ones(sources), -np.ones(len(self.layout.ids) - sources), 1.0, -1.0]
        """By real power: 1 where it supplies, -1 where it draws."""
        self.tap_step = np.zeros(len(self.points))
        self.tap_step[self.taps] = [t.tap_step or 0.0 for t in network.transformers]
        self.balances_kvar = np.zeros(len(self.points), dtype=bool)
        self.balances_kvar[self.kvars] = self.circuit.on_root_ac[self.layout.bus[:sources]]
        self.balances_kvar[self.converter_kvar] = self.circuit.on_root_ac[self.circuit.converters.ac_bus]

    def flows(self, values: Floats) -> Flows:
        assets = len(self.layout.ids)
        kw, kvar = self.layout.injections(values[:assets], values[self.kvars])
        kw[self.circuit.root] += values[assets] - values[assets + 1]
        settings = FlowSettings(values[self.taps], values[self.converter_kw], values[self.converter_kvar])
        return solve_slack(self.circuit, kw, kvar, values[self.root_pu], settings, _TOLERANCE_PU)

    def nearest_taps(self, values: Floats) -> Floats:
        """The same values with every tap on one of its positions."""
        step, given = self.tap_step[self.taps, None], self.circuit.taps[:, None]
        rounded = values.copy()
        stepped = given + step * np.round((values[self.taps] - given) / np.where(step > 0, step, 1.0))
        rounded[self.taps] = np.where(step > 0, stepped.round(12), values[self.taps])
        return rounded

    def _kvar_rows(self) -> list[_Row]:
        rows = [_Row(unit.points.kvar, unit.rating_kvar, *unit.kvar_range) for unit in self.site.units]
        for source in self.site.renewables:
            low, high = source.kvar_range
            rows.append(_Row(source.points.kvar, max(high, -low) or 1.0, low, high))
        on_dc = self.circuit.is_dc[self.layout.bus[: len(rows)]]
        return [_Row(row.point, row.scale) if dc else row for row, dc in zip(rows, on_dc, strict=True)]

    def _converter_rows(self) -> tuple[list[_Row], list[_Row]]:
        """What a converter carries to hold a bus is a result of the flow, not a choice."""
        kw, kvar, ends = [], [], self.circuit.converters
        for part, held_bus, ac_bus in zip(self.layout.network.converters, ends.held_bus, ends.ac_bus, strict=True):
            most_kw, most_kvar = part.rated_kva * (held_bus < 0), part.rated_kva * (held_bus != ac_bus)
            kw.append(_Row(part.points.kw, part.rated_kva, -most_kw, most_kw))
            kvar.append(_Row(part.points.kvar, part.rated_kva, -most_kvar, most_kvar))
        return kw, kvar


@dataclass(frozen=True, eq=False)
class Dispatches:
    """Values [variable, step], which redispatch changes in place, and the controls' range in each step."""

    variables: Variables
    values: Floats
    low: Floats
    high: Floats
    islanded: Flags
    dark: Flags
    """An island with no grid-forming unit on line carries nothing."""

    @classmethod
    def of(cls, variables: Variables, columns: Columns, steps: int) -> "Dispatches":
        """From points: real powers, statuses and present taps. The other controls start at rest."""
        site = variables.site
        values = np.zeros((len(variables.points), steps))
        values[variables.root_pu], values[variables.taps] = 1.0, variables.circuit.taps[:, None]
        for row in np.r_[variables.powers, variables.taps]:
            values[row] = columns.get(variables.points[row], values[row])
        low, high = (np.repeat(limit[:, None], steps, axis=1) for limit in (variables.low, variables.high))
        islanded = np.ones(steps, dtype=bool) if site.grid is None else ~_flag(columns, GRID.connected, steps)
        dark = islanded.copy()
        for row, unit in enumerate(site.units, variables.kvars.start):
            on_line = np.all([_flag(columns, point, steps) for point in unit.status_points], axis=0)
            low[row, ~on_line] = high[row, ~on_line] = 0.0
            dark &= ~(on_line & unit.grid_forming)
        if variables.circuit.is_dc[variables.circuit.root]:
            low[variables.root_pu] = high[variables.root_pu] = 1.0
        if site.grid:
            low[variables.root_pu, ~islanded] = high[variables.root_pu, ~islanded] = site.grid.voltage_pu
        controls = slice(variables.powers.stop, None)
        values[controls] = np.clip(values, low, high)[controls]
        return cls(variables, variables.nearest_taps(values), low, high, islanded, dark)

    @property
    def kw(self) -> Floats:
        return self.values[self.variables.powers]

    def columns(self, flows: Flows) -> dict[str, Floats]:
        """The points to publish. The loss is what the powers leave over, so that they balance exactly."""
        variables, site, lit = self.variables, self.variables.site, flows.solved & ~self.dark
        rows = np.r_[variables.powers, variables.taps]
        columns = {variables.points[row]: self.values[row].copy() for row in rows}
        if site.grid is None:
            del columns[GRID.kw]
        columns[SITE.loss_kw] = variables.sign @ self.kw
        voltage_pu = np.where(lit, flows.voltage_pu, 1.0)
        for row, asset in enumerate(variables.layout.sources):
            control = variables.kvars.start + row
            if isinstance(asset, Unit):
                columns[asset.points.voltage_pu] = voltage_pu[variables.layout.bus[row]].copy()
            if isinstance(asset, Unit) or variables.low[control] or variables.high[control]:
                columns[asset.points.kvar] = self.values[control] * ~self.dark
        for index, part in enumerate(variables.layout.network.converters):
            columns[part.points.kw] = np.where(lit, flows.converter_kw[index], 0.0)
            columns[part.points.kvar] = np.where(lit, flows.converter_kvar[index], 0.0)
            columns[part.points.voltage_pu] = voltage_pu[variables.circuit.converters.ac_bus[index]].copy()
        return columns


def _flag(columns: Columns, point: str, steps: int) -> Flags:
    return columns[point] > 0.5 if point in columns else np.ones(steps, dtype=bool)
