"""A connection to a broker, which paho keeps up on a thread of its own."""

import asyncio
import os
import ssl
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from app.gateway.config.file import MqttLink
from app.gateway.device import DeviceError

_KEEP_ALIVE_S = 5


class BrokerMessage(NamedTuple):
    topic: str
    payload: bytes
    is_retained: bool
    """Whether the broker had it in store, from a time that it does not tell."""


class BrokerLink:
    """Its callbacks run on the event loop. File names are taken from `folder`."""

    def __init__(
        self, link: MqttLink, folder: Path, topics: Collection[str], on_message: Callable[[BrokerMessage], None]
    ) -> None:
        self._link, self._folder, self._topics, self._on_message = link, folder, sorted(topics), on_message
        self._port = link.port or (8883 if link.tls else 1883)
        self._client = Client(CallbackAPIVersion.VERSION2)
        self.is_connected = False
        self.trouble = ""
        """Why it is not connected, or not subscribed; empty until the first attempt has ended."""
        self.connections = 0

    def open(self) -> None:
        """Raises DeviceError for a password or a certificate that is not there."""
        link, client, self._loop = self._link, self._client, asyncio.get_running_loop()
        if link.password_env and link.password_env not in os.environ:
            raise DeviceError(f"the environment has no {link.password_env}, which is to hold the broker's password")
        if link.username:
            client.username_pw_set(link.username, os.environ[link.password_env] if link.password_env else None)
        if link.tls:
            client.tls_set_context(self._tls())
        client.on_connect, client.on_connect_fail, client.on_disconnect = self._answered, self._failed, self._dropped
        client.on_message, client.on_subscribe = self._received, self._subscribed
        client.connect_timeout = 3
        client.reconnect_delay_set(1, 2)
        client.connect_async(link.host, self._port, _KEEP_ALIVE_S)
        client.loop_start()

    async def close(self) -> None:
        """What has been published is sent first."""
        self._client.disconnect()
        await asyncio.to_thread(self._client.loop_stop)

    def publish(self, topic: str, payload: str) -> bool:
        """At most once, and not retained: a set-point that paho or the broker kept for later could arrive expired."""
        return self.is_connected and self._client.publish(topic, payload, qos=0).rc == MQTTErrorCode.MQTT_ERR_SUCCESS

    def _tls(self) -> ssl.SSLContext:
        link = self._link
        try:
            context = ssl.create_default_context(cafile=self._folder / link.ca_file if link.ca_file else None)
            if link.cert_file:
                key_file = self._folder / link.key_file if link.key_file else None
                context.load_cert_chain(self._folder / link.cert_file, key_file, password="")
        except OSError as error:
            files = ", ".join(filter(None, (link.ca_file, link.cert_file, link.key_file)))
            raise DeviceError(f"the certificates ({files}) cannot be loaded: {error.strerror}") from None
        return context

    def _answered(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if reason.is_failure:
            self.trouble = f"the broker refuses the connection: {str(reason).lower()}"
            return
        self.trouble, self.connections, self.is_connected = "", self.connections + 1, True
        if self._topics:
            client.subscribe([(topic, 0) for topic in self._topics])

    def _subscribed(self, _client: Client, _data: Any, _id: int, reasons: list[ReasonCode], _properties: Any) -> None:
        if refused := [topic for topic, reason in zip(self._topics, reasons, strict=False) if reason.is_failure]:
            self.trouble = f"the broker refuses the topics {', '.join(refused)}"

    def _failed(self, _client: Client, _data: Any) -> None:
        error = sys.exception()  # paho calls this as it handles the error, and does not pass it on
        cause = getattr(error, "verify_message", None) or getattr(error, "strerror", None) or error or "no answer"
        self.trouble = f"the broker at {self._link.host}:{self._port} cannot be reached: {str(cause).lower()}"

    def _dropped(self, *_details: Any) -> None:
        if self.is_connected or not self.trouble:
            self.trouble = f"the broker at {self._link.host}:{self._port} closed the connection"
        self.is_connected = False

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(
                self._on_message, BrokerMessage(message.topic, bytes(message.payload), message.retain)
            )
