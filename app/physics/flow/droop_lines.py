"""A unit's droop lines and limits, read from point values."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from app.model.assets.units import Battery, Droop, Generator, Unit

Values = Mapping[str, float]


class DroopLine(NamedTuple):
    """One column of `DroopUnits`."""

    kw: float
    kvar: float
    voltage_pu: float
    hz_per_kw: float
    pu_per_kvar: float
    min_kw: float
    max_kw: float
    min_kvar: float
    max_kvar: float

    def kw_at(self, sag_hz: float) -> float:
        return min(max(self.kw + sag_hz / self.hz_per_kw, self.min_kw), self.max_kw)

    def narrowed(self, low_kw: float, high_kw: float) -> "DroopLine":
        """Intersect its range with this one. With no overlap this one wins, as a ramp or charge limit is hard."""
        return self._replace(
            min_kw=min(max(self.min_kw, low_kw), high_kw), max_kw=max(min(self.max_kw, high_kw), low_kw)
        )

    def fixed(self) -> "DroopLine":
        """The same unit holding its set-points."""
        kw, kvar = self.kw_at(0.0), min(max(self.kvar, self.min_kvar), self.max_kvar)
        return self._replace(kw=kw, kvar=kvar, min_kw=kw, max_kw=kw, min_kvar=kvar, max_kvar=kvar)


def kw_range(unit: Unit) -> tuple[float, float]:
    if isinstance(unit, Battery):
        return -unit.max_charge_kw, unit.max_discharge_kw
    return unit.min_kw if isinstance(unit, Generator) else 0.0, unit.rating_kw


def droop_line(unit: Unit, values: Values, nominal_hz: float, limits: bool = True) -> DroopLine:
    """A point that is not given comes from the unit's `droop`; a gain that is in neither is the stiffest allowed."""
    filed: Droop | None = unit.droop
    hz_per_kw = filed.hz_per_kw if filed else unit.min_droop * nominal_hz / unit.rating_kw
    pu_per_kvar = (filed.pu_per_kvar if filed else None) or unit.min_droop / unit.rating_kvar
    if not unit.is_on_line(values):
        return DroopLine(0.0, 0.0, 1.0, hz_per_kw, pu_per_kvar, 0.0, 0.0, 0.0, 0.0)
    return DroopLine(
        values.get(unit.points.kw, filed.kw if filed else 0.0),
        values.get(unit.points.kvar, filed.kvar if filed else 0.0),
        values.get(unit.points.voltage_pu) or (filed.voltage_pu if filed else 1.0),
        values.get(unit.points.hz_per_kw) or hz_per_kw,
        values.get(unit.points.pu_per_kvar) or pu_per_kvar,
        *(kw_range(unit) if limits else (-inf, inf)),
        *(unit.kvar_range if limits else (-inf, inf)),
    )
