"""The steady-state balance of real power, given the set-points and the actual demand and weather.

The grid takes an imbalance first, but for what batteries that follow its meter keep from it. In an island, or beyond
the tie's limits, the units share it by droop. Near the edge of the frequency band dump loads respond and renewables are
curtailed. Last, load is shed or a surplus is left.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from app.model.assets.demand import Load
from app.model.assets.units import Battery, Unit
from app.model.points import GRID
from app.model.site import Site
from sim.plant.operating_point.droop_response import DroopResponse, share
from sim.plant.setpoints import Values, narrowed

RELAY_SHARE = 0.02
"""Under-frequency relays shed load this far below nominal, or at the site's own limit where that is lower."""

# The part of the frequency band over which each kind of device responds. A follower is a grid-following unit.
_DUMP_LOAD_BAND = (0.8, 0.9)
_RENEWABLE_BAND = (0.9, 1.0)
_FOLLOWER_BAND = (0.9, 1.0)


class OnLine(NamedTuple):
    unit: Unit
    low_kw: float
    high_kw: float


@dataclass(frozen=True)
class PlantInputs:
    """All that decides an operating point."""

    site: Site
    conditions: Values
    setpoints: Values
    units: Sequence[OnLine]
    connected: bool
    shed_order: Sequence[Load]
    caps_kw: Mapping[str, float] = field(default_factory=dict)
    """By id, the most that a renewable can feed or a consumer can draw."""
    export_limiters_kw: Mapping[str, float] = field(default_factory=dict)
    """By a renewable's id, the export beyond which it cuts its own output."""
    sagging_frequency: bool = False

    @property
    def swing_units(self) -> list[OnLine]:
        """Generators that take no set-point, and so carry an island's load by themselves as far as they can."""
        units = () if self.connected else self.units
        return [each for each in units if each.unit.accepts == "start-stop" and each.unit.grid_forming]

    @property
    def can_be_live(self) -> bool:
        return self.connected or any(on_line.unit.grid_forming for on_line in self.units)

    def shifted_kw(self, load: Load) -> float:
        most_kw = load.shift_share * self.conditions[load.points.demand_kw]
        return _within(self.setpoints.get(load.points.shifted_kw, 0.0), -most_kw, most_kw)

    def wanted_kw(self, load: Load) -> float:
        return self.conditions[load.points.demand_kw] + self.shifted_kw(load)


class Balance(NamedTuple):
    kw: Mapping[str, float]
    """By asset id, each with its own sign."""
    frequency_hz: float
    surplus_kw: float = 0.0
    sagging: bool = False
    """Whether the frequency sits at the relays' threshold."""


def balance(inputs: PlantInputs, loss_kw: float = 0.0, least_shed_kw: float = 0.0) -> Balance | None:
    """None for a blackout: no unit is grid-forming, or supply is short even with all load shed."""
    if not inputs.can_be_live:
        return None
    site = inputs.site
    fed_kw = _as_set(inputs)
    ordered_shed_kw = sum(inputs.wanted_kw(load) + fed_kw[load.id] for load in site.loads)
    _shed(inputs, fed_kw, least_shed_kw - ordered_shed_kw)
    need_kw = loss_kw - sum(fed_kw.values())
    if site.grid:
        need_kw = _limit_export(inputs, fed_kw, _follow_grid_meter(inputs, fed_kw, need_kw))
        fed_kw[site.grid.id] = _within(need_kw, *_tie_range_kw(inputs))
        need_kw -= fed_kw[site.grid.id]
    need_kw = _swing(inputs, fed_kw, need_kw)
    relay_hz = max(RELAY_SHARE * site.frequency_hz, site.frequency_hz - site.frequency_range_hz[0])
    if need_kw > 0:
        shared = share(need_kw, list(_raising(inputs, fed_kw)), inf if inputs.connected else relay_hz)
        if _shed(inputs, fed_kw, shared.left_kw) > 0:
            return None
    else:
        shared = share(-need_kw, list(_lowering(inputs, fed_kw)), inf)
    sign = 1 if need_kw > 0 else -1
    for asset_id, kw in shared.kw.items():
        fed_kw[asset_id] += sign * kw
    for asset in (*site.loads, *site.controllable_loads):
        fed_kw[asset.id] = 0.0 - fed_kw[asset.id]
    if inputs.sagging_frequency and not inputs.connected and need_kw > 0 and shared.left_kw:
        return Balance(fed_kw, site.frequency_hz - relay_hz, sagging=True)
    frequency_hz = site.frequency_hz if inputs.connected else site.frequency_hz - sign * shared.error_hz
    return Balance(fed_kw, frequency_hz, 0.0 if need_kw > 0 else shared.left_kw)


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _tie_range_kw(inputs: PlantInputs) -> tuple[float, float]:
    grid = inputs.site.grid
    if grid is None or not inputs.connected:
        return 0.0, 0.0
    export_kw, import_kw = (inf if kw is None else kw for kw in (grid.max_export_kw, grid.max_import_kw))
    conditions = inputs.conditions
    return -narrowed(export_kw, conditions, GRID.max_export_kw), narrowed(import_kw, conditions, GRID.max_import_kw)


def _limit_export(inputs: PlantInputs, fed_kw: dict[str, float], tie_kw: float) -> float:
    """Returns the tie's power."""
    for source_id, allowed_kw in inputs.export_limiters_kw.items() if inputs.connected else ():
        cut_kw = _within(-tie_kw - allowed_kw, 0.0, fed_kw[source_id])
        fed_kw[source_id] -= cut_kw
        tie_kw += cut_kw
    return tie_kw


def _swing(inputs: PlantInputs, fed_kw: dict[str, float], need_kw: float) -> float:
    """The swing units rise from their least power, each to the same share of its rating. Returns the need left."""
    if need_kw <= 0 or not (units := inputs.swing_units):
        return need_kw
    lines = [DroopResponse(u.id, high - low, low / u.rating_kw, high / u.rating_kw) for u, low, high in units]
    shared = share(need_kw, lines, inf)
    for unit_id, kw in shared.kw.items():
        fed_kw[unit_id] += kw
    return shared.left_kw


def _follow_grid_meter(inputs: PlantInputs, fed_kw: dict[str, float], tie_kw: float) -> float:
    """Each battery that can moves in turn, just far enough to bring the tie into its band. Returns the tie's power."""
    told = inputs.setpoints
    for unit, low_kw, high_kw in inputs.units if inputs.connected and GRID.lower_kw in told else ():
        if isinstance(unit, Battery) and unit.follows_grid_meter:
            was_kw, points = fed_kw[unit.id], unit.points
            wanted_kw = was_kw + tie_kw - _within(tie_kw, told[GRID.lower_kw], told[GRID.upper_kw])
            allowed_kw = _within(wanted_kw, told.get(points.lower_kw, was_kw), told.get(points.upper_kw, was_kw))
            kw = _within(allowed_kw, low_kw, high_kw)
            fed_kw[unit.id] = kw if abs(kw) >= unit.min_kw else was_kw
            tie_kw -= fed_kw[unit.id] - was_kw
    return tie_kw


def _as_set(inputs: PlantInputs) -> dict[str, float]:
    """What each asset feeds the microgrid at nominal frequency. What draws is negative here."""
    site, setpoints = inputs.site, inputs.setpoints
    fed_kw = {unit.id: 0.0 for unit in site.units}
    for unit, low_kw, high_kw in inputs.units:
        fed_kw[unit.id] = _within(setpoints[unit.points.kw], low_kw, high_kw)
    for unit, low_kw, _ in inputs.swing_units:
        fed_kw[unit.id] = low_kw
    for source in site.renewables:
        limit_kw = setpoints.get(source.points.limit_kw, inf) if source.curtailable else inf
        fed_kw[source.id] = _within(limit_kw, 0.0, inputs.conditions[source.points.available_kw])
    for load in site.loads:
        wanted_kw = inputs.wanted_kw(load)
        limit_kw = setpoints.get(load.points.limit_kw, wanted_kw - setpoints.get(load.points.shed_kw, 0.0))
        fed_kw[load.id] = -_within(limit_kw, 0.0, wanted_kw)
    for dump in site.dump_loads:
        fed_kw[dump.id] = -_within(setpoints.get(dump.points.kw, 0.0), 0.0, dump.max_kw)
    for asset_id, cap_kw in inputs.caps_kw.items():
        fed_kw[asset_id] = _within(fed_kw[asset_id], -cap_kw, cap_kw)
    return fed_kw


def _shed(inputs: PlantInputs, fed_kw: dict[str, float], kw: float) -> float:
    """Shed this much load, in order. Returns the part for which no load was left."""
    for load in inputs.shed_order:
        dropped_kw = _within(kw, 0.0, -fed_kw[load.id])
        fed_kw[load.id] += dropped_kw
        kw -= dropped_kw
    return kw if kw > 1e-6 else 0.0


def _backing_off(asset_id: str, kw: float, shares: tuple[float, float], band_hz: float) -> DroopResponse:
    return DroopResponse(asset_id, kw, shares[0] * band_hz, shares[1] * band_hz)


def _on_droop(inputs: PlantInputs, unit: Unit, from_kw: float, to_kw: float) -> DroopResponse:
    """A unit that is already beyond its set-point, as when that lies outside its range, responds only once its droop
    line has come that far. One that the grid meter has moved the other way responds at once.
    """
    line_kw, hz_per_kw = inputs.setpoints[unit.points.kw], inputs.setpoints[unit.points.hz_per_kw]
    beyond_kw, reach_kw = max(from_kw - line_kw if to_kw > from_kw else line_kw - from_kw, 0.0), abs(to_kw - from_kw)
    return DroopResponse(unit.id, reach_kw, beyond_kw * hz_per_kw, (beyond_kw + reach_kw) * hz_per_kw)


def _raising(inputs: PlantInputs, fed_kw: Mapping[str, float]) -> Iterator[DroopResponse]:
    site = inputs.site
    band_hz = site.frequency_hz - site.frequency_range_hz[0]
    for unit, _, high_kw in inputs.units:
        if unit.grid_forming or inputs.connected:
            yield _on_droop(inputs, unit, fed_kw[unit.id], high_kw)
        else:  # it stops charging
            yield _backing_off(unit.id, max(min(high_kw, 0.0) - fed_kw[unit.id], 0.0), _FOLLOWER_BAND, band_hz)
    for dump in site.dump_loads:
        yield _backing_off(dump.id, -fed_kw[dump.id], _DUMP_LOAD_BAND, band_hz)


def _lowering(inputs: PlantInputs, fed_kw: Mapping[str, float]) -> Iterator[DroopResponse]:
    site = inputs.site
    band_hz = site.frequency_range_hz[1] - site.frequency_hz
    for unit, low_kw, _ in inputs.units:
        if unit.grid_forming or inputs.connected:
            yield _on_droop(inputs, unit, fed_kw[unit.id], low_kw)
        else:
            yield _backing_off(unit.id, max(fed_kw[unit.id] - max(low_kw, 0.0), 0.0), _FOLLOWER_BAND, band_hz)
    for dump in site.dump_loads:
        most_kw = min(dump.max_kw, inputs.caps_kw.get(dump.id, inf))
        yield _backing_off(dump.id, most_kw + fed_kw[dump.id], _DUMP_LOAD_BAND, band_hz)
    for source in site.renewables:
        if source.curtailable:
            yield _backing_off(source.id, fed_kw[source.id], _RENEWABLE_BAND, band_hz)
