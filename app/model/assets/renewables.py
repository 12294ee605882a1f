"""Solar, wind and other sources that weather drives."""

from functools import cached_property
from typing import Literal

from pydantic import Field

from app.model.assets.asset import Asset
from app.model.base import Conflicts, NonNegative, Number, Part, Positive
from app.model.points import RenewablePoints


class WindPoint(Part):
    m_s: NonNegative
    kw: NonNegative


class Renewable(Asset):
    kind: Literal["solar", "wind", "hydro", "other"] = "other"
    rated_kw: Positive
    cost_per_kwh: Number = 0
    curtailable: bool = True
    kvar_per_kw: Number = 0
    min_kvar: Number | None = None
    """With `max_kvar`, reactive power that can be dispatched on top of `kvar_per_kw`. None by default."""
    max_kvar: Number | None = None
    cut_in_m_s: NonNegative | None = None
    rated_m_s: Positive | None = None
    cut_out_m_s: Positive | None = None
    wind_curve: Literal["cubic", "quadratic"] | tuple[WindPoint, ...] = "cubic"
    """The shape from cut-in to rated speed, or rows of `m_s` and `kw`."""
    hub_height_m: float | None = Field(default=None, ge=1, le=300)
    """Above the ground, for the wind that the service fetches. Left out, that is the wind at 10 m."""
    temperature_coefficient_per_c: float = Field(default=-0.004, ge=-0.05, le=0.05)
    """The change in solar power for each degree of cell temperature above 25 °C, as a share."""
    noct_c: Number | None = None
    """Nominal operating cell temperature. Given, `temperature_c` is the air's; left out, it is the cell's."""
    low_irradiance_w_m2: Positive | None = None
    """Below this irradiance, solar power falls with its square."""
    tilt_deg: float | None = Field(default=None, ge=0, le=90)
    """The panels' angle from the horizontal. Left out, the site's own record shapes the day."""
    azimuth_deg: float | None = Field(default=None, ge=0, le=360)
    """The compass bearing that tilted panels face: 180 is south. By default, the equator."""
    over_schedule_cost_per_kwh: NonNegative = 0
    """The price of each kWh that was planned and is expected not to come."""
    under_schedule_cost_per_kwh: NonNegative = 0
    """The price of each kWh that is expected to come and was not planned."""

    @cached_property
    def points(self) -> RenewablePoints:
        return RenewablePoints.of(self.id)

    @property
    def rating_kw(self) -> float:
        return self.rated_kw

    @cached_property
    def kvar_range(self) -> tuple[float, float]:
        """A limit that is not given counts as 0."""
        low, high = sorted((self.min_kvar or 0.0, self.max_kvar or 0.0))
        return low, high

    def hourly_cost(self, kw: float) -> float:
        return kw * self.cost_per_kwh

    @cached_property
    def has_wind_curve(self) -> bool:
        return not isinstance(self.wind_curve, str) or (self.cut_in_m_s is not None and self.rated_m_s is not None)

    @cached_property
    def driven_by(self) -> Literal["sun", "wind"] | None:
        """The weather that is worth fetching for it. One of no stated kind is told by its curve or its tilt."""
        if self.kind != "solar" and (self.kind == "wind" or self.has_wind_curve):
            return "wind"
        return "sun" if self.kind == "solar" or (self.kind == "other" and self.tilt_deg is not None) else None

    def bearing_deg(self, latitude: float) -> float:
        """The compass bearing that its panels face."""
        return 180.0 * (latitude >= 0) if self.azimuth_deg is None else self.azimuth_deg

    def conflicts(self) -> Conflicts:
        yield from self.out_of_order("min_kvar", "max_kvar")
        yield from self.out_of_order("cut_in_m_s", "rated_m_s", "cut_out_m_s")
        if self.cut_in_m_s is not None and self.cut_in_m_s == self.rated_m_s:
            yield ("cut_in_m_s",), "must be below rated_m_s"
        if not isinstance(self.wind_curve, str):
            speeds = [point.m_s for point in self.wind_curve]
            if len(speeds) < 2 or speeds != sorted(set(speeds)):
                yield ("wind_curve",), "needs two or more rows, with m_s rising"
