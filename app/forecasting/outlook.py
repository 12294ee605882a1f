"""What control expects: corrected powers, prices, and which units and ties can be counted on."""

import numpy as np

from app.estimation.availability import availability_points, is_back_early, is_down
from app.forecasting.memory import Memory, supplied_powers
from app.forecasting.signals import forecast_signal, signal_specs
from app.model.points import GRID
from app.model.series import Floats, Series, held_forward
from app.model.site import Site


def outlook(site: Site, memory: Memory, forecasts: Series, time_s: int) -> Series:
    """On the steps of the supplied `forecasts`. A renewable of which nothing is known is not counted on."""
    supplied = supplied_powers(site, forecasts)
    values: dict[str, Floats] = {}
    for source in signal_specs(site):
        signal = memory.signals.get(source.point)
        kw = values[source.point] = np.nan_to_num(forecast_signal(signal, source, supplied, site.zone))
        for point in source.band_points:
            if point in supplied:
                values[point] = np.maximum(supplied[point] + kw - supplied.get(source.point, np.nan), 0.0)
    for _, point, constant, _ in site.grid.directions if site.grid else ():
        values[point] = given = forecasts.get(point, np.nan)
        if constant is None:  # with no price in the site's file to stand in, the last one given holds
            values[point] = held_forward(np.concatenate(([memory.prices.get(point, np.nan)], given)))[1:]
    for point in availability_points(site):
        values[point] = _availability(site, memory, forecasts, time_s, point)
    return Series(supplied.edges_s, values)


def _availability(site: Site, memory: Memory, forecasts: Series, time_s: int, point: str) -> Floats:
    """An outage that no forecast foresaw has no known end, so it lasts for the whole horizon."""
    up = np.where(forecasts.get(point, 1.0) < 0.5, 0.0, 1.0)
    now = max(forecasts.step_at(time_s), 0)
    if up[now] and is_down(memory, point, time_s):
        return np.zeros(len(up))
    if point == GRID.connected:
        if is_back_early(memory):
            up[now:] = np.maximum(up[now:], 1 - np.maximum.accumulate(up[now:]))
        # The tie counts as out one control step early, so that its breaker opens with no power flowing.
        short = forecasts.hours[:-1] * 60 <= site.control.step_minutes
        up[:-1] = np.where(short, np.minimum(up[:-1], up[1:]), up[:-1])
    return up
