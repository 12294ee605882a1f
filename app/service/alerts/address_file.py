"""Reads the file that says who is alerted. Any part of it may be a secret, so no error quotes it."""

import re
from collections.abc import Callable, Iterator
from datetime import time
from typing import Any, NamedTuple

from app.formats.documents.yaml_tree import Document, read_yaml
from app.formats.limits import MAX_YAML_BYTES, check_size, refuse
from app.formats.text import decode, read_bytes
from app.model.errors import Fault, FieldPath, InputError

SEVERITIES = ("info", "warning", "critical")

_URL_START = r"[A-Za-z][\w+.-]*://"
_LIST_KEYS = ("urls", "addresses", "notify", "alerts", "targets")
_SUMMARY_AT = time(7)


class AddressEntry(NamedTuple):
    place: str
    url: str
    sites: frozenset[str] | None = None
    """None stands for all."""
    min_severity: str = "warning"
    daily_summary: time | None = None
    name: str | None = None

    def __repr__(self) -> str:
        return f"AddressEntry({self.place})"

    def covers(self, site_id: str) -> bool:
        return self.sites is None or site_id in self.sites


def read_entries(path: str) -> list[AddressEntry]:
    if "://" in path:
        raise InputError.at("EMS_NOTIFY", "must name a file; put the URL in that file")
    data = read_bytes(path)
    check_size(len(data), MAX_YAML_BYTES, path, "a file of addresses")
    text = decode(data, path).text
    document = _lines(text, path) or _yaml(text, path)
    entries = []
    faults: list[Fault] = []
    for at, item in _items(document):
        try:
            entries.append(_entry(document, at, item))
        except InputError as error:
            faults += error.faults
    refuse(faults)
    if not entries:
        raise InputError.at(path, "names no address; give an Apprise URL, or unset EMS_NOTIFY")
    return entries


def _lines(text: str, path: str) -> Document | None:
    """The file as a list of its lines, if the first of them is a URL."""
    lines = (re.sub(r"(^|\s)#.*", "", line).strip() for line in text.split("\n"))
    filled = {number: line for number, line in enumerate(lines, 1) if line}
    if not re.match(_URL_START, next(iter(filled.values()), "")):
        return None
    return Document(path, text, [*filled.values()], {(index,): number for index, number in enumerate(filled)})


def _yaml(text: str, path: str) -> Document:
    try:
        document = read_yaml(text, path)
    except InputError as error:
        place, cause = error.faults[0].place, error.faults[0].cause
        if not cause.startswith(("is indented", "holds a control", "starts a second")):
            cause = "is not valid YAML; check its indentation and brackets, and put a URL in quotes"
        raise InputError.at(place, cause) from None
    refuse([Fault(fault.place, "repeats a key") for fault in document.faults])
    return document


def _place(document: Document, at: FieldPath) -> str:
    return document.located([Fault("", "", at)])[0].place


def _items(document: Document) -> Iterator[tuple[FieldPath, object]]:
    top = document.value
    lists: dict[FieldPath, object] = {(): top}
    if isinstance(top, dict) and "url" not in top:
        lists = {(key,): value for key, value in top.items() if key != "version"}
    for at, value in lists.items():
        if at and at[0] not in _LIST_KEYS:
            raise InputError.at(_place(document, at), "has an unknown key; the addresses are a list under urls")
        if isinstance(value, list):
            yield from (((*at, index), item) for index, item in enumerate(value))
        elif value is not None:
            yield at, value


def _entry(document: Document, at: FieldPath, item: object) -> AddressEntry:
    place = _place(document, at)
    fields: dict[str, Any] = item if isinstance(item, dict) else {"url": item}
    if len(fields) == 1 and re.match(_URL_START, url := next(iter(fields))) and isinstance(fields[url], dict):
        at, fields = (*at, url), {"url": url, **fields[url]}  # as Apprise's own files have it
    values: dict[str, Any] = {}
    faults = [] if "url" in fields else [Fault(place, "url is required")]
    for key, value in fields.items():
        field, where = "min_severity" if key == "severity" else key, _place(document, (*at, key))
        if field not in _READERS:
            faults.append(Fault(where, f"has an unknown field; the fields are {', '.join(_READERS)}"))
        elif field in values:
            faults.append(Fault(where, "severity and min_severity are one field; give it once"))
        else:
            try:
                values[field] = _READERS[field](value)
            except ValueError as error:
                faults.append(Fault(where, f"{key} {error}"))
    refuse(faults)
    return AddressEntry(place, **values)


def _url(value: object) -> str:
    if not isinstance(value, str) or not re.match(_URL_START, value := value.strip()):
        raise ValueError("must be an Apprise URL, such as mailtos://user:password@example.org")
    if re.search(rf"[\s,]{_URL_START}", value):
        raise ValueError("holds several URLs; give each its own line or entry")
    if re.search(r"^[^?]*\s|\s\w*(sites|severity)", value):
        raise ValueError("holds a space; write it as %20. Sites and severities are fields of an entry in YAML")
    return value


def _sites(value: object) -> frozenset[str] | None:
    given = value.split(",") if isinstance(value, str) else value if isinstance(value, list) else [value]
    if not given or any(type(each) not in (str, int) for each in given):
        raise ValueError("must be a list of site ids, in quotes where one looks like a number; leave it out for all")
    ids = frozenset(str(each).strip() for each in given)
    return None if "*" in ids else ids


def _severity(value: object) -> str:
    if (word := str(value).lower()) not in SEVERITIES:
        raise ValueError("must be info, warning or critical")
    return word


def _daily_summary(value: object) -> time | None:
    if isinstance(value, bool):
        return _SUMMARY_AT if value else None
    if not (clock := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", str(value))):
        raise ValueError('must be true, false or a local time such as "07:30"')
    return time(int(clock[1]), int(clock[2]))


def _name(value: object) -> str:
    if not isinstance(value, str) or not value.isprintable() or "/" in value or not 0 < len(value) <= 60:
        raise ValueError("must be 1 to 60 characters, with no slash; it is shown in logs and metrics")
    return value


_READERS: dict[str, Callable[[object], object]] = {
    "url": _url,
    "sites": _sites,
    "min_severity": _severity,
    "daily_summary": _daily_summary,
    "name": _name,
}
