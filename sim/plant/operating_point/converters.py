"""A converter never passes more than its rating: the assets behind it give way, whatever they were told."""

from collections.abc import Iterator
from dataclasses import replace
from math import sqrt

from app.model.network import Converter
from app.model.site import Site
from app.physics.flow.layout import Layout
from sim.plant.operating_point.balance import Balance, OnLine, PlantInputs
from sim.plant.setpoints import Values

_OVERLOAD_KW = 1e-5


def _most_kw(converter: Converter, values: Values) -> float:
    return sqrt(max(converter.rated_kva**2 - values.get(converter.points.kvar, 0.0) ** 2, 0.0))


def within_ratings(inputs: PlantInputs, converters: tuple[Converter, ...]) -> PlantInputs:
    """The converters' own set-points, cut to their ratings."""
    setpoints = dict(inputs.setpoints)
    for converter in converters:
        if (kw := setpoints.get(converter.points.kw)) is not None:
            most_kw = _most_kw(converter, setpoints)
            setpoints[converter.points.kw] = min(max(kw, -most_kw), most_kw)
    return replace(inputs, setpoints=setpoints)


class SharedConverter:
    """One that holds the voltage on its far side, and so passes whatever the assets there feed or draw."""

    def __init__(self, converter: Converter, holds_dc: bool, shares: dict[str, float]) -> None:
        self._converter, self._holds_dc = converter, holds_dc
        self._shares = shares
        """By asset id, how much of it lies behind the converter. Only a spread load can do so in part."""

    def relieved(self, inputs: PlantInputs, settled: Balance, flow: Values) -> PlantInputs | None:
        """The inputs with the assets behind it held back by its overload, or None if it has none."""
        converter = self._converter
        out_kw = flow[converter.points.kw] * (1 if self._holds_dc else -1)
        if (excess_kw := abs(out_kw) - _most_kw(converter, flow)) <= _OVERLOAD_KW:
            return None
        efficiency = converter.efficiency if self._holds_dc else 1.0  # the rating is on the AC side
        feeding = out_kw > 0
        left_kw = excess_kw / efficiency if feeding else excess_kw * efficiency
        kw = {asset_id: settled.kw[asset_id] for asset_id in self._shares}
        for asset_id, toward_kw in self._giving_way(inputs, kw, feeding):
            most_kw = left_kw / self._shares[asset_id]
            move_kw = min(max(toward_kw - kw[asset_id], -most_kw), most_kw)
            kw[asset_id] += move_kw
            left_kw -= abs(move_kw) * self._shares[asset_id]
        # Every unit behind it is held, or another would take up on droop what one has given up.
        units = [
            OnLine(unit, low_kw, kw.get(unit.id, high_kw))
            if feeding
            else OnLine(unit, kw.get(unit.id, low_kw), high_kw)
            for unit, low_kw, high_kw in inputs.units
        ]
        site = inputs.site
        capped = site.renewables if feeding else (*site.loads, *site.controllable_loads)
        caps_kw = {asset.id: kw[asset.id] for asset in capped if asset.id in kw}
        return replace(inputs, units=units, caps_kw={**inputs.caps_kw, **caps_kw})

    def _giving_way(self, inputs: PlantInputs, kw: dict[str, float], feeding: bool) -> Iterator[tuple[str, float]]:
        """Each asset in turn, and the power toward which it moves. Sun and load are the last to be given up."""
        site, units = inputs.site, [each for each in inputs.units if each.unit.id in kw]
        if feeding:
            yield from ((unit.id, max(min(kw[unit.id], 0.0), low_kw)) for unit, low_kw, _ in units)
            yield from ((source.id, 0.0) for source in site.renewables if source.id in kw)
        else:
            yield from ((unit.id, min(max(kw[unit.id], 0.0), high_kw)) for unit, _, high_kw in units)
            yield from ((load.id, 0.0) for load in site.controllable_loads if load.id in kw)
        yield from ((unit.id, low_kw if feeding else high_kw) for unit, low_kw, high_kw in units)
        if not feeding:
            yield from ((load.id, 0.0) for load in inputs.shed_order if load.id in kw)


def shared_converters(site: Site) -> list[SharedConverter]:
    """Those furthest from the root come first."""
    layout = Layout.of(site)
    circuit, found = layout.circuit, []
    order = circuit.walk.order.tolist()
    for converter, held_bus in zip(layout.network.converters, circuit.converters.held_bus.tolist(), strict=True):
        if held_bus >= 0:
            behind = {held_bus}
            for bus in order:  # parents come first
                if circuit.walk.parent[bus] in behind:
                    behind.add(bus)
            shares = abs(layout.kw_per_kw[list(behind)].sum(axis=0)).tolist()
            by_id = {asset_id: share for asset_id, share in zip(layout.ids, shares, strict=True) if share}
            found.append((len(behind), SharedConverter(converter, bool(circuit.is_dc[held_bus]), by_id)))
    return [shared for _, shared in sorted(found, key=lambda entry: entry[0])]
