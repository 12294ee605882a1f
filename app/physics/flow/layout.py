"""Which bus each of a site's assets connects to."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from app.model.assets.asset import Asset
from app.model.assets.demand import Load
from app.model.assets.renewables import Renewable
from app.model.assets.units import Unit
from app.model.errors import InputError
from app.model.network import Network
from app.model.series import Floats
from app.model.site import Site
from app.physics.flow.arrays import DroopUnits, FlowSettings
from app.physics.flow.circuit import build_circuit
from app.physics.flow.droop_lines import DroopLine, droop_line


class Layout:
    """Matrices [bus, asset] that turn the assets' powers, signed as their points are, into injections."""

    _latest: ClassVar["Layout | None"] = None

    def __init__(self, site: Site, root: str | None = None) -> None:
        if site.network is None:
            raise InputError.at(site.id, "has no network")
        self.site = site
        self.network = site.network
        self.circuit = build_circuit(site.network, root or _natural_root(site, site.network), site.frequency_hz)
        assets, index = site.assets, self.circuit.bus_index
        self.ids = tuple(asset.id for asset in assets)
        self.row = {asset_id: row for row, asset_id in enumerate(self.ids)}
        self.bus = np.array([-1 if asset.bus is None else index[asset.bus] for asset in assets], dtype=np.int64)
        """By asset; -1 for a load that is spread."""
        self.kw_points = [asset.points.kw for asset in assets]
        self.sources: tuple[Unit | Renewable, ...] = (*site.units, *site.renewables)
        """The first assets, and the only ones whose reactive power can be set."""
        self.kvar_points = [source.points.kvar for source in self.sources]
        self.kw_per_kw, self.kvar_per_kw, self.kvar_per_kvar = np.zeros((3, self.circuit.bus_count, len(assets)))
        for row, asset in enumerate(assets):
            for bus, kw, kvar in _footprint(asset):
                self.kw_per_kw[index[bus], row] += kw
                self.kvar_per_kw[index[bus], row] += kvar
        self.kvar_per_kvar[self.bus[: len(self.sources)], range(len(self.sources))] = 1
        self.kvar_per_kw[self.circuit.is_dc] = self.kvar_per_kvar[self.circuit.is_dc] = 0

    @classmethod
    def of(cls, site: Site) -> "Layout":
        """From its natural root. The latest is kept, since one dispatch asks for it more than once."""
        if (layout := cls._latest) is None or layout.site is not site:
            layout = cls._latest = cls(site)
        return layout

    def injections(self, asset_kw: Floats, asset_kvar: Floats | None = None) -> tuple[Floats, Floats]:
        """`asset_kvar` is what the sources make on top of any `kvar_per_kw`. It needs no rows for the other assets."""
        kvar = self.kvar_per_kw @ asset_kw
        if asset_kvar is not None:
            kvar = kvar + self.kvar_per_kvar[:, : len(asset_kvar)] @ asset_kvar
        return self.kw_per_kw @ asset_kw, kvar

    def flow_inputs(self, values: Mapping[str, Floats], count: int) -> tuple[Floats, Floats, FlowSettings]:
        """The injections and settings of `count` scenarios. A power that is not given is 0, and a tap is the site's."""
        taps = {part.points.tap: np.full(count, part.tap) for part in self.network.transformers}
        given, zeros, converters = {**taps, **values}, np.zeros(count), self.network.converters

        def rows(points: Sequence[str]) -> Floats:
            return np.reshape([given.get(point, zeros) for point in points], (len(points), count))

        converted = rows([part.points.kw for part in converters]), rows([part.points.kvar for part in converters])
        kw, kvar = self.injections(rows(self.kw_points), rows(self.kvar_points))
        return kw, kvar, FlowSettings(rows(list(taps)), *converted)

    def droop_units(self, units: Sequence[Unit], limits: bool = True) -> DroopUnits:
        lines = [droop_line(unit, {}, self.site.frequency_hz, limits) for unit in units]
        return self.stack([self.bus[self.row[unit.id]] for unit in units], lines)

    def stack(self, buses: Sequence[int], lines: Sequence[DroopLine]) -> DroopUnits:
        """One scenario of droop units. Those on DC buses lose their reactive range."""
        fields = np.array(lines, dtype=float).reshape(-1, len(DroopLine._fields)).T[:, :, None]
        units = DroopUnits(np.array(buses, dtype=np.int64), *fields)
        on_dc = self.circuit.is_dc[units.bus]
        units.min_kvar[on_dc] = units.max_kvar[on_dc] = 0
        return units


def _natural_root(site: Site, network: Network) -> str:
    """The grid's bus; else the largest grid-forming unit's, or the AC end of a converter if that is on DC."""
    if site.grid and site.grid.bus:
        return site.grid.bus
    dc = {bus.id for bus in network.buses if bus.dc}
    units = sorted(site.units, key=lambda unit: (not unit.grid_forming, -unit.rating_kw))
    buses = [*(unit.bus for unit in units if unit.bus), *(part.ac_bus for part in network.converters), *network.bus_ids]
    return next((bus for bus in buses if bus not in dc), buses[0])


def _footprint(asset: Asset) -> list[tuple[str, float, float]]:
    """The kW and kvar that one kW of an asset puts into each of its buses."""
    if isinstance(asset, Load) and asset.spread:
        total_kw = sum(part.kw for part in asset.spread)
        return [(part.bus, -part.kw / total_kw, -part.kvar / total_kw) for part in asset.spread]
    sign = -1.0 if asset.points.draws else 1.0
    return [(str(asset.bus), sign, sign * getattr(asset, "kvar_per_kw", 0.0))]
