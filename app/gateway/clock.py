"""The gateway's time."""

import logging
import time

log = logging.getLogger(__name__)

_TOLERANCE_S = 3
_CONFIRMED_AFTER_S = 2
_PLAINLY_WRONG_S = 60


class GatewayClock:
    """A small computer may start with no idea of the time, so this goes by the service's where the two differ."""

    is_simulated = False
    _offset_s = 0.0
    _has_heard = False
    _behind: tuple[float, float] | None = None
    """When the service's time first seemed to be behind, and by how much."""

    def now_s(self) -> float:
        """Since 1970. It stamps readings, and decides whether set-points hold."""
        return time.time() + self._offset_s

    def steady_s(self) -> float:
        """For ages and delays. It never jumps."""
        return time.monotonic()

    def align(self, service_s: float, round_trip_s: float) -> None:
        """`service_s` is from an HTTP Date header, which is in whole seconds and may be a second old."""
        behind_s, is_first, self._has_heard = self.now_s() - service_s, not self._has_heard, True
        if abs(behind_s) <= _TOLERANCE_S + round_trip_s:
            self._behind = None
            return
        if behind_s > 0 and not ((is_first and behind_s > _PLAINLY_WRONG_S) or self._stays_behind(behind_s)):
            return
        self._behind = None
        offset_s = service_s + 1 - time.time()
        self._offset_s = offset_s if abs(offset_s) > _TOLERANCE_S else 0.0
        if self._offset_s:
            log.warning("This machine's clock is %+.0f s from the service's, whose time is used. Check NTP.", -offset_s)

    def _stays_behind(self, behind_s: float) -> bool:
        """A server that has stalled dates its first answers by when it stopped, so one old date proves nothing."""
        if self._behind is None or abs(behind_s - self._behind[1]) > _TOLERANCE_S:
            self._behind = self.steady_s(), behind_s
        return self.steady_s() - self._behind[0] >= _CONFIRMED_AFTER_S

    def correction(self) -> list[float]:
        """For `resume`, in a later run."""
        return [self._offset_s, round(_boot_s())]

    def resume(self, correction: list[float] | None) -> bool:
        """False if the time is not known to be right: the clock has since been set, or the machine has restarted."""
        if correction is None or abs(correction[1] - _boot_s()) > _TOLERANCE_S:
            return False
        self._offset_s = correction[0]
        return True


def _boot_s() -> float:
    return time.time() - time.monotonic()
