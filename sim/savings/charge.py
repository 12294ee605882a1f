"""How well the site's model of a battery reproduces the charge that was measured."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.model.assets.units import Battery
from app.model.series import Floats, Ints
from sim.savings.days import PlantDay

_GOOD_MEAN_SHARE, _GOOD_MAX_SHARE = 0.02, 0.1


class ChargeFit(NamedTuple):
    battery: str
    times_s: Ints
    measured: Floats
    modelled: Floats
    """Counted from its power, from each day's measured start."""
    excess_kwh: float
    """What the model gained over the days beyond what the battery did."""

    @property
    def mean_error(self) -> float:
        return float(abs(self.modelled - self.measured).mean())

    @property
    def max_error(self) -> float:
        return float(abs(self.modelled - self.measured).max())

    @property
    def is_good(self) -> bool:
        return self.mean_error <= _GOOD_MEAN_SHARE and self.max_error <= _GOOD_MAX_SHARE


def counted_soc(battery: Battery, day: PlantDay) -> Floats:
    """At each step's end. `battery` is one of the day's own site."""
    gain_kwh = battery.conversion.gain_kwh(day.series[battery.points.kw], day.series.hours)
    return battery.initial_soc + np.cumsum(gain_kwh) / battery.capacity_kwh


def fit_charge(place: int, days: Sequence[PlantDay]) -> ChargeFit:
    """Of the battery at this place in the site's list."""
    battery = days[0].site.batteries[place]
    measured = [day.series[battery.points.soc] for day in days]
    modelled = [counted_soc(day.site.batteries[place], day) for day in days]
    excess = sum(float(ours[-1] - theirs[-1]) for ours, theirs in zip(modelled, measured, strict=True))
    times_s = np.concatenate([day.series.edges_s[1:] for day in days])
    return ChargeFit(
        battery.id, times_s, np.concatenate(measured), np.concatenate(modelled), excess * battery.capacity_kwh
    )
