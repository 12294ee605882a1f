"""The names in users' files and SCADA, mapped to points."""

from pydantic import model_validator

from app.model.base import Number, Part, Text


class Tag(Part):
    point: Text
    scale: Number = 1
    offset: Number = 0
    unit: Text | None = None
    """The unit that the values come in, such as MW, where no header says so."""

    @model_validator(mode="before")
    @classmethod
    def _bare_point(cls, given: object) -> object:
        return {"point": given} if isinstance(given, str) else given
