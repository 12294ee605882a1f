"""An MQTT map's rows."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from app.gateway.config.fields import Interpreted, Written
from app.model.base import Number, Text


def _one_topic(topic: str) -> str:
    if "+" in topic or "#" in topic or not topic.isprintable():
        raise ValueError("must name one topic, with no + or # and no control characters")
    return topic


Topic = Annotated[str, Field(min_length=1, max_length=500), AfterValidator(_one_topic)]


class ReadTopic(Interpreted):
    topic: Topic
    path: Text | None = None
    """The keys and list positions that lead to the value in a JSON message, joined by dots."""
    time_path: Text | None = None
    """The same for the message's own time: ISO 8601 with an offset, or seconds or milliseconds since 1970."""
    no_value: tuple[Number, ...] = Field(default=(), max_length=64)


class WriteTopic(Written):
    topic: Topic
    format: Literal["json", "number"] = "json"
    """A bare number cannot carry its expiry."""
