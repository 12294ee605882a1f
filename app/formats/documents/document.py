"""YAML and JSON documents: sites, options files and request bodies."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from app.formats.documents.yaml_tree import Tree, read_yaml
from app.formats.limits import MAX_JSON_BYTES, MAX_NESTING, MAX_YAML_BYTES, check_count, check_size, refuse
from app.formats.text import decode, read_bytes, shown
from app.model.errors import Fault, FieldPath, InputError
from app.model.parsing import parse

Parsed = TypeVar("Parsed", bound=BaseModel)

_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")


@dataclass
class Document:
    name: str
    text: str
    tree: Tree = field(default_factory=Tree)

    def located(self, faults: Iterable[Fault]) -> list[Fault]:
        """The faults with the file and line before their place, in the order of the file."""
        lines = self.tree.lines or _json_tree(self.text, self.name).lines
        numbered = sorted(((_line_of(fault.path, lines), fault) for fault in faults), key=lambda pair: pair[0])
        return [
            Fault(
                ", ".join(filter(None, (self.name, f"line {line}" * bool(line), fault.place))), fault.cause, fault.path
            )
            for line, fault in numbered
        ]


def load_document(path: Path | str) -> object:
    return read_document(read_bytes(path), str(path))


def read_document(data: bytes, name: str) -> object:
    tree = open_document(data, name).tree
    refuse(tree.faults)
    return tree.value


def load_model(model: type[Parsed], path: Path | str) -> Parsed:
    """A file checked against a model, with the line of each fault. An empty file gives the model's defaults."""
    document = open_document(read_bytes(path), str(path))
    refuse(document.tree.faults)
    try:
        return parse(model, {} if document.tree.value is None else document.tree.value)
    except InputError as error:
        raise InputError(document.located(error.faults)) from None


def open_document(data: bytes, name: str) -> Document:
    check_size(len(data), MAX_JSON_BYTES, name, "a document")
    text = decode(data, name).text
    if not text.lstrip().startswith(("{", "[")):
        check_size(len(data), MAX_YAML_BYTES, name, "YAML")
        return Document(name, text, read_yaml(text, name))
    try:
        return Document(name, text, read_json(text, name))
    except InputError:
        # YAML may open with a brace too, but then its keys are bare. Broken JSON is not read as something else.
        if len(data) > MAX_YAML_BYTES or name.lower().endswith(".json") or not re.match(r"[\s\[{]*[\w#]+\W", text):
            raise
    return Document(name, text, read_yaml(text, name))


def read_json(text: str, name: str) -> Tree:
    repeated: list[str] = []

    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(built := dict(pairs)) < len(pairs):
            repeated.extend(key for key, count in Counter(key for key, _ in pairs).items() if count > 1)
        return built

    try:
        value = json.loads(text, object_pairs_hook=mapping)
        if _SURROGATE.search(text):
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
    faults = [Fault(name, f"the key {shown(key)} is given twice") for key in dict.fromkeys(repeated)]
    return Tree(value, {}, faults and (_json_tree(text, name).faults or faults))


def _depth(value: object) -> int:
    level, depth = [value], 0
    while level and depth <= MAX_NESTING:
        children = (
            node.values() if isinstance(node, dict) else node for node in level if isinstance(node, dict | list)
        )
        level = [child for group in children for child in group if isinstance(child, dict | list)]
        depth += 1
    return depth


def _json_tree(text: str, name: str) -> Tree:
    """The JSON parser keeps no lines, so once there is a fault the text is read again, as the YAML that it also is."""
    try:
        return read_yaml(_SURROGATE.sub(r"\\u00", text.replace("\t", " ")), name)
    except InputError:
        return Tree()  # the faults are then given without their lines


def _line_of(path: FieldPath, lines: dict[FieldPath, int]) -> int:
    return next((lines[path[:end]] for end in range(len(path), 0, -1) if path[:end] in lines), 0)
