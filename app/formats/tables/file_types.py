"""Detects a file's type from its bytes, whatever its name or content type says."""

import re
from dataclasses import dataclass

from app.formats.documents.document import read_json
from app.formats.limits import MAX_FILE_BYTES, MAX_JSON_BYTES, check_size, refuse
from app.formats.tables.delimited import read_delimited
from app.formats.tables.json_tables import read_json_tables
from app.formats.tables.table import Origin, Table
from app.formats.text import Decoded, decode
from app.formats.values.naming import NameResolver
from app.model.errors import InputError
from app.model.files import ReadOptions

_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{"\]]|\[\s*(null|\d+\s*[,\]])|\{\s*$|\[\s*$)')
_NEXT_RECORD = re.compile(r"\}[ \t]*\n\s*\{")


@dataclass(frozen=True)
class OpenedFile:
    """A workbook's bytes, or text, or the JSON that the text holds."""

    name: str
    data: bytes
    decoded: Decoded | None = None
    json: object = None

    def tables(self, names: NameResolver, options: ReadOptions) -> list[Table]:
        if self.decoded is None:
            from app.formats.tables.workbook import read_workbook

            return read_workbook(self.data, self.name, names.knows, options.sheet)
        if self.json is not None:
            return read_json_tables(self.json, Origin(self.name, "json", self.decoded.encoding), names.knows)
        return [read_delimited(self.decoded, self.name, names.knows)]


def open_source(data: bytes, name: str, names: NameResolver, options: ReadOptions) -> OpenedFile:
    check_size(len(data), MAX_FILE_BYTES, name, "a file")
    if data.startswith(b"PK\x03\x04"):
        return OpenedFile(name, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError.at(name, "is an old or password-protected workbook; save it as xlsx or CSV")
    decoded = decode(data, name, options.encoding, names.all_names)
    text = decoded.text
    if not text or text.isspace():
        raise InputError.at(name, "is empty")
    if not _JSON_START.match(text) and not text.startswith("{") and not name.lower().endswith(".json"):
        if re.match(r"\s*<[?!a-zA-Z]", text):
            raise InputError.at(name, "is XML or a web page; give CSV, xlsx or JSON")
        return OpenedFile(name, data, decoded)
    check_size(len(data), MAX_JSON_BYTES, name, "JSON")
    if text.startswith("{") and _NEXT_RECORD.search(text):
        text = "[" + _NEXT_RECORD.sub(lambda match: "}," + match[0][1:], text) + "]"  # one record to a line
    tree = read_json(text, name)
    refuse(tree.faults)
    return OpenedFile(name, data, decoded, [] if tree.value is None else tree.value)
