"""Reads a gateway file. Each row is checked by itself, so that one fault does not hide another."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from app.formats.documents.document import open_document
from app.formats.documents.yaml_tree import Document
from app.formats.text import read_bytes
from app.gateway.config.file import MAX_DEVICES, DeviceEntry, GatewayFile, ModbusEntry, MqttEntry, ServerEntry
from app.gateway.config.plc_layout import laid_out
from app.gateway.config.registers import ReadRegister, WriteRegister
from app.gateway.config.rules import ROLES, file_conflicts, site_conflicts, why_no_point
from app.gateway.config.templates import Template, TemplateUse, template_path
from app.gateway.config.topics import ReadTopic, WriteTopic
from app.model.errors import Fault, FieldPath, InputError
from app.model.parsing import fault_at, parse
from app.model.points import SITE, asset_of
from app.model.site import Site

Parsed = TypeVar("Parsed", bound=BaseModel)

_ENTRIES: dict[str, type[DeviceEntry]] = {"modbus": ModbusEntry, "mqtt": MqttEntry, "server": ServerEntry}
_REGISTERS: dict[str, type[BaseModel]] = {"read": ReadRegister, "write": WriteRegister}
_TOPICS: dict[str, type[BaseModel]] = {"read": ReadTopic, "write": WriteTopic}
_TEMPLATE_FIELDS = ("template", "assets")


@dataclass(frozen=True)
class LoadedFile:
    file: GatewayFile
    document: Document
    from_templates: frozenset[FieldPath]

    @property
    def path(self) -> Path:
        return Path(self.document.name)

    @property
    def state_path(self) -> Path:
        """systemd names a unit's own folder in STATE_DIRECTORY."""
        folder = Path(os.environ.get("STATE_DIRECTORY", "").partition(":")[0] or self.path.parent)
        return self.path.parent / self.file.state_file if self.file.state_file else folder / f"{self.path.stem}.state"

    def fault(self, path: FieldPath, cause: str) -> Fault:
        return self.document.located([fault_at(self.document.value, path, cause)])[0]

    def faults_on(self, site: Site) -> list[Fault]:
        found = dict.fromkeys(site_conflicts(self.file, site, self.from_templates))
        return self.document.located(fault_at(self.document.value, path, cause) for path, cause in found)


def load_gateway(path: Path | str) -> LoadedFile:
    """Raises InputError with every fault and its line."""
    source = _Source.open(Path(path))
    top = {} if source.document.value is None else source.document.value
    if not isinstance(top, dict):
        raise InputError.at(str(path), "must be a mapping of fields, with service and devices")
    head = source.take(GatewayFile, {name: value for name, value in top.items() if name != "devices"}, ())
    listed = top.get("devices")
    if not isinstance(listed, list) or not 0 < len(listed) <= MAX_DEVICES:
        source.note(("devices",), f"must be a list of 1 to {MAX_DEVICES:,} devices")
        listed = []
    reader = _DeviceReader(source, Path(path).parent)
    entries = {index: entry for index, given in enumerate(listed) if (entry := reader.entry(index, given))}
    for place, cause in file_conflicts(entries, head.poll_seconds if head else 0):
        source.note(place, cause)
    faults = [fault for each in (source, *reader.templates.values()) for fault in each.located()]
    if faults or head is None:
        raise InputError(dict.fromkeys(faults))
    file = head.model_copy(update={"devices": _with_one_reader_each(list(entries.values()))})
    return LoadedFile(file, source.document, frozenset(reader.from_templates))


def _with_one_reader_each(entries: list[DeviceEntry]) -> tuple[DeviceEntry, ...]:
    """A point that some device has a row for is not also taken from another's SunSpec models."""
    given = [point for entry in entries for point in entry.read if asset_of(point) != SITE.asset_id]

    def narrowed(entry: ModbusEntry) -> ModbusEntry:
        without = entry.sunspec_without.model_copy(update={"read": (*entry.sunspec_without.read, *given)})
        return entry.model_copy(update={"sunspec_without": without})

    return tuple(narrowed(each) if isinstance(each, ModbusEntry) and each.sunspec else each for each in entries)


@dataclass
class _Source:
    """A file that is being checked, with the faults that have been found in it."""

    document: Document
    faults: list[Fault] = field(default_factory=list)

    @classmethod
    def open(cls, path: Path) -> "_Source":
        return cls(open_document(read_bytes(path), str(path)))

    def note(self, path: FieldPath, cause: str) -> None:
        self.faults.append(fault_at(self.document.value, path, cause))

    def take(self, model: type[Parsed], given: object, path: FieldPath) -> Parsed | None:
        try:
            return parse(model, given)
        except InputError as error:
            for fault in error.faults:
                self.note((*path, *fault.path), fault.cause)
            return None

    def located(self) -> list[Fault]:
        return [*self.document.faults, *self.document.located(self.faults)]


class _DeviceReader:
    def __init__(self, source: _Source, folder: Path) -> None:
        self._source, self._folder = source, folder
        self._ids: set[str] = set()
        self.templates: dict[Path, _Source] = {}
        self.from_templates: set[FieldPath] = set()

    def entry(self, index: int, given: object) -> DeviceEntry | None:
        """With those of its rows that are sound."""
        source, path = self._source, ("devices", index)
        kinds = [kind for kind in _ENTRIES if isinstance(given, dict) and kind in given]
        if not isinstance(given, dict) or len(kinds) != 1:
            source.note(path, f"must be a mapping with an id and exactly one of: {', '.join(_ENTRIES)}")
            return None
        kind, fields = kinds[0], {name: value for name, value in given.items() if name not in _TEMPLATE_FIELDS}
        if (name := str(given.get("id", index))) in self._ids:
            source.note((*path, "id"), f"the id {name!r} is used twice")
        self._ids.add(name)
        if not any(given.get(name) for name in (*ROLES, "template", "sunspec")):
            source.note(path, "has no points: give it read, write, template or sunspec")
        models = _TOPICS if kind == "mqtt" else _REGISTERS
        own = {side: self._own_rows((*path, side), given.get(side), kind == "server") for side in ROLES}
        for side in ROLES:
            rows = ((point, row) for point, row in own[side].items() if row is not None or "template" not in given)
            fields[side] = {
                point: spec for point, row in rows if (spec := _row(source, models[side], (*path, side, point), row))
            }
        if given.keys() & set(_TEMPLATE_FIELDS):
            self._add_template(path, given, fields, own, models)
        return source.take(_ENTRIES[kind], fields, path)

    def _own_rows(self, path: FieldPath, given: object, is_server: bool) -> dict[str, Any]:
        if is_server and isinstance(given, list) and all(isinstance(name, str) for name in given):
            if len(set(given)) < len(given):
                self._source.note(path, "names a point twice")
            given = dict.fromkeys(given)
        if not isinstance(given, dict | None):
            self._source.note(path, "must be a mapping of points" + ", or a list of their names" * is_server)
            return {}
        rows = given or {}
        return {p: laid_out(str(path[-1]), n, row) for n, (p, row) in enumerate(rows.items())} if is_server else rows

    def _add_template(
        self,
        path: FieldPath,
        given: dict[str, Any],
        fields: dict[str, Any],
        own: dict[str, dict[str, Any]],
        models: dict[str, type[BaseModel]],
    ) -> None:
        """A row of the device's own replaces the template's, and an empty one drops it."""
        use = self._source.take(TemplateUse, {name: given[name] for name in _TEMPLATE_FIELDS if name in given}, path)
        if use is None or (source := self._template_source(use.template, path)) is None:
            return
        if (template := source.take(Template, source.document.value, ())) is None:
            return
        for role in sorted(use.assets.keys() - set(template.roles)):
            self._source.note((*path, "assets", role), f"the template's roles are: {', '.join(template.roles)}")
        if template.unit is not None and isinstance(fields.get("modbus"), dict):
            fields["modbus"] = {"unit": template.unit, **fields["modbus"]}
        for side in ROLES:
            rows = getattr(template, side)
            for point in own[side].keys() - {use.point_for(name) for name in rows}:
                if own[side][point] is None:
                    self._source.note((*path, side, point), "is empty, and the template has no such row to drop")
            for name, row in rows.items():
                spec = _row(source, models[side], (side, name), row)
                if spec and (filled := use.point_for(name)) and filled not in own[side]:
                    fields[side][filled] = spec
                    self.from_templates.add((*path, side, filled))

    def _template_source(self, name: str, path: FieldPath) -> _Source | None:
        try:
            file = template_path(name, self._folder)
            if file not in self.templates:
                self.templates[file] = _Source.open(file)
        except InputError as error:
            self._source.note((*path, "template"), str(error))
            return None
        return self.templates[file]


def _row(source: _Source, model: type[Parsed], path: FieldPath, given: object) -> Parsed | None:
    """`path` ends in the side and the point."""
    if cause := why_no_point(str(path[-1]), str(path[-2])):
        source.note(path, cause)
    return source.take(model, given, path)
