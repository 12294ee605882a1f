"""A reading out of a message, and a set-point into one."""

import json
from datetime import UTC, datetime
from math import inf

from app.formats.values.numbers import FLAG_WORDS
from app.formats.values.plausibility import NO_LIMIT_KW
from app.gateway.config.fields import state_key
from app.gateway.config.topics import ReadTopic, WriteTopic
from app.gateway.setpoints.orders import Order
from app.model.times import to_iso

MOST_BYTES = 2**20
_NO_VALUE_WORDS = ("", "nan", "none", "unknown", "unavailable")
_MILLISECONDS_FROM = 1e11
"""As seconds, this would be the year 5138."""


def decoded(payload: bytes) -> object:
    """JSON where it is that, and else its text."""
    if len(payload) > MOST_BYTES:
        raise ValueError("it is longer than 1 MB")
    text = payload.decode("utf-8-sig", errors="replace").strip()
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _at(message: object, path: str | None) -> object:
    """Raises LookupError. A key may itself hold dots."""
    if not path:
        return message
    if isinstance(message, dict):
        key = max((key for key in message if f"{path}.".startswith(f"{key}.")), key=len, default=path)
        return _at(message[key], path[len(key) + 1 :])
    key, _, rest = path.partition(".")
    if isinstance(message, list) and key.isdecimal():
        return _at(message[int(key)], rest)
    raise LookupError(path)


def reading_in(message: object, row: ReadTopic, is_flag: bool) -> float | None:
    """None where the message says that there is no value. Raises LookupError or ValueError where it has none."""
    given = _at(message, row.path)
    if isinstance(given, dict | list):
        raise ValueError("it is not a single value, so the row needs a path to one")
    text = state_key("" if given is None else str(given))
    if text in map(state_key, row.no_value) or (text in _NO_VALUE_WORDS and text not in row.values_by_state):
        return None
    if row.states is not None:
        return row.interpret(text)
    try:
        return row.interpret(float(FLAG_WORDS.get(text, text) if is_flag else text))
    except ValueError:
        raise ValueError(f"{str(given)[:40]!r} is not a number; `states` can give a word a value") from None


def time_in(message: object, row: ReadTopic) -> float | None:
    """In seconds since 1970. Raises LookupError or ValueError."""
    if row.time_path is None:
        return None
    given = _at(message, row.time_path)
    if isinstance(given, int | float) and abs(given) < 1e15:
        return given / 1000 if given > _MILLISECONDS_FROM else given
    try:
        if (moment := datetime.fromisoformat(str(given))).tzinfo:
            return moment.timestamp()
    except ValueError:
        pass
    raise ValueError(f"its time, {str(given)[:40]!r}, is neither ISO 8601 with an offset nor a count since 1970")


def setpoint_message(order: Order, row: WriteTopic) -> str:
    """A safe value has no end."""
    raw = float(f"{(min(max(order.value, -NO_LIMIT_KW), NO_LIMIT_KW) - row.offset) / row.scale:.10g}")
    number = int(raw) if raw.is_integer() else raw
    if row.format == "number":
        return str(number)
    return json.dumps({"value": number, "valid_until": None if order.until_s == inf else to_iso(order.until_s, UTC)})
