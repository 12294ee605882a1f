"""Detects a file's type from its bytes, whatever its name or content type says."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo

from app.formats.documents.document import read_json
from app.formats.limits import MAX_FILE_BYTES, MAX_JSON_BYTES, check_size, refuse
from app.formats.tables.delimited import read_delimited
from app.formats.tables.json_tables import read_json_tables
from app.formats.tables.table import Table
from app.formats.text import WORKBOOK_STARTS, Decoded, decode
from app.formats.values.naming import NameResolver, names_of
from app.model.errors import InputError
from app.model.files import ReadOptions
from app.model.site import Site

_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{"\]]|\[\s*(null|\d+\s*[,\]])|\{\s*$|\[\s*$)')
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
        if self.decoded is None:
            from app.formats.tables.workbook import read_workbook

            return read_workbook(self.data, self.name, self.names.knows, self.options.sheet)
        if self.json is not None:
            return read_json_tables(self.json, self.name, self.names.knows)
        return [read_delimited(self.decoded.text, self.name, self.names.knows)]


def open_source(site: Site, data: bytes, name: str, options: ReadOptions | None) -> OpenedFile:
    """`options` override those that the site gives for a file of this name."""
    opened = OpenedFile(name, data, site, names_of(site), site.files.options_for(name, options))
    check_size(len(data), MAX_FILE_BYTES, name, "a file")
    if data.startswith(WORKBOOK_STARTS):
        return opened
    opened.decoded = decode(data, name, opened.options.encoding, opened.names.all_names)
    text = opened.decoded.text
    if not text or text.isspace():
        raise InputError.at(name, "is empty")
    if not _JSON_START.match(text) and not text.startswith("{") and not name.lower().endswith(".json"):
        if re.match(r"\s*<[?!a-zA-Z]", text):
            raise InputError.at(name, "is XML or a web page; give CSV, xlsx or JSON")
        return opened
    check_size(len(data), MAX_JSON_BYTES, name, "JSON")
    if text.startswith("{") and _NEXT_RECORD.search(text):
        text = "[" + _NEXT_RECORD.sub(lambda match: "}," + match[0][1:], text) + "]"  # one record to a line
    document = read_json(text, name)
    refuse(document.faults)
    opened.json = [] if document.value is None else document.value
    return opened
