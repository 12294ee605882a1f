"""Why a value is out of range. A cause is offered only if it explains the value's whole column."""

from dataclasses import dataclass
from functools import cached_property
from math import isfinite, isnan

import numpy as np

from app.formats.text import setting
from app.formats.values.measurement_units import conversion
from app.formats.values.naming import PointMapping
from app.formats.values.plausibility import ValidRange
from app.model.points import LIMITS, TOTALS, Point
from app.model.series import Floats

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(4)]
NEGATIVE_MARKS = np.array([-nines for nines in _NINES if nines > 99])
"""What loggers write for "no value", and a measurement seldom is."""
_MARKS = np.array([*NEGATIVE_MARKS, *_NINES[4:], -99, -6999, -7999, 7999, -32768, 32767, 65535, 2**31 - 1, 2**32 - 1])
_LEAST_SHARE_WRONG = 0.25
_MOST_SHARE_LEFT = 0.02
_OTHER_UNITS = {
    "kW": {"kW": "kilowatts, kW", "W": "watts, W"},
    "kWh": {"kWh": "kilowatt-hours, kWh", "Wh": "watt-hours, Wh"},
    "kvar": {"var": "var"},
    "°C": {"K": "kelvin", "°F": "°F"},
    "m/s": {"km/h": "km/h"},
    "W/m²": {"J/m2": "J/m² over an hour"},
}


@dataclass
class WrongColumn:
    """A column, or one value that was sent alone, of which something is out of range."""

    limits: ValidRange
    mapping: PointMapping
    written: Floats
    values: Floats
    """In the point's unit."""

    def why_not(self, row: int) -> str:
        value, written, point = self.values[row], self.written[row], self.limits.point
        if not isfinite(value):
            return f"{'NaN' if isnan(value) else 'Infinity'} is not a finite number"
        if self.limits.is_flag:
            return f"{value:g} is not a flag, which is 0 or 1"
        amount = f"{value:g} {point.unit}".strip()
        is_negative = value < self.limits.low > -self.limits.high / 2 and point.unit in ("kW", "kWh")
        fault = f"{amount} is negative" if is_negative else f"{amount} is implausible {self.limits.basis}"
        if written in _MARKS and (self._other_unit is None or written < 0):
            return f"{fault}; if {written:.10g} marks a missing value, {setting(f'missing: [{written:.10g}]')}"
        if is_negative and self._is_explained_by(-self.values):
            fix = f"a tag with scale: {-self.mapping.scale:g} turns it"
            return f"{fault}; check the sign: {_sense(point)} ({fix})"
        if is_negative:
            return f"{fault}; {_sense(point)}"
        if self._other_unit is None:
            return fault
        unit, words, converted = self._other_unit
        typed = '"%"' if unit == "%" else unit
        sent = "" if self.mapping.unit_name else f"send {converted[row]:g}, or "
        return f"{fault}; it is likely in {words} ({sent}give its tag unit: {typed})"

    @cached_property
    def _judged(self) -> Floats:
        """NaN where a row tells nothing of a sign or a unit, and otherwise 0."""
        return np.where((self.written != 0) & np.isfinite(self.values) & ~np.isin(self.written, _MARKS), 0.0, np.nan)

    @cached_property
    def _is_wrong_throughout(self) -> bool:
        count, wrong = (~np.isnan(self._judged)).sum(), self._count_refused(self.values)
        return bool(wrong >= max(_LEAST_SHARE_WRONG * count, 2) or wrong == count == 1)

    @cached_property
    def _is_positive(self) -> bool:
        return bool(np.nanmean(self.values + self._judged) > 0)

    def _count_refused(self, values: Floats) -> int:
        return int(self.limits.refuses(self.limits.settled(values + self._judged)).sum())

    def _is_explained_by(self, other: Floats) -> bool:
        return self._is_wrong_throughout and self._count_refused(other) <= _MOST_SHARE_LEFT * len(other)

    @cached_property
    def _other_unit(self) -> tuple[str, str, Floats] | None:
        """The first unit in which the column is plausible, its name in words, and the values by it."""
        point, given = self.limits.point, self.mapping.unit
        if abs(self.mapping.scale) != 1 or self.mapping.offset or (given.per_step and point.unit != "kW"):
            return None
        if point.unit == "kW" and not point.draws and np.nanmax(abs(self.values)) < 2 * self.limits.high:
            return None  # so little above a rating, the rating is the likelier fault
        units = {"%": "percent, %"} if point.quantity == "soc" else _OTHER_UNITS.get(point.unit, {})
        for unit, words in (_OTHER_UNITS["kWh"] if given.per_step else units).items():
            other = conversion(unit, point.quantity)
            converted = (self.values - given.offset) / given.factor * other.factor + other.offset
            # Dividing brings a column that is below 0 near enough to 0 to pass, and explains nothing.
            if self._is_explained_by(converted) and (self.limits.low < -self.limits.high / 2 or self._is_positive):
                return unit, words, converted
        return None


def _sense(point: Point) -> str:
    if point.quantity in LIMITS | TOTALS:
        return f"a {'limit' if point.quantity in LIMITS else 'running total'} is positive whichever way the power flows"
    return f"it is positive when it {'draws' if point.draws else 'feeds the microgrid'}"
