"""The price of battery wear as bands of depth, each dearer than the one before (Xu et al. 2018).

Charging fills the cheapest band that is not full, and discharging empties the cheapest that is not empty. A cycle
then pays the replacement cost over the cycle life at its depth, which is what rainflow counting gives it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from app.model.assets.units import Battery
from app.model.series import Floats
from app.physics.ageing import life_table


class Bands(NamedTuple):
    size_kwh: Floats
    cost_per_kwh: Floats
    """For each kWh taken out of store. It rises from band to band."""


def wear_bands(battery: Battery) -> Bands | None:
    """The lower convex hull of a cycle's cost by depth, or None where wear is not priced."""
    if battery.wear is None or not battery.wear.replacement_cost:
        return None
    depths, cycles = life_table(battery.wear)
    kwh = np.concatenate([[0.0], np.asarray(depths) * battery.capacity_kwh])
    cost = np.concatenate([[0.0], battery.wear.replacement_cost / np.asarray(cycles)])
    corners = [0]
    while (last := corners[-1]) < len(kwh) - 1:
        slopes = (cost[last + 1 :] - cost[last]) / (kwh[last + 1 :] - kwh[last])
        corners.append(last + 1 + int(np.flatnonzero(slopes <= slopes.min() * (1 + 1e-9))[-1]))
    size_kwh = np.diff(kwh[corners])
    cost_per_kwh = np.diff(cost[corners]) / size_kwh
    size_kwh[-1] += battery.capacity_kwh - kwh[-1]
    return Bands(size_kwh, cost_per_kwh)


def follow_charge(bands: Bands, filled_kwh: Floats, stored_kwh: Iterable[float]) -> tuple[Floats, float]:
    """How full each band is after the store has passed through these levels, and what the wear cost."""
    filled, cost = filled_kwh.copy(), 0.0
    for level_kwh in stored_kwh:
        change_kwh = level_kwh - filled.sum()
        movable = bands.size_kwh - filled if change_kwh > 0 else filled
        moved = np.clip(abs(change_kwh) - (np.cumsum(movable) - movable), 0, movable)
        if change_kwh > 0:
            filled += moved
        else:
            filled -= moved
            cost += float(moved @ bands.cost_per_kwh)
    return filled, cost


def wear_cost(battery: Battery, soc: Floats) -> float:
    """What it costs to go from the initial state of charge through these; 0 where wear is not priced."""
    if (bands := wear_bands(battery)) is None:
        return 0.0
    filled_kwh = filled_after(bands, battery.capacity_kwh, [battery.initial_soc])
    return follow_charge(bands, filled_kwh, _turning(soc) * battery.capacity_kwh)[1]


def _turning(soc: Floats) -> Floats:
    """The first, the last, and those at which the charge changes its course. The rest add nothing to wear."""
    course = np.sign(soc[1:] - soc[:-1])
    return np.concatenate((soc[:1], soc[1:-1][course[1:] != course[:-1]], soc[1:][-1:]))


def filled_after(bands: Bands, capacity_kwh: float, soc_history: Iterable[float]) -> Floats:
    """How full each band is, for a battery whose charge has turned at these points and stands at the last."""
    return follow_charge(bands, np.zeros(len(bands.size_kwh)), (soc * capacity_kwh for soc in soc_history))[0]
