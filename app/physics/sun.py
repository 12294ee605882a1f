"""Where the sun stands, and the light that a clear sky puts on a panel."""

import numpy as np

from app.model.series import Floats
from app.model.times import DAY_S

_J2000_S = 946_728_000
_SOLAR_CONSTANT_W_M2 = 1353.0
_DIFFUSE_SHARE = 0.1


def sun_direction(latitude: float, longitude: float, times_s: Floats) -> tuple[Floats, Floats, Floats]:
    """The unit vector toward the sun: east, north and up. The Astronomical Almanac's short formulae, good to 0.1°."""
    days = (times_s - _J2000_S) / DAY_S
    anomaly, tilt = np.radians(357.528 + 0.9856003 * days), np.radians(23.439)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    declination = np.arcsin(np.sin(tilt) * np.sin(ecliptic))
    right_ascension = np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.46061837 + 360.98564736629 * days + longitude) - right_ascension
    toward_meridian, place = np.cos(declination) * np.cos(hour_angle), np.radians(latitude)
    return (
        -np.cos(declination) * np.sin(hour_angle),
        np.cos(place) * np.sin(declination) - np.sin(place) * toward_meridian,
        np.sin(place) * np.sin(declination) + np.cos(place) * toward_meridian,
    )


def clear_sky_w_m2(latitude: float, longitude: float, tilt_deg: float, azimuth_deg: float, times_s: Floats) -> Floats:
    """Meinel's beam through the air mass of Kasten and Young, and a tenth of it again from the whole sky."""
    east, north, up = sun_direction(latitude, longitude, times_s)
    height = np.maximum(up, 0.0)
    air_mass = 1 / (height + 0.50572 * (np.degrees(np.arcsin(height)) + 6.07995) ** -1.6364)
    beam_w_m2 = _SOLAR_CONSTANT_W_M2 * 0.7 ** (air_mass**0.678) * (up > 0)
    tilt, azimuth = np.radians(tilt_deg), np.radians(azimuth_deg)
    facing = np.sin(tilt) * (east * np.sin(azimuth) + north * np.cos(azimuth)) + np.cos(tilt) * up
    return np.asarray(beam_w_m2 * (np.maximum(facing, 0.0) + _DIFFUSE_SHARE * (1 + np.cos(tilt)) / 2))
