"""The fast loop: batteries keep the tie in its band between dispatches. Each error is answered in full, in one poll."""

from collections import deque
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from app.gateway.setpoints.meter_lag import LaggingMeter, TieReading

_NOT_FOLLOWING_SHARE = 0.05
"""Of its rating: a battery that is further than this from all that it was lately told is not giving it."""


def within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


class BandFollower(NamedTuple):
    """A battery, as it is at this poll."""

    point: str
    set_kw: float
    """What it gives while the tie is in the band."""
    low_kw: float
    high_kw: float
    least_kw: float
    """It cannot give less than this either way, other than nothing."""
    rating_kw: float
    measured_kw: float | None
    ordered_kw: float | None = None
    """What it was last told, by the loop or before it."""

    @property
    def present_kw(self) -> float:
        return (self.measured_kw or 0.0) if self.ordered_kw is None else self.ordered_kw


class BandKeeper:
    def __init__(self, lag_s: float) -> None:
        self._meter = LaggingMeter(lag_s)
        self._told: dict[str, deque[tuple[float, float]]] = {}
        """For each battery, when it was told which power: all within the lag, and the one before those."""

    def forget(self) -> None:
        self._meter.forget()
        self._told = {}

    def powers_kw(
        self, time_s: float, tie: TieReading, band_kw: tuple[float, float], batteries: Sequence[BandFollower]
    ) -> dict[str, float]:
        """What to tell each battery. They act in order: each takes what those before it could not."""
        self._meter.read(tie, sum(battery.rating_kw for battery in batteries))
        self._told = {b.point: self._told.get(b.point) or deque([(-inf, b.present_kw)]) for b in batteries}
        tie_kw = self._meter.tie_kw
        error_kw = tie_kw - within(tie_kw, *band_kw)
        giving_kw = {battery.point: self._giving_kw(battery, tie.time_s, error_kw) for battery in batteries}
        tie_kw += sum(giving_kw[battery.point] - battery.set_kw for battery in batteries)
        powers_kw = {}
        for battery in batteries:
            kw = within(battery.set_kw + tie_kw - within(tie_kw, *band_kw), battery.low_kw, battery.high_kw)
            powers_kw[battery.point] = kw = round(kw if abs(kw) >= battery.least_kw else battery.set_kw, 6)
            tie_kw -= kw - battery.set_kw
            if kw != self._told[battery.point][-1][1]:
                self._told[battery.point].append((time_s, kw))
                self._meter.note_move(time_s, kw - giving_kw[battery.point])
        return powers_kw

    def _giving_kw(self, battery: BandFollower, time_s: float, error_kw: float) -> float:
        """What it was told, unless it plainly does not give that, as when it is full, and is now needed the other way.

        Its own meter may be slow or wrong, so that is believed only where the tie has not shown the moves either.
        """
        told, meter = self._told[battery.point], self._meter
        while len(told) > 1 and time_s - told[1][0] > meter.lag_s:
            told.popleft()
        if (measured_kw := battery.measured_kw) is not None:
            short_kw = measured_kw - within(measured_kw, min(kw for _, kw in told), max(kw for _, kw in told))
            is_borne_out = -meter.never_shown_kw * short_kw >= short_kw**2 / 2
            if is_borne_out and short_kw * error_kw > 0 and abs(short_kw) > _NOT_FOLLOWING_SHARE * battery.rating_kw:
                meter.never_shown_kw = 0.0
                return measured_kw
        return told[-1][1]
