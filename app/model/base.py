"""What all parts of a site share: field types, and checks that span fields."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from app.model.errors import Fault, FieldPath, InputError

LARGEST_NUMBER = 1e12


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _usable_id(text: str) -> str:
    if text != text.strip() or not text.isprintable() or "," in text:
        raise ValueError("an id has no commas, no control characters and no spaces at its ends")
    return text


def _printable(text: str) -> str:
    if "\x00" in text:
        raise ValueError("must not hold a NUL character")
    return text


_NUMERIC = BeforeValidator(_not_a_flag)
Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER), _NUMERIC]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST_NUMBER), _NUMERIC]
Positive = Annotated[float, Field(gt=0, le=LARGEST_NUMBER), _NUMERIC]
Share = Annotated[float, Field(ge=0, le=1), _NUMERIC]
PositiveShare = Annotated[float, Field(gt=0, le=1), _NUMERIC]
Id = Annotated[str, Field(min_length=1, max_length=80), AfterValidator(_usable_id)]
Text = Annotated[str, Field(max_length=200), AfterValidator(_printable)]
LongText = Annotated[str, Field(max_length=500), AfterValidator(_printable)]
Gas = Literal["co2", "so2", "nox"]
GASES: tuple[Gas, ...] = ("co2", "so2", "nox")

Conflicts = Iterator[tuple[FieldPath, str]]


class Part(BaseModel):
    """A frozen part of a document that refuses unknown fields."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        populate_by_name=True,
        use_attribute_docstrings=True,
    )

    def conflicts(self) -> Conflicts:
        """The path and cause of each field that contradicts another."""
        return iter(())

    def out_of_order(self, *fields: str) -> Conflicts:
        """Conflicts among fields whose values, where given, must not fall."""
        given = [(field, value) for field in fields if (value := getattr(self, field)) is not None]
        for (low_field, low), (high_field, high) in pairwise(given):
            if low > high:
                yield (low_field,), f"{low:g} is above {high_field} ({high:g})"

    @model_validator(mode="after")
    def _refuse_conflicts(self) -> Self:
        if faults := [Fault("", cause, path) for path, cause in self.conflicts()]:
            raise InputError(faults)
        return self
