"""What all parts of a site share: field types, and checks that span fields."""

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from functools import cache, cached_property, wraps
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeVar, cast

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
LONGEST_ID = 80
Id = Annotated[str, Field(min_length=1, max_length=LONGEST_ID), AfterValidator(_usable_id)]
Text = Annotated[str, Field(max_length=200), AfterValidator(_printable)]
LongText = Annotated[str, Field(max_length=500), AfterValidator(_printable)]
Gas = Literal["co2", "so2", "nox"]
GASES: tuple[Gas, ...] = ("co2", "so2", "nox")

Conflicts = Iterator[tuple[FieldPath, str]]


class Part(BaseModel):
    """A frozen part of a document that refuses unknown fields.

    What follows from its fields may be kept on it, by `cached_property` or `once_per_part`, and is then only to be
    read. Copies, pickles and comparisons take the fields alone, so `model_copy` cannot carry a stale value.
    """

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

    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        """As `model_copy`, but the same changes as last time give the same copy, with all that is kept on it."""
        if not changes:
            return self
        fields = tuple(changes)
        last = self._copies.get(fields)
        if last is None or last[0] != changes:
            last = self._copies[fields] = (dict(changes), self.model_copy(update=changes))
        return cast(Self, last[1])

    @cached_property
    def _copies(self) -> dict[tuple[str, ...], tuple[dict[str, Any], "Part"]]:
        return {}

    def _field_values(self) -> dict[str, Any]:
        own = self.__dict__
        return {name: own[name] for name in _field_names(type(self)) if name in own}

    def __iter__(self) -> Any:
        return iter(self._field_values().items())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Part):
            return NotImplemented
        return self is other or (type(self) is type(other) and self._field_values() == other._field_values())

    def __getstate__(self) -> dict[Any, Any]:
        return super().__getstate__() | {"__dict__": self._field_values()}

    def __copy__(self) -> Self:
        copied = super().__copy__()
        object.__setattr__(copied, "__dict__", self._field_values())
        return copied

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        copied = self.__copy__()
        vars(copied).update(deepcopy(vars(copied), memo))
        return copied


@cache
def _field_names(kind: type[Part]) -> tuple[str, ...]:
    return tuple(kind.model_fields)


_AnyPart = TypeVar("_AnyPart", bound=Part)
_Derived = TypeVar("_Derived")


def once_per_part(derive: Callable[[_AnyPart], _Derived]) -> Callable[[_AnyPart], _Derived]:
    """Keeps a function's result on the site or asset that it was given, so that it lasts as long as that revision."""
    key = f"{derive.__module__}.{derive.__qualname__}"

    @wraps(derive)
    def kept(part: _AnyPart) -> _Derived:
        own = part.__dict__
        if key not in own:
            own[key] = derive(part)
        return cast(_Derived, own[key])

    return kept
