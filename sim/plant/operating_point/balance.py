"""The steady-state balance of real power, given the set-points and the actual demand and weather.

The grid takes an imbalance first, but for what batteries that follow its meter keep from it. In an island, or beyond
the tie's limits, the units share it by droop. Near the edge of the frequency band dump loads respond and renewables are
curtailed. Last, deferrable loads are dropped and then other load is shed, or a surplus is left.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

from app.model.assets.deferrable import DeferrableLoad
from app.model.assets.demand import Load
from app.model.assets.units import Battery, Unit
from app.model.points import GRID
from app.model.site import Site
from sim.plant.operating_point.droop_response import DroopResponse, share
from sim.plant.operating_point.grid_rules import allowed_kw
from sim.plant.operating_point.inverters import InverterWiring
from sim.plant.setpoints import Values, narrowed

RELAY_SHARE = 0.02
"""Under-frequency relays shed load this far below nominal, or at the site's own limit where that is lower."""

# The part of the frequency band over which each kind of device responds. A follower is a grid-following unit.
_DUMP_LOAD_BAND = (0.8, 0.9)
_RENEWABLE_BAND = (0.9, 1.0)
_FOLLOWER_BAND = (0.9, 1.0)
_GRID_RULE_ROUNDS = 50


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
    held: Collection[str] = ()
    """The batteries whose power a person has chosen, which keep no grid rule."""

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

    def drawn_kw(self, load: DeferrableLoad) -> float:
        """Told only to run it draws its most, and told only a power it runs if that is above 0."""
        told_kw = self.setpoints.get(load.points.kw)
        if not self.setpoints.get(load.points.running, (told_kw or 0.0) > 0) > 0.5:
            return 0.0
        kw = load.max_kw if told_kw is None else _within(told_kw, load.min_kw, load.max_kw)
        kw = min(kw, self.caps_kw.get(load.id, inf))
        return kw if kw >= load.min_kw else 0.0


class Balance(NamedTuple):
    kw: Mapping[str, float]
    """By asset id, each with its own sign."""
    frequency_hz: float
    surplus_kw: float = 0.0
    sagging: bool = False
    """Whether the frequency sits at the relays' threshold."""
    inverter_loss_kw: float = 0.0


def balance(inputs: PlantInputs, loss_kw: float = 0.0, least_shed_kw: float = 0.0) -> Balance | None:
    """None for a blackout: no unit is grid-forming, or supply is short even with all load shed."""
    if not inputs.can_be_live:
        return None
    settled = _balanced(inputs, loss_kw, least_shed_kw)
    # Holding a battery back changes the losses, and with them what it may give.
    for _ in range(_GRID_RULE_ROUNDS if inputs.connected else 0):
        most_kw = settled and allowed_kw(inputs.site, settled.kw, loss_kw + settled.inverter_loss_kw, inputs.held)
        if not (settled and most_kw):
            break
        units = [_held_back(each, settled.kw[each.unit.id], most_kw.get(each.unit.id)) for each in inputs.units]
        settled = _balanced(inputs := replace(inputs, units=units), loss_kw, least_shed_kw)
    return settled


def _held_back(on_line: OnLine, kw: float, most_kw: float | None) -> OnLine:
    unit, low_kw, high_kw = on_line
    if most_kw is None:
        return on_line
    return OnLine(unit, min(low_kw, most_kw), most_kw) if kw > 0 else OnLine(unit, most_kw, max(high_kw, most_kw))


def _balanced(inputs: PlantInputs, loss_kw: float, least_shed_kw: float) -> Balance | None:
    site, fed_kw = inputs.site, _as_set(inputs)
    wiring = InverterWiring(site, fed_kw)
    ordered_shed_kw = sum(inputs.wanted_kw(load) + fed_kw[load.id] for load in site.loads)
    _shed(inputs, fed_kw, least_shed_kw - ordered_shed_kw)
    need_kw = loss_kw - wiring.net_kw()
    if site.grid:
        need_kw = _limit_export(inputs, fed_kw, wiring, _follow_grid_meter(inputs, fed_kw, wiring, need_kw))
        fed_kw[site.grid.id] = _within(need_kw, *_tie_range_kw(inputs))
        need_kw -= fed_kw[site.grid.id]
    need_kw = _swing(inputs, fed_kw, need_kw)
    relay_hz = max(RELAY_SHARE * site.frequency_hz, site.frequency_hz - site.frequency_range_hz[0])
    if need_kw > 0:
        shared = wiring.respond(need_kw, _raising(inputs, fed_kw), inf if inputs.connected else relay_hz)
        if shared.left_kw and (caps_kw := _dropped(inputs, shared.left_kw)):
            return _balanced(replace(inputs, caps_kw={**inputs.caps_kw, **caps_kw}), loss_kw, least_shed_kw)
        if _shed(inputs, fed_kw, shared.left_kw) > 0:
            return None
    else:
        shared = wiring.respond(need_kw, _lowering(inputs, fed_kw), inf)
    inverters_kw, lost_kw = wiring.clip()
    fed_kw |= inverters_kw
    for asset in (*site.loads, *site.controllable_loads):
        fed_kw[asset.id] = 0.0 - fed_kw[asset.id]
    if inputs.sagging_frequency and not inputs.connected and need_kw > 0 and shared.left_kw:
        return Balance(fed_kw, site.frequency_hz - relay_hz, 0.0, True, lost_kw)
    error_hz = 0.0 if inputs.connected else shared.error_hz
    if need_kw > 0:
        return Balance(fed_kw, site.frequency_hz - error_hz, 0.0, False, lost_kw)
    return Balance(fed_kw, site.frequency_hz + error_hz, shared.left_kw, False, lost_kw)


def _dropped(inputs: PlantInputs, short_kw: float) -> dict[str, float]:
    """Lower caps for deferrable loads, the file's last first. They turn down if that is enough, and else one stops."""
    drawing = [(load, kw) for load in reversed(inputs.site.deferrable_loads) if (kw := inputs.drawn_kw(load))]
    stoppable = [load for load, _ in drawing if load.min_kw]
    if stoppable and sum(kw - load.min_kw for load, kw in drawing) < short_kw:
        return {stoppable[0].id: 0.0}
    caps_kw = {}
    for load, kw in drawing:
        caps_kw[load.id] = max(kw - max(short_kw, 0.0), load.min_kw)
        short_kw -= kw - caps_kw[load.id]
    return caps_kw


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _tie_range_kw(inputs: PlantInputs) -> tuple[float, float]:
    grid = inputs.site.grid
    if grid is None or not inputs.connected:
        return 0.0, 0.0
    export_kw, import_kw = (inf if kw is None else kw for kw in (grid.max_export_kw, grid.max_import_kw))
    conditions = inputs.conditions
    return -narrowed(export_kw, conditions, GRID.max_export_kw), narrowed(import_kw, conditions, GRID.max_import_kw)


def _limit_export(inputs: PlantInputs, fed_kw: Mapping[str, float], wiring: InverterWiring, tie_kw: float) -> float:
    """Returns the tie's power."""
    for source_id, most_kw in inputs.export_limiters_kw.items() if inputs.connected else ():
        kw = wiring.needed_kw(source_id, min(tie_kw + most_kw, 0.0))
        tie_kw -= wiring.move(source_id, _within(kw, 0.0, fed_kw[source_id]))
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


def _follow_grid_meter(
    inputs: PlantInputs, fed_kw: Mapping[str, float], wiring: InverterWiring, tie_kw: float
) -> float:
    """Each battery that can moves in turn, just far enough to bring the tie into its band. Returns the tie's power."""
    told = inputs.setpoints
    for unit, low_kw, high_kw in inputs.units if inputs.connected and GRID.lower_kw in told else ():
        if isinstance(unit, Battery) and unit.follows_grid_meter:
            was_kw, points = fed_kw[unit.id], unit.points
            wanted_kw = wiring.needed_kw(unit.id, tie_kw - _within(tie_kw, told[GRID.lower_kw], told[GRID.upper_kw]))
            kw = _within(wanted_kw, told.get(points.lower_kw, was_kw), told.get(points.upper_kw, was_kw))
            kw = _within(kw, low_kw, high_kw)
            tie_kw -= wiring.move(unit.id, kw if abs(kw) >= unit.min_kw else was_kw)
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
    fed_kw |= {each.id: -inputs.drawn_kw(each) for each in site.deferrable_loads}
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
