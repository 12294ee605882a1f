"""Stored values are compressed JSON, which any later release or other tool can open.

They are read back by their type hints: a field that was added since takes its default, and one that was dropped is
passed over. Every float survives exactly, NaN and infinity included.
"""

import zlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel
from pydantic_core import from_json, to_json

Value = TypeVar("Value")


def pack(value: object) -> bytes:
    return pack_plain(_plain(value))


def pack_plain(plain: object) -> bytes:
    return zlib.compress(to_json(plain, inf_nan_mode="constants"), 1)


def unpack(kind: type[Value], data: bytes) -> Value:
    return typed(kind, untyped(data))


def untyped(data: bytes) -> Any:
    """Plain JSON data, for what an earlier release stored in another shape."""
    return from_json(zlib.decompress(data))


def typed(kind: type[Value], plain: Any) -> Value:
    return cast(Value, _typed(kind, plain))


def _plain(value: object) -> object:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, BaseModel):
        return value.model_dump()
    if isinstance(value, np.ndarray):
        return {"dtype": str(value.dtype), "array": value.tolist()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    raise TypeError(f"a {type(value).__name__} cannot be stored")


@cache
def _hints(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)


def _typed(kind: Any, plain: Any) -> Any:
    if not isinstance(plain, dict | list) or kind is dict:
        return plain
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        (only,) = (part for part in parts if part is not NoneType)
        return _typed(only, plain)
    if isinstance(plain, list):
        return _typed_sequence(kind, plain)
    if plain.keys() == {"dtype", "array"}:
        return np.array(plain["array"], dtype=plain["dtype"])
    if origin is not None:
        return {name: _typed(parts[1], item) for name, item in plain.items()}
    if issubclass(kind, BaseModel):
        return kind.model_validate(plain)
    return kind(**{name: _typed(hint, plain[name]) for name, hint in _hints(kind).items() if name in plain})


def _typed_sequence(kind: Any, plain: list[Any]) -> tuple[Any, ...]:
    if get_origin(kind) is None:
        return cast(tuple[Any, ...], kind(*map(_typed, _hints(kind).values(), plain)))  # a NamedTuple
    parts = get_args(kind)
    return tuple(map(_typed, [parts[0]] * len(plain) if parts[-1] is Ellipsis else parts, plain))
