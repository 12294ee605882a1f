"""How well the site's model of a battery reproduces the charge that was measured."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.model.assets.units import Battery
from app.model.errors import InputError
from app.model.series import Floats, Ints, Series
from sim.savings.days import PlantDay

_GOOD_MEAN_SHARE, _GOOD_MAX_SHARE = 0.02, 0.1
_TELLING_SHARE = 0.1
"""A charge that has moved less than this in all says nothing of its power's sign."""
_AGREEING = 0.5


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


def refuse_reversed_power(battery: Battery, history: Series) -> None:
    """Many exports count charging as positive, which can turn a saving into a loss."""
    if not {battery.points.soc, battery.points.kw} <= history.values.keys():
        return
    rise, kw = np.diff(history[battery.points.soc]), history[battery.points.kw]
    kw = (kw[1:] + kw[:-1]) / 2  # a charge may be of its row's start or end
    known = np.isfinite(rise * kw)
    rise, kw = rise[known], kw[known]
    if abs(rise).sum() > _TELLING_SHARE and rise @ kw > _AGREEING * np.linalg.norm(rise) * np.linalg.norm(kw):
        cause = f"is positive while {battery.points.soc} rises, but discharge is positive here"
        raise InputError.at(f"the history, {battery.points.kw}", f"{cause}. Give its tag `scale: -1`")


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
