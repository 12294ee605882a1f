"""The operating point on a network: the AC droop power flow, solved together with curtailment and load shedding."""

from dataclasses import replace

from app.model.points import GRID, SITE, AssetPoints
from app.model.site import Site
from app.physics.flow.site_flow import SiteFlow
from app.physics.flow.status import FlowState, FlowStatus
from sim.plant.operating_point.balance import Balance, PlantInputs, balance
from sim.plant.operating_point.converters import shared_converters, within_ratings

_ROUNDS = 15
_SETTLED_KW = 1e-5
_SHED_HALVINGS = 10


class PlantNetwork:
    def __init__(self, site: Site) -> None:
        self._flow = SiteFlow(site)
        self._loss_kw = 0.0
        converters, transformers = (site.network.converters, site.network.transformers) if site.network else ((), ())
        self._converters, self._shared = converters, shared_converters(site) if converters else []
        self._taps = {transformer.points.tap: transformer.tap for transformer in transformers}
        self._points = [point for unit in site.units for point in (unit.points.kvar, unit.points.voltage_pu)]
        self._as_sent = [source.points.kvar for source in site.renewables if any(source.kvar_range)]
        self._points += [point for converter in converters for point in (converter.points.kw, converter.points.kvar)]

    def settle(self, inputs: PlantInputs, least_shed_kw: float) -> tuple[Balance | None, dict[str, float]]:
        """The balance, or None for a blackout, and the points that only a power flow gives."""
        self._taps = {point: inputs.setpoints.get(point, tap) for point, tap in self._taps.items()}
        inputs = within_ratings(inputs, self._converters) if self._converters else inputs
        settled, flow = self._carried(inputs, least_shed_kw)
        for _ in range(_ROUNDS * len(self._shared)):
            reliefs = (shared.relieved(inputs, settled, flow) for shared in self._shared if settled)
            if (relieved := next(filter(None, reliefs), None)) is None or relieved == inputs:
                break
            inputs = relieved
            settled, flow = self._carried(inputs, least_shed_kw)
        return settled, flow

    def _carried(self, inputs: PlantInputs, least_shed_kw: float) -> tuple[Balance | None, dict[str, float]]:
        """Where the network cannot carry the load at all, voltage collapses until enough of it has been shed."""
        best = self._solve(inputs, least_shed_kw)
        if best is None and (dropped := {load.id: 0.0 for load in inputs.site.deferrable_loads}):
            best = self._solve(inputs := replace(inputs, caps_kw={**inputs.caps_kw, **dropped}), least_shed_kw)
        if best is None and inputs.can_be_live:
            too_little_kw, enough_kw = least_shed_kw, sum(map(inputs.wanted_kw, inputs.site.loads))
            for _ in range(_SHED_HALVINGS):
                shed_kw = (too_little_kw + enough_kw) / 2
                if found := self._solve(inputs, shed_kw):
                    best, enough_kw = found, shed_kw
                else:
                    too_little_kw = shed_kw
        if best is None:
            return None, self._named(inputs, FlowState(FlowStatus.DARK, loss_kw=0.0))
        self._loss_kw = best[1].loss_kw
        return _with_flow_results(inputs, *best), self._named(inputs, best[1])

    def _solve(self, inputs: PlantInputs, least_shed_kw: float) -> tuple[Balance, FlowState] | None:
        """Shedding and curtailment depend on the losses, and the losses on them, so iterate until both converge."""
        ranges = {unit.id: (low_kw, high_kw) for unit, low_kw, high_kw in inputs.units}
        loss_kw, solved = self._loss_kw, None
        tried = balance(inputs, loss_kw, least_shed_kw) or balance(inputs, loss_kw := 0.0, least_shed_kw)
        for _ in range(_ROUNDS):
            if tried is None:
                break
            held = _held(inputs, tried)
            state = self._flow.solve({**inputs.setpoints, **self._taps, **_statuses(inputs), **held}, ranges)
            if state.solved:
                loss_kw, solved = state.loss_kw, (tried, state)
            elif state.status in (FlowStatus.SHORT_OF_KW, FlowStatus.SURPLUS_KW):
                loss_kw += state.imbalance_kw + _headroom_kw(inputs, tried, upward=state.imbalance_kw > 0)
            else:
                break
            tried = balance(inputs, loss_kw, least_shed_kw)
            if state.solved and tried and _is_same(held, _held(inputs, tried)):
                return tried, state
        return solved

    def _named(self, inputs: PlantInputs, state: FlowState) -> dict[str, float]:
        return {
            **{point: state.values.get(point, 0.0) for point in self._points},
            **{point: inputs.setpoints.get(point, 0.0) * state.solved for point in self._as_sent},
            **self._taps,
            SITE.loss_kw: state.loss_kw,
            SITE.min_voltage_pu: min(state.voltage_pu.values(), default=0.0),
            SITE.max_voltage_pu: max(state.voltage_pu.values(), default=0.0),
            SITE.max_loading: max(state.loading.values(), default=0.0),
        }


def _on_droop(inputs: PlantInputs) -> list[str]:
    return [] if inputs.connected else [unit.id for unit, _, _ in inputs.units if unit.grid_forming]


def _statuses(inputs: PlantInputs) -> dict[str, float]:
    on_line = {unit.id for unit, _, _ in inputs.units}
    flags = {point: float(unit.id in on_line) for unit in inputs.site.units for point in unit.status_points}
    return flags | {GRID.connected: float(inputs.connected)}


def _held(inputs: PlantInputs, settled: Balance) -> dict[str, float]:
    """The power flow's fixed injections. A surplus is taken off the renewables, and what remains is added to a load."""
    site = inputs.site
    free = {GRID.asset_id, *_on_droop(inputs)} - {on_line.unit.id for on_line in inputs.swing_units}
    held = {AssetPoints.of(asset_id).kw: kw for asset_id, kw in settled.kw.items() if asset_id not in free}
    surplus_kw = settled.surplus_kw
    for source in site.renewables:
        burnt_kw = min(surplus_kw, settled.kw[source.id])
        held[source.points.kw] -= burnt_kw
        surplus_kw -= burnt_kw
    for load in site.loads[:1]:
        held[load.points.kw] += surplus_kw
    return held


def _is_same(one: dict[str, float], other: dict[str, float]) -> bool:
    return all(abs(kw - other[point]) < _SETTLED_KW for point, kw in one.items())


def _headroom_kw(inputs: PlantInputs, settled: Balance, upward: bool) -> float:
    """The headroom that the one-bus balance gave the units on droop, though the power flow found them at limits."""
    on_droop = _on_droop(inputs)
    return sum(
        (high if upward else low) - settled.kw[unit.id] for unit, low, high in inputs.units if unit.id in on_droop
    )


def _with_flow_results(inputs: PlantInputs, settled: Balance, state: FlowState) -> Balance:
    """Take the droop units' powers from the power flow, since only it applies the converters' limits."""
    flowed = {unit_id: state.values[AssetPoints.of(unit_id).kw] for unit_id in _on_droop(inputs)}
    if settled.sagging or all(abs(kw - settled.kw[unit_id]) < 1 for unit_id, kw in flowed.items()):
        return settled._replace(kw={**settled.kw, **flowed})
    return Balance({**settled.kw, **flowed}, state.frequency_hz, settled.surplus_kw)
