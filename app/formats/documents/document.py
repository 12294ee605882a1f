"""YAML and JSON documents: sites, options files and request bodies."""

import json
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from app.formats.documents.yaml_tree import SURROGATE, Document, read_yaml
from app.formats.limits import MAX_JSON_BYTES, MAX_NESTING, MAX_YAML_BYTES, check_count, check_size, refuse
from app.formats.text import decode, read_bytes, shown
from app.model.errors import Fault, InputError
from app.model.parsing import parse

Parsed = TypeVar("Parsed", bound=BaseModel)


def read_document(data: bytes, name: str) -> object:
    document = open_document(data, name)
    refuse(document.faults)
    return document.value


def load_model(model: type[Parsed], path: Path | str, check: Callable[[Parsed], object] | None = None) -> Parsed:
    """A file checked against a model, with the line of each fault. An empty file gives the model's defaults.

    `check` raises InputError for what the model cannot know to be wrong.
    """
    document = open_document(read_bytes(path), str(path))
    refuse(document.faults)
    try:
        parsed = parse(model, {} if document.value is None else document.value)
        if check:
            check(parsed)
        return parsed
    except InputError as error:
        raise InputError(document.located(error.faults)) from None


def open_document(data: bytes, name: str) -> Document:
    check_size(len(data), MAX_JSON_BYTES, name, "a document")
    text = decode(data, name).text
    if not text.lstrip().startswith(("{", "[")):
        check_size(len(data), MAX_YAML_BYTES, name, "YAML")
        return read_yaml(text, name)
    try:
        return read_json(text, name)
    except InputError:
        # YAML may open with a brace too, but then its keys are bare. Broken JSON is not read as something else.
        if len(data) > MAX_YAML_BYTES or name.lower().endswith(".json") or not re.match(r"[\s\[{]*[\w#]+\W", text):
            raise
    return read_yaml(text, name)


def read_json(text: str, name: str) -> Document:
    repeated: list[str] = []

    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(built := dict(pairs)) < len(pairs):
            repeated.extend(key for key, count in Counter(key for key, _ in pairs).items() if count > 1)
        return built

    try:
        value = json.loads(text, object_pairs_hook=mapping)
        if SURROGATE.search(text):
            json.dumps(value, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        place = f"{name}, line {error.lineno}, column {error.colno}"
        raise InputError.at(place, f"is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError.at(name, f"has more than the limit of {MAX_NESTING} levels of nesting") from None
    except ValueError:
        raise InputError.at(name, "holds an endless number or half of a Unicode character") from None
    if text.count("{") + text.count("[") > MAX_NESTING:
        check_count(_depth(value), MAX_NESTING, name, "levels of nesting")
    document = Document(name, text, value)
    if repeated:
        unplaced = [Fault(name, f"the key {shown(key)} is given twice") for key in dict.fromkeys(repeated)]
        document.faults = document.as_yaml().faults or unplaced
    return document


def _depth(value: object) -> int:
    level, depth = [value] if isinstance(value, dict | list) else [], 0
    while level and depth <= MAX_NESTING:
        children = (node.values() if isinstance(node, dict) else node for node in level)
        level = [child for group in children for child in group if isinstance(child, dict | list)]
        depth += 1
    return depth
