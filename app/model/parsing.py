"""From parsed YAML or JSON to a checked part, with every fault named at once."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from app.model.errors import Fault, FieldPath, InputError
from app.model.site import ASSET_FIELDS, Site

Parsed = TypeVar("Parsed", bound=BaseModel)

_PLAIN_CAUSES = {
    "missing": "is required",
    "model_type": "must be a mapping of fields",
    "dict_type": "must be a mapping",
    **dict.fromkeys(("tuple_type", "list_type"), "must be a list"),
}
_CAUSES = {
    "too_long": "has more than the limit of {max_length:,} items",
    "too_short": "must list at least {min_length}",
    "string_too_long": "has more than the limit of {max_length:,} characters",
    "string_too_short": "is too short",
    "string_pattern_mismatch": "holds a character that is not allowed there, or is too long",
    **dict.fromkeys(("string_type", "string_unicode"), "must be text"),
    **dict.fromkeys(("float_type", "float_parsing"), "must be a number"),
    **dict.fromkeys(("int_type", "int_parsing", "int_parsing_size", "int_from_float"), "must be a whole number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "must be true or false"),
}
"""Pydantic's other messages, on bounds and choices, read well once they start with "must"."""


def parse(model: type[Parsed], document: object) -> Parsed:
    """Check a document against a model. Raises InputError."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        found = [fault for details in _telling(error.errors()) for fault in _faults(model, document, details)]
    raise InputError(found)


def parse_site(document: object) -> Site:
    """Check a site. Raises InputError."""
    try:
        return parse(Site, document)
    except InputError as error:
        raise InputError(dict.fromkeys([*error.faults, *_hidden_faults(document, error.faults)])) from None


def _hidden_faults(document: object, known: tuple[Fault, ...]) -> list[Fault]:
    """Checks that span fields run only once each field is sound, so try again without the unsound ones."""
    rest, tried = deepcopy(document), {fault.path for fault in known}
    hidden: list[Fault] = []
    latest = known
    for _ in range(4):
        for fault in latest:
            _set_aside(rest, fault)
        try:
            parse(Site, rest)
        except InputError as error:
            latest = error.faults
            hidden += [fault for fault in latest if fault.path not in tried and not _is_echo(fault, known)]
            tried |= {fault.path for fault in latest}
        else:
            break
    return hidden


def _is_echo(fault: Fault, known: tuple[Fault, ...]) -> bool:
    """Whether a fault may exist only because another was set aside."""
    if fault.cause.startswith("is required"):
        return True
    if fault.path[-1:] == ("id",):
        return False
    if fault.path[:2] == ("grid", "tariff"):  # without a period's faulty field, other hours may be unpriced
        return any(other.path[:1] == ("grid",) for other in known)
    if fault.path[:1] in (("tags",), ("uncertainty",), ("inverters",), ("operating_point",)):
        return any(other.path[:1] and other.path[0] in (*ASSET_FIELDS, "grid") for other in known)
    return any(len(other.path) > 1 and other.path[:-1] == fault.path[:-1] and _was_value(other) for other in known)


def _was_value(fault: Fault) -> bool:
    return not fault.cause.startswith("unknown field")


def _set_aside(document: Any, fault: Fault) -> None:
    """Drop the faulty field; an asset that lacks a required one gives way to a sound stand-in with its id and bus."""
    path = fault.path
    if not isinstance(document, dict) or not path:
        return
    if path == ("id",):
        document["id"] = "#site"
        return
    is_broken = len(path) > 2 and fault.cause == _PLAIN_CAUSES["missing"]
    if path[0] in ASSET_FIELDS and (is_broken or (len(path) == 2 and fault.cause == _PLAIN_CAUSES["model_type"])):
        asset = document[path[0]][path[1]]
        kept = {key: asset[key] for key in ("id", "bus") if _child(asset, key) is not None}
        required = _STAND_INS.get(str(path[0]), {"max_kw": 1})
        document[path[0]][path[1]] = {"id": f"#{path[0]}{path[1]}", **required, **kept}
        return
    parent = document
    for key in path[:-1]:
        parent = _child(parent, key)
    if isinstance(parent, dict):
        parent.pop(path[-1], None)


_STAND_INS: dict[str, dict[str, float]] = {
    "batteries": {"capacity_kwh": 1, "max_charge_kw": 1, "max_discharge_kw": 1, "initial_soc": 1},
    "renewables": {"rated_kw": 1},
    "loads": {},
}
"""The fields that an asset requires, for each kind that does not require just `max_kw`."""


def _child(node: object, key: str | int) -> Any:
    if isinstance(node, Mapping):
        return node.get(key)
    if isinstance(node, list | tuple) and isinstance(key, int) and key < len(node):
        return node[key]
    return None


def _is_choice(key: str | int) -> bool:
    """Whether a step of pydantic's location names a member of a union, or a mapping's key, and not a field."""
    return isinstance(key, str) and (key.startswith(("literal[", "tuple[")) or key in ("[key]", "[one]", "[several]"))


def _telling(errors: list[ErrorDetails]) -> Iterator[ErrorDetails]:
    """Of a field that is a word or a list, keep the complaint about the form that was given."""
    for details in errors:
        last = str(details["loc"][-1]) if details["loc"] else ""
        is_list = isinstance(details["input"], list | tuple)
        if details["type"] == "too_short" and len(details["input"]) >= details["ctx"]["min_length"]:
            continue  # it is short only of the items that are refused themselves
        if not ((last.startswith("literal[") and is_list) or (last.startswith("tuple[") and not is_list)):
            yield details


def _faults(model: type[BaseModel], document: object, details: ErrorDetails) -> Iterator[Fault]:
    path: FieldPath = tuple(key for key in details["loc"] if not _is_choice(key))
    raised = details.get("ctx", {}).get("error")
    if isinstance(raised, InputError):
        causes = [((*path, *fault.path), fault.cause) for fault in raised.faults]
    elif details["type"] == "extra_forbidden":
        nearest = get_close_matches(str(path[-1]), _field_names(model, path[:-1]), 1, cutoff=0.4)
        causes = [(path, "unknown field" + "".join(f"; the nearest known one is {name}" for name in nearest))]
    else:
        causes = [(path, str(raised) if raised else _plain_cause(details))]
    for full_path, cause in causes:
        yield fault_at(document, full_path, cause)


def fault_at(document: object, path: FieldPath, cause: str) -> Fault:
    return Fault(_place(document, path), cause, path)


def _plain_cause(details: ErrorDetails) -> str:
    if details["type"] in _PLAIN_CAUSES:
        return _PLAIN_CAUSES[details["type"]]
    cause = _CAUSES.get(details["type"], "").format_map(details.get("ctx", {}))
    cause = cause or details["msg"].replace("Input should", "must")
    given = details["input"]
    return cause if isinstance(given, Mapping | list | tuple) else f"{cause} (got {repr(given)[:60]})"


def _place(document: object, path: FieldPath) -> str:
    """Such as `generators[mt1].max_kw`: a list's item goes by its id where it has one."""
    place, node = "", document
    for key in path:
        is_item = isinstance(node, list | tuple)
        node = _child(node, key)
        if is_item:
            name = _child(node, "id")
            place += f"[{name if isinstance(name, str | int) else key}]"
        else:
            place += f".{key}" if place else str(key)
    return place


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _field_names(model: type[BaseModel], path: FieldPath) -> list[str]:
    for key in path:
        if key in model.model_fields:
            model = next(_models_in(model.model_fields[str(key)].annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]
