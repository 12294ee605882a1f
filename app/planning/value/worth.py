"""What a schedule keeps of its valuation, for the dispatches that follow it. This file needs no numba."""

from dataclasses import dataclass

import numpy as np

from app.model.series import Floats, Ints


@dataclass(frozen=True, eq=False)
class StoredWorth:
    times_s: Ints
    peaks_kw: Floats
    levels_kwh: Floats
    cost: Floats
    """[time, peak, level]: the expected cost from then on, by the billing peak reached and the energy to deliver."""

    def at(self, time_s: int, peaks_kw: Floats, levels_kwh: Floats) -> Floats:
        """[peak, level], at the nearest time."""
        cost = self.cost[np.abs(self.times_s - time_s).argmin()]
        by_level = np.array([np.interp(levels_kwh, self.levels_kwh, row) for row in cost])
        if len(cost) == 1:
            return by_level.repeat(len(peaks_kw), axis=0)
        place = np.interp(peaks_kw, self.peaks_kw, np.arange(len(self.peaks_kw)))
        low, part = place.astype(int), (place % 1)[:, None]
        return np.asarray((1 - part) * by_level[low] + part * by_level[np.minimum(low + 1, len(cost) - 1)])
