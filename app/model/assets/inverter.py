"""An inverter that batteries and renewables share."""

from functools import cached_property
from typing import cast

import numpy as np
from pydantic import Field

from app.model.base import Id, Part, Positive, PositiveShare, Text
from app.model.points import InverterPoints
from app.model.series import Amount


class Inverter(Part):
    """Its assets' powers are on its DC side. Its own is on the AC side, and above 0 when it feeds the microgrid."""

    id: Id
    name: Text | None = None
    rated_kw: Positive
    """On the AC side, either way."""
    efficiency: PositiveShare = 1
    assets: tuple[Id, ...] = Field(min_length=1)
    """The batteries and renewables whose summed power passes through it."""

    @cached_property
    def points(self) -> InverterPoints:
        return InverterPoints.of(self.id)

    @cached_property
    def dc_range_kw(self) -> tuple[float, float]:
        return -self.rated_kw * self.efficiency, self.rated_kw / self.efficiency

    def ac_kw(self, dc_kw: Amount) -> Amount:
        return cast(Amount, np.minimum(dc_kw * self.efficiency, dc_kw / self.efficiency))

    def dc_kw(self, ac_kw: Amount) -> Amount:
        return cast(Amount, np.maximum(ac_kw * self.efficiency, ac_kw / self.efficiency))
