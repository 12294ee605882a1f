"""Which request serves each renewable. One is shared by distance from where it was first made, and not by a grid."""

from collections.abc import Callable, Iterable
from math import cos, hypot, radians
from typing import NamedTuple

from app.model.assets.renewables import Renewable
from app.model.site import Site
from app.store.queries.weather import Aspect, WeatherRequest

NEAR_KM = 2.0

_KM_PER_DEGREE = 111.2
_FLAT = (0.0, 180.0)


class Subscriber(NamedTuple):
    """A site that asks for weather."""

    site: Site
    revision: int
    sources: list[tuple[Renewable, int]]
    """Each with its request's id."""


def share_out(
    site: Site, requests: Iterable[WeatherRequest], add: Callable[[Aspect], WeatherRequest]
) -> list[tuple[Renewable, int]]:
    """Each takes the oldest request that suits it, so that any replica chooses the same, or else `add` makes one."""
    assert site.latitude is not None and site.longitude is not None
    position = (site.latitude, site.longitude)
    near = [request for request in requests if _distance_km(request.aspect, *position) <= NEAR_KM]

    def request_id(facing: tuple[float, float]) -> int:
        if all(request.aspect[2:] != facing for request in near):
            near.append(add(Aspect(*position, *facing)))
        return next(request.id for request in near if request.aspect[2:] == facing)

    arrays = [(each, request_id(_facing(each, site.latitude))) for each in site.renewables if each.driven_by == "sun"]
    wind_id = arrays[0][1] if arrays else near[0].id if near else request_id(_FLAT)  # every answer has the wind
    return arrays + [(each, wind_id) for each in site.renewables if each.driven_by == "wind"]


def _facing(array: Renewable, latitude: float) -> tuple[float, float]:
    tilt_deg = round(array.tilt_deg or 0.0, 1)
    return (tilt_deg, round(array.bearing_deg(latitude), 1) % 360) if tilt_deg else _FLAT


def _distance_km(aspect: Aspect, latitude: float, longitude: float) -> float:
    east_deg = (aspect.longitude - longitude + 180) % 360 - 180
    return _KM_PER_DEGREE * hypot(aspect.latitude - latitude, east_deg * cos(radians(latitude)))
