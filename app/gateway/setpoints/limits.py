"""The range that the site's file allows each set-point, narrowed by what the devices say that they can do now."""

from collections.abc import Callable, Iterator
from math import inf

import numpy as np

from app.model.assets.units import Battery, Unit
from app.model.points import GRID, asset_of
from app.model.site import Site

Bounds = tuple[float, float]
Measured = Callable[[str], float | None]

_VOLTAGE_PU = (0.9, 1.1)
"""For a reference voltage, unless the site's file itself goes further."""


class SetpointLimits:
    def __init__(self, site: Site, measured: Measured) -> None:
        self._measured = measured
        self._filed = dict(_filed_bounds(site))
        self._generators = {unit.points.kw: unit for unit in site.generators}
        self._deferrable = {load.points.kw: load for load in site.deferrable_loads}
        self._batteries = {unit.id: unit for unit in site.batteries}

    def __contains__(self, point: str) -> bool:
        return point in self._filed

    def filed(self, point: str) -> Bounds:
        return self._filed[point]

    def now(self, point: str, value: float) -> Bounds:
        """For this value, since a generator or a deferrable load may be at 0 or within its range, but not between."""
        if generator := self._generators.get(point):
            high_kw = self._narrowed(generator.max_kw, generator.points.max_kw)
            return min(generator.min_kw, high_kw) if value > 0 else 0.0, high_kw
        if load := self._deferrable.get(point):
            return load.min_kw if value > 0 else 0.0, load.max_kw
        battery = self._batteries.get(asset_of(point))
        if battery and point in (battery.points.kw, battery.points.lower_kw, battery.points.upper_kw):
            return self.battery_kw(battery)
        if point in (GRID.kw, GRID.lower_kw, GRID.upper_kw):
            low_kw, high_kw = self._filed[point]
            return -self._narrowed(-low_kw, GRID.max_export_kw), self._narrowed(high_kw, GRID.max_import_kw)
        return self._filed[point]

    def battery_kw(self, battery: Battery) -> Bounds:
        points, charge_kw, discharge_kw = battery.points, battery.max_charge_kw, battery.max_discharge_kw
        if (soc := self._measured(points.soc)) is not None:
            if battery.limits_by_soc:
                charge_kw, discharge_kw = map(float, battery.limits_kw(np.array(soc)))
            charge_kw, discharge_kw = charge_kw * (soc < battery.max_soc), discharge_kw * (soc > battery.floor_soc)
        return -self._narrowed(charge_kw, points.max_charge_kw), self._narrowed(discharge_kw, points.max_discharge_kw)

    def _narrowed(self, kw: float, limit_point: str) -> float:
        limit_kw = self._measured(limit_point)
        return kw if limit_kw is None else min(kw, limit_kw)


def _filed_bounds(site: Site) -> Iterator[tuple[str, Bounds]]:
    network = site.network
    voltages_pu = [*_VOLTAGE_PU, *((network.min_voltage_pu, network.max_voltage_pu) if network else ())]
    for unit in site.units:
        yield from _unit_bounds(unit, site.frequency_hz, voltages_pu)
    for generator in site.generators:
        yield from {generator.points.kw: (0.0, generator.max_kw), generator.points.running: (0.0, 1.0)}.items()
    for battery in site.batteries:
        for point in (battery.points.kw, battery.points.lower_kw, battery.points.upper_kw):
            yield point, (-battery.max_charge_kw, battery.max_discharge_kw)
    for source in site.renewables:
        yield from {source.points.limit_kw: (0.0, source.rated_kw), source.points.kvar: source.kvar_range}.items()
    for load in site.loads:
        yield from {load.points.shed_kw: (0.0, inf), load.points.limit_kw: (0.0, inf)}.items()
        yield load.points.shifted_kw, (-inf, inf) if load.shift_share else (0.0, 0.0)
    for asset in site.controllable_loads:
        yield asset.points.kw, (0.0, asset.rating_kw)
    yield from ((load.points.running, (0.0, 1.0)) for load in site.deferrable_loads)
    if grid := site.grid:
        export_kw, import_kw = (inf if kw is None else kw for kw in (grid.max_export_kw, grid.max_import_kw))
        yield from dict.fromkeys((GRID.kw, GRID.lower_kw, GRID.upper_kw), (-export_kw, import_kw)).items()
    for part in network.converters if network else ():
        yield from dict.fromkeys((part.points.kw, part.points.kvar), (-part.rated_kva, part.rated_kva)).items()
        yield part.points.voltage_pu, (min(voltages_pu), max(voltages_pu))
    for transformer in network.transformers if network else ():
        yield transformer.points.tap, transformer.tap_range(None)


def _unit_bounds(unit: Unit, frequency_hz: float, voltages_pu: list[float]) -> Iterator[tuple[str, Bounds]]:
    """The unit's own lines under `droop` are always allowed."""
    points, droops = unit.points, (unit.min_droop, unit.max_droop)
    own_hz_per_kw, own_pu_per_kvar = unit.own_gains(frequency_hz)
    allowed = {
        points.kvar: unit.kvar_range,
        points.voltage_pu: (*voltages_pu, unit.droop.voltage_pu if unit.droop else 1.0),
        points.hz_per_kw: (own_hz_per_kw, *(droop * frequency_hz / unit.rating_kw for droop in droops)),
        points.pu_per_kvar: (own_pu_per_kvar, *(droop / unit.rating_kvar for droop in droops)),
    }
    for point, values in allowed.items():
        yield point, (min(values), max(values))
