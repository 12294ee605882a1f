"""The resources of a Green Button feed (NAESB's ESPI, in Atom), and the links between them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from app.formats.limits import MAX_NESTING, MAX_RECORDS, MAX_XML_PARTS, check_count
from app.model.errors import InputError

_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
_READING_FIELDS = {"start": 0, "duration": 1, "value": 2, "quality": 3}


@dataclass
class AtomEntry:
    title: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    """The addresses for each relation: self, up and related."""


@dataclass(eq=False)
class EspiResource:
    line: int
    entry: AtomEntry
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[tuple[int, list[str]]] = field(default_factory=list)
    """The line of each IntervalReading, with its start, duration, value and quality."""

    def links(self, *relations: str) -> list[str]:
        return [href for relation in relations for href in self.entry.links.get(relation, ())]


class EspiFeed:
    """Namespaces are ignored, since utilities give them any prefix, or none, or forget to declare them."""

    def __init__(self, text: str, name: str) -> None:
        parts = text.count("<") - text.count("</") + text.count("=")
        check_count(parts, MAX_XML_PARTS, name, "elements and attributes")
        self.resources: dict[str, list[EspiResource]] = {kind: [] for kind in _RESOURCES}
        self._name, self._depth, self._text = name, 0, list[str]()
        self._entry = AtomEntry()
        self._open: EspiResource | None = None
        self._reading: list[str] | None = None
        body = text.lstrip()  # XML allows nothing before its declaration
        self._lines_before = text.count("\n", 0, len(text) - len(body))
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._text.append, self._refuse_doctype
        for is_final, data in ((False, body.encode(errors="replace")), (True, b"")):
            try:
                parser.Parse(data, is_final)
            except expat.ExpatError:
                cause = "ends before its XML does" if is_final else "has a tag or a character that XML does not allow"
                raise InputError.at(f"{name}, line {self._line}", f"{cause}; download it again") from None
        self._linked: dict[tuple[str, str], set[EspiResource]] = {}
        for kind in _RESOURCES[:3]:
            for resource in self.resources[kind]:
                for href in resource.links("self", "related"):
                    self._linked.setdefault((kind, href), set()).add(resource)

    def linked(self, kind: str, *sources: EspiResource | None) -> EspiResource | None:
        """The one resource of a kind that a source names, is named by, or has its address beneath."""
        hrefs = (href for source in sources if source for href in source.links("self", "up", "related"))
        found = (self._linked.get((kind, path), ()) for href in hrefs for path in _upward(href))
        return next((next(iter(each)) for each in found if len(each) == 1), None)

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._lines_before

    def _refuse_doctype(self, *_: object) -> None:
        raise InputError.at(f"{self._name}, line {self._line}", "has a DOCTYPE, which Green Button data never has")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._text.clear()
        self._depth += 1
        if self._depth > MAX_NESTING:
            check_count(self._depth, MAX_NESTING, f"{self._name}, line {self._line}", "levels of nesting")
        if self._reading is not None:
            return
        tag = tag.rpartition(":")[2]
        if tag == "IntervalReading" and self._open:
            self._reading = [""] * len(_READING_FIELDS)
            self._open.readings.append((self._line, self._reading))
        elif tag in self.resources:
            self._open = EspiResource(self._line, self._entry)
            self.resources[tag].append(self._open)
            check_count(len(self.resources[tag]), MAX_RECORDS // 5, self._name, f"{tag} elements")
        elif tag == "entry":
            self._entry = AtomEntry()
        elif tag == "link" and (href := re.sub(r"^\w+://[^/]*", "", attributes.get("href", "").strip()).strip("/")):
            self._entry.links.setdefault(attributes.get("rel", "related"), []).append(href)

    def _end(self, tag: str) -> None:
        self._depth -= 1
        tag = tag.rpartition(":")[2]
        if self._reading is not None:
            if tag in _READING_FIELDS:
                self._reading[_READING_FIELDS[tag]] = "".join(self._text).strip()
            elif tag == "IntervalReading":
                self._reading = None
        elif tag in self.resources:
            self._open = None
        elif self._open:
            self._open.fields.setdefault(tag, "".join(self._text).strip())
        elif tag == "title":
            self._entry.title = " ".join("".join(self._text)[:200].split())
        elif tag == "entry":
            self._entry = AtomEntry()


def _upward(href: str) -> Iterator[str]:
    """An address, and the few above it."""
    for _ in range(5):
        yield href
        href = href.rpartition("/")[0]
