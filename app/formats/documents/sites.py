"""Site files, in and out."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel

from app.formats.documents.document import open_document
from app.formats.limits import MAX_YAML_BYTES, check_size
from app.formats.text import read_bytes
from app.formats.values.naming import unit_faults
from app.model.errors import Fault, FieldPath, InputError
from app.model.network import Network
from app.model.parsing import fault_at, parse_site
from app.model.site import Site

_ROW_WIDTH = 160


def load_site(path: Path | str) -> Site:
    return read_site(read_bytes(path), str(path))


def read_site(data: bytes, name: str, defaults: Mapping[str, object] | None = None) -> Site:
    """`defaults` are top-level fields for a file that leaves them out. Raises InputError with every fault's line."""
    check_size(len(data), MAX_YAML_BYTES, name, "a site")
    document = open_document(data, name)
    given = document.value
    if not isinstance(given, dict):
        found = "is empty" if given is None else "is not a site"
        raise InputError.at(name, f"{found}; a site is YAML or JSON with fields such as id, generators and loads")
    if too_many := [*_too_many(Site, given, ()), *_too_many(Network, given.get("network"), ("network",))]:
        raise InputError(document.located(too_many))
    faults = unit_faults(given.get("tags"))
    try:
        site = parse_site({**(defaults or {}), **given})
    except InputError as error:
        faults = [*error.faults, *faults]
    if faults or document.faults:
        raise InputError([*document.faults, *document.located(faults)])
    return site


def _too_many(model: type[BaseModel], given: object, path: FieldPath) -> Iterator[Fault]:
    """Pydantic would first check each item, and there may be millions."""
    for name, field in model.model_fields.items():
        items = given.get(name) if isinstance(given, dict) else None
        for most in (rule.max_length for rule in field.metadata if hasattr(rule, "max_length")):
            if isinstance(items, list | dict) and len(items) > most:
                yield fault_at({}, (*path, name), f"has more than the limit of {most:,} items")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


# Text such as 1e3 is a number to the reader, so it must be quoted.
_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?[0-9.]+[eE][-+]?[0-9]+$"), "-+.0123456789")


class _RowDumper(_Dumper):
    """Writes each item of a list on one line, where it fits."""

    def represent_list(self, data: Iterable[Any]) -> yaml.SequenceNode:
        node = super().represent_list(data)
        for item, own in zip(data, node.value, strict=True):
            if isinstance(item, dict):
                own.flow_style = len(str(item).replace("'", "")) <= _ROW_WIDTH
        return node

    def represent_float(self, data: float) -> yaml.ScalarNode:
        return self.represent_int(int(data)) if data.is_integer() else super().represent_float(data)

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)


_RowDumper.add_representer(list, _RowDumper.represent_list)
_RowDumper.add_representer(float, _RowDumper.represent_float)


def dump_site(site: Site) -> str:
    """YAML that reads back as the same site."""
    return dump_yaml(site.document())


def dump_yaml(document: Mapping[str, object], short_rows: bool = False) -> str:
    dumper, width = (_RowDumper, 2 * _ROW_WIDTH) if short_rows else (_Dumper, 120)
    return yaml.dump(document, Dumper=dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=width)
