"""Readings on their way to the service: stamped, put on disk, and sent until they are acknowledged."""

from datetime import UTC

from app.gateway.device import Polled, Surroundings
from app.gateway.rest import LinkError, RestClient
from app.model.points import FLAGS, quantity_of
from app.model.times import to_iso

_BATCH_BYTES = 128 * 1024
_ALARMS_AGAIN_S = 60


class Reporter:
    def __init__(self, rest: RestClient, around: Surroundings) -> None:
        self._rest, self._state, self._notices, self._orders = rest, around.state, around.notices, around.orders
        self._waiting: dict[str, float] = {}
        self._stamped_s: dict[str, int] = {}
        self._flags: dict[str, float] = {}
        self._batch_bytes = _BATCH_BYTES
        self._alarms_sent: tuple[object, float] = None, 0.0
        self.has_news = False
        """Whether a flag has changed since the last report."""

    def take(self, polled: Polled) -> None:
        """A point that the site does not have is left out, as templates and SunSpec give more than some sites use."""
        known = self._orders.readings.ranges
        for point, value in polled.items():
            if value is not None and (not known or (point in known and "measured" in known[point].point.roles)):
                self._waiting[point] = value

    def store(self) -> dict[str, float]:
        """Returns what was stored. The service keeps a value a second for each point, so any later one waits."""
        now_s = int(self._orders.clock.now_s())
        values = {point: value for point, value in self._waiting.items() if self._stamped_s.get(point) != now_s}
        if values:
            self._state.add_readings(to_iso(now_s, UTC), values)
        for point, value in values.items():
            self._stamped_s[point] = now_s
            del self._waiting[point]
            if quantity_of(point) in FLAGS:
                self.has_news |= self._flags.get(point) != value
                self._flags[point] = value
        return values

    async def send(self) -> bool:
        """One request's worth. True if nothing is left. Raises LinkError, and then keeps them all."""
        self.has_news = False
        batch = self._state.unsent(self._batch_bytes)
        if not batch.ids:
            return True
        try:
            refused = await self._rest.report(batch.body)
        except LinkError as error:
            if error.status == 413:
                self._batch_bytes = max(self._batch_bytes // 2, 1)
            raise
        self._state.drop(batch.ids)
        for each in refused:
            point = str(each.get("point"))
            self._notices.warn("implausible", point, f"The service refuses {point}: {each.get('reason')}")
        return batch.is_all

    async def send_alarms(self, assets: set[str]) -> None:
        """For these assets, and for any that had an alarm before a restart. Raises LinkError."""
        site, now_s = self._orders.site, self._orders.clock.steady_s()
        alarms = self._notices.alarms()
        if site is None or (alarms == self._alarms_sent[0] and now_s - self._alarms_sent[1] < _ALARMS_AGAIN_S):
            return
        known = site.point_owners()
        listed = [alarm for alarm in alarms if alarm["subject"] in known]
        subjects = {alarm["subject"] for alarm in listed}
        earlier = set(self._state.recall("alarmed") or ())
        self._state.keep("alarmed", sorted(subjects | earlier))
        await self._rest.report_alarms(sorted(assets | subjects | earlier), listed)
        self._state.keep("alarmed", sorted(subjects))
        self._alarms_sent = alarms, now_s
