"""The operating point on a network: the AC droop flow, solved together with what gives way or is shed."""

from app.model.points import GRID, SITE, AssetPoints, Points, Quantity
from app.model.site import Site
from app.physics.flow.site_flow import SiteFlow
from app.physics.flow.status import FlowState, Status
from sim.plant.balance import Balance, Moment, balance

_ROUNDS = 15
_SETTLED_KW = 1e-5
_SHED_HALVINGS = 10


class NetworkPoints(Points):
    """The extremes over all buses and branches."""

    min_voltage_pu = Quantity()
    max_voltage_pu = Quantity()
    max_loading = Quantity()


NETWORK = NetworkPoints(SITE.asset_id)


class Wires:
    def __init__(self, site: Site) -> None:
        self._flow = SiteFlow(site)
        self._loss_kw = 0.0
        converters, transformers = (site.network.converters, site.network.transformers) if site.network else ((), ())
        self._taps = {transformer.points.tap: transformer.tap for transformer in transformers}
        self._points = [point for unit in site.units for point in (unit.points.kvar, unit.points.voltage_pu)]
        self._as_sent = [source.points.kvar for source in site.renewables if source.min_kvar or source.max_kvar]
        self._points += [point for converter in converters for point in (converter.points.kw, converter.points.kvar)]

    def settle(self, moment: Moment, least_shed_kw: float) -> tuple[Balance | None, dict[str, float]]:
        """The balance, or None for a blackout, and the points that only a power flow gives.

        Where the network cannot carry the load at all, voltage collapses until enough of it has been shed.
        """
        self._taps = {point: moment.setpoints.get(point, tap) for point, tap in self._taps.items()}
        best = self._solve(moment, least_shed_kw)
        if best is None and moment.can_be_live:
            too_little_kw, enough_kw = least_shed_kw, sum(map(moment.wanted_kw, moment.site.loads))
            for _ in range(_SHED_HALVINGS):
                shed_kw = (too_little_kw + enough_kw) / 2
                if found := self._solve(moment, shed_kw):
                    best, enough_kw = found, shed_kw
                else:
                    too_little_kw = shed_kw
        if best is None:
            return None, self._named(moment, FlowState(Status.DARK, loss_kw=0.0))
        self._loss_kw = best[1].loss_kw
        return _as_flowed(moment, *best), self._named(moment, best[1])

    def _solve(self, moment: Moment, least_shed_kw: float) -> tuple[Balance, FlowState] | None:
        """Shedding and curtailment depend on the losses and the losses on them, so take turns until both stand."""
        ranges = {unit.id: (low_kw, high_kw) for unit, low_kw, high_kw in moment.units}
        loss_kw, solved = self._loss_kw, None
        tried = balance(moment, loss_kw, least_shed_kw) or balance(moment, loss_kw := 0.0, least_shed_kw)
        for _ in range(_ROUNDS):
            if tried is None:
                break
            held = _held(moment, tried)
            state = self._flow.solve({**moment.setpoints, **self._taps, **_statuses(moment), **held}, ranges)
            if state.solved:
                loss_kw, solved = state.loss_kw, (tried, state)
            elif state.status in (Status.SHORT_OF_KW, Status.SURPLUS_KW):
                loss_kw += state.imbalance_kw + _room_kw(moment, tried, upward=state.imbalance_kw > 0)
            else:
                break
            tried = balance(moment, loss_kw, least_shed_kw)
            if state.solved and tried and _is_same(held, _held(moment, tried)):
                return tried, state
        return solved

    def _named(self, moment: Moment, state: FlowState) -> dict[str, float]:
        return {
            **{point: state.values.get(point, 0.0) for point in self._points},
            **{point: moment.setpoints.get(point, 0.0) * state.solved for point in self._as_sent},
            **self._taps,
            SITE.loss_kw: state.loss_kw,
            NETWORK.min_voltage_pu: min(state.voltage_pu.values(), default=0.0),
            NETWORK.max_voltage_pu: max(state.voltage_pu.values(), default=0.0),
            NETWORK.max_loading: max(state.loading.values(), default=0.0),
        }


def _on_droop(moment: Moment) -> list[str]:
    return [] if moment.connected else [unit.id for unit, _, _ in moment.units if unit.grid_forming]


def _statuses(moment: Moment) -> dict[str, float]:
    on_line = {unit.id for unit, _, _ in moment.units}
    flags = {point: float(unit.id in on_line) for unit in moment.site.units for point in unit.status_points}
    return flags | {GRID.connected: float(moment.connected)}


def _held(moment: Moment, settled: Balance) -> dict[str, float]:
    """The powers that the flow takes as given. A surplus is burnt where renewables make it, and else at a load."""
    site, free = moment.site, {GRID.asset_id, *_on_droop(moment)}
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


def _room_kw(moment: Moment, settled: Balance, upward: bool) -> float:
    """What the units on droop seemed to have left, although the flow has found them at their limits."""
    on_droop = _on_droop(moment)
    return sum(
        (high if upward else low) - settled.kw[unit.id] for unit, low, high in moment.units if unit.id in on_droop
    )


def _as_flowed(moment: Moment, settled: Balance, state: FlowState) -> Balance:
    """The flow has the last word on the units on droop: it knows what a converter lets through."""
    flowed = {unit_id: state.values[AssetPoints.of(unit_id).kw] for unit_id in _on_droop(moment)}
    if all(abs(kw - settled.kw[unit_id]) < 1 for unit_id, kw in flowed.items()):
        return settled._replace(kw={**settled.kw, **flowed})
    return Balance({**settled.kw, **flowed}, state.frequency_hz, settled.surplus_kw)
