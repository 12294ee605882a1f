"""One power flow of a site as its file describes it, with some points set."""

from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

from app.model.assets.units import Generator, Unit
from app.model.errors import Fault, InputError
from app.model.points import FLAGS, GRID, AssetPoints, asset_of, quantity_of, unknown_point
from app.model.site import Site
from app.physics.flow.breaches import breaches
from app.physics.flow.droop_lines import kw_range
from app.physics.flow.layout import Layout
from app.physics.flow.site_flow import SiteFlow
from app.physics.flow.status import FlowState

_ABOVE_ZERO = ("voltage_pu", "hz_per_kw", "pu_per_kvar", "tap")
_SETTABLE = ("kw", "kvar", "running", "available", "connected", *_ABOVE_ZERO)
_SAME_AS_KW = ("demand_kw", "available_kw")


def power_flow(
    site: Site, given: Mapping[str, float], slack: str | None = None, load_scale: float = 1.0, limits: bool = True
) -> dict[str, Any]:
    """Loads stand at their `spread` values times `load_scale`, and all else at the site's `operating_point` or at 0,
    unless it is given or on droop."""
    if faults := list(_faults(site, given, slack, load_scale)):
        raise InputError(faults)
    values = {load.points.kw: load_scale * sum(part.kw for part in load.spread) for load in site.loads}
    given = {AssetPoints.of(asset_of(p)).kw if quantity_of(p) in _SAME_AS_KW else p: x for p, x in given.items()}
    kept = _kept_points(site, given)
    values |= kept | given
    islanded = slack is None and (site.grid is None or values.get(GRID.connected, 1) == 0)
    sharing = _sharing_units(site, values) if islanded else []
    fixed = [unit for unit in site.units if unit not in sharing]
    for unit in fixed:
        running = isinstance(unit, Generator) and values.get(unit.points.running)
        regulates = unit.points.voltage_pu in site.operating_point and unit.points.voltage_pu in values
        if not (running or regulates or values.get(unit.points.kw) or values.get(unit.points.kvar)):
            values[unit.points.available] = 0
        values = {unit.points.kw: 0.0, unit.points.kvar: 0.0} | values
    ranges = _ranges(site, fixed, values) if limits else {}
    if beyond := _beyond(ranges, {point: value for point, value in values.items() if point not in kept}):
        raise InputError(Fault(point, f"{cause}; --no-limits allows it") for point, cause in beyond.items())
    regulating = {} if islanded else _regulating(site, values, given)
    unchecked = {*kept, *(unit.points.kvar for unit in site.units if unit.id in regulating)}
    # Only an island's units meet their limits in the flow. What the file keeps is solved as it is, and reported.
    state = SiteFlow(_forming_only(site, sharing), slack).solve(values, None, limits and islanded, regulating)
    found = breaches(Layout(site, slack).circuit, state.voltage_pu, state.loading) if site.network else ()
    sentences = [breach.sentence for breach in sorted(found, key=lambda breach: -breach.amount)]
    sentences += [f"{point} at {cause}" for point, cause in _beyond(ranges, state.values).items() if point in unchecked]
    return {
        "status": state.status.name.lower(),
        "problem": state.problem or None,
        "frequency_hz": state.frequency_hz if state.solved else None,
        "loss_kw": state.loss_kw if state.solved else None,
        "voltage_pu": state.voltage_pu,
        "loading": state.loading,
        "values": state.values,
        "violations": [*sentences, *_overloaded_inverters(site, state.values)],
        "warnings": [*_assumptions(site, sharing, values, given), *_shunts_share(site, state)],
    }


def _kept_points(site: Site, given: Mapping[str, float]) -> dict[str, float]:
    """The operating point, less what is given, and less the generators that a kw of 0 stops."""
    idle = (unit for unit in site.generators if unit.min_kw and given.get(unit.points.kw) == 0)
    stopped = {unit.id for unit in idle if not given.get(unit.points.running)}
    return {p: x for p, x in site.operating_point.items() if p not in given and asset_of(p) not in stopped}


def _regulating(site: Site, values: Mapping[str, float], given: Mapping[str, float]) -> dict[str, float]:
    """The voltage of each unit that has one in the operating point, unless its kvar is given."""
    by_bus: dict[str | None, list[Unit]] = {}
    for unit in site.units if site.network else ():
        if unit.points.voltage_pu in site.operating_point and unit.points.kvar not in given and unit.is_on_line(values):
            by_bus.setdefault(unit.bus, []).append(unit)
    found: dict[str, float] = {}
    for bus, units in by_bus.items():
        points = [unit.points.voltage_pu for unit in units]
        first, *others = [point for point in points if point in given] or points
        if other := next((point for point in others if values[point] != values[first]), None):
            raise InputError.at(other, f"differs from {first}, and bus {bus} has only one voltage")
        found |= {unit.id: values[first] for unit in units}
    return found


def _shunts_share(site: Site, state: FlowState) -> Iterator[str]:
    """Published losses of an operating point are those of its branches alone."""
    buses = site.network.buses if site.network and site.operating_point and state.solved else ()
    if kw := sum(bus.shunt_kw * state.voltage_pu[bus.id] ** 2 for bus in buses):
        yield f"The branches lose {state.loss_kw - kw:,.3f} kW; the loss also counts {kw:,.3f} kW that shunts draw"


def _overloaded_inverters(site: Site, values: Mapping[str, float]) -> Iterator[str]:
    for inverter in site.inverters:
        if (kw := abs(values.get(inverter.points.kw, 0.0))) > inverter.rated_kw * (1 + 1e-6):
            yield f"{inverter.id} passes {kw:,.1f} kW, above its rating of {inverter.rated_kw:g} kW"


def _sharing_units(site: Site, values: Mapping[str, float]) -> list[Unit]:
    """Those with a droop; if none has one, the generators, or else the batteries."""
    able = [unit for unit in site.units if unit.grid_forming and unit.is_on_line(values)]
    with_droop = [unit for unit in able if unit.droop or unit.points.hz_per_kw in values]
    return with_droop or [unit for unit in able if isinstance(unit, Generator)] or able


def _forming_only(site: Site, sharing: list[Unit]) -> Site:
    units = {
        field: tuple(unit.model_copy(update={"grid_forming": unit in sharing}) for unit in getattr(site, field))
        for field in ("generators", "batteries")
    }
    return site.model_copy(update=units)


def _faults(site: Site, given: Mapping[str, float], slack: str | None, load_scale: float) -> Iterator[Fault]:
    if not 0 <= load_scale < 1e6:
        yield Fault("--load-scale", f"must be from 0 up to a million, not {load_scale:g}")
    if slack is not None and slack not in (site.network.bus_ids if site.network else ()):
        yield Fault("--slack", f"the network has no bus {slack!r}" if site.network else "the site has no network")
        return
    points, outcomes = site.points(), _outcomes(site, slack)
    for point, value in given.items():
        quantity, place = quantity_of(point), f"--set {point}"
        if point not in points:
            yield Fault(place, unknown_point(point, points))
        elif quantity not in (*_SETTABLE, *_SAME_AS_KW):
            yield Fault(place, f"a power flow does not use it; it uses {', '.join(_SETTABLE)}")
        elif any(point == load.points.running for load in site.deferrable_loads):
            yield Fault(place, f"a power flow does not use it; set {AssetPoints.of(asset_of(point)).kw}")
        elif point in outcomes:
            yield Fault(place, "is a result of the power flow, and cannot be set")
        elif not isfinite(value) or abs(value) > 1e12:
            yield Fault(place, f"{value:g} is not a usable number")
        elif quantity in FLAGS and value not in (0, 1):
            yield Fault(place, "must be 0 or 1")
        elif quantity in _ABOVE_ZERO and value <= 0:
            yield Fault(place, "must be above 0")


def _outcomes(site: Site, slack: str | None) -> set[str]:
    if site.network is None:
        return {GRID.kw, *(inverter.points.kw for inverter in site.inverters)}
    held = Layout(site, slack).circuit.converters.held_bus
    return {GRID.kw, *(part.points.kw for part, bus in zip(site.network.converters, held, strict=True) if bus >= 0)}


def _ranges(site: Site, fixed: list[Unit], values: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    ranges = {asset.points.kw: (0.0, asset.rating_kw) for asset in (*site.renewables, *site.controllable_loads)}
    ranges |= {load.points.kw: (0.0, float("inf")) for load in site.loads}
    for unit in fixed:
        if unit.is_on_line(values):
            ranges |= {unit.points.kw: kw_range(unit), unit.points.kvar: unit.kvar_range}
    for part in site.network.transformers if site.network else ():
        ranges[part.points.tap] = (part.min_tap or 0.0, part.max_tap or float("inf"))
    return ranges


def _beyond(ranges: Mapping[str, tuple[float, float]], values: Mapping[str, float]) -> dict[str, str]:
    return {
        point: f"{values[point]:g} is outside {low:g} to {high:g}"
        for point, (low, high) in ranges.items()
        if point in values and not low <= values[point] <= high
    }


def _assumptions(
    site: Site, sharing: list[Unit], values: Mapping[str, float], given: Mapping[str, float]
) -> Iterator[str]:
    if bare := [unit.id for unit in sharing if not unit.droop and unit.points.hz_per_kw not in values]:
        yield f"With no droop in the file, these share at their min_droop: {', '.join(bare)}"
    if idle := [load.id for load in site.loads if not load.spread and load.id not in map(asset_of, given)]:
        yield f"With no spread, these loads draw nothing unless their kw is set: {', '.join(idle)}"
