"""What estimation is given."""

from collections.abc import Mapping
from typing import NamedTuple

from app.model.assets.deferrable import Need
from app.model.series import Readings, Series
from app.model.setpoints import Setpoints


class SuppliedPrices(NamedTuple):
    forecasts: Series
    """They reach back to the oldest of the new readings."""
    last: Mapping[str, float]
    """Those that hold where neither the forecasts nor the site's file has one."""


class Observation(NamedTuple):
    """What has come since the last run."""

    time_s: int
    new: Readings
    corrected: Readings
    """All the samples of each step in which one that was taken in before has been changed."""
    previous: Setpoints | None
    forecast_before: Mapping[str, float]
    """With the next, the supplied forecast for the step that has just ended, and for the present."""
    forecast_now: Mapping[str, float]
    readings: Readings
    """The new ones, and any that are older than their point's newest, whether or not those were taken in before."""
    tasks: tuple[Need, ...]
    """Those that are posted now."""
    prices: SuppliedPrices
