"""How far each step of a plan may move without breaking a ramp, a store's range or an operator's hold."""

from collections.abc import Mapping

import numpy as np

from app.model.series import Floats
from app.planning.network.ranges import RELUCTANT, SURPLUS, PowerRange, from_one_share, preference_of
from app.planning.primitives import CommittedUnit, Demand, Primitives, Store


class PlanRanges:
    """Follows each store's energy as the steps are asked for in order."""

    def __init__(self, primitives: Primitives, rows: Mapping[str, int], planned: Mapping[str, Floats]) -> None:
        self._stores, self._row, self._planned = primitives.stores, rows, planned
        self._ramped = [unit for unit in primitives.committed if unit.is_ramp_limited]
        self._stored_kwh: dict[str, float] = {}
        self._low, self._high, self._price, self._sharing_kw = np.zeros((4, len(rows) + 1, primitives.steps))
        self._priority = np.zeros(len(rows) + 1)
        self._high[-1], self._priority[-1] = np.inf, SURPLUS
        for each in primitives.all:
            row, kw = self._row[each.id], each.sign * planned[each.kw_point]
            low, high, (price, priority) = each.low_kw, each.high_kw, preference_of(each, kw)
            if isinstance(each, CommittedUnit):
                low, high = low * planned[each.running_point], high * planned[each.running_point]
                self._sharing_kw[row] = each.sharing_kw * planned[each.running_point]
            elif isinstance(each, Demand):
                low = low - planned[each.shifted_point]
            elif isinstance(each, Store):
                # The solver has weighed its energy over all the steps, so it is the last source to be moved.
                low, high = each.beside_dead_band(low, high, kw)
                price, priority = 0 * price, RELUCTANT
            if each.sign > 0:  # a load that is held can still be cut back
                low, high = np.where(each.held, kw, low), np.where(each.held, kw, high)
            self._low[row], self._high[row] = each.point_range(low, high)
            self._price[row], self._priority[row] = price, priority

    def __call__(self, step: int, kw: Floats) -> PowerRange[Floats]:
        low, high = self._low[:, step].copy(), self._high[:, step].copy()
        for unit in self._ramped:
            if self._planned[unit.running_point][step] > 0.5:
                row = self._row[unit.id]
                least, most = self._ramp_range(unit, step, kw[row])
                low[row] = min(max(low[row], least), kw[row, step])
                high[row] = max(min(high[row], most), kw[row, step])
        for store in self._stores:
            row = self._row[store.id]
            gain_kwh = store.conversion.gain_kwh(kw[row, step - 1], store.hours[step - 1])
            self._stored_kwh[store.id] = self._stored_kwh[store.id] + gain_kwh if step else store.initial_kwh
            least, most = store.power_range_kw(step, self._stored_kwh[store.id])
            low[row], high[row] = min(max(low[row], least), most), max(min(high[row], most), least)
            if max(high[row], -low[row]) < store.dead_band_kw - 1e-6:
                low[row] = high[row] = 0.0
        return from_one_share(PowerRange(low, high, self._price[:, step], self._priority, self._sharing_kw[:, step]))

    def _ramp_range(self, unit: CommittedUnit, step: int, kw: Floats) -> tuple[float, float]:
        """Within reach of the step before, and with the step after still within reach."""
        low, high = unit.ramp_range_kw(step, kw[step - 1] if step else unit.initial.kw)
        if (after := step + 1) < len(kw):
            if self._planned[unit.running_point][after] > 0.5:
                low, high = (
                    max(low, kw[after] - unit.ramp_up_kw[after]),
                    min(high, kw[after] + unit.ramp_down_kw[after]),
                )
            elif unit.available[after]:
                high = min(high, unit.ramp_down_kw[after])
        return low, max(high, unit.low_kw[step])
