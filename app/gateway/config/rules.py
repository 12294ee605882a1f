"""The checks that span a gateway file's rows and devices, and those against its site."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from app.gateway.config import plc_layout
from app.gateway.config.file import DeviceEntry, GatewayFile, ModbusEntry, MqttEntry, ServerEntry
from app.gateway.config.registers import Place, ReadRegister, WriteRegister
from app.gateway.config.topics import WriteTopic
from app.model.base import Conflicts
from app.model.errors import FieldPath
from app.model.points import GAINS, SITE, GeneratorPoints, Points, Role, asset_of, quantity_of, unknown_point
from app.model.site import Site

ROLES: dict[str, Role] = {"read": "measured", "write": "setpoint"}
_NOT_FOR_A_SERVER = {"scale_factor", "plus", "times", "when", "otherwise", "commands", "read_back", "also_at"}
_NOT_FOR_A_SERVER |= {"along", "revert", "stored", "dead_band", "writes_per_day", "shown_at", "within", "is_load"}


class MapRow(NamedTuple):
    path: FieldPath
    side: str
    point: str
    spec: object


def rows_of(entries: Mapping[int, DeviceEntry]) -> Iterator[MapRow]:
    for index, entry in entries.items():
        for side in ROLES:
            for point, spec in getattr(entry, side).items():
                yield MapRow(("devices", index, side, point), side, point, spec)


def is_start_stop(point: str) -> bool:
    return point == GeneratorPoints.of(asset_of(point)).running


def is_stored(point: str, register: WriteRegister) -> bool:
    return quantity_of(point) in GAINS and not register.revert if register.stored is None else register.stored


def why_no_point(name: str, side: str) -> str:
    """Empty if some site could have a point of this name in this role."""
    quantities = Points.quantities(ROLES[side])
    if not asset_of(name) or not name.isprintable():
        return "is not a point, which is an asset's id, a dot and a quantity"
    if quantity_of(name) not in quantities:
        nearest = unknown_point(quantity_of(name), quantities).partition(";")[2]
        return f"{quantity_of(name)!r} is not a quantity that can be {'read' if side == 'read' else 'written'}" + (
            nearest and f";{nearest}"
        )
    return ""


def file_conflicts(entries: Mapping[int, DeviceEntry], poll_seconds: float) -> Conflicts:
    """`entries` are by their position in the file."""
    owners: dict[tuple[str, str], str] = {}
    for path, side, point, spec in rows_of(entries):
        device_id = entries[int(path[1])].id
        # Any running unit can tell the site's frequency, and a set-point may go to several devices.
        if side == "read" and asset_of(point) != SITE.asset_id and (side, point) in owners:
            yield path, f"is read from {owners[side, point]} too"
        owners.setdefault((side, point), device_id)
        if isinstance(spec, WriteRegister):
            yield from (((*path, field), cause) for field, cause in _write_conflicts(point, spec, poll_seconds))
    yield from _shared_lines(entries)
    yield from _overlapping_writes(entries)
    for index, entry in entries.items():
        if isinstance(entry, ServerEntry):
            yield from _server_conflicts(index, entry)
        elif isinstance(entry, ModbusEntry):
            for side in ROLES:
                for position, name in enumerate(getattr(entry.sunspec_without, side)):
                    is_own = asset_of(name) in (entry.sunspec, SITE.asset_id)
                    if cause := why_no_point(name, side) or ("" if is_own else f"is not a point of {entry.sunspec}"):
                        yield ("devices", index, "sunspec_without", side, position), cause
            for row in rows_of({index: entry}):
                parts = row.spec.parts if isinstance(row.spec, ReadRegister) else [entry.write[row.point].shown]
                if any(part.span[1] - part.span[0] > entry.modbus.max_registers for part in parts):
                    yield row.path, f"with its scale factor it is longer than max_registers of {entry.id}"


def _write_conflicts(point: str, register: WriteRegister, poll_seconds: float) -> Iterator[tuple[str, str]]:
    if register.commands and not is_start_stop(point):
        yield "commands", "are for a generator's `running`, or a deferrable load's"
    if register.is_load and not is_start_stop(point):
        yield "is_load", "is for a deferrable load's `running`"
    may_be_generator, unless = is_start_stop(point) and not register.is_load, "; for a load, say `is_load: true`"
    if register.revert and may_be_generator:
        yield "revert", f"would stop a running generator when the gateway goes{unless}"
    elif register.revert and register.stored:
        yield "revert", "must be written again and again, which a stored register cannot be"
    elif register.revert and register.revert.seconds < 2 * poll_seconds:
        yield "revert", f"must last at least two polls ({2 * poll_seconds:g} s), to be written again in time"
    if may_be_generator and any(constant.release is not None for constant in register.along):
        yield "along", f"a `release` could stop a running generator when the gateway goes{unless}"
    if register.stored and is_start_stop(point):
        yield "stored", "would hold back a start once the day's writes are used"
    if not is_stored(point, register):
        for field in sorted(register.model_fields_set & {"dead_band", "writes_per_day"}):
            yield field, "needs `stored: true`"


def _shared_lines(entries: Mapping[int, DeviceEntry]) -> Conflicts:
    lines: dict[str, ModbusEntry] = {}
    listeners: dict[tuple[str, int], str] = {}
    for index, entry in entries.items():
        if isinstance(entry, ModbusEntry):
            first = lines.setdefault(entry.modbus.line, entry)
            for field in ("is_rtu", "baud", "parity", "stop_bits"):
                if getattr(entry.modbus, field) != getattr(first.modbus, field):
                    path = ("devices", index, "modbus", field.replace("is_rtu", "framing"))
                    yield path, f"differs from that of {first.id}, which is on the same line"
        elif isinstance(entry, ServerEntry):
            other = listeners.setdefault((entry.server.host, entry.server.port), entry.id)
            if other != entry.id:
                yield ("devices", index, "server", "port"), f"is taken by {other}"


def _cells(place: Place) -> set[tuple[str, int, int]]:
    """The table, address and bit of all that it takes up."""
    if place.bit is not None and place.width == 1:
        return {(place.table, place.address, place.bit)}
    return {(place.table, address, bit) for address in place.addresses for bit in range(16)}


def _value_cells(register: WriteRegister) -> set[tuple[str, int, int]]:
    places = (register.model_copy(update={"address": address}) for address in (register.address, *register.also_at))
    return {cell for place in places for cell in _cells(place)}


def _companion_at(entry: ModbusEntry, cells: set[tuple[str, int, int]]) -> str:
    """Set-points may share a timer or a switch, but no value may lie on one."""
    places: list[tuple[str, Place | None]] = [("the heartbeat", entry.heartbeat)]
    for point, row in entry.write.items():
        places.append((f"the revert timer of {point}", row.revert.place if row.revert else None))
        places += [(f"a register that is written along with {point}", constant) for constant in row.along]
    return next((name for name, place in places if place and _cells(place) & cells), "")


def _overlapping_writes(entries: Mapping[int, DeviceEntry]) -> Conflicts:
    """Two points that are written to one place would undo each other at every poll."""
    taken: dict[object, str] = {}
    for path, side, point, spec in rows_of(entries):
        entry = entries[int(path[1])]
        cells: set[object] = set()
        if isinstance(entry, MqttEntry) and isinstance(spec, WriteTopic):
            cells = {(entry.mqtt.host, entry.mqtt.port, spec.topic)}
        elif isinstance(entry, ModbusEntry) and isinstance(spec, WriteRegister):
            cells = {(entry.modbus.line, entry.modbus.unit, cell) for cell in _value_cells(spec)}
            if companion := _companion_at(entry, _value_cells(spec)):
                yield path, f"overlaps {companion}"
        elif isinstance(entry, ServerEntry) and isinstance(spec, Place):
            cells = {(entry.id, cell) for cell in _cells(spec)}
        if other := next((taken[cell] for cell in cells if cell in taken), None):
            yield path, f"overlaps {other}"
        taken |= dict.fromkeys(cells, f"the {'reading' if side == 'read' else 'set-point'} {point}")


def _server_conflicts(index: int, entry: ServerEntry) -> Conflicts:
    for path, side, _, spec in rows_of({index: entry}):
        assert isinstance(spec, Place)
        for field in sorted(spec.model_fields_set & (_NOT_FOR_A_SERVER | ({"bit"} if side == "write" else set()))):
            yield (*path, field), "has no meaning on the gateway's own server"
        if spec.table != "holding":
            yield (*path, "table"), "the server has one table, holding, which can be read as input too"
        if spec.address < plc_layout.STATUS_END:
            yield (*path, "address"), f"the addresses below {plc_layout.STATUS_END} hold the heartbeat and validity"


def site_conflicts(file: GatewayFile, site: Site, optional: frozenset[FieldPath] = frozenset()) -> Conflicts:
    """`optional` are the rows that templates gave: there the asset must exist, but need not have the point."""
    points, entries = site.points(), dict(enumerate(file.devices))
    assets = site.point_owners()
    followers = {battery.points.kw for battery in site.meter_followers}
    generators = {unit.points.running for unit in site.generators}
    for path, side, point, spec in rows_of(entries):
        if point in generators and isinstance(spec, WriteRegister) and spec.is_load:
            yield (*path, "is_load"), f"{asset_of(point)} is a generator, so this row is never written"
        if path in optional:
            if asset_of(point) not in assets:
                yield (*path[:2], "assets"), unknown_point(asset_of(point), assets, "asset")
        elif point not in points:
            yield path, unknown_point(point, points)
        elif ROLES[side] not in points[point].roles:
            yield path, f"{point} is not a {'measurement' if side == 'read' else 'set-point'}"
        if point in followers and isinstance(spec, WriteRegister) and spec.stored:
            yield (*path, "stored"), f"{asset_of(point)} follows the grid meter, so this changes at every poll"
    for index, entry in entries.items():
        if isinstance(entry, ModbusEntry) and entry.sunspec and entry.sunspec not in assets:
            yield ("devices", index, "sunspec"), unknown_point(entry.sunspec, assets, "asset")
