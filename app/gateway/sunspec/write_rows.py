"""The set-points that SunSpec models take for an asset."""

from collections.abc import Collection
from typing import NamedTuple

from app.gateway.config.registers import Constant, Place, RevertTimer, WriteRegister
from app.gateway.sunspec.models import SunSpecPoint
from app.gateway.sunspec.survey import Survey, place_of
from app.model.assets.asset import Asset
from app.model.assets.renewables import Renewable
from app.model.assets.units import Battery, Unit
from app.model.points import RenewablePoints, UnitPoints
from app.model.site import Site

DROOP = 711
CONTROLS = (704, 123, 715, 702, 121, 120)

_LEAST_REVERT_S, _REVERT_POLLS = 60, 4
_RATINGS = ((702, "WMax"), (702, "WMaxRtg"), (121, "WMax"), (120, "WRtg"))
_HEARTBEATS = ((715, "ControllerHb"), (802, "CtrlHb"))
_KEPT_WITH_GAIN = ("DbOf", "DbUf", "RspTms", "PMin")


class ControlPoints(NamedTuple):
    """The names of the points of one SunSpec function. In a list of them, the first that is implemented is used."""

    model_id: int
    value: str
    switch: str
    timer: str
    is_percent: bool = False
    mode: tuple[str, str] | None = None
    """The point that says which of a function's values counts, and its symbol for this one."""
    switch_on_revert: str | None = None
    value_on_revert: str | None = None


_LIMIT = (
    ControlPoints(
        704, "WMaxLimPct", "WMaxLimPctEna", "WMaxLimPctRvrtTms", True, None, "WMaxLimPctEnaRvrt", "WMaxLimPctRvrt"
    ),
    ControlPoints(123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms", True),
)
_POWER = (
    ControlPoints(704, "WSet", "WSetEna", "WSetRvrtTms", False, ("WSetMod", "WATTS"), "WSetEnaRvrt", "WSetRvrt"),
    ControlPoints(
        704, "WSetPct", "WSetEna", "WSetRvrtTms", True, ("WSetMod", "W_MAX_PCT"), "WSetEnaRvrt", "WSetPctRvrt"
    ),
)
_REACTIVE = (
    ControlPoints(
        704, "VarSet", "VarSetEna", "VarSetRvrtTms", False, ("VarSetMod", "VARS"), "VarSetEnaRvrt", "VarSetRvrt"
    ),
)


class Purpose(NamedTuple):
    """What a set-point needs of a function."""

    controls: tuple[ControlPoints, ...]
    idle: float | None
    """The function's value at which it does no harm, in SunSpec's unit."""
    safe: float | None = None
    sign: int = 1


def write_rows(
    survey: Survey, site: Site, asset: Asset, wanted: Collection[str], poll_seconds: float
) -> dict[str, WriteRegister]:
    unit, purposes = UnitPoints.of(asset.id), dict[str, Purpose]()
    purposes[RenewablePoints.of(asset.id).limit_kw] = Purpose(_LIMIT, 100)
    if asset.points.draws:  # a load's `limit_kw` is on what it takes, and WMaxLimPct on what a device gives
        purposes = {unit.kw: Purpose(_POWER, 0, sign=-1)}
    elif isinstance(asset, Battery):
        purposes[unit.kw] = Purpose(_POWER, 0, safe=0)
    elif isinstance(asset, Unit) and asset.accepts != "start-stop":
        purposes[unit.kw] = Purpose(_POWER, None)
    if _has_kvar_dispatched(site, asset):
        purposes[unit.kvar] = Purpose(_REACTIVE, 0)
    revert_s = max(_LEAST_REVERT_S, _REVERT_POLLS * poll_seconds)
    rows = {point: _row(survey, asset, each, revert_s) for point, each in purposes.items() if point in wanted}
    if unit.hz_per_kw in wanted and isinstance(asset, Unit) and asset.accepts == "droop" and survey.has([DROOP]):
        rows[unit.hz_per_kw] = _gain_row(survey, site.frequency_hz / _rating_kw(survey, asset))
    return {point: row for point, row in rows.items() if row}


def heartbeat_place(survey: Survey) -> Place | None:
    points = (survey.implemented(model_id, name) for model_id, name in _HEARTBEATS)
    return next((Place(**place_of(point)) for point in points if point), None)


def _has_kvar_dispatched(site: Site, asset: Asset) -> bool:
    """Otherwise a fixed value would only override the device's own voltage support."""
    if isinstance(asset, Renewable):
        return site.network is not None and asset.kvar_range != (0, 0)
    return site.network is not None and isinstance(asset, Unit) and asset.accepts != "start-stop"


def _rating_kw(survey: Survey, asset: Asset) -> float:
    """What the device's percentages are of."""
    points = filter(None, (survey.point(model_id, name) for model_id, name in _RATINGS))
    ratings_kw = (survey.value(survey.register(point, scale=0.001)) for point in points)
    return next(filter(None, ratings_kw), None) or asset.rating_kw


def _row(survey: Survey, asset: Asset, purpose: Purpose, revert_s: float) -> WriteRegister | None:
    for control in purpose.controls:
        model_id = control.model_id
        value, switch = survey.implemented(model_id, control.value), survey.implemented(model_id, control.switch)
        if value is None or switch is None:
            continue
        along, revert = list[Constant](), None
        if timer := survey.implemented(model_id, control.timer):
            revert = RevertTimer(seconds=revert_s, address=timer.addresses.start, type=place_of(timer)["type"])
            along += _on_revert(survey, control, purpose.idle)
        if control.mode and (mode := survey.implemented(model_id, control.mode[0])):
            along.append(_constant(mode, mode.symbols[control.mode[1]]))
        along.append(_constant(switch, switch.symbols["ENABLED"], release=switch.symbols["DISABLED"]))
        full_kw = _rating_kw(survey, asset) if control.is_percent else None
        return WriteRegister(
            **place_of(value),
            scale=purpose.sign * (full_kw / 100 if full_kw else 0.001),
            within=(-full_kw, full_kw) if full_kw else None,
            safe=purpose.safe,
            along=tuple(along),
            revert=revert,
        )
    return None


def _on_revert(survey: Survey, control: ControlPoints, idle: float | None) -> list[Constant]:
    """When its timer ends a device takes its reversion settings, which may hold it at another value."""
    if switch := survey.implemented(control.model_id, control.switch_on_revert):
        return [_constant(switch, switch.symbols["DISABLED"])]
    if idle is not None and (value := survey.implemented(control.model_id, control.value_on_revert)):
        return [_constant(value, survey.counts(value, idle))]
    return []


def _gain_row(survey: Survey, hz_per_kw_of_one: float) -> WriteRegister | None:
    """The first control shows the settings in force. Another is filled in, and then adopted by its number."""
    controls, request = survey.blocks[DROOP].repeats(), survey.implemented(DROOP, "AdptCtlReq")
    if request is None or not controls or "KOf" not in controls[0]:
        return None
    for number, control in enumerate(controls[1:], start=2):
        is_writable = survey.raw(control["ReadOnly"]) == control["ReadOnly"].symbols["RW"]
        if not (is_writable and survey.is_implemented(control["KOf"]) and survey.is_implemented(control["KUf"])):
            continue
        kept = {name: survey.raw(controls[0][name]) for name in _KEPT_WITH_GAIN if name in control}
        along = [
            _constant(control[name], raw)
            for name, raw in kept.items()
            if raw is not None and survey.is_implemented(control[name])
        ]
        along.append(_constant(request, number))
        if switch := survey.implemented(DROOP, "Ena"):  # no release: a unit keeps its last droop line
            along.append(_constant(switch, switch.symbols["ENABLED"]))
        return WriteRegister(
            **place_of(control["KOf"]),
            scale=hz_per_kw_of_one,
            also_at=(control["KUf"].addresses.start,),
            shown_at=controls[0]["KOf"].addresses.start,
            along=tuple(along),
            stored=True,
        )
    return None


def _constant(point: SunSpecPoint, value: int, release: int | None = None) -> Constant:
    return Constant(address=point.addresses.start, type=place_of(point)["type"], value=value, release=release)
