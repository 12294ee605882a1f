"""Checks one device on a broker."""

import asyncio
import time
from math import inf
from pathlib import Path

from app.gateway.commissioning.findings import DeviceCheck, PointCheck
from app.gateway.commissioning.judging import Judge
from app.gateway.config.file import MqttEntry
from app.gateway.config.topics import ReadTopic
from app.gateway.device import DeviceError
from app.gateway.mqtt.broker import BrokerLink, BrokerMessage
from app.gateway.mqtt.payloads import decoded
from app.gateway.mqtt.topic_device import StaleError, fresh_reading
from app.gateway.notices import printable

_SHOWN_LETTERS = 40


async def survey_mqtt(entry: MqttEntry, folder: Path, judge: Judge, wait_seconds: float) -> DeviceCheck:
    """It listens until every point has had a value, or for `wait_seconds`."""
    found = DeviceCheck(entry.id, f"MQTT on {entry.mqtt.host}")
    silent = [f"no message came on it in {wait_seconds:g} s"]
    checks = {
        point: PointCheck(point, "read", _where(row), "-", None, "doubtful", list(silent))
        for point, row in entry.read.items()
    }

    def take(message: BrokerMessage) -> None:
        for point, row in entry.read.items():
            if row.topic == message.topic and checks[point].value is None:
                checks[point] = _reading(point, row, message, judge)

    broker = BrokerLink(entry.mqtt, folder, {row.topic for row in entry.read.values()}, take)
    try:
        broker.open()
    except DeviceError as error:
        return DeviceCheck(found.id, found.where, error=str(error))
    until_s = time.monotonic() + wait_seconds
    while time.monotonic() < until_s and not broker.trouble:
        if broker.is_connected and all(check.value is not None for check in checks.values()):
            break
        await asyncio.sleep(0.05)
    found.error = broker.trouble or ("" if broker.is_connected else "the broker does not answer")
    await broker.close()
    if not found.error:
        found.points = list(checks.values())
        for point, written in entry.write.items():
            found.points.append(check := PointCheck(point, "write", written.topic, "-", None, "set-point"))
            judge.check_setpoint(check, written, (-inf, inf), has_timer=written.format == "json")
    return found


def _where(row: ReadTopic) -> str:
    return f"{row.topic} {row.path or ''}".strip()


def _reading(point: str, row: ReadTopic, message: BrokerMessage, judge: Judge) -> PointCheck:
    text = printable(" ".join(message.payload[:1000].decode(errors="replace").split()))
    check = PointCheck(point, "read", _where(row), text[:_SHOWN_LETTERS] + "…" * (len(text) > _SHOWN_LETTERS))
    try:
        check.value = value = fresh_reading(point, message, decoded(message.payload), row, time.time())
    except LookupError:
        check.verdict, check.notes = "refused", [f"its path, or time_path, is not in the message: {text[:300]}"]
        return check
    except ValueError as error:
        check.verdict, check.notes = "no value" if isinstance(error, StaleError) else "refused", [str(error)]
        return check
    if not judge.is_used(point, "read"):
        check.verdict = "unused"
    elif value is not None and (cause := judge.why_implausible(point, value)):
        check.verdict, check.notes = "implausible", [cause]
        for factor in (
            (-1, *((0.001, -0.001) if check.unit else (0.01,))) if row.states is None and not row.offset else ()
        ):
            if judge.is_plausible(point, value * factor):
                words = "the sign reversed" if factor == -1 else "another scale"
                shown = f"{value * factor:.7g} {check.unit}".strip()
                check.notes.append(f"with {words} (scale: {row.scale * factor:g}) it reads {shown}")
                break
    elif value is not None:
        check.verdict = "plausible"
    return check
