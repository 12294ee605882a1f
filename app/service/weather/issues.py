"""From an answer to a renewable's own forecast points."""

import numpy as np

from app.control.problem.horizon import FORECAST_DAYS
from app.model.assets.renewables import Renewable
from app.model.series import Series
from app.model.times import DAY_S, HOUR_S
from app.physics.weather import cell_temperature_c, wind_at_height_m_s
from app.service.weather.answers import AIR, LIGHT, WINDS

TYPICAL_NOCT_C = 45.0
STANDARD_HEIGHT_M = 10.0

_AHEAD_S = FORECAST_DAYS * DAY_S + 6 * HOUR_S
"""As far as control looks, even when the next few calls fail."""
_FEWEST_HOURS = 12


def forecast_of(source: Renewable, answer: Series, from_s: int, now_s: int) -> Series:
    """From the hour that holds `from_s`. The digits that are dropped would double what an issue takes to store."""
    hours = answer.steps(max(answer.step_at(from_s), 0), answer.step_at(now_s + _AHEAD_S) + 1)
    if source.driven_by == "wind":
        speeds_m_s = {float(height_m): hours[name] for height_m, name in WINDS.items()}
        at_hub_m_s = wind_at_height_m_s(source.hub_height_m or STANDARD_HEIGHT_M, speeds_m_s)
        return Series(hours.edges_s, {source.points.wind_speed_m_s: at_hub_m_s.round(2)})
    temperature_c = hours[AIR]
    if source.noct_c is None:  # then its point is the cell's temperature
        temperature_c = cell_temperature_c(temperature_c, hours[LIGHT], TYPICAL_NOCT_C)
    own = source.points
    return Series(
        hours.edges_s, {own.irradiance_w_m2: hours[LIGHT].round(1), own.temperature_c: temperature_c.round(2)}
    )


def is_whole(source: Renewable, answer: Series, fetched_s: int) -> bool:
    """Whether nulls have left what drives it known for half of the day ahead."""
    drivers = WINDS.values() if source.driven_by == "wind" else (LIGHT,)
    known = np.any([~np.isnan(answer[name]) for name in drivers], axis=0)
    ahead = (answer.edges_s[1:] > fetched_s) & (answer.times_s < fetched_s + DAY_S)
    return bool((known & ahead).sum() >= _FEWEST_HOURS)
