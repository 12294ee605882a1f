"""Weather to power: what a solar array or a wind turbine could give."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from app.model.assets.renewables import Renewable
from app.model.series import Floats

Value = TypeVar("Value")

WEATHER_QUANTITIES = ("irradiance_w_m2", "temperature_c", "wind_speed_m_s")

# Standard test conditions, at which an array gives its rating, and those at which its NOCT is measured.
_STANDARD_W_M2, _STANDARD_CELL_C = 1000.0, 25.0
_NOCT_W_M2, _NOCT_AIR_C = 800.0, 20.0
_OPEN_COUNTRY_SHEAR = 1 / 7


def weather_of(source: Renewable, by_point: Mapping[str, Value]) -> dict[str, Value]:
    """The entries for this source's weather points, by quantity."""
    return {name: by_point[point] for name in WEATHER_QUANTITIES if (point := getattr(source.points, name)) in by_point}


def available_kw(source: Renewable, weather: Mapping[str, Floats]) -> Floats | None:
    """The power that the weather allows, NaN where the weather is. None if it holds nothing that drives this source."""
    if "wind_speed_m_s" in weather and source.has_wind_curve and source.kind != "solar":
        return wind_kw(source, weather["wind_speed_m_s"])
    if "irradiance_w_m2" in weather and source.kind in ("solar", "other") and not source.has_wind_curve:
        return solar_kw(source, weather["irradiance_w_m2"], weather.get("temperature_c"))
    return None


def solar_kw(source: Renewable, irradiance_w_m2: Floats, temperature_c: Floats | None = None) -> Floats:
    """In proportion to irradiance on the panels, corrected for cell temperature where one is known, up to the rating.

    ElSayed et al. 2021, equations 21 and 22; below `low_irradiance_w_m2`, Barnawi 2023, equation 31.
    """
    light_w_m2 = np.maximum(irradiance_w_m2, 0.0)
    share = light_w_m2 / _STANDARD_W_M2
    if source.low_irradiance_w_m2 is not None:
        share = share * np.minimum(light_w_m2 / source.low_irradiance_w_m2, 1.0)
    if temperature_c is not None:
        if source.noct_c is not None:  # the given temperature is the air's, and the sun warms the cell above it
            temperature_c = cell_temperature_c(temperature_c, light_w_m2, source.noct_c)
        warming_c = np.nan_to_num(temperature_c - _STANDARD_CELL_C)
        share = share * (1 + source.temperature_coefficient_per_c * warming_c)
    return source.rated_kw * np.clip(share, 0.0, 1.0)


def cell_temperature_c(air_c: Floats, irradiance_w_m2: Floats, noct_c: float) -> Floats:
    return air_c + irradiance_w_m2 * (noct_c - _NOCT_AIR_C) / _NOCT_W_M2


def wind_at_height_m_s(height_m: float, speeds_m_s: Mapping[float, Floats]) -> Floats:
    """From the speeds at other heights, by step: the log law between the nearest two that are known, and a power law
    beyond the last. NaN where none is known.
    """
    heights_m = np.array(sorted(speeds_m_s))
    by_step = np.array([speeds_m_s[each] for each in heights_m]).T
    found_m_s = np.full(len(by_step), np.nan)
    for step, row in enumerate(by_step):
        if len(known_m := heights_m[~np.isnan(row)]):
            within_m = min(max(height_m, known_m[0]), known_m[-1])
            within_m_s = np.interp(np.log(within_m), np.log(known_m), row[~np.isnan(row)])
            found_m_s[step] = within_m_s * (height_m / within_m) ** _OPEN_COUNTRY_SHEAR
    return found_m_s


def wind_kw(source: Renewable, speed_m_s: Floats) -> Floats:
    """By its curve, at hub height. A turbine stands still from `cut_out_m_s`, or else beyond the last row."""
    if isinstance(source.wind_curve, str):
        kw = source.rated_kw * _wind_share(source, speed_m_s)
    else:
        speeds, powers = np.array([(point.m_s, point.kw) for point in source.wind_curve]).T
        beyond_kw = 0.0 if source.cut_out_m_s is None else powers[-1]
        kw = np.minimum(np.interp(speed_m_s, speeds, powers, left=0.0, right=beyond_kw), source.rated_kw)
    stopped = (speed_m_s < (source.cut_in_m_s or 0.0)) | (speed_m_s >= (source.cut_out_m_s or np.inf))
    return np.where(stopped, 0.0, kw)


def _wind_share(source: Renewable, speed_m_s: Floats) -> Floats:
    """Cubic: Amir et al. 2023, equation 2. Quadratic: ElSayed et al. 2021, equation 20."""
    cut_in, rated = source.cut_in_m_s, source.rated_m_s
    if cut_in is None or rated is None:
        raise ValueError(f"{source.id} has no wind curve")
    speed = np.clip(speed_m_s, cut_in, rated)
    if source.wind_curve == "quadratic":
        return (speed**2 - cut_in**2) / (rated**2 - cut_in**2)
    return ((speed - cut_in) / (rated - cut_in)) ** 3
