"""The readings that SunSpec models give an asset."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from app.gateway.config.registers import ReadRegister
from app.gateway.sunspec.models import SunSpecPoint
from app.gateway.sunspec.survey import Survey
from app.model.points import GRID, SITE, BatteryPoints, GeneratorPoints

OLDER_INVERTERS = (103, 102, 101, 113, 112, 111)
INVERTERS = (701, *OLDER_INVERTERS)
METERS = (203, 204, 202, 201, 213, 214, 212, 211)
STORAGE = (713, 802, 124)

_KILO, _PERCENT = 0.001, 0.01


class ReadingOrigin(NamedTuple):
    """A SunSpec point that can give a reading. In a list of them, each stands in for those before it."""

    model_ids: tuple[int, ...]
    name: str
    scale: float = 1
    times: str | None = None
    only: tuple[str, ...] = ()
    """Makes a flag that is 1 in these states, and 0 in the model's others."""
    unless: tuple[str, ...] = ()
    """Makes a flag that is 0 in these states, and 1 in the model's others."""


# Power is positive here when the asset gives it. A meter counts what goes into the asset as positive, and as imported.
_GIVEN_KW = (ReadingOrigin(INVERTERS, "W", _KILO), ReadingOrigin(METERS, "W", -_KILO))
_GIVEN_KVAR = (
    ReadingOrigin((701,), "Var", _KILO),
    ReadingOrigin(OLDER_INVERTERS, "VAr", _KILO),
    ReadingOrigin(METERS, "VAR", -_KILO),
)
_GIVEN_KWH = (
    ReadingOrigin((701,), "TotWhInj", _KILO),
    ReadingOrigin(OLDER_INVERTERS, "WH", _KILO),
    ReadingOrigin(METERS, "TotWhExp", _KILO),
)
_TAKEN_KWH = (ReadingOrigin((701,), "TotWhAbs", _KILO), ReadingOrigin(METERS, "TotWhImp", _KILO))
_FREQUENCY = (ReadingOrigin((*INVERTERS, *METERS), "Hz"),)
_SOC = (ReadingOrigin((713, 802), "SoC", _PERCENT), ReadingOrigin((124,), "ChaState", _PERCENT))
# The battery's own limits in amps come first, since they follow its state, and the others are settings or ratings.
_MAX_CHARGE = (
    ReadingOrigin((802,), "AChaMax", _KILO, times="V"),
    ReadingOrigin((702, 802), "WChaRteMax", _KILO),
    ReadingOrigin((124,), "WChaMax", _KILO),
)
_MAX_DISCHARGE = (
    ReadingOrigin((802,), "ADisChaMax", _KILO, times="V"),
    ReadingOrigin((702, 802), "WDisChaRteMax", _KILO),
)
_RUNNING = (
    ReadingOrigin((701,), "InvSt", only=("RUNNING", "THROTTLED")),
    ReadingOrigin((701,), "St", only=("ON",)),
    ReadingOrigin(OLDER_INVERTERS, "St", only=("MPPT", "THROTTLED")),
)
_INVERTER_SOUND = (
    ReadingOrigin((701,), "InvSt", unless=("FAULT",)),
    ReadingOrigin(OLDER_INVERTERS, "St", unless=("FAULT",)),
)
_BATTERY_SOUND = (ReadingOrigin((713,), "Sta", unless=("ERROR",)), ReadingOrigin((802,), "State", unless=("FAULT",)))
_INVERTER_REMOTE = (ReadingOrigin((715,), "LocRemCtl", only=("REMOTE",)),)
_BATTERY_REMOTE = (ReadingOrigin((802,), "LocRemCtl", only=("REMOTE",)),)


def read_rows(survey: Survey, asset_id: str, draws: bool, wanted: Collection[str]) -> dict[str, ReadRegister]:
    """`draws` is whether the asset's power is positive the way that a meter's is.

    A point that is not implemented keeps its row, since a sleeping inverter marks all its points so.
    """
    battery, generator, sign = BatteryPoints.of(asset_id), GeneratorPoints.of(asset_id), -1 if draws else 1
    amounts = {
        battery.kw: [origin._replace(scale=sign * origin.scale) for origin in _GIVEN_KW],
        battery.kvar: _GIVEN_KVAR,
        SITE.frequency_hz: _FREQUENCY,
        battery.soc: _SOC,
        battery.max_charge_kw: _MAX_CHARGE,
        battery.max_discharge_kw: _MAX_DISCHARGE,
        generator.running: _RUNNING,
    }
    totals = _totals(asset_id, draws)
    if battery.kw in wanted and not any(survey.is_implemented(point) for _, _, point in _found(survey, _GIVEN_KW)):
        amounts |= totals
    rows = {
        point: _first_of(_registers(survey, origins, zero_is_none=point == SITE.frequency_hz))
        for point, origins in amounts.items()
        if point in wanted
    }
    for point, of_inverter, of_battery in (
        (battery.available, _INVERTER_SOUND, _BATTERY_SOUND),
        (battery.remote, _INVERTER_REMOTE, _BATTERY_REMOTE),
    ):
        if point in wanted:
            rows[point] = _both(_registers(survey, of_inverter), _registers(survey, of_battery))
    return {point: row for point, row in rows.items() if row}


def _totals(asset_id: str, draws: bool) -> dict[str, Sequence[ReadingOrigin]]:
    battery = BatteryPoints.of(asset_id)
    if asset_id == GRID.asset_id:
        return {GRID.import_total_kwh: _TAKEN_KWH, GRID.export_total_kwh: _GIVEN_KWH}
    return {
        GeneratorPoints.of(asset_id).total_kwh: _TAKEN_KWH if draws else _GIVEN_KWH,
        battery.charge_total_kwh: _TAKEN_KWH,
        battery.discharge_total_kwh: _GIVEN_KWH,
    }


def _found(survey: Survey, origins: Sequence[ReadingOrigin]) -> Iterator[tuple[ReadingOrigin, int, SunSpecPoint]]:
    for origin in origins:
        for model_id in origin.model_ids:
            if point := survey.point(model_id, origin.name):
                yield origin, model_id, point


def _registers(survey: Survey, origins: Sequence[ReadingOrigin], zero_is_none: bool = False) -> list[ReadRegister]:
    registers = []
    for origin, model_id, point in _found(survey, origins):
        if origin.only or origin.unless:
            ones = origin.only or point.symbols.keys() - origin.unless
            states = {str(number): float(name in ones) for name, number in point.symbols.items()}
            registers.append(survey.register(point, states=states))
        elif origin.times is None:
            registers.append(survey.register(point, zero_is_none, scale=origin.scale))
        elif factor := survey.point(model_id, origin.times):
            registers.append(survey.register(point, scale=origin.scale, times=survey.register(factor)))
    return registers


def _first_of(registers: Sequence[ReadRegister]) -> ReadRegister | None:
    """The first that has a value at each poll."""
    return registers[0].model_copy(update={"otherwise": _first_of(registers[1:])}) if registers else None


def _both(these: Sequence[ReadRegister], those: Sequence[ReadRegister]) -> ReadRegister | None:
    """A flag that is 0 if either is. While one has no value, the other decides."""
    products = [each.model_copy(update={"times": _first_of(those)}) for each in these if those]
    return _first_of([*products, *these, *those])
