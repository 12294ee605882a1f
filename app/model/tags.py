"""The names in users' files and SCADA, mapped to points."""

from collections.abc import Callable
from typing import Annotated

import pydantic
from pydantic import Discriminator, Field, model_serializer, model_validator

from app.model.base import Number, Part, Text


class Tag(Part):
    """A value is multiplied by `scale`, which takes the place of a header's unit, and then `offset` is added."""

    point: Text
    scale: Number = 1
    offset: Number = 0
    unit: Text | None = None
    """The unit that the values come in, such as MW. It is converted before `scale` is applied."""
    add: bool = False
    """Whether this is one of several parts whose sum is the point."""
    running_total: bool | None = None
    """Whether a file's energies are a meter's running total, or each step's own. Left out, the values tell."""

    @model_validator(mode="before")
    @classmethod
    def _bare_point(cls, given: object) -> object:
        return {"point": given} if isinstance(given, str) else given

    @model_serializer(mode="wrap")
    def _as_typed(self, serialize: Callable[["Tag"], object]):  # type: ignore[no-untyped-def]
        # A return type would replace the fields in the API's schema.
        return self.point if self.model_fields_set == {"point"} else serialize(self)


def _form(given: object) -> str:
    return "[several]" if isinstance(given, list | tuple) else "[one]"


Tags = Annotated[
    Annotated[Tag, pydantic.Tag("[one]")]
    | Annotated[tuple[Tag, ...], Field(min_length=1, max_length=500), pydantic.Tag("[several]")],
    Discriminator(_form),
]
"""What one name feeds: a point, or a list of points."""


def each_tag(tags: Tag | tuple[Tag, ...]) -> tuple[Tag, ...]:
    return tags if isinstance(tags, tuple) else (tags,)
