"""YAML and JSON documents: sites, options files and request bodies."""

import json
import re
from collections import Counter, deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from app.formats.documents.json_outline import outline
from app.formats.documents.yaml_tree import SURROGATE, Document, read_yaml
from app.formats.limits import MAX_JSON_BYTES, MAX_NESTING, MAX_YAML_BYTES, check_size, refuse
from app.formats.text import decode, read_bytes, shown
from app.model.errors import Fault, InputError
from app.model.parsing import parse

Parsed = TypeVar("Parsed", bound=BaseModel)

_JSON_CAUSES = {
    "property name": "a key in double quotes is needed",
    "':'": "a colon is needed after the key",
    "','": "a comma or a closing bracket is needed",
    "Unterminated": "a quote is not closed",
    "control": "a text holds a line end or a tab, or its quote is not closed",
    "escape": "a backslash in a text must be doubled",
    "Extra": "more follows the end of the document",
}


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

    if text.count("{") + text.count("[") > MAX_NESTING:
        deque(outline(text.encode(errors="replace"), name), maxlen=0)  # for its check of the nesting
    try:
        value = json.loads(text, object_pairs_hook=mapping)
        if SURROGATE.search(text):
            json.dumps(value, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        place = f"{name}, line {error.lineno}, column {error.colno}"
        raise InputError.at(place, f"is not valid JSON: {_why_not_json(text, error)}") from None
    except ValueError:
        raise InputError.at(name, "holds an endless number or half of a Unicode character") from None
    document = Document(name, text, value)
    if repeated:
        unplaced = [Fault(name, f"the key {shown(key)} is given twice") for key in dict.fromkeys(repeated)]
        document.faults = document.as_yaml().faults or unplaced
    return document


def _why_not_json(text: str, error: json.JSONDecodeError) -> str:
    found = text[error.pos : error.pos + 20].partition("\n")[0]
    if error.pos >= len(text):
        return "it ends before its brackets are closed"
    if re.match(r",\s*[\]}]", text[len(text[: error.pos].rstrip().removesuffix(",")) :]):
        return "a comma stands after the last item"
    cause = next((cause for word, cause in _JSON_CAUSES.items() if word in error.msg), "a value is needed")
    return f"{cause}, at {shown(found)}" if found else cause
