"""The devices' latest readings, as far as they can be trusted to steer by."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from app.formats.values.plausibility import ValidRange
from app.gateway.clock import GatewayClock

_OLDEST_S = 15 * 60


class Heard(NamedTuple):
    steady_s: float
    value: float


class LatestReadings:
    def __init__(self, clock: GatewayClock) -> None:
        self._clock = clock
        self._heard: dict[str, Heard] = {}
        self.ranges: dict[str, ValidRange] = {}
        self.last_read_as_zero: set[str] = set()
        """However long ago, and whatever has become of the device."""

    def note(self, point: str, value: float | None) -> None:
        if value is None:
            self._heard.pop(point, None)
        else:
            self._heard[point] = Heard(self._clock.steady_s(), value)
            (self.last_read_as_zero.discard if value else self.last_read_as_zero.add)(point)

    def forget(self, points: Iterable[str]) -> None:
        for point in points:
            self._heard.pop(point, None)

    def heard(self, point: str) -> Heard | None:
        """None for a reading that is too old, or that the service would refuse as implausible."""
        heard, valid = self._heard.get(point), self.ranges.get(point)
        if heard is None or valid is None or self._clock.steady_s() - heard.steady_s > _OLDEST_S:
            return None
        value = heard.value if valid.holds(heard.value) else float(valid.settled(np.array(heard.value)))
        return Heard(heard.steady_s, value) if valid.holds(value) else None

    def value(self, point: str) -> float | None:
        heard = self.heard(point)
        return heard.value if heard else None
