"""YAML as people mean it, with the line of every value.

PyYAML parses; the values are built here from its events, because its own loader follows YAML 1.1 (`no` is false, `010`
is eight, `1e-4` is text), lets a repeated key win silently, and has no bound on nesting or aliases.
"""

import re
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, NamedTuple

import yaml

from app.formats.limits import MAX_NESTING, MAX_YAML_VALUES, check_count
from app.formats.text import shown
from app.model.errors import Fault, FieldPath, InputError

SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
"""JSON's escape for half of a character, which YAML does not allow."""

# Under these keys a scalar is a name, to be kept as it was typed.
_NAME_KEYS = frozenset(
    {"id", "name", "bus", "buses", "from", "to", "ac_bus", "dc_bus", "currency", "point", "unit"}
    | {"asset", "assets", "during", "sheet", "time_column", "missing", "good_quality"}
)
_WORDS: dict[str, object] = {
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **{".nan": float("nan"), ".inf": float("inf"), "+.inf": float("inf"), "-.inf": float("-inf")},
}
_NULLS = ("", "~", "null", "Null", "NULL")
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})")
_DECIMAL = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_PLAIN_TAGS = {None, "!", *(f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "map", "seq"))}
_CAUSES = {
    "escape|hex": "between double quotes a backslash must be doubled; or use single quotes",
    "quoted scalar": "a quote is not closed",
    "flow": "a comma, a value or a closing bracket is missing",
    "simple key": "a key needs a colon and a space after it",
    "mapping values": "a colon is out of place; check the indentation, and put text that holds a colon in quotes",
    "any token|alias|anchor|tag|directive|block scalar": "text that starts with a sign such as @, % or * needs quotes",
    "block": "this does not fit with what is before it; check the indentation, the dashes and the quotes",
}
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Anchored(NamedTuple):
    value: object
    size: int
    depth: int


@dataclass
class Document:
    name: str
    text: str
    value: object = None
    lines: dict[FieldPath, int] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    """Repeated keys. They do not stop the reading, so that a file's other errors can be given with them."""

    def located(self, faults: Iterable[Fault]) -> list[Fault]:
        """The faults with the file and line before their place, in the order of the file."""
        lines = self.lines or self.as_yaml().lines

        def line_of(path: FieldPath) -> int:
            return next((lines[path[:end]] for end in range(len(path), 0, -1) if path[:end] in lines), 0)

        found = []
        for fault in sorted(faults, key=lambda each: line_of(each.path)):
            start = f"{self.name}, line {line}" if (line := line_of(fault.path)) else self.name
            found.append(replace(fault, place=f"{start}, {fault.place}" if fault.place else start))
        return found

    def as_yaml(self) -> "Document":
        """The JSON parser keeps no lines, so after a fault the text is read again, as the YAML that it also is."""
        try:
            return read_yaml(SURROGATE.sub(r"\\u00", self.text.replace("\t", " ")), self.name)
        except InputError:
            return self  # the faults are then given without their lines


def read_yaml(text: str, name: str) -> Document:
    try:
        return _Builder(text, name).build()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, name) from None
    except yaml.reader.ReaderError as error:
        line = text.encode()[: error.position].count(b"\n") + 1
        raise InputError.at(f"{name}, line {line}", "holds a control character, which YAML does not allow") from None


def _syntax_error(error: yaml.MarkedYAMLError, text: str, name: str) -> InputError:
    index = error.problem_mark.line if error.problem_mark else 0
    said = f"{error.context} {error.problem}"
    if "nesting depth" in said:  # the parser looks ahead, and has a limit of its own
        check_count(inf, MAX_NESTING, f"{name}, line {index + 1}", "levels of nesting")
    cause = next((cause for words, cause in _CAUSES.items() if re.search(words, said)), _CAUSES["block"])
    cause = f"is not valid YAML: {cause}"
    if error.context_mark and error.context_mark.line != index:
        cause += f" (in the part that starts on line {error.context_mark.line + 1})"
    if re.match(r" *\t", "".join(text.split("\n")[index : index + 1])):
        cause = "is indented with a tab; YAML takes only spaces"
    return InputError.at(f"{name}, line {index + 1}", cause)


def _scalar(event: yaml.ScalarEvent, path: FieldPath) -> object:
    text = event.value
    if event.tag == "tag:yaml.org,2002:str" or (event.style and event.tag is None):
        return text
    if text in _NULLS:
        return None
    if next((key for key in reversed(path) if isinstance(key, str)), None) in _NAME_KEYS:
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else _WORDS.get(text.lower(), text)


class _Builder:
    def __init__(self, text: str, name: str) -> None:
        self._events = yaml.parse(text, _LOADER)
        self._document = Document(name, text)
        self._anchors: dict[str, _Anchored] = {}
        self._size = 0
        self._deepest = 0

    def build(self) -> Document:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (value := self._node(event, ())) is not None:
                if self._document.value is not None:
                    raise InputError.at(self._place(event), "starts a second document; a file holds one")
                self._document.value = value
        return self._document

    def _place(self, event: Any) -> str:
        return f"{self._document.name}, line {event.start_mark.line + 1}"

    def _count(self, event: Any, size: int, depth: int) -> None:
        self._size += size
        self._deepest = max(self._deepest, depth)
        if self._size > MAX_YAML_VALUES or depth > MAX_NESTING:
            check_count(depth, MAX_NESTING, self._place(event), "levels of nesting")
            check_count(self._size, MAX_YAML_VALUES, self._place(event), "values, counting what aliases repeat")

    def _node(self, event: Any, path: FieldPath) -> object:
        self._document.lines.setdefault(path, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, path)
        if event.tag not in _PLAIN_TAGS:
            raise InputError.at(self._place(event), f"the YAML tag {shown(event.tag)} is not allowed")
        size_before, deepest_before, self._deepest = self._size, self._deepest, 0
        self._count(event, 1, len(path))
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event, path)
        else:
            value = self._mapping(path) if isinstance(event, yaml.MappingStartEvent) else self._sequence(path)
        if event.anchor:
            self._anchors[event.anchor] = _Anchored(value, self._size - size_before, self._deepest - len(path))
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _alias(self, event: Any, path: FieldPath) -> object:
        if event.anchor not in self._anchors:
            raise InputError.at(self._place(event), f"the alias *{event.anchor} names nothing that ends before it")
        anchored = self._anchors[event.anchor]
        self._count(event, anchored.size, len(path) + anchored.depth)
        return deepcopy(anchored.value)

    def _sequence(self, path: FieldPath) -> list[object]:
        items: list[object] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.append(self._node(event, (*path, len(items))))
        return items

    def _mapping(self, path: FieldPath) -> dict[str, object]:
        own: dict[str, object] = {}
        merged: dict[str, object] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError.at(self._place(event), "a key must be plain text")
            key = event.value
            if key in own:
                cause = f"the key {shown(key)} is given twice; the first is on line {self._document.lines[*path, key]}"
                self._document.faults.append(Fault(self._place(event), cause, (*path, key)))
            self._document.lines.setdefault((*path, key), event.start_mark.line + 1)  # type: ignore[union-attr]
            value = self._node(next(self._events), (*path, key))
            if key == "<<" and not event.style:
                merged = self._merge(event, value) | merged
            else:
                own.setdefault(key, value)
        return merged | own

    def _merge(self, event: Any, value: object) -> dict[str, object]:
        merged: dict[str, object] = {}
        for source in value if isinstance(value, list) else [value]:
            if not isinstance(source, dict):
                raise InputError.at(self._place(event), "<< takes a mapping, or a list of mappings")
            merged = source | merged
        return merged
