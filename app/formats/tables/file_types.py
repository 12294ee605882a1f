"""Detects a file's type from its bytes, whatever its name or content type says."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo

from app.formats.documents.document import read_json
from app.formats.limits import MAX_FILE_BYTES, MAX_JSON_BYTES, MAX_STANDARD_BYTES, check_size, refuse
from app.formats.standards.epw import is_epw, read_epw
from app.formats.standards.green_button import is_green_button, read_green_button
from app.formats.standards.nem12 import is_nem, read_nem12
from app.formats.standards.tmy3 import TMY3_TIME, is_tmy3, read_tmy3
from app.formats.tables.archives import unzipped
from app.formats.tables.delimited import read_delimited
from app.formats.tables.json_tables import read_json_tables
from app.formats.tables.table import Table
from app.formats.text import WORKBOOK_STARTS, Decoded, decode, head_of
from app.formats.values.naming import NameResolver, names_of
from app.model.errors import InputError
from app.model.files import ReadOptions
from app.model.site import Site

_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{"\]]|\[\s*(null|\d+\s*[,\]])|\{\s*$|\[\s*$)')
_XML_START = re.compile(r"\s*<[?!a-zA-Z]")
_STANDARDS = ((is_epw, read_epw), (is_nem, read_nem12), (is_green_button, read_green_button))
_RESAVE = "if a spreadsheet program opens it, as it does some that are called xls, save it from there as xlsx or CSV"
_NEXT_RECORD = re.compile(r"\}[ \t]*\n\s*\{")


@dataclass
class OpenedFile:
    """A workbook's bytes, or text, or the JSON that the text holds, with the site and options to read it by."""

    name: str
    data: bytes
    site: Site
    names: NameResolver
    options: ReadOptions
    decoded: Decoded | None = None
    json: object = None

    @property
    def zone(self) -> tzinfo:
        """The zone of times that have no offset, unless the file states one."""
        return ZoneInfo(self.options.timezone) if self.options.timezone else self.site.zone

    def tables(self) -> list[Table]:
        knows, stamps = self.names.knows, self.options.stamps
        return [read_tmy3(table, knows, stamps) if is_tmy3(table) else table for table in self._tables()]

    def _tables(self) -> list[Table]:
        if self.decoded is None:
            from app.formats.tables.workbook import read_workbook

            return read_workbook(self.data, self.name, self.names.knows, self.options.sheet)
        if self.json is not None:
            return read_json_tables(self.json, self.name, self.names.knows)
        for is_format, read in _STANDARDS:
            if is_format(self.decoded.text):
                return read(self.decoded.text, self.name, self.names.knows)
        if _XML_START.match(self.decoded.text):
            raise InputError.at(self.name, f"is XML or a web page, but not Green Button data; {_RESAVE}")
        return [read_delimited(self.decoded.text, self.name, self.names.knows)]


def _is_standard(text: str) -> bool:
    return any(is_format(text) for is_format, _ in _STANDARDS)


def is_json(text: str, name: str) -> bool:
    is_named_json = name.lower().endswith(".json") and not (_is_standard(text) or TMY3_TIME[0] in text[:999].lower())
    return bool(_JSON_START.match(text)) or text.startswith("{") or is_named_json


def unpacked(data: bytes, name: str, encoding: str | None) -> bytes:
    """The file's own bytes. Their size is checked before they are decoded, which would double it."""
    check_size(len(data), MAX_FILE_BYTES, name, "a file")
    data = unzipped(data, name)
    if len(data) > min(MAX_JSON_BYTES, MAX_STANDARD_BYTES) and not data.startswith(WORKBOOK_STARTS):
        if is_json(head := head_of(data, encoding), name):
            check_size(len(data), MAX_JSON_BYTES, name, "JSON")
        elif _is_standard(head) or _XML_START.match(head):
            check_size(len(data), MAX_STANDARD_BYTES, name, "EPW, NEM12 or Green Button data")
    return data


def open_source(site: Site, data: bytes, name: str, options: ReadOptions | None) -> OpenedFile:
    """`options` override those that the site gives for a file of this name."""
    options = site.files.options_for(name, options)
    data = unpacked(data, name, options.encoding)
    opened = OpenedFile(name, data, site, names_of(site), options)
    if data.startswith(WORKBOOK_STARTS):
        return opened
    opened.decoded = decode(data, name, options.encoding, opened.names.all_names)
    text = opened.decoded.text
    if not text or text.isspace():
        raise InputError.at(name, "is empty")
    if not is_json(text, name):
        return opened
    check_size(len(data), MAX_JSON_BYTES, name, "JSON")
    if text.startswith("{") and _NEXT_RECORD.search(text):
        text = "[" + _NEXT_RECORD.sub(lambda match: "}," + match[0][1:], text) + "]"  # one record to a line
    document = read_json(text, name)
    refuse(document.faults)
    opened.json = [] if document.value is None else document.value
    return opened
