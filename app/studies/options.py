"""Field types and faults that the studies' options share."""

from typing import Annotated

from pydantic import Field

from app.model.errors import Fault

Seed = Annotated[int, Field(ge=0, lt=2**32, strict=True)]
Count = Annotated[int, Field(strict=True)]


def option_fault(cause: str, *path: str | int) -> Fault:
    """An option that does not fit the site. Its path lets a command find the line in the options file."""
    return Fault(".".join(map(str, path)), cause, path)
