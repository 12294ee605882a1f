"""Primary frequency response: devices share an imbalance along their droop lines, each up to its limit."""

from collections.abc import Sequence
from typing import NamedTuple

TOLERANCE_KW = 1e-6


class DroopResponse(NamedTuple):
    """No response up to a frequency error of `from_hz`, and then a linear one, up to `kw` at `to_hz`."""

    asset_id: str
    kw: float
    from_hz: float
    to_hz: float

    def at(self, error_hz: float) -> float:
        if error_hz >= self.to_hz:
            return self.kw
        return self.kw * max(error_hz - self.from_hz, 0.0) / (self.to_hz - self.from_hz)


class SharedResponse(NamedTuple):
    error_hz: float
    kw: dict[str, float]
    """What each device gives."""
    left_kw: float
    """What none could give."""


def share(need_kw: float, responses: Sequence[DroopResponse], most_error_hz: float) -> SharedResponse:
    """The least frequency error, up to `most_error_hz`, at which the responses add up to the need."""
    responses = [response for response in responses if response.kw > TOLERANCE_KW and response.from_hz < most_error_hz]
    corners = {min(hz, most_error_hz) for response in responses for hz in (response.from_hz, response.to_hz)}
    error_hz = given_kw = 0.0
    for corner_hz in sorted(corners) if need_kw > TOLERANCE_KW else ():
        corner_kw = sum(response.at(corner_hz) for response in responses)
        if corner_kw >= need_kw - TOLERANCE_KW:
            error_hz += (corner_hz - error_hz) * min((need_kw - given_kw) / (corner_kw - given_kw), 1.0)
            given_kw = need_kw
            break
        error_hz, given_kw = corner_hz, corner_kw
    left_kw = need_kw - given_kw
    given: dict[str, float] = {}
    for response in responses:
        given[response.asset_id] = given.get(response.asset_id, 0.0) + response.at(error_hz)
    return SharedResponse(error_hz, given, left_kw if left_kw > TOLERANCE_KW else 0.0)
