"""A store whose power fades with its charge.

A step's power stays within the limit at every charge that the step passes through. So a plant that applies the limit
continuously can hold that power to the step's end, however long the step is.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from app.model.assets.units import Battery, Conversion
from app.model.series import Amount, Floats, Ints

ENERGY, DISCHARGE_LIMIT = 0, 1
"""The first rows of a `Fading.table`."""
_EVEN_POINTS = 257


class Curve(NamedTuple):
    """The most power by stored energy, as points that are joined by lines."""

    kwh: Floats
    kw: Floats

    def at(self, kwh: Amount) -> Amount:
        return np.interp(kwh, self.kwh, self.kw)

    def between(self, low_kwh: float, high_kwh: float) -> "Curve":
        kwh = np.unique(np.clip(self.kwh, low_kwh, high_kwh))
        return Curve(kwh, self.at(kwh))

    def capped(self, most_kw: float) -> "Curve":
        """With a point wherever it crosses the cap, and none inside a flat stretch."""
        over_kw, widths_kwh = self.kw - most_kw, np.diff(self.kwh)
        crosses = over_kw[:-1] * over_kw[1:] < 0
        crossings_kwh = self.kwh[:-1][crosses] - widths_kwh[crosses] * over_kw[:-1][crosses] / np.diff(over_kw)[crosses]
        kwh = np.union1d(self.kwh, crossings_kwh)
        kw = np.minimum(self.at(kwh), most_kw)
        kept = np.ones(len(kw), bool)
        kept[1:-1] = np.maximum(np.abs(kw[1:-1] - kw[:-2]), np.abs(kw[1:-1] - kw[2:])) > 1e-9
        return Curve(kwh[kept], kw[kept])

    def least_kwh(self, kw: Floats) -> Floats:
        """The least energy at which it allows this power, or else the most that it ever does."""
        return np.asarray(np.interp(np.minimum(kw, self.kw.max()) - 1e-6, np.maximum.accumulate(self.kw), self.kwh))

    def steady_kw(self, from_kwh: Floats, gain_kwh_per_kw: float) -> Floats:
        """The most power that stays under the curve for a whole step.

        For each energy on the way, the power must either be within the limit there or be too low to get there. That
        is hardest at the start, at a corner, or where the step would end just on the curve.
        """
        start_kwh, starts_kwh = from_kwh[:, None], self.kwh - gain_kwh_per_kw * self.kw
        spans_kwh = np.diff(starts_kwh)
        shares = np.clip((start_kwh - starts_kwh[:-1]) / np.where(spans_kwh, spans_kwh, np.inf), 0, 1)
        ends_kwh = self.kwh[:-1] + shares * np.diff(self.kwh)
        hardest_kwh = np.hstack((start_kwh, ends_kwh, np.broadcast_to(self.kwh, (len(from_kwh), len(self.kwh)))))
        needed_kw = (hardest_kwh - start_kwh) / gain_kwh_per_kw
        return np.asarray(np.maximum(self.at(hardest_kwh), needed_kw).min(axis=1, where=needed_kw >= 0, initial=np.inf))


@dataclass(frozen=True, eq=False)
class Fading:
    charge: Curve
    discharge: Curve
    table: Floats
    """Rows of energies, of the limit of discharge at each, and for each length of step two of the steady power.

    Lines between its points are never above the true values.
    """
    rows: Ints
    """By step: the row of the lowest power from each energy. The next row has the highest."""

    @classmethod
    def of(cls, battery: Battery, charge_kw: float, discharge_kw: float, hours: Floats) -> Self | None:
        if not battery.limits_by_soc:
            return None
        lengths, places = np.unique(hours, return_inverse=True)
        sides = (
            (charge_kw, tuple((row.soc, row.max_charge_kw) for row in battery.limits_by_soc)),
            (discharge_kw, tuple((row.soc, row.max_discharge_kw) for row in battery.limits_by_soc)),
        )
        return cls(*_tabulated(sides, battery.capacity_kwh, battery.conversion, tuple(lengths)), 2 + 2 * places)

    def range_kw(self, step: int, kwh: Amount) -> tuple[Amount, Amount]:
        """For a step that begins with this energy."""
        energies_kwh, row = self.table[ENERGY], self.rows[step]
        return Curve(energies_kwh, self.table[row]).at(kwh), Curve(energies_kwh, self.table[row + 1]).at(kwh)

    def ranges_kw(self, kwh: Floats) -> tuple[Floats, Floats]:
        """The same as [step, energy]."""
        by_row = np.array([np.interp(kwh, self.table[ENERGY], row) for row in self.table])
        return by_row[self.rows], by_row[self.rows + 1]


_Side = tuple[float, tuple[tuple[float, float | None], ...]]
"""A rating, and the rows of state of charge and limit."""


@lru_cache(maxsize=256)
def _tabulated(
    sides: tuple[_Side, _Side], capacity_kwh: float, conversion: Conversion, lengths_hours: tuple[float, ...]
) -> tuple[Curve, Curve, Floats]:
    charge, discharge = (_curve(side, capacity_kwh) for side in sides)
    moves = [
        (curve, sign, float(conversion.gain_kwh(sign, hours)))
        for hours in lengths_hours
        for curve, sign in ((charge, -1.0), (discharge, 1.0))
    ]
    # Steady power bends upward only where a step begins or ends on a corner.
    corners_kwh = [charge.kwh, discharge.kwh, *(curve.kwh - gain * curve.kw for curve, _, gain in moves)]
    kwh = np.unique(np.clip(np.hstack((*corners_kwh, np.linspace(0, capacity_kwh, _EVEN_POINTS))), 0, capacity_kwh))
    steady_kw = (sign * curve.steady_kw(kwh, gain) for curve, sign, gain in moves)
    return charge, discharge, np.array([kwh, discharge.at(kwh), *steady_kw])


def _curve(side: _Side, capacity_kwh: float) -> Curve:
    rated_kw, rows = side
    soc, kw = np.array(sorted((at, kw) for at, kw in rows if kw is not None) or [(0.0, rated_kw)]).T
    whole = np.union1d(soc, (0.0, 1.0))
    return Curve(whole * capacity_kwh, np.interp(whole, soc, kw)).capped(rated_kw)
