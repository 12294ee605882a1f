from importlib.util import find_spec

import numpy as np
import pytest

from app.physics.sun import clear_sky_w_m2, sun_direction
from tests.support import require

TIMES_S = np.random.default_rng(1).integers(1_600_000_000, 2_200_000_000, 400).astype(float)
PLACES = [(52.5, 13.4), (-33.9, 151.2), (1.3, -78.5), (69.6, 18.9)]


def position(latitude, longitude):
    require(find_spec("pvlib"), "pvlib is not installed")
    import pandas as pd
    from pvlib import solarposition

    return solarposition.get_solarposition(pd.to_datetime(TIMES_S, unit="s", utc=True), latitude, longitude)


@pytest.mark.parametrize("place", PLACES)
def test_the_suns_direction_agrees_with_pvlib(place):
    zenith, azimuth = np.radians(position(*place)[["zenith", "azimuth"]].to_numpy().T)
    theirs = (np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith))
    assert np.degrees(np.linalg.norm(np.subtract(sun_direction(*place, TIMES_S), theirs), axis=0)).max() < 0.1


@pytest.mark.parametrize("panel", [(0, 180), (35, 180), (60, 90)])
@pytest.mark.parametrize("place", PLACES)
def test_the_clear_sky_is_near_pvlibs_simplified_solis(place, panel):
    sun = position(*place)
    from pvlib import clearsky, irradiance

    sky = clearsky.simplified_solis(sun["apparent_elevation"])
    light = irradiance.get_total_irradiance(*panel, sun["zenith"], sun["azimuth"], **sky, albedo=0)
    theirs, ours = light["poa_global"].to_numpy(), clear_sky_w_m2(*place, *panel, TIMES_S)
    assert not ours[sun["elevation"] < -0.1].any()
    assert np.sqrt(np.mean((ours - theirs) ** 2)) < 35
