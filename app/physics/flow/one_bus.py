"""The power flow of a site with no network: no reactive power, and no losses but its inverters'."""

from collections.abc import Mapping, Sequence
from math import isfinite

from app.model.points import GRID, AssetPoints, UnitPoints
from app.model.site import Site
from app.physics.flow.droop_lines import DroopLine, Values
from app.physics.flow.status import BALANCE_TOLERANCE_KW, FlowState, FlowStatus

_MOST_ROUNDS = 200


def solve_one_bus(site: Site, values: Values, lines: Mapping[str, DroopLine], tied: bool) -> FlowState:
    made = {source.points.kw: values.get(source.points.kw, 0.0) for source in site.renewables}
    drawn = {load.points.kw: values.get(load.points.kw, 0.0) for load in (*site.loads, *site.controllable_loads)}
    needed_kw = sum(drawn.values()) - sum(made.values())
    loss_kw = 0.0
    for _ in range(_MOST_ROUNDS):  # the units make up the loss, which moves with those behind an inverter
        sag_hz = 0.0 if tied else _sag_hz(list(lines.values()), needed_kw + loss_kw)
        units = {UnitPoints.of(unit_id).kw: line.kw_at(sag_hz) for unit_id, line in lines.items()}
        before_kw, (inverters, loss_kw) = loss_kw, _through_inverters(site, made | units)
        if abs(loss_kw - before_kw) < 1e-9:
            break
    rest_kw = needed_kw + loss_kw - sum(units.values())
    if not tied and abs(rest_kw) > BALANCE_TOLERANCE_KW:
        return FlowState(FlowStatus.SHORT_OF_KW if rest_kw > 0 else FlowStatus.SURPLUS_KW, imbalance_kw=rest_kw)
    if not (isfinite(rest_kw) and sag_hz < site.frequency_hz):
        return FlowState(FlowStatus.NOT_CONVERGED)
    reactive = {UnitPoints.of(unit_id).kvar: line.fixed().kvar for unit_id, line in lines.items()}
    tie = {GRID.kw: rest_kw if tied else 0.0} if site.grid else {}
    found = {**units, **reactive, **made, **drawn, **inverters, **tie}
    return FlowState(FlowStatus.SOLVED, frequency_hz=site.frequency_hz - sag_hz, loss_kw=loss_kw, values=found)


def _through_inverters(site: Site, kw: Values) -> tuple[dict[str, float], float]:
    """Each one's own power, and the loss of them all."""
    dc_kw = [sum(kw[AssetPoints.of(name).kw] for name in inverter.assets) for inverter in site.inverters]
    ac_kw = {each.points.kw: float(each.ac_kw(own_kw)) for each, own_kw in zip(site.inverters, dc_kw, strict=True)}
    return ac_kw, float(sum(dc_kw) - sum(ac_kw.values()))


def _sag_hz(lines: Sequence[DroopLine], needed_kw: float) -> float:
    """The fall in frequency, nearest to none, at which the units give what is needed or have all met a limit."""

    def missing_kw(sag_hz: float) -> float:
        return needed_kw - sum(line.kw_at(sag_hz) for line in lines)

    sign = 1.0 if missing_kw(0.0) > 0 else -1.0
    reach_kw = abs(missing_kw(0.0))
    corners = {
        (min(max(limit_kw, line.kw_at(0.0) - reach_kw), line.kw_at(0.0) + reach_kw) - line.kw) * line.hz_per_kw
        for line in lines
        for limit_kw in (line.min_kw, line.max_kw)
        if line.min_kw < line.max_kw
    }
    last_hz = 0.0
    for corner_hz in sorted((corner for corner in corners if sign * corner > 0), key=abs):
        before_kw, after_kw = missing_kw(last_hz), missing_kw(corner_hz)
        if abs(before_kw) < 1e-9:
            break
        if sign * after_kw <= 0:
            return last_hz + (corner_hz - last_hz) * before_kw / (before_kw - after_kw)
        last_hz = corner_hz
    return last_hz
