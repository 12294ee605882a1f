"""A device whose readings and set-points are topics on a broker."""

import time
from math import inf
from pathlib import Path

from app.gateway.config.file import MqttEntry
from app.gateway.config.topics import ReadTopic
from app.gateway.device import DeviceError, Polled, Surroundings
from app.gateway.mqtt.broker import BrokerLink, BrokerMessage
from app.gateway.mqtt.payloads import decoded, reading_in, setpoint_message, time_in
from app.model.points import FLAGS, asset_of, quantity_of

OLDEST_MESSAGE_S = 10
"""A message that tells its own time is a reading of the present only within this."""


class StaleError(ValueError):
    """A message that is not known to be of the present."""


def fresh_reading(point: str, message: BrokerMessage, content: object, row: ReadTopic, now_s: float) -> float | None:
    """Raises StaleError, or for a message without the value ValueError or LookupError."""
    value, time_s = reading_in(content, row, quantity_of(point) in FLAGS), time_in(content, row)
    if time_s is None and message.is_retained:
        raise StaleError("it is a retained message, whose age is not known")
    if time_s is not None and abs(now_s - time_s) > OLDEST_MESSAGE_S:
        raise StaleError(f"its own time is {abs(now_s - time_s):,.0f} s {'old' if now_s > time_s else 'ahead'}")
    return value


class MqttDevice:
    def __init__(self, entry: MqttEntry, folder: Path, around: Surroundings) -> None:
        self.id, self._entry, self._around = entry.id, entry, around
        self.assets = {asset_of(point) for point in (*entry.read, *entry.write)}
        self.written = set(entry.write)
        self._rows: dict[str, dict[str, ReadTopic]] = {}
        for point, row in entry.read.items():
            self._rows.setdefault(row.topic, {})[point] = row
        self._broker = BrokerLink(entry.mqtt, folder, self._rows, self._take)
        self._new: dict[str, float | None] = {}
        self._heard_s = time.monotonic()
        self._published: dict[str, tuple[str, int, float]] = {}
        """For each point: the last message, over which connection it went, and when."""
        self._engaged: set[str] = set()
        """The points whose last message was a set-point, and not their safe value."""

    @property
    def is_engaged(self) -> bool:
        return bool(self._engaged)

    async def open(self) -> None:
        self._broker.open()

    async def close(self) -> None:
        await self._broker.close()

    async def read(self, at_once: bool = False) -> Polled:
        new, self._new = self._new, {}
        if not new and self._broker.trouble:
            raise DeviceError(self._broker.trouble)
        if self._rows and time.monotonic() - self._heard_s > (silent_s := self._entry.mqtt.silent_seconds) and not new:
            raise DeviceError(f"no fresh reading has come for {silent_s:g} s")
        return new

    async def write(self) -> None:
        """A set-point is repeated, since nothing tells that it arrived. A safe value goes once on each connection."""
        orders = self._around.orders
        for point, row in self._entry.write.items():
            order = orders.of(point)
            if order is None and (point in self._engaged or orders.is_safe_state_due):
                order = orders.safe(point, row.safe, point in self._engaged)
            if order is None:
                self._engaged.discard(point)
                continue
            message, connection, now_s = setpoint_message(order, row), self._broker.connections, time.monotonic()
            *last, last_s = self._published.get(point, ("", 0, -inf))
            is_repeat_due = order.until_s < inf and now_s - last_s >= self._entry.mqtt.repeat_seconds
            if (last != [message, connection] or is_repeat_due) and self._broker.publish(row.topic, message):
                self._published[point] = message, connection, now_s
                self._engaged = self._engaged | {point} if order.until_s < inf else self._engaged - {point}

    def _take(self, message: BrokerMessage) -> None:
        notices, content = self._around.notices, None
        for point, row in self._rows.get(message.topic, {}).items():
            name = f"{point} on {self.id}"
            try:
                content = decoded(message.payload) if content is None else content
                self._new[point] = fresh_reading(point, message, content, row, self._around.orders.clock.now_s())
                self._heard_s = time.monotonic()
            except LookupError:  # many devices send only what has changed
                paths = " or ".join(filter(None, (row.path, row.time_path)))
                notices.warn("path", name, f"{name}: a message on {row.topic} has no {paths}")
            except ValueError as error:
                if not (message.is_retained and isinstance(error, StaleError)):
                    notices.warn("message", name, f"{name}: a message on {row.topic} is left out: {error}")
